"""Dates as labs write them. The order of day and month is proved or given, never guessed."""

import datetime
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.reading.advice import option
from lbdp_bayes.reading.column import MISSING, Column
from lbdp_bayes.reading.log import ReadingLog

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = re.compile(r",?[ T](\d{1,2}:\d\d.*)")
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:[a-z]{1,5})? ?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/. ]+(\d{1,2})[-/. ]+(\d{1,2})\.?|(\d\d)(\d\d))", re.ASCII)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d\d)", re.ASCII)
_SPREADSHEET_DAY = re.compile(r"\d{5}(\.\d+)?", re.ASCII)
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
# Two-digit years up to this one are taken as 20xx.
_CENTURY_PIVOT = 68
_LIKE_A_DATE = (
    r"(\d+[-/.]\w+[-/.]\d+|\d\d? [A-Za-z]{3,9},? \d{4}|[A-Za-z]{3,9} \d\d?, \d{4})([ T].*)?"
)


def is_date(text: str) -> bool:
    """Whether the text has the form of a date."""
    return bool(re.fullmatch(_LIKE_A_DATE, text))


def holds_dates(column: Column) -> bool:
    """Whether the column has the type of dates, or most of its text has their form."""
    return column.cells.dtype.kind == "M" or column.mostly(_LIKE_A_DATE)


def read_dates(
    columns: Mapping[str, Column], day_first: bool | None, log: ReadingLog
) -> dict[str, Floats]:
    """Each column in days since a common origin. One file is taken to write all dates one way."""
    texts = {
        role: [
            None if pd.isna(text) or text.lower() in MISSING else _CLOCK.sub("", text)
            for text in column.distinct[1]
        ]
        for role, column in columns.items()
    }
    if day_first is None:
        day_first = _proved_order(columns, texts, log)
    days = {}
    for role, column in columns.items():
        parsed = pd.Series([_day_number(text, day_first) for text in texts[role]], dtype=float)
        of_day = np.array([_time_of_day(text) for text in column.distinct[1].fillna("")])
        parsed = (parsed + of_day).mask((parsed < 0) | np.isnan(of_day), -1)
        column.refuse(
            column.spread(parsed < 0), "{value} is not a date.", "Write it as 2011-03-18."
        )
        days[role] = column.spread(parsed).to_numpy()
    if "birth_date" in days and "date" in days:
        short = pd.Series(
            [bool(t) and not re.search(r"\d{4}", t or "") for t in texts["birth_date"]]
        )
        too_late = columns["birth_date"].spread(short) & (days["birth_date"] > days["date"])
        days["birth_date"] = days["birth_date"] - 36525 * too_late.to_numpy()
    return days


def _time_of_day(text: str) -> float:
    """As a share of the day, by Greenwich if it states an offset. NaN if it is no time."""
    if not (written := _CLOCK.search(text)):
        return 0.0
    if not (time := _TIME_OF_DAY.fullmatch(written[1].lower())):
        return np.nan
    hour, minute, second, zone, zone_minutes = (
        float(time[x] or 0) for x in ("hour", "minute", "second", "zone", "zone_minutes")
    )
    if hour > (12 if time["half"] else 24) or minute > 59:
        return np.nan
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] == "pm")
    offset = (zone + zone_minutes / 60) * (-1 if time["sign"] == "-" else 1)
    return (hour + minute / 60 + second / 3600 - offset) / 24


def _proved_order(
    columns: Mapping[str, Column], texts: Mapping[str, list[str | None]], log: ReadingLog
) -> bool:
    pairs = {
        role: np.array(
            [
                (int(match[1]), int(match[2]))
                if (match := _YEAR_LAST.fullmatch(t or ""))
                else (0, 0)
                for t in dates
            ]
        )
        for role, dates in texts.items()
    }
    first, second = np.concatenate(list(pairs.values())).max(axis=0) > 12
    remedy = {
        "the day is first": option("day_first", True),
        "the month is": option("day_first", False),
    }
    for role, column in columns.items():
        left, right = pairs[role][column.distinct[0]].T
        if first and second:
            cause = "{value} has the month first, but other dates have the day first."
            column.refuse(right > 12, cause, "Write all dates one way.")
        elif not first and not second:
            column.refuse(left != right, "{value} could have the day or the month first.", remedy)
    if first != second:
        log.decided["day_first"] = bool(first)
        note = f"Dates have the {'day' if first else 'month'} first."
        log.notes += [] if note in log.notes else [note]
    return bool(first)


def _day_number(text: str | None, day_first: bool) -> float:
    """NaN for a missing date, and −1 for text that is none."""
    if text is None:
        return np.nan
    if _SPREADSHEET_DAY.fullmatch(text):
        return _SPREADSHEET_EPOCH + float(text)
    numbers = re.findall(r"[0-9]{1,8}", text)
    month_name = re.search("|".join(_MONTHS), text.lower())
    if month_name and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(_MONTHS.index(month_name[0]) + 1)
    elif match := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, match.groups())
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = match.groups() if day_first else (match[2], match[1], match[3])
    else:
        return -1
    century = 0 if len(year) > 2 else 2000 if int(year) <= _CENTURY_PIVOT else 1900
    try:
        return datetime.date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return -1
