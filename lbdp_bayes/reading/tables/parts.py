"""Several sheets or files as one table, with a column that says where each row came from."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.reading.advice import option, question
from lbdp_bayes.reading.column import ROWS_PER_PART, Column, Table
from lbdp_bayes.reading.genes import KNOWN
from lbdp_bayes.reading.headers import header_words, meanings, recognise
from lbdp_bayes.reading.labels import as_words, label_of, order_of
from lbdp_bayes.reading.limits import require_shape
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tables.body import table_of_grid
from lbdp_bayes.reading.tables.header import best_row
from lbdp_bayes.reading.tables.workbook import Grid, Sheet
from lbdp_bayes.reading.vocabulary import CLOCKS, SIZES, words

type Parts = dict[str, tuple[Table, ReadingLog]]

_NO_NAME = words("sheet table supplementary tabelle feuil hoja copy all data")


def stacked(parts: Parts, header: str, role: str | None, log: ReadingLog) -> Table:
    """Columns are matched by header, whatever its case. `header` and `role` are the new one's."""
    tables = [{as_words(name) or name: x for name, x in t.items()} for t, _ in parts.values()]
    if any(len(x) < len(table) for x, (table, _) in zip(tables, parts.values(), strict=True)):
        tables = [table for table, _ in parts.values()]
    firsts = [next(iter(table.values())) for table in tables]
    for index, (name, (_, part_log)) in enumerate(parts.items()):
        log.include(part_log, index)
        tables[index] = tables[index] | {
            "": replace(firsts[index].constant(name, header), role=role)
        }
    keys = dict.fromkeys(itertools.chain(*tables))
    require_shape(sum(len(first.rows) for first in firsts), len(keys))
    log.parts = tuple(parts)
    rows = np.concatenate([x.rows + index * ROWS_PER_PART for index, x in enumerate(firsts)])
    joined = {}
    for key in keys:
        pieces = [t.get(key) or x.constant(np.nan) for t, x in zip(tables, firsts, strict=True)]
        present = [piece for piece in pieces if piece.header]
        if len({piece.unit for piece in present}) > 1:
            raise InputError("The unit differs between the parts.", column=present[0].header)
        name = present[0].header + (" name" if present[0].header in joined else "")
        joined[name] = replace(
            Column.stack(pieces), headers=(name,), rows=rows, header_of_cell=None,
            parts=log.parts, role=present[0].role,
        )  # fmt: skip
    return joined


def _having(table: Table, roles: tuple[str, ...], options: Options) -> list[Column]:
    stated = {header for role in roles for header in options.headers(role)}
    return [
        column
        for header, column in table.items()
        if header in stated or any(meaning.role in roles for meaning in meanings(header)[:1])
    ]


def _what_sheets_are(tables: dict[str, Table], options: Options) -> str | None:
    """If the sheets are evidently parts of one table, their names' role, which may be empty."""
    names = list(tables)
    people = [_having(table, ("individual",), options)[:1] for table in tables.values()]
    clocks = [_having(table, (*CLOCKS, "visit"), options)[:1] for table in tables.values()]
    if all(name.strip().upper() in KNOWN for name in names):
        return "gene"
    is_ordered = order_of([label_of(as_words(name)) for name in names]) is not None
    has_one_time = not any(clock and len(clock[0].examples) > 1 for clock in clocks)
    if not any(people):
        if has_one_time and is_ordered:
            return "visit"
        is_named = not any(header_words(name) & _NO_NAME for name in names)
        is_alike = len({tuple(sorted(map(as_words, table))) for table in tables.values()}) == 1
        return ("individual" if not has_one_time else "visit") if is_named and is_alike else None
    if not all(people):
        return None
    if not all(clocks):
        return "visit" if is_ordered else None
    visits = (
        pd.concat(
            pd.DataFrame({"sheet": name, "person": who[0].labels(), "time": when[0].labels()})
            for name, who, when in zip(names, people, clocks, strict=True)
        )
        .dropna()
        .drop_duplicates()
    )
    if not visits.duplicated(["sheet", "person"]).any():
        return None if visits["person"].is_unique else "visit"
    pairs = visits.drop_duplicates(["sheet", "person"])
    return "" if pairs["person"].is_unique and pairs["sheet"].is_unique else None


def _visible(workbook: dict[str, Sheet], options: Options, log: ReadingLog) -> dict[str, Grid]:
    """A hidden sheet is read only if it is asked for, or if no other has a table."""
    visible = {name: x.grid for name, x in workbook.items() if not x.is_hidden}
    if options.sheet is not None or all(best_row(x, options)[0] < 1 for x in visible.values()):
        return {name: x.grid for name, x in workbook.items()}
    if hidden := [name for name in workbook if name not in visible]:
        log.notes.append(f"Hidden sheets are not read unless you name them: {some(hidden)}.")
    return visible


def _say_what_is_unseen(name: str, sheet: Sheet, log: ReadingLog) -> None:
    if sheet.is_hidden:
        log.cautions.append(f"The sheet {name!r} is hidden, and is read.")
    if sheet.hidden_rows:
        log.cautions.append(
            f"Rows of the sheet {name!r} are hidden, and are read like the rest: "
            f"{some(sheet.hidden_rows)}. Delete them if they should not count."
        )
    if sheet.uncomputed:
        log.cautions.append(
            f"Formulas in the sheet {name!r} have no stored value, so their cells are blank: "
            f"{some(sheet.uncomputed)}. Open the workbook in a spreadsheet program, and save it."
        )


def table_of_sheets(
    workbook: dict[str, Sheet], file: str, options: Options, log: ReadingLog, has_calls: bool
) -> Table:
    """`has_calls` is false for a sample sheet, which may be in the workbook of the calls."""
    sheets = _visible(workbook, options, log)
    header_rows = {name: best_row(grid, options) for name, grid in sheets.items()}
    header_rows = {name: best for name, best in header_rows.items() if best[0] >= 0}
    if not header_rows:
        raise InputError("No table was found in the workbook.", "Check that it is the right one.")

    def is_measured(name: str) -> bool:
        first = max(header_rows[name][1] - 1, 0)
        cells = itertools.chain(*sheets[name][first : first + 3])
        stated = {header for role in SIZES for header in options.headers(role)}
        return any(x in stated or ((known := recognise(x)) and known.role in SIZES) for x in cells)

    def read(name: str) -> tuple[Table, ReadingLog]:
        sheet_log = ReadingLog()
        _say_what_is_unseen(name, workbook[name], sheet_log)
        try:
            return table_of_grid(
                sheets[name], header_rows[name][1], file, options, sheet_log
            ), sheet_log
        except InputError as error:
            error.file = f"{file}, sheet {name!r}" if len(sheets) > 1 else file
            raise

    names = list(header_rows)
    if options.sheet is None:
        names = [name for name in header_rows if is_measured(name) == has_calls] or names
    best = max(header_rows[name][0] for name in names)
    likely = [name for name in names if header_rows[name][0] == best]
    similar = (
        names if options.sheet is not None else [x for x in names if header_rows[x][0] >= best - 2]
    )
    similar = [name for name in similar if any(map(any, sheets[name][header_rows[name][1] + 1 :]))]
    if len(similar) > 1:
        try:
            parts = {name: read(name) for name in similar}
        except InputError:
            if len(likely) > 1 or options.sheet is not None:
                raise
        else:
            role = _what_sheets_are({name: x[0] for name, x in parts.items()}, options)
            if role is not None or options.sheet is not None:
                others = [name for name in sheets if name not in similar]
                log.notes.append(
                    f"Read the sheets {some(similar)} as one table"
                    + (f", and not {some(others)}." if others else ".")
                )
                log.decided["sheet"] = similar
                return stacked(parts, "sheet", role or None, log)
    if len(likely := [name for name in likely if name in similar] or likely[:1]) > 1:
        answers = {f"it is {name!r} alone": option("sheet", name) for name in likely[:5]}
        raise question(
            f"Several sheets could be the table: {some(likely)}.",
            answers | {"they are parts of one table": option("sheet", similar)},
        )
    if len(sheets) > 1:
        log.notes.append(
            f"Read the sheet {likely[0]!r}, of {some(sheets)}. The option sheet picks others."
        )
    table, sheet_log = read(likely[0])
    log.include(sheet_log)
    log.decided["sheet"] = likely[0]
    return table
