"""A cohort's cell counts as transitions from one visit to the next."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lbdp_bayes._errors import counted
from lbdp_bayes.cohort.cells import Floats, Ints
from lbdp_bayes.cohort.rows import has_fraction


@dataclass(frozen=True)
class Transitions:
    """Parallel arrays, ordered by clone and time. `time` is when each transition starts."""

    clone: Ints
    time: Floats
    dt: Floats
    start: Floats
    end: Floats

    @classmethod
    def between(cls, clone: Ints, time: Floats, count: Floats) -> Self:
        """From each count to its clone's next, for counts in order of clone and time."""
        first = np.flatnonzero(clone[1:] == clone[:-1])
        return cls(
            clone[first], time[first], time[first + 1] - time[first], count[first], count[first + 1]
        )

    def __len__(self) -> int:
        return len(self.dt)

    def take(self, which: Ints | NDArray[np.bool_]) -> Self:
        """Some of the transitions, by position or by mask."""
        return type(self)(*(values[which] for values in vars(self).values()))


@dataclass(frozen=True)
class Series:
    """One count per visit of each clone, ordered by clone and time."""

    clone: Ints
    time: Floats
    count: Floats

    @cached_property
    def transitions(self) -> Transitions:
        """Every transition but those from 0 to 0, which say nothing."""
        every = Transitions.between(self.clone, self.time, self.count)
        informative = (every.start > 0) | (every.end > 0)
        return every if informative.all() else every.take(informative)

    def for_absorbing_law(self, whole: bool, is_sequenced: bool) -> tuple[Self, list[str]]:
        """Counts for a law under which a clone cannot leave 0, and notes on what that changed.

        A zero before a later sighting was a missed detection. Joining the intervals around it is
        valid by the Markov property.
        """
        count, notes = self.count, []
        if whole and (fractional := int(has_fraction(count).sum())):
            count = np.round(count)
            notes.append(f"Rounded {counted(fractional, 'count')} to whole cells.")
        kept = count > 0
        # No mutant read is weak evidence of extinction, and keeping only the zeros that end a
        # series would bias its rate downwards.
        if not is_sequenced:
            last_seen = np.full(self.clone.max(initial=0) + 1, -np.inf)
            np.maximum.at(last_seen, self.clone[kept], self.time[kept])
            kept |= self.time > last_seen[self.clone]
        if missed := int((~kept).sum()):
            notes.append(
                f"A clone cannot come back from zero, so {counted(missed, 'zero')} counted as "
                "missed detections: each was passed over, and the intervals around it joined."
            )
        return type(self)(self.clone[kept], self.time[kept], count[kept]), notes
