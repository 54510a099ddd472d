"""The sum over each branch's nodes, with the moments that its gradient needs.

A change in the law of sizes is put back in closed form, since each node's likelihood is nearly
normal in the size. The chance of being kept under that law divides each node. Far below the edge
both are tiny, and their ratio could grow without end, so a penalty turns it back there.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from lbdp_bayes.curves.records import Nodes
from lbdp_bayes.process.compiled import Floats, fused
from lbdp_bayes.process.elementary import exp

# The rows of what is given of each branch: the normal law of its pace; how far its mean size has
# moved, at a pace of 0 and per unit of pace; what bends add to its slopes in the pace and the size;
# and its edge, with 1 over the spread of measured sizes.
MEAN, PRECISION, LEVEL, LEAN, TILT_PACE, TILT_SIZE, EDGE, PER_REACH = range(8)
# The rows of the sums: of the weights, and of those times the pace's gap from its mean and its
# square; then of the weights times the log-weight's slope in each of several things.
MASS, FIRST, SECOND, OF_LEVEL, OF_LEAN, OF_ANCHOR, OF_TILT_SIZE, OF_EDGE, OF_REACH, OF_WIDENED = (
    range(10)
)

ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Mills' ratio Φ(−x)/φ(x) is (1 + u) times this series in u = (4 − x)/(4 + x), to about 1e-7.
_MILLS_SERIES = (
    Chebyshev.interpolate(lambda u: erfcx(8**0.5 * (1 - u) / (1 + u)) / (1 + u), 10)
    .convert(kind=Polynomial)
    .coef[::-1]
    * (np.pi / 2) ** 0.5
)


@fused
def _exponents(
    ranks: np.ndarray, nodes: Nodes, values: Floats, given: Floats, widened: float, anchor: float
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """By node: its log-weight less its branch's highest, how far its mean size has moved, the
    slope in that, and how much a wider law shrinks that slope. Then each branch's highest."""
    pace, rise, at_rule, size_slope, size_precision, deepest, log_kept = nodes
    exponent, moves, pulls = np.empty(pace.size), np.empty(pace.size), np.empty(pace.size)
    shrinks, highest = np.empty(pace.size), np.full(given.shape[1], -np.inf)
    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):
            m = first + b
            moved = given[LEVEL, b] + given[LEAN, b] * pace[m] - anchor * rise[m]
            slope, shrink = (
                size_slope[m] - given[TILT_SIZE, b],
                1 / (1 + widened * size_precision[m]),
            )
            pull = (slope - moved * size_precision[m]) * shrink
            exponent[m] = (widened * slope * slope * shrink + moved * (slope * shrink + pull)) / 2
            moves[m], pulls[m], shrinks[m] = moved, pull, shrink
        for b in range(ranks[rank + 1] - first):
            m = first + b
            below = min((moves[m] + at_rule[m] - given[EDGE, b]) * given[PER_REACH, b], 0.0)
            gap, too_deep = pace[m] - given[MEAN, b], min(below - deepest[m], 0.0)
            of_pace = given[TILT_PACE, b] * pace[m] - gap * gap * given[PRECISION, b] / 2
            total = exponent[m] + values[m] + log_kept[m] + of_pace + below**2 / 2 - too_deep**2
            exponent[m], highest[b] = total, max(highest[b], total)
    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):
            exponent[first + b] = max(
                exponent[first + b] - highest[b], -60.0
            )  # tiny numbers are slow
    return exponent, moves, pulls, shrinks, highest


@fused
def _divide_by_kept(weight: Floats, above: Floats, deepest: Floats) -> Floats:
    """Divide each weight by Φ(above), and return φ/Φ. Below 0 it already has exp(above²/2)."""
    hazard = np.empty(above.size)
    for m in range(above.size):
        rest, mills = 8 / (4 + abs(above[m])), 0.0
        for k in range(_MILLS_SERIES.size):
            mills = mills * (rest - 1) + _MILLS_SERIES[k]
        over = max(above[m], 0.0)
        density = exp(-min(over * over, 200.0) / 2)
        per_kept = 1 / (mills * rest if above[m] < 0 else ROOT_TWO_PI - density * mills * rest)
        weight[m] *= ROOT_TWO_PI * per_kept
        hazard[m] = density * per_kept + 2 * min(above[m] - deepest[m], 0.0)
    return hazard


@fused
def sum_branches(
    ranks: np.ndarray,
    nodes: Nodes,
    values: Floats,
    given: Floats,
    widened: float,
    anchor: float,
    has_rule: bool,
) -> tuple[Floats, Floats, Floats]:
    """Each node's weight; the log of the factor that its branch's weights lack; and the sums.

    `widened` is what the variance of sizes has gained since the centre, and `anchor` how far the
    anchor has moved.
    """
    pace, rise, at_rule, _, size_precision, deepest, _ = nodes
    weight, moves, pulls, shrinks, highest = _exponents(
        ranks, nodes, values, given, widened, anchor
    )
    above, sums = np.empty(pace.size), np.zeros((OF_WIDENED + 1, given.shape[1]))
    for m in range(pace.size):
        weight[m] = exp(weight[m]) * math.sqrt(shrinks[m])
    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):
            m = first + b
            above[m] = (moves[m] + at_rule[m] - given[EDGE, b]) * given[PER_REACH, b]
    hazard = _divide_by_kept(weight, above, deepest) if has_rule else np.zeros(pace.size)

    for rank in range(ranks.size - 1):  # a loop with more arrays would not be vectorised
        first = ranks[rank]
        for b in range(ranks[rank + 1] - first):
            w, gap = weight[first + b], pace[first + b] - given[MEAN, b]
            sums[MASS, b] += w
            sums[FIRST, b] += w * gap
            sums[SECOND, b] += w * gap * gap
        for b in range(ranks[rank + 1] - first):
            m = first + b
            of_moved = weight[m] * (pulls[m] - hazard[m] * given[PER_REACH, b])
            sums[OF_LEVEL, b] += of_moved
            sums[OF_LEAN, b] += of_moved * pace[m]
            sums[OF_ANCHOR, b] -= of_moved * rise[m]
        for b in range(ranks[rank + 1] - first):
            m = first + b
            w, pull, by_edge = weight[m], pulls[m], weight[m] * hazard[m]
            of_widened = pull * pull - size_precision[m] * shrinks[m]
            of_tilt, of_reach = moves[m] + widened * pull, by_edge * above[m]
            sums[OF_TILT_SIZE, b] -= w * of_tilt
            sums[OF_EDGE, b] += by_edge
            sums[OF_REACH, b] += of_reach
            sums[OF_WIDENED, b] += w * of_widened
    return weight, highest, sums
