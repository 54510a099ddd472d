"""Step 4 of reading: one row per observation, whether the table was long or wide."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.headers import MEASUREMENTS, TIMES, Meaning
from lbdp_bayes.reading.limits import require_shape
from lbdp_bayes.reading.naming import with_unit
from lbdp_bayes.reading.options import column_option
from lbdp_bayes.reading.table import Table

_SIZES = ("alt", "allele_depths", "vaf", "cell_fraction", "count")
_BASELINE = -1.0

type Slots = dict[tuple[float | None, str | None], Column]


@dataclass(frozen=True)
class Fields:
    """Columns of equal length: those with a meaning by role, and the rest by header."""

    roles: dict[str, Column]
    extras: dict[str, Column]
    has_row_per_clone: bool

    @property
    def measured(self) -> Column:
        return next(self.roles[role] for role in _SIZES if role in self.roles)


def reshape(table: Table, meanings: dict[str, Meaning]) -> Fields:
    extras = {header: column for header, column in table.items() if header not in meanings}
    by_role: dict[str, Slots] = {}
    for header, meaning in meanings.items():
        slots = by_role.setdefault(meaning.role, {})
        slots[meaning.visit, meaning.replicate] = with_unit(table[header], meaning)
    _require_measurement(by_role, table)

    if all(len(by_role.get(role, ())) < 2 for role in _SIZES):
        roles = {}
        for role, slots in by_role.items():
            roles[role] = slots.pop((None, None) if (None, None) in slots else next(iter(slots)))
            extras |= {column.header: column for column in slots.values()}
        return Fields(roles, extras, has_row_per_clone=False)
    return _stack_visits(by_role, extras, meanings)


def _require_measurement(by_role: dict[str, Slots], table: Table) -> None:
    if not by_role.keys() & set(_SIZES):
        raise InputError(
            f"No column holds a measurement (alt reads, VAF or a count) among {some(table, 12)}.",
            f"Name it with {column_option('vaf')}, or likewise alt and depth, or count.",
        )


def _stack_visits(by_role: dict[str, Slots], extras: Table, meanings: dict[str, Meaning]) -> Fields:
    for role in (*MEASUREMENTS, *TIMES):
        slots = by_role.get(role, {})
        if (None, None) in slots and any(visit is not None for visit, _ in slots):
            slots.setdefault((_BASELINE, None), slots.pop((None, None)))  # as in "VAF", "VAF 2"
    found = {slot for role in _SIZES for slot in by_role.get(role, ())}
    replicated = {visit for visit, replicate in found if replicate}
    visits = sorted(
        (slot for slot in found if slot[1] or slot[0] not in replicated),
        key=lambda slot: (slot[0] or 0, slot[1] or ""),
    )
    sized = next(by_role[role] for role in _SIZES if role in by_role)
    template = next(iter(sized.values()))
    length = len(template.rows)
    require_shape(length * len(visits), len(by_role) + len(extras))

    def constant(value: object, unit: str | None = None, header: str = "") -> Column:
        return replace(template.holding(pd.Series([value] * length)), headers=(header,), unit=unit)

    numbers = sorted({visit for visit, _ in visits if visit is not None})
    if numbers:
        units = {m.visit: m.visit_unit for m in meanings.values() if m.visit_unit}
        if not units and numbers[0] >= 1900 and numbers[-1] <= 2100:
            units = dict.fromkeys(numbers, "years")
        if units and not any(len(by_role.get(role, ())) > 1 for role in TIMES):
            for number, unit in units.items():
                role = "age" if unit == "age" else "time"
                timed = constant(number, None if unit == "age" else unit, "the headers")
                by_role.setdefault(role, {})[number, None] = timed
        _time_first_visit(by_role, numbers, constant(0.0))

    blank = constant(np.nan)
    roles = {}
    for role, slots in by_role.items():
        parts = [
            slots.get(slot) or slots.get((slot[0], None)) or slots.get((None, None)) or blank
            for slot in visits
        ]
        if len({part.unit for part in parts if part.unit}) > 1:
            raise InputError(
                f"The {role} columns are in different units: {some(p.header for p in parts)}.",
                "Use one unit for all visits.",
            )
        roles[role] = Column.stack(parts)
    if replicated:
        roles["replicate"] = Column.stack([constant(label or "1") for _, label in visits])
    again = np.tile(np.arange(length), len(visits))
    extras = {name: column.take(again) for name, column in extras.items()}
    return Fields(roles, extras, has_row_per_clone=len(numbers) > 1)


def _time_first_visit(by_role: dict[str, Slots], visits: list[float], zero: Column) -> None:
    """A first visit with no time of its own is the baseline. Every other visit needs one."""
    first = (visits[0], None)
    timed: set[float | None] = set()
    for role in TIMES:
        slots = by_role.get(role, {})
        if all(visit is None for visit, _ in slots):
            continue
        if first not in slots:
            baseline = by_role.get(f"baseline_{role}", {}).get((None, None))
            start = zero if role in ("time", "elapsed") else slots.get((_BASELINE, None), baseline)
            if start is not None:
                slots[first] = start
        timed |= {visit for visit, _ in slots}
    untimed = [
        column.header
        for role in _SIZES
        for (visit, _), column in by_role.get(role, {}).items()
        if visit not in timed
    ]
    if untimed:
        raise InputError(
            f"No time column goes with {some(untimed)}.",
            "Add an age, date or elapsed time for each visit, with the same suffix, or list the "
            "visits in order, as in columns={'vaf': ['A', 'B'], 'age': ['C', 'D']} "
            "(--column vaf=A --column vaf=B ...).",
        )
