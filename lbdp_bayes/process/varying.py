"""Moments of a transition when the rates change with time."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from lbdp_bayes.process.compiled import Floats

type RateOfTime = Callable[[Floats], ArrayLike]

_ORDER = 24
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# Takes a function's values at the nodes to its integrals from −1 up to each node.
_RUNNING = legendre.legval(
    _NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1)), lbnd=-1)
)


def varying_moments(
    birth: RateOfTime, death: RateOfTime, begin: Floats, end: Floats, jumps: Sequence[float] = ()
) -> tuple[Floats, Floats]:
    """Mean and variance per starting cell, from each time in `begin` to the one in `end`.

    The mean is m = exp ∫(λ − μ), and the variance is m²·∫(λ + μ)·exp(−∫(λ − μ)). The rates must
    be smooth except at `jumps`, where the Gauss-Legendre quadrature is split.
    """
    edges = [begin, *(np.clip(jump, begin, end) for jump in sorted(jumps)), end]
    log_mean, spread = np.zeros(begin.shape), np.zeros(begin.shape)
    for left, right in pairwise(edges):
        half = ((right - left) / 2)[..., None]
        times = left[..., None] + half * (_NODES + 1)
        births, deaths = half * np.asarray(birth(times)), half * np.asarray(death(times))
        growth = np.broadcast_to(births - deaths, times.shape)
        so_far = log_mean[..., None] + growth @ _RUNNING
        spread += ((births + deaths) * np.exp(-so_far)) @ _WEIGHTS
        log_mean += growth @ _WEIGHTS
    mean = np.exp(log_mean)
    return mean, mean**2 * spread
