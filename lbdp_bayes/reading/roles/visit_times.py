"""A time for each visit of a wide table."""

import numpy as np

from lbdp_bayes._errors import some
from lbdp_bayes.reading.advice import column_option, question
from lbdp_bayes.reading.headers import Meaning, header_words
from lbdp_bayes.reading.labels import BASELINE, are_years, order_of, times_of
from lbdp_bayes.reading.roles.candidates import Candidate
from lbdp_bayes.reading.roles.proposal import Proposal
from lbdp_bayes.reading.vocabulary import CLOCKS, OF_SIZES

# A visit's label, and a replicate's.
type Slot = tuple[str, str | None]
type Slots = dict[Slot, Candidate]

# The visit of a column with no label beside labelled ones, as in "VAF" and "VAF 2".
UNLABELLED = ""
IN_HEADERS = "the headers"
_MOST_OFFERED = 4
_SPANS = ("interval", "elapsed", "time")


def _constant(beside: Candidate, value: float, meaning: Meaning, header: str = "") -> Candidate:
    return Candidate(beside.column.constant(value, header, meaning.unit), meaning)


def _untimed(of_role: Slots, visits: list[str]) -> list[str]:
    return [visit for visit in visits if (visit, None) not in of_role]


def _with_baseline(
    role: str, of_role: Slots, proposal: Proposal, visits: list[str], is_ordered: bool
) -> Slots:
    """A first visit with no time of its own is the baseline."""
    lacking = _untimed(of_role, visits)
    if not lacking or (lacking[0] != visits[0] if is_ordered else len(lacking) > 1):
        return of_role
    starts = [of_role.get((UNLABELLED, None)), *proposal.having(f"baseline_{role}")]
    starts += [x for x in proposal.having(role) if x.meaning.visit == BASELINE]
    if role in _SPANS:
        starts.append(_constant(next(iter(of_role.values())), 0.0, Meaning(role)))
    start = next(filter(None, starts), None)
    return of_role | {(lacking[0], None): start} if start else of_role


def _from_labels(visits: list[str], size: Candidate) -> dict[str, Slots]:
    stated = ({x: float(x) for x in visits}, "years") if are_years(visits) else times_of(visits)
    if stated is None or len(stated[0]) < len(visits):
        return {}
    times, unit = stated
    meaning = Meaning("age") if unit == "age" else Meaning("time", unit=unit)
    return {
        meaning.role: {(x, None): _constant(size, times[x], meaning, IN_HEADERS) for x in visits}
    }


def _is_change_in_size(span: Candidate, sizes: list[Candidate]) -> bool:
    """A header such as "delta" may be that of the second VAF less the first."""
    first, last = (x.column.rough_numbers(None) for x in (sizes[0], sizes[-1]))
    change, values = np.abs(last - first), np.abs(span.column.rough_numbers(None))
    return any(np.isclose(values, change * x, rtol=0.02).mean() > 0.8 for x in (0.01, 1, 100))


def _from_interval(
    proposal: Proposal, visits: list[str], sizes: list[Candidate], is_ordered: bool
) -> dict[str, Slots]:
    """Two visits need only the time between them."""
    spans = [x for x in proposal.having(*_SPANS) if not x.meaning.is_loose or x.role == "interval"]
    spans = [x for x in spans if x.is_stated or not _is_change_in_size(x, sizes)]
    spans = [x for x in spans if x.is_stated] or [x for x in spans if x.role == "interval"] or spans
    if len(visits) != 2 or not spans:
        return {}
    if not is_ordered:
        orders = [x.header for x in sizes], [x.header for x in reversed(sizes)]
        answers = {f"it is {x[0]!r}": column_option(sizes[0].role, x) for x in orders}
        raise question("Which of the two visits is the earlier?", answers)
    if len(spans) > 1:
        answers = {f"it is {x.header!r}": column_option("interval", x.header) for x in spans}
        raise question("Several columns could be the time between the two visits.", answers)
    span = spans[0].meaning_also(role="interval", event="between visits")
    return {
        "interval": {(visits[1], None): span, (visits[0], None): _constant(span, 0.0, span.meaning)}
    }


def with_times(
    by_role: dict[str, Slots], proposal: Proposal, visits: list[str], sizes: list[Candidate]
) -> dict[str, Slots]:
    """A wide table's columns by role, with a time for every visit."""
    is_ordered = sizes[0].is_stated or order_of(visits) is not None
    clocks = {
        role: _with_baseline(role, of_role, proposal, visits, is_ordered)
        for role, of_role in by_role.items()
        if role in CLOCKS
    }
    lacking = min(
        (_untimed(of_role, visits) for of_role in clocks.values()), key=len, default=visits
    )
    if not lacking:
        return by_role | clocks
    if implied := _from_labels(visits, sizes[0]) or _from_interval(
        proposal, visits, sizes, is_ordered
    ):
        return by_role | clocks | implied
    untimed = some(x.header for x in sizes if (x.meaning.visit or UNLABELLED) in lacking)
    answers: dict[str, str] = {}
    for header, column in proposal.spare.items() if len(visits) == 2 else ():
        span = Candidate(column, Meaning("interval"))
        is_of_sizes = header_words(header) & OF_SIZES or _is_change_in_size(span, sizes)
        if column.mostly(r"[\d.,]+") and not is_of_sizes and len(answers) < _MOST_OFFERED:
            answers[f"{header!r} is the time between them"] = column_option("interval", header)
    answers["each visit has a time"] = (
        "give them the same suffix, or list the visits in order, as in columns={'vaf': ['A', 'B'], "
        "'age': ['C', 'D']} (--column vaf=A --column vaf=B ...)"
    )
    if len(visits) == 2:
        answers["another column has the time between them"] = column_option("interval")
    raise question(f"No time column goes with {untimed}.", answers)
