"""A plain model, rewritten in coordinates whose posterior is near independent standard normals."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import FunctionGraph
from pytensor.tensor import TensorVariable

from lbdp_bayes.engine.guided import Evidence, effect_and_logp
from lbdp_bayes.model.priors import SCALED_BETA, Prior
from lbdp_bayes.process.compiled import Floats

_JITTER = 0.3


def mean_and_scale(model: pm.Model, name: str) -> tuple[Any, Any]:
    """Those of a normal variable. One that the model does not draw is its own mean."""
    variable = model[name]
    if variable not in model.free_RVs:
        return variable, 0.0
    return variable.owner.op.dist_params(variable.owner)


@dataclass
class Coordinates:
    """Collects the coordinates, and what the model's variables are in terms of them.

    Expressions may use the model's variables, which `density` substitutes at the end. `free` gives
    each coordinate's start, and how far to jitter it.
    """

    model: pm.Model
    free: dict[TensorVariable, tuple[Floats, float]] = field(default_factory=dict)
    values: dict[TensorVariable, TensorVariable] = field(default_factory=dict)
    log_densities: list[TensorVariable] = field(default_factory=list)

    def new(self, name: str, shape: tuple[int, ...], jitter: float = _JITTER) -> TensorVariable:
        coordinate = pt.tensor(f"{name}_raw", dtype="float64", shape=(None,) * len(shape))
        self.free[coordinate] = np.zeros(shape), jitter
        return coordinate

    def guided(self, name: str, scale: Any, evidence: Evidence, *shape: int) -> TensorVariable:
        """A Normal(0, scale) quantity."""
        effect, logp = effect_and_logp(self.new(name, shape), scale, evidence)
        self.log_densities.append(logp)
        return effect

    def guide(self, name: str, evidence: Evidence) -> TensorVariable:
        """Take over a variable of the model if it is normal, given the evidence on it."""
        model, variable = self.model, self.model[name]
        if variable in model.free_RVs and isinstance(variable.owner.op, pm.Normal):
            mean, scale = mean_and_scale(model, name)
            shape = (len(model.coords[dim]) for dim in model.named_vars_to_dims.get(name, ()))
            self.values[variable] = mean + self.guided(name, scale, evidence.minus(mean), *shape)
        return variable

    def rescale(self, name: str, centre: Any, unit: Any) -> None:
        """Take over a normal number, as so many units from the centre."""
        variable = self.model[name]
        if variable in self.model.free_RVs and isinstance(variable.owner.op, pm.Normal):
            value = self.values[variable] = centre + unit * self.new(name, ())
            prior = pm.Normal.logp(value, *mean_and_scale(self.model, name))
            self.log_densities.append(prior + pt.log(unit))

    def keep_the_rest(self, priors: dict[str, Prior], starts: dict[str, float]) -> None:
        """Every other variable keeps PyMC's own coordinate. It starts at its prior's median."""
        model, unit_normal = self.model, Prior("Normal", {"mu": 0, "sigma": 1})
        for variable in (x for x in model.free_RVs if x not in self.values):
            name = variable.name.removeprefix("scaled_").removesuffix("_place")
            if (prior := priors.get(name, unit_normal)).family == SCALED_BETA:
                prior = Prior("Beta", {x: prior.parameters[x] for x in ("alpha", "beta")})
            start, jitter = starts.get(variable.name, np.nan), _JITTER
            if not prior.quantile(0) < start < prior.quantile(1):
                start = prior.quantile(0.5)
            shape = [len(model.coords[x]) for x in model.named_vars_to_dims.get(variable.name, ())]
            point = pt.as_tensor(np.full(shape, start))
            if (transform := model.rvs_to_transforms[variable]) is None:
                jitter = (prior.quantile(0.52) - prior.quantile(0.5)) / 2
            else:
                point = transform.forward(point, *variable.owner.inputs)
            self.free[model.rvs_to_values[variable]] = point.eval(mode=Mode("py", None)), jitter

    @property
    def kept(self) -> list[TensorVariable]:
        """The variables whose draws are stored."""
        return [*self.model.free_RVs, *self.model.deterministics]

    def density(self) -> list[TensorVariable]:
        """The log-density of the coordinates, then each of `kept`, in terms of them alone."""
        model = self.model
        own, *others = model.replace_rvs_by_values(
            [
                sum(x.sum() for x in self.log_densities) + pt.zeros(()),
                *self.kept,
                *self.values.values(),
            ]
        )
        rest = model.logp([x for x in model.basic_RVs if x not in self.values])
        graph = FunctionGraph(outputs=[own + rest, *others], copy_inputs=False, copy_orphans=False)
        first = 1 + len(self.kept)
        for place, variable in enumerate(self.values, start=first):
            graph.replace(model.rvs_to_values[variable], graph.outputs[place])
        return graph.outputs[:first]
