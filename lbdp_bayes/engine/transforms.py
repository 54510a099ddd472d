"""Coordinates for PyMC's own samplers, as transforms of the plain model's variables.

A transform sees only its variable's parents, so these are simpler and slower than the engine's.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pymc.model.transform.conditioning import change_value_transforms
from pytensor.tensor import TensorVariable

from lbdp_bayes.distributions.path import PathLaw
from lbdp_bayes.engine import counts, reads
from lbdp_bayes.engine.guided import prior_of_raw
from lbdp_bayes.model.build import plain_model
from lbdp_bayes.model.parameters import in_double_precision
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.problem import Problem


def _repeated(values: Floats, like: Any) -> Any:
    """After `pm.set_data` a variable may have another length, and must still be transformed."""
    return pt.constant(values)[pt.arange(like.shape[0]) % len(values)] if values.ndim else values


class Guided(Transform):
    """A normal variable as the `raw` of `guided.py`, for fixed estimates and precisions."""

    name = "guided"
    ndim_supp = 0

    def __init__(self, estimate: Floats | float = 0.0, precision: Floats | float = 0.0) -> None:
        self.estimate, self.precision = np.asarray(estimate), np.asarray(precision)

    def _centre_and_unit(self, value: Any, inputs: Any) -> tuple[Any, Any]:
        mean, scale = inputs[-2:]
        estimate, precision = (_repeated(x, value) for x in (self.estimate, self.precision))
        centre, ratio = prior_of_raw(scale, precision * (estimate - mean), precision)
        return mean - centre * scale / ratio, scale / ratio

    def forward(self, value: Any, *inputs: Any) -> TensorVariable:
        centre, unit = self._centre_and_unit(value, inputs)
        return (value - centre) / unit

    def backward(self, value: Any, *inputs: Any) -> TensorVariable:
        centre, unit = self._centre_and_unit(value, inputs)
        return centre + unit * value

    def log_jac_det(self, value: Any, *inputs: Any) -> TensorVariable:
        return pt.log(self._centre_and_unit(value, inputs)[1]) + pt.zeros_like(value)


class Steps(Transform):
    """Paths as each step's z, and each clone's size where its reads say most."""

    name = "steps"
    ndim_supp = 1

    def __init__(self, later: Floats) -> None:
        """`later` is the share of its clone's evidence that comes after each step."""
        self.later = later

    def _to_middle(self, law: PathLaw, z: Any) -> TensorVariable:
        return pt.zeros_like(law.size_edge)[law.clone].inc(
            _repeated(self.later, z) * law.free_steps(z)
        )

    def forward(self, value: Any, *inputs: Any) -> TensorVariable:
        law = PathLaw(*inputs[2:])
        z = law.standardise(value)[0]
        return value[law.ends].set(z)[law.firsts].inc(self._to_middle(law, z))

    def backward(self, value: Any, *inputs: Any) -> TensorVariable:
        law = PathLaw(*inputs[2:])
        z = value[law.ends]
        return law.follow(value[law.firsts] - self._to_middle(law, z), z)

    def log_jac_det(self, value: Any, *inputs: Any) -> TensorVariable:
        return PathLaw(*inputs[2:]).standardise(self.backward(value, *inputs))[1].sum()


@in_double_precision()
def model_for_pymc(problem: Problem) -> pm.Model:
    """The plain model, with transforms under which `pm.sample` works well."""
    model, arrays, observed = plain_model(problem), problem.arrays, problem.observations
    transforms: dict[TensorVariable, Transform] = {}
    if isinstance(observed, Reads):
        trend = problem.trend
        share = trend.weight / np.bincount(observed.clone, trend.weight)[observed.clone]
        transforms[model["log_odds"]] = Steps(reads.sum_after_steps(observed.clone, share))
        rough = trend.rates
    else:
        rough = counts.rough_rates(observed)
    chosen = {"growth_rate": Guided(rough.rate, rough.precision)}
    weight, residual = rough.shared_precision(), rough.rate - rough.mean_and_spread()[0]
    for level in ("gene", "mutation", "individual"):
        codes = arrays.groups(level).codes
        precision = np.bincount(codes, weight) + 1e-300
        estimate = np.bincount(codes, weight * residual) / precision
        chosen[f"{level}_effect"] = Guided(estimate, precision)
        residual = rough.rate - rough.by_gene(arrays)
    normal = [x for x in model.free_RVs if isinstance(x.owner.op, pm.Normal)]
    transforms |= {variable: chosen.get(variable.name, Guided()) for variable in normal}
    return change_value_transforms(model, transforms)
