"""The growth rates: cohort + gene + mutation + individual + covariates, and timed effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lbdp_bayes.model.growth import all_effects
from lbdp_bayes.model.parameters import Parameters, positions
from lbdp_bayes.model.variation import hotspot_factors, scale_factor
from lbdp_bayes.setup.covariates import design_matrix
from lbdp_bayes.setup.design import Term, effect_places, term_of_group
from lbdp_bayes.setup.problem import Problem


def add_expected_rates(parameters: Parameters, problem: Problem) -> TensorVariable:
    """The mean rate of clones like each one: of its gene, mutation, person and covariates."""
    model, arrays, levels = pm.modelcontext(None), problem.arrays, problem.specification.levels
    # `rate_offset` is 0. It is where users add terms of their own, with `pm.do`.
    offset = pm.Data("rate_offset", np.zeros(len(arrays.clones)), dims="clone")
    expected = parameters.add("cohort_rate") + offset
    for level in (level for level in levels if level != "clone"):
        model.add_coord(level, arrays.groups(level).names)
        group = positions(f"{level}_of_clone", arrays.groups(level).codes, "clone")
        factors = _mutation_factors(parameters, problem) if level == "mutation" else 1
        mean: Any = 0
        if lent := problem.specification.reference_effects.get(level):
            means, lent_factors = np.array([lent.get(x, (0, 1)) for x in model.coords[level]]).T
            mean, factors = (
                pm.Data(f"{level}_prior_mean", means, dims=level),
                factors * lent_factors,
            )
        effect = parameters.normal(f"{level}_effect", mean, f"{level}_scale", level, factors)
        expected += effect[group]
    if problem.terms:
        _add_effects(parameters, "covariate", problem.terms)
        dims = "clone", "covariate"
        pm.Data("design", design_matrix(arrays, problem.terms), dims=dims)
        pm.Data("covariate_effect_of_clone", effect_places(arrays, problem.terms), dims=dims)
        expected += from_covariates(model)
    if problem.specification.has_own_rates:
        pm.Deterministic("expected_rate", expected, dims="clone")
    return expected


def add_shared_rates(parameters: Parameters, problem: Problem, expected: Any) -> None:
    """`growth_rate` where it is not a clone's own average: with no clone level, or in old fits."""
    _add_per_clone(parameters, problem, "growth_rate", expected, "clone_scale")


def add_timed_effects(parameters: Parameters, problem: Problem) -> None:
    """Those of exposures and of a change point, which act on only part of a clone's life."""
    if problem.exposures:
        _add_effects(parameters, "exposure", problem.exposures.terms)
    if problem.change_time is None:
        return
    change = parameters.add("cohort_change")
    if "gene" in problem.specification.levels:
        effect = parameters.normal("gene_change_effect", 0, "gene_change_scale", "gene")
        change += effect[pm.modelcontext(None)["gene_of_clone"].astype("uint64")]
    _add_per_clone(parameters, problem, "rate_change", change, "clone_change_scale")


def _add_per_clone(
    parameters: Parameters, problem: Problem, name: str, mean: Any, scale: str
) -> None:
    """Normal around `mean` if the model has a clone level, and `mean` itself if not."""
    if "clone" in problem.specification.levels:
        parameters.normal(name, mean, scale, "clone")
    else:
        pm.Deterministic(name, mean + pt.zeros(len(problem.arrays.clones)), dims="clone")


def from_covariates(model: pm.Model) -> TensorVariable:
    """By clone, Σ covariate · effect, where an effect may be that of the clone's group."""
    effect = all_effects(model, "covariate", pt)[model["covariate_effect_of_clone"]]
    return (model["design"] * effect).sum(axis=1)


def _mutation_factors(parameters: Parameters, problem: Problem) -> TensorVariable:
    """By mutation, a multiple of `mutation_scale`. It is 1 unless the mutation is recurrent."""
    model, (codes, names) = pm.modelcontext(None), problem.arrays.groups("mutation")
    recurrent = np.flatnonzero(np.bincount(codes) > 1)
    model.add_coord("recurrent_mutation", names[recurrent])
    which = positions("recurrent", recurrent, "recurrent_mutation")
    parameters.add("mutation_tail")
    pm.Normal("hotspot_score", dims="recurrent_mutation")
    factors = hotspot_factors(model, problem, pt)
    return pt.ones(model.dim_lengths["mutation"])[which].set(factors)


def _add_effects(parameters: Parameters, kind: str, terms: Sequence[Term]) -> None:
    """Per unit: overall, and by group around that. The priors are on the effect of a `spread`."""
    model, groups = pm.modelcontext(None), f"{kind}_group"
    scaled = parameters.add(f"{kind}_effect", kind, label=f"scaled_{kind}_effect")
    spread = pm.Data(f"{kind}_spread", [term.spread for term in terms], dims=kind)
    pm.Deterministic(f"{kind}_effect", scaled / spread, dims=kind)
    if groups not in model.coords:
        return
    term = positions(f"{kind}_of_group", term_of_group(terms), groups)
    # With one normal scale for all, a group that stands out would be shrunk to the rest.
    tail = parameters.add(f"{kind}_tail")
    factors = scale_factor(pm.Normal(f"{kind}_score", dims=groups), tail, pt)
    # Each term has its own scale, since one drug may pick out a gene where another does not.
    scale = parameters.add(f"{kind}_scale", kind)[term] * factors
    by_group = pm.Normal(f"scaled_{groups}_effect", scaled[term], scale, dims=groups)
    pm.Deterministic(f"{groups}_effect", by_group / spread[term], dims=groups)
