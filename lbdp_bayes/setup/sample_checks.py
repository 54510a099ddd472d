"""Columns of the samples that cannot be told from time, or that the model ought to have."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lbdp_bayes.estimators.regression import slopes
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.confounding import mean_doses
from lbdp_bayes.setup.covariates import MOST_CATEGORIES
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.sample_terms import (
    design_of_cohort,
    sample_column,
    sample_of_rows,
    sample_terms,
)

# A column goes with time if less than this share of its changes between visits is its own.
_LEAST_OWN = 0.1
# The interval of an unused column's effect must leave out 0 at this probability, over all its
# terms.
_CERTAINTY = 0.9995
# On the log scale, across the term's spread. A smaller effect would hardly move a rate.
_LEAST_EFFECT = 0.1
_FEWEST_STEPS, _LEAST_WEIGHT = 30, 2.0


def _changes(problem: Problem, per_visit: Floats) -> Floats:
    """Over each step between visits."""
    return np.diff(per_visit, axis=0)[np.diff(problem.arrays.clone) == 0]


def _changes_of_rows(problem: Problem, design: Floats) -> Floats:
    return _changes(problem, pd.DataFrame(design).groupby(problem.arrays.visit).mean().to_numpy())


def _goes_with_time(change: Floats, elapsed: Floats) -> bool:
    """Whether the changes are nearly proportional to the time between visits, or nearly equal."""
    timing = np.column_stack([elapsed, np.ones(len(elapsed))])
    residual = change - timing @ np.linalg.lstsq(timing, change)[0]
    return bool(residual @ residual < _LEAST_OWN * (change @ change))


def _confounded(problem: Problem) -> Iterator[str]:
    elapsed = _changes(problem, problem.arrays.time)
    changes = _changes_of_rows(problem, design_of_cohort(problem.arrays, problem.sample_terms))
    for term, change in zip(problem.sample_terms, changes.T, strict=True):
        if not change.any():
            yield (
                f"{term.label} never changes between a clone's visits, so its effect cannot be "
                "told from the clones' sizes. It does not bias their rates."
            )
        elif _goes_with_time(change, elapsed):
            yield (
                f"The design cannot tell the effect of {term.label} on the reads from growth, "
                "since it changes with time in nearly everyone. The rates are uncertain by as much "
                "as its prior allows. Samples of one visit that were measured both ways would help."
            )


def _unused_columns(problem: Problem) -> Iterator[str]:
    """Those that describe samples, and change between a clone's visits."""
    arrays, chosen = problem.arrays, problem.specification
    used = {chosen.change_point, *(x.covariate for x in (*problem.terms, *problem.sample_terms))}
    for name in (x for x in arrays.covariates if x not in used):
        if arrays.covariates[name].dtype.kind in "mM":
            continue
        column = sample_column(arrays, name)
        is_number = pd.api.types.is_numeric_dtype(column)
        if not 1 < column.nunique() <= (np.inf if is_number else MOST_CATEGORIES):
            continue
        by_sample = column.groupby(sample_of_rows(arrays))
        has_several = by_sample.size() > 1
        if has_several.any() and (by_sample.nunique()[has_several] > 1).mean() < 0.05:
            yield name


def _overlooked(problem: Problem) -> Iterator[str]:
    """Regress each step's change in size on the column's change, beside growth and its terms."""
    arrays, trend = problem.arrays, problem.trend
    steps, doses = mean_doses(problem)
    before = np.flatnonzero(np.diff(arrays.clone) == 0)
    is_clear = np.minimum(trend.weight[before], trend.weight[before + 1]) > _LEAST_WEIGHT
    if is_clear.sum() < _FEWEST_STEPS:
        return
    fitted = _changes_of_rows(problem, design_of_cohort(arrays, problem.sample_terms))
    growth = [steps.length, *(steps.length * dose for dose in doses.values()), fitted]
    gene, person = (arrays.groups(x).codes[steps.clone][is_clear] for x in ("gene", "individual"))
    for name in _unused_columns(problem):
        terms = sample_terms(arrays, [name], {})
        changes = _changes_of_rows(problem, design_of_cohort(arrays, terms))
        if not changes.any() or any(_goes_with_time(x, steps.length) for x in changes.T):
            continue
        design, certainty = np.column_stack([changes, *growth]), _CERTAINTY ** (1 / len(terms))
        rise = _changes(problem, trend.value)
        found = slopes(rise[is_clear], design[is_clear], gene, person, certainty)[: len(terms)]
        is_large = found["estimate"].abs() * [x.spread for x in terms] > _LEAST_EFFECT
        if (is_large & (found["lower"] * found["upper"] > 0)).any():
            yield (
                f"The measured VAFs move with the column {name}, which is not in the model. If it "
                f"describes the sample and not the clone's growth, add it to sample_covariates."
            )


def sample_cautions(problem: Problem) -> list[str]:
    """For a fit of reads."""
    return [*_confounded(problem), *_overlooked(problem)]
