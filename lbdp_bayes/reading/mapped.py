"""A table whose columns have their roles: what `choosing` gives, and `tidy` converts."""

from dataclasses import dataclass, field

import pandas as pd

from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.reading.column import Codes, Column
from lbdp_bayes.reading.vocabulary import SIZES


@dataclass(frozen=True)
class TimeAxis:
    """`unit` and `is_age` are None where the table does not say.

    `origins` has, for a "date" and an "elapsed" clock, each person's time in years at its 0.
    """

    values: Floats
    unit: str | None
    is_age: bool | None
    origins: dict[str, Floats] = field(default_factory=dict)
    elapsed_unit: str | None = None


@dataclass(frozen=True)
class MappedTable:
    """Columns with a cell for each observation: by role, and as covariates by header.

    `person` points into `names`. `is_wide` says that each of the table's rows was one clone, and
    `is_own` that the table came from `Cohort.to_frame`.
    """

    roles: dict[str, Column]
    covariates: dict[str, Column]
    person: Codes
    names: pd.Series
    time: TimeAxis
    decimal: str | None
    is_wide: bool
    is_own: bool

    @property
    def measured(self) -> Column:
        """The column that has the sizes."""
        return next(self.roles[role] for role in SIZES if role in self.roles)

    @property
    def is_counts(self) -> bool:
        """Whether the sizes are counts of cells, and not reads or VAFs."""
        return self.roles.keys() & set(SIZES) == {"count"}
