"""Step 5 of reading, for time: ages, dates or elapsed times to one axis."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.dates import read_dates
from lbdp_bayes.reading.options import YEARS_PER, Account, Options, column_option, option
from lbdp_bayes.reading.reshape import Fields

_OLDEST = 125
_ASK_UNIT = f"State it, as in {option('time_unit', 'days')}; or {some(list(YEARS_PER)[:3])}."


@dataclass(frozen=True)
class TimeAxis:
    """`unit` and `is_age` are None where the table does not say. `roles` are the columns used."""

    values: Floats
    unit: str | None
    is_age: bool | None
    roles: tuple[str, ...]


def read_time(
    fields: Fields, people: NDArray[np.int64], is_counts: bool, options: Options, account: Account
) -> TimeAxis:
    """Ages where the table allows. Sequencing data go to years; plain counts keep their unit."""
    roles = fields.roles
    if "time" in roles and "date" not in roles and _holds_dates(roles["time"]):
        roles["date"] = roles.pop("time")
    clock = next((role for role in ("time", "date", "elapsed") if role in roles), None)
    if clock == "date" and "elapsed" in roles and roles["date"].values.nunique() < 2:
        clock = "elapsed"

    start_role = "baseline_age" if "baseline_age" in roles else None
    if "age" in roles:
        age = _ages(roles["age"], options, stated_unit=clock is None)
        if clock is None or (age > _earliest(age, people)).any():
            if clock == "date" and (age[~np.isnan(age)] % 1 == 0).all():
                return _refined_by_dates(age, roles["date"], people, options, account)
            return TimeAxis(age, "years", True, ("age",))
        start_role = "age"
        account.notes.append("Age does not change within a person, so it is taken as at baseline.")
    if clock is None:
        raise InputError(
            f"There is no time column (an age, date or elapsed time). Columns not used: "
            f"{some(fields.extras, 12) or 'none'}.",
            f"Name it with {column_option('age')}, or likewise time or date. For a MAF, give a "
            f"sample sheet with {option('samples', 'FILE')}.",
        )

    start = _ages(roles[start_role], options, stated_unit=False) if start_role else None
    if start is not None:
        start = pd.Series(start).groupby(people).transform("first").to_numpy()
    used = (clock, start_role) if start_role else (clock,)
    if clock == "date":
        return _from_dates(roles, start, used, people, options, account)

    column = roles[clock]
    values, unit = column.numbers(options.decimal), options.time_unit or column.unit
    if unit not in YEARS_PER:
        if start is not None or clock == "elapsed":
            raise InputError(
                "The unit of the elapsed time is not stated.", _ASK_UNIT, column=column.header
            )
        return TimeAxis(values, None, None, used)
    if start is not None:
        if unit == "years" and (values > 1800).any():  # calendar years
            values = values - _earliest(values, people)
        return TimeAxis(start + values * YEARS_PER[unit], "years", True, used)
    is_age = None if column.header == "time" else False
    if is_counts:
        return TimeAxis(values, unit, is_age, used)
    return TimeAxis(values * YEARS_PER[unit], "years", is_age, used)


def _holds_dates(column: Column) -> bool:
    return column.cells.dtype.kind == "M" or bool(column.matches(r"\d+[-/.]\w+[-/.]\d+.*").any())


def _earliest(values: Floats, people: NDArray[np.int64]) -> Floats:
    earliest = np.full(people.max() + 1, np.nan)
    np.fmin.at(earliest, people, values)
    return earliest[people]


def _ages(column: Column, options: Options, stated_unit: bool) -> Floats:
    """`time_unit` describes an age only when that is the table's one measure of time."""
    unit = (options.time_unit if stated_unit else None) or column.unit or "years"
    years = column.numbers(options.decimal) * YEARS_PER.get(unit, 1.0)
    column.refuse(years < 0, "The age {value} is negative.", "Correct it, or leave it blank.")
    column.refuse(years > _OLDEST, f"{{value}} is no age in {unit}. What is the unit?", _ASK_UNIT)
    return years


def _refined_by_dates(
    age: Floats, date: Column, people: NDArray[np.int64], options: Options, account: Account
) -> TimeAxis:
    years = read_dates({"date": date}, options.day_first, account)["date"] * YEARS_PER["days"]
    refined = years + pd.Series(age - years).groupby(people).transform("mean").to_numpy()
    date.refuse(
        np.abs(refined - age) > 1,
        "The date {value} and the age disagree with this person's other visits.",
        "Correct it, or ignore the dates with columns={'date': None} (--column date=).",
    )
    account.notes.append("Ages are whole years, so the dates give the intervals between visits.")
    return TimeAxis(np.where(np.isnan(refined), age, refined), "years", True, ("age", "date"))


def _from_dates(
    roles: dict[str, Column],
    start: Floats | None,
    used: tuple[str, ...],
    people: NDArray[np.int64],
    options: Options,
    account: Account,
) -> TimeAxis:
    dated: dict[str, Column] = {
        role: roles[role] for role in ("date", "birth_date", "baseline_date") if role in roles
    }
    years = {
        role: days * YEARS_PER["days"]
        for role, days in read_dates(dated, options.day_first, account).items()
    }
    if "birth_date" in years:
        born = _earliest(years["birth_date"], people)
        roles["birth_date"].refuse(
            years["birth_date"] > born, "{value} is this person's second birth date.", "Keep one."
        )
        age = years["date"] - born
        roles["date"].refuse(
            (age < 0) | (age > _OLDEST), "{value} is outside this person's life.", "Correct it."
        )
        return TimeAxis(age, "years", True, ("date", "birth_date"))
    elapsed = years["date"] - _earliest(years.get("baseline_date", years["date"]), people)
    if start is not None:
        return TimeAxis(start + elapsed, "years", True, (*used, *dated))
    account.notes.append("With no birth date, time is in years since each person's first date.")
    return TimeAxis(elapsed, "years", False, tuple(dated))
