"""A specification's priors as variables of the current PyMC model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from lbdp_bayes._errors import InputError
from lbdp_bayes.model.variables import VARIABLES, place_of
from lbdp_bayes.setup.priors import FIXED, SCALED_BETA, ZERO, Prior

# With a heavy tail, the posterior is often far beyond the prior's scale.
_BENDS = {"HalfNormal": 1 / 16, "Exponential": 1 / 16, "HalfCauchy": 1 / 2, "HalfStudentT": 1 / 2}


class Softplus(Transform):
    """Logarithmic near 0, and linear over most of the prior.

    On the log scale, a posterior that reaches down to 0 has a long tail on one side and a wall on
    the other, at which the sampler diverges.
    """

    name = "softplus"
    ndim_supp = 0

    def __init__(self, bend: float) -> None:
        """`bend` is where it turns linear, as a multiple of the prior's scale."""
        self.bend = bend

    def unit(self, inputs: Any) -> TensorVariable:
        return self.bend * inputs[-1]  # the last input is the prior's scale

    def forward(self, value: Any, *inputs: Any) -> TensorVariable:
        return value / self.unit(inputs) + pt.log1mexp(-value / self.unit(inputs))

    def backward(self, value: Any, *inputs: Any) -> TensorVariable:
        return self.unit(inputs) * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> TensorVariable:
        return pt.log(self.unit(inputs)) - pt.softplus(-value)


@contextmanager
def in_double_precision() -> Iterator[None]:
    """For whatever builds or compiles a graph. The kernels take no other, whatever `floatX` is."""
    with pytensor.config.change_flags(floatX="float64"):
        yield


def constant(value: ArrayLike) -> TensorVariable:
    """PyTensor would give a round number single precision."""
    return pt.constant(value, dtype="float64")


def positions(name: str, values: ArrayLike, dims: str) -> TensorVariable:
    """Data to index with. Unsigned, so that compiled code need not check for negative ones."""
    return pm.Data(name, values, dims=dims).astype("uint64")


def _require_within_bounds(name: str, prior: Prior) -> None:
    lower, upper = VARIABLES[name].bounds
    if prior.quantile(0) < lower or prior.quantile(1 - 1e-9) > upper:
        raise InputError(
            f"The prior {prior} for {name} reaches outside {lower:g} to {upper:g}.",
            "Choose one that stays inside.",
        )


@dataclass(frozen=True)
class Parameters:
    """Adds variables with these priors to the current model. Looking one up adds it if need be."""

    priors: Mapping[str, Prior]

    def __contains__(self, name: str) -> bool:
        return name in self.priors

    def __getitem__(self, name: str) -> TensorVariable:
        model = pm.modelcontext(None)
        return model[name] if name in model else self.add(name)

    def is_present(self, name: str) -> bool:
        """Whether the model has the term, and it is not fixed at 0."""
        return self.priors.get(name, ZERO) != ZERO

    def add(self, name: str, dims: str | None = None, label: str | None = None) -> TensorVariable:
        """The variable with the prior `name`, called `label` if that differs."""
        prior, label = self.priors[name], label or name
        _require_within_bounds(name, prior)
        arguments = {key: constant(value) for key, value in prior.parameters.items()}
        if prior.family == FIXED:
            return _deterministic(label, arguments["value"], dims)
        if prior.family == SCALED_BETA:
            place = pm.Beta(place_of(label), arguments["alpha"], arguments["beta"], dims=dims)
            return _deterministic(
                label, arguments["lower"] + (arguments["upper"] - arguments["lower"]) * place, dims
            )
        if prior.family in _BENDS:
            arguments["default_transform"] = Softplus(_BENDS[prior.family])
        return getattr(pm, prior.family)(label, **arguments, dims=dims)

    def normal(self, name: str, mean: Any, scale: str, dims: str, times: Any = 1) -> TensorVariable:
        """Normal around `mean`, with the parameter `scale`. It is `mean` itself if that is 0."""
        sigma = self.add(scale) * times
        if self.priors[scale] == ZERO:
            return _deterministic(name, mean, dims)
        return pm.Normal(name, mean, sigma, dims=dims)


def _deterministic(name: str, value: Any, dims: str | None) -> TensorVariable:
    shape = (pm.modelcontext(None).dim_lengths[dims],) if dims else ()
    return pm.Deterministic(name, value + pt.zeros(shape), dims=dims)
