"""A cohort as the plain arrays that estimators and models take."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbdp_bayes._errors import require_choice
from lbdp_bayes.cohort.cells import (
    WILD_TYPE_CELLS,
    Floats,
    Ints,
    cells_from_fraction,
    read_share,
    vaf_share,
)
from lbdp_bayes.cohort.rows import OWN_COLUMNS, starts_run
from lbdp_bayes.cohort.transitions import Series

LEVELS = ("cohort", "gene", "mutation", "individual", "clone")


@dataclass(frozen=True)
class Scales:
    """What the numbers mean. None is for what the table did not say."""

    time_unit: str | None = None
    time_is_age: bool | None = None
    wild_type_cells: float = WILD_TYPE_CELLS
    vaf_transform: str = "exact"

    @property
    def rate_unit(self) -> str:
        """Such as "per year"."""
        return f"per {(self.time_unit or 'unit of time').removesuffix('s')}"

    @property
    def time_label(self) -> str:
        """Such as "Age (years)"."""
        return f"{'Age' if self.time_is_age else 'Time'} ({self.time_unit or 'unit of the table'})"

    def with_time_of(self, remembered: Mapping[str, Any], time: pd.Series) -> Self:
        """Take back what `to_frame` noted about time, unless the times were since rescaled."""
        if not remembered or not time.between(*remembered["time_range"]).all():
            return self
        return replace(self, time_unit=remembered["time_unit"], time_is_age=remembered["is_age"])


class Groups(NamedTuple):
    """Each clone's group at one level, and the groups' names in order."""

    codes: Ints
    names: pd.Index

    @property
    def first_clone(self) -> Ints:
        """For each group, the position of its first clone."""
        return np.unique(self.codes, return_index=True)[1]


@dataclass(frozen=True)
class Sequencing:
    """A value for each observation, and NaN where the table has none.

    `read_share` and `vaf_share` are those of `cells.py`.
    """

    vaf: Floats
    alt: Floats
    depth: Floats
    detection_limit: Floats
    censored: NDArray[np.bool_]
    read_share: Floats
    vaf_share: Floats

    @property
    def unhalved(self) -> Floats:
        """From the table's VAF to the one that the caller saw: 2 where it was halved, else 1."""
        return self.read_share / self.vaf_share


@dataclass(frozen=True)
class CohortArrays:
    """`clone` and `time` have a value for each visit, sorted by both.

    `visit` and `covariates` have one for each observation; replicates share a visit.
    """

    scales: Scales
    levels: Mapping[str, Groups]
    clone: Ints
    time: Floats
    visit: Ints
    counts: Series
    sequencing: Sequencing | None
    covariates: pd.DataFrame

    @classmethod
    def of(cls, rows: pd.DataFrame, scales: Scales) -> Self:
        """From tidy rows that are sorted by clone and time."""
        starts_clone = starts_run(rows["clone"].array)
        starts_visit = starts_clone | starts_run(rows["time"].to_numpy())
        clone = np.cumsum(starts_clone[starts_visit]) - 1
        time, visit = rows["time"].to_numpy(float)[starts_visit], np.cumsum(starts_visit) - 1
        count = rows["count"].to_numpy(float) if starts_visit.all() else _pool(rows, visit, scales)
        known = ~np.isnan(count)

        labels = rows[list(LEVELS[1:])].take(np.flatnonzero(starts_clone)).assign(cohort="cohort")
        levels = {"clone": Groups(np.arange(len(labels)), pd.Index(labels["clone"]))}
        for level in LEVELS[:-1]:
            codes, names = labels[level].factorize(sort=True)
            levels[level] = Groups(codes, names.rename(level))
        return cls(
            scales,
            levels,
            clone,
            time,
            visit,
            Series(clone[known], time[known], count[known]),
            _sequencing(rows) if "vaf" in rows else None,
            rows.drop(columns=list(OWN_COLUMNS), errors="ignore"),
        )

    def groups(self, level: str) -> Groups:
        """The clones' groups at a level, or an error that names the levels."""
        require_choice(level, LEVELS, "level")
        return self.levels[level]

    def same_groups(self, level: str, other: str) -> bool:
        """Whether two levels divide the clones in just the same way."""
        (codes, names), (other_codes, other_names) = self.groups(level), self.groups(other)
        size = len(names)
        return size == len(other_names) and size == len(np.unique(codes * size + other_codes))

    @cached_property
    def clones(self) -> pd.DataFrame:
        """Who and what each clone is, and when it was seen."""
        visits = np.bincount(self.clone)
        labels = {x: self.levels[x] for x in ("individual", "gene", "mutation")}
        return pd.DataFrame(
            {level: names.array.take(codes) for level, (codes, names) in labels.items()},
            index=self.levels["clone"].names,
        ).assign(
            visits=visits,
            first_time=self.time[np.cumsum(visits) - visits],
            last_time=self.time[np.cumsum(visits) - 1],
        )

    @cached_property
    def people(self) -> pd.DataFrame:
        """When each was first and last seen."""
        codes, names = self.levels["individual"]
        times = self.clones.groupby(codes).agg({"first_time": "min", "last_time": "max"})
        return times.set_axis(names)

    @property
    def size_name(self) -> str:
        """The column that has the sizes: "vaf" or "count"."""
        return "count" if self.sequencing is None else "vaf"

    @property
    def has_reads(self) -> bool:
        """Whether any observation has a number of mutant reads."""
        return self.sequencing is not None and not np.isnan(self.sequencing.alt).all()

    def first_observation(self, clone: Ints) -> Ints:
        """The row of each of these clones' first observation."""
        return np.searchsorted(self.visit, np.searchsorted(self.clone, clone))


def _pool(rows: pd.DataFrame, visit: Ints, scales: Scales) -> Floats:
    """Counts by visit. Replicates are weighted by their reads if there are any, else equally."""
    size = rows["vaf"] / vaf_share(rows) if "vaf" in rows else rows["count"]
    weight = size.notna() * (rows["depth"].fillna(1) if "depth" in rows else 1.0)
    totals = pd.DataFrame({"size": size * weight, "weight": weight}).groupby(visit).sum()
    mean = (totals["size"] / totals["weight"]).to_numpy()
    if "vaf" not in rows:
        return mean
    return cells_from_fraction(mean, scales.wild_type_cells, scales.vaf_transform)


def _sequencing(rows: pd.DataFrame) -> Sequencing:
    numbers = rows.reindex(columns=["vaf", "alt", "depth", "detection_limit"])
    vaf, alt, depth, limit = numbers.to_numpy(float).T
    censored = rows["censored"].to_numpy() if "censored" in rows else np.zeros(len(rows), bool)
    return Sequencing(vaf, alt, depth, limit, censored, read_share(rows), vaf_share(rows))
