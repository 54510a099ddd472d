"""Ratios of gamma functions, with their derivatives, in a form that compiles to vector code."""

import math

from lbdp_bayes.process.compiled import inlined, kernel
from lbdp_bayes.process.elementary import log1p


@inlined
def _stirling(r: float) -> tuple[float, float]:
    """What log Γ(x) and ψ(x) have beyond their leading terms, at x = 1/r ≥ 6, to about 1e-10."""
    s = r * r
    return (
        r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188))))),
        -r / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132))))),
    )


@inlined
def _six_factors(x: float) -> tuple[float, float]:
    """x(x + 1)…(x + 5) and its derivative."""
    q = x * (x + 5)
    return q * (q + 4) * (q + 6), (2 * x + 5) * (q * (3 * q + 20) + 24)


@inlined
def rising(x: float, n: float) -> tuple[float, float, float, float]:
    """Γ(x + n)/Γ(x) = factor·exp(rest − n)·baseⁿ: the base, rest, factor, and ψ(x + n) − ψ(x).

    Log-gamma and digamma share their logarithms, and nothing cancels when x is huge.
    """
    low = x + 6  # far enough from 0 for Stirling's series
    high = low + n
    inverse = 1 / (low * high)
    bottom, bottom_slope = _stirling(inverse * high)
    top, top_slope = _stirling(inverse * low)
    ratio = log1p(n * inverse * high)
    rest, slope = (low - 0.5) * ratio + top - bottom, ratio + top_slope - bottom_slope
    (below, below_slope), (above, above_slope) = _six_factors(x), _six_factors(x + n)
    per_product = 1 / (below * above)
    slope += (below_slope * above - above_slope * below) * per_product
    return high, rest, below * below * per_product, slope


@kernel
def log_choose(n: float, k: float) -> float:
    """The log of the binomial coefficient."""
    if k == 0 or k == n:
        return 0.0
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
