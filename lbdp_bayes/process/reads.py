"""Mutant reads, given the chance `p` that a read is mutant.

Reads are beta-binomial, with variance inflated by about 1 + depth·ρ for a dispersion ρ. A share of
samples are outlying: they have an exponential burst of background errors of mean β, so their reads
are beta-binomial with chance (p + β)/(1 + β) and dispersion ρ + β. A burst is no less likely for a
larger clone, which keeps the likelihood of a stray high count to one peak.
"""

import math
from typing import Any

import numpy as np

from lbdp_bayes.process.compiled import Floats, inlined, kernel
from lbdp_bayes.process.elementary import exp, log, log1p

# Below this the beta-binomial is the binomial to rounding error.
_LEAST_DISPERSION = 1e-12
_RESCALE = 1e200


@inlined
def _stirling(r: float) -> tuple[float, float]:
    """What log Γ(x) and ψ(x) have beyond their leading terms, at x = 1/r ≥ 6, to 1e-11."""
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
def _rising(x: float, n: float) -> tuple[float, float, float]:
    """Γ(x + n)/Γ(x) as an exponent and a factor, and the derivative of its log in x.

    Log-gamma and digamma share their logarithms, and nothing cancels when x is huge.
    """
    low, high = x + 6, x + n + 6
    inverse = 1 / (low * high)
    (below, below_slope), (above, above_slope) = _six_factors(x), _six_factors(x + n)
    (bottom, bottom_slope), (top, top_slope) = _stirling(inverse * high), _stirling(inverse * low)
    ratio, per_product = log1p(n * inverse * high), 1 / (below * above)
    return (
        (low - 0.5) * ratio + n * (log(high) - 1) + top - bottom,
        below * below * per_product,
        ratio
        + top_slope
        - bottom_slope
        + (below_slope * above - above_slope * below) * per_product,
    )


@inlined
def _beta_binomial(alt: float, depth: float, p: float, size: float) -> tuple[float, float, float]:
    """The log-probability without its binomial coefficient, and its derivatives in p and `size`.

    `size` is 1/ρ, the sum of the beta's two shapes.
    """
    mutant, mutant_factor, by_mutant = _rising(p * size, alt)
    wild, wild_factor, by_wild = _rising((1 - p) * size, depth - alt)
    both, both_factor, by_both = _rising(size, depth)
    return (
        mutant + wild - both + log(mutant_factor * wild_factor / both_factor),
        (by_mutant - by_wild) * size,
        p * by_mutant + (1 - p) * by_wild - by_both,
    )


@kernel
def log_choose(depth: Floats, alt: Floats) -> Floats:
    out = np.empty(alt.size)
    for i in range(alt.size):
        top, top_factor, _ = _rising(depth[i] - alt[i] + 1, alt[i])
        bottom, bottom_factor, _ = _rising(1.0, alt[i])
        out[i] = top - bottom + log(top_factor / bottom_factor)
    return out


@kernel
def exactly(
    alt: Floats, depth: Floats, p: Floats, dispersion: Floats
) -> tuple[Floats, Floats, Floats]:
    """log P(alt) − `log_choose`, and its derivatives in p and the dispersion."""
    logp, by_p, by_dispersion = np.empty(alt.size), np.empty(alt.size), np.empty(alt.size)
    for i in range(alt.size):
        size = 1 / (dispersion[i] + _LEAST_DISPERSION)
        logp[i], by_p[i], by_size = _beta_binomial(alt[i], depth[i], p[i], size)
        by_dispersion[i] = -by_size * size * size
    return logp, by_p, by_dispersion


@kernel
def fewer_than(
    alt: Floats, depth: Floats, p: Floats, dispersion: Floats
) -> tuple[Floats, Floats, Floats]:
    """log P(fewer than alt), by the ratio of neighbours, and derivatives as for `exactly`."""
    logp, by_p, by_dispersion = exactly(np.zeros(alt.size), depth, p, dispersion)
    for i in range(alt.size):
        size = 1 / (dispersion[i] + _LEAST_DISPERSION)
        term, total = 1.0, 1.0
        slope_p = slope_size = sum_p = sum_size = 0.0
        for k in range(int(alt[i]) - 1):
            mutant = p[i] * size + k
            per_wild = 1 / ((1 - p[i]) * size + depth[i] - k - 1)
            term *= (depth[i] - k) / (k + 1) * mutant * per_wild
            slope_p += (1 / mutant + per_wild) * size
            slope_size += p[i] / mutant - (1 - p[i]) * per_wild
            total, sum_p, sum_size = (
                total + term,
                sum_p + term * slope_p,
                sum_size + term * slope_size,
            )
            if term > _RESCALE:
                logp[i] += math.log(total)
                term, sum_p, sum_size, total = term / total, sum_p / total, sum_size / total, 1.0
            elif term < 1e-17 * total:
                break
        logp[i] += math.log(total)
        by_p[i] += sum_p / total
        by_dispersion[i] -= sum_size / total * size * size
    return logp, by_p, by_dispersion


@kernel
def mixture(usual: Floats, noisy: Floats, share: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The log-probability of a mixture of two, and its derivative in each argument."""
    n = usual.size
    logp, by_usual, by_noisy, by_share = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        larger = noisy[i] if noisy[i] > usual[i] and share[i] > 0 else usual[i]
        first, second = exp(usual[i] - larger), exp(noisy[i] - larger)
        total = (1 - share[i]) * first + share[i] * second
        logp[i], by_noisy[i] = larger + log(total), share[i] * second / total
        by_usual[i], by_share[i] = 1 - by_noisy[i], (second - first) / total
    return logp, by_usual, by_noisy, by_share


# The rest is plain arithmetic, which serves both arrays and tensors.


def mutant_chance(fraction: Any, share: Any, floor: Any) -> Any:
    """p, from the fraction of cells that are mutant and the share of their reads that show it."""
    return floor + (1 - 2 * floor) * share * fraction


def read_noise(overdispersion: Any, burst_ratio: Any) -> tuple[Any, Any]:
    """ρ and β. Bursts scale with the dispersion, so a clean assay has neither."""
    return overdispersion**2, burst_ratio * overdispersion**2


def with_burst(p: Any, dispersion: Any, burst: Any) -> tuple[Any, Any]:
    return (p + burst) / (1 + burst), dispersion + burst


def beta_shapes(p: Any, dispersion: Any) -> tuple[Any, Any]:
    return p / (dispersion + _LEAST_DISPERSION), (1 - p) / (dispersion + _LEAST_DISPERSION)


def draw_reads(
    rng: np.random.Generator,
    depth: Floats,
    p: Floats,
    dispersion: Floats,
    burst: Floats,
    share: Floats,
) -> Any:
    shapes = beta_shapes(*with_burst(p, dispersion, burst * (rng.random(p.shape) < share)))
    return rng.binomial(depth.astype(np.int64), rng.beta(*shapes))


def reads_logp(
    alt: Floats, depth: Floats, p: Floats, dispersion: Floats, burst: Floats, share: Floats
) -> Floats:
    usual, noisy = (exactly(alt, depth, *with_burst(p, dispersion, x))[0] for x in (0, burst))
    return log_choose(depth, alt) + mixture(usual, noisy, share)[0]
