"""The hierarchy as variables of the current PyMC model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.linear import Derived, Parameter, total
from lbdp_bayes.model.variables import place_of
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


def _add_parameter(name: str, prior: Prior, dims: tuple[str, ...]) -> TensorVariable:
    arguments = {key: constant(value) for key, value in prior.parameters.items()}
    if prior.family == FIXED:
        return _add_deterministic(name, arguments["value"], dims)
    if prior.family == SCALED_BETA:
        place = pm.Beta(place_of(name), arguments["alpha"], arguments["beta"], dims=dims or None)
        lower, upper = arguments["lower"], arguments["upper"]
        return _add_deterministic(name, lower + (upper - lower) * place, dims)
    if prior.family in _BENDS:
        arguments["default_transform"] = Softplus(_BENDS[prior.family])
    return getattr(pm, prior.family)(name, **arguments, dims=dims or None)


def _add_deterministic(name: str, value: Any, dims: tuple[str, ...]) -> TensorVariable:
    shape = [len(pm.modelcontext(None).coords[dim]) for dim in dims]
    return pm.Deterministic(name, value + pt.zeros(shape), dims=dims or None)


def add_variables(hierarchy: Hierarchy) -> dict[str, TensorVariable]:
    """Add the hierarchy's variables to the current model, and return each as a vector."""
    named: dict[str, TensorVariable] = {}

    def shaped(values: Any, name: str) -> TensorVariable:
        return (values + pt.zeros(hierarchy.length(name))).reshape(hierarchy.shape(name))

    for name, variable in hierarchy.variables.items():
        if isinstance(variable, Parameter):
            added = _add_parameter(name, variable.prior, variable.dims)
        elif isinstance(variable, Derived):
            added = _add_deterministic(
                name, shaped(total(variable.parts, named), name), variable.dims
            )
        else:
            mean, scale = shaped(total(variable.mean, named), name), variable.scale
            if scale.base.name and hierarchy.prior_of(scale.base.name) == ZERO:
                added = _add_deterministic(name, mean, variable.dims)
            else:
                sigma = shaped(scale.value(named, pt), name)
                added = pm.Normal(name, mean, sigma, dims=variable.dims)
        named[name] = added.reshape((hierarchy.length(name),))
    return named
