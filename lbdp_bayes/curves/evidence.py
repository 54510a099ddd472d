"""The sum that takes the clones out: the log-probability of all the data given the hierarchy.

    evidence[c] = Σ_kinds odds[kind] · P(c's data | kind, and that it was kept), normalised

For a real clone that is a sum over its branches. `weigh` returns the gradient too.
"""

import math
from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves import branches as row
from lbdp_bayes.curves.branches import sum_branches
from lbdp_bayes.curves.inputs import (
    BLIP_ODDS,
    CLEARED_ODDS,
    ERROR_ODDS,
    GERMLINE_ODDS,
    RISEN_ODDS,
    SIZE_ANCHOR,
    SIZE_SPREAD,
    Inputs,
)
from lbdp_bayes.curves.laws import (
    LEAST_ODDS,
    BranchLaws,
    add_gradient_of_laws,
    add_gradient_of_tilt,
    branch_laws,
    tilt,
)
from lbdp_bayes.curves.records import (
    LOG_DEPTH_OF_ERRORS,
    LOG_SHARPNESS,
    SHIFT_PULLS,
    Curves,
    Following,
)
from lbdp_bayes.curves.surface import add_gradient_of_terms, changes, evaluate_terms
from lbdp_bayes.process.compiled import Floats, Ints, Singles, fused
from lbdp_bayes.process.elementary import exp, log, single_exp
from lbdp_bayes.setup.quality.clues import BLIP, ERRORS_ALONE, GERMLINE, NOISY_SITE, REAL

# Numbers of single precision that are far below this are slow.
_TINY = 1e-15
# The accounts of a call whose odds all clones share, and the places of those odds.
_ODDS_OF = (BLIP, BLIP_ODDS), (GERMLINE, GERMLINE_ODDS), (ERRORS_ALONE, ERROR_ODDS)


class Weighed(NamedTuple):
    """`chances` is shaped like `Curves.log_weight`. A node's `weight` times its branch's `scale` is
    its chance if its clone is real. `resolved` is that of `BranchLaws`.
    """

    log_evidence: float
    chances: Floats
    weight: Singles
    scale: Floats
    resolved: Floats


@fused
def _followed(following: Following, terms: Floats) -> tuple[Singles, Singles, Floats]:
    """The depths, the branches' rows and the table, where the surface has these `terms`."""
    depth, table = changes(following.of_nodes, terms), following.table.copy()
    for m in range(depth.size):
        depth[m] = following.depth[m] * single_exp(depth[m])
    entries = table.ravel()
    for i, added in enumerate(changes(following.of_table, terms)):
        entries[i] += added
    return depth, changes(following.of_branches, terms).reshape(LOG_SHARPNESS + 1, -1), table


@fused
def _weigh_branches(
    clone: Ints, ceiling: Floats, laws: BranchLaws, added: Floats, sums: Singles
) -> tuple[Floats, Floats]:
    """Each clone's log-likelihood if it is real, and the `scale` of `Weighed`.

    `added` is what the shifts add to each branch's, and is used up.
    """
    highest, total, scale = np.full(ceiling.size, -np.inf), np.zeros(ceiling.size), added
    odds, resolved = laws.odds, laws.resolved
    for b in range(clone.size):
        scale[b] += sums[row.LOG_SCALE, b]
        highest[clone[b]] = max(highest[clone[b]], scale[b])
    for b in range(clone.size):
        scale[b] = max(scale[b] - highest[clone[b]], -300.0)
    for b in range(clone.size):
        scale[b] = exp(scale[b]) * odds[b] / math.sqrt(2 * math.pi * resolved[b])
    for b in range(clone.size):
        total[clone[b]] += scale[b] * sums[row.MASS, b]
    for c in range(ceiling.size):
        highest[c], total[c] = highest[c] + log(total[c]) + ceiling[c], 1 / total[c]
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
        share[kind] = inputs.shared[place] + LEAST_ODDS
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
def _in_single_precision(values: Floats) -> Singles:
    flat, singles = values.ravel(), np.empty(values.size, np.float32)
    for i in range(flat.size):
        singles[i] = flat[i] + _TINY
    return singles


@fused
def _gradient_in_log_depths(
    ranks: np.ndarray, weight: Singles, posterior: Floats, depth: Singles
) -> Singles:
    """`posterior` is the factor from each branch's weights to its nodes' chances."""
    gradient = np.empty_like(depth)
    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):
            gradient[first + b] = _TINY - posterior[b] * weight[first + b] * depth[first + b]
    return gradient


@fused
def weigh(curves: Curves, inputs: Inputs, gradient: Inputs) -> Weighed:
    """Weigh every node and kind. The log-evidence's `gradient` is added to what is there."""
    centre, branches, ranks, nodes, bends, following, log_weight, _, assay_slope = curves
    terms, jacobian = evaluate_terms(following.surface, inputs.assay)
    depth, sizes, table = _followed(following, terms)
    clone, count, width = branches.clone, table.shape[1], len(bends.slope)

    laws = branch_laws(branches, table, sizes, inputs, centre)
    shifts = (inputs.shift - centre.shift).reshape(count, width)
    added, slopes_left = tilt(bends, branches, shifts, table, laws.given)
    variance = np.float32(inputs.shared[SIZE_SPREAD] ** 2)
    anchor = np.float32(inputs.shared[SIZE_ANCHOR] - centre.shared[SIZE_ANCHOR])
    weight, sums = sum_branches(ranks, nodes, depth, laws.given, variance, anchor)
    log_real, scale = _weigh_branches(clone, following.ceiling, laws, added, sums)
    log_errors = np.empty(count)
    for c in range(count):
        log_errors[c] = 1 - exp(min(table[LOG_DEPTH_OF_ERRORS, c], 30.0))
    log_evidence, chances = _weigh_kinds(log_weight, log_real, log_errors, inputs, gradient)

    posterior, weighted = np.empty(clone.size), np.empty((row.LOG_SCALE, clone.size))
    for b in range(clone.size):
        posterior[b] = scale[b] * chances[clone[b], REAL]
    for k in range(row.LOG_SCALE):
        for b in range(clone.size):
            weighted[k, b] = sums[k, b] * posterior[b]
    of_table, of_shifts = np.zeros(table.shape), gradient.shift.reshape(count, width)
    of_sizes = np.zeros(sizes.shape)
    add_gradient_of_laws(branches, laws, weighted, inputs, gradient, of_table, of_sizes)
    add_gradient_of_tilt(bends, branches, slopes_left, laws.given, weighted, of_shifts)
    for c in range(count):
        of_table[LOG_DEPTH_OF_ERRORS, c] = chances[c, ERRORS_ALONE] * (log_errors[c] - 1)
        for i in range(width):
            of_table[SHIFT_PULLS + i, c] = chances[c, REAL] * shifts[c, i]

    of_terms = np.zeros(terms.size)
    of_terms[-1] = 1  # that one is the surface's penalty
    of_log_depths = _gradient_in_log_depths(ranks, weight, posterior, depth)
    add_gradient_of_terms(following.of_nodes, of_log_depths, of_terms)
    add_gradient_of_terms(following.of_branches, _in_single_precision(of_sizes), of_terms)
    add_gradient_of_terms(following.of_table, _in_single_precision(of_table), of_terms)
    for t in range(terms.size):
        for j in range(gradient.assay.size):
            gradient.assay[j] += of_terms[t] * jacobian[t, j]
    for j in range(gradient.assay.size):
        log_evidence += assay_slope[j] * (inputs.assay[j] - centre.assay[j])
        gradient.assay[j] += assay_slope[j]
    return Weighed(log_evidence + terms[-1], chances, weight, scale, laws.resolved)
