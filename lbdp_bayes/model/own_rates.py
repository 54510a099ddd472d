"""Each clone's own growth rate, and its own response to each exposure."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from lbdp_bayes.model.parameters import Parameters
from lbdp_bayes.model.variation import Variation
from lbdp_bayes.setup.problem import Problem


def add_own_rates(parameters: Parameters, problem: Problem, expected: Any) -> None:
    """`growth_rate` is a clone's average over its follow-up, with what its shocks added."""
    model = pm.modelcontext(None)
    variation = Variation(model, problem, pt)
    parameters.add("clone_scale")
    parameters.add("clone_tail")
    pm.Normal("clone_score", dims="clone")
    if "hotspot_score" in model and parameters.is_present("hotspot_spread"):
        parameters.add("hotspot_spread")
    if problem.spread_groups is not None and parameters.is_present("group_spread"):
        model.add_coord("gene_and_arm", problem.spread_groups.names)
        parameters.add("group_spread", "gene_and_arm")
    if problem.exposures and parameters.is_present("response_spread"):
        by_group = "exposure_group" in model.coords
        parameters.add("response_spread", "exposure_group" if by_group else "exposure")
        pm.Normal("own_response", 0, variation.response_spread, dims=("exposure", "clone"))
    variance = variation.lasting_variance + variation.passing_variance
    pm.Normal("growth_rate", expected, pt.sqrt(variance), dims="clone")
