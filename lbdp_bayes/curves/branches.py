"""The sum over each branch's nodes, with the moments that its gradient needs.

It is in single precision. A pace is counted in gaps from the middle of its branch, so that no
digits are lost whatever its unit.
"""

from typing import Any

import numpy as np

from lbdp_bayes.curves.records import Nodes
from lbdp_bayes.curves.sizes import HALF, ONE, ZERO, average_over_sizes
from lbdp_bayes.process.compiled import Singles, fused, inlined
from lbdp_bayes.process.elementary import single_exp

# The rows of what is given of each branch. First come its first node's pace, the normal law of its
# pace, and what is added to its slope in the pace.
START, MEAN, PRECISION, TILT = range(4)
# Then, each in the middle and per gap: how far its mean size has moved, and its likely size.
LEVEL, LEVEL_BY_PACE, LIKELY, LIKELY_BY_PACE = range(4, 8)
# Last come a factor on its quadratic in the size, and its edge with that one's blur.
SHARPNESS, EDGE, BLUR = range(8, 11)

# The rows of the sums. First come those of the weights, and of those times the pace's distance from
# its mean and that one's square.
MASS, FIRST, SECOND = range(3)
# Then those of the weights times the log-weight's slope in each of several things.
OF_LEVEL, OF_LEVEL_BY_PACE, OF_EDGE, OF_EDGE_BY_PACE = range(3, 7)
OF_LOG_SHARPNESS, OF_LOG_BLUR, OF_ANCHOR, OF_VARIANCE = range(7, 11)
# Last comes the log of a factor that all of those lack.
LOG_SCALE = 11

# The sums of so many branches are kept in an array of fixed shape, or the loop is not vectorised.
_TILE = 128


@inlined
def _rescaled(highest: float, exponent: float) -> tuple[float, float]:
    """The factors on a sum so far and on its next term, which keep the larger of them at 1."""
    smaller = single_exp(-abs(exponent - highest))
    return smaller if exponent > highest else ONE, ONE if exponent > highest else smaller


@fused
def sum_branches(
    ranks: np.ndarray, nodes: Nodes, depth: Singles, given: Singles, variance: Any, anchor: Any
) -> tuple[Singles, Singles]:
    """Each node's weight, and the sums.

    `depth` is as in `Following`, `variance` is that of sizes, and the `anchor` has moved so far.
    """
    rise, mean_size, likely_size, slope, precision = nodes
    exponents, weights = np.empty_like(depth), np.empty_like(depth)
    sums = np.empty((LOG_SCALE + 1, given.shape[1]), np.float32)
    tile = np.empty((LOG_SCALE + 1, _TILE), np.float32)
    for begin in range(0, given.shape[1], _TILE):
        tile[:] = ZERO
        tile[LOG_SCALE] = -np.inf
        for rank in range(ranks.size - 1):
            first = ranks[rank]
            left = int(np.int64(ranks[rank + 1] - first)) - begin
            # Unsigned indices need no check for a wrap around, which would stop the vectorising.
            for i in range(np.uint64(min(max(left, 0), _TILE))):
                b = np.uint64(begin) + i
                m, pace = first + b, given[START, b] + np.float32(rank)
                moved = given[LEVEL, b] + given[LEVEL_BY_PACE, b] * pace - anchor * rise[m]
                likely = given[LIKELY, b] + given[LIKELY_BY_PACE, b] * pace
                averaged = average_over_sizes(
                    mean_size[m] - likely_size[m] + (moved - likely),
                    variance,
                    slope[m] * given[SHARPNESS, b],
                    precision[m] * given[SHARPNESS, b],
                    given[EDGE, b] - likely_size[m] - likely,
                    given[BLUR, b],
                )
                away = pace - given[MEAN, b]
                of_pace = given[TILT, b] * pace - away * away * given[PRECISION, b] * HALF
                exponent = averaged.exponent - averaged.penalty + of_pace - depth[m]
                exponents[m], weights[m] = exponent, averaged.factor

                summands = (
                    ONE,
                    away,
                    away * away,
                    averaged.by_mean,
                    averaged.by_mean * pace,
                    averaged.by_edge,
                    averaged.by_edge * pace,
                    averaged.by_log_sharpness,
                    averaged.by_log_blur,
                    -averaged.by_mean * rise[m],
                    averaged.by_variance,
                )
                old, new = _rescaled(tile[LOG_SCALE, i], exponent)
                tile[LOG_SCALE, i] = max(tile[LOG_SCALE, i], exponent)
                for k in range(LOG_SCALE):
                    tile[k, i] = tile[k, i] * old + new * averaged.factor * summands[k]
        for k in range(LOG_SCALE + 1):
            for i in range(np.uint64(min(given.shape[1] - begin, _TILE))):
                sums[k, np.uint64(begin) + i] = tile[k, i]

    for rank in range(ranks.size - 1):
        first = ranks[rank]
        for j in range(ranks[rank + 1] - first):
            weights[first + j] *= single_exp(exponents[first + j] - sums[LOG_SCALE, j])
    return weights, sums
