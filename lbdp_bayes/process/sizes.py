"""The sizes of the clones that a study kept: a sharp lower edge, and a long upper tail.

A size is location + spread·w, where w = z + γ·√(1 + z²) for a standard normal z. That is the
sinh-arcsinh law of Jones and Pewsey (2009). At γ = 0 it is normal, and as γ nears 1, w has an
edge at 0.
"""

import math
from typing import Any

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, kernel

# The highest visit is a smooth maximum, with this much sharpness per unit of log odds.
_SHARPNESS = 4.0


def skewed(z: Any, skew: Any) -> tuple[Any, Any]:
    """w and its slope in z, for arrays or tensors."""
    root = (1 + z * z) ** 0.5
    return z + skew * root, 1 + skew * z / root


def unskewed(w: Any, skew: Any) -> Any:
    room = 1 - skew * skew
    return (w - skew * (w * w + room) ** 0.5) / room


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
