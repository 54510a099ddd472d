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
from lbdp_bayes.engine.trend import fit_trend
from lbdp_bayes.model.build import plain_model
from lbdp_bayes.model.observations import Reads
from lbdp_bayes.model.problem import Problem
from lbdp_bayes.process.compiled import Floats


class Guided(Transform):
    """A normal variable as the `raw` of `guided.py`, for fixed estimates and precisions."""

    name = "guided"
    ndim_supp = 0

    def __init__(self, estimate: Floats | float = 0.0, precision: Floats | float = 0.0) -> None:
        self.estimate, self.precision = np.asarray(estimate), np.asarray(precision)

    def _centre_and_unit(self, value: Any, inputs: Any) -> tuple[Any, Any]:
        (mean, scale), estimate, precision = inputs[-2:], self.estimate, self.precision
        if estimate.ndim:  # after `pm.set_data`, there may be more or fewer
            which = pt.arange(value.shape[0]) % len(estimate)
            estimate, precision = pt.constant(estimate)[which], pt.constant(precision)[which]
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
    """Paths as each clone's size halfway through its follow-up, and each step's z."""

    name = "steps"
    ndim_supp = 1

    def forward(self, value: Any, *inputs: Any) -> TensorVariable:
        law = PathLaw(*inputs[2:])
        z = law.standardise(value)[0]
        return value[law.ends].set(z)[law.firsts].inc(law.free_change(z) / 2)

    def backward(self, value: Any, *inputs: Any) -> TensorVariable:
        law = PathLaw(*inputs[2:])
        z = value[law.ends]
        return law.follow(value[law.firsts] - law.free_change(z) / 2, z)

    def log_jac_det(self, value: Any, *inputs: Any) -> TensorVariable:
        return PathLaw(*inputs[2:]).standardise(self.backward(value, *inputs))[1].sum()


def model_for_pymc(problem: Problem) -> pm.Model:
    """The plain model, with transforms under which `pm.sample` works well."""
    model, arrays, observed = plain_model(problem), problem.arrays, problem.observations
    is_reads = isinstance(observed, Reads)
    rough = (
        reads.rough_rates(fit_trend(observed))
        if isinstance(observed, Reads)
        else counts.rough_rates(observed)
    )
    chosen: dict[str, Transform] = {"growth_rate": Guided(rough.rate, rough.precision)}
    weight, residual = rough.shared_precision(), rough.rate - rough.mean_and_spread()[0]
    for level in ("gene", "mutation", "individual"):
        codes = arrays.groups(level).codes
        precision = np.bincount(codes, weight) + 1e-300
        estimate = np.bincount(codes, weight * residual) / precision
        chosen[f"{level}_effect"] = Guided(estimate, precision)
        residual = rough.rate - rough.by_gene(arrays)
    normal = [x for x in model.free_RVs if isinstance(x.owner.op, pm.Normal)]
    transforms = {variable: chosen.get(variable.name, Guided()) for variable in normal}
    if is_reads:
        transforms[model["log_odds"]] = Steps()
    return change_value_transforms(model, transforms)
