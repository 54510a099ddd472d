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
from lbdp_bayes.model.hierarchy import add_expected_rates, add_shared_rates, add_timed_effects
from lbdp_bayes.model.own_rates import add_own_rates
from lbdp_bayes.model.parameters import Parameters, in_double_precision
from lbdp_bayes.model.reads import add_reads
from lbdp_bayes.model.shocks import add_shock_scale
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.problem import Problem

_DIMS = {
    "exposure_effect": "exposure",
    "exposure_group_effect": "exposure_group",
    "own_response": ("exposure", "clone"),
    "exposure_effect_of_clone": ("clone", "exposure"),
} | {f"exposure_{x}": ("exposure", "clone", "window") for x in ("start", "end", "dose")}


def _coords(problem: Problem) -> dict[str, Any]:
    coords = {"clone": problem.arrays.clones.index}
    for kind in ("covariate", "exposure"):
        terms = problem.terms_of(kind)
        coords[kind] = [term.label for term in terms]
        coords[f"{kind}_group"] = [f"{x.label} | {group}" for x in terms for group in x.own_effects]
    if problem.exposures:
        coords["window"] = np.arange(problem.timing["exposure_dose"].shape[2])
    return {name: labels for name, labels in coords.items() if len(labels)}


def growth_in(model: pm.Model, problem: Problem) -> Growth:
    """The clones' rates and timed effects, as tensors of the model."""
    return Growth.of(model, len(problem.terms_of("exposure")), pt)


@in_double_precision()
def plain_model(problem: Problem) -> pm.Model:
    """The generative model, with no coordinates of the sampler in it."""
    parameters, observed = Parameters(problem.specification.priors), problem.observations
    with pm.Model(coords=_coords(problem), model=None) as model:
        for name, values in problem.timing.items():
            pm.Data(name, values, dims=_DIMS.get(name, "clone"))
        for name, prior in problem.rate_priors.items():
            pm.Normal(name, *prior, dims=_DIMS.get(name, "clone"))
        if isinstance(observed, Reads):
            add_shock_scale(parameters, problem)
        if problem.rate_priors:
            expected = model["expected_rate"]
        else:
            expected = add_expected_rates(parameters, problem)
            add_timed_effects(parameters, problem)
        if problem.specification.has_own_rates:
            add_own_rates(parameters, problem, expected)
        else:
            add_shared_rates(parameters, problem, expected)
        if isinstance(observed, Reads):
            add_reads(parameters, observed, growth_in(model, problem), problem)
        else:
            add_counts(parameters, observed, growth_in(model, problem))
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
