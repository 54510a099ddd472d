"""From a table to its columns by role. Reasons go to the account, and a doubt is a `Question`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.reading.account import Account
from lbdp_bayes.reading.choosing.blanks import fill_blanks
from lbdp_bayes.reading.choosing.candidates import why_outranked
from lbdp_bayes.reading.choosing.checks import check_mapping
from lbdp_bayes.reading.choosing.cultures import with_cultures
from lbdp_bayes.reading.choosing.decided import record_columns
from lbdp_bayes.reading.choosing.draft import Draft, joined
from lbdp_bayes.reading.choosing.layout import lay_out
from lbdp_bayes.reading.choosing.measures import choose_measures, require_a_size
from lbdp_bayes.reading.choosing.people import choose_person
from lbdp_bayes.reading.choosing.time import choose_time
from lbdp_bayes.reading.choosing.tissues import choose_tissue
from lbdp_bayes.reading.choosing.visit_times import IN_HEADERS
from lbdp_bayes.reading.column import MISSING, Codes, Column, Table, find_decimal_mark
from lbdp_bayes.reading.mapped import MappedTable
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.vocabulary import CLOCKS, MEASUREMENTS, SIZES, VARIANT_ROLES

_NUMERIC = {*MEASUREMENTS, *CLOCKS, "baseline_age"} - {"allele_depths", "date"}
# For these, the values have had their say already, and the best header wins.
_BY_RANK = (
    *VARIANT_ROLES,
    *("clone", "sample", "sex", "replicate", "filter", "genotype"),
    *("copies", "halved", "censored", "detection_limit"),
)
_ALSO_COVARIATES = ("sex", "sample", "baseline_age", "filter")


def choose(table: Table, options: Options, account: Account) -> MappedTable:
    draft = Draft.of(table, options, account)
    may_fill = options.fill_blanks or not options.is_complete
    if may_fill and not draft.is_own and (filled := fill_blanks(draft, account)):
        draft, account.decided["fill_blanks"] = Draft.of(table | filled, options, account), True
    if options.decimal is None:
        options = replace(options, decimal=_decimal_mark(draft, account))
    as_given, draft = draft, lay_out(draft, options, account)
    require_a_size(draft)

    has_only_counts = {x.role for x in draft.having(*SIZES)} == {"count"}
    person = choose_person(draft, options, has_only_counts, account)
    named = person
    draft, person = choose_tissue(draft, person, options.tissue, account)
    roles = ({"individual": person} if person else {}) | _by_rank(draft, account)
    roles |= choose_measures(draft, person, options, account)
    is_counts = roles.keys() & set(SIZES) == {"count"}
    if not draft.is_own and is_counts:
        roles = with_cultures(roles, draft, options, account)
    elif not draft.is_own:  # beside VAFs, a count is of something else
        roles.pop("count", None)
    codes, names = _people(person, draft, account)
    time, clocks = choose_time(draft, codes, options, is_counts, account)
    roles |= clocks

    covariates = _covariates(draft, roles, list(table))
    layout = draft.is_wide, draft.is_own
    mapped = MappedTable(roles, covariates, codes, names, time, options.decimal, *layout)
    check_mapping(mapped, draft, options, account)
    record_columns({**roles, "individual": named}, as_given, draft, options, account)
    return mapped


def _decimal_mark(draft: Draft, account: Account) -> str | None:
    numeric = [x for x in draft.having(*_NUMERIC) if not x.meaning.is_loose]
    has_size = any(x.role in SIZES for x in numeric)
    mark = find_decimal_mark([x.column for x in numeric] if has_size else draft.columns)
    if mark:
        account.decided["decimal"] = mark
    if mark == ",":
        account.notes.append("The decimal mark is a comma.")
    return mark


def _covariates(draft: Draft, roles: dict[str, Column], headers: list[str]) -> Table:
    """Every column that has no other part, in the table's order."""
    used = {column.header for role, column in roles.items() if role not in _ALSO_COVARIATES}
    used |= {"", IN_HEADERS, *(x.header for x in draft.columns if x.role in ("genotype", "filter"))}
    others = {column.header: column for column in draft.columns if column.header not in used}
    return {header: others[header] for header in headers if header in others} | others


def _by_rank(draft: Draft, account: Account) -> dict[str, Column]:
    roles = {}
    for role in _BY_RANK:
        if not (found := draft.having(role)):
            continue
        is_tagged = role == "clone" and found[0].is_stated and not found[-1].header
        if len(found) > 1 and (found[1].is_stated or is_tagged):
            if role != "clone":
                raise InputError(f"columns gives several for {role}.", "Give one.")
            roles[role] = joined([candidate.column for candidate in found])
            continue
        best, *others = sorted(found, key=lambda x: not x.is_stated and not len(x.column.examples))
        for other in others:
            reason = why_outranked(other, best) if len(other.column.examples) else "it is empty"
            account.pass_over(other.header, role, reason)
        # A table's own FILTER column is applied only on request: its author chose those rows.
        roles[role] = replace(best.column, role=role) if best.is_stated else best.column
    return roles


def _people(column: Column | None, draft: Draft, account: Account) -> tuple[Codes, pd.Series]:
    """Each row's person, and the people's names. A blank name is NaN."""
    if column is None:
        return np.zeros(draft.length, dtype=np.int64), pd.Series([UNSPECIFIED])
    codes, names = column.distinct
    folded = names.dropna().str.lower()
    has_one_case = folded.equals(names) or names.str.upper().equals(names)
    if not has_one_case and folded.duplicated().any():
        alike = some(names.dropna()[folded.duplicated(keep=False)])
        account.cautions.append(f"Names that differ only in case are different people: {alike}.")
    if folded.isin(MISSING).any():
        odd = some(map(repr, names.dropna()[folded.isin(MISSING)]))
        account.cautions.append(f"{odd} is taken as one person's name, not as missing.")
    return codes, names
