"""A node's reads as a function of its clone's size, and their average over the law of sizes.

Their log-likelihood is a quadratic around a *likely size*, so that average is in closed form. Under
a rule, the chance of passing the edge given the reads multiplies it, and that chance before them
divides it. The kernels are in single precision, since they set the speed of a fit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from lbdp_bayes.process.compiled import Floats, Singles, fused, inlined
from lbdp_bayes.process.elementary import single_exp

# A plain number would turn the arithmetic to double precision.
ZERO, HALF, ONE, _TWO, _FOUR, _EIGHT = np.array([0, 0.5, 1, 2, 4, 8], np.float32)
_ROOT_TWO_PI = np.float32(math.sqrt(2 * math.pi))
# A penalty begins where kept clones would typically lie this many blurs below the edge. They would
# be kept mostly by luck, and so far from the likely size the quadratic does not hold.
_MOST_LUCK, _STIFFNESS = np.array([1, 2], np.float32)
# Mills' ratio Φ(−x)/φ(x) is (1 + u) times this series in u = (4 − x)/(4 + x), to about 1e-7.
_MILLS_SERIES = (
    Chebyshev.interpolate(lambda u: erfcx(8**0.5 * (1 - u) / (1 + u)) / (1 + u), 10)
    .convert(kind=Polynomial)
    .coef[::-1]
    * (np.pi / 2) ** 0.5
).astype(np.float32)


class SizesGivenReads(NamedTuple):
    """By node, the normal posterior of the size where the rule judged, but for the rule's edge.

    The log-likelihood has this `slope` at that `mean`, and `precision` is minus its curvature.
    """

    mean: Floats
    variance: Floats
    slope: Floats
    precision: Floats

    @classmethod
    def of(
        cls, mean: Floats, variance: float, slope: Floats, precision: Floats
    ) -> "SizesGivenReads":
        """From a normal law, and the `slope` and `precision` of the average in that one's mean."""
        left = np.maximum(1 - variance * precision, 1e-9)
        return cls(mean + variance * slope, variance * left, slope, precision / left)

    def past(self, edge: Floats, blur: Floats) -> Floats:
        """The mean size of those that pass the edge."""
        reach = np.sqrt(self.variance + blur**2)
        hazard = math.sqrt(2 / math.pi) / erfcx((edge - self.mean) / (reach * math.sqrt(2)))
        return self.mean + self.variance / reach * hazard

    def slope_at(self, size: Floats) -> Floats:
        return self.slope - self.precision * (size - self.mean)


class Averaged(NamedTuple):
    """The average over the likelihood at the likely size is `factor`·exp(`exponent`).

    The rest are the slopes of its log less the `penalty`. That in the log of the `sharpness` is
    for a factor on the whole quadratic.
    """

    exponent: float
    factor: float
    penalty: float
    by_mean: float
    by_variance: float
    by_log_sharpness: float
    by_edge: float
    by_log_blur: float


@inlined
def _normal_tail(z: float) -> tuple[float, float]:
    """Φ(z)·exp(min(z, 0)²/2) and φ(z)·exp(min(z, 0)²/2), each times √2π."""
    rest, mills, above = _EIGHT / (_FOUR + abs(z)), ZERO, max(z, ZERO)
    for k in range(_MILLS_SERIES.size):
        mills = mills * (rest - ONE) + _MILLS_SERIES[k]
    density = single_exp(-above * above * HALF)
    return mills * rest if z < ZERO else _ROOT_TWO_PI - density * mills * rest, density


@inlined
def average_over_sizes(
    mean: float, variance: float, slope: float, precision: float, edge: float, blur: float
) -> Averaged:
    """For one node. The `mean` and the `edge` are counted from its likely size."""
    shrink = ONE / (ONE + variance * precision)
    pull = (slope - mean * precision) * shrink
    mean_after, variance_after = (mean + variance * slope) * shrink, variance * shrink

    # The size against the edge, before the reads and after them.
    per_before = ONE / math.sqrt(blur * blur + variance)
    per_after = ONE / math.sqrt(blur * blur + variance_after)
    z_before, z_after = (mean - edge) * per_before, (mean_after - edge) * per_after
    kept, density_before = _normal_tail(z_before)
    passed, density_after = _normal_tail(z_after)
    low_before, low_after = min(z_before, ZERO), min(z_after, ZERO)
    of_tails = (low_before - low_after) * (low_before + low_after)
    luck = -z_before * per_before * blur
    excess = max(luck - _MOST_LUCK, ZERO)

    # The slopes in each z's numerator, and in the square of its denominator.
    per_both, by_luck = ONE / (kept * passed), -_TWO * _STIFFNESS * excess
    of_kept = -density_before * passed * per_both * per_before
    before = of_kept - by_luck * per_before * per_before * blur
    after = density_after * kept * per_both * per_after
    wider_before = -(of_kept * z_before * HALF + by_luck * luck * per_before) * per_before
    wider_after = -after * z_after * per_after * HALF

    of_edge_by_variance = wider_before + (after * pull + wider_after * shrink) * shrink
    by_slope = mean_after + after * variance_after
    by_precision = -(mean_after * mean_after + variance_after) * HALF
    by_precision -= (after * mean_after + wider_after * variance_after) * variance_after
    return Averaged(
        (mean * pull + slope * mean_after + of_tails) * HALF,
        passed * passed * per_both * math.sqrt(shrink),
        _STIFFNESS * excess * excess,
        pull + before + after * shrink,
        (pull * pull - precision * shrink) * HALF + of_edge_by_variance,
        by_slope * slope + by_precision * precision,
        -before - after,
        _TWO * blur * blur * (wider_before + wider_after) + by_luck * luck,
    )


@fused
def log_averages(arguments: Singles) -> Floats:
    """The log of `average_over_sizes` for each row of its `arguments`, without the penalty."""
    logs = np.empty(len(arguments))
    for m, x in enumerate(arguments):
        averaged = average_over_sizes(x[0], x[1], x[2], x[3], x[4], x[5])
        logs[m] = averaged.exponent + math.log(averaged.factor)
    return logs
