"""A cohort's cell counts as transitions from one visit to the next."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lbdp_bayes.cohort.cells import Floats


@dataclass(frozen=True)
class Transitions:
    """Parallel arrays, ordered by clone and time. `time` is when each transition starts."""

    clone: NDArray[np.int64]
    time: Floats
    dt: Floats
    start: Floats
    end: Floats

    @classmethod
    def between(cls, clone: NDArray[np.int64], time: Floats, count: Floats) -> Self:
        first = np.flatnonzero(clone[1:] == clone[:-1])
        return cls(
            clone[first], time[first], time[first + 1] - time[first], count[first], count[first + 1]
        )

    def __len__(self) -> int:
        return len(self.dt)

    def take(self, which: NDArray[np.int64] | NDArray[np.bool_]) -> Self:
        return type(self)(*(values[which] for values in vars(self).values()))


@dataclass(frozen=True)
class Series:
    """One count per visit of each clone, ordered by clone and time."""

    clone: NDArray[np.int64]
    time: Floats
    count: Floats

    def transitions(self) -> Transitions:
        """Every transition but those from 0 to 0, which say nothing."""
        every = Transitions.between(self.clone, self.time, self.count)
        informative = (every.start > 0) | (every.end > 0)
        return every if informative.all() else every.take(informative)

    def rounded(self) -> Self:
        return type(self)(self.clone, self.time, np.round(self.count))

    def without_missed(self, can_go_extinct: bool) -> tuple[Self, int]:
        """Drop the zeros that are missed detections, and count them.

        A clone cannot come back from 0, so a zero before a later sighting was a miss. Joining the
        intervals around it is valid by the Markov property.
        """
        seen = self.count > 0
        kept = seen
        if can_go_extinct:
            last_seen = np.full(self.clone.max(initial=0) + 1, -np.inf)
            np.maximum.at(last_seen, self.clone[seen], self.time[seen])
            kept = seen | (self.time > last_seen[self.clone])
        return type(self)(self.clone[kept], self.time[kept], self.count[kept]), int((~kept).sum())
