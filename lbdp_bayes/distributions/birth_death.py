"""The next count of a linear birth-death process, as three PyMC distributions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, Discrete
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import binomial, gamma, normal, poisson

from lbdp_bayes.distributions.composed import ComposedRV, Generator
from lbdp_bayes.distributions.ops import elementwise
from lbdp_bayes.process.exact import exact_logp, log_binomial_lead
from lbdp_bayes.process.moments import gaussian_logp, growth_integral
from lbdp_bayes.process.quasi import quasi_logp

_exact_logp = elementwise(exact_logp, 5, smooth_in=(2, 3, 4))
_log_binomial_lead = elementwise(log_binomial_lead, 5, smooth_in=(2, 4))
_gaussian_logp = elementwise(gaussian_logp, 5, smooth_in=range(5))
_quasi_logp = elementwise(quasi_logp, 5, smooth_in=range(5))
growth_integral_of_tensors = elementwise(growth_integral, 2, smooth_in=range(2))

_SIGNATURE = "[rng],[size],(),(),(),()->[rng],()"
# Past this variance the samplers of counts lose precision, and a count is normal to within 1e-6.
_NEARLY_NORMAL = 1e12
_LARGEST_COUNT = 9e18  # just within a 64-bit integer


def _per_cell(dt: Any, growth_rate: Any, turnover: Any) -> tuple[Any, Any]:
    """The mean of one cell's descendants, and their variance over that mean."""
    rate = pt.minimum(growth_rate, 300 / dt)  # so that both stay finite
    return pt.exp(rate * dt), turnover * growth_integral_of_tensors(dt, rate)


def _families(*parameters: Any) -> tuple[Any, Any]:
    """The chance that a cell's family survives, and its mean size if it does."""
    mean, dispersion = _per_cell(*parameters)
    size = pt.maximum((dispersion + mean + 1) / 2, 1)
    return pt.minimum(mean / size, 1), size


def _poisson(generator: Generator, mean: Any) -> TensorVariable:
    """As a float, so that it cannot overflow."""
    exact = generator.draw(poisson, pt.minimum(mean, _NEARLY_NORMAL))
    return pt.switch(mean < _NEARLY_NORMAL, exact, generator.draw(normal, mean, pt.sqrt(mean)))


def _gamma_sum(generator: Generator, families: Any, scale: Any) -> TensorVariable:
    """A sum of exponentials, which is 0 if there are none."""
    total = generator.draw(gamma, pt.maximum(families, 1), scale=1.0)
    return pt.switch(families > 0, total * scale, 0)


class BirthDeathRV(ComposedRV):
    name = "birth_death"
    extended_signature = _SIGNATURE
    _print_name = ("BirthDeath", "\\operatorname{BirthDeath}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        start, (survives, size) = parameters[0], _families(*parameters[1:])
        variance = start * survives * (1 - survives)
        families = pt.switch(
            (variance < _NEARLY_NORMAL) & (start < _LARGEST_COUNT),
            generator.draw(binomial, pt.minimum(start, _LARGEST_COUNT).astype("int64"), survives),
            generator.draw(normal, start * survives, pt.sqrt(variance)),
        )
        cells = families + _poisson(generator, _gamma_sum(generator, families, size - 1))
        return pt.round(cells.clip(0, _LARGEST_COUNT)).astype("int64")


class GaussianBirthDeathRV(ComposedRV):
    name = "gaussian_birth_death"
    extended_signature = _SIGNATURE
    _print_name = ("GaussianBirthDeath", "\\operatorname{GaussianBirthDeath}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        return generator.draw(normal, *_mean_and_sd(*parameters))


class PseudoBirthDeathRV(ComposedRV):
    name = "pseudo_birth_death"
    extended_signature = _SIGNATURE
    _print_name = ("PseudoBirthDeath", "\\operatorname{PseudoBirthDeath}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        mean, dispersion = _per_cell(*parameters[1:])
        families = _poisson(generator, 2 * parameters[0] * mean / dispersion)
        return _gamma_sum(generator, families, dispersion / 2)


def _mean_and_sd(start: Any, *parameters: Any) -> tuple[Any, Any]:
    mean, dispersion = _per_cell(*parameters)
    return start * mean, pt.sqrt(start * mean * dispersion)


def _normal_tail(sign: int, value: Any, start: Any, *parameters: Any) -> TensorVariable:
    """The log-probability of at most `value` if `sign` is 1, and of more if it is −1."""
    mean, sd = _mean_and_sd(pt.switch(start > 0, start, 1), *parameters)
    from_zero = pt.switch(value >= 0 if sign > 0 else value < 0, 0, -np.inf)
    logp = pt.switch(start > 0, pm.Normal.logcdf(sign * value, sign * mean, sd), from_zero)
    return _checked(logp, start, parameters[0], parameters[2])


def _checked_exact(logp: Any, start: Any, dt: Any, rate: Any, turnover: Any) -> TensorVariable:
    return check_parameters(
        logp,
        start >= 0,
        pt.eq(start, pt.floor(start)),
        dt > 0,
        turnover >= pt.abs(rate),
        msg="start is a whole number >= 0, dt > 0, turnover >= |growth_rate|",
    )


def _expected(size: Any, start: Any, dt: Any, growth_rate: Any, turnover: Any) -> TensorVariable:
    mean, _ = pt.broadcast_arrays(start * pt.exp(growth_rate * dt), turnover)
    return mean if rv_size_is_none(size) else pt.full(size, mean)


def _checked(logp: Any, start: Any, dt: Any, turnover: Any) -> TensorVariable:
    return check_parameters(
        logp, start >= 0, dt > 0, turnover > 0, msg="start >= 0, dt > 0, turnover > 0"
    )


def _parameters(*values: Any) -> list[TensorVariable]:
    return [pt.as_tensor(value).astype("float64") for value in values]


class BirthDeath(Discrete):
    r"""The exact number of cells after time `dt` in a linear birth-death process.

    With :math:`g = (e^{\alpha t} - 1)/\alpha`, :math:`A = \mu g/(1 + \lambda g)` and
    :math:`B = \lambda g/(1 + \lambda g)`,

    .. math::

        f(y \mid x) = \sum_{j=1}^{\min(x, y)} \binom{x}{j} \binom{y-1}{j-1}
            A^{x-j} B^{y-j} \left[(1-A)(1-B)\right]^j, \qquad f(0 \mid x) = A^x.

    ========  ==========================================================
    Support   :math:`y \in \{0, 1, 2, \ldots\}`, with no cap
    Mean      :math:`x e^{\alpha t}`
    Variance  :math:`x \tau e^{\alpha t} (e^{\alpha t} - 1)/\alpha`
    ========  ==========================================================

    It works with `pm.Censored` and `pm.Truncated`, at a cost that grows with the counts. Draws are
    64-bit integers, so they stop at 9e18 cells.

    Parameters
    ----------
    start : tensor_like of int
        Cells at the start, :math:`x \ge 0`.
    dt : tensor_like of float
        Elapsed time, :math:`t > 0`.
    growth_rate : tensor_like of float
        Birth minus death rate, :math:`\alpha = \lambda - \mu`.
    turnover : tensor_like of float
        Birth plus death rate, :math:`\tau \ge |\alpha|`. Writing it as
        :math:`\sqrt{\alpha^2 + \kappa^2}` leaves a sampler no boundary to hit.

    References
    ----------
    Long and Kimmel, An approximate maximum likelihood estimator for discretely observed linear
    birth-and-death processes.

    Examples
    --------
    >>> with pm.Model():
    ...     rate = pm.Normal("rate", 0, 0.5)
    ...     turnover = pm.math.sqrt(rate**2 + 1)
    ...     count = lb.BirthDeath.dist([30, 37], 1.0, rate, turnover)
    ...     pm.Censored("count", count, lower=None, upper=40, observed=[37, 40])
    """

    rv_type = BirthDeathRV
    rv_op = BirthDeathRV.rv_op

    @classmethod
    def dist(cls, start: Any, dt: Any, growth_rate: Any, turnover: Any, **kwargs: Any) -> Any:
        return super().dist(_parameters(start, dt, growth_rate, turnover), **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        return pt.round(_expected(size, *parameters))

    def logp(value: Any, start: Any, dt: Any, growth_rate: Any, turnover: Any) -> TensorVariable:
        birth, death = (turnover + growth_rate) / 2, (turnover - growth_rate) / 2
        logp = _exact_logp(value, start, dt, birth, death)
        return _checked_exact(logp, start, dt, growth_rate, turnover)

    def logcdf(value: Any, start: Any, *parameters: Any) -> TensorVariable:
        (survives, size), cells = _families(*parameters), pt.floor(value).clip(0, _LARGEST_COUNT)
        logp = _log_binomial_lead(0, start, survives, cells, 1 / size)
        return _checked_exact(pt.switch(value < 0, -np.inf, logp), start, *parameters)

    def logccdf(value: Any, start: Any, *parameters: Any) -> TensorVariable:
        (survives, size), cells = _families(*parameters), pt.floor(value).clip(0, _LARGEST_COUNT)
        logp = _log_binomial_lead(1, cells, 1 / size, start, survives)
        return _checked_exact(pt.switch(value < 0, 0, logp), start, *parameters)


class GaussianBirthDeath(Continuous):
    r"""The normal approximation to `BirthDeath`, for large counts.

    .. math::

        y \mid x \sim \mathcal{N}\left(x e^{\alpha t},\;
            x \tau e^{\alpha t} (e^{\alpha t} - 1)/\alpha\right)

    The variance is :math:`x \tau t` at :math:`\alpha = 0`. The support is the real line, except
    that from :math:`x = 0` all the mass is at 0.

    Parameters
    ----------
    start : tensor_like of float
        Size at the start, :math:`x \ge 0`.
    dt : tensor_like of float
        Elapsed time, :math:`t > 0`.
    growth_rate : tensor_like of float
        Birth minus death rate, :math:`\alpha`.
    turnover : tensor_like of float
        Birth plus death rate, :math:`\tau > 0`.

    Examples
    --------
    >>> pm.logcdf(lb.GaussianBirthDeath.dist(3000, 1.0, 0.1, 2.0), 3300)
    """

    rv_type = GaussianBirthDeathRV
    rv_op = GaussianBirthDeathRV.rv_op

    @classmethod
    def dist(cls, start: Any, dt: Any, growth_rate: Any, turnover: Any, **kwargs: Any) -> Any:
        return super().dist(_parameters(start, dt, growth_rate, turnover), **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        return _expected(size, *parameters)

    def logp(value: Any, start: Any, dt: Any, growth_rate: Any, turnover: Any) -> TensorVariable:
        return _checked(
            _gaussian_logp(value, start, dt, growth_rate, turnover), start, dt, turnover
        )

    def logcdf(value: Any, *parameters: Any) -> TensorVariable:
        return _normal_tail(1, value, *parameters)

    def logccdf(value: Any, *parameters: Any) -> TensorVariable:
        return _normal_tail(-1, value, *parameters)


class PseudoBirthDeath(PositiveContinuous):
    r"""The extended quasi-likelihood whose maximum is Long and Kimmel's approximate MLE.

    With :math:`D(u) = \int_0^u s/(e^s - 1)\,ds` and
    :math:`Q = [y D(\alpha t) + x D(-\alpha t)]/t`,

    .. math::

        \log f(y \mid x) = (Q - \sup_\alpha Q)/\tau - \tfrac12 \log \tau

    for :math:`y \ge 0`. It is finite at zeros, and 0 for a transition from 0 to 0.

    This is no normalised density, so use it for observed values only, and do not rank it against
    other likelihoods by LOO. It has no distribution function, so it cannot be censored or
    truncated. Random draws come from Feller's diffusion, which has the mean and variance of
    `BirthDeath` at any scale and is never negative.

    Parameters
    ----------
    start, dt, growth_rate, turnover : tensor_like of float
        As for `GaussianBirthDeath`.

    References
    ----------
    Nelder and Pregibon (1987), An extended quasi-likelihood function, Biometrika 74, 221-232.

    Examples
    --------
    >>> pm.logp(lb.PseudoBirthDeath.dist(30.5, 1.0, 0.1, 2.0), 0)
    """

    rv_type = PseudoBirthDeathRV
    rv_op = PseudoBirthDeathRV.rv_op

    @classmethod
    def dist(cls, start: Any, dt: Any, growth_rate: Any, turnover: Any, **kwargs: Any) -> Any:
        return super().dist(_parameters(start, dt, growth_rate, turnover), **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        return _expected(size, *parameters)

    def logp(value: Any, start: Any, dt: Any, growth_rate: Any, turnover: Any) -> TensorVariable:
        return _checked(_quasi_logp(value, start, dt, growth_rate, turnover), start, dt, turnover)

    def logcdf(value: Any, *parameters: Any) -> TensorVariable:
        raise NotImplementedError(
            "The pseudo-likelihood is not normalised, so it has no distribution function. To "
            "censor or truncate, use BirthDeath or GaussianBirthDeath."
        )
