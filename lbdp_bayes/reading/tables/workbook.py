"""The cells of an xlsx workbook, as the person who looks at it sees them."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any, NamedTuple

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.reading.limits import LIMITS, require_within

type Grid = list[list[str]]

_HIDDEN_ROW = re.compile(
    rb"<(?:\w{1,20}:)?row\b(?=[^>]*\bhidden=[\"'](?:1|true))[^>]*\br=[\"'](\d+)"
)
# A cell with a formula, and then no value. One that gave text may have an empty value.
_UNCOMPUTED = re.compile(
    rb"<c\b(?![^>]*\bt=[\"']str)[^>]*\br=[\"']([A-Z]+\d+)[^>]*>\s*<f\b[^>]*(?:/>|>[^<]*</f>)"
    rb"\s*(?:<v\s*/>|<v></v>)?\s*</c>"
)
# In a number's format: quoted or escaped text, padding, and colours or conditions.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_UNSEEN = re.compile(r"[_*].|\[[^\]]*\]")

_MERGED = re.compile(rb"<(?:\w{1,20}:)?mergeCell ref=[\"']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})")


class Sheet(NamedTuple):
    """`uncomputed` names the cells that have a formula but no stored value, and so look blank."""

    grid: Grid
    is_hidden: bool
    hidden_rows: list[int]
    uncomputed: list[str]


def worksheets(content: bytes, sheet: str | int | Sequence[str | int] | None) -> dict[str, Sheet]:
    """The sheets that are asked for, or else all of them, by name."""
    from openpyxl.reader.excel import ExcelReader

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        require_within("bytes unpacked", sum(member.file_size for member in archive.infolist()))
        require_within("cells in a workbook", _stored_cells(archive))
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
            reader.read()
            paths = {each.name: link.target for each, link in reader.parser.find_sheets()}
            names = [worksheet.title for worksheet in reader.wb.worksheets]
            return {
                name: _sheet(reader.wb[name], archive.read(paths[name]))
                for name in _chosen(names, sheet)
            }
    except InputError:
        raise
    except Exception as error:  # the parser's errors for damaged files share no base class
        raise InputError(
            f"This is not a readable xlsx workbook ({error}).", "Save it again as xlsx or CSV."
        ) from error


def _sheet(worksheet: Any, xml: bytes) -> Sheet:
    grid = _unmerged(_grid(worksheet), xml)
    hidden = [int(row) for row in _HIDDEN_ROW.findall(xml)] if b"hidden=" in xml else []
    return Sheet(
        grid,
        worksheet.sheet_state != "visible",
        [row for row in hidden if row <= len(grid) and any(grid[row - 1])],
        [cell.decode() for cell in _UNCOMPUTED.findall(xml)] if b"<f" in xml else [],
    )


def _stored_cells(archive: zipfile.ZipFile) -> int:
    """Roughly how many hold something, by their closing tags. It stops once past the limit."""
    cells = 0
    for member in archive.infolist():
        with archive.open(member) as stream:
            while cells <= LIMITS["cells in a workbook"] and (block := stream.read(1 << 22)):
                cells += block.count(b"</c>") + block.count(b":c>")
    return cells


def _chosen(names: list[str], sheet: str | int | Sequence[str | int] | None) -> list[str]:
    if sheet is None:
        return names
    by_number = {str(number): name for number, name in enumerate(names, start=1)}
    asked = sheet if isinstance(sheet, list | tuple) else [sheet]
    chosen = [x if x in names else by_number.get(str(x), str(x)) for x in asked]
    for name in chosen:
        require_choice(name, names, "sheet")
    return chosen


def _grid(worksheet: Any) -> Grid:
    worksheet.reset_dimensions()  # the stored size is often wrong
    rows, cells = [], 0
    for row in worksheet.iter_rows():
        texts = [_cell_text(cell.value, cell.number_format) for cell in row]
        while texts and not texts[-1]:  # formatted, but empty
            texts.pop()
        rows.append(texts)
        cells += len(row)
        if cells > LIMITS["cells"] or len(rows) > LIMITS["rows"]:
            require_within("cells", cells)
            require_within("rows", len(rows))
    return rows


def _unmerged(grid: Grid, xml: bytes) -> Grid:
    """Repeat a merged cell down its rows. Across, it is a title or a header, and is left."""
    from openpyxl.utils import range_boundaries

    filled = 0
    for merged in _MERGED.findall(xml):  # openpyxl skips these when it streams a sheet
        column, top, _, bottom = range_boundaries(merged.decode())
        if top <= len(grid) and column <= len(grid[top - 1]):
            require_within("cells", filled := filled + len(below := grid[top:bottom]))
            for row in filter(any, below):
                row += [""] * (column - len(row))
                row[column - 1] = grid[top - 1][column - 1]
    return grid


def _cell_text(value: object, number_format: str | None) -> str:
    """What the cell means to the person who looks at it: 0.052 shown as 5.2% is '5.2%'."""
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, int | float) and number_format:
        shown = _UNSEEN.sub("", number_format.split(";")[0])
        if "%" in shown:  # a sign in quotes is only a label, and does not scale the number
            return f"{value * (100 if '%' in _LITERAL.sub('', shown) else 1):.15g}%"
        if isinstance(value, int) and set(number_format) == {"0"}:
            return str(value).zfill(len(number_format))
    return str(value)
