"""Step 2 of reading: find the header and the body among titles, comments and footnotes."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from lbdp_bayes._errors import InputError, some
from lbdp_bayes._files import PathLike
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.decode import Rows, count_lines, decode
from lbdp_bayes.reading.headers import recognise
from lbdp_bayes.reading.limits import require_shape
from lbdp_bayes.reading.options import Account, Options, option

type Table = dict[str, Column]

_SEPARATORS = ("\t", ",", ";", "|")
_LINES_SEARCHED = 200
_BLOCK_BYTES = 1 << 22
_NUMBER = re.compile(r"[-+<]?[\d.,]+(e[-+]?\d+)?\s*%?", re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def source_name(source: PathLike | pd.DataFrame) -> str:
    return "DataFrame" if isinstance(source, pd.DataFrame) else Path(source).name


def load_table(source: PathLike | pd.DataFrame, options: Options, account: Account) -> Table:
    """The columns by header. Rows count from 1, as an editor or a spreadsheet shows them."""
    file = source_name(source)
    try:
        content = (
            source if isinstance(source, pd.DataFrame) else decode(Path(source), options, account)
        )
        if isinstance(content, pd.DataFrame):
            body = _from_frame(content, file)
        elif isinstance(content, bytes):
            body = _without_remarks(_from_text(content, file, options, account), account)
        else:
            body = _without_remarks(_from_worksheets(content, file, options, account), account)
        if not body or not body[0].rows.size:
            raise InputError("There is only a header, and no data rows.", "Check the export.")
        return _by_header(body)
    except InputError as error:
        error.file = error.file or file
        raise
    except csv.Error as error:
        raise InputError(
            f"Cannot split the text ({error}).", "Check the quotes.", file=file
        ) from error


def _from_frame(frame: pd.DataFrame, file: str) -> list[Column]:
    require_shape(*frame.shape)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    flat = frame.reset_index(named) if named else frame
    headers = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in flat]
    return _columns(flat, headers, 1, file)


def _columns(frame: pd.DataFrame, headers: list[str], first_row: int, file: str) -> list[Column]:
    rows = np.arange(len(frame)) + first_row
    return [Column.of(frame.iloc[:, i], header, rows, file) for i, header in enumerate(headers)]


def _score(cells: Iterable[str], options: Options) -> int:
    """How many cells of a row are headers that we know or that the user named."""
    named = {str(name) for given in options.columns.values() for name in np.ravel(given or [])}
    return sum(cell.strip() in named or recognise(cell.strip()) is not None for cell in cells)


def _header_position(rows: Rows, options: Options) -> tuple[int, int]:
    """The best score among the first rows, and where it is."""
    if options.header_row is not None:
        position = int(options.header_row) - 1
        return (_score(rows[position], options), position) if position < len(rows) else (-1, 0)
    candidates = [
        (_score(row[:500], options), sum(map(bool, row)), -position)
        for position, row in enumerate(rows[:_LINES_SEARCHED])
        if sum(map(bool, row)) > 1 and sum(bool(_NUMBER.fullmatch(c)) for c in row) < len(row)
    ]
    score, _, position = max(candidates, default=(-1, 0, 0))
    return score, -position


def _split(lines: Iterable[str], separator: str) -> Iterable[list[str]]:
    if separator == "whitespace":
        return ([quoted or bare for quoted, bare in _WORD.findall(line)] for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _from_text(content: bytes, file: str, options: Options, account: Account) -> list[Column]:
    searched = max(_LINES_SEARCHED, int(options.header_row or 0))
    lines = [line.decode() for line in itertools.islice(io.BytesIO(content), searched)]
    found = {}
    for separator in [options.separator] if options.separator else [*_SEPARATORS, "whitespace"]:
        rows = list(_split(lines, separator))
        found[separator] = (*_header_position(rows, options), rows)
        if separator == _SEPARATORS[-1] and max(score for score, *_ in found.values()) > 1:
            break  # titles are words between spaces too, so whitespace is the last resort
    separator = max(found, key=lambda name: found[name][0])
    score, position, head = found[separator]
    if score < 0:
        raise InputError(
            "No table was found: the file is empty or has a single column.",
            f"If it has another separator, give it, as in {option('separator', ':')}.",
        )
    require_shape(count_lines(content), len(head[position]))
    headers, has_quotes = _headers(head, position, account), b'"' in content

    body = None
    if separator != "whitespace" and not (has_quotes and b' "' in content):
        body = _regular_body(content, separator, has_quotes, position, headers, file)
    if body is None:
        records = _split(io.StringIO(content.decode()), separator)
        body_rows = itertools.islice(records, position + 1, None)
        body = _ragged_body(body_rows, headers, position, file, can_pad=separator != "whitespace")
    if has_quotes:
        _require_closed_quotes(body, separator)
    return body


def _require_closed_quotes(body: list[Column], separator: str) -> None:
    """A quote left open would swallow the rows after it into one cell."""
    for column in body:
        for code, cell in column.cells[column.cells.str.contains("\n", regex=False)].items():
            later = (line.split(separator) for line in cell.split("\n")[1:])
            if any(len(cells) >= len(body) - 1 and _holds_data(cells) for cells in later):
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


def _ragged_body(
    rows: Iterable[list[str]], headers: list[str], position: int, file: str, can_pad: bool = True
) -> list[Column]:
    width, first = len(headers), position + 2
    blocks, has_row_names = [], None
    for block in itertools.batched(enumerate(rows, start=first), 50_000):
        require_shape(block[-1][0], width)
        if has_row_names is None:  # R writes them as a first column with no header
            has_row_names = len(block[0][1]) == width + 1 and all(
                row[0] == str(number - first + 1) for number, row in block[:20] if row
            )
        fitted = [_fitted(row[has_row_names:], width, number, can_pad) for number, row in block]
        blocks.append(pd.DataFrame(fitted, dtype="str"))
    body = pd.concat(blocks) if blocks else pd.DataFrame(columns=range(width), dtype="str")
    return _columns(body, headers, first, file)


def _fitted(row: list[str], width: int, number: int, can_pad: bool) -> list[str]:
    if len(row) == width:
        return row
    if any(cell.strip() for cell in row[width:]) or (0 < len(row) < width and not can_pad):
        if not row[0].startswith("#") and _holds_data(row):
            raise InputError(
                f"The row has {len(row)} cells, but the header has {width}.",
                "Quote cells that hold the separator, and write NA in empty ones.",
                row=number,
            )
        row = [" ".join(row)]
    return (row + [""] * width)[:width]


def _holds_data(row: Iterable[str]) -> bool:
    """A sentence may hold a number, but a row of data has at least two, or little else."""
    cells = [cell.strip() for cell in row if cell.strip()]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers > 1 or (numbers == 1 and sum(len(cell.split()) for cell in cells) < 6)


def _from_worksheets(
    sheets: dict[str, Rows], file: str, options: Options, account: Account
) -> list[Column]:
    found = {name: _header_position(rows, options) for name, rows in sheets.items()}
    best = max((score for score, _ in found.values()), default=-1)
    if best < 0:
        raise InputError("No table was found in the workbook.", "Check that it is the right one.")
    # A sheet of sample details has fewer known headers than the sheet of calls.
    likely = [name for name, (score, _) in found.items() if score == best]
    if len(likely) > 1:
        raise InputError(
            f"Several sheets could be the table: {some(likely)}.",
            f"Choose one with {option('sheet', likely[0])}.",
        )
    if len(sheets) > 1:
        account.notes.append(
            f"Read the sheet {likely[0]!r}, of {some(sheets)}. The option sheet picks another."
        )
    rows, position = sheets[likely[0]], found[likely[0]][1]
    rows[position] += [""] * (max(map(len, rows)) - len(rows[position]))
    return _ragged_body(rows[position + 1 :], _headers(rows, position, account), position, file)


def _headers(rows: Rows, position: int, account: Account) -> list[str]:
    headers = [" ".join(cell.split()) for cell in rows[position]]
    headers[:1] = [header.lstrip("# ") for header in headers[:1]]
    titles = [index for index in range(position) if any(rows[index])]
    repeated = {name for name, times in Counter(headers).items() if name and times > 1}
    if repeated and position and any(rows[position - 1][1:]):
        # Two rows of headers, as in "Visit 1" merged over "Age" and "VAF".
        titles.pop()
        above = [cell.strip() or None for cell in rows[position - 1] + [""] * len(headers)]
        above = pd.Series(above, dtype="str").ffill().fillna("").tolist()
        headers = [
            f"{name} {top}".strip() if name in repeated else name
            for name, top in zip(headers, above, strict=False)
        ]
    account.leave_out([index + 1 for index in titles], "text above the header")
    return headers


def _without_remarks(body: list[Column], account: Account) -> list[Column]:
    if not body:
        return body

    def holds_data(index: np.integer) -> bool:
        return _holds_data(filter(pd.notna, (x.cells[x.distinct[0][index]] for x in body)))

    def is_header(column: Column) -> np.ndarray:
        return column.where(column.cells.fillna("") == column.header)

    filled = sum((~column.is_blank() for column in body), np.zeros(len(body[0].rows), np.int16))
    leading = next((column for column in body if column.cells.notna().any()), body[0])
    comment = leading.where(leading.cells.str.startswith("#"))
    if comment[filled > 1].all():  # then the mark is part of an identifier
        comment = comment & (filled == 1)
    lone = filled == 1
    for index in np.flatnonzero(lone & (len(body) < 3)):
        lone[index] = not holds_data(index)
    for index in np.flatnonzero(filled > 0)[::-1][:_LINES_SEARCHED]:
        if filled[index] > len(body) / 2 + 1 or holds_data(index):
            break
        lone[index] = True
    second_header = (filled > 1) & is_header(body[0]) & is_header(body[-1])

    account.leave_out(leading.rows[comment | lone], "a comment or footnote")
    account.leave_out(leading.rows[second_header], "the header again")
    kept = ~(comment | lone | second_header) & (filled > 0)
    return body if kept.all() else [column.only(kept) for column in body]


def _by_header(body: list[Column]) -> Table:
    table: Table = {}
    for number, column in enumerate(body, start=1):
        if not column.header and column.cells.isna().all():
            continue
        header = column.header.strip() or f"column {number}"
        named = replace(column, headers=(header,))
        if header in table and not table[header].values.equals(column.values):
            if recognise(header):
                raise InputError("Two columns have this header.", "Rename one.", column=header)
            header = f"{header} (column {number})"
        table[header] = named
    return table
