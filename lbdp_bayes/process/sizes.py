"""The sizes of the clones that a study kept.

Among all clones a size s is normal. A study keeps a clone with the chance Φ((s − edge)/blur), so
those that it keeps have the extended skew-normal law: a soft lower edge, and a long upper tail.
"""

import math

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, kernel
from lbdp_bayes.process.moments import LOG_TWO_PI

# The highest visit is a smooth maximum, with this much sharpness per unit of log odds.
_SHARPNESS = 4.0
# So low that every clone is kept.
NO_EDGE = -1e6


@kernel
def log_normal_cdf(a: Floats) -> tuple[Floats, Floats]:
    """log Φ(a), and its slope."""
    value, slope = np.zeros(a.size), np.zeros(a.size)
    for i in range(a.size):
        log_density = -(a[i] * a[i] + LOG_TWO_PI) / 2
        if a[i] < -30:  # erfc would soon underflow
            slope[i] = -a[i] - 1 / (a[i] + 2 / a[i])
            value[i] = log_density - math.log(slope[i])
        elif not a[i] > 8:
            chance = math.erfc(-a[i] / math.sqrt(2)) / 2
            value[i], slope[i] = math.log(chance), math.exp(log_density) / chance
    return value, slope


@kernel
def climb(clone: Ints, moved: Floats, shared: Floats) -> tuple[Floats, Floats]:
    """How far each clone has moved by its last or its highest visit, and the slope in each step.

    `shared` holds the number of clones, and 1 for the highest visit or 0 for the last.
    """
    total, slope = np.zeros(int(shared[0])), np.ones(moved.size)
    begin, height, top = 0, 0.0, 0.0
    for step in range(moved.size):
        height += moved[step]
        slope[step], top = height if shared[1] else 1.0, max(top, height)
        if step + 1 < moved.size and clone[step + 1] == clone[step]:
            continue
        if shared[1]:
            weights = 0.0
            for back in range(step, begin - 1, -1):
                weights += math.exp(_SHARPNESS * (slope[back] - top))
                slope[back] = weights
            weights += math.exp(-_SHARPNESS * top)
            for back in range(begin, step + 1):
                slope[back] /= weights
            height = top + math.log(weights) / _SHARPNESS
        total[clone[step]] = height
        begin, height, top = step + 1, 0.0, 0.0
    return total, slope
