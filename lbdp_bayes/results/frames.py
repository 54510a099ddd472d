"""A table as JSON and back, whatever its columns hold."""

from typing import Any

import numpy as np
import pandas as pd


def _cells(column: pd.Series | pd.Index) -> list[Any]:
    """Numbers stay numbers. Dates, durations and anything else become text."""
    if column.dtype.kind in "biuf" or isinstance(column.dtype, pd.StringDtype):
        return pd.Series(column).astype(object).where(pd.Series(column).notna(), None).tolist()
    cells = (x.item() if isinstance(x, np.number | np.bool_) else x for x in column)
    return [None if x is None or x is pd.NA or x != x else _plain(x) for x in cells]


def _plain(cell: object) -> object:
    return cell if isinstance(cell, str | int | float) else str(cell)


def _column_to_json(column: Any) -> dict[str, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = {"categories": _column_to_json(column.cat.categories)}
        codes = {"ordered": bool(column.cat.ordered), "values": column.cat.codes.tolist()}
        return {"dtype": "category"} | categories | codes
    return {"dtype": str(column.dtype), "values": _cells(column)}


def _column_from_json(saved: dict[str, Any]) -> pd.Series:
    values, dtype = saved["values"], saved["dtype"]
    if "categories" in saved:
        categories = _column_from_json(saved["categories"])
        return pd.Series(pd.Categorical.from_codes(values, categories, saved["ordered"]))
    if dtype.startswith("datetime64[") and "," in dtype:
        # Offsets differ between summer and winter, so the times go by way of UTC.
        unit, zone = dtype.removeprefix("datetime64[").removesuffix("]").split(", ", 1)
        times = pd.to_datetime(pd.Series(values), utc=True, format="ISO8601").dt.as_unit(unit)
        try:
            return times.dt.tz_convert(zone)
        except (KeyError, ValueError):  # a zone with no standard name; the instants are the same
            return times
    try:
        return pd.Series(values, dtype=dtype)
    except (TypeError, ValueError):  # a type that cannot be made from its text
        return pd.Series(values)


def frame_to_json(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's columns as plain data, with their types."""
    return [{"name": name} | _column_to_json(column) for name, column in frame.items()]


def frame_from_json(columns: list[dict[str, Any]]) -> pd.DataFrame:
    """The inverse of `frame_to_json`."""
    return pd.DataFrame({column["name"]: _column_from_json(column) for column in columns})
