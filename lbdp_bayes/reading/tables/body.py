"""The rows under a header as columns, without the comments and footnotes among them."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError
from lbdp_bayes.reading.column import MISSING, NUMBER, Column, Table
from lbdp_bayes.reading.dates import is_date
from lbdp_bayes.reading.headers import recognise
from lbdp_bayes.reading.limits import require_shape
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tables.header import LINES_SEARCHED, Header, find_header, holds_data
from lbdp_bayes.reading.tables.workbook import Grid

_TOTAL = r"(grand |sub)?totals?:?"


def table_of_frame(frame: pd.DataFrame, file: str) -> Table:
    """A DataFrame as a table. A named index becomes columns."""
    require_shape(*frame.shape)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    flat = frame.reset_index(named) if named else frame
    headers = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in flat]
    return _by_header(_columns(flat, headers, 1, file))


def table_of_grid(grid: Grid, position: int, file: str, options: Options, log: ReadingLog) -> Table:
    """A worksheet's cells as a table, whose header is in the row at `position`."""
    log.decided["header_row"] = position + 1
    grid[position] += [""] * (max(map(len, grid)) - len(grid[position]))
    header = find_header(grid, position, options)
    body = ragged_body(grid[header.last + 1 :], header.names, header.last, file)
    return table_of(body, header, grid, log)


def table_of(body: list[Column], header: Header, head: Grid, log: ReadingLog) -> Table:
    """The columns by header, without titles, footnotes or repeated headers, which are logged."""
    titles = [index + 1 for index in range(header.first) if any(head[index])]
    log.leave_out(titles, "text above the header")
    body = [
        replace(x, unit=unit) if unit else x for x, unit in zip(body, header.units, strict=True)
    ]
    return _by_header(_without_remarks(body, log))


def _columns(frame: pd.DataFrame, headers: list[str], first_row: int, file: str) -> list[Column]:
    rows = np.arange(len(frame)) + first_row
    return [Column.of(frame.iloc[:, i], header, rows, file) for i, header in enumerate(headers)]


def ragged_body(
    rows: Iterable[list[str]], headers: list[str], position: int, file: str, can_pad: bool = True
) -> list[Column]:
    """Rows of text as columns, though some rows may be shorter than the header."""
    width, first, blocks = len(headers), position + 2, []
    for block in itertools.batched(enumerate(rows, start=first), 50_000):
        require_shape(block[-1][0], width)
        fitted = [_fitted(row, width, number, can_pad) for number, row in block]
        blocks.append(pd.DataFrame(fitted, dtype="str"))
    body = pd.concat(blocks) if blocks else pd.DataFrame(columns=range(width), dtype="str")
    return _columns(body, headers, first, file)


def _fitted(row: list[str], width: int, number: int, can_pad: bool) -> list[str]:
    if len(row) == width:
        return row
    if any(cell.strip() for cell in row[width:]) or (0 < len(row) < width and not can_pad):
        if not row[0].startswith("#") and holds_data(row):
            raise InputError(
                f"The row has {len(row)} cells, but the header has {width}.",
                "Quote cells that hold the separator, and write NA in empty ones.",
                row=number,
            )
        row = [" ".join(row)]
    return (row + [""] * width)[:width]


def _is_typed(column: Column, but: str) -> bool:
    """Whether its other cells are numbers or dates."""
    others = column.examples[column.examples != but]
    return sum(bool(re.fullmatch(NUMBER, x)) or is_date(x) for x in others) > len(others) / 2


def _without_remarks(body: list[Column], log: ReadingLog) -> list[Column]:
    if not body:
        return body

    def is_data(index: np.integer) -> bool:
        return holds_data(filter(pd.notna, (x.cells[x.distinct[0][index]] for x in body)))

    def is_footnote(index: np.integer) -> bool:
        """A sparse row of data has names where names go. A footnote is prose, or is misplaced."""
        cells = {x: text for x in body if pd.notna(text := x.cells[x.distinct[0][index]])}
        typed = [x for x in cells if _is_typed(x, but=cells[x])]
        if any(re.fullmatch(NUMBER, cells[x]) or is_date(cells[x]) for x in typed):
            return False
        is_misplaced = any(cells[x].lower() not in MISSING for x in typed)
        is_prose = any(len(text.split()) > 3 or text.endswith(":") for text in cells.values())
        return not is_data(index) and (is_misplaced or is_prose or len(cells) == 1)

    def is_header(column: Column) -> np.ndarray:
        return column.where(column.cells.fillna("") == column.header)

    filled = sum((~column.is_blank() for column in body), np.zeros(len(body[0].rows), np.int16))
    leading = next((column for column in body if column.cells.notna().any()), body[0])
    comment = leading.where(leading.cells.str.startswith("#"))
    if comment[filled > 1].all():  # then the mark is part of an identifier
        comment = comment & (filled == 1)
    lone = filled == 1
    for index in np.flatnonzero(lone & (len(body) < 3)):
        lone[index] = not is_data(index)
    # A spreadsheet's row of totals has numbers, but leaves the other names blank.
    is_total = leading.matches(_TOTAL) & (filled < filled.max(initial=0))
    for index in np.flatnonzero((filled > 0) & ~is_total)[::-1][:LINES_SEARCHED]:
        if filled[index] > len(body) / 2 + 1 or not is_footnote(index):
            break
        lone[index] = True
    second_header = (filled > 1) & is_header(body[0]) & is_header(body[-1])

    is_total &= ~lone
    log.leave_out(leading.rows[comment | lone], "a comment or footnote")
    log.leave_out(leading.rows[is_total], "a row of totals")
    log.leave_out(leading.rows[second_header], "the header again")
    kept = ~(comment | lone | is_total | second_header) & (filled > 0)
    return body if kept.all() else [column.take(np.flatnonzero(kept)) for column in body]


def _by_header(body: list[Column]) -> Table:
    if not body or not body[0].rows.size:
        raise InputError("There is only a header, and no data rows.", "Check the export.")
    table: Table = {}
    for number, column in enumerate(body, start=1):
        if not column.header and column.cells.isna().all():
            continue
        header = column.header.strip() or f"column {number}"
        named = column if column.headers == (header,) else replace(column, headers=(header,))
        if header in table and not table[header].values.equals(column.values):
            if recognise(header):
                raise InputError("Two columns have this header.", "Rename one.", column=header)
            header = f"{header} (column {number})"
        table[header] = named
    return _with_timeline_days(table)


def _with_timeline_days(table: Table) -> Table:
    """A cBioPortal timeline calls its times dates, and counts them in days."""
    if not {"START_DATE", "EVENT_TYPE"} <= table.keys() or not table["START_DATE"].mostly(NUMBER):
        return table
    days = {x: replace(table[x], unit="days") for x in ("START_DATE", "STOP_DATE") if x in table}
    return table | days | {"START_DATE": replace(days["START_DATE"], role="elapsed")}
