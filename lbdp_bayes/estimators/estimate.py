"""`estimate`: every constant-rate estimator behind one table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lbdp_bayes._errors import (
    announces_wait,
    counted,
    logger,
    require_choice,
    tail_probabilities,
    warn,
)
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.edges import shown_rule, uncorrected
from lbdp_bayes.estimators import likelihood
from lbdp_bayes.estimators.approximate import solve_groups
from lbdp_bayes.estimators.intervals import Grouped, independent_units, jackknife, t_quantile
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.moments import birth_and_death

STATUSES = (
    "ok",
    "seen only at the last visit",
    "seen only at the first visit",
    "never seen",
    "fewer than two usable visits",
    "no maximum found",
)
_INTERVALS = ("none", "within clone", "between people")


@dataclass(frozen=True)
class _Solution:
    """`variance` and `degrees` are corrected for estimating turnover from few transitions."""

    columns: dict[str, Floats]
    variance: Floats
    degrees: Floats
    scores: Floats
    information: Floats


def _by_moments(grouped: Grouped, equal_intervals: bool) -> _Solution:
    moves = grouped.transitions
    rate, squares, residuals, scores, information = solve_groups(
        moves.end, moves.start, moves.dt, grouped.bounds, equal_intervals
    )
    degrees = np.maximum(residuals - 1, 0)
    variance = np.where(degrees > 0, squares / degrees / grouped.total(information), np.nan)
    turnover = np.where(degrees > 0, squares / residuals, np.nan)
    # Moments alone do not keep the rates positive.
    birth, death = birth_and_death(rate, np.where(turnover >= np.abs(rate), turnover, np.nan))
    columns = {"growth_rate": rate, "se": np.sqrt(variance), "turnover": turnover}
    return _Solution(
        columns | {"birth": birth, "death": death}, variance, degrees, scores, information
    )


def _galton_watson(grouped: Grouped) -> _Solution:
    dt = grouped.transitions.dt
    mean = (grouped.total(dt) / grouped.sizes)[grouped.group]
    unequal = np.unique(grouped.group[np.abs(dt - mean) > 1e-6 * mean])
    if unequal.size:
        warn(
            f"Galton-Watson assumes equal intervals, but they are unequal in "
            f"{counted(unequal.size, 'group')}. Their mean is used; method='approx' is better."
        )
    return _by_moments(grouped, equal_intervals=True)


def _by_likelihood(grouped: Grouped, law: int) -> _Solution:
    moves = grouped.transitions
    maxima = likelihood.maximise_groups(law, moves.end, moves.start, moves.dt, grouped.bounds)
    columns = dict(zip(likelihood.RESULTS, maxima.T, strict=True))
    columns["turnover"] = columns["birth"] + columns["death"]
    degrees = np.maximum(grouped.sizes - 1.0, 0)
    columns["se"] = np.where(degrees > 0, columns["se"], np.nan)
    moments = _by_moments(grouped, equal_intervals=False)
    variance = columns["se"] ** 2 * grouped.sizes / degrees
    return _Solution(columns, variance, degrees, moments.scores, moments.information)


@dataclass(frozen=True)
class _Method:
    solve: Callable[[Grouped], _Solution]
    can_start_from_zero: bool = False
    needs_whole_counts: bool = False


METHODS = {
    "approx": _Method(partial(_by_moments, equal_intervals=False), can_start_from_zero=True),
    "galton-watson": _Method(_galton_watson, can_start_from_zero=True),
    "gaussian": _Method(partial(_by_likelihood, law=likelihood.GAUSSIAN)),
    "saddlepoint": _Method(partial(_by_likelihood, law=likelihood.SADDLEPOINT)),
    "exact": _Method(partial(_by_likelihood, law=likelihood.EXACT), needs_whole_counts=True),
}


@announces_wait("estimating, which is slowest the first time")
def estimate(
    cohort: Cohort, method: str = "approx", by: str = "clone", *, ci_prob: float = 0.95
) -> pd.DataFrame:
    """Estimate growth rates without a prior, taking the cell counts as exact.

    Parameters
    ----------
    cohort
        From `read_cohort`.
    method
        "approx" (Long and Kimmel), "galton-watson", "gaussian", "saddlepoint" or "exact".
    by
        "clone", or "mutation", "gene", "individual" or "cohort" to pool transitions. Large clones
        weigh most in a pool; `carrier_summary` weighs each the same.
    ci_prob
        The probability that the interval holds.

    Returns
    -------
    A table indexed by the level, with `growth_rate, se, lower, upper, turnover, status, birth,
    death, clones, transitions, interval`, and from the three likelihoods `birth_se, death_se,
    loglik`. `status` is "ok", or says why there is no finite estimate. `interval` is "within
    clone", "between people" for a pool, or "none" when the data cannot give one.

    Examples
    --------
    >>> lb.estimate(cohort, "saddlepoint", by="gene")
    """
    warn_of_selection(arrays_of(cohort))
    return estimate_table(arrays_of(cohort), method, by, ci_prob)


def warn_of_selection(arrays: CohortArrays) -> None:
    """Warn that an MLE is biased, if the table's VAFs show a threshold."""
    if rule := shown_rule(arrays):
        warn(uncorrected(rule, "An MLE"))


def estimate_table(arrays: CohortArrays, method: str, by: str, ci_prob: float) -> pd.DataFrame:
    """The table of `estimate`, with a row for each group at the level `by`."""
    require_choice(method, METHODS, "method")
    chosen = METHODS[method]
    group_of_clone, names = arrays.groups(by)
    if chosen.can_start_from_zero:
        transitions = arrays.counts.transitions
    else:
        series, notes = arrays.counts.for_absorbing_law(
            chosen.needs_whole_counts, arrays.sequencing is not None
        )
        for note in notes:
            logger.info(note)
        transitions = series.transitions
    grouped = Grouped.of(transitions, group_of_clone, len(names))

    with np.errstate(divide="ignore", invalid="ignore"):
        solution = chosen.solve(grouped)
        columns, variance, degrees = solution.columns, solution.variance, solution.degrees
        pooled = np.zeros(len(names), dtype=bool)
        if len(names) < len(group_of_clone) and len(transitions):
            units = independent_units(arrays, grouped)
            scores, information = solution.scores[:, None], solution.information[:, None, None]
            between, clusters = (
                x[:, 0] for x in jackknife(*units, len(names), scores, information)
            )
            pooled = clusters > 0
            variance = np.where(pooled, np.fmax(between, variance), variance)
            degrees = np.where(pooled, clusters, degrees)
            columns["se"] = np.where(pooled, np.sqrt(variance), columns["se"])

    rate = columns.pop("growth_rate")
    margin = np.where(np.isfinite(rate), t_quantile(degrees, ci_prob) * np.sqrt(variance), np.nan)
    return pd.DataFrame(
        {
            "growth_rate": rate,
            "se": np.where(np.isfinite(rate), columns.pop("se"), np.nan),
            "lower": rate - margin,
            "upper": rate + margin,
            "turnover": columns.pop("turnover"),
            "status": pd.array(STATUSES, dtype="str").take(_status(arrays, by, grouped, rate)),
            **columns,
            "clones": np.bincount(group_of_clone),
            "transitions": grouped.sizes,
            "interval": pd.array(_INTERVALS, dtype="str").take(~np.isnan(margin) * (1 + pooled)),
        },
        index=names,
    )


def _status(arrays: CohortArrays, by: str, grouped: Grouped, rate: Floats) -> np.ndarray:
    if np.isfinite(rate).all():
        return np.zeros(len(rate), dtype=int)
    group, series = arrays.groups(by).codes, arrays.counts
    seen = np.bincount(group[series.clone], series.count, len(rate)) > 0
    followed = np.bincount(group, np.bincount(series.clone, minlength=len(group)) > 1) > 0
    cases = [
        np.isfinite(rate),
        rate == np.inf,
        rate == -np.inf,
        followed & ~seen,
        grouped.sizes == 0,
    ]
    return np.select(cases, range(len(cases)), default=len(cases))


def carrier_summary(
    cohort: Cohort, method: str = "approx", by: str = "mutation", *, ci_prob: float = 0.95
) -> pd.DataFrame:
    """The paper's summary: fit each clone alone, then take the mean and quantiles of the estimates.

    Parameters
    ----------
    cohort, method, by, ci_prob
        As for `estimate`.

    Returns
    -------
    A table indexed by the level. `mean` is that of the carriers' estimates, and `lower` and `upper`
    describe their spread: they are no confidence interval for the mean. `carriers` counts the
    estimates used, and `not_finite` those that could not be.

    Examples
    --------
    >>> lb.carrier_summary(cohort, by="gene")
    """
    group, names = arrays_of(cohort).groups(by)
    low, high = tail_probabilities(ci_prob)
    rates = estimate(cohort, method)["growth_rate"]
    finite = rates.where(np.isfinite(rates)).groupby(group)
    columns = {
        "mean": finite.mean(),
        "lower": finite.quantile(low),
        "upper": finite.quantile(high),
        "carriers": finite.count(),
        "not_finite": finite.size() - finite.count(),
    }
    return pd.DataFrame(columns).set_axis(names)
