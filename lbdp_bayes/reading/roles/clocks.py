"""One column read as a clock that runs forward, whatever it was counted from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError
from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.reading.advice import column_option, option, question
from lbdp_bayes.reading.codes import lowest, spread, together, values_in_group
from lbdp_bayes.reading.column import Codes, Column
from lbdp_bayes.reading.dates import holds_dates, read_dates
from lbdp_bayes.reading.labels import as_words, has_cycle, label_of, order_of, times_of
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import YEARS_PER, Options
from lbdp_bayes.reading.roles.candidates import Candidate

DAY, OLDEST = YEARS_PER["days"], 125
ASK_UNIT = {
    f"it is in {unit}": option("time_unit", unit) for unit in ("years", "days", "months", "weeks")
}
_MOST_VISITS = 30


@dataclass(frozen=True, eq=False)
class Clock:
    """`values` are in `unit`. A nominal clock has the planned times of labels such as "Month 6"."""

    candidate: Candidate
    role: str
    values: Floats
    unit: str | None
    is_nominal: bool = False

    @property
    def header(self) -> str:
        return self.candidate.header

    @cached_property
    def years(self) -> Floats:
        """Its values in years, or as they are if it has no unit."""
        return self.values if self.unit in ("years", None) else self.values * YEARS_PER[self.unit]

    @cached_property
    def step(self) -> float:
        """What it was rounded to, in years."""
        known = self.values[~np.isnan(self.values)][:5000]
        steps = (x for x in (1, 0.1, 0.01) if np.allclose(known / x, (known / x).round(), 0, 1e-6))
        return next(steps, 0) * YEARS_PER[self.unit or "years"]

    @property
    def is_whole_age(self) -> bool:
        """Whether it is an age that was rounded to years."""
        return self.role == "age" and self.step == 1

    @property
    def is_visit_number(self) -> bool:
        """Whether it has no unit, and only counts up from 0 or 1."""
        if self.unit is not None:
            return False
        seen = np.unique(self.values[~np.isnan(self.values)])
        return 1 < len(seen) <= _MOST_VISITS and seen[0] in (0, 1) and all(np.diff(seen) == 1)

    def moves_within(self, series: Codes) -> bool:
        """Whether it changes within any series."""
        return bool((spread(self.values, series) > 0).any())


@dataclass(frozen=True)
class Context:
    """`series` is the person, or the row of a wide table. `dated` has birth and baseline dates."""

    person: Codes
    series: Codes
    clone: Codes | None
    visit: Column | None
    dated: dict[str, Column]
    is_counts: bool
    options: Options


def _labels(column: Column, cycle_days: float | None = None) -> pd.Series:
    def label(text: str) -> str:
        is_a_bound = any(mark in text for mark in "<>≤≥")
        return text if is_a_bound else label_of(as_words(text), cycle_days)

    return column.words().map(label, na_action="ignore")


def visit_order(column: Column | None) -> Floats | None:
    """For each row a number that sorts its visit's label, if the labels have an evident order."""
    if column is None or len(column.distinct[1]) > 1000:
        return None
    labels = _labels(column)
    order = order_of(list(labels.dropna().unique()))
    return column.spread(labels.map(order).astype(float)).to_numpy() if order else None


def _from_labels(candidate: Candidate, cycle_days: float | None) -> Clock | None:
    """Cells such as "Month 6" or "61 y"."""
    column, role = candidate.column, candidate.role
    if not column.examples.str.contains("[A-Za-z]").any():
        return None
    labels = _labels(column, cycle_days)
    column.refuse(
        column.where(labels.fillna("").map(has_cycle)),
        "{value} counts in cycles. How long is one?",
        {f"it is {x} days": option("cycle_days", x) for x in (28, 21)}
        | {"it is another length": "give that as cycle_days (--cycle-days)"},
    )
    if (stated := times_of(list(labels.dropna().unique()))) is None:
        return None
    times, unit = labels.map(stated[0] | {"0": 0.0}).astype(float), stated[1]
    column.refuse(
        column.where(labels.notna() & times.isna()),
        "{value} states no time, but other labels do.",
        "Write its time, as in 'Month 6', or add a column of times.",
    )
    values = column.spread(times).to_numpy()
    if unit == "age":
        return Clock(candidate, "age", values, "years")
    return Clock(candidate, "time" if role == "visit" else role, values, unit, role == "visit")


def read_clock(
    candidate: Candidate, unit: str | None, context: Context, log: ReadingLog
) -> Clock | None:
    """`unit` is the one that the user stated for it. None if a visit's labels state no times."""
    column, role, options = candidate.column, candidate.role, context.options
    if role == "date" or (role in ("time", "visit") and holds_dates(column)):
        days = read_dates({"date": column, **context.dated}, options.day_first, log)["date"]
        return Clock(candidate, "date", days, "days")
    if (clock := _from_labels(candidate, options.cycle_days)) is None:
        if role == "visit":
            return None
        unit = unit or (column.unit if column.unit in YEARS_PER else None)
        clock = Clock(candidate, role, column.numbers(options.decimal), unit)
    if clock.role in ("age", "baseline_age"):
        clock = replace(clock, unit=clock.unit or "years")
        remedy = "Correct it, or leave it blank."
        column.refuse(clock.values < 0, "The age {value} is negative.", remedy)
        cause, is_too_old = f"{{value}} is no age in {clock.unit}.", clock.years > OLDEST
        # Among ages that are sound, one that is not is a slip, and no other unit would mend it.
        if is_too_old.sum() > np.isfinite(clock.years).sum() / 2:
            column.refuse(is_too_old, f"{cause} What is the unit?", ASK_UNIT)
        column.refuse(
            is_too_old, cause, "Correct it. If the ages have another unit, give time_unit."
        )
    if role == "interval":
        return _from_intervals(clock, context)
    return _counted_back(clock) if role == "time_before" else clock


def _counted_back(clock: Clock) -> Clock:
    """Under "days before", a table may have put the minus signs in already."""
    values = 0 - clock.values if (clock.values > 0).any() else clock.values
    return replace(clock, role="time_before", values=values)


def _counted_from_what(candidate: Candidate) -> InputError:
    cases = {
        "interval": "it is since the visit before, with each clone's rows in order",
        "elapsed": "it is since the first visit",
        "time_before": "it is counted back from the final visit",
    }
    answers = {case: column_option(role, candidate.named) for role, case in cases.items()}
    return question("What is this time counted from?", answers, column=candidate.header)


def _from_intervals(clock: Clock, context: Context) -> Clock:
    """The "last" visit may be the one before, or the final one. The values must show which."""
    candidate, values, series = clock.candidate, clock.values, context.series
    event, order = candidate.meaning.event or "", visit_order(context.visit)
    if order is None and context.clone is not None:
        return _summed(clock, context.clone, np.arange(len(values), dtype=float))
    if order is not None and candidate.is_stated:
        return _summed(clock, series, order)
    if (values < 0).any() and not (values > 0).any():
        return _counted_back(clock)
    if order is None:  # with two visits, the interval is the time since the first
        filled = np.nan_to_num(values)
        is_pair = values_in_group(series, pd.factorize(filled)[0]) <= 2
        if event == "from last" or not (is_pair & (lowest(filled, series) == 0)).all():
            raise _counted_from_what(candidate)
        return replace(clock, values=filled)
    is_first, is_last = order == lowest(order, series), -order == lowest(-order, series)
    if "last" in event and (values[is_last] == 0).all() and (values[is_first] > 0).any():
        return _counted_back(clock)
    # A bare "interval" that only ever rises could as well be since the first visit.
    in_order = np.argsort(order, kind="stable")
    steps = pd.Series(values[in_order]).groupby(series[in_order]).diff()
    if not event and (~is_first & ~is_last).any() and not (steps < 0).any():
        raise _counted_from_what(candidate)
    return _summed(clock, series, order)


def _summed(clock: Clock, series: Codes, order: Floats) -> Clock:
    column, is_later = clock.candidate.column, order != lowest(order, series)
    visit = together(series, pd.factorize(order)[0])
    column.refuse(is_later & (clock.values < 0), "The interval {value} is negative.", "Correct it.")
    column.refuse(
        is_later & (spread(clock.values, visit) > 0),
        "{value} differs from the interval of the person's other rows at this visit.",
        "Give each visit one interval, or give the times since the first visit.",
    )
    # After a visit with no interval, no time is known.
    gap = np.where(is_later, np.nan_to_num(lowest(clock.values, visit), nan=np.inf), 0)
    visits = pd.DataFrame({"series": series, "order": order, "gap": gap}).groupby(visit).first()
    total = visits.sort_values("order").groupby("series")["gap"].cumsum().sort_index().to_numpy()
    return replace(clock, values=np.where(np.isfinite(total), total, np.nan)[visit])
