"""How large a table may be. Each limit is far above real use."""

from lbdp_bayes._errors import InputError

LIMITS = {
    "rows": 5_000_000,
    "columns": 2_000,
    "cells": 100_000_000,
    # These two are far slower to parse than the cells of a text table.
    "cells in a workbook": 20_000_000,
    "genotypes": 5_000_000,
    "bytes in a line": 1_000_000,
    "bytes unpacked": 1_000_000_000,
}


def require_within(what: str, amount: int) -> None:
    """Raise an `InputError` if the amount passes the limit of that name."""
    if amount > LIMITS[what]:
        raise InputError(
            f"The table is over the limit of {LIMITS[what]:,} {what}.",
            "Check that this is the right file, or keep only the rows and columns you need.",
        )


def require_shape(rows: int, columns: int) -> None:
    """The same for a table's rows, columns and cells."""
    require_within("rows", rows)
    require_within("columns", columns)
    require_within("cells", rows * columns)
