"""The next count of a linear birth-death process, as three PyMC distributions."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import binomial, gamma, normal, poisson
from pytensor.tensor.random.utils import normalize_size_param

from lbdp_bayes.distributions.ops import elementwise
from lbdp_bayes.process.exact import exact_logp
from lbdp_bayes.process.moments import gaussian_logp, growth_integral
from lbdp_bayes.process.quasi import quasi_logp

_exact_logp = elementwise(exact_logp, 5, smooth_in=(2, 3, 4))
_gaussian_logp = elementwise(gaussian_logp, 5, smooth_in=range(5))
_quasi_logp = elementwise(quasi_logp, 5, smooth_in=range(5))
growth_integral_of_tensors = elementwise(growth_integral, 2, smooth_in=range(2))


class _TransitionRV(SymbolicRandomVariable):
    """Composed of built-in variables, so that numba compiles the draws as well."""

    extended_signature = "[rng],[size],(),(),(),()->[rng],()"

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        start, dt, growth_rate, turnover = inputs = [pt.as_tensor(p) for p in parameters]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*inputs, ndims_params=cls.ndims_params)
        mean = pt.exp(growth_rate.astype("float64") * dt)
        dispersion = turnover * growth_integral_of_tensors(dt, growth_rate)
        outputs = cls.draw(start, mean, dispersion, size=size, rng=rng)
        return cls(inputs=[rng, size, *inputs], outputs=list(outputs))(rng, size, *inputs)

    @staticmethod
    def draw(start: Any, mean: Any, dispersion: Any, size: Any, rng: Any) -> tuple[Any, Any]:
        """The next generator and the draws, from one cell's mean and its variance over its mean."""
        raise NotImplementedError


def _gamma_sum(families: Any, scale: Any, size: Any, rng: Any) -> tuple[Any, Any]:
    """A sum of exponentials, which is 0 if there are none."""
    rng, total = gamma(pt.maximum(families, 1), scale=1.0, size=size, rng=rng, return_next_rng=True)
    return rng, pt.switch(families > 0, total * scale, 0)


class BirthDeathRV(_TransitionRV):
    name = "birth_death"
    _print_name = ("BirthDeath", "\\operatorname{BirthDeath}")

    @staticmethod
    def draw(start: Any, mean: Any, dispersion: Any, size: Any, rng: Any) -> tuple[Any, Any]:
        family_size = pt.maximum((dispersion + mean + 1) / 2, 1)
        survives = pt.minimum(mean / family_size, 1)
        rng, families = binomial(
            start.astype("int64"), survives, size=size, rng=rng, return_next_rng=True
        )
        rng, intensity = _gamma_sum(families, family_size - 1, size, rng)
        rng, others = poisson(intensity, size=size, rng=rng, return_next_rng=True)
        return rng, families + others


class GaussianBirthDeathRV(_TransitionRV):
    name = "gaussian_birth_death"
    _print_name = ("GaussianBirthDeath", "\\operatorname{GaussianBirthDeath}")

    @staticmethod
    def draw(start: Any, mean: Any, dispersion: Any, size: Any, rng: Any) -> tuple[Any, Any]:
        sd = pt.sqrt(start * mean * dispersion)
        return normal(start * mean, sd, size=size, rng=rng, return_next_rng=True)


class PseudoBirthDeathRV(_TransitionRV):
    name = "pseudo_birth_death"
    _print_name = ("PseudoBirthDeath", "\\operatorname{PseudoBirthDeath}")

    @staticmethod
    def draw(start: Any, mean: Any, dispersion: Any, size: Any, rng: Any) -> tuple[Any, Any]:
        rng, families = poisson(
            2 * start * mean / dispersion, size=size, rng=rng, return_next_rng=True
        )
        return _gamma_sum(families, dispersion / 2, size, rng)


def _expected(size: Any, start: Any, dt: Any, growth_rate: Any, turnover: Any) -> TensorVariable:
    mean, _ = pt.broadcast_arrays(start * pt.exp(growth_rate * dt), turnover)
    return mean if rv_size_is_none(size) else pt.full(size, mean)


def _checked(logp: Any, start: Any, dt: Any, turnover: Any) -> TensorVariable:
    return check_parameters(
        logp, start >= 0, dt > 0, turnover > 0, msg="start >= 0, dt > 0, turnover > 0"
    )


def _parameters(*given: Any) -> list[TensorVariable]:
    return [pt.as_tensor(value).astype("float64") for value in given]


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
        return check_parameters(
            _exact_logp(value, start, dt, birth, death),
            start >= 0,
            pt.eq(start, pt.floor(start)),
            dt > 0,
            turnover >= pt.abs(growth_rate),
            msg="start is a whole number >= 0, dt > 0, turnover >= |growth_rate|",
        )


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


class PseudoBirthDeath(PositiveContinuous):
    r"""The extended quasi-likelihood whose maximum is Long and Kimmel's approximate MLE.

    With :math:`D(u) = \int_0^u s/(e^s - 1)\,ds` and
    :math:`Q = [y D(\alpha t) + x D(-\alpha t)]/t`,

    .. math::

        \log f(y \mid x) = (Q - \sup_\alpha Q)/\tau - \tfrac12 \log \tau

    for :math:`y \ge 0`. It is finite at zeros, and 0 for a transition from 0 to 0.

    This is no normalised density, so use it for observed values only, and do not rank it against
    other likelihoods by LOO. Random draws come from Feller's diffusion, which has the mean and
    variance of `BirthDeath` at any scale and is never negative.

    Parameters
    ----------
    start, dt, growth_rate, turnover : tensor_like of float
        As for `GaussianBirthDeath`.

    References
    ----------
    Nelder and Pregibon (1987), An extended quasi-likelihood function, Biometrika 74, 221-232.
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
