"""A user's own terms of the rates, compiled apart from the model so that the curves still serve."""

import copy
import threading
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.blocking import DictToArrayBijection
from pymc.pytensorf import join_nonshared_inputs
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.sampling.transforms import with_guided_normals

_OFFSET = "rate_offset"


def _is_unchanged(name: str, plain: pm.Model, extended: pm.Model) -> bool:
    """Whether a variable is made in the same way from the other named ones."""
    before, after = plain[name], extended[name]
    if before.owner is None or after.owner is None:
        are_data = before in plain.data_vars and after in extended.data_vars
        return are_data and np.array_equal(before.get_value(), after.get_value())
    if type(before.owner.op) is not type(after.owner.op):
        return False
    if (before in plain.free_RVs) != (after in extended.free_RVs):
        return False

    def from_inputs(variable: TensorVariable, model: pm.Model) -> TensorVariable:
        """PyTensor takes two named variables for the same only below the top of a graph."""
        node = variable.owner
        inputs = node.op.dist_params(node) if variable in model.basic_RVs else node.inputs
        return sum((x.sum() for x in inputs if isinstance(x, TensorVariable)), pt.constant(0.0))

    named = [[model[x] for x in plain.named_vars] for model in (plain, extended)]
    ours, theirs = from_inputs(before, plain), from_inputs(after, extended)
    return bool(equal_computations([ours], [theirs], *named))


def adds_only_to_rates(plain: pm.Model, extended: pm.Model) -> bool:
    """Whether the user's terms act through `rate_offset` alone, and depend on nothing of ours."""
    plain = plain.copy()  # as the user's was, which changes how deterministics are wrapped
    ours = plain.named_vars.keys() - {_OFFSET}
    if not plain.named_vars.keys() <= extended.named_vars.keys():
        return False
    if not all(_is_unchanged(name, plain, extended) for name in ours):
        return False
    theirs = [x for x in (*extended.basic_RVs, *extended.potentials) if x.name not in ours]
    if any(x.dtype != "float64" for x in theirs if x in extended.free_RVs):
        return False
    needed = set(ancestors([extended[_OFFSET], *theirs]))
    return not any(x.name in ours and x in needed for x in extended.basic_RVs)


class RateOffset:
    """An `Offset` from a model that `adds_only_to_rates`, with an `origin` and a `unit`."""

    def __init__(self, plain: pm.Model, extended: pm.Model) -> None:
        self._model = model = with_guided_normals(extended, {})
        free, terms = (
            [x for x in variables if x.name not in plain.named_vars]
            for variables in (model.free_RVs, [*model.basic_RVs, *model.potentials])
        )
        self._names = [x.name for x in free]
        ours = {x.name for x in plain.deterministics}
        self._derived = [x.name for x in model.deterministics if x.name not in ours]

        values = [model.rvs_to_values[x] for x in free]
        initial = model.initial_point(0)
        start = {x.name: initial[x.name] for x in values}
        outputs = [model.logp(terms), *model.replace_rvs_by_values([model[_OFFSET], *free])]
        point = pt.dvector()
        self.origin = np.zeros(0)
        if free:
            outputs, point = join_nonshared_inputs(start, outputs, values)
            self.origin = DictToArrayBijection.map(start).data
        logp, offset, *variables = outputs
        of_value = pt.dvector()
        gradient = pt.grad(logp + (of_value * offset).sum(), point, disconnected_inputs="ignore")

        options = {"on_unused_input": "ignore"}
        self._values = pm.compile([point], [offset, *variables], **options)
        self._log_density = pm.compile([point, of_value], [logp, gradient], **options)
        self._lock = threading.Lock()  # a PyTensor function has one set of storage
        self.size, self.unit = len(self.origin), np.ones(len(self.origin))

    def value(self, point: Floats) -> Floats:
        with self._lock:
            return self._values(self.origin + self.unit * point)[0]

    def log_density(self, point: Floats, of_value: Floats) -> tuple[float, Floats]:
        with self._lock:
            logp, gradient = self._log_density(self.origin + self.unit * point, of_value)
        return float(logp), self.unit * gradient

    def moved_to(self, point: Floats) -> Self:
        moved = copy.copy(self)
        moved.origin = self.origin + self.unit * point
        return moved

    def scaled(self, factor: Floats) -> Self:
        scaled = copy.copy(self)
        scaled.unit = self.unit * factor
        return scaled

    def variables(self, points: Floats) -> dict[str, Floats]:
        """The user's free variables, with a row for each point."""
        with self._lock:
            by_point = [self._values(self.origin + self.unit * point)[1:] for point in points]
        return dict(zip(self._names, map(np.array, zip(*by_point, strict=True)), strict=True))

    def with_deterministics(self, posterior: xr.Dataset) -> xr.Dataset:
        """The posterior, with the user's deterministics too."""
        if not self._derived:
            return posterior
        derived = pm.compute_deterministics(
            posterior, var_names=self._derived, model=self._model, progressbar=False
        )
        return posterior.merge(derived)
