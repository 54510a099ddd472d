"""A problem as a plain PyMC model."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors

from lbdp_bayes.model.counts import add_counts
from lbdp_bayes.model.growth import Growth
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.parameters import add_variables, in_double_precision
from lbdp_bayes.model.rates import add_growth_rates
from lbdp_bayes.model.reads import add_reads
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.problem import Problem

_DIMS_OF_TIMING = {"change_time": "clone", "exposure_effect_of_clone": ("clone", "exposure")} | {
    f"exposure_{x}": ("exposure", "clone", "window") for x in ("start", "end", "dose")
}


@in_double_precision()
def plain_model(hierarchy: Hierarchy) -> pm.Model:
    """The generative model, with no coordinates of a sampler in it."""
    problem = hierarchy.problem
    with pm.Model(coords=hierarchy.coords, model=None) as model:
        if problem.exposures:
            model.add_coord("window", np.arange(problem.timing["exposure_dose"].shape[2]))
        for name, values in problem.timing.items():
            pm.Data(name, values, dims=_DIMS_OF_TIMING[name])
        named = add_variables(hierarchy)
        if isinstance(observed := problem.observations, Reads):
            add_reads(hierarchy, named, observed)
        else:
            add_growth_rates(hierarchy, named)
            add_counts(observed, Growth.of(model, len(problem.terms_of("exposure")), pt))
    return model


def dims_of(model: pm.Model, name: str) -> tuple[str, ...]:
    """The names of a variable's axes. One that a user left unnamed is named as ArviZ would."""
    stated = model.named_vars_to_dims.get(name) or [None] * model[name].ndim
    return tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(stated))


def labels_of(model: pm.Model, dims: Iterable[str]) -> dict[str, list[Any]]:
    """The labels along each of these axes that has any."""
    return {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}


def data_groups(problem: Problem, model: pm.Model) -> dict[str, xr.Dataset]:
    """ArviZ's two groups of data. PyMC takes any data that they lack to have been changed."""

    def dataset(named: Mapping[str, Any]) -> xr.Dataset:
        dims = {name: dims_of(model, name) for name in named}
        coords = labels_of(model, [dim for each in dims.values() for dim in each])
        return xr.Dataset({name: (dims[name], x.get_value()) for name, x in named.items()}, coords)

    observed = [model.rvs_to_values[x] for x in model.observed_RVs]
    observed_data = {x.name for x in ancestors(observed)}
    constants = dataset({x.name: x for x in model.data_vars if x.name not in observed_data})
    clone = constants.get("clone_of_visit", constants.get("clone_of_transition"))
    assert clone is not None
    constants["clone_name"] = clone.dims, problem.arrays.clones.index.to_numpy(object)[clone]
    name = problem.likelihood.observed
    return {"observed_data": dataset({name: model[f"observed_{name}"]}), "constant_data": constants}
