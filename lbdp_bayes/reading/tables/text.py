"""Delimited text as a table."""

import csv
import io
import itertools
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from lbdp_bayes._errors import InputError
from lbdp_bayes.reading.advice import option
from lbdp_bayes.reading.column import Column, Table
from lbdp_bayes.reading.limits import require_shape
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tables.body import ragged_body, table_of
from lbdp_bayes.reading.tables.decode import count_lines
from lbdp_bayes.reading.tables.header import LINES_SEARCHED, best_row, find_header, holds_data
from lbdp_bayes.reading.tables.workbook import Grid

_SEPARATORS = ("\t", ",", ";", "|")
_BLOCK_BYTES = 1 << 22
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# A spreadsheet writes a separator for each formatted column, however many are empty.
_MOST_EMPTY_COLUMNS = 50


def _split(lines: Iterable[str], separator: str) -> Iterable[list[str]]:
    if separator == "whitespace":
        return ([quoted or bare for quoted, bare in _WORD.findall(line)] for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def table_of_text(content: bytes, file: str, options: Options, log: ReadingLog) -> Table:
    """Delimited UTF-8 text as a table, once its separator and its header are found."""
    searched = max(LINES_SEARCHED, int(options.header_row or 0)) + 3
    lines = [line.decode() for line in itertools.islice(io.BytesIO(content), searched)]
    separator, position, head = _separator(lines, options)
    if position < len(lines) and lines[position].rstrip("\n").endswith(
        separator * _MOST_EMPTY_COLUMNS
    ):
        trimmed = (line.rstrip(separator.encode()) for line in content.split(b"\n"))
        return table_of_text(b"\n".join(trimmed), file, options, log)
    require_shape(count_lines(content), len(head[position]))
    log.decided |= {"separator": separator, "header_row": position + 1}
    header, has_quotes = find_header(head, position, options), b'"' in content
    is_quoted = "".join(lines[header.last + 1 : header.last + 2]).startswith('"')
    if has_row_names := _has_row_names(head[header.last + 1 :], header.names, separator, is_quoted):
        header = replace(header, names=["row name", *header.names], units=[None, *header.units])
        log.notes.append("Each row begins with a name that has no header, as R writes them.")

    body = None
    if separator != "whitespace" and not (has_quotes and b' "' in content):
        body = _regular_body(content, separator, has_quotes, header.last, header.names, file)
    if body is None:
        rows = itertools.islice(
            _split(io.StringIO(content.decode()), separator), header.last + 1, None
        )
        body = ragged_body(rows, header.names, header.last, file, can_pad=separator != "whitespace")
    if has_quotes:
        _require_closed_quotes(body, separator)
    table = table_of(body, header, head, log)
    if has_row_names and body[0].mostly(r"[\d.]+"):
        del table["row name"]
    return table


def _separator(lines: list[str], options: Options) -> tuple[str, int, Grid]:
    """The one that gives the best header, that header's position, and the first rows."""
    scores = {}
    for separator in [options.separator] if options.separator else [*_SEPARATORS, "whitespace"]:
        rows = list(_split(lines, separator))
        scores[separator] = (*best_row(rows, options), rows)
        if separator == _SEPARATORS[-1] and max(score for score, *_ in scores.values()) > 1:
            break  # titles are words between spaces too, so whitespace is the last resort
    separator = max(scores, key=lambda name: scores[name][0])
    score, position, head = scores[separator]
    if score < 0:
        raise InputError(
            "No table was found: the file is empty or has a single column.",
            f"If it has another separator, give it, as in {option('separator', ':')}.",
        )
    return separator, position, head


def _has_row_names(first_rows: Grid, headers: list[str], separator: str, is_quoted: bool) -> bool:
    rows = [row for row in first_rows[:20] if row]
    if not rows or any(len(row) != len(headers) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    if names == [str(number) for number in range(1, len(rows) + 1)]:
        return any(row[-1] for row in rows)
    # A decimal comma or a name with a space would give a cell too many as well.
    can_tell = is_quoted or separator not in (",", "whitespace")
    return can_tell and len(set(names)) == len(names) and any(row[-1] for row in rows)


def _require_closed_quotes(body: list[Column], separator: str) -> None:
    """A quote left open would swallow the rows after it into one cell."""
    for column in body:
        for code, cell in column.cells[column.cells.str.contains("\n", regex=False)].items():
            later = (line.split(separator) for line in cell.split("\n")[1:])
            if any(len(cells) >= len(body) - 1 and holds_data(cells) for cells in later):
                row = int(column.rows[column.codes == code][0])
                raise InputError("A quote opens here and does not close.", "Close it.", row=row)


def _regular_body(
    content: bytes, separator: str, has_quotes: bool, position: int, headers: list[str], file: str
) -> list[Column] | None:
    """The fast way, for when every row has as many cells as the header."""
    names = [str(index) for index in range(len(headers))]
    coded = pa.dictionary(pa.int32(), pa.large_string())
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(
                column_names=names, skip_rows_after_names=position + 1, block_size=_BLOCK_BYTES
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=has_quotes, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, coded)),
        )
    except pa.ArrowInvalid:
        return None
    rows, parts = (
        np.arange(cells.num_rows) + position + 2,
        map(pa.ChunkedArray.combine_chunks, cells),
    )
    return [
        Column.of_text(x.indices.to_numpy(), x.dictionary.to_pandas(), name, rows, file)
        for name, x in zip(headers, parts, strict=True)
    ]
