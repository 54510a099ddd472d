"""Between variant allele frequency, the fraction of cells that are mutant, and cell counts."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]

WILD_TYPE_CELLS = 200_000

# Mutant cells per wild-type cell are f/(1 − kf) for a mutant fraction f. The paper's printed
# formula, 2Nv/(1 − v), has k = ½.
TRANSFORMS = {"exact": 1.0, "long-kimmel": 0.5}


def read_share(rows: pd.DataFrame) -> Floats:
    """The share of a mutant cell's reads that carry the variant: 1 for one copy of one, else ½."""
    return 1 / rows["copies"].to_numpy(float) if "copies" in rows else np.full(len(rows), 0.5)


def vaf_share(rows: pd.DataFrame) -> Floats:
    """The VAF, as the table reports it, of a clone that has taken over."""
    return np.where(rows["halved"], 0.5, read_share(rows)) if "halved" in rows else read_share(rows)


def cells_from_fraction(fraction: ArrayLike, wild_type_cells: float, transform: str) -> Floats:
    """NaN where the clone fills the blood, which no finite count does."""
    room = 1 - TRANSFORMS[transform] * np.asarray(fraction, dtype=float)
    return wild_type_cells * np.asarray(fraction) / np.where(room > 0, room, np.nan)


def fraction_from_cells(cells: ArrayLike, wild_type_cells: float, transform: str) -> Floats:
    """The share of cells that are mutant: the inverse of `cells_from_fraction`."""
    count = np.maximum(cells, 0.0)
    return np.minimum(count / (wild_type_cells + TRANSFORMS[transform] * count), 1)
