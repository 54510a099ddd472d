"""Moments of a transition, and the Gaussian density built on them.

A clone of x cells has mean x·eᵘ and variance x·τ·t·eᵘ·(eᵘ − 1)/u after time t, with u = αt.
Everything here is smooth through u = 0.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lbdp_bayes.process.compiled import Floats, inlined, kernel, vectorised
from lbdp_bayes.process.elementary import exp

LOG_TWO_PI = math.log(2 * math.pi)


@inlined
def bernoulli_weight(u: float) -> tuple[float, float]:
    """b(u) = u/(eᵘ − 1) and its derivative. Note that b(−u) = b(u) + u."""
    if abs(u) < 0.1:
        s = u * u
        even = 1 / 12 - s * (1 / 720 - s * (1 / 30240 - s * (1 / 1209600)))
        odd = 1 / 6 - s * (1 / 180 - s * (1 / 5040 - s * (1 / 151200)))
        return 1 - u / 2 + s * even, u * odd - 0.5
    inverse = 1 / (exp(u) - 1)
    return u * inverse, inverse * (1 - u * inverse - u)


@kernel
def log_exprel(u: float) -> tuple[float, float]:
    """log((eᵘ − 1)/u) and its derivative, without overflow."""
    weight, slope = bernoulli_weight(-abs(u))
    if u > 0:
        return u - math.log(weight), 1 + slope / weight
    return -math.log(weight), -slope / weight


@kernel
def log_unit_variance(dt: float, u: float) -> tuple[float, float]:
    """Log variance per starting cell and per unit of turnover, and its derivative in u."""
    log_ratio, slope = log_exprel(u)
    return math.log(dt) + u + log_ratio, 1 + slope


@kernel
def gaussian_logp(
    end: float, start: float, dt: float, growth_rate: float, turnover: float
) -> tuple[float, float, float, float, float, float]:
    """The Gaussian log-density and its derivative in each argument. From 0 it is a point mass."""
    if start == 0:
        return (0.0 if end == 0 else -math.inf), 0.0, 0.0, 0.0, 0.0, 0.0
    u = growth_rate * dt
    log_unit, unit_slope = log_unit_variance(dt, u)
    log_variance = log_unit + math.log(start * turnover)
    inverse_sd = math.exp(-log_variance / 2)
    scaled_mean = start * math.exp(u - log_variance / 2)
    residual = end * inverse_sd - scaled_mean
    by_log_mean = residual * scaled_mean
    by_log_variance = (residual * residual - 1) / 2
    by_u = by_log_mean + by_log_variance * unit_slope
    return (
        -(LOG_TWO_PI + log_variance + residual * residual) / 2,
        -residual * inverse_sd,
        (by_log_mean + by_log_variance) / start,
        by_u * growth_rate + by_log_variance / dt,
        by_u * dt,
        by_log_variance / turnover,
    )


@vectorised
def gaussian_logps(end: float, start: float, dt: float, rate: float, turnover: float) -> float:
    """`gaussian_logp` on arrays, without its derivatives."""
    return gaussian_logp(end, start, dt, rate, turnover)[0]


@kernel
def growth_integral(dt: float, growth_rate: float) -> tuple[float, float, float]:
    """g = (eᵘ − 1)/α, which is t at α = 0, and its derivatives."""
    log_ratio, slope = log_exprel(growth_rate * dt)
    value = dt * math.exp(log_ratio)
    return value, math.exp(growth_rate * dt), value * slope * dt


@vectorised
def growth_integrals(dt: float, growth_rate: float) -> float:
    """g = (e^(rate·dt) − 1)/rate, on arrays."""
    return growth_integral(dt, growth_rate)[0]


def birth_and_death(growth_rate: ArrayLike, turnover: ArrayLike) -> tuple[Floats, Floats]:
    """λ = (turnover + rate)/2 and μ = (turnover − rate)/2."""
    return np.add(turnover, growth_rate) / 2, np.subtract(turnover, growth_rate) / 2


def viable_turnover(growth_rate: Any, at_rest: Any) -> Any:
    """√(α² + κ²), which keeps birth and death positive at any growth rate. κ is 2√(λμ)."""
    return (growth_rate**2 + at_rest**2) ** 0.5
