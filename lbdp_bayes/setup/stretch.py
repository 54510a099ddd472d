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
        """The steps from each visit to its clone's next, for visits in order of clone and time."""
        (step,) = (clone[1:] <= clone[:-1]).nonzero()  # clones are in order
        return cls(clone[step], time[step], time[step + 1])

    @classmethod
    def of_follow_up(cls, arrays: CohortArrays) -> "Stretch":
        """From each clone's first visit to its last."""
        first, last = arrays.clones[["first_time", "last_time"]].to_numpy().T
        return cls(np.arange(len(first)), first, last)

    @property
    def length(self) -> Any:
        return self.end - self.begin

    def take(self, which: Any) -> "Stretch":
        """Some of the stretches, by position or by mask."""
        return Stretch(*(values[which] for values in self))
