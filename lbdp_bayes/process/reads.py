"""Mutant reads, given the chance `p` that a read is mutant.

Reads are beta-binomial, with variance inflated by about 1 + depth·ρ for a dispersion ρ. A share of
samples are outlying: they have an exponential burst of background errors of mean β, so their reads
are beta-binomial with chance (p + β)/(1 + β) and dispersion ρ + β. A burst is no less likely for a
larger clone, which keeps the likelihood of a stray high count to one peak.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, inlined, kernel, vectorised
from lbdp_bayes.process.elementary import exp, log
from lbdp_bayes.process.rising import LARGE, log_choose, rising

# Below this the beta-binomial is the binomial to rounding error.
_LEAST_DISPERSION = 1e-12
_RESCALE = 1e200

# A probability as factor·exp(exponent): the exponent, the factor, and its log's slopes in p and ρ.
type _Chance = tuple[float, float, float, float]
type _Noise = tuple[float, float, float]
type _Logp = tuple[float, float, float, float, float]
type _Logps = tuple[Floats, Floats, Floats, Floats, Floats]


@inlined
def beta_binomial(alt: float, depth: float, p: float, size: float, shifted: bool) -> _Chance:
    """The probability without its binomial coefficient. `size` is the sum of the beta's shapes."""
    mutant, mutant_rest, mutant_factor, by_mutant = rising(p * size, alt, True)
    wild, wild_rest, wild_factor, by_wild = rising((1 - p) * size, depth - alt, shifted)
    both, both_rest, both_factor, by_both = rising(size, depth, shifted)
    per_both = 1 / both
    powers = alt * log(mutant * per_both) + (depth - alt) * log(wild * per_both)
    return (
        powers + mutant_rest + wild_rest - both_rest,
        mutant_factor * wild_factor / both_factor,
        (by_mutant - by_wild) * size,
        (by_both - p * by_mutant - (1 - p) * by_wild) * size * size,
    )


@inlined
def _fewer_than(fewest: float, depth: float, p: float, size: float) -> _Chance:
    """The probability of fewer reads, by the ratio of neighbours."""
    exponent, factor, by_p, by_dispersion = beta_binomial(0.0, depth, p, size, True)
    term, total = 1.0, 1.0
    slope_p = slope_size = sum_p = sum_size = 0.0
    for k in range(int(fewest) - 1):
        mutant = p * size + k
        per_wild = 1 / ((1 - p) * size + depth - k - 1)
        term *= (depth - k) / (k + 1) * mutant * per_wild
        slope_p += (1 / mutant + per_wild) * size
        slope_size += p / mutant - (1 - p) * per_wild
        total, sum_p, sum_size = total + term, sum_p + term * slope_p, sum_size + term * slope_size
        if term > _RESCALE:
            exponent += math.log(total)
            term, sum_p, sum_size, total = term / total, sum_p / total, sum_size / total, 1.0
        elif term < 1e-17 * total:
            break
    by_dispersion -= sum_size / total * size * size
    return exponent + math.log(total), factor, by_p + sum_p / total, by_dispersion


@inlined
def _mixed(usual: _Chance, noisy: _Chance, p: float, burst: float, share: float) -> _Logp:
    """Mix the chances without a burst and with one."""
    gap = noisy[0] - usual[0]
    noisy_is_larger = gap > 0 and share > 0
    lesser = exp(-abs(gap))
    first = usual[1] * (lesser if noisy_is_larger else 1.0)
    second = noisy[1] * (1.0 if noisy_is_larger else lesser)
    total = (1 - share) * first + share * second
    per_total, diluted = 1 / total, 1 / (1 + burst)
    weight = share * second * per_total
    return (
        (noisy[0] if noisy_is_larger else usual[0]) + log(total),
        (1 - weight) * usual[2] + weight * noisy[2] * diluted,
        (1 - weight) * usual[3] + weight * noisy[3],
        weight * (noisy[2] * (1 - p) * diluted * diluted + noisy[3]),
        (second - first) * per_total,
    )


@inlined
def components(p: float, dispersion: float, burst: float) -> tuple[float, float, float]:
    """The usual size of the beta, then its mean and size with a burst."""
    noisy_p, noisy_dispersion = _with_burst(p, dispersion, burst)
    return 1 / (dispersion + _LEAST_DISPERSION), noisy_p, 1 / (noisy_dispersion + _LEAST_DISPERSION)


@inlined
def _exactly(alt: float, depth: float, p: float, noise: _Noise, shifted: bool) -> _Logp:
    size, noisy_p, noisy_size = components(p, noise[0], noise[1])
    usual = beta_binomial(alt, depth, p, size, shifted)
    noisy = beta_binomial(alt, depth, noisy_p, noisy_size, shifted)
    return _mixed(usual, noisy, p, noise[1], noise[2])


@kernel
def common_size(first: Floats, second: Floats, third: Floats) -> int:
    """The length of three arrays. Kernels do not check their indices, so this must."""
    if not first.size == second.size == third.size:
        raise ValueError("The data of the observations differ in length.")
    return first.size


@kernel
def exactly(alt: Floats, depth: Floats, p: Floats, noise: Floats) -> _Logps:
    """log P(alt) − `log_choose`, and its derivatives in p and in each of `noise`.

    `noise` is the dispersion, the burst, and the share of samples that have one.
    """
    n, parts = common_size(alt, depth, p), (noise[0], noise[1], noise[2])
    logp, by_p, by_dispersion = np.empty(n), np.empty(n), np.empty(n)
    by_burst, by_share = np.empty(n), np.empty(n)
    if noise[2] == 0:  # the share is fixed, so half of the work can be saved
        size = components(0.5, noise[0], noise[1])[0]
        for i in range(n):
            usual = beta_binomial(alt[i], depth[i], p[i], size, False)
            logp[i], by_p[i], by_dispersion[i] = usual[0] + log(usual[1]), usual[2], usual[3]
        by_burst[:] = by_share[:] = 0
    else:
        for i in range(n):
            result = _exactly(alt[i], depth[i], p[i], parts, False)
            logp[i], by_p[i], by_dispersion[i], by_burst[i], by_share[i] = result
    # The few whose wild-type shape is too small for that form.
    for j in np.flatnonzero(p > 1 - LARGE * (1 + noise[1]) * (noise[0] + noise[1])):
        result = _exactly(alt[j], depth[j], p[j], parts, True)
        logp[j], by_p[j], by_dispersion[j], by_burst[j], by_share[j] = result
    return logp, by_p, by_dispersion, by_burst, by_share


@kernel
def fewer_than(fewest: Floats, depth: Floats, p: Floats, noise: Floats) -> _Logps:
    """log P(fewer than `fewest`), and derivatives as for `exactly`."""
    out = np.empty((5, common_size(fewest, depth, p)))
    for i in range(p.size):
        size, noisy_p, noisy_size = components(p[i], noise[0], noise[1])
        usual = _fewer_than(fewest[i], depth[i], p[i], size)
        noisy = _fewer_than(fewest[i], depth[i], noisy_p, noisy_size) if noise[2] else usual
        out[:, i] = _mixed(usual, noisy, p[i], noise[1], noise[2])
    return out[0], out[1], out[2], out[3], out[4]


@kernel
def chances(x: Floats, share: Floats, floor: Floats) -> tuple[Floats, Floats, Floats]:
    """p for the log odds x, and its derivatives in those and in the floor."""
    n, error = common_size(x, share, x), floor[0]
    p, by_x, by_floor = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        fraction = 1 / (1 + exp(-x[i]))
        p[i], by_floor[i] = _mutant_chance(fraction, share[i], error), 1 - 2 * share[i] * fraction
        by_x[i] = (1 - 2 * error) * share[i] * fraction * (1 - fraction)
    return p, by_x, by_floor


@kernel
def reads_logp(alt: float, depth: float, p: float, noise: _Noise) -> float:
    """log P(alt mutant reads of depth), under the mixture with and without a burst."""
    return log_choose(depth, alt) + _exactly(alt, depth, p, noise, True)[0]


@vectorised
def reads_logps(
    alt: float, depth: float, p: float, dispersion: float, burst: float, share: float
) -> float:
    """`reads_logp` on arrays that broadcast together."""
    return reads_logp(alt, depth, p, (dispersion, burst, share))


# The rest is plain arithmetic, which serves both arrays and tensors.


def mutant_chance(fraction: Any, share: Any, floor: Any) -> Any:
    """p, from the fraction of cells that are mutant and the share of their reads that show it."""
    return floor + (1 - 2 * floor) * share * fraction


class Noise(NamedTuple):
    """ρ, β and the share of samples that have a burst."""

    dispersion: Any
    burst: Any
    share: Any


def read_noise(overdispersion: Any, burst_ratio: Any, noisy_share: Any) -> Noise:
    """Bursts scale with the dispersion, so a clean assay has neither."""
    return Noise(overdispersion**2, burst_ratio * overdispersion**2, noisy_share)


def with_burst(p: Any, dispersion: Any, burst: Any) -> tuple[Any, Any]:
    return (p + burst) / (1 + burst), dispersion + burst


_mutant_chance, _with_burst = inlined(mutant_chance), inlined(with_burst)


def beta_shapes(p: Any, dispersion: Any) -> tuple[Any, Any]:
    p, size = p.clip(1e-15, 1 - 1e-15), 1 / (dispersion + _LEAST_DISPERSION)
    return p * size, (1 - p) * size


def draw_reads(rng: Any, depth: Any, p: Any, noise: Noise) -> Any:
    """Mutant reads shaped like `p`: arrays from NumPy's generator, or tensors from ours."""
    burst = noise.burst * (rng.random(p.shape) < noise.share)
    shapes = beta_shapes(*with_burst(p, noise.dispersion, burst))
    return rng.binomial(depth.astype("int64"), rng.beta(*shapes))
