"""Each clone's own approximate MLE, made finite, so that clones can be averaged with equal weight.

A size of 0 would give an infinite rate, and leaving such clones out would drop the fastest. So a
visit with no mutant read counts as half a read, one below a limit of detection as half the limit,
and a count of 0 as half a cell.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cells import cells_from_fraction
from lbdp_bayes.cohort.selection import NEARLY
from lbdp_bayes.cohort.transitions import Transitions
from lbdp_bayes.estimators.approximate import solve_groups
from lbdp_bayes.process.compiled import Floats, Ints

ZEROS = "a zero counts as half a read or cell, and a value below a limit as half the limit"
# A clone that fills the blood would have infinitely many cells.
_LARGEST_FRACTION = 0.98
_HALF = 0.5


def _limits(arrays: CohortArrays) -> Floats:
    """For each row, the VAF below which it would have been censored."""
    sequencing = arrays.sequencing
    assert sequencing is not None
    if not sequencing.censored.any():
        return np.zeros(len(sequencing.vaf))
    lowest_call = np.min(sequencing.vaf, where=~sequencing.censored, initial=1.0)
    usual = min(np.median(sequencing.detection_limit[sequencing.censored]), lowest_call)
    return np.where(sequencing.censored, sequencing.detection_limit, usual)


def cells_from_vaf(arrays: CohortArrays, rows: Ints, vaf: Floats) -> Floats:
    """Cells at each visit, from the `vaf` of all its `rows`, which run along the last axis."""
    sequencing = arrays.sequencing
    assert sequencing is not None
    limit, starts = _limits(arrays)[rows], np.unique(arrays.visit[rows], return_index=True)[1]
    fraction = np.where(vaf >= NEARLY * limit, vaf, _HALF * limit) / sequencing.vaf_share[rows]
    copies_read = np.nan_to_num(sequencing.depth[rows]) * sequencing.read_share[rows]
    weight = np.where(copies_read > 0, copies_read, 1)
    pooled = np.add.reduceat(fraction * weight, starts, axis=-1) / np.add.reduceat(weight, starts)

    # With no depth, the smallest VAF in the table stands in for one read.
    smallest = np.min(sequencing.vaf / sequencing.vaf_share, where=sequencing.vaf > 0, initial=1.0)
    total = np.add.reduceat(copies_read, starts)
    one_read = np.divide(1, total, out=np.full(len(total), smallest), where=total > 0)
    pooled = np.where(pooled > 0, pooled, _HALF * one_read).clip(max=_LARGEST_FRACTION)
    return cells_from_fraction(pooled, arrays.scales.wild_type_cells, arrays.scales.vaf_transform)


def without_zeros(counts: Floats) -> Floats:
    """Each count of 0 becomes half a cell, so that its clone's MLE is finite."""
    return np.where(counts > 0, counts, _HALF)


def solve_clones(clone: Ints, time: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """For each row of `cells`, the rate of each clone with a step, and each step's information."""
    before, rows = np.flatnonzero(clone[1:] == clone[:-1]), len(cells)
    steps = np.unique(clone[before], return_counts=True)[1]
    rate, *_, information = solve_groups(
        cells[:, before + 1].ravel(),
        cells[:, before].ravel(),
        np.tile(time[before + 1] - time[before], rows),
        np.r_[0, np.cumsum(np.tile(steps, rows))],
        False,
    )
    return rate.reshape(rows, -1), information.reshape(rows, -1)


@dataclass(frozen=True)
class CloneMLEs:
    """`rate` is NaN for a clone with one visit. `weight` is each step's share in that rate."""

    arrays: CohortArrays
    rate: Floats
    steps: Transitions
    weight: Floats

    @classmethod
    def of(cls, arrays: CohortArrays) -> "CloneMLEs":
        """Those of all the cohort's clones."""
        if (sequencing := arrays.sequencing) is None:
            clone, time = arrays.counts.clone, arrays.counts.time
            cells = without_zeros(arrays.counts.count)
        else:
            clone, time = arrays.clone, arrays.time
            vaf = np.where(sequencing.censored, 0, sequencing.vaf)
            cells = cells_from_vaf(arrays, np.arange(len(vaf)), vaf)
        steps, rate = Transitions.between(clone, time, cells), np.full(len(arrays.clones), np.nan)
        (rates,), (information,) = solve_clones(clone, time, cells[None])
        rate[np.unique(steps.clone)] = rates
        weight = information / np.bincount(steps.clone, information)[steps.clone]
        return cls(arrays, rate, steps, weight)

    @cached_property
    def has_zero(self) -> NDArray[np.bool_]:
        """Which clones had a zero or a censored visit."""
        arrays = self.arrays
        if (sequencing := arrays.sequencing) is None:
            clone, is_zero = arrays.counts.clone, arrays.counts.count == 0
        else:
            clone, is_zero = arrays.clone, np.bincount(arrays.visit, sequencing.vaf > 0) == 0
        return np.bincount(clone, is_zero, len(self.rate)) > 0
