"""The three likelihoods that take cell counts as exact, one transition at a time."""

import numpy as np
import pymc as pm

from lbdp_bayes.distributions import birth_death
from lbdp_bayes.model.hierarchy import Rates
from lbdp_bayes.model.observations import Counts
from lbdp_bayes.model.parameters import Parameters, positions
from lbdp_bayes.model.stretch import Stretch
from lbdp_bayes.process.moments import joined_rates

_DISTRIBUTIONS = {
    "exact": birth_death.BirthDeath,
    "gaussian": birth_death.GaussianBirthDeath,
    "pseudo": birth_death.PseudoBirthDeath,
}


def add_counts(parameters: Parameters, counts: Counts, rates: Rates) -> None:
    model, moves, law, dims = pm.modelcontext(None), counts.transitions, counts.law, "transition"
    model.add_coord(dims, np.arange(len(moves)))
    clone = positions("clone_of_transition", moves.clone, dims)
    time, dt, start = (pm.Data(x, getattr(moves, x), dims=dims) for x in ("time", "dt", "start"))

    rate, at_rest = rates.growth_rate[clone], parameters.add("turnover")
    turnover = law.turnover(rate, at_rest)
    if rates.change is not None:
        after = Stretch(clone, time, time + dt).after(model["change_time"])
        late = rate + rates.change[clone]
        periods = (dt - after, rate, turnover), (after, late, law.turnover(late, at_rest))
        rate, turnover = joined_rates(*periods, birth_death.growth_integral_of_tensors)

    end = pm.Data("observed_count", counts.observed, dims=dims)
    _DISTRIBUTIONS[law.name]("count", start, dt, rate, turnover, observed=end, dims=dims)
