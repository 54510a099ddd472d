"""A cohort's posterior for the parameters of its paths and reads, as priors for new clones."""

import numpy as np

from lbdp_bayes.model.variables import variable_named
from lbdp_bayes.model.variation import ORDINARY
from lbdp_bayes.prediction.reads import ReadsPredictor
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.priors import FIXED, SCALED_BETA, Prior

# A study's threshold narrows its sizes, and a new clone may well lie below that threshold.
_LEAST_SPREAD_OF_SIZES = 1.5
_DRAWS_FOR_SIZES = 200


def _matching(name: str, prior: Prior, draws: Floats) -> Prior:
    """A distribution with the mean and variance of the draws, within the prior's range."""
    mean, variance = float(draws.mean()), float(draws.var())
    lower, upper = prior.quantile(0), min(prior.quantile(1), variable_named(name).bounds[1])
    if np.ptp(draws) == 0:
        return Prior(FIXED, {"value": mean})
    if upper < np.inf:
        place = (mean - lower) / (upper - lower)
        size = place * (1 - place) * (upper - lower) ** 2 / variance - 1
        shapes = {"alpha": place * size, "beta": (1 - place) * size}
        return Prior(SCALED_BETA, shapes | {"lower": lower, "upper": upper})
    if lower < 0:
        return Prior("Normal", {"mu": mean, "sigma": variance**0.5})
    return Prior("Gamma", {"alpha": mean**2 / variance, "beta": mean / variance})


def _learnt(name: str, record: Record) -> Prior:
    prior = record.specification.priors[name]
    if prior.family == FIXED:
        return prior
    draws = record.draws[name]
    if name == "size_spread":  # a new clone's is taken over all the groups
        draws = np.hypot(draws, record.draws.get("size_group_spread", 0))
    return _matching(name, prior, draws)


def _sizes_without_a_rule(record: Record) -> dict[str, Prior]:
    """One smooth law for the size of any new clone, since the study's rule did not choose it.

    The law of the fit describes the sizes that the study never saw as well. Without its edge, it
    would take any clone that can be seen for a very fast one. So this is the regression of the
    kept clones' sizes on how far their rates were from those expected.
    """
    thinned = record.thinned(_DRAWS_FOR_SIZES)
    predictor, clone = thinned.predictor(), record.arrays.clone
    assert isinstance(predictor, ReadsPredictor)
    paths = predictor.size_at(np.arange(len(clone)))
    size = predictor.size_at_anchor(paths, np.unique(clone, return_index=True)[1])
    lead = thinned.draws["growth_rate"] - thinned.draws["expected_rate"]
    is_ordinary = (thinned.draws["clone_kind"] == ORDINARY) & record.problem.is_likely_real
    size, lead = size[is_ordinary], lead[is_ordinary]
    design = np.column_stack([np.ones(len(lead)), lead])
    mean, slope = np.linalg.lstsq(design, size)[0]
    spread = max(np.std(size - slope * lead), _LEAST_SPREAD_OF_SIZES)
    values = {"size_mean": mean, "size_slope": slope, "size_spread": spread}
    return {name: Prior(FIXED, {"value": float(value)}) for name, value in values.items()}


def learnt_priors(record: Record) -> dict[str, Prior]:
    """Those of the likelihood and of a clone's own effect, as the cohort left them."""
    fitted = record.specification
    priors = {x: _learnt(x, record) for x in fitted.priors if variable_named(x).is_lent}
    if "size_slope" in fitted.priors:
        priors |= _sizes_without_a_rule(record)
    return priors
