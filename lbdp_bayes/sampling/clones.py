"""Each clone's class, rate and path, drawn given each draw of the hierarchy.

A call's rate and path are always those that it has if it is real.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves.inputs import HEAVY, PACE, STEADY, Inputs
from lbdp_bayes.curves.likelihood import CurveMaker
from lbdp_bayes.curves.reads import ReadCurves, ranges
from lbdp_bayes.curves.rows import Sites
from lbdp_bayes.curves.tabulating import Tabulated
from lbdp_bayes.model.linear import total
from lbdp_bayes.model.variation import ORDINARY, Variation
from lbdp_bayes.process.compiled import Floats, Ints, kernel
from lbdp_bayes.sampling.density import Density
from lbdp_bayes.setup.quality.clues import BLIP, ERRORS_ALONE, REAL

# A pace strays from its node by this share of the gap, which is enough to hide the nodes.
_JITTER = 0.5


@kernel
def _choose_nodes(
    first_node: Ints, branch: Ints, pace: Floats, chance: Floats, uniform: Floats, normal: Floats
) -> tuple[Ints, Floats]:
    """For each clone a node, and a pace near it. The mean and variance of its branch are kept."""
    nodes, paces = np.empty(uniform.size, np.int64), np.empty(uniform.size)
    for c in range(uniform.size):
        m, left = first_node[c], uniform[c]
        while m < first_node[c + 1] - 1 and left >= chance[m]:
            left -= chance[m]
            m += 1
        mass = first = second = gap = 0.0
        for k in range(first_node[c], first_node[c + 1]):
            if branch[k] == branch[m]:
                away, weight = pace[k] - pace[m], chance[k] + 1e-300
                mass, first, second = (
                    mass + weight,
                    first + weight * away,
                    second + weight * away**2,
                )
                gap = abs(away) if abs(k - m) == 1 else gap
        to_mean, jitter = first / mass, _JITTER * gap
        variance = max(second / mass - to_mean**2, jitter**2)
        drawn_in = to_mean * (1 - math.sqrt(1 - jitter**2 / variance))
        nodes[c], paces[c] = m, pace[m] + drawn_in + jitter * normal[c]
    return nodes, paces


class _Unseen(NamedTuple):
    """`where` is by draw and clone. Each of those has a class, a pace and its law's variance."""

    where: np.ndarray
    of_class: Ints
    pace: Floats
    variance: Floats


@dataclass(frozen=True)
class CloneSampler:
    """Turns points of the `density` into draws of every variable. `tabulated` has its curves."""

    maker: CurveMaker
    density: Density
    tabulated: Tabulated

    def draw(self, rng: np.random.Generator, points: Floats) -> tuple[dict[str, Floats], Floats]:
        """The variables, with a row for each point; and the sum of each call's chances by kind."""
        layout, tabulated = self.density.layout, self.tabulated
        hierarchy, curves = layout.hierarchy, tabulated.curves
        states, vectors = map(
            np.array, zip(*map(self.density.state_and_inputs, points), strict=True)
        )
        by_draw = [self._choose(rng, vector) for vector in vectors]
        node, pace, variance, chances = map(np.array, zip(*by_draw, strict=True))
        inputs, of_class = layout.inputs(vectors), tabulated.of_class[node]
        unseen = self._draw_unseen(rng, inputs, chances)
        of_class[unseen.where], pace[unseen.where], variance[unseen.where] = unseen[1:]
        chances[..., BLIP] += chances[..., ERRORS_ALONE]

        own, unconditioned = self._split_pace(rng, states, inputs, of_class, pace, variance)
        if_real = layout.named(states)
        rate = total(hierarchy.expected, if_real, hierarchy.design) + own
        offset = self.density.offsets(points)
        # A false call says nothing of its mutation or its person.
        is_false = rng.random(pace.shape) >= chances[..., REAL]
        is_idle = (is_false @ abs(layout.private_in_pace) > 0) & self._is_of_a_level
        states[:, layout.private] = np.where(is_idle, unconditioned, states[:, layout.private])

        named = layout.named(states)
        named["growth_rate"] = rate + offset
        named["expected_rate"] = hierarchy.expected_rate(named) + offset
        if isinstance(self.maker, ReadCurves):
            named |= Variation(hierarchy, named).draw_parts(rng, of_class, own)
            paths, each = [], np.arange(layout.clones)
            for k, vector in enumerate(vectors):
                given = layout.inputs(vector)
                lines = self.maker.lines(given, each, of_class[k], pace[k])
                paths.append(
                    self.maker.draw_paths(rng, given, curves.centre, lines, self._sites(node[k]))
                )
            named["log_odds"] = np.array(paths)
        return named, chances[..., :ERRORS_ALONE].sum(axis=0)

    def _choose(
        self, rng: np.random.Generator, vector: Floats
    ) -> tuple[Ints, Floats, Floats, Floats]:
        """By clone: a node, a pace, the variance of that one's law, and the chances by kind."""
        tabulated, clones = self.tabulated, self.density.layout.clones
        weighed = self.density.weighed(vector)[0]
        nodes = tabulated.first_node, tabulated.branch, tabulated.pace, tabulated.chances(weighed)
        node, pace = _choose_nodes(*nodes, rng.random(clones), rng.normal(size=clones))
        variance = weighed.resolved * tabulated.curves.branches.gap**2
        return node, pace, variance[tabulated.branch[node]], weighed.chances

    def _draw_unseen(self, rng: np.random.Generator, inputs: Inputs, chances: Floats) -> _Unseen:
        """If errors alone made a real clone's reads, it is too small for them to show its pace."""
        classes, as_errors = self.maker.classes, chances[..., ERRORS_ALONE]
        where = rng.random(as_errors.shape) * (as_errors + chances[..., REAL]) < as_errors
        shares = classes.share[classes.kind == ORDINARY]
        of_class = rng.choice(len(shares), where.sum(), p=shares)
        mean, steady, heavy = (inputs.clones[:, row][where] for row in (PACE, STEADY, HEAVY))
        variance = steady + classes.factor[of_class] ** 2 * heavy + 1e-300
        return _Unseen(where, of_class, rng.normal(mean, np.sqrt(variance)), variance)

    def _split_pace(
        self,
        rng: np.random.Generator,
        states: Floats,
        inputs: Inputs,
        of_class: Ints,
        pace: Floats,
        resolved: Floats,
    ) -> tuple[Floats, Floats]:
        """Share each pace among the normal parts that it is the sum of, by Matheron's rule.

        The private effects are written into the `states`. This returns each clone's own part, and
        the draws of the private effects from their prior.
        """
        layout, classes, clones = self.density.layout, self.maker.classes, inputs.clones
        private, in_pace = layout.private, layout.private_in_pace
        squares = states[:, layout.size + layout.scale_of_slot[private]]
        of_private = squares * layout.factor_of_slot[private] ** 2
        whole = clones[:, STEADY] + classes.factor[of_class] ** 2 * clones[:, HEAVY]
        of_own = (whole - of_private @ (in_pace**2).T).clip(0) * bool(layout.hierarchy.heavy)
        # The nodes cannot resolve a law that is too narrow, and take it for a wider one.
        parts = of_private, of_own, (resolved - whole).clip(0)
        effects, own, blur = (np.sqrt(x) * rng.normal(size=x.shape) for x in parts)

        left = pace - clones[:, PACE] - effects @ in_pace.T
        is_ordinary = classes.kind[of_class] == ORDINARY
        pull = is_ordinary * (left - own - blur) / resolved
        states[:, private] = effects + of_private * (pull @ in_pace)
        return np.where(is_ordinary, own + of_own * pull, left), effects

    @cached_property
    def _is_of_a_level(self) -> np.ndarray:
        """Which private effects are part of the expected rate."""
        layout = self.density.layout
        in_expected = layout.matrix(layout.hierarchy.expected, layout.clones)
        return np.isin(layout.private, in_expected.indices)

    def _sites(self, node: Ints) -> Sites:
        sites = self.tabulated.sites
        assert sites is not None
        start, place = ranges(sites.start, node)
        return Sites(start, sites.value[place], sites.variance[place])
