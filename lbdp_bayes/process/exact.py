"""The exact transition probability.

With u = (λ − μ)t and g = (eᵘ − 1)/(λ − μ), the chance that x cells become y through j surviving
families is C(x, j)·C(y−1, j−1)·μ^(x−j)·λ^(y−j)·g^(x+y−2j)·e^(ju) / (1 + λg)^(x+y).
The terms are positive and log-concave in j, so they are summed outwards from the largest.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from lbdp_bayes._errors import InputError
from lbdp_bayes.process.compiled import Floats, kernel, vectorised
from lbdp_bayes.process.moments import log_exprel
from lbdp_bayes.process.rising import log_choose

_NEGLIGIBLE = 1e-17


@kernel
def _sum_over_families(x: float, y: float, q: float) -> tuple[float, float, float]:
    """The j of the largest term, the sum relative to that term, and the mean of min(x, y) − j.

    Neighbouring terms have the ratio (x − j)(y − j) / (j(j + 1)q).
    """
    most = min(x, y)
    if most <= 1 or q == 0:
        return most, 1.0, 0.0
    root = 2 * x * y / (x + y + q + math.sqrt((x - y) ** 2 + q * (2 * (x + y) + q + 4 * x * y)))
    peak = min(max(np.ceil(root), 1.0), most)
    total, shortfall = 1.0, most - peak
    term, j = 1.0, peak
    while j < most and term > _NEGLIGIBLE:
        term *= (x - j) * (y - j) / (j * (j + 1) * q)
        j += 1
        total += term
        shortfall += term * (most - j)
    term, j = 1.0, peak
    while j > 1 and term > _NEGLIGIBLE:
        j -= 1
        term *= j * (j + 1) * q / ((x - j) * (y - j))
        total += term
        shortfall += term * (most - j)
    return peak, total, shortfall / total


@kernel
def _log_power(base: float, power: float) -> float:
    return 0.0 if power == 0 else power * math.log(base)


@kernel
def exact_logp(
    y: float, x: float, dt: float, birth: float, death: float
) -> tuple[float, float, float, float]:
    """log P(x → y), and its derivatives in dt, birth and death."""
    if math.isnan(y + x + dt + birth + death) or min(x, dt, birth, death) < 0:
        return math.nan, math.nan, math.nan, math.nan
    if x == 0 or dt == 0:
        return (0.0 if y == x else -math.inf), 0.0, 0.0, 0.0
    impossible = y < 0 or y != np.floor(y) or (y > x and birth == 0) or (y < x and death == 0)
    if impossible or math.isinf(y + x + birth + death):
        return -math.inf, 0.0, 0.0, 0.0

    u = (birth - death) * dt
    log_ratio, ratio_slope = log_exprel(u)
    log_g = math.log(dt) + log_ratio
    log_family = np.logaddexp(0.0, math.log(birth) + log_g)
    log_spread = 2 * log_g - u
    peak, total, shortfall = _sum_over_families(
        x, y, math.exp(math.log(birth) + math.log(death) + log_spread)
    )
    value = (
        log_choose(x, peak)
        + (log_choose(y - 1, peak - 1) if y > 0 else 0.0)
        + _log_power(death, x - peak)
        + _log_power(birth, y - peak)
        + (x + y - 2 * peak) * log_g
        + peak * u
        - (x + y) * log_family
        + math.log(total)
    )

    most = min(x, y)
    if birth * death > 0:
        shortfall_per_rates = shortfall / (birth * death)
    else:  # the one-sided limit, in which only the second-last term counts
        shortfall_per_rates = most * (most - 1) / (abs(x - y) + 1) * math.exp(log_spread)
    families = most - shortfall
    by_family = (x + y) * math.exp(log_g - log_family)
    by_log_g = x + y - 2 * families - birth * by_family
    by_u = by_log_g * ratio_slope + families
    return (
        value,
        by_log_g / dt + by_u * (birth - death),
        ((y - x) / birth if y > x else 0.0) + shortfall_per_rates * death + by_u * dt - by_family,
        ((x - y) / death if x > y else 0.0) + shortfall_per_rates * birth - by_u * dt,
    )


@vectorised
def exact_logps(end: float, start: float, dt: float, birth: float, death: float) -> float:
    """NaN for any argument that `transition_logpmf` refuses. Checking here is far faster."""
    if not math.isfinite(start + dt + birth + death) or start % 1 != 0:
        return math.nan
    return exact_logp(end, start, dt, birth, death)[0]


@kernel
def log_binomial_lead(
    lead: float, n: float, p: float, m: float, q: float
) -> tuple[float, float, float]:
    """log P(V ≥ U + lead) for U ~ Binomial(n, p) and V ~ Binomial(m, q), and its slopes in p and q.

    This is the law's distribution function. If each of x families survives with chance p, and
    each cell is the last of its family with chance q, then there are at most y cells just when y
    cells would finish all the families that survive. The terms are log-concave in V.
    """
    p, q = min(max(p, 1e-300), 1 - 1e-16), min(max(q, 1e-300), 1 - 1e-16)
    log_u, log_below, below_slope = n * math.log1p(-p), -math.inf, 0.0
    log_v, total, by_p, by_q = m * math.log1p(-q), -math.inf, 0.0, 0.0
    v = 0.0
    while v <= m:
        u = v - lead
        if 0 <= u <= n:
            log_below = np.logaddexp(log_below, log_u)
            below_slope += math.exp(log_u - log_below) * ((u / p - n) / (1 - p) - below_slope)
            log_u += math.log((n - u) / (u + 1) * p / (1 - p))
        if u >= 0:
            total = np.logaddexp(total, log_v + log_below)
            share = math.exp(log_v + log_below - total)
            by_p += share * (below_slope - by_p)
            by_q += share * ((v / q - m) / (1 - q) - by_q)
            if not share > _NEGLIGIBLE:
                break
            # V is sure to be further on, where U cannot reach.
            if u >= n and m * q - v > 40 * math.sqrt(m * q):
                return 0.0, 0.0, 0.0
        log_v += math.log((m - v) / (v + 1) * q / (1 - q))
        v += 1
    return min(total, 0.0), by_p, by_q


def transition_logpmf(
    end: ArrayLike, start: ArrayLike, dt: ArrayLike, birth: ArrayLike, death: ArrayLike
) -> Floats:
    """Log-probability that `start` cells become `end` cells after time `dt`.

    Arguments broadcast against each other. The cost grows with the square root of the smaller
    count, and there is no cap on counts. An `end` that cannot be reached gives −inf.

    Parameters
    ----------
    end, start
        Whole numbers of cells.
    dt
        Elapsed time, at least 0.
    birth, death
        Rates per cell, at least 0.

    Returns
    -------
    The log-probabilities, in the broadcast shape.

    Examples
    --------
    >>> lb.transition_logpmf([8, 12], 10, dt=1, birth=0.6, death=0.4)
    """
    logp = exact_logps(end, start, dt, birth, death)
    if np.isnan(logp).any():
        for name, argument in {"start": start, "dt": dt, "birth": birth, "death": death}.items():
            values = np.asarray(argument, dtype=float)
            if not ((values >= 0) & (values < np.inf)).all():
                raise InputError(f"{name} must be finite and at least 0.")
        if (np.asarray(start) % 1 != 0).any():
            raise InputError("start must be a whole number of cells.")
    return logp[()]
