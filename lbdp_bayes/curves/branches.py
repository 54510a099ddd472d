"""The sum over each branch's nodes, with the moments that its gradient needs.

A change in the law of sizes is put back in closed form, since each node's reads are nearly normal
in the size. Under a rule, the chance of passing the edge given those reads multiplies each node,
and that chance before them divides it.

A law far below the edge would have clones kept mostly by luck. That explains the same reads as
more noise does, and the curves would count both gains, so a penalty keeps the chains away.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from lbdp_bayes.curves.records import Nodes
from lbdp_bayes.process.compiled import Floats, fused, inlined
from lbdp_bayes.process.elementary import exp

# The rows of what is given of each branch: the normal law of its pace; how far its mean size has
# moved, at a pace of 0 and per unit of pace; what bends add to its slopes in the pace and the size;
# and its edge, with that one's blur.
MEAN, PRECISION, LEVEL, LEAN, TILT_PACE, TILT_SIZE, EDGE, BLUR = range(8)
# The rows of the sums: of the weights, and of those times the pace's gap from its mean and its
# square; then of the weights times the log-weight's slope in each of several things.
MASS, FIRST, SECOND, OF_LEVEL, OF_LEAN, OF_ANCHOR, OF_TILT_SIZE, OF_EDGE, OF_VARIANCE = range(9)

# The penalty begins where kept clones would typically lie this many blurs below the edge.
_MOST_LUCK, _STIFFNESS = 1.0, 2.0

ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Mills' ratio Φ(−x)/φ(x) is (1 + u) times this series in u = (4 − x)/(4 + x), to about 1e-7.
_MILLS_SERIES = (
    Chebyshev.interpolate(lambda u: erfcx(8**0.5 * (1 - u) / (1 + u)) / (1 + u), 10)
    .convert(kind=Polynomial)
    .coef[::-1]
    * (np.pi / 2) ** 0.5
)


class SizeLaw(NamedTuple):
    """The `variance` of sizes, what that has gained since the centre, and how far the anchor has
    moved."""

    variance: float
    widened: float
    anchor: float


class _Moved(NamedTuple):
    """By node, under the new law of sizes: its log-weight but for the rule; how far its mean size
    has moved; the slope in that; and how much a wider law shrinks that slope."""

    exponent: Floats
    move: Floats
    pull: Floats
    shrink: Floats


@fused
def _move(ranks: np.ndarray, nodes: Nodes, values: Floats, given: Floats, law: SizeLaw) -> _Moved:
    pace, rise, _, size_slope, size_precision, _ = nodes
    exponent, moves, pulls = np.empty(pace.size), np.empty(pace.size), np.empty(pace.size)
    shrinks, widened = np.empty(pace.size), law.widened
    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):
            m = first + b
            moved = given[LEVEL, b] + given[LEAN, b] * pace[m] - law.anchor * rise[m]
            slope = size_slope[m] - given[TILT_SIZE, b]
            shrink = 1 / (1 + widened * size_precision[m])
            pull = (slope - moved * size_precision[m]) * shrink
            exponent[m] = (widened * slope * slope * shrink + moved * (slope * shrink + pull)) / 2
            moves[m], pulls[m], shrinks[m] = moved, pull, shrink
        for b in range(ranks[rank + 1] - first):
            m = first + b
            gap = pace[m] - given[MEAN, b]
            of_pace = given[TILT_PACE, b] * pace[m] - gap * gap * given[PRECISION, b] / 2
            exponent[m] += values[m] + of_pace
    return _Moved(exponent, moves, pulls, shrinks)


@inlined
def _normal_tail(z: float) -> tuple[float, float]:
    """Φ(z)·exp(min(z, 0)²/2) and φ(z)·exp(min(z, 0)²/2), each times √2π."""
    rest, mills = 8 / (4 + abs(z)), 0.0
    for k in range(_MILLS_SERIES.size):
        mills = mills * (rest - 1) + _MILLS_SERIES[k]
    density = exp(-min(max(z, 0.0) ** 2, 200.0) / 2)
    return mills * rest if z < 0 else ROOT_TWO_PI - density * mills * rest, density


@fused
def _pass_the_edge(
    ranks: np.ndarray, nodes: Nodes, given: Floats, variance: float, moved: _Moved
) -> tuple[Floats, Floats, Floats, Floats]:
    """What the rule makes of each node's weight. The bulk of that joins `moved.exponent`.

    This returns the factor that is left; then its log's slopes in the mean size before the reads
    and after them, and in the variance of sizes.
    """
    _, _, at_rule, _, size_precision, of_centre = nodes
    (exponent, moves, pulls, shrinks), size = moved, at_rule.size
    # The work begins with other things in these arrays, so that few of them are needed.
    factor, before, after, of_variance = (
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size),
    )
    per_reach = 1 / np.sqrt(variance + given[BLUR] ** 2)
    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):
            m = first + b
            factor[m] = moves[m] + at_rule[m] - given[EDGE, b]
            before[m], after[m] = per_reach[b], given[BLUR, b]
    for m in range(size):
        above, per_before, blur = factor[m], before[m], after[m]
        left = 1 - variance * size_precision[m] * shrinks[m]
        per_after = 1 / math.sqrt(blur**2 + variance * left)
        z_before, z_after = above * per_before, (above + variance * pulls[m]) * per_after
        kept, density_before = _normal_tail(z_before)
        passed, density_after = _normal_tail(z_after)
        per_both = 1 / (kept * passed)
        by_before = -density_before * passed * per_both * per_before
        by_after = density_after * kept * per_both * per_after
        by_width = by_before * z_before * per_before + by_after * z_after * per_after * left**2

        luck = -z_before * per_before * blur
        excess = max(luck - _MOST_LUCK, 0.0)
        by_luck = 2 * _STIFFNESS * excess * per_before**2
        of_tails = (min(z_before, 0.0) ** 2 - min(z_after, 0.0) ** 2) / 2
        exponent[m] += of_tails - of_centre[m] - _STIFFNESS * excess**2
        factor[m], before[m], after[m] = passed**2 * per_both, by_before + by_luck * blur, by_after
        of_variance[m] = by_after * pulls[m] * left - by_width / 2 + by_luck * luck
    return factor, before, after, of_variance


@fused
def _weights(ranks: np.ndarray, moved: _Moved, factor: Floats) -> tuple[Floats, Floats]:
    """By node, and the log of the factor that each branch's lack."""
    weight, highest = moved.exponent, np.full(int(ranks[1]), -np.inf)
    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):
            highest[b] = max(highest[b], weight[first + b])
    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):  # tiny numbers are slow
            weight[first + b] = max(weight[first + b] - highest[b], -60.0)
    shrinks = moved.shrink
    for m in range(weight.size):
        weight[m] = exp(weight[m]) * math.sqrt(shrinks[m]) * factor[m]
    return weight, highest


@fused
def sum_branches(
    ranks: np.ndarray, nodes: Nodes, values: Floats, given: Floats, law: SizeLaw, has_rule: bool
) -> tuple[Floats, Floats, Floats]:
    """Each node's weight; the log of the factor that its branch's weights lack; and the sums."""
    pace, rise, _, _, size_precision, _ = nodes
    _, moves, pulls, shrinks = moved = _move(ranks, nodes, values, given, law)
    if has_rule:
        factor, before, after, of_variance = _pass_the_edge(
            ranks, nodes, given, law.variance, moved
        )
    else:
        factor = np.ones(pace.size)
        before = after = of_variance = np.zeros(pace.size)
    weight, highest = _weights(ranks, moved, factor)

    sums = np.zeros((OF_VARIANCE + 1, given.shape[1]))
    for rank in range(ranks.size - 1):  # a loop with more arrays would not be vectorised
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):
            w, gap = weight[first + b], pace[first + b] - given[MEAN, b]
            sums[MASS, b] += w
            sums[FIRST, b] += w * gap
            sums[SECOND, b] += w * gap * gap
        for b in range(ranks[rank + 1] - first):
            m = first + b
            left = 1 - law.variance * size_precision[m] * shrinks[m]
            of_moved = weight[m] * (pulls[m] + before[m] + after[m] * left)
            sums[OF_LEVEL, b] += of_moved
            sums[OF_LEAN, b] += of_moved * pace[m]
            sums[OF_ANCHOR, b] -= of_moved * rise[m]
        for b in range(ranks[rank + 1] - first):
            m = first + b
            w, pull, shrink, by_after = weight[m], pulls[m], shrinks[m], after[m]
            of_tilt = moves[m] + law.widened * pull + by_after * law.variance * shrink
            of_widened = (pull * pull - size_precision[m] * shrink) / 2 + of_variance[m]
            of_edge = before[m] + by_after
            sums[OF_TILT_SIZE, b] -= w * of_tilt
            sums[OF_EDGE, b] -= w * of_edge
            sums[OF_VARIANCE, b] += w * of_widened
    return weight, highest, sums
