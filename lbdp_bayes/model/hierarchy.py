"""growth_rate = cohort + gene + mutation + individual + covariates + the clone's own effect."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.model.design import Term, design_matrix
from lbdp_bayes.model.parameters import Parameters, positions


class Rates(NamedTuple):
    """Each clone's rate; what its change point adds, or None; and the clones' mean rate."""

    growth_rate: Any
    change: Any
    typical: Any


def add_rates(
    parameters: Parameters,
    arrays: CohortArrays,
    levels: Sequence[str],
    terms: Sequence[Term],
    has_change: bool,
) -> Rates:
    model, group = pm.modelcontext(None), {}
    # `rate_offset` is 0. It is where users add terms of their own, with `pm.do`.
    offset = pm.Data("rate_offset", np.zeros(len(arrays.clones)), dims="clone")
    expected = parameters.add("cohort_rate") + offset
    for level in (level for level in levels if level != "clone"):
        model.add_coord(level, arrays.groups(level).names)
        group[level] = positions(f"{level}_of_clone", arrays.groups(level).codes, "clone")
        factors = _hotspot_factors(parameters, arrays) if level == "mutation" else 1
        effect = parameters.normal(f"{level}_effect", 0, f"{level}_scale", level, factors)
        expected += effect[group[level]]
    if terms:
        effect = _covariate_effect(parameters, terms)
        design = pm.Data("design", design_matrix(arrays, terms), dims=("clone", "covariate"))
        expected += (design * effect).sum(axis=1)

    def per_clone(name: str, mean: Any, scale: str) -> TensorVariable:
        if "clone" in levels:
            return parameters.normal(name, mean, scale, "clone")
        return pm.Deterministic(name, mean + pt.zeros(model.dim_lengths["clone"]), dims="clone")

    growth_rate = per_clone("growth_rate", expected, "clone_scale")
    if not has_change:
        return Rates(growth_rate, None, growth_rate.mean())
    change = parameters.add("cohort_change")
    if "gene" in levels:
        effect = parameters.normal("gene_change_effect", 0, "gene_change_scale", "gene")
        change += effect[group["gene"]]
    return Rates(
        growth_rate, per_clone("rate_change", change, "clone_change_scale"), model["cohort_rate"]
    )


def _hotspot_factors(parameters: Parameters, arrays: CohortArrays) -> TensorVariable:
    """Each recurrent mutation's own multiple of the scale: log-normal, with a mean square of 1.

    Most mutations of a gene are alike, but a hotspot can be far faster. With one normal scale for
    all, it would be shrunk to the gene's rate with a narrow, wrong interval.
    """
    model, (codes, names) = pm.modelcontext(None), arrays.groups("mutation")
    recurrent = np.flatnonzero(np.bincount(codes) > 1)
    model.add_coord("recurrent_mutation", names[recurrent])
    which = positions("recurrent", recurrent, "recurrent_mutation")
    tail = parameters.add("mutation_tail")
    score = pm.Normal("hotspot_score", dims="recurrent_mutation")
    return pt.ones(model.dim_lengths["mutation"])[which].set(pt.exp(tail * (score - tail)))


def _covariate_effect(parameters: Parameters, terms: Sequence[Term]) -> TensorVariable:
    """Per unit. The prior is on the effect between two categories, or across two deviations."""
    pm.modelcontext(None).add_coord("covariate", [term.label for term in terms])
    scaled = parameters.add("covariate_effect", "covariate", label="scaled_covariate_effect")
    spread = pm.Data("covariate_spread", [term.spread for term in terms], dims="covariate")
    return pm.Deterministic("covariate_effect", scaled / spread, dims="covariate")
