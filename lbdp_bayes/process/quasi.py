"""Long and Kimmel's estimating equation, and the quasi-likelihood whose score it is.

With b(u) = u/(eᵘ − 1) and D(u) = ∫₀ᵘ b, a transition x → y has the score y·b(u) − x·b(−u) and the
quasi-likelihood Q = (y·D(u) + x·D(−u))/t.
"""

import math

import numpy as np
from scipy.special import bernoulli, factorial

from lbdp_bayes.process.compiled import Floats, inlined, kernel, vectorised
from lbdp_bayes.process.moments import bernoulli_weight

_D_AT_INFINITY = math.pi**2 / 6
_EVEN = np.arange(28, 0, -2)
_SERIES = bernoulli(28)[_EVEN] / factorial(_EVEN + 1)


@kernel
def _weight_integral(u: float) -> tuple[float, float]:
    """D(u) and D(−u), which sum to −u²/2."""
    size = abs(u)
    if size < 1.5:
        series = 0.0
        for coefficient in _SERIES:
            series = (series + coefficient) * size * size
        value = size * (1 - size / 4 + series)
    else:
        value, decay = _D_AT_INFINITY, math.exp(-size)
        power, k = decay, 1.0
        while power > 1e-18:
            value -= power * (size + 1 / k) / k
            power *= decay
            k += 1
    mirrored = -value - size * size / 2
    return (value, mirrored) if u >= 0 else (mirrored, value)


@inlined
def score(end: float, start: float, dt: float, growth_rate: float) -> tuple[float, float, float]:
    """A transition's score, the score's slope in the growth rate, and the expected information.

    The information is x·t·b(−u), per unit of turnover.
    """
    u = growth_rate * dt
    small, small_slope = bernoulli_weight(abs(u))
    large, large_slope = small + abs(u), -1 - small_slope
    if u < 0:
        small, large, small_slope, large_slope = large, small, large_slope, small_slope
    return (
        end * small - start * large,
        (end * small_slope + start * large_slope) * dt,
        start * dt * large,
    )


@kernel
def quasi_logp(
    end: float, start: float, dt: float, growth_rate: float, turnover: float
) -> tuple[float, float, float, float, float, float]:
    """(Q − Q*)/τ − ½·log τ, where Q* is the supremum of Q, and its derivative in each argument."""
    if end < 0:
        return -math.inf, 0.0, 0.0, 0.0, 0.0, 0.0
    if end == 0 and start == 0:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    forward, backward = _weight_integral(growth_rate * dt)
    if start == 0:
        by_end, by_start = forward - _D_AT_INFINITY, 0.0
    elif end == 0:
        by_end, by_start = 0.0, backward - _D_AT_INFINITY
    else:
        best_forward, best_backward = _weight_integral(math.log(end / start))
        by_end, by_start = forward - best_forward, backward - best_backward
    scale = 1 / (dt * turnover)
    deficit = (end * by_end + start * by_start) * scale
    by_rate = score(end, start, dt, growth_rate)[0] / turnover
    return (
        deficit - math.log(turnover) / 2,
        by_end * scale,
        by_start * scale,
        (by_rate * growth_rate - deficit) / dt,
        by_rate,
        -(deficit + 0.5) / turnover,
    )


@vectorised
def quasi_logps(end: float, start: float, dt: float, rate: float, turnover: float) -> float:
    """`quasi_logp` on arrays, without its derivatives."""
    return quasi_logp(end, start, dt, rate, turnover)[0]


@kernel
def score_loop(
    end: Floats, start: Floats, dt: Floats, growth_rate: Floats
) -> tuple[Floats, Floats, Floats]:
    """The three results of `score` for each transition."""
    terms, slopes, information = np.empty(end.size), np.empty(end.size), np.empty(end.size)
    for i in range(end.size):
        terms[i], slopes[i], information[i] = score(end[i], start[i], dt[i], growth_rate[i])
    return terms, slopes, information
