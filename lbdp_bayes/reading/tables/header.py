"""Finding the header among titles and comments. It may take two rows, or have a row of units."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from unicodedata import normalize

from lbdp_bayes.reading.column import NUMBER
from lbdp_bayes.reading.dates import is_date
from lbdp_bayes.reading.headers import header_words, meanings, recognise, unit_in
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tables.workbook import Grid
from lbdp_bayes.reading.vocabulary import UNIT, words

LINES_SEARCHED = 200
_NUMBER = re.compile(NUMBER)
_IN_UNITS = {*UNIT, *words("reads read x cells count counts n bp unit units date text ml per")}


@dataclass(frozen=True)
class Header:
    """It takes the rows from `first` to `last`, counting from 0."""

    names: list[str]
    units: list[str | None]
    first: int
    last: int


def holds_data(row: Iterable[str]) -> bool:
    """A sentence may hold a number, but a row of data has at least two, or little else."""
    cells = [cell.strip() for cell in row if cell.strip()]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) or is_date(cell) for cell in cells)
    return numbers > 1 or (numbers == 1 and sum(len(cell.split()) for cell in cells) < 6)


def _score(cells: list[str], options: Options) -> int:
    """How many different cells of a row are headers that we know or that the user named."""
    named = {name for role in options.columns for name in options.headers(role)}
    texts = {cell.strip() for cell in cells[:500]}
    return sum(text in named or recognise(text) is not None for text in texts)


def _is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith("#")


def best_row(grid: Grid, options: Options) -> tuple[int, int]:
    """The best score among the first rows, and where it is. The score is −1 if none will do."""
    if options.header_row is not None:
        position = int(options.header_row) - 1
        return (_score(grid[position], options), position) if position < len(grid) else (-1, 0)
    rows = {
        position: row
        for position, row in enumerate(grid[:LINES_SEARCHED])
        if sum(map(bool, row)) > 1 and not all(map(_NUMBER.fullmatch, row))
    }
    scores = {position: _score(row, options) for position, row in rows.items()}
    # A header may begin with #, but cBioPortal's comments also look like one.
    plain = next((position for position, row in rows.items() if not _is_comment(row)), 0)
    if scores.get(plain, 0) > 1 and not holds_data(rows[plain]):
        scores = {position: score for position, score in scores.items() if position >= plain}
    # A matrix leaves its corner blank, which must not make its header the shorter row.
    ranked = ((score, 1 + sum(map(bool, rows[at][1:])), -at) for at, score in scores.items())
    score, _, position = max(ranked, default=(-1, 0, 0))
    return score, -position


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Two rows of headers, as in "Visit 1" merged over "Age" and "VAF"."""
    above, top = [], ""
    for cell, below in zip(upper, lower, strict=True):
        top = cell or (top if below else "")
        above.append(top)
    times = Counter(lower)
    needed = {top for top, below in zip(above, lower, strict=True) if below and times[below] > 1}
    names = []
    for top, below in zip(above, lower, strict=True):
        both, alone = f"{top} {below}".strip(), recognise(below)
        is_clearer = (not alone or alone.visit is not None) and recognise(both) is not None
        if not below or not top or below == top:
            names.append(top or below)
        else:
            names.append(both if top in needed or is_clearer else below)
    return names


def _is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if cell not in ("", "-")]
    return bool(filled) and all(header_words(x) <= _IN_UNITS and x[0] != "." for x in filled)


def find_header(grid: Grid, position: int, options: Options) -> Header:
    """The header at this row, joined with a row above it or a row of units, if there is one."""
    width = max(map(len, grid[max(position - 1, 0) : position + 1]))

    def row(at: int) -> list[str]:
        cells = grid[at] if 0 <= at < len(grid) else []
        return ([normalize("NFC", " ".join(cell.split())) for cell in cells] + [""] * width)[:width]

    def known(names: list[str]) -> int:
        stated = {name for role in options.columns for name in options.headers(role)}
        return sum(name in stated or bool(meanings(name)) for name in set(names))

    first = last = position
    names, above, below = row(position), row(position - 1), row(position + 1)
    is_repeated = len(set(filter(None, names))) < sum(map(bool, names))
    if any(above[1:]) and not _is_comment(above):
        joined = _joined(above, names)
        if is_repeated or known(joined) > known(names) or above[0] == names[0] != "":
            names, first = joined, position - 1
    is_spanning = any(x and not y for x, y in zip(below, names, strict=True)) and below[0] in (
        "",
        names[0],
    )
    if first == last and is_spanning and not _is_units(below):
        joined = _joined(names, below)
        if known(joined) > known(names) and not any(map(_NUMBER.fullmatch, joined)):
            names, last = joined, position + 1
    if last == position and first == position:
        names = names[: len(grid[position])]
    names[0], units = names[0].lstrip("# "), row(last + 1)[: len(names)]
    # A cell that is merged down from the header is no unit.
    units = ["" if unit == name else unit for unit, name in zip(units, names, strict=True)]
    if _is_units(units) and not _is_comment(units):
        return Header(names, [unit_in(unit) for unit in units], first, last + 1)
    return Header(names, [None] * len(names), first, last)
