"""A plain model, rewritten in coordinates whose posterior is near independent standard normals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.graph import FunctionGraph, graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from lbdp_bayes.engine.guided import Evidence, effect_and_logp
from lbdp_bayes.model.build import dims_of, labels_of
from lbdp_bayes.model.parameters import constant
from lbdp_bayes.model.variables import is_ours, variable_named
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.priors import SCALED_BETA, Prior

_PYTHON = Mode("py", None)
# A posterior is usually far narrower than its prior. One unit of an untransformed parameter's
# coordinate is this share of its prior's interquartile range, or this much if that is not known.
_UNIT = 0.06


def mean_and_scale(model: pm.Model, name: str) -> tuple[Any, Any]:
    """Those of a normal variable. One that the model does not draw is its own mean."""
    variable = model[name]
    if variable not in model.free_RVs:
        return variable, 0.0
    return variable.owner.op.dist_params(variable.owner)


def _without_checks(logp: TensorVariable) -> TensorVariable:
    """Our priors keep every parameter valid, so checking them at each step would only cost time."""
    graph = FunctionGraph(outputs=[logp], copy_inputs=False, copy_orphans=False)
    for node in graph.toposort():
        if isinstance(node.op, CheckParameterValue):
            graph.replace(node.outputs[0], node.inputs[0])
    return graph.outputs[0]


@dataclass
class Coordinates:
    """Collects the coordinates, and what the model's variables are in terms of them.

    Expressions may use the model's variables, which `guided_model` substitutes at the end. Every
    coordinate starts at 0, and `shapes` has the shape of each.
    """

    model: pm.Model
    shapes: dict[TensorVariable, tuple[int, ...]] = field(default_factory=dict)
    values: dict[TensorVariable, TensorVariable] = field(default_factory=dict)
    log_densities: list[TensorVariable] = field(default_factory=list)

    def new(self, name: str, shape: tuple[int, ...]) -> TensorVariable:
        """A further coordinate. The caller accounts for its density."""
        label = f"{name}_raw_{len(self.shapes)}"
        coordinate = pt.tensor(label, dtype="float64", shape=(None,) * len(shape))
        self.shapes[coordinate] = shape
        return coordinate

    def guided(self, name: str, scale: Any, evidence: Evidence, *shape: int) -> TensorVariable:
        """A Normal(0, scale) quantity, whose coordinate the evidence leaves near Normal(0, 1)."""
        effect, logp = effect_and_logp(self.new(name, shape), scale, evidence)
        self.log_densities.append(logp)
        return effect

    def guide(self, name: str, evidence: Evidence) -> TensorVariable:
        """Take over a variable of the model if it is normal, given the evidence on it."""
        model, variable = self.model, self.model[name]
        if variable in model.free_RVs and isinstance(variable.owner.op, pm.Normal):
            mean, scale = mean_and_scale(model, name)
            effect = self.guided(name, scale, evidence.minus(mean), *self._shape_by_dims(name))
            self.values[variable] = mean + effect
        return variable

    def rescale(self, name: str, centre: Any, unit: Any) -> None:
        """Take over a normal number, as so many units from the centre."""
        variable = self.model[name]
        if variable in self.model.free_RVs and isinstance(variable.owner.op, pm.Normal):
            value = self.values[variable] = centre + unit * self.new(name, ())
            prior = pm.Normal.logp(value, *mean_and_scale(self.model, name))
            self.log_densities.append(prior + pt.log(unit))

    def guided_model(self, priors: Mapping[str, Prior], rough: Mapping[str, float]) -> pm.Model:
        """The same posterior as a model of flat coordinates, with its data as constants.

        Its one potential is the log-density, and its deterministics are the plain model's
        variables. A variable that no guide took over keeps PyMC's own transform, and starts at its
        estimate in `rough` or at its prior's median.
        """
        model, stored = self.model, [*self.model.free_RVs, *self.model.deterministics]
        unguided = self._unguided(priors, rough)
        outputs = self._density_and(stored, unguided)
        data = {
            x: pt.constant(x.get_value(), dtype=x.dtype)
            for x in ancestors(outputs)
            if isinstance(x, SharedVariable)
        }
        labels = labels_of(model, model.coords)
        with pm.Model(coords=labels, model=None) as guided:
            flat = {x: pm.Flat(x.name, shape=shape) for x, shape in self.shapes.items()}
            logp, *values = graph_replace(outputs, flat | data, strict=False)
            pm.Potential("log_density", logp)
            for variable, value in zip(stored, values, strict=True):
                dims = [x if x in labels else None for x in dims_of(model, variable.name)]
                pm.Deterministic(variable.name, value, dims=dims or None)
        return guided

    def _shape_by_dims(self, name: str) -> tuple[int, ...]:
        dims = self.model.named_vars_to_dims.get(name, ())
        return tuple(len(self.model.coords[dim]) for dim in dims)

    def _unguided(
        self, priors: Mapping[str, Prior], rough: Mapping[str, float]
    ) -> dict[TensorVariable, TensorVariable]:
        """PyMC's value of each remaining variable, as its start plus a new coordinate."""
        model, values = self.model, {}
        remaining = [x for x in model.free_RVs if x not in self.values]
        # Only PyMC knows where a user's variables start, and asking it is slow.
        initial = {} if all(is_ours(x.name) for x in remaining) else model.initial_point(0)
        for variable in remaining:
            value = model.rvs_to_values[variable]
            if is_ours(variable.name):
                start, unit = self._start_and_unit(variable, priors, rough)
            else:
                start = initial[value.name]
                unit = _UNIT if model.rvs_to_transforms[variable] is None else 1.0
            values[value] = start + constant(unit) * self.new(variable.name, start.shape)
            self.log_densities.append(constant(start.size * np.log(unit)))
        return values

    def _start_and_unit(
        self, variable: TensorVariable, priors: Mapping[str, Prior], rough: Mapping[str, float]
    ) -> tuple[Floats, float]:
        """Those of one of our own variables, on the scale of its transform."""
        record, shape = variable_named(variable.name), self._shape_by_dims(variable.name)
        if (prior := priors.get(record.prior or variable.name)) is None:
            return np.zeros(shape), 1.0  # it is a standard normal score
        if prior.family == SCALED_BETA:
            prior = Prior("Beta", {x: prior.parameters[x] for x in ("alpha", "beta")})
        start = rough.get(record.start or "", prior.quantile(0.5))
        if record.start == "spread of rates":
            start = float(np.clip(start, prior.quantile(0.1), prior.quantile(0.999)))
        if not prior.quantile(0) < start < prior.quantile(1):
            start = prior.quantile(0.5)
        point = np.full(shape, start)
        if (transform := self.model.rvs_to_transforms[variable]) is None:
            return point, _UNIT * (prior.quantile(0.75) - prior.quantile(0.25))
        forward = transform.forward(pt.as_tensor(point), *variable.owner.inputs)
        return np.asarray(forward.eval(mode=_PYTHON)), 1.0

    def _density_and(
        self, stored: list[TensorVariable], unguided: Mapping[TensorVariable, TensorVariable]
    ) -> list[TensorVariable]:
        """The log-density of the coordinates, then each of `stored`, in terms of them alone."""
        model = self.model
        of_guides, *others = model.replace_rvs_by_values(
            [sum(x.sum() for x in self.log_densities), *stored, *self.values.values()]
        )
        rest = [x for x in (*model.basic_RVs, *model.potentials) if x not in self.values]
        terms = dict(zip(rest, model.logp(rest, sum=False), strict=True))
        of_users = [terms.pop(x).sum() for x in rest if not is_ours(x.name)]
        ours = _without_checks(sum((term.sum() for term in terms.values()), of_guides))
        outputs = [sum(of_users, ours), *others, *unguided.values()]
        graph = FunctionGraph(outputs=outputs, copy_inputs=False, copy_orphans=False)
        first = 1 + len(stored)
        replaced = [*(model.rvs_to_values[x] for x in self.values), *unguided]
        for place, value in enumerate(replaced, start=first):
            graph.replace(value, graph.outputs[place])
        return graph.outputs[:first]
