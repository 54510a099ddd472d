"""From a table to its columns by role. Reasons go to the log, and a doubt is a `Question`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.reading.column import MISSING, Codes, Column, Table, find_decimal_mark
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.mapped import MappedTable
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.blanks import fill_blanks
from lbdp_bayes.reading.roles.candidates import why_outranked
from lbdp_bayes.reading.roles.checks import check_mapping
from lbdp_bayes.reading.roles.cultures import with_cultures
from lbdp_bayes.reading.roles.decided import record_columns
from lbdp_bayes.reading.roles.layout import lay_out
from lbdp_bayes.reading.roles.measures import choose_measures, require_a_size
from lbdp_bayes.reading.roles.people import choose_person
from lbdp_bayes.reading.roles.proposal import Proposal, joined
from lbdp_bayes.reading.roles.time import choose_time
from lbdp_bayes.reading.roles.tissues import choose_tissue
from lbdp_bayes.reading.roles.visit_times import IN_HEADERS
from lbdp_bayes.reading.vocabulary import CLOCKS, MEASUREMENTS, SIZES, VARIANT_ROLES

_NUMERIC = {*MEASUREMENTS, *CLOCKS, "baseline_age"} - {"allele_depths", "date"}
# For these, the values have had their say already, and the best header wins.
_BY_RANK = (
    *VARIANT_ROLES,
    *("clone", "sample", "sex", "replicate", "filter", "genotype"),
    *("copies", "halved", "censored", "detection_limit"),
)
_ALSO_COVARIATES = ("sex", "sample", "baseline_age", "filter")


def choose(table: Table, options: Options, log: ReadingLog) -> MappedTable:
    """Give each column its role. This is the one place where a reading is proposed."""
    proposal = Proposal.of(table, options, log)
    may_fill = options.fill_blanks or not options.is_complete
    if may_fill and not proposal.is_own and (filled := fill_blanks(proposal, log)):
        proposal, log.decided["fill_blanks"] = Proposal.of(table | filled, options, log), True
    if options.decimal is None:
        options = replace(options, decimal=_decimal_mark(proposal, log))
    as_given, proposal = proposal, lay_out(proposal, options, log)
    require_a_size(proposal)

    has_only_counts = {x.role for x in proposal.having(*SIZES)} == {"count"}
    person = choose_person(proposal, options, has_only_counts, log)
    named = person
    proposal, person = choose_tissue(proposal, person, options.tissue, log)
    roles = ({"individual": person} if person else {}) | _by_rank(proposal, log)
    roles |= choose_measures(proposal, person, options, log)
    is_counts = roles.keys() & set(SIZES) == {"count"}
    if not proposal.is_own and is_counts:
        roles = with_cultures(roles, proposal, options, log)
    elif not proposal.is_own:  # beside VAFs, a count is of something else
        roles.pop("count", None)
    codes, names = _people(person, proposal, log)
    time, clocks = choose_time(proposal, codes, options, is_counts, log)
    roles |= clocks

    covariates = _covariates(proposal, roles, list(table))
    layout = proposal.is_wide, proposal.is_own
    mapped = MappedTable(roles, covariates, codes, names, time, options.decimal, *layout)
    check_mapping(mapped, proposal, options, log)
    record_columns({**roles, "individual": named}, as_given, proposal, options, log)
    return mapped


def _decimal_mark(proposal: Proposal, log: ReadingLog) -> str | None:
    numeric = [x for x in proposal.having(*_NUMERIC) if not x.meaning.is_loose]
    has_size = any(x.role in SIZES for x in numeric)
    mark = find_decimal_mark([x.column for x in numeric] if has_size else proposal.columns)
    if mark:
        log.decided["decimal"] = mark
    if mark == ",":
        log.notes.append("The decimal mark is a comma.")
    return mark


def _covariates(proposal: Proposal, roles: dict[str, Column], headers: list[str]) -> Table:
    """Every column that has no other part, in the table's order."""
    used = {column.header for role, column in roles.items() if role not in _ALSO_COVARIATES}
    used |= {
        "",
        IN_HEADERS,
        *(x.header for x in proposal.columns if x.role in ("genotype", "filter")),
    }
    others = {column.header: column for column in proposal.columns if column.header not in used}
    return {header: others[header] for header in headers if header in others} | others


def _by_rank(proposal: Proposal, log: ReadingLog) -> dict[str, Column]:
    roles = {}
    for role in _BY_RANK:
        if not (candidates := proposal.having(role)):
            continue
        is_tagged = role == "clone" and candidates[0].is_stated and not candidates[-1].header
        if len(candidates) > 1 and (candidates[1].is_stated or is_tagged):
            if role != "clone":
                raise InputError(f"columns gives several for {role}.", "Give one.")
            roles[role] = joined([candidate.column for candidate in candidates])
            continue
        best, *others = sorted(
            candidates, key=lambda x: not x.is_stated and not len(x.column.examples)
        )
        for other in others:
            reason = why_outranked(other, best) if len(other.column.examples) else "it is empty"
            log.pass_over(other.header, role, reason)
        # A table's own FILTER column is applied only on request: its author chose those rows.
        roles[role] = replace(best.column, role=role) if best.is_stated else best.column
    return roles


def _people(column: Column | None, proposal: Proposal, log: ReadingLog) -> tuple[Codes, pd.Series]:
    """Each row's person, and the people's names. A blank name is NaN."""
    if column is None:
        return np.zeros(proposal.length, dtype=np.int64), pd.Series([UNSPECIFIED])
    codes, names = column.distinct
    folded = names.dropna().str.lower()
    has_one_case = folded.equals(names) or names.str.upper().equals(names)
    if not has_one_case and folded.duplicated().any():
        alike = some(names.dropna()[folded.duplicated(keep=False)])
        log.cautions.append(f"Names that differ only in case are different people: {alike}.")
    if folded.isin(MISSING).any():
        odd = some(map(repr, names.dropna()[folded.isin(MISSING)]))
        log.cautions.append(f"{odd} is taken as one person's name, not as missing.")
    return codes, names
