"""From a likelihood and a rough posterior of the hierarchy to the curves."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves.evidence import Weighed
from lbdp_bayes.curves.following import follow_the_assay
from lbdp_bayes.curves.inputs import CLEARED_ODDS, HEAVY, PACE, STEADY, Inputs
from lbdp_bayes.curves.likelihood import CurveMaker, Places
from lbdp_bayes.curves.nodes import Groups, Laws, place_nodes
from lbdp_bayes.curves.records import Bends, Branches, Curves, Nodes
from lbdp_bayes.curves.rows import Sites
from lbdp_bayes.curves.surface import Surface
from lbdp_bayes.model.variation import ORDINARY, Classes
from lbdp_bayes.process.compiled import Floats, Ints

# A clone's mean pace counts with so many times its variance, to leave room for its tails.
_DOUBT_IN_THE_MEAN = 1.5
# A rough slope is never taken as more precise than this, in units of the law that it is under.
_MOST_PRECISE = 1e8
# Fewer clones leave the assay in wide doubt, and can afford a detailed surface.
_FEW_CLONES = 150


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
    log_mass = log_weight + np.log(laws.odds * gap / np.sqrt(laws.widest) + 1e-300)[branch]
    clones, branches = Groups(places.clone), Groups(branch)
    weight, length = branches.shares(log_weight), np.bincount(branch)
    bends = found.bends(branches, weight)
    following = follow_the_assay(
        found, bends, (clones, branches), log_mass, surface, centre, threads
    )
    of_branches = laws.clone.astype(np.uint64), length, branches.sum(pace) / length, gap

    order, ranks, place = _by_rank(branch)
    stored = np.argsort(place)
    in_rows = np.arange(following.of_branches.shape[1]).reshape(-1, len(order))[:, order].ravel()
    curves = Curves(
        centre,
        Branches._make(x[order] for x in (*of_branches, *(x[of_class] for x in classes))),
        ranks,
        Nodes._make(x[stored].astype("f4") for x in found.nodes),
        Bends._make(np.ascontiguousarray(x[..., order]) for x in bends),
        following._replace(
            depth=following.depth[stored],
            of_nodes=following.of_nodes.take(stored, axis=-1),
            of_branches=following.of_branches.take(in_rows, axis=-1),
        ),
        maker.log_weight,
        _precision_of_curves(laws, gap, branch, pace, weight),
        needs.assay_slope + np.zeros(len(needs.assay)),
    )
    first_node = np.r_[clones.firsts, len(pace)]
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
