"""The three likelihoods that take cell counts as exact, one transition at a time."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lbdp_bayes.distributions import birth_death
from lbdp_bayes.model.growth import Growth
from lbdp_bayes.model.parameters import positions
from lbdp_bayes.setup.observations import Counts
from lbdp_bayes.setup.stretch import Stretch

_DISTRIBUTIONS = {
    "exact": birth_death.BirthDeath,
    "gaussian": birth_death.GaussianBirthDeath,
    "pseudo": birth_death.PseudoBirthDeath,
}


def add_counts(counts: Counts, growth: Growth) -> None:
    """Add the observed `count` at the end of each transition to the current model."""
    model, moves, law, dims = pm.modelcontext(None), counts.transitions, counts.law, "transition"
    model.add_coord(dims, np.arange(len(moves)))
    clone = positions("clone_of_transition", moves.clone, dims)
    time, dt, start = (pm.Data(x, getattr(moves, x), dims=dims) for x in ("time", "dt", "start"))

    rate, turnover = growth.constant_rates(
        Stretch(clone, time, time + dt),
        partial(law.turnover, parameter=model["turnover"]),
        birth_death.growth_integral_of_tensors,
        pt,
    )
    end = pm.Data("observed_count", counts.observed, dims=dims)
    _DISTRIBUTIONS[law.name]("count", start, dt, rate, turnover, observed=end, dims=dims)
