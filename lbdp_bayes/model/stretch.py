"""Stretches of time. This serves arrays and tensors alike."""

from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.cohort.arrays import CohortArrays


class Stretch(NamedTuple):
    """For each of several clones, the time from `begin` to `end`. It may run backwards."""

    clone: Any
    begin: Any
    end: Any

    @classmethod
    def between_visits(cls, clone: Any, time: Any) -> "Stretch":
        (step,) = (clone[1:] <= clone[:-1]).nonzero()  # clones are in order
        return cls(clone[step], time[step], time[step + 1])

    @classmethod
    def of_follow_up(cls, arrays: CohortArrays) -> "Stretch":
        first, last = arrays.clones[["first_time", "last_time"]].to_numpy().T
        return cls(np.arange(len(first)), first, last)

    @property
    def length(self) -> Any:
        return self.end - self.begin

    def take(self, which: Any) -> "Stretch":
        return Stretch(*(values[which] for values in self))

    def trending(self, middle: Any, reach: Any = np.inf) -> Any:
        """The integral of the time since its clone's `middle`, which is held within `reach`."""

        def integral(time: Any) -> Any:
            since = time - middle[self.clone]
            held = since.clip(-reach, reach)
            return held * (since - held / 2)

        return integral(self.end) - integral(self.begin)
