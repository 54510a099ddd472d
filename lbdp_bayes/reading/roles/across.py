"""Tables whose headers do not name the measurement: times, cultures or variants across the top."""

import re
from dataclasses import replace

import numpy as np

from lbdp_bayes._errors import some
from lbdp_bayes.cohort.rows import has_fraction
from lbdp_bayes.reading.advice import column_option, question
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.dates import is_date
from lbdp_bayes.reading.genes import KNOWN
from lbdp_bayes.reading.headers import Meaning, header_words
from lbdp_bayes.reading.labels import BASELINE, are_years, as_words, is_timed, label_of
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.candidates import Candidate
from lbdp_bayes.reading.roles.proposal import Proposal
from lbdp_bayes.reading.roles.stacking import stack_measure, stack_rest
from lbdp_bayes.reading.roles.visit_times import IN_HEADERS
from lbdp_bayes.reading.vocabulary import CLOCKS, CULTURE, SIZES, VARIANT_ROLES

_WELL = r"[A-P]\d\d?"


def _holds_amounts(column: Column) -> bool:
    return column.mostly(r"[<≤]?\s*[\d.,]+([eE][-+]?\d+)?\s*%?( ?\(.*\))?|<\D+")


def _size_role(proposal: Proposal, columns: list[Column], options: Options) -> str:
    values = np.concatenate([column.rough_numbers(options.decimal) for column in columns])
    if proposal.having(*VARIANT_ROLES) or options.vaf_unit or options.depth:
        return "vaf"
    if (values > 100).any() or not has_fraction(values).any():
        return "count"
    headers = [column.header for column in columns]
    answers = {"they are counts": column_option("count", headers)}
    answers["they are VAFs"] = column_option("vaf", headers)
    raise question(f"No header says what is in {some(headers)}.", answers)


def _only_a_time(header: str) -> str | None:
    label = label_of(as_words(header))
    is_short = len(header_words(header) - {"minus", "dash", "percent"}) <= 2
    return label if (is_timed(label) and is_short) or label == BASELINE else None


def _time_headers(proposal: Proposal, stated: list[Column]) -> list[Column]:
    """The columns whose headers are all labels, such as "Day 2", or all numbers or dates."""
    columns = stated or list(filter(_holds_amounts, proposal.columns))
    has_clock = any(x.meaning.visit is None for x in proposal.having(*CLOCKS))
    # Beside a time down the side, "D1" and "H2" are wells.
    timed = [x for x in columns if not (has_clock and re.fullmatch(_WELL, x.header))]
    timed = [x for x in timed if _only_a_time(x.header)]
    bare = [x for x in columns if re.fullmatch(r"-?\d+(\.\d+)?", x.header) or is_date(x.header)]
    return [] if stated and has_clock else max(timed, bare, key=len)


def times_across(proposal: Proposal, options: Options, log: ReadingLog) -> Proposal:
    """Columns such as "Day 0" and "Day 2" become measurements at those visits."""
    stated = [x for x in proposal.having(*SIZES) if x.is_stated]
    guessed = [] if stated else proposal.having(*SIZES)
    # With no time down the side, a lone column such as "Population" is not the measurement.
    if any(x.role != "count" or x.meaning.visit for x in guessed) or (
        guessed and proposal.having(*CLOCKS, "visit")
    ):
        return proposal
    if len(across := _time_headers(proposal, [x.column for x in stated])) < 2:
        return proposal
    proposal = proposal.demoting(guessed)
    headers = [column.header for column in across]
    role = stated[0].role if stated else _size_role(proposal, across, options)
    log.notes.append(f"The cells under {some(headers)} are taken as {role}.")
    rest, across = proposal.without(headers), list(map(_in_own_unit, across))
    if _only_a_time(headers[0]):
        sizes = (Candidate(x, Meaning(role, visit=_only_a_time(x.header))) for x in across)
        return replace(rest, candidates=(*rest.candidates, *sizes))
    unit = "years" if are_years(headers) else None
    times = Column.stack([x.constant(x.header, IN_HEADERS, unit) for x in across])
    sized = Candidate(stack_measure(role, across, options, log), Meaning(role))
    return stack_rest(replace(rest, is_wide=True), [sized, Candidate(times, Meaning("time"))], {})


def _in_own_unit(column: Column) -> Column:
    if column.unit in ("percent", "fraction"):
        return column
    return replace(column, unit="percent" if "percent" in header_words(column.header) else None)


def _variant_in(header: str) -> tuple[str, str] | None:
    """The gene and the rest, from a header such as "JAK2 V617F VAF (%)"."""
    text = re.sub(r"(?i)\(?%\)?|(?<![a-z0-9])(v?af|allele burden)(?![a-z0-9])", " ", header)
    gene, rest = [*re.split(r"[\s_:-]+", text.strip(" _:-"), maxsplit=1), ""][:2]
    return (gene.upper(), rest.strip(" _:-()")) if gene.upper() in KNOWN else None


def _is_culture(column: Column) -> bool:
    in_header = header_words(column.header)
    return bool((in_header & CULTURE and len(in_header) > 1) or re.fullmatch(_WELL, column.header))


def _has_time_down_the_side(proposal: Proposal) -> bool:
    clocks = [x for x in proposal.having(*CLOCKS, "visit") if x.meaning.visit is None]
    stated = [x.role for x in clocks if x.is_stated]
    timed = {x.meaning.visit for x in proposal.having(*CLOCKS)} - {None}
    labels = [x.meaning.visit or "" for x in proposal.having(*SIZES)]
    is_by_visit = len(set(stated)) < len(stated) or any(x in timed or is_timed(x) for x in labels)
    return bool(clocks) and clocks[0].role != "interval" and not is_by_visit


def series_across(proposal: Proposal, options: Options, log: ReadingLog) -> Proposal | None:
    """With a time down the side, there may be a column for each culture or for each variant."""
    sizes = proposal.having(*SIZES)
    stated = [x.column for x in sizes if x.is_stated]
    has_plain_size = not stated and any(x.meaning.visit is None for x in sizes)
    if len(sizes) == 1 or has_plain_size or proposal.having(*VARIANT_ROLES):
        return None
    if not _has_time_down_the_side(proposal):
        return None
    columns = stated or list(
        filter(_holds_amounts, [*proposal.spare.values(), *(x.column for x in sizes)])
    )
    variants = {x.header: variant for x in columns if (variant := _variant_in(x.header))}
    if variants and len(variants) >= len(stated):
        across, role = (
            [x for x in columns if x.header in variants],
            sizes[0].role if stated else "vaf",
        )
        genes, changes = map(list, zip(*variants.values(), strict=True))
        tags = {"gene": genes} | ({"mutation": changes} if all(changes) else {"clone": [*variants]})
    else:
        across = stated or [x.column for x in sizes] or list(filter(_is_culture, columns))
        if len(across) < 2 or any(x.role != "count" for x in sizes):
            return None
        role, tags = "count", {"clone": [column.header for column in across]}
    headers = [column.header for column in across]
    log.notes.append(f"Each of {some(headers)} is taken as a series.")
    sized = stack_measure(role, list(map(_in_own_unit, across)), options, log)
    return stack_rest(proposal.without(headers), [Candidate(sized, Meaning(role))], tags)
