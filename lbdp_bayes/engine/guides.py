"""The guides: a plain PyMC model goes in, and one that is far easier to sample comes out."""

import numpy as np
import pymc as pm

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.engine.coordinates import Coordinates
from lbdp_bayes.engine.counts import guide_counts
from lbdp_bayes.engine.reads import guide_reads
from lbdp_bayes.model.parameters import in_double_precision
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.problem import Problem

# The guides work out these variables' densities themselves, so a user may not replace them.
_TAKEN_OVER = ("log_odds", "step_shock", "own_response")


def _require_guidable(model: pm.Model) -> None:
    if fixed := [x for x in _TAKEN_OVER if x in model and model[x] not in model.free_RVs]:
        raise InputError(f"The guides cannot replace {some(fixed)}.", "Use sampler='pymc'.")
    if discrete := [x.name for x in model.discrete_value_vars]:
        raise InputError(f"NUTS cannot sample {some(discrete)}.", "Sum it out of the model.")


@in_double_precision()
def guide(model: pm.Model, problem: Problem) -> pm.Model:
    """`model` in guided coordinates. It is the problem's plain model, perhaps with a user's terms.

    The result has the same posterior, and any gradient-based sampler can take it. Its free
    variables start at 0, near the approximate MLE. See `Coordinates.guided_model`.
    """
    _require_guidable(model)
    coordinates, observed, rough = Coordinates(model), problem.observations, {}
    if isinstance(observed, Reads):
        rates = guide_reads(coordinates, problem, observed)
    else:
        rates = guide_counts(coordinates, problem, observed)
        rough["turnover"] = observed.rough.turnover
    rough["mean rate"], spread = rates.mean_and_spread()
    rough["spread of rates"] = spread / np.sqrt(max(len(problem.specification.levels), 1))
    return coordinates.guided_model(problem.specification.priors, rough)
