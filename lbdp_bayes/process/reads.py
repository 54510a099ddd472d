"""Mutant reads, given the chance `p` that a read is mutant.

Reads are beta-binomial, with variance inflated by about 1 + depth·ρ for a dispersion ρ. Kernels of
arrays take ρ as an array of one element, as PyTensor hands it over.
"""

import math
from typing import Any

import numpy as np

from lbdp_bayes.process.compiled import Floats, inlined, kernel, vectorised
from lbdp_bayes.process.elementary import log
from lbdp_bayes.process.rising import log_choose, rising

# Below this the beta-binomial is the binomial to rounding error.
_LEAST_DISPERSION = 1e-12
_RESCALE = 1e200

# A log-probability, and its slopes in p and in ρ.
type _Logp = tuple[float, float, float]


def mutant_chance(fraction: Any, share: Any, floor: Any) -> Any:
    """p, from the fraction of cells that are mutant and the share of their reads that show it."""
    return floor + (1 - 2 * floor) * share * fraction


def with_gain(vaf: Any, gain: Any) -> Any:
    """The VAF in a sample that reads `gain` times as high. Near 1 the product levels off."""
    raised = vaf * gain
    return raised / ((1 - (vaf * vaf) ** 2 + (raised * raised) ** 2) ** 0.5) ** 0.5


def beta_size(dispersion: Any) -> Any:
    """The sum of the beta's two shapes."""
    return 1 / (dispersion + _LEAST_DISPERSION)


beta_size_of_number = inlined(beta_size)


@inlined
def beta_binomial(alt: float, depth: float, p: float, size: float) -> _Logp:
    """The log-probability without its binomial coefficient. `size` is `beta_size`."""
    mutant, mutant_rest, mutant_factor, by_mutant = rising(p * size, alt)
    wild, wild_rest, wild_factor, by_wild = rising((1 - p) * size, depth - alt)
    both, both_rest, both_factor, by_both = rising(size, depth)
    per_both = 1 / both
    powers = alt * log(mutant * per_both) + (depth - alt) * log(wild * per_both)
    rests = mutant_rest + wild_rest - both_rest
    return (
        powers + rests + log(mutant_factor * wild_factor / both_factor),
        (by_mutant - by_wild) * size,
        (by_both - p * by_mutant - (1 - p) * by_wild) * size * size,
    )


@kernel
def fewer_reads(fewest: float, depth: float, p: float, size: float) -> _Logp:
    """The log-probability of fewer than `fewest` mutant reads, by the ratio of neighbours."""
    logp, by_p, by_dispersion = beta_binomial(0.0, depth, p, size)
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
            logp += math.log(total)
            term, sum_p, sum_size, total = term / total, sum_p / total, sum_size / total, 1.0
        elif term < 1e-17 * total:
            break
    by_dispersion -= sum_size / total * size * size
    return logp + math.log(total), by_p + sum_p / total, by_dispersion


@kernel
def common_size(first: Floats, second: Floats, third: Floats) -> int:
    """The length of three arrays. Kernels do not check their indices, so this must."""
    if not first.size == second.size == third.size:
        raise ValueError("The data of the observations differ in length.")
    return first.size


@kernel
def exactly(alt: Floats, depth: Floats, p: Floats, dispersion: Floats) -> tuple[Floats, ...]:
    """log P(alt) − `log_choose`, and its derivatives in p and in the dispersion."""
    n, size = common_size(alt, depth, p), beta_size_of_number(dispersion[0])
    logp, by_p, by_dispersion = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        logp[i], by_p[i], by_dispersion[i] = beta_binomial(alt[i], depth[i], p[i], size)
    return logp, by_p, by_dispersion


@kernel
def fewer_than(fewest: Floats, depth: Floats, p: Floats, dispersion: Floats) -> tuple[Floats, ...]:
    """log P(fewer than `fewest`), and derivatives as for `exactly`."""
    n, size = common_size(fewest, depth, p), beta_size_of_number(dispersion[0])
    logp, by_p, by_dispersion = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        logp[i], by_p[i], by_dispersion[i] = fewer_reads(fewest[i], depth[i], p[i], size)
    return logp, by_p, by_dispersion


@kernel
def reads_logp(alt: float, depth: float, p: float, dispersion: float) -> float:
    """log P(alt mutant reads of depth)."""
    return log_choose(depth, alt) + beta_binomial(alt, depth, p, beta_size_of_number(dispersion))[0]


@vectorised
def reads_logps(alt: float, depth: float, p: float, dispersion: float) -> float:
    """`reads_logp` on arrays that broadcast together."""
    return reads_logp(alt, depth, p, dispersion)


def draw_reads(rng: Any, depth: Any, p: Any, dispersion: Any) -> Any:
    """Mutant reads shaped like `p`: arrays from NumPy's generator, or tensors from ours."""
    p, size = p.clip(1e-15, 1 - 1e-15), beta_size(dispersion)
    return rng.binomial(depth.astype("int64"), rng.beta(p * size, (1 - p) * size))
