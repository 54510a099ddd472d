"""A table of who was exposed to what and when, put on a cohort's clock."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, some
from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.cohort.cohort import Cohort, arrays_of, provenance_of
from lbdp_bayes.reading.advice import Question
from lbdp_bayes.reading.column import Column, Table, find_decimal_mark
from lbdp_bayes.reading.dates import holds_dates, read_dates
from lbdp_bayes.reading.headers import header_words, meanings, unit_in
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import YEARS_PER, Options
from lbdp_bayes.reading.roles.clocks import OLDEST
from lbdp_bayes.reading.tables.load import Source, load_table, source_name
from lbdp_bayes.reading.vocabulary import words

COLUMNS = ("individual", "exposure", "start", "end", "dose")
# In the order in which they claim a header, so that "treatment start" is a start.
_WORDS = {
    "end": words("end ended stop stopped until finish last"),
    "start": words("start started begin began from first"),
    "dose": words("dose dosage"),
    "exposure": words("exposure treatment therapy drug agent medication regimen"),
}
_UNKNOWN = r"\?+|\[?(unk(nown)?|n\.?[dk]\.?|missing|not (known|done|available|recorded))\]?"
_CALENDAR_YEARS, _SPREADSHEET_DAYS = (1950, 2100), (20_000, 80_000)
_ONGOING = r"ongoing|continuing|current|present|open|\+?inf(inity)?"


def _role(header: str) -> str | None:
    if any(x.role == "individual" for x in meanings(header)):
        return "individual"
    named = (role for role, known in _WORDS.items() if known & header_words(header))
    return next(named, "end" if header.lower() == "to" else None)


def _columns(table: Table, person_header: str | None, log: ReadingLog) -> Table:
    by_role = {}
    for role in COLUMNS:
        exact = [
            x for x in table if x.lower() == role or (role, x) == ("individual", person_header)
        ]
        headers = exact[:1] or [x for x in table if _role(x) == role]
        if len(headers) > 1:
            raise InputError(f"{some(headers)} could each be the {role}.", f"Name one {role!r}.")
        if headers:
            by_role[role] = table[headers[0]]
        elif role in ("exposure", "start", "end"):
            raise InputError(
                f"The exposures have no column {role!r}, only {some(table)}.",
                f"They need {', '.join(COLUMNS[:4])}, and may have a dose.",
            )
    if unused := [x for x, column in table.items() if column not in by_role.values()]:
        log.notes.append(f"Columns of the exposures that are not used: {some(unused)}.")
    return by_role


def _without_words(column: Column) -> Column:
    """An open end is a blank, however it is written. One that is not known is not open."""
    column.refuse(
        column.matches(_UNKNOWN),
        "The time is {value}, and a window needs both of its ends.",
        "Give your best estimate. A blank end means that it has not ended, and a blank start that "
        "it began before any visit.",
    )
    is_open = column.where(column.distinct[1].str.fullmatch(f"-?({_ONGOING})", case=False))
    return column.take(np.where(is_open, -1, np.arange(len(is_open)))) if is_open.any() else column


class _Clocks:
    """The cohort's clocks, for the people of some rows."""

    def __init__(self, cohort: Cohort, person: pd.Series) -> None:
        arrays, read = arrays_of(cohort), provenance_of(cohort)
        self.scales, self.elapsed_unit = arrays.scales, read.elapsed_unit
        self.day_first = (read.reading or {}).get("day_first")
        self.first, self.last = arrays.people.reindex(person).to_numpy().T
        origins = pd.DataFrame({"individual": []}) if read.origins is None else read.origins
        self.origins = origins.set_index("individual").reindex(person)

    def since(self, clock: str, values: Floats, unit: str) -> Floats | None:
        if clock not in self.origins or self.scales.time_unit is None:
            return None
        years = values * YEARS_PER[unit] + self.origins[clock].to_numpy()
        return years / YEARS_PER[self.scales.time_unit]

    def share_near_visits(self, times: Floats) -> float:
        span = self.last - self.first
        is_near = (self.first - span <= times) & (times <= self.last + 5 * span)
        return float(is_near.sum() / max(np.isfinite(times).sum(), 1))

    def of_numbers(self, values: Floats, headers: str) -> tuple[Floats, str]:
        scales, unit, as_cohort_time = self.scales, unit_in(headers), f"as {self.scales.time_label}"
        if "age" in header_words(headers):
            if scales.time_is_age is False:
                raise InputError("The exposures have ages, but the cohort has none.")
            return values * YEARS_PER[unit or "years"], "as ages"
        if unit and (unit != "years" or not scales.time_is_age):
            if (since_origin := self.since("elapsed", values, unit)) is not None:
                return since_origin, f"as {unit}, counted as the cohort's table counts its time"
            if scales.time_unit is None:
                raise InputError(f"The exposures are in {unit}, but the cohort's time has no unit.")
            scaled = values * YEARS_PER[unit] / YEARS_PER[scales.time_unit]
            if scales.time_is_age:
                return self.first + scaled, f"as {unit} since each person's first visit"
            return scaled, f"as {unit} from the cohort's time 0"
        unit = unit or self.elapsed_unit
        elapsed = None if unit is None else self.since("elapsed", values, unit)
        if elapsed is None or np.allclose(elapsed, values, equal_nan=True):
            return values, as_cohort_time
        fits, other_fits = (self.share_near_visits(x) for x in (values, elapsed))
        if fits > other_fits or (fits > 0.9 and (scales.time_is_age or np.nansum(values % 1))):
            return values, as_cohort_time
        if fits == other_fits:
            raise InputError(
                f"start and end could be in {unit}, as in the cohort's table, or {as_cohort_time}.",
                f"Put the unit in their headers, as in 'start_{unit}', or write 'start_age'.",
            )
        return elapsed, f"as {unit}, counted as the cohort's table counts its time"


def _of_dates(edges: Table, clocks: _Clocks, log: ReadingLog) -> tuple[Floats, Floats]:
    """The dates as day numbers, and on the cohort's clock."""
    try:
        days = read_dates(edges, None, log)
    except InputError as error:
        if not isinstance(error, Question) or clocks.day_first is None:
            raise InputError(
                error.cause, "Write the dates as 2011-03-18.", row=error.row, column=error.column
            ) from None
        days = read_dates(edges, clocks.day_first, log)
        first = "day" if clocks.day_first else "month"
        log.notes.append(f"The exposures' dates have the {first} first, as the cohort's do.")
    day_numbers = np.array(list(days.values()))
    if (times := clocks.since("date", day_numbers, "days")) is None:
        raise InputError(
            "The exposures have dates, but the cohort was not read from a table with dates.",
            f"Give start and end as {clocks.scales.time_label}, or date the visits.",
        )
    return day_numbers, times


def _clock_words(column: Column) -> str:
    """What a header says of its clock: that it is an age, and its unit."""
    unit = column.unit if column.unit in YEARS_PER else unit_in(column.header)
    return " ".join(filter(None, ["age" * ("age" in header_words(column.header)), unit]))


def _require_no_calendar(column: Column, values: Floats, clocks: _Clocks) -> None:
    """Years and a spreadsheet's day numbers would pass for ages, or for days since a visit."""
    if clocks.scales.time_unit != "years" or clocks.first.max() > _CALENDAR_YEARS[0]:
        return
    known = values[np.isfinite(values)]
    is_elapsed = unit_in(_clock_words(column)) not in (None, "years")
    for kind, (low, high) in {
        "year": _CALENDAR_YEARS,
        "spreadsheet's date": _SPREADSHEET_DAYS,
    }.items():
        is_such = (low <= values) & (values <= high)
        if not is_elapsed and (is_such.sum() == len(known) or clocks.elapsed_unit != "days"):
            column.refuse(
                is_such,
                f"{{value}} looks like a {kind}, and the cohort's time is "
                f"{clocks.scales.time_label}.",
                "Write dates as 2011-03-18. If it counts days, say so in the header.",
            )


def _of_numbers(edges: Table, written: Floats, clocks: _Clocks) -> tuple[Floats, str]:
    """Each edge goes by its own header. One that names no clock goes by the other's."""
    said = [_clock_words(column) for column in edges.values()]
    for column, values in zip(edges.values(), written, strict=True):
        _require_no_calendar(column, values, clocks)
    if not all(said) or said[0] == said[1]:
        return clocks.of_numbers(written, said[0] or said[1])
    (start, how_start), (end, how_end) = map(clocks.of_numbers, written, said)
    return np.array([start, end]), f"{how_start}, and {how_end}"


def _times(
    by_role: Table, clocks: _Clocks, decimal: str | None, log: ReadingLog
) -> tuple[Floats, Floats]:
    edges = {role: _without_words(by_role[role]) for role in ("start", "end")}
    if any(
        holds_dates(x) or ("date" in header_words(x.header) and not x.unit) for x in edges.values()
    ):
        (written, times), how = _of_dates(edges, clocks, log), "as dates"
    else:
        written = np.array([x.numbers(decimal) for x in edges.values()])
        times, how = _of_numbers(edges, written, clocks)
    if clocks.scales.time_is_age:  # an end may be far off, to say that there is none
        by_role["start"].refuse(
            times[0] > OLDEST, f"Read {how}, {{value}} is past this person's life.", "Correct it."
        )
    by_role["start"].refuse(
        (np.isnan(times) & ~np.isnan(written)).any(axis=0),
        "None of this person's visits has a time on this clock.",
        f"Give start and end as {clocks.scales.time_label}.",
    )
    log.notes.append(f"The exposures' start and end are read {how}.")
    if blank := int(np.isnan(times[0]).sum()):
        log.notes.append(f"With no start, {counted(blank, 'exposure')} began before any visit.")
    return np.where(np.isnan(times[0]), -np.inf, times[0]), np.where(
        np.isnan(times[1]), np.inf, times[1]
    )


def _doses(by_role: Table, decimal: str | None) -> Floats | float:
    if (column := by_role.get("dose")) is None:
        return 1.0
    dose = pd.Series(column.numbers(decimal))
    has_doses = dose.groupby(by_role["exposure"].labels()).transform("count") > 0
    column.refuse(has_doses & dose.isna(), "This window has no dose, but others do.", "Give one.")
    column.refuse(dose < 0, "The dose {value} is negative.", "Correct it.")
    return dose.fillna(1.0).to_numpy()


def _of_the_cohort(by_role: Table, cohort: Cohort, log: ReadingLog) -> Table:
    """Without the rows of people who have no clone, or no exposure."""
    people, origins = arrays_of(cohort).groups("individual").names, provenance_of(cohort).origins
    if "individual" not in by_role:
        if len(people) > 1:
            raise InputError("The exposures have no column 'individual'.", "Say whose each is.")
        by_role["individual"] = by_role["exposure"].constant(people[0], "individual")
    person, exposure = by_role["individual"].labels(), by_role["exposure"]
    by_role["individual"].refuse(
        ~person.isin(people) & ~person.isin([] if origins is None else origins["individual"]),
        "The person {value} is unknown to the cohort.",
        f"Spell it as there ({some(people, 3)}), or remove the rows of people with no variant.",
    )
    is_timed = ~(by_role["start"].is_missing() & by_role["end"].is_missing())
    exposure.refuse(exposure.is_missing() & is_timed, "This window has no exposure.", "Name it.")
    reasons = {"whose person has no clone": ~person.isin(people), "with no start or end": ~is_timed}
    for reason, where in reasons.items():
        if where.any():
            rows = exposure.places(where)
            log.notes.append(f"Rows of the exposures {reason} are not used ({rows}).")
    kept = np.flatnonzero(person.isin(people) & is_timed)
    return {role: column.take(kept) for role, column in by_role.items()}


def _spelt_alike(exposure: Column, log: ReadingLog) -> pd.Series:
    """Names that differ only in case or spacing are one exposure, under its commonest spelling."""
    names = exposure.labels()
    folded = names.str.casefold().str.split().str.join(" ")
    usual = names.groupby(folded).transform(lambda spelt: spelt.value_counts().idxmax())
    for name, spellings in names.groupby(usual).unique().items():
        if len(spellings) > 1:
            log.notes.append(f"{some(map(repr, spellings))} are one exposure, {name!r}.")
    return usual


def _describe(table: pd.DataFrame, column: Column, log: ReadingLog) -> None:
    if (is_instant := table["start"] == table["end"]).any():
        log.cautions.append(
            f"A window that ends as it starts has no effect ({column.places(is_instant)})."
        )
    ordered = table.sort_values("start")
    series = [ordered["individual"], ordered["exposure"]]
    reached = ordered["end"].groupby(series).cummax().groupby(series).shift()
    if (overlaps := (ordered["start"] < reached).sort_index()).any():
        log.notes.append(
            f"Where windows of one exposure overlap, their doses add ({column.places(overlaps)})."
        )


def read_exposures(source: Source, cohort: Cohort, log: ReadingLog) -> pd.DataFrame:
    """A row for each window, with `COLUMNS`. An open start or end is infinite."""
    empty = pd.DataFrame(columns=COLUMNS).astype(dict.fromkeys(COLUMNS[2:], float))
    if isinstance(source, pd.DataFrame) and source.empty:
        return empty
    try:
        table = load_table(source, Options(), log, False)
        for reason, left in log.left_out().groupby("reason")["row"]:
            log.notes.append(f"Left out of the exposures as {reason}: rows {some(left, 20)}.")
        by_role = _columns(table, provenance_of(cohort).columns.get("individual"), log)
        by_role = _of_the_cohort(by_role, cohort, log)
        if (person := by_role["individual"].labels()).empty:
            return empty
        decimal = find_decimal_mark([by_role[x] for x in COLUMNS[2:] if x in by_role])
        start, end = _times(by_role, _Clocks(cohort, person), decimal, log)
        by_role["end"].refuse(end < start, "The end {value} is before its start.", "Correct it.")
        by_role["exposure"] = by_role["exposure"].holding(_spelt_alike(by_role["exposure"], log))
        parts = person, by_role["exposure"].labels(), start, end, _doses(by_role, decimal)
    except InputError as error:
        error.file = error.file or source_name(source)
        raise
    rows = pd.DataFrame(dict(zip(COLUMNS, parts, strict=True)))
    _describe(rows, by_role["start"], log)
    return rows
