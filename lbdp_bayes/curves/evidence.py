"""The sum that takes the clones out: the log-probability of all the data given the hierarchy.

    evidence[c] = Σ_kinds odds[kind] · P(c's data | kind, and that it was kept), normalised

For a real clone that is a sum over its branches. `weigh` returns the gradient too.
"""

import math
from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves import branches as row
from lbdp_bayes.curves.branches import ROOT_TWO_PI, SizeLaw, sum_branches
from lbdp_bayes.curves.inputs import (
    BASELINE,
    BLIP_ODDS,
    CLEARED_ODDS,
    EDGE_SHIFT,
    ERROR_ODDS,
    GERMLINE_ODDS,
    HEAVY,
    PACE,
    RISEN_ODDS,
    SIZE,
    SIZE_ANCHOR,
    SIZE_SLOPE,
    SIZE_SPREAD,
    STEADY,
    Inputs,
)
from lbdp_bayes.curves.records import Bends, Branches, Curves, Edges
from lbdp_bayes.curves.surface import add_assay_gradient, evaluate_terms, moved_values
from lbdp_bayes.model.variation import ORDINARY
from lbdp_bayes.process.compiled import Floats, Ints, fused
from lbdp_bayes.process.elementary import exp, log
from lbdp_bayes.setup.quality.clues import BLIP, ERRORS_ALONE, GERMLINE, NOISY_SITE, REAL

# A normal law narrower than about this share of the gap between nodes would fall between them.
_NARROWEST = 0.55
_LEAST_ODDS = 1e-100
# The accounts of a call whose odds all clones share, and the places of those odds.
_ODDS_OF = (BLIP, BLIP_ODDS), (GERMLINE, GERMLINE_ODDS), (ERRORS_ALONE, ERROR_ODDS)


class Weighed(NamedTuple):
    """`chances` is shaped like `Curves.log_weight`. A node's `weight` times its branch's `scale` is
    its chance if its clone is real. `variance` is that of each branch's pace, as nodes resolve it.
    """

    log_evidence: float
    chances: Floats
    weight: Floats
    scale: Floats
    variance: Floats


@fused
def _laws(branches: Branches, edges: Edges, inputs: Inputs, centre: Inputs) -> tuple[Floats, ...]:
    """By branch: what `sum_branches` is given, its odds, and its pace's variance before and after
    it is widened to suit the nodes."""
    clone, gap, kind, share, factor, sudden_pace, sudden_variance = branches
    clones, was, slope, slope_was = (
        inputs.clones,
        centre.clones,
        inputs.shared[SIZE_SLOPE],
        centre.shared[SIZE_SLOPE],
    )
    given, odds, variance = (
        np.zeros((row.BLUR + 1, gap.size)),
        share.copy(),
        sudden_variance.copy(),
    )
    for b in range(gap.size):
        c, level = clone[b], clones[SIZE, clone[b]] - was[SIZE, clone[b]]
        if kind[b] == ORDINARY:
            variance[b] = clones[STEADY, c] + factor[b] ** 2 * clones[HEAVY, c]
            level += slope_was * was[BASELINE, c] - slope * clones[BASELINE, c]
            given[row.MEAN, b], given[row.LEAN, b] = clones[PACE, c], slope - slope_was
        else:
            odds[b] = clones[CLEARED_ODDS + kind[b] - 1, c] + _LEAST_ODDS
            given[row.MEAN, b] = sudden_pace[b]
        given[row.LEVEL, b], given[row.BLUR, b] = level, edges.blur[c]
        given[row.EDGE, b] = edges.log_odds[c] + clones[EDGE_SHIFT, c]
    resolved = np.empty(gap.size)
    for b in range(gap.size):
        least = (_NARROWEST * gap[b]) ** 2
        resolved[b] = math.sqrt(math.sqrt((variance[b] ** 2) ** 2 + (least**2) ** 2))
        given[row.PRECISION, b] = 1 / resolved[b]
    return given, odds, variance, resolved


@fused
def _tilt(
    bends: Bends, clone: Ints, moved: Floats, of_assay: Floats, given: Floats
) -> tuple[Floats, Floats]:
    """Write what each clone's `moved` shifts do to its branches' slopes.

    `of_assay` is what that adds to each clone's slopes in the shifts. This returns what the shifts
    add to each branch's log-likelihood, and the slopes that they leave.
    """
    slope, by_pace, by_size, precision = bends
    added, left = np.zeros(clone.size), np.empty(slope.shape)
    for b in range(clone.size):
        for i in range(moved.shape[1]):
            pulled, own = 0.0, moved[clone[b], i]
            for j in range(moved.shape[1]):
                pulled += precision[b, i, j] * moved[clone[b], j]
            at_centre = slope[b, i] + of_assay[clone[b], i]
            added[b], left[b, i] = added[b] + own * (at_centre - pulled / 2), at_centre - pulled
            given[row.TILT_PACE, b] += own * by_pace[b, i]
            given[row.TILT_SIZE, b] += own * by_size[b, i]
    return added, left


@fused
def _weigh_branches(
    clone: Ints, count: int, exponent: Floats, factor: Floats, mass: Floats
) -> tuple[Floats, Floats]:
    """The log of each clone's sum of exp(exponent)·factor·mass; and each term over its mass, as a
    share of that sum."""
    highest, total, scale = np.full(count, -np.inf), np.zeros(count), np.empty(clone.size)
    for b in range(clone.size):
        highest[clone[b]] = max(highest[clone[b]], exponent[b])
    for b in range(clone.size):
        scale[b] = max(exponent[b] - highest[clone[b]], -300.0)
    for b in range(clone.size):
        scale[b] = exp(scale[b]) * factor[b]
    for b in range(clone.size):
        total[clone[b]] += scale[b] * mass[b]
    for c in range(count):
        highest[c], total[c] = highest[c] + log(total[c]), 1 / total[c]
    for b in range(clone.size):
        scale[b] *= total[clone[b]]
    return highest, scale


@fused
def _weigh_kinds(
    log_weight: Floats,
    log_real: Floats,
    log_errors: Floats,
    inputs: Inputs,
    gradient: Inputs,
) -> tuple[float, Floats]:
    """The log-evidence, and each call's chance under each account.

    `log_real` and `log_errors` are of the reads. This adds the gradient in the odds.
    """
    clones, of_clones, count = inputs.clones, gradient.clones, log_real.size
    share, total_odds = np.ones(ERRORS_ALONE + 1), 1.0
    for kind, place in _ODDS_OF:
        share[kind] = inputs.shared[place] + _LEAST_ODDS
        total_odds += share[kind]
    share /= total_odds
    share[NOISY_SITE] = 1

    chances, log_evidence = log_weight.copy(), 0.0
    for c in range(count):
        chances[c, REAL] += log_real[c]
        chances[c, ERRORS_ALONE] += log_errors[c]
        top = max(chances[c, 0], chances[c, 1], chances[c, 2], chances[c, 3], chances[c, 4])
        log_evidence += top
        for kind in range(ERRORS_ALONE + 1):
            chances[c, kind] -= top
    flat, totals, expected = chances.ravel(), np.zeros(count), np.zeros(share.size)
    for i in range(flat.size):
        flat[i] = exp(max(flat[i], -300.0)) * (flat[i] > -300)
    for c in range(count):
        per_real_odds = 1 / (1 + clones[CLEARED_ODDS, c] + clones[RISEN_ODDS, c])
        chances[c, REAL] *= per_real_odds
        for kind in range(ERRORS_ALONE + 1):
            chances[c, kind] *= share[kind]
            totals[c] += chances[c, kind]
        for kind in range(ERRORS_ALONE + 1):
            chances[c, kind] *= 1 / totals[c]
            expected[kind] += chances[c, kind]
        of_clones[CLEARED_ODDS, c] -= chances[c, REAL] * per_real_odds
        of_clones[RISEN_ODDS, c] -= chances[c, REAL] * per_real_odds
    for c in range(count):
        totals[c] = log(totals[c])
    for kind, place in _ODDS_OF:
        excess = expected[kind] / share[kind] - (count - expected[NOISY_SITE])
        gradient.shared[place] += excess / total_odds
    return log_evidence + totals.sum(), chances


@fused
def _add_gradient_of_laws(
    branches: Branches, laws: tuple[Floats, ...], sums: Floats, inputs: Inputs, gradient: Inputs
) -> None:
    """The reverse of `_laws`. The `sums` are weighted by posterior chance."""
    (given, odds, variance, _), of_clones, clones = laws, gradient.clones, inputs.clones
    clone, kind, factor = branches.clone, branches.kind, branches.factor
    slope, of_slope, of_anchor, of_widened = inputs.shared[SIZE_SLOPE], 0.0, 0.0, 0.0
    for b in range(clone.size):
        c, precision, of_level = clone[b], given[row.PRECISION, b], sums[row.OF_LEVEL, b]
        of_clones[SIZE, c] += of_level
        of_clones[EDGE_SHIFT, c] += sums[row.OF_EDGE, b]
        of_anchor += sums[row.OF_ANCHOR, b]
        of_widened += sums[row.OF_VARIANCE, b]
        if kind[b] != ORDINARY:
            of_clones[CLEARED_ODDS + kind[b] - 1, c] += sums[row.MASS, b] / odds[b]
            continue
        of_resolved = (sums[row.SECOND, b] * precision - sums[row.MASS, b]) * precision / 2
        of_variance = of_resolved * (variance[b] * precision) ** 3
        of_clones[PACE, c] += sums[row.FIRST, b] * precision
        of_clones[STEADY, c] += of_variance
        of_clones[HEAVY, c] += of_variance * factor[b] ** 2
        of_clones[BASELINE, c] -= of_level * slope
        of_slope += sums[row.OF_LEAN, b] - of_level * clones[BASELINE, c]
    gradient.shared[SIZE_SLOPE] += of_slope
    gradient.shared[SIZE_ANCHOR] += of_anchor
    gradient.shared[SIZE_SPREAD] += 2 * inputs.shared[SIZE_SPREAD] * of_widened


@fused
def weigh(curves: Curves, inputs: Inputs, gradient: Inputs) -> Weighed:
    """Weigh every node and kind. The log-evidence's `gradient` is added to what is there."""
    branches, centre, ranks, clone = (
        curves.branches,
        curves.centre,
        curves.ranks,
        curves.branches.clone,
    )
    count, size, spread = inputs.clones.shape[1], curves.nodes.pace.size, inputs.shared[SIZE_SPREAD]
    (terms, jacobian), ceiling = evaluate_terms(curves.surface, inputs.assay), curves.ceiling
    values = moved_values(curves.values, ceiling, curves.coefficients, terms)

    laws = _laws(branches, curves.edges, inputs, centre)
    given, odds, _, resolved = laws
    shifts = count, curves.bends.slope.shape[1]
    moved, of_assay = (inputs.shift - centre.shift).reshape(shifts), values[size + count :]
    tilt, slopes = _tilt(curves.bends, clone, moved, of_assay.reshape(shifts), given)
    widened = spread**2 - centre.shared[SIZE_SPREAD] ** 2
    anchor = inputs.shared[SIZE_ANCHOR] - centre.shared[SIZE_ANCHOR]
    law = SizeLaw(spread**2, widened, anchor)
    weight, highest, sums = sum_branches(ranks, curves.nodes, values, given, law, curves.has_rule)
    factor = odds * branches.gap / (ROOT_TWO_PI * np.sqrt(resolved))
    log_real, scale = _weigh_branches(clone, count, highest + tilt, factor, sums[row.MASS])
    log_evidence, chances = _weigh_kinds(
        curves.log_weight, log_real, values[size : size + count], inputs, gradient
    )

    posterior = np.empty(clone.size)
    for b in range(clone.size):
        posterior[b] = scale[b] * chances[clone[b], REAL]
    for k in range(len(sums)):
        for b in range(clone.size):
            sums[k, b] *= posterior[b]
    _add_gradient_of_laws(branches, laws, sums, inputs, gradient)
    _add_gradient_of_shifts(
        curves.bends, clone, slopes, given, sums, gradient.shift.reshape(shifts)
    )
    of_values = np.empty(values.size, np.float32)
    for c in range(count):
        gap = values[size + c] - ceiling[size + c]
        of_values[size + c] = chances[c, ERRORS_ALONE] * gap + 1e-25
        for i in range(shifts[1]):
            of_values[size + count + c * shifts[1] + i] = chances[c, REAL] * moved[c, i] + 1e-25
    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):  # tiny numbers of single precision are slow
            m = first + b
            of_values[m] = weight[m] * posterior[b] * (values[m] - ceiling[m]) + 1e-25
    add_assay_gradient(curves.coefficients, jacobian, of_values, gradient.assay)
    return Weighed(log_evidence + terms[-1], chances, weight, scale, resolved)


@fused
def _add_gradient_of_shifts(
    bends: Bends, clone: Ints, slopes: Floats, given: Floats, sums: Floats, gradient: Floats
) -> None:
    """The reverse of `_tilt`, which left these `slopes`."""
    by_pace, by_size = bends.by_pace, bends.by_size
    for b in range(clone.size):
        mass, of_size = sums[row.MASS, b], sums[row.OF_TILT_SIZE, b]
        of_pace = sums[row.FIRST, b] + mass * given[row.MEAN, b]
        for i in range(gradient.shape[1]):
            gradient[clone[b], i] += (
                mass * slopes[b, i] + of_pace * by_pace[b, i] + of_size * by_size[b, i]
            )
