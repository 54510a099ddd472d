"""Which figures the report has."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from lbdp_bayes._errors import InputError
from lbdp_bayes.reporting import plots
from lbdp_bayes.reporting.findings import fewest_clones_shown, grouped_levels
from lbdp_bayes.reporting.page import Planned
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.groups import main_arms
from lbdp_bayes.results.onset import require_datable
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import distinct_levels, main_level

_DRAWS_FOR_FIGURES = 1000


def _can_date(record: Record) -> bool:
    try:
        require_datable(record)
    except InputError:
        return False
    return bool(record.arrays.scales.time_is_age)


def _used_rows(record: Record) -> pd.DataFrame:
    arrays = record.arrays
    return record.cohort.to_frame()[record.problem.is_likely_real[arrays.clone[arrays.visit]]]


def largest_observation(record: Record) -> pd.Series:
    """The row of the cohort that has the largest size, false calls apart."""
    rows = _used_rows(record)
    return rows.loc[rows[record.arrays.size_name].idxmax()]


def _of_rates(fit: Fit) -> Iterator[Planned]:
    record = record_of(fit)
    for level in distinct_levels(record):
        if level in ("gene", "mutation") or level == main_level(record):
            least = fewest_clones_shown(fit.summary(level), level)
            which = f", for those with {least} or more clones" * (least > 1)
            yield (
                f"Growth rate by {level}{which}. Arrowheads are MLEs off the axis.",
                partial(plots.forest, fit, level, min_clones=least),
            )


def _of_effects(fit: Fit) -> Iterator[Planned]:
    record = record_of(fit)
    for level in grouped_levels(record):
        if main_arms(record) is not None:
            least = fewest_clones_shown(fit.summary(level), level)
            yield (
                f"Growth rate by {level} and arm, over each clone's own MLE.",
                partial(plots.arms, fit, level=level, min_clones=least),
            )
        yield f"Effects on the growth rate, by {level}.", partial(plots.effects, fit, level)


def _of_people(fit: Fit) -> Iterator[Planned]:
    record = record_of(fit)
    has_people = len(record.arrays.people) > 1
    example = largest_observation(record)["individual" if has_people else "clone"]
    yield (
        "The fitted path and forecast, where the largest clone was seen.",
        partial(plots.fitted, fit, example),
    )
    if record.specification.competition:
        total = _used_rows(record).groupby(["individual", "time"])["vaf"].agg(["sum", "max"])
        crowded = (total["sum"] - total["max"]).idxmax()[0]
        yield "The clones of the most crowded person.", partial(plots.person, fit, crowded)


def planned_figures(fit: Fit) -> Iterator[Planned]:
    """The main one comes first."""
    record = record_of(fit)
    thinned = Fit(record.thinned(_DRAWS_FOR_FIGURES))
    yield from _of_effects(fit)
    yield from _of_rates(fit)
    yield "The data as measured.", partial(plots.trajectories, fit.cohort)
    yield from _of_people(thinned)
    yield (
        "Predictive check. Observed quantiles should stay within the bands of simulated ones.",
        partial(plots.predictive_check, fit),
    )
    if len(record.arrays.clones) > 1:
        yield "Each clone's posterior mean against its own MLE.", partial(plots.shrinkage, fit)
    if len(fit.variance_summary()) > 1:
        yield "Where the differences between clones lie.", partial(plots.variance_shares, fit)
    yield (
        "Calibration. The line stays near 0 if observations fall evenly within their predictions; "
        "a small p means that they do not.",
        partial(plots.calibration, thinned),
    )
    if _can_date(record):
        yield (
            "Age at onset, if each clone always grew at its present rate.",
            partial(plots.onset, thinned),
        )
