"""From the hierarchy to what `sum_branches` is given of each branch, and the gradient back again.

`table` and `sizes` are the clones' and the branches' rows of `Following`, under the assay of the
`inputs`. The `sums` are weighted by posterior chance. Gradients are added to what is there.
"""

import math
from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves import branches as row
from lbdp_bayes.curves.inputs import (
    BASELINE,
    CLEARED_ODDS,
    EDGE_SHIFT,
    HEAVY,
    PACE,
    SIZE,
    SIZE_ANCHOR,
    SIZE_SLOPE,
    SIZE_SPREAD,
    STEADY,
    Inputs,
)
from lbdp_bayes.curves.records import (
    EDGE,
    LOG_BLUR,
    LOG_SHARPNESS,
    MOVE,
    MOVE_BY_PACE,
    SHIFT_PULLS,
    Bends,
    Branches,
)
from lbdp_bayes.model.variation import ORDINARY
from lbdp_bayes.process.compiled import Floats, Singles, fused
from lbdp_bayes.process.elementary import exp, single_exp

LEAST_ODDS = 1e-100
# A normal law narrower than about this share of the gap between nodes would fall between them.
_NARROWEST = 0.55


class BranchLaws(NamedTuple):
    """By branch. `variance` is that of its pace in squared gaps, and `resolved` is that once it is
    widened to suit the nodes."""

    given: Singles
    odds: Floats
    variance: Floats
    resolved: Floats


@fused
def branch_laws(
    branches: Branches, table: Floats, sizes: Singles, inputs: Inputs, centre: Inputs
) -> BranchLaws:
    """The laws of each branch's pace and size, as far as they have moved from the `centre`."""
    clone, length, middle, gap, kind, share, factor, sudden_pace, sudden_variance = branches
    clones, was = inputs.clones, centre.clones
    slope, slope_was = inputs.shared[SIZE_SLOPE], centre.shared[SIZE_SLOPE]
    blur = np.empty(table.shape[1])
    for c in range(blur.size):
        blur[c] = exp(table[LOG_BLUR, c])

    given = np.zeros((row.BLUR + 1, gap.size), np.float32)
    odds, mean, variance = share.copy(), sudden_pace.copy(), sudden_variance.copy()
    for b in range(gap.size):
        c = clone[b]
        level = clones[SIZE, c] - was[SIZE, c]
        if kind[b] == ORDINARY:
            mean[b] = clones[PACE, c]
            variance[b] = clones[STEADY, c] + factor[b] ** 2 * clones[HEAVY, c]
            level += slope * (middle[b] - clones[BASELINE, c])
            level -= slope_was * (middle[b] - was[BASELINE, c])
            given[row.LEVEL_BY_PACE, b] = (slope - slope_was) * gap[b]
        else:
            odds[b] = clones[CLEARED_ODDS + kind[b] - 1, c] + LEAST_ODDS
        given[row.LEVEL, b], given[row.BLUR, b] = level, blur[c]
        given[row.EDGE, b] = table[EDGE, c] + clones[EDGE_SHIFT, c] - was[EDGE_SHIFT, c]

    resolved = np.empty(gap.size)
    for b in range(gap.size):
        per_gap = 1 / gap[b]
        variance[b] *= per_gap**2
        resolved[b] = math.sqrt(math.sqrt(math.sqrt(variance[b] ** 8 + _NARROWEST**16)))
        given[row.START, b] = (1 - length[b]) / 2
        given[row.MEAN, b] = (mean[b] - middle[b]) * per_gap
        given[row.PRECISION, b] = 1 / resolved[b]
    for b in range(gap.size):
        given[row.LIKELY, b], given[row.LIKELY_BY_PACE, b] = sizes[MOVE, b], sizes[MOVE_BY_PACE, b]
        given[row.SHARPNESS, b] = single_exp(sizes[LOG_SHARPNESS, b])
    return BranchLaws(given, odds, variance, resolved)


@fused
def add_gradient_of_laws(
    branches: Branches,
    laws: BranchLaws,
    sums: Floats,
    inputs: Inputs,
    gradient: Inputs,
    of_table: Floats,
    of_sizes: Floats,
) -> None:
    """The reverse of `branch_laws`."""
    clone, _, middle, gap, kind, _, factor, _, _ = branches
    _, odds, variance, resolved = laws
    of_mean, of_variance = np.empty(gap.size), np.empty(gap.size)
    for b in range(gap.size):
        precision, per_gap = 1 / resolved[b], 1 / gap[b]
        of_resolved = (sums[row.SECOND, b] * precision - sums[row.MASS, b]) * precision / 2
        of_mean[b] = sums[row.FIRST, b] * precision * per_gap
        of_variance[b] = of_resolved * (variance[b] * precision) ** 7 * per_gap**2
    for b in range(gap.size):
        of_sizes[MOVE, b] -= sums[row.OF_LEVEL, b] + sums[row.OF_EDGE, b]
        of_sizes[MOVE_BY_PACE, b] -= sums[row.OF_LEVEL_BY_PACE, b] + sums[row.OF_EDGE_BY_PACE, b]
        of_sizes[LOG_SHARPNESS, b] += sums[row.OF_LOG_SHARPNESS, b]

    clones, of_clones, slope = inputs.clones, gradient.clones, inputs.shared[SIZE_SLOPE]
    of_slope = of_anchor = of_size_variance = 0.0
    for b in range(gap.size):
        c, of_level = clone[b], sums[row.OF_LEVEL, b]
        of_clones[SIZE, c] += of_level
        of_clones[EDGE_SHIFT, c] += sums[row.OF_EDGE, b]
        of_table[EDGE, c] += sums[row.OF_EDGE, b]
        of_table[LOG_BLUR, c] += sums[row.OF_LOG_BLUR, b]
        of_anchor += sums[row.OF_ANCHOR, b]
        of_size_variance += sums[row.OF_VARIANCE, b]
        if kind[b] != ORDINARY:
            of_clones[CLEARED_ODDS + kind[b] - 1, c] += sums[row.MASS, b] / odds[b]
            continue
        of_clones[PACE, c] += of_mean[b]
        of_clones[STEADY, c] += of_variance[b]
        of_clones[HEAVY, c] += of_variance[b] * factor[b] ** 2
        of_clones[BASELINE, c] -= of_level * slope
        above_baseline = middle[b] - clones[BASELINE, c]
        of_slope += sums[row.OF_LEVEL_BY_PACE, b] * gap[b] + of_level * above_baseline
    gradient.shared[SIZE_SLOPE] += of_slope
    gradient.shared[SIZE_ANCHOR] += of_anchor
    gradient.shared[SIZE_SPREAD] += 2 * inputs.shared[SIZE_SPREAD] * of_size_variance


@fused
def tilt(
    bends: Bends, branches: Branches, shifts: Floats, table: Floats, given: Singles
) -> tuple[Floats, Floats]:
    """Add to what is `given` what the clones' `shifts` from the centre do to their branches.

    This returns what the shifts add to the log-likelihood in each branch's middle, and the slopes
    in them that are left there.
    """
    as_size, slope, by_pace, precision = bends
    clone, middle, gap = branches.clone, branches.middle, branches.gap
    moved, left, added = np.empty(slope.shape), np.empty(slope.shape), np.zeros(gap.size)
    for i in range(len(slope)):
        for b in range(gap.size):
            c = clone[b]
            moved[i, b], left[i, b] = shifts[c, i], table[SHIFT_PULLS + i, c]
    for i in range(len(slope)):
        for b in range(gap.size):
            left[i, b] += slope[i, b] + by_pace[i, b] * middle[b]
            added[b] += moved[i, b] * left[i, b] / 2
        for j in range(len(slope)):
            for b in range(gap.size):
                left[i, b] -= precision[i, j, b] * moved[j, b]
        for b in range(gap.size):
            added[b] += moved[i, b] * left[i, b] / 2
            given[row.TILT, b] += moved[i, b] * by_pace[i, b] * gap[b]
            given[row.LIKELY, b] -= moved[i, b] * as_size[i, b]
    return added, left


@fused
def add_gradient_of_tilt(
    bends: Bends, branches: Branches, left: Floats, given: Singles, sums: Floats, of_shifts: Floats
) -> None:
    """The reverse of `tilt`, for the shifts."""
    by_pace, as_size, clone, gap = bends.by_pace, bends.as_size, branches.clone, branches.gap
    for i in range(len(left)):
        for b in range(gap.size):
            mass, of_size = sums[row.MASS, b], sums[row.OF_LEVEL, b] + sums[row.OF_EDGE, b]
            of_pace = (sums[row.FIRST, b] + mass * given[row.MEAN, b]) * gap[b]
            of_shifts[clone[b], i] += (
                mass * left[i, b] + of_pace * by_pace[i, b] + of_size * as_size[i, b]
            )
