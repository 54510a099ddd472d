"""Working out how the curves follow the assay, from the points of a surface's design.

Another assay raises each node's quadratic in the size, moves it, and makes it sharper or flatter.
The last two are taken to be alike along a branch, and the first makes up the exact likelihood.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

import numpy as np

from lbdp_bayes.curves.inputs import SIZE_SPREAD, Inputs
from lbdp_bayes.curves.likelihood import Evaluated, UnderAssay
from lbdp_bayes.curves.nodes import Groups
from lbdp_bayes.curves.records import Bends, Following, Nodes
from lbdp_bayes.curves.sizes import log_averages
from lbdp_bayes.curves.surface import Surface
from lbdp_bayes.process.compiled import Floats, Ints, Singles

# In log-likelihood: how far a node may lie below its clone's best, and move in further sweeps.
_FAR_OUT, _UNSETTLED = 30.0, 0.5
# A node counts as unlikely if the log of its chance is so far below its clone's best.
_UNLIKELY = 3.0
# A clone's ceiling lies this far above the best log-likelihood that any sound node has shown.
_ROOM = 4.0
# A quadratic with less precision than this changes mostly at random, so its changes are damped.
_VAGUE = 3.0
# The most that a node's height makes up for how its own quadratic differs from its branch's.
_MOST_MADE_UP = 0.3


@dataclass(frozen=True)
class _Quadratics:
    """Those of the `nodes`, against the `middle` of the surface. Sizes have this `variance`.

    Each node has a `weight` that sums to 1 in its branch.
    """

    nodes: Nodes
    middle: UnderAssay
    variance: float
    clones: Groups
    branches: Groups
    weight: Floats

    @cached_property
    def _pace(self) -> Floats:
        return self.branches.from_middle()

    def changes(self, now: UnderAssay) -> Floats:
        """What `Following.of_branches` follows."""
        branches, likely, was = self.branches, self.nodes.likely_size, self.middle.sizes
        precisions = (branches.sum(self.weight * x.precision) + _VAGUE for x in (now.sizes, was))
        sharpness = np.divide(*precisions)
        gained = now.sizes.slope_at(likely) / sharpness[branches.codes] - was.slope_at(likely)
        moved = branches.line(gained / (was.precision + _VAGUE), self._pace, self.weight)
        return np.vstack([*moved, np.log(sharpness)])

    def heights(self, now: UnderAssay, changes: Floats) -> Floats:
        """The log-likelihoods at the likely sizes, whose averages are those of `now`.

        The first row is for each node's own quadratic, and the second for the one that follows.
        """
        nodes, clone = self.nodes, self.clones.codes
        moved, moved_by_pace, log_sharpness = changes[:, self.branches.codes]
        likely = nodes.likely_size + moved + moved_by_pace * self._pace
        law = nodes.mean_size - likely, np.full(len(likely), self.variance)
        rule = now.edge[clone] - likely, now.blur[clone]
        own = now.sizes.slope_at(likely), now.sizes.precision
        following = np.exp(log_sharpness) * [nodes.slope, nodes.precision]
        arguments = (np.stack([*law, *x, *rule], axis=1, dtype="f4") for x in (own, following))
        return now.log_likelihood - np.array([log_averages(x) for x in arguments])


def _stand_ins(is_sound: np.ndarray, fall: Floats, clones: Groups) -> Ints:
    """For each node, the one whose changes over the surface it takes: itself if it is sound."""
    best = clones.least(fall, ~is_sound)
    return np.where(is_sound, np.arange(len(fall)), best[clones.codes])


def follow_the_assay(
    found: Evaluated,
    bends: Bends,
    groups: tuple[Groups, Groups],
    log_mass: Floats,
    surface: Surface,
    centre: Inputs,
    threads: Executor,
) -> Following:
    """With the nodes in the order of `found`, in `groups` by clone and by branch.

    `log_mass` weighs each node among its clone's.
    """
    (clones, branches), variance = groups, centre.shared[SIZE_SPREAD] ** 2
    fall, chance = clones.below_highest(log_mass), clones.shares(log_mass)
    under = partial(found.under_assay, fall < _UNLIKELY)
    # The middle comes first and alone, since threads must not compile the same ufunc at once.
    middle = under(centre.assay)
    # Another assay or law of sizes may move a posterior, so its tails count for more.
    quadratics = _Quadratics(found.nodes, middle, variance, *groups, branches.shares(log_mass / 2))
    at_middle = quadratics.heights(middle, quadratics.changes(middle))

    def summarised(now: UnderAssay) -> tuple[Floats, Floats, Floats]:
        of_sizes = bends.as_size[:, branches.codes] * (now.sizes.slope - middle.sizes.slope)
        pulls = clones.sum(chance * (now.shift_slopes - middle.shift_slopes - of_sizes))
        rows = np.log(1 - now.log_if_errors), now.edge, np.log(now.blur)
        changes = quadratics.changes(now)
        table = np.vstack([*rows, pulls * found.has_shared_shifts])
        own, following = quadratics.heights(now, changes) - at_middle
        # Where the law of sizes misfits a node, it magnifies any gap between the two quadratics.
        made_up = (following - own).clip(-_MOST_MADE_UP, _MOST_MADE_UP)
        return at_middle[1] + own + made_up, changes, table

    points, to_coefficients = surface.design()
    assays = [surface.parameters_at(point, centre.assay) for point in points]
    by_point = chain([summarised(middle)], threads.map(lambda x: summarised(under(x)), assays))
    heights, of_branches, tables = map(np.array, zip(*by_point, strict=True))

    # Far out in a tail the integral may not have settled, and its changes then mean nothing.
    unsettled = found.log_likelihood - middle.log_likelihood
    is_sound = (clones.below_highest(heights[0]) < _FAR_OUT) | (fall < _FAR_OUT)
    stand_in = _stand_ins(is_sound & (np.abs(unsettled) < _UNSETTLED), fall, clones)
    settled, heights = heights[0] + unsettled, heights[:, stand_in]
    ceiling = clones.highest(np.maximum(heights.max(axis=0), settled)) + _ROOM
    depth = ceiling[clones.codes] - settled
    # A stand-in lends its changes in the value, and not in proportion to the depth.
    log_depths = np.log(ceiling[clones.codes] - heights) * np.minimum(depth[stand_in] / depth, 1)

    def coefficients(smooth: Floats) -> Singles:
        moved = (smooth[1:] - smooth[0]).reshape(len(points), smooth[0].size)
        return np.einsum("tp,pn->tn", to_coefficients, moved).astype("f4")

    of_each = map(coefficients, (log_depths, of_branches, tables))
    return Following(surface, ceiling, depth.astype("f4"), tables[0], *of_each)
