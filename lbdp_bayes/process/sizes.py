"""The sizes of the clones that a study kept: a lower edge, a long upper tail, and a few far below.

A size is location + spread·w, where w = y + γ·√(1 + y²). With y standard normal that is the
sinh-arcsinh law, which is normal at γ = 0 and has an edge at 0 as γ nears 1. Here y is a standard
normal z down to a knee, and falls more steeply below it: those are clones that errors got kept.
"""

import math
from typing import Any

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, kernel

# The highest visit is a smooth maximum, with this much sharpness per unit of log odds.
_SHARPNESS = 4.0
# So low that y is z to within 1e-6.
NO_KNEE = -1e6
# Below the knee y is seven times as steep, and the change takes about this much of z.
_KNEE_SKEW, _KNEE_WIDTH = -0.75, 0.3


def _bent(z: Any, skew: Any) -> tuple[Any, Any]:
    root = (1 + z * z) ** 0.5
    return z + skew * root, 1 + skew * z / root


def _unbent(w: Any, skew: Any) -> Any:
    room = 1 - skew * skew
    return (w - skew * (w * w + room) ** 0.5) / room


def skewed(z: Any, skew: Any, knee: Any) -> tuple[Any, Any]:
    """w and its slope in z, for arrays or tensors."""
    y, steepness = _bent((z - knee) / _KNEE_WIDTH, _KNEE_SKEW)
    w, slope = _bent(knee + y * _KNEE_WIDTH / (1 + _KNEE_SKEW), skew)
    return w, slope * steepness / (1 + _KNEE_SKEW)


def unskewed(w: Any, skew: Any, knee: Any) -> Any:
    y = (_unbent(w, skew) - knee) * (1 + _KNEE_SKEW) / _KNEE_WIDTH
    return knee + _KNEE_WIDTH * _unbent(y, _KNEE_SKEW)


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
