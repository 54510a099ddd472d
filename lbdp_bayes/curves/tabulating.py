"""From a likelihood and a rough posterior of the hierarchy to the curves."""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves.evidence import Weighed
from lbdp_bayes.curves.inputs import CLEARED_ODDS, HEAVY, PACE, STEADY, Inputs
from lbdp_bayes.curves.likelihood import CurveMaker, Evaluated, Places
from lbdp_bayes.curves.nodes import Laws, below_highest, place_nodes
from lbdp_bayes.curves.records import Bends, Branches, Curves, Nodes
from lbdp_bayes.curves.rows import Sites
from lbdp_bayes.curves.surface import Surface
from lbdp_bayes.model.variation import ORDINARY, Classes
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.observations import NO_EDGE

# A clone's mean pace counts with so many times its variance, to leave room for its tails.
_DOUBT_IN_THE_MEAN = 1.5
# A rough slope is never taken as more precise than this, in units of the law that it is under.
_MOST_PRECISE = 1e8
# In log-likelihood: how far a node may lie below its clone's best, and move in further sweeps.
_FAR_OUT, _UNSETTLED = 30.0, 0.5
# Fewer clones leave the assay in wide doubt, and can afford a detailed surface.
_FEW_CLONES = 150
# A node counts as unlikely if the log of its chance is so far below its clone's best.
_UNLIKELY = 3.0
# A clone's ceiling lies this far above the best log-likelihood that any of its nodes has shown.
_ROOM = 4.0


class Effort(NamedTuple):
    """How closely the nodes lie, and how far the surface follows the assay."""

    fineness: float
    reach: float

    def doubled(self) -> "Effort":
        """With twice the nodes."""
        return self._replace(fineness=2 * self.fineness)


class Tabulated(NamedTuple):
    """The curves, and their nodes in order of clone, class and pace.

    Each node has a `place` in the curves, and belongs to a `branch` of those. Clone c has the nodes
    from `first_node[c]` on.
    """

    curves: Curves
    first_node: Ints
    place: Ints
    branch: Ints
    of_class: Ints
    pace: Floats
    sites: Sites | None

    def chances(self, weighed: Weighed) -> Floats:
        """Each node's chance, if its clone is real."""
        return weighed.weight[self.place] * weighed.scale[self.branch]


def _laws(classes: Classes, draws: Inputs) -> Laws:
    """For every class of every clone."""
    clones, by_class = draws.clones.astype(float), []
    for kind, share, factor, pace, pace_variance in zip(*classes, strict=True):
        if kind == ORDINARY:
            variance = clones[:, STEADY] + factor**2 * clones[:, HEAVY]
            narrowest, widest = np.quantile(variance, [0.04, 0.96], axis=0)
            widest += _DOUBT_IN_THE_MEAN * clones[:, PACE].var(axis=0)
            mean, doubt = clones[:, PACE].mean(axis=0), clones[:, PACE].std(axis=0)
            law = [share, mean, doubt, narrowest, widest + 1e-20]
        else:
            odds = np.quantile(clones[:, CLEARED_ODDS + kind - 1], 0.9, axis=0)
            law = [odds, pace, 0.0, pace_variance, pace_variance]
        by_class.append(np.broadcast_arrays(np.arange(clones.shape[2]), *law))
    return Laws(*(np.column_stack(x).ravel() for x in zip(*by_class, strict=True)))


def tabulate(maker: CurveMaker, draws: Inputs, effort: Effort, threads: Executor) -> Tabulated:
    """Curves that hold wherever these `draws` lie."""
    needs, is_detailed = maker.needs, len(maker.log_weight) < _FEW_CLONES and effort.fineness >= 1
    surface = Surface.around(draws.assay, needs.powers, needs.negligible, effort.reach, is_detailed)
    centre = draws.mean()
    middle = surface.parameters_at(np.zeros(len(surface.middle)), centre.assay)
    centre, classes = centre._replace(assay=middle), maker.classes
    laws = _laws(classes, draws)
    of_class = np.arange(len(laws.clone)) % len(classes.kind)

    def log_curve(branch: Ints, pace: Floats) -> Floats:
        places = Places(laws.clone[branch], of_class[branch], pace)
        return maker.evaluate(centre, places, threads, is_rough=True).log_likelihood

    precision = np.minimum(maker.rough.precision[laws.clone], _MOST_PRECISE / laws.widest)
    rough = maker.rough.rate[laws.clone], precision
    kept, gap, branch, pace = place_nodes(log_curve, laws, rough, effort.fineness)
    laws, of_class = Laws._make(x[kept] for x in laws), of_class[kept]
    places = Places(laws.clone[branch], of_class[branch], pace)
    found = maker.evaluate(centre, places, threads, is_rough=effort.fineness < 1)

    log_weight = found.log_likelihood - (pace - laws.mean[branch]) ** 2 / (2 * laws.widest[branch])
    weight = np.exp(-below_highest(log_weight, branch))
    weight /= np.bincount(branch, weight)[branch]
    log_mass = log_weight + np.log(laws.odds * gap / np.sqrt(laws.widest) + 1e-300)[branch]
    fall = below_highest(log_mass, places.clone)
    values, ceiling, coefficients, slopes = _over_surface(
        found, places.clone, fall, surface, middle, threads
    )
    coefficients[:, len(ceiling) :] *= needs.slopes_follow_assay
    bends = found.bends(branch, weight, slopes)
    stand_in = _stand_ins(found, values, below_highest(log_weight, places.clone), places.clone)

    # A stand-in lends its changes in the value, and not in proportion to the gap.
    gap_to_ceiling = ceiling[: len(pace)] - found.log_likelihood
    in_proportion = np.minimum(gap_to_ceiling[stand_in] / gap_to_ceiling, 1)
    coefficients[:, : len(pace)] = coefficients[:, stand_in] * in_proportion

    order, ranks, place = _by_rank(branch)
    stored = np.argsort(place)
    of_values = np.r_[stored, len(pace) : len(values)]
    values[: len(pace)] = found.log_likelihood
    of_branches = laws.clone.astype(np.uint64), gap, *(x[of_class] for x in classes)
    curves = Curves(
        centre,
        Branches._make(x[order] for x in of_branches),
        ranks,
        Nodes(*(x[stored] for x in found.nodes)),
        found.edges,
        Bends(*(np.ascontiguousarray(x[order]) for x in bends)),
        surface,
        values[of_values],
        ceiling[of_values[: len(ceiling)]],
        coefficients.take(of_values, axis=1),
        maker.log_weight,
        _precision_of_curves(laws, gap, branch, pace, weight),
        has_rule=bool((found.edges.log_odds > NO_EDGE).any()),
    )
    first_node = places.clone.searchsorted(np.arange(len(maker.log_weight) + 1))
    return Tabulated(curves, first_node, place, np.argsort(order)[branch], *places[1:], found.sites)


def _precision_of_curves(
    laws: Laws, gap: Floats, branch: Ints, pace: Floats, weight: Floats
) -> Floats:
    """By clone, the most that its data add to a branch's. `weight` sums to 1 in each branch."""
    away = pace - np.bincount(branch, weight * pace)[branch]
    variance = np.maximum(np.bincount(branch, weight * away**2), gap**2 / 4)
    precision = np.zeros(laws.clone[-1] + 1)
    np.maximum.at(precision, laws.clone, 1 / variance - 1 / laws.widest)
    return precision


def _by_rank(branch: Ints) -> tuple[Ints, np.ndarray, Ints]:
    """The branches in order of falling length, where each rank begins, and each node's place."""
    order = np.argsort(-np.bincount(branch), kind="stable")
    rank = np.arange(len(branch)) - branch.searchsorted(branch)
    ranks = np.r_[0, np.cumsum(np.bincount(rank))]
    return order, ranks.astype(np.uint64), ranks[rank] + np.argsort(order)[branch]


def _over_surface(
    found: Evaluated, clone: Ints, fall: Floats, surface: Surface, middle: Floats, threads: Executor
) -> tuple[Floats, Floats, np.ndarray, Floats]:
    """The `values` of `Curves` with their ceilings and coefficients; and the slopes in the shifts.

    `fall` is how far the log of each node's chance lies below its clone's best.
    """
    points, to_coefficients = surface.design()
    values_at = partial(found.values_at, fall < _UNLIKELY)
    # The middle comes first and alone, since threads must not compile the same ufunc at once.
    assays = [surface.parameters_at(point, middle) for point in points]
    by_point = [values_at(middle), *threads.map(values_at, assays)]
    values, slopes = map(np.array, zip(*by_point, strict=True))

    firsts, chance = np.flatnonzero(np.diff(clone, prepend=-1)), np.exp(-fall)
    chance /= np.add.reduceat(chance, firsts)[clone]
    of_clones = np.add.reduceat(slopes * chance[:, None], firsts, axis=1).reshape(len(slopes), -1)
    highest = np.maximum(values[:, : len(clone)].max(axis=0), found.log_likelihood)
    best = np.maximum.reduceat(highest, firsts)
    ceiling = np.r_[best[clone] + _ROOM, np.ones(len(best))]

    smooth = np.hstack([np.log(ceiling - values), of_clones])
    coefficients = np.einsum("tp,pn->tn", to_coefficients, smooth[1:] - smooth[0])
    in_middle = np.r_[values[0], np.zeros(of_clones.shape[1])]
    return in_middle, ceiling, coefficients.astype(np.float32), slopes[0]


def _stand_ins(found: Evaluated, values: Floats, fall: Floats, clone: Ints) -> Ints:
    """For each node, the one whose changes over the surface it takes. That is mostly itself.

    Far out in a tail the integral may not have settled, and its changes then mean nothing.
    """
    is_sound = (fall < _FAR_OUT) & (np.abs(values[: len(fall)] - found.log_likelihood) < _UNSETTLED)
    best = np.lexsort((fall, ~is_sound, clone))[clone.searchsorted(clone)]
    return np.where(is_sound, np.arange(len(fall)), best)
