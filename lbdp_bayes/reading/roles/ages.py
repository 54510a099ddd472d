"""From the chosen clock to the cohort's time: an age, wherever the table allows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.reading.advice import question
from lbdp_bayes.reading.codes import lowest, spread
from lbdp_bayes.reading.column import Codes, Column
from lbdp_bayes.reading.dates import read_dates
from lbdp_bayes.reading.headers import header_words, meanings
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.mapped import TimeAxis
from lbdp_bayes.reading.options import YEARS_PER
from lbdp_bayes.reading.roles.agreement import disagreement
from lbdp_bayes.reading.roles.clocks import ASK_UNIT, DAY, OLDEST, Clock, Context
from lbdp_bayes.reading.roles.visit_times import IN_HEADERS
from lbdp_bayes.reading.vocabulary import NOT_THE_DRAW

_EARLIEST_YEAR = 1800


def _days(role: str, clock: Clock, context: Context) -> Floats:
    dated = {"date": clock.candidate.column, **context.dated}
    return read_dates(dated, context.options.day_first, ReadingLog())[role]


def _since_birth(clock: Clock, context: Context) -> Floats:
    born = _days("birth_date", clock, context)
    context.dated["birth_date"].refuse(
        born > lowest(born, context.person),
        "{value} is this person's second birth date.",
        "Keep one.",
    )
    age = (clock.values - lowest(born, context.person)) * DAY
    clock.candidate.column.refuse(
        (age < 0) | (age > OLDEST), "{value} is outside this person's life.", "Correct it."
    )
    return age


def _is_at_visits(age: Clock, years: Floats, series: Codes) -> bool:
    """Whether each age is that at its own row's visit, and not one for all of a person's rows."""
    if age.role != "age" or age.moves_within(series):
        return age.role == "age"
    when = np.where(np.isnan(age.years), np.nan, years)
    return bool(
        np.isnan(when).sum() > np.isnan(years).sum() and not (spread(when, series) > 0).any()
    )


def _aged(clock: Clock, years: Floats, age: Clock, series: Codes, log: ReadingLog) -> Floats | None:
    """`years` is the clock from its own start. None if these ages do not fit it."""
    if _is_at_visits(age, years, series):
        if disagreement(age, clock, series).any():
            return None
        offset = pd.Series(age.years - years).groupby(series).transform("mean").to_numpy()
        return np.where(np.isnan(years), age.years, years + offset)
    event = clock.candidate.meaning.event
    names_event = event and any(x.visit == event for x in meanings(age.header))
    is_at_event = age.role == "age" and (names_event or not age.candidate.is_plain)
    if age.role == "age" and not is_at_event:
        log.notes.append("Age does not change within a person, so it is taken as at baseline.")
    is_calendar = clock.unit == "years" and (clock.values > _EARLIEST_YEAR).any()
    if is_calendar or (clock.role == "time_before" and not is_at_event):
        years = years - lowest(years, series)
    return lowest(age.years, series) + years


def time_axis(
    clock: Clock, ages: list[Clock], context: Context, log: ReadingLog
) -> tuple[TimeAxis, dict[str, Column]]:
    """Sequencing data go to years, and plain counts keep their unit. `ages` has the best first."""
    used, dated = {clock.role: clock.candidate.column}, context.dated
    if clock.role == "age":
        return TimeAxis(clock.years, "years", True), used
    if clock.role == "date" and "birth_date" in dated:
        used["birth_date"] = dated["birth_date"]
        return TimeAxis(_since_birth(clock, context), "years", True), used
    if clock.unit is None:
        if ages or clock.role != "time":
            cause = "The unit of the elapsed time is not stated."
            raise question(cause, ASK_UNIT, column=clock.header)
        return TimeAxis(clock.values, None, None), used

    years = clock.years
    if clock.role == "date":
        start = _days("baseline_date", clock, context) if dated else clock.values
        years, used = (clock.values - lowest(start, context.person)) * DAY, used | dated
    series = context.series if clock.role == "interval" else context.person
    for age in ages:
        if (values := _aged(clock, years, age, series, log)) is not None:
            return TimeAxis(values, "years", True), used | {age.role: age.candidate.column}
    is_age = None if clock.header == "time" else False
    if clock.role == "date":
        log.notes.append("With no birth date, time is in years since each person's first date.")
    elif context.is_counts:
        return TimeAxis(clock.values, clock.unit, is_age), used
    return TimeAxis(years, "years", is_age), used


def with_origins(
    axis: TimeAxis, clocks: list[Clock], context: Context, log: ReadingLog
) -> TimeAxis:
    """So that another table can count time by any of this one's clocks. The best come first."""
    origins, unit = dict[str, Floats](), None
    for clock in (x for x in clocks if x.role != "age" and x.unit and axis.unit):
        kind = "date" if clock.role == "date" else "elapsed"
        is_other_event = clock is not clocks[0] and header_words(clock.header) & NOT_THE_DRAW
        if kind not in origins and not is_other_event:
            offset = pd.Series(axis.values * YEARS_PER[axis.unit or "years"] - clock.years)
            by_person = offset.groupby(context.person).mean()
            origins[kind] = by_person.reindex(range(context.person.max() + 1)).to_numpy()
            others = log.decided.setdefault("other_clocks", [])
            others += [x for x in clock.candidate.column.headers if x not in ("", IN_HEADERS)]
            unit = unit if kind == "date" else clock.unit
    return replace(axis, origins=origins, elapsed_unit=unit)
