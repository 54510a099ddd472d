"""Which of a table's clocks gives the time."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.reading.advice import FILE, column_option, option, question
from lbdp_bayes.reading.codes import together, values_in_group
from lbdp_bayes.reading.column import NUMBER, Codes, Column
from lbdp_bayes.reading.dates import holds_dates
from lbdp_bayes.reading.headers import header_words
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.mapped import TimeAxis
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.ages import time_axis, with_origins
from lbdp_bayes.reading.roles.agreement import finest, require_agreement, which_clock
from lbdp_bayes.reading.roles.candidates import Candidate
from lbdp_bayes.reading.roles.clocks import Clock, Context, read_clock
from lbdp_bayes.reading.roles.proposal import Proposal
from lbdp_bayes.reading.roles.visit_times import IN_HEADERS
from lbdp_bayes.reading.vocabulary import CLOCKS, NOT_THE_DRAW, OF_SIZES

type Unreadable = dict[Candidate, InputError]

_ORDER = (*CLOCKS, "visit")
_NOTES = {
    "time_before": "is counted back, so its largest value is the earliest",
    "interval": "is taken as the time since the visit before",
}


def _claim(candidate: Candidate) -> int:
    """0 if it was stated, 1 if its header says that it is the sample's time, and otherwise 2."""
    if candidate.is_stated and candidate.role != "visit":
        return 0
    return 1 if candidate.is_plain and candidate.role in ("age", "time", "date", "elapsed") else 2


def _takes_stated_unit(candidates: list[Candidate]) -> Candidate | None:
    """`time_unit` describes the time that lacks a unit, and an age only if there is no other."""
    has_other = any(x.role != "age" and _claim(x) < 2 for x in candidates)
    never = {"date", "visit", "age" if has_other else ""}
    numeric = [x for x in candidates if x.role not in never and not holds_dates(x.column)]
    return min(numeric, key=lambda x: (_claim(x), bool(x.column.unit)), default=None)


def _read_clocks(
    proposal: Proposal, context: Context, log: ReadingLog
) -> tuple[list[Clock], Unreadable]:
    """In order of their claims."""
    candidates = sorted(proposal.having(*_ORDER), key=lambda x: (_claim(x), _ORDER.index(x.role)))
    candidates = [x for x in candidates if x.is_stated or not x.column.is_missing().all()]
    if any(x.is_stated and x.role in ("age", "time") for x in candidates):
        candidates = [x for x in candidates if x.is_stated or x.role not in ("age", "time")]
    unit = context.options.time_unit
    takes_unit = _takes_stated_unit(candidates) if unit else None
    if unit and takes_unit is None:
        log.cautions.append("time_unit is not used, since no time is a bare number.")
    clocks, unreadable = [], {}
    for each in candidates:
        try:
            clocks.append(read_clock(each, unit if each is takes_unit else None, context, log))
        except InputError as error:
            if _claim(each) == 0:
                raise
            unreadable[each] = error
    return [clock for clock in clocks if clock is not None], unreadable


def _no_clock(proposal: Proposal, person: Codes) -> InputError:
    clone, answers = together(person, proposal.variant), dict[str, str]()
    for column in (*proposal.spare.values(), *(x.column for x in proposal.having("visit"))):
        is_constant = values_in_group(clone, column.distinct[0]).max() < 2
        if len(answers) > 5 or is_constant or not column.header:
            continue
        if holds_dates(column):
            answers[f"it is {column.header!r}"] = column_option("date", column.header)
        elif column.mostly(r"-?[\d.,]+") and not header_words(column.header) & OF_SIZES:
            # As an elapsed time, it will be asked for its unit.
            answers[f"it is {column.header!r}"] = column_option("elapsed", column.header)
    answers["a column holds ages"] = column_option("age")
    answers["the times are in a sample sheet, as for a VCF or a MAF"] = option("samples", FILE)
    return question("There is no time column (an age, date or elapsed time).", answers)


def _running(clocks: list[Clock], series: Codes, log: ReadingLog) -> list[Clock]:
    """Those that change within a person, and do more than number the visits."""
    moving = [x for x in clocks if len(clocks) == 1 or x.moves_within(series)]
    running = [x for x in moving if not x.is_visit_number or x.candidate.is_stated] or moving
    for clock in (x for x in clocks if x not in running and x.header):
        reason = "only numbers the visits" if clock in moving else "is the same at every visit"
        log.pass_over(clock.header, "time", f"it {reason}")
    return running


def _rivals(clocks: list[Clock], running: list[Clock]) -> list[Clock]:
    """Those with the best claim. A stated age that does not change is the age at baseline."""
    stated = [x for x in clocks if _claim(x.candidate) == 0]
    if stated and not set(stated) & set(running) and stated[-1].role != "age":
        return stated[-1:]
    if not running:  # everyone has one visit
        return [min(clocks, key=lambda x: (_claim(x.candidate) == 2, x.role == "age"))]
    rivals = [x for x in running if _claim(x.candidate) == _claim(running[0].candidate)]
    drawn = [x for x in rivals if x.role != "date" or not header_words(x.header) & NOT_THE_DRAW]
    if _claim(rivals[0].candidate) < 2:
        return rivals
    if not drawn:
        doubt = f"The only time is {rivals[0].header!r}, which may not be that of the sampling."
        raise which_clock(rivals, f"{doubt} If it is not, add a column that is.")
    return [x for x in drawn if not x.is_nominal] or drawn


def _require_readable(
    first: Clock, is_running: bool, unreadable: Unreadable, log: ReadingLog
) -> None:
    """A clock that cannot be read is an error if it would have been used."""
    for candidate, error in unreadable.items():
        is_better = (_claim(candidate), candidate.role != "age") < (
            _claim(first.candidate),
            first.role != "age",
        )
        is_rough = first.is_visit_number or (first.is_whole_age and candidate.role == "date")
        is_needed = not is_running or is_better or (is_rough and _claim(candidate) == 1)
        if is_needed and not first.candidate.is_stated:
            raise error
        if candidate.role != "visit":
            log.pass_over(candidate.header, "time", f"it cannot be read: {error.cause}")


def _ages_for(
    clock: Clock, clocks: list[Clock], proposal: Proposal, context: Context
) -> list[Clock]:
    """The columns that could say how old each person was, the best first."""
    if clock.role == "age":
        return []
    ages, event = [x for x in clocks if x.role == "age"], clock.candidate.meaning.event
    usable = [x for x in ages if x.moves_within(context.series)]
    usable += [x for x in ages if event and x.candidate.meaning.visit == event]
    usable += [x for x in ages if x.candidate.is_plain]
    starts = (
        read_clock(x, None, context, ReadingLog()) for x in proposal.having("baseline_age")[:1]
    )
    return sorted([*usable, *filter(None, starts)], key=lambda x: not x.candidate.is_stated)


def _require_more_than_numbers(clock: Clock) -> None:
    if clock.is_visit_number and np.nanmin(clock.values) == 1 and not clock.candidate.is_stated:
        numbers = some(map("{:g}".format, np.unique(clock.values)), 3)
        answers = {
            "they are years": option("time_unit", "years"),
            "they are months": option("time_unit", "months"),
            "they number the visits": f"add their times, or name them with {column_option('age')}",
        }
        raise question(f"{clock.header!r} is just {numbers}.", answers)


def _record_unit(clock: Clock, options: Options, log: ReadingLog) -> None:
    """That of a bare number. Dates and labels state their own."""
    column = clock.candidate.column
    is_bare = clock.role != "date" and column.mostly(NUMBER) and IN_HEADERS not in column.headers
    if is_bare and clock.unit and not options.time_unit:
        log.decide_unit(column, clock.unit)


def choose_time(
    proposal: Proposal, person: Codes, options: Options, is_counts: bool, log: ReadingLog
) -> tuple[TimeAxis, dict[str, Column]]:
    """The time of each row, and the columns that it comes from."""
    dated = {role: x for role in ("birth_date", "baseline_date") if (x := proposal.best(role))}
    series = pd.factorize(proposal.columns[-1].rows)[0] if proposal.is_wide else person
    clone = together(person, proposal.variant) if options.headers("interval") else None
    context = Context(person, series, clone, proposal.best("visit"), dated, is_counts, options)
    clocks, unreadable = _read_clocks(proposal, context, log)
    if not clocks:
        raise next(iter(unreadable.values()), None) or _no_clock(proposal, person)
    running = _running(clocks, series, log)
    first, *rivals = _rivals(clocks, running)
    _require_readable(first, bool(running), unreadable, log)
    for rival in rivals:
        require_agreement(first, rival, series, log)
    clock = finest(first, [x for x in running if x is not first], series, is_counts, log)
    if not (is_counts or proposal.is_own):
        _require_more_than_numbers(clock)
    _record_unit(clock, options, log)
    if clock.role in _NOTES:
        log.notes.append(f"{clock.header!r} {_NOTES[clock.role]}.")
    axis, used = time_axis(clock, _ages_for(clock, clocks, proposal, context), context, log)
    return with_origins(axis, [clock, *running], context, log), used
