"""Shocks: how the path of a sequenced clone wanders about its average rate."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lbdp_bayes.model.parameters import Parameters
from lbdp_bayes.model.variation import Variation, shock_scale
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.stretch import Stretch


def add_shock_scale(parameters: Parameters, problem: Problem) -> None:
    """Add `shock`, and `unrest` if clones have neighbours."""
    parameters.add("shock")
    if problem.pool is not None:
        parameters.add("unrest")


def add_step_shocks(problem: Problem, steps: Stretch) -> Any:
    """What shocks add to each step. They are a Brownian motion, whose scale differs by clone."""
    model = pm.modelcontext(None)
    if not problem.has_step_shocks:
        return 0
    model.add_coord("step", np.arange(len(problem.arrays.time) - len(problem.arrays.clones)))
    scale = Variation(model, problem, pt).shock[steps.clone] * pt.sqrt(steps.length)
    # With a shape of its own, it follows visits that `pm.set_data` changes.
    shocks = pm.Normal("step_shock", 0, scale, shape=steps.length.shape, dims="step")
    return shocks_in_path(problem, steps, shocks)


def shocks_in_path(problem: Problem, steps: Stretch, shocks: Any) -> Any:
    """A clone's own rate already holds its shocks' average, so what is left of them sums to 0."""
    if not problem.specification.has_own_rates:
        return shocks
    per_clone = pt.zeros(len(problem.arrays.clones))
    total, time = (per_clone[steps.clone].inc(x) for x in (shocks, steps.length))
    return shocks - total[steps.clone] * (steps.length / time[steps.clone])


def shocks_within_steps(problem: Problem, steps: Stretch) -> Any:
    """The scale of the shock that `ClonePath` adds itself. Only fits before version 3 have one."""
    if problem.specification.model_version >= 3:
        return pt.zeros_like(steps.length)
    neighbour_share: Any = 0.0
    trend = problem.trend
    if problem.pool is not None:
        neighbour_share = problem.pool.neighbour_share(
            Stretch.between_visits(trend.clone, trend.time)
        )
    return shock_scale(pm.modelcontext(None), neighbour_share) * pt.sqrt(steps.length)
