"""What the user told the reader, and the reader's account of what it did."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.cohort.cells import TRANSFORMS, WILD_TYPE_CELLS

YEARS_PER = {
    "years": 1.0,
    "months": 1 / 12,
    "weeks": 7 / 365.25,
    "days": 1 / 365.25,
    "hours": 1 / (24 * 365.25),
}

type ColumnMap = Mapping[str, str | Sequence[str] | None]


@dataclass(frozen=True)
class Options:
    """The arguments of `read_cohort`, checked. None leaves the choice to the reader."""

    columns: ColumnMap = field(default_factory=dict)
    wild_type_cells: float = WILD_TYPE_CELLS
    vaf_transform: str = "exact"
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    vaf_unit: str | None = None
    time_unit: str | None = None
    day_first: bool | None = None
    depth: int | None = None
    detection_limit: float | None = None
    x_halved: bool | None = None

    def __post_init__(self) -> None:
        require_choice(self.vaf_transform, TRANSFORMS, "vaf_transform")
        choices = {
            "decimal": [".", ","],
            "vaf_unit": ["fraction", "percent"],
            "time_unit": list(YEARS_PER),
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                require_choice(getattr(self, name), allowed, name)
        ceilings = {
            "wild_type_cells": math.inf,
            "depth": math.inf,
            "header_row": math.inf,
            "detection_limit": 1,
        }
        for name, ceiling in ceilings.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < ceiling):
                kind = "a VAF between 0 and 1, such as 0.02" if ceiling == 1 else "a number above 0"
                raise InputError(f"{name} is {value!r}.", f"Give {kind}.")
        if self.separator not in (None, "whitespace") and len(str(self.separator).encode()) != 1:
            raise InputError("separator must be one ASCII character, or 'whitespace'.")


@dataclass
class Account:
    """Filled in by each step of the reader. Cautions are the notes that deserve a warning."""

    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    empty_visits: pd.DataFrame | None = None
    _left_out: list[pd.DataFrame] = field(default_factory=list)

    def leave_out(self, rows: ArrayLike, reason: str | ArrayLike) -> None:
        if np.size(rows):
            self._left_out.append(pd.DataFrame({"row": rows, "reason": reason}))

    def left_out(self) -> pd.DataFrame:
        parts = self._left_out or [pd.DataFrame({"row": [], "reason": []})]
        table = pd.concat(parts).astype({"row": "int64", "reason": "str"})
        return table.sort_values("row", kind="stable", ignore_index=True)


def option(name: str, value: object) -> str:
    """An option as Python and the command line spell it, for use in a remedy."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}={value!r} (--{flag} {value})"


def column_option(role: str) -> str:
    return f"columns={{{role!r}: NAME}} (--column {role}=NAME)"
