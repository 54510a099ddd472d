"""The rule by which a study chose the variants in its table."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cells import Floats

VISITS = {"any": "any visit", "first": "the first visit", "last": "the last visit"}
# So that 10 reads of 500 reach 2%, whatever the rounding.
NEARLY = 1 - 1e-9


@dataclass(frozen=True)
class Selection:
    """A study kept a variant if its measured VAF reached a threshold.

    Clones that were kept for being large were, on average, measured too high. `fit` allows for
    that, and so gives honest intervals for the clones that were kept.

    Parameters
    ----------
    threshold
        The lowest VAF that was kept, as a fraction, before any halving of X-linked values. A row's
        own `detection_limit` takes its place where that is higher, so give 0 if those limits were
        the only rule.
    at
        The visit that decided: "first", "last" or "any". Of replicates, any one is enough.
    min_reads
        The fewest mutant reads that were needed as well.

    Examples
    --------
    >>> lb.fit(selected, selection=lb.Selection(0.02, at="any", min_reads=3))
    """

    threshold: float
    at: str = "any"
    min_reads: int = 1

    def __post_init__(self) -> None:
        if not (isinstance(self.threshold, Real) and 0 <= self.threshold < 1):
            raise InputError(f"threshold is {self.threshold!r}.", "Give a VAF, as 0.02 for 2%.")
        require_choice(self.at, VISITS, "visit")
        if not isinstance(self.min_reads, Integral) or self.min_reads < 1:
            raise InputError(f"min_reads is {self.min_reads!r}.", "Give a whole number above 0.")
        object.__setattr__(self, "threshold", float(self.threshold))
        object.__setattr__(self, "min_reads", int(self.min_reads))

    def __str__(self) -> str:
        size = f"{100 * self.threshold:.3g}%" if self.threshold else "the detection limit"
        reads = f" with {self.min_reads} or more mutant reads" if self.min_reads > 1 else ""
        return f"a VAF of at least {size}{reads} at {VISITS[self.at]}"


def deciding_rows(arrays: CohortArrays, at: str) -> NDArray[np.bool_]:
    """The observations at which a clone could have been chosen."""
    if at == "any":
        return np.ones(len(arrays.visit), bool)
    time = arrays.clones[f"{at}_time"].to_numpy()
    return (arrays.time == time[arrays.clone])[arrays.visit]


def thresholds(arrays: CohortArrays, rule: Selection) -> Floats:
    """The VAF that each observation had to reach, on the table's scale."""
    assert arrays.sequencing is not None
    return np.fmax(rule.threshold / arrays.sequencing.unhalved, arrays.sequencing.detection_limit)


def rows_that_meet(arrays: CohortArrays, rule: Selection) -> NDArray[np.bool_]:
    """Which observations are at a deciding visit, and high enough for the rule."""
    sequencing = arrays.sequencing
    assert sequencing is not None
    is_high = (sequencing.vaf > 0) & (sequencing.vaf >= NEARLY * thresholds(arrays, rule))
    return deciding_rows(arrays, rule.at) & is_high & ~(sequencing.alt < rule.min_reads)


def clones_that_meet(arrays: CohortArrays, rule: Selection) -> NDArray[np.bool_]:
    """Which clones have at least one such observation."""
    return np.bincount(arrays.clone[arrays.visit], rows_that_meet(arrays, rule)) > 0
