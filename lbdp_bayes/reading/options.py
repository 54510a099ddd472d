"""What the user told the reader."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.cohort.cells import TRANSFORMS, WILD_TYPE_CELLS
from lbdp_bayes.reading.vocabulary import SYNONYMS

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
    """The arguments of `read_cohort`, checked. None leaves the choice to the reader.

    The last four come from a saved reading. With `is_complete`, no column's role is guessed.
    """

    columns: ColumnMap = field(default_factory=dict)
    wild_type_cells: float = WILD_TYPE_CELLS
    vaf_transform: str = "exact"
    sheet: str | int | Sequence[str | int] | None = None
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
    tissue: str | None = None
    cycle_days: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    other_clocks: Sequence[str] = ()
    fill_blanks: bool | None = None
    is_complete: bool = False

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
            "cycle_days": math.inf,
            "detection_limit": 1,
        }
        for name, ceiling in ceilings.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < ceiling):
                kind = "a VAF between 0 and 1, such as 0.02" if ceiling == 1 else "a number above 0"
                raise InputError(f"{name} is {value!r}.", f"Give {kind}.")
        if self.separator not in (None, "whitespace") and len(str(self.separator).encode()) != 1:
            raise InputError("separator must be one ASCII character, or 'whitespace'.")
        for role in self.columns:
            require_choice(role, SYNONYMS, "name in columns")
        for unit in self.units.values():
            require_choice(unit, ["fraction", "percent", *YEARS_PER], "unit")

    def updated(self, changes: Mapping[str, Any]) -> "Options":
        """A column that gets a new role loses the one that it had."""
        new = replace(self, columns=changes.get("columns", {}))
        moved = {header for role in new.columns for header in new.headers(role)}
        kept = {x: y for x, y in self.columns.items() if not moved.intersection(self.headers(x))}
        return replace(self, **{**changes, "columns": kept | dict(new.columns)})

    def stated(self) -> dict[str, Any]:
        """Those that differ from the defaults."""
        usual = Options()
        return {name: x for name, x in vars(self).items() if x != getattr(usual, name)}

    def headers(self, role: str) -> list[str]:
        """Those that the user stated for a role."""
        stated = self.columns.get(role)
        listed = [stated] if isinstance(stated, str | Real) else [] if stated is None else stated
        return [str(name).strip() for name in listed]
