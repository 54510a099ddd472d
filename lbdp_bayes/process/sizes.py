"""The sizes of the clones that a study kept.

Among all clones a size s is normal. A study keeps a clone with the chance Φ((s − edge)/blur), so
those that it keeps have the extended skew-normal law: a soft lower edge, and a long upper tail.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from lbdp_bayes.process.compiled import Floats, Ints, kernel
from lbdp_bayes.process.elementary import exp, log, log1p
from lbdp_bayes.process.moments import LOG_TWO_PI

# The highest visit is a smooth maximum, with this much sharpness per unit of log odds.
_SHARPNESS = 4.0
# So low that every clone is kept.
NO_EDGE = -1e6
# Mills' ratio Φ(−x)/φ(x) is (1 + u) times this series in u = (4 − x)/(4 + x), to about 1e-12.
_MILLS_SERIES = (
    Chebyshev.interpolate(lambda u: erfcx(8**0.5 * (1 - u) / (1 + u)) / (1 + u), 17)
    .convert(kind=Polynomial)
    .coef[::-1]
    * (np.pi / 2) ** 0.5
)


@kernel
def log_normal_cdf(a: Floats) -> tuple[Floats, Floats]:
    """log Φ(a), and its slope. The C library's erfc would not be vectorised."""
    value, slope = np.empty(a.size), np.empty(a.size)
    for i in range(a.size):
        rest, mills = 8 / (4 + abs(a[i])), 0.0
        for k in range(_MILLS_SERIES.size):
            mills = mills * (rest - 1) + _MILLS_SERIES[k]
        mills, log_density = mills * rest, -(a[i] * a[i] + LOG_TWO_PI) / 2
        density = exp(log_density) * (abs(a[i]) < 12)
        below, above = log(mills) + log_density, log1p(-mills * density)
        value[i] = below if a[i] < 0 else above
        slope[i] = 1 / mills if a[i] < 0 else density / (1 - mills * density)
    return value, slope


@kernel
def rise_to_anchor(clone: Ints, moved: Floats, shared: Floats) -> tuple[Floats, Floats]:
    """How far each clone has moved by its last or its highest visit, and the slope in each step.

    `shared` holds the number of clones, and 1 for the highest visit or 0 for the last.
    """
    n, clones = moved.size, int(shared[0])
    last, top, slope = np.zeros(clones), np.zeros(clones), np.empty(n)
    for step in range(n):
        slope[step] = last[clone[step]] = last[clone[step]] + moved[step]
        top[clone[step]] = max(top[clone[step]], slope[step])
    if not shared[1]:
        return last, np.ones(n)
    weights = np.zeros(clones)
    for step in range(n):
        slope[step] -= top[clone[step]]
    for step in range(n):
        slope[step] = exp(_SHARPNESS * slope[step])
    for step in range(n - 1, -1, -1):
        slope[step] = weights[clone[step]] = weights[clone[step]] + slope[step]
    for who in range(clones):
        weights[who] += exp(-_SHARPNESS * top[who])  # the first visit's
        top[who] += log(weights[who]) / _SHARPNESS
    for step in range(n):
        slope[step] /= weights[clone[step]]
    return top, slope
