"""The study as it might have been, with other clones of the same genes, mutations and people."""

import copy

import numpy as np

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.estimators.per_clone import cells_from_vaf, without_zeros
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.linear import Effect
from lbdp_bayes.model.variation import ORDINARY, Variation
from lbdp_bayes.prediction.predictor import Predictor
from lbdp_bayes.prediction.reads import ReadsPredictor
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.stretch import Stretch


def with_new_clones(fitted: Predictor, hierarchy: Hierarchy) -> Predictor:
    """Its clones have classes and own effects drawn anew, around their expected rates.

    Their `growth_rate` is the part that lasts, since a fresh path brings its own shocks.
    """
    rng, draws, new = fitted.rng, fitted.draws, {}
    expected, variation = draws["expected_rate"].astype(float), Variation(hierarchy, fitted.draws)
    if not hierarchy.problem.specification.has_own_rates:
        return fitted.given(growth_rate=expected)
    chance, mean, variance = variation.by_class(expected)
    of_class = (chance.cumsum(axis=2)[..., :-1] < rng.random((*expected.shape, 1))).sum(axis=2)
    mean, variance = (
        np.take_along_axis(x, of_class[..., None], 2)[..., 0] for x in (mean, variance)
    )
    factor, is_ordinary = (
        variation.classes.factor[of_class],
        variation.classes.kind[of_class] == ORDINARY,
    )
    variance = np.where(is_ordinary, variation.lasting_variance(factor), variance)
    if isinstance(response := hierarchy.variables.get("own_response"), Effect):
        new["own_response"] = rng.normal(0, response.scale.value(draws))
    if "shock" in draws:
        new |= {"clone_shock": factor * draws["shock"], "passing_rate": np.zeros_like(expected)}
    return fitted.given(growth_rate=rng.normal(mean, np.sqrt(variance)), **new)


def fresh_cells(predictor: Predictor, clones: Ints) -> tuple[Ints, Floats, Floats]:
    """Each visit's clone and time, and for each draw its cells, as the MLE would be given them."""
    arrays = predictor.problem.arrays
    if isinstance(predictor, ReadsPredictor):
        visit = np.flatnonzero(np.isin(arrays.clone, clones))
        return arrays.clone[visit], arrays.time[visit], _fresh_reads(predictor, arrays, visit)
    known = predictor.problem.observations
    visit = np.flatnonzero(np.isin(known.clone, clones))
    clone, first = known.clone[visit], known.clone.searchsorted(known.clone[visit])
    cells, later = predictor.size_at(first).astype(float), visit > first
    stretch = Stretch(clone, known.time[first], known.time[visit])
    cells[:, later] = predictor.extend(cells[:, later], stretch.take(later))
    return clone, stretch.end, without_zeros(cells)


def _fresh_reads(predictor: ReadsPredictor, arrays: CohortArrays, visit: Ints) -> Floats:
    """New paths that keep each clone's size where it was chosen, and reads that meet the rule."""
    fitted = predictor.size_at(visit)
    firsts = np.unique(arrays.clone[visit], return_index=True)[1]
    # A trial run with the same noise shows where each path must start.
    trial = type(predictor)(predictor.problem, predictor.draws, copy.deepcopy(predictor.rng))
    paths = trial.fresh_paths(visit, fitted[:, firsts])
    missed = predictor.size_at_anchor(fitted, firsts) - predictor.size_at_anchor(paths, firsts)
    log_odds = predictor.draws["log_odds"].copy()
    log_odds[:, visit] = predictor.fresh_paths(visit, fitted[:, firsts] + missed)

    rows = np.flatnonzero(np.isin(arrays.visit, visit))
    emission = predictor.given(log_odds=log_odds).emission
    return cells_from_vaf(arrays, rows, emission.as_vaf(emission.draw(predictor.rng, rows), rows))
