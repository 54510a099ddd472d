"""What the reader did and decided, which `lbdp check` prints."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lbdp_bayes.reading.column import ROWS_PER_PART, Column


@dataclass
class ReadingLog:
    """Cautions are the notes that deserve a warning. `parts` names stacked sheets or files.

    `decided` has each choice that the reader made, by the name that a saved reading gives it.
    `normals` names the matched normals that the calls declare.
    """

    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    passed_over: dict[tuple[str, str], str] = field(default_factory=dict)
    parts: tuple[str, ...] = ()
    rows_left_out: list[pd.DataFrame] = field(default_factory=list)
    side_rows_left_out: list[pd.DataFrame] = field(default_factory=list)
    decided: dict[str, Any] = field(default_factory=dict)
    normals: set[str] = field(default_factory=set)

    def decide_unit(self, column: Column, unit: str) -> None:
        """Record the unit of a column, unless it has one already."""
        self.decided["units"] = dict.fromkeys(column.sources, unit) | self.decided.get("units", {})

    def pass_over(self, header: str, role: str, reason: str) -> None:
        """Record why a column was not given a role. The first reason stands."""
        self.passed_over.setdefault((header, role), reason)

    def leave_out(self, rows: ArrayLike, reason: str | ArrayLike) -> None:
        """Record the numbers of rows that are not used, and why."""
        if np.size(rows):
            self.rows_left_out.append(pd.DataFrame({"row": rows, "reason": reason}))

    def _repeat(self, other: "ReadingLog") -> None:
        self.notes += [note for note in other.notes if note not in self.notes]
        self.cautions += [text for text in other.cautions if text not in self.cautions]

    def include_side_table(self, other: "ReadingLog", file: str) -> None:
        """Take over the notes of a sample sheet, and the rows that it left out."""
        self._repeat(other)
        left = other.left_out()
        self.side_rows_left_out.append(left.assign(reason=left["reason"] + f", in {file}"))

    def include(self, other: "ReadingLog", part: int = 0) -> None:
        """A choice about the file stands only if all of its parts were read alike."""
        self._repeat(other)
        self.normals |= other.normals
        if part == 0:
            self.decided |= other.decided
        for name in other.decided.keys() & self.decided.keys():
            if self.decided[name] != other.decided[name]:
                del self.decided[name]
        for left in other.rows_left_out:
            self.leave_out(left["row"] + part * ROWS_PER_PART, left["reason"])

    def left_out(self) -> pd.DataFrame:
        """The `row` and `reason` of everything that was not used."""
        parts = self.rows_left_out or [pd.DataFrame({"row": [], "reason": []})]
        table = pd.concat(parts).astype({"row": "int64", "reason": "str"})
        table = table.sort_values("row", kind="stable", ignore_index=True)
        if self.parts:
            part, table["row"] = np.divmod(table["row"], ROWS_PER_PART)
            table["reason"] += ", in " + pd.Series(self.parts, dtype="str").array.take(part)
        return pd.concat([table, *self.side_rows_left_out], ignore_index=True)
