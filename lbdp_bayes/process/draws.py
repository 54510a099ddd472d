"""Random transitions in constant time, given the mean and variance of one cell's descendants."""

import numpy as np
from numpy.typing import ArrayLike

from lbdp_bayes._errors import InputError
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.moments import growth_integrals

_LARGEST_COUNT = 1e17


def cell_moments(
    dt: ArrayLike, growth_rate: ArrayLike, turnover: ArrayLike
) -> tuple[Floats, Floats]:
    """Mean and variance per starting cell, for constant rates."""
    mean = np.exp(np.multiply(growth_rate, dt))
    return mean, np.multiply(mean, turnover) * growth_integrals(dt, growth_rate)


def draw_exact(
    rng: np.random.Generator, start: ArrayLike, mean: Floats, variance: Floats
) -> Floats:
    """The exact law: a binomial number of families survive, each of geometric size."""
    family_size = np.maximum((variance / np.maximum(mean, 1e-300) + mean + 1) / 2, 1)
    if not (np.multiply(start, np.maximum(mean, family_size)) < _LARGEST_COUNT).all():
        raise InputError(
            f"A clone would grow past {_LARGEST_COUNT:.0e} cells.",
            "Shorten the time or lower the growth rate.",
        )
    families = rng.binomial(np.asarray(start, dtype=np.int64), np.minimum(mean / family_size, 1))
    return families + rng.poisson(rng.gamma(families, family_size - 1)).astype(float)


def draw_diffusion(
    rng: np.random.Generator, start: ArrayLike, mean: Floats, variance: Floats
) -> Floats:
    """The large-count limit (Feller's diffusion): the same moments, any scale, and a mass at 0."""
    family_size = np.maximum(variance / (2 * np.maximum(mean, 1e-300)), 1e-300)
    expected = np.multiply(start, mean) / family_size
    # Past the range of NumPy's Poisson sampler, the relative spread is below 1e-8.
    families = np.where(
        expected < _LARGEST_COUNT, rng.poisson(np.minimum(expected, _LARGEST_COUNT)), expected
    )
    return rng.gamma(families, family_size)


def draw_gaussian(
    rng: np.random.Generator, start: ArrayLike, mean: Floats, variance: Floats
) -> Floats:
    """Normal(start·mean, start·variance), for the mean and variance of one cell's offspring."""
    return rng.normal(np.multiply(start, mean), np.sqrt(np.multiply(start, variance)))
