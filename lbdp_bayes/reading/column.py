"""A column of the user's table that remembers where each of its cells came from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.reading.advice import option, question

MISSING = frozenset(r"na n/a n.a. nan nat null <na> #n/a #na missing - -- – — . ? \n".split())  # noqa: SIM905
# As the TCGA and cBioPortal write it.
MISSING |= {f"[{x}]" for x in ("not available", "not applicable", "not evaluated", "unknown")}
# "None" is a real answer in a column such as therapy, but never a number.
_NO_NUMBER = MISSING | {"none", "nd", "n.d.", "not detected", "not done", "unknown", "#div/0!"}
_DECIMAL_COMMA = r"[-+<≤]?\s*\d*,\d+([eE][-+]?\d+)?\s*%?"
_GROUPED = r"[1-9]\d{0,2}(MARK\d{3})+"
_PLAIN_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
NUMBER = r"[-+<≤]?[\d.,]+([eE][-+]?\d+)?\s*%?"
_CELLS_SAMPLED = 300
# Where sheets or files are stacked, each one's rows are numbered from a multiple of this.
ROWS_PER_PART = 10**7

type Codes = NDArray[np.int64]
type Table = dict[str, Column]


def _is_text(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.StringDtype)


@dataclass(frozen=True, eq=False)
class Column:
    """Text (with blanks missing), numbers or dates. A wide table gives one several headers.

    With `codes`, `cells` holds each distinct text once, and the codes point into it. `parts` names
    stacked sheets or files. `role` is set where the file's format says what the column is.
    `label` is the header of a column that was made of one for each sample.
    """

    cells: pd.Series
    headers: tuple[str, ...]
    rows: NDArray[np.int64]
    file: str
    unit: str | None = None
    header_of_cell: NDArray[np.int64] | None = None
    codes: NDArray[np.int64] | None = None
    parts: tuple[str, ...] = ()
    role: str | None = None
    label: str | None = None

    @classmethod
    def of(cls, cells: pd.Series, header: str, rows: NDArray[np.int64], file: str) -> Self:
        """A column from pandas. Numbers and dates stay as they are, and the rest becomes text."""
        values = cells.reset_index(drop=True)
        if values.dtype.kind == "m":
            return cls(values / pd.Timedelta(days=1), (header,), rows, file, "days")
        if values.dtype.kind in "iufM":
            return cls(values, (header,), rows, file)
        codes, uniques = pd.factorize(values.astype("str"), use_na_sentinel=False)
        return cls.of_text(codes, pd.Series(uniques), header, rows, file)

    @classmethod
    def of_text(
        cls,
        codes: NDArray[np.int64],
        distinct: pd.Series,
        header: str,
        rows: NDArray[np.int64],
        file: str,
    ) -> Self:
        """A column of text from its distinct values, stripped and in one Unicode form."""
        stripped = distinct.str.strip()
        if not stripped.str.isascii().all():  # é can be one character or two
            stripped = stripped.str.normalize("NFC")
        if (stripped.eq("") | stripped.ne(distinct)).any():
            merged, uniques = pd.factorize(stripped.mask(stripped == ""), use_na_sentinel=False)
            codes, distinct = merged[codes], pd.Series(uniques)
        return cls(distinct, (header,), rows, file, codes=codes)

    @classmethod
    def stack(cls, parts: Sequence["Column"]) -> Self:
        """Several columns end to end, as one."""
        filled = [part.values for part in parts if part.values.notna().any()] or [parts[0].values]
        mixed = len({values.dtype.kind.replace("i", "f") for values in filled}) > 1
        pieces = [
            (part.labels() if mixed else part.values)
            if mixed or part.values.notna().any()
            else filled[0].iloc[:0].reindex(part.values.index)
            for part in parts
        ]
        return cls(
            pd.concat(pieces, ignore_index=True),
            tuple(part.header for part in parts),
            np.concatenate([part.rows for part in parts]),
            parts[0].file,
            next((part.unit for part in parts if part.unit), None),
            np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts]),
            parts=parts[0].parts,
            role=parts[0].role,
        )

    @cached_property
    def values(self) -> pd.Series:
        """The value of each row."""
        return self.cells if self.codes is None else self.spread(self.cells)

    def holding(self, values: pd.Series) -> Self:
        """The same column, with other values in its rows."""
        return replace(self, cells=values, codes=None)

    def constant(self, value: object, header: str = "", unit: str | None = None) -> Self:
        """A column beside this one, with the same in every cell."""
        cells = pd.Series([value]).repeat(len(self.rows)).reset_index(drop=True)
        return replace(self.holding(cells), headers=(header,), unit=unit, role=None, label=None)

    def is_blank(self) -> NDArray[np.bool_]:
        """Which rows are empty. See also `is_missing`."""
        blank = self.cells.isna().to_numpy()
        return blank if self.codes is None else self.where(blank)

    @property
    def header(self) -> str:
        """Its name in messages, which lists every header that it was made from."""
        return ", ".join(self.sources)

    @property
    def sources(self) -> list[str]:
        """The headers by which `columns` would name it."""
        return [self.label] if self.label else list(dict.fromkeys(filter(None, self.headers)))

    def take(self, positions: NDArray[np.int64]) -> Self:
        """The cells at `positions`, with no trace of the others; −1 gives a blank."""
        origin = None if self.header_of_cell is None else self.header_of_cell[positions]
        rows = np.where(positions < 0, 0, self.rows[positions])
        taken = replace(self, rows=rows, header_of_cell=origin)
        if self.codes is None:
            return taken.holding(self.cells.reindex(positions).reset_index(drop=True))
        is_blank = (positions < 0) | self.is_blank()[positions]
        codes, used = pd.factorize(np.where(is_blank, -1, self.codes[positions]))
        return replace(taken, cells=self.cells.reindex(used).reset_index(drop=True), codes=codes)

    def refuse(self, bad: ArrayLike, cause: str, remedy: str | Mapping[str, str]) -> None:
        """Raise for the first cell where `bad` holds. `{value}` in `cause` stands for the cell.

        A `remedy` that lists answers makes the error a question.
        """
        positions = np.flatnonzero(bad)
        if not positions.size:
            return
        first = positions[0]
        part, row = divmod(int(self.rows[first]), ROWS_PER_PART)
        others = f" ({positions.size:,} cells are like this.)" if positions.size > 1 else ""
        cause = cause.replace("{value}", repr(str(self.values.iloc[first])[:60])) + others
        place: dict[str, Any] = {
            "file": self.parts[part] if self.parts else self.file,
            "row": row or None,
            "column": self.headers[
                0 if self.header_of_cell is None else self.header_of_cell[first]
            ],
        }
        if isinstance(remedy, str):
            raise InputError(cause, remedy, **place)
        raise question(cause, remedy, **place)

    def places(self, where: ArrayLike) -> str:
        """Some of the rows, for a message."""
        rows = pd.unique(self.rows[np.asarray(where)])
        if not self.parts:
            return f"rows {some(rows)}"
        pairs = (divmod(row, ROWS_PER_PART) for row in rows)
        return f"rows {some(f'{row} of {self.parts[part]}' for part, row in pairs)}"

    def refuse_among(
        self, positions: NDArray[np.int64], bad: NDArray[np.bool_], cause: str, remedy: str
    ) -> None:
        """`refuse`, for the rows at these positions alone."""
        if bad.any():
            self.refuse(bad & np.isin(np.arange(len(bad)), positions), cause, remedy)

    @cached_property
    def distinct(self) -> tuple[NDArray[np.int64], pd.Series]:
        """Each cell's code, and the text of each code. Text work is done once per code."""
        if self.codes is not None:
            return self.codes, self.cells
        codes, uniques = pd.factorize(self.values, use_na_sentinel=False)
        text = pd.Series(uniques).astype("str")
        # A gap in a column of whole numbers turns them into floats.
        return codes, text.str.removesuffix(".0") if self.values.dtype.kind == "f" else text

    def spread(
        self, per_distinct: pd.Series, at: NDArray[np.int64] | slice = slice(None)
    ) -> pd.Series:
        """From a value for each distinct cell to one for each row."""
        return pd.Series(per_distinct.array.take(self.distinct[0][at]))

    def where(self, per_distinct: ArrayLike) -> NDArray[np.bool_]:
        """From a truth value for each distinct cell to one for each row."""
        holds = np.asarray(per_distinct, dtype=bool)
        return holds[self.distinct[0]] if holds.any() else np.zeros(len(self.rows), dtype=bool)

    def labels(self) -> pd.Series:
        """The cells as identifiers: only a blank is missing."""
        return self.values if _is_text(self.cells) else self.spread(self.distinct[1])

    def words(self) -> pd.Series:
        """The distinct texts, with the usual spellings of missing made blank."""
        uniques = self.distinct[1]
        return uniques.mask(uniques.str.lower().isin(MISSING))

    def text(self) -> pd.Series:
        """Each row's text, or NaN where it is missing."""
        return self.spread(self.words())

    @cached_property
    def examples(self) -> pd.Series:
        """Some of the distinct texts that are not missing."""
        first = np.arange(min(len(self.rows), 10 * _CELLS_SAMPLED))
        uniques = (self if _is_text(self.cells) else self.take(first)).distinct[1]
        uniques = uniques[:_CELLS_SAMPLED].dropna()
        return uniques[~uniques.str.lower().isin(_NO_NUMBER)]

    def mostly(self, pattern: str) -> bool:
        """Whether four in five of the distinct texts are like this."""
        fits = [bool(re.fullmatch(pattern, text[:500])) for text in self.examples]
        return bool(fits) and sum(fits) >= 0.8 * len(fits)

    def is_missing(self) -> NDArray[np.bool_]:
        """Which rows are empty, or have a word such as "NA"."""
        if not _is_text(self.cells) or self._plain is not None:
            return self.is_blank()
        return self.where(self.words().isna())

    def rough_numbers(self, decimal: str | None) -> NDArray[np.float64]:
        """For weighing evidence: whatever is no number is missing."""
        return self._parse(decimal, whole=False)[0]

    def matches(self, pattern: str) -> NDArray[np.bool_]:
        """Which rows are text that matches the pattern in full, in any case."""
        if not _is_text(self.cells) or self._plain is not None:
            return np.zeros(len(self.rows), dtype=bool)
        return self.where(self.distinct[1].str.fullmatch(pattern, case=False))

    @cached_property
    def _plain(self) -> NDArray[np.float64] | None:
        """The numbers in `cells`, if none needs any interpretation."""
        if self.cells.dtype.kind in "iuf":
            return self.cells.to_numpy(float, na_value=np.nan)
        try:
            cells = pa.array(self.cells)
            pc.cast(cells[:100], pa.float64())  # failing on the whole column is slow
            return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None

    def _parse(
        self, decimal: str | None, whole: bool
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The numbers, and where a cell is neither a number nor missing."""
        if self._plain is not None and not (decimal == "," and _is_text(self.cells)):
            plain = self._plain if self.codes is None else self._plain[self.codes]
            return plain, np.isinf(plain)
        uniques = self.distinct[1]
        absent = uniques.isna() | uniques.str.lower().isin(_NO_NUMBER)
        digits = uniques.str.replace("^[<≤']|%$|[ '’\u00a0\u202f]", "", regex=True)
        digits = digits.str.replace("−", "-").mask(uniques.str.contains(r"\d \d{1,2}(?:\D|$)"))
        thousands = "." if decimal == "," else ","
        if whole or decimal:
            fraction = "" if decimal is None else f"([{decimal}]\\d+)?"
            grouped = digits.str.fullmatch(_GROUPED.replace("MARK", f"[{thousands}]") + fraction)
            digits = digits.mask(grouped, digits.str.replace(thousands, "", regex=False))
        if decimal == ",":
            digits = digits.str.replace(",", ".")
        numbers = digits.where(digits.str.fullmatch(_PLAIN_NUMBER)).astype(float)
        unreadable = ~absent & ~np.isfinite(numbers)
        return self.spread(numbers).to_numpy(), self.where(unreadable)

    def numbers(
        self, decimal: str | None, *, whole: bool = False, marks: str = ""
    ) -> NDArray[np.float64]:
        """The cells as numbers. `marks` lists which of % and < the caller interprets."""
        numbers, unreadable = self._parse(decimal, whole)
        if decimal is None and not whole:
            self.refuse(
                self.matches(_DECIMAL_COMMA),
                "The comma in {value} could be a decimal mark or separate thousands.",
                {
                    "it is the decimal mark": option("decimal", ","),
                    "it separates thousands": option("decimal", "."),
                },
            )
        for mark, pattern in {"%": ".*%", "<": "[<≤].*"}.items():
            if mark not in marks and (marked := self.matches(pattern)).any():
                unreadable = unreadable | (marked & ~np.isnan(numbers))
        self.refuse(
            unreadable, "{value} is text, not a number.", "Correct it, or leave the cell blank."
        )
        return numbers

    def covariate(self, decimal: str | None) -> pd.Series:
        """Numbers if every cell is one, and otherwise text."""
        if not _is_text(self.cells):
            return self.values
        uniques = self.distinct[1]
        if uniques.str.contains(r"^0\d|^[<≤]|%$|^(?i:none|unknown|nd)$").any():
            return self.text()
        numbers, unreadable = self._parse(decimal, whole=False)
        return self.text() if np.any(unreadable) else pd.Series(numbers)


def find_decimal_mark(columns: Sequence[Column]) -> str | None:
    """The mark that some cell proves, or None. 1,250 and 1.250 prove nothing."""
    with_comma = [column for column in columns if column.matches(_DECIMAL_COMMA).any()]
    if not with_comma:
        return None
    ambiguous = _GROUPED.replace("MARK", "[.,]")
    if any((c.matches(_DECIMAL_COMMA) & ~c.matches(ambiguous)).any() for c in with_comma):
        return ","
    for column in columns:
        uniques = column.distinct[1]
        if (uniques.str.fullmatch(r"\d*\.\d+%?") & ~uniques.str.fullmatch(ambiguous)).any():
            return "."
    return None
