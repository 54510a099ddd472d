"""Step 3 of reading: decide what each column is, and join the sample sheet."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, some
from lbdp_bayes.cohort.rows import IDENTITY, OWN_COLUMNS
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.headers import MEASUREMENTS, SYNONYMS, TIMES, Meaning, recognise, unit_in
from lbdp_bayes.reading.options import Account, ColumnMap, column_option
from lbdp_bayes.reading.table import Table


def is_own_layout(table: Table) -> bool:
    """Whether the table came from `Cohort.to_frame`, in which every other column is a covariate."""
    measured = {"vaf", "count"} & table.keys() or {"alt", "depth"} <= table.keys()
    return bool(measured) and {*IDENTITY, "time"} <= table.keys()


def name_columns(table: Table, given: ColumnMap, account: Account) -> dict[str, Meaning]:
    """The meaning of each header that has one. The user's choices come first."""
    chosen = _chosen(table, given)
    chosen_time = any(meaning.role in ("age", "time") for meaning in chosen.values())
    own = is_own_layout(table)
    rivals: dict[tuple[object, ...], list[tuple[str, Meaning]]] = defaultdict(list)
    for header, column in table.items():
        meaning = None if header in chosen else recognise(header)
        if meaning is None or (own and header not in OWN_COLUMNS and meaning.role != "sex"):
            continue
        if meaning.role in ("ref", "alt") and _holds_alleles(column):
            meaning = Meaning(f"{meaning.role}_allele", rank=99)
        if meaning.role not in given and not (chosen_time and meaning.role in ("age", "time")):
            rivals[meaning.role, meaning.visit, meaning.replicate].append((header, meaning))

    for candidates in rivals.values():
        candidates.sort(key=lambda pair: (table[pair[0]].cells.isna().all(), pair[1].rank))
        (header, meaning), *others = candidates
        if others:
            remedy = f"Choose with {column_option(meaning.role)}."
            if others[0][1].rank == meaning.rank and meaning.role in (*MEASUREMENTS, *TIMES):
                raise InputError(
                    f"Both {header!r} and {others[0][0]!r} could be the {meaning.role}.", remedy
                )
            passed_over = some(repr(other) for other, _ in others)
            account.notes.append(f"Took {header!r} for {meaning.role}, not {passed_over}. {remedy}")
        chosen[header] = meaning
    return chosen


def _chosen(table: Table, given: ColumnMap) -> dict[str, Meaning]:
    chosen = {}
    for role, names in given.items():
        require_choice(role, SYNONYMS, "name in columns")
        headers = [str(name).strip() for name in np.ravel([] if names is None else names)]
        for visit, header in enumerate(headers, start=1):
            require_choice(header, table, "column")
            if header in chosen:
                raise InputError(f"columns names {header!r} twice.", "Give it one meaning.")
            chosen[header] = Meaning(
                role, unit=unit_in(header), visit=visit if len(headers) > 1 else None
            )
    return chosen


def _holds_alleles(column: Column) -> bool:
    bases = column.matches("[ACGTN]+")
    return bool(bases.any() and bases.sum() >= column.matches(r"\d.*").sum())


def _sample_header(table: Table, given: ColumnMap, fallback: str | None = None) -> str:
    named = given.get("sample")
    if isinstance(named, str) and named in table:
        return named
    for header in table:
        if (meaning := recognise(header)) and meaning.role == "sample":
            return header
    if fallback in table:
        return str(fallback)
    raise InputError(
        "No column names the sample, so the sample sheet cannot be joined.",
        f"Name it with {column_option('sample')}.",
        file=next(iter(table.values())).file,
    )


def join_samples(calls: Table, sheet: Table, given: ColumnMap, account: Account) -> Table:
    """Add each sample's details to its calls. One with no call becomes a row with no variant."""
    call_header = _sample_header(calls, given)
    sheet_header = _sample_header(sheet, given, fallback=call_header)
    called, listed = calls[call_header], sheet[sheet_header]
    names = listed.labels()
    listed.refuse(names.isna(), "The sample has no name.", "Name it, or delete the row.")
    listed.refuse(names.duplicated(), "Sample {value} is listed twice.", "Keep one row for it.")
    positions = pd.Index(names).get_indexer(called.labels())
    called.refuse(positions < 0, f"Sample {{value}} is not in {listed.file}.", "Add it there.")

    uncalled = np.setdiff1d(np.arange(len(names)), positions)
    in_calls = np.concatenate([np.arange(len(positions)), np.full(len(uncalled), -1)])
    in_sheet = np.concatenate([positions, uncalled])
    if uncalled.size:
        account.notes.append(f"Samples in the sheet with no call: {some(names.iloc[uncalled])}.")
    joined = {header: column.take(in_calls) for header, column in calls.items()}
    for header, column in sheet.items():
        if header != sheet_header:
            if header in joined:
                account.notes.append(f"Both files have {header!r}; the sample sheet's is used.")
            joined[header] = column.take(in_sheet)
    return joined


def with_unit(column: Column, meaning: Meaning) -> Column:
    return replace(column, unit=column.unit or meaning.unit)
