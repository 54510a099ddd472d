"""The tidy rows that a cohort consists of: one per observation, sorted by clone and time."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

UNSPECIFIED = "unspecified"
IDENTITY = ("clone", "individual", "gene", "mutation")
OWN_COLUMNS = (
    *IDENTITY,
    *("time", "alt", "depth", "vaf", "count"),
    *("replicate", "copies", "halved", "censored", "detection_limit"),
)

_GERMLINE_VAF = (0.42, 0.58)
_GERMLINE_HOMOZYGOUS = 0.95


def starts_run(first: Any, *others: Any) -> NDArray[np.bool_]:
    """Where any of these arrays differs from the row before."""
    is_new = np.ones(len(first), dtype=bool)
    is_new[1:] = first[1:] != first[:-1]
    for values in others:
        is_new[1:] |= values[1:] != values[:-1]
    return is_new


def has_fraction(values: ArrayLike) -> NDArray[np.bool_]:
    """Which values are not whole numbers. NaN counts as whole."""
    return np.floor(values) < np.asarray(values)


def looks_germline(rows: pd.DataFrame, clone: np.ndarray) -> np.ndarray:
    """For each clone, whether its VAF is near ½ at every visit, or near 1 at every visit."""
    vaf = rows["vaf"] * (1 + rows["halved"]) if "halved" in rows else rows["vaf"]
    heterozygous = vaf.between(*_GERMLINE_VAF) & (rows.get("copies", 2) == 2)
    visits = np.bincount(clone)
    return np.any(
        [
            np.bincount(clone[near], minlength=len(visits)) == visits
            for near in (heterozygous, vaf >= _GERMLINE_HOMOZYGOUS)
        ],
        axis=0,
    )
