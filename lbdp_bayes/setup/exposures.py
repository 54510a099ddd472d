"""A table of exposures as terms, and as windows for each clone."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.reading.exposures import read_exposures
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.tables.load import Source
from lbdp_bayes.setup.design import Term, effect_places, follow_up
from lbdp_bayes.setup.stretch import Stretch
from lbdp_bayes.setup.windows import NEVER, Windows


class MayBeUnseen(NamedTuple):
    """A table of exposures, some of which may lie wholly among the visits that a hold-out hides."""

    source: Source


def _joined(table: pd.DataFrame) -> pd.DataFrame:
    """Windows of one dose that follow on from each other, as daily rows do, become one."""
    same = ["exposure", "individual", "dose"]
    ordered = table.reset_index(drop=True).sort_values([*same, "start"])
    before = ordered.shift()
    # Days that were turned into years meet only to within rounding.
    touches = np.isclose(ordered["start"], before["end"], rtol=1e-12, atol=0)
    begins = ~((ordered[same] == before[same]).all(axis=1) & touches)
    ends = ordered["end"].groupby(begins.cumsum()).transform("last")
    return ordered.assign(end=ends)[begins].sort_index()


def _windows(arrays: CohortArrays, table: pd.DataFrame, names: list[str]) -> Floats:
    """The parts of `Windows`, by exposure, clone and window. Spare windows have no dose."""
    for name in table["exposure"].unique():
        require_choice(name, names, "exposure")
    table, (person, people) = _joined(table), arrays.groups("individual")
    number = table.groupby(["exposure", "individual"]).cumcount().to_numpy()
    windows = np.zeros((3, len(names), len(people), number.max(initial=0) + 1))
    where = pd.Index(names).get_indexer(table["exposure"]), people.get_indexer(table["individual"])
    windows[:, *where, number] = table[list(Windows._fields)].to_numpy(float).T.clip(-NEVER, NEVER)
    return windows[:, :, person]


def _doses_in_follow_up(arrays: CohortArrays, table: pd.DataFrame) -> dict[str, Floats]:
    """By exposure, each clone's whole dose between its first and last visits."""
    names, whole = sorted(table["exposure"].unique()), Stretch.of_follow_up(arrays)
    by_exposure = zip(names, _windows(arrays, table, names).swapaxes(0, 1), strict=True)
    return {name: Windows(*parts).dose_over(whole) for name, parts in by_exposure}


@dataclass(frozen=True)
class Exposures:
    """`table` has `individual, exposure, start, end, dose`, on the cohort's clock."""

    table: pd.DataFrame
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, arrays: CohortArrays, table: pd.DataFrame, by: str | None) -> Self:
        """A term's spread is a typical exposed clone's whole dose, spread over the follow-up."""
        if table.empty:
            raise InputError("Nobody in the cohort has an exposure.", "Check the table.")
        terms = []
        for name, dose in _doses_in_follow_up(arrays, table).items():
            if not dose.any():
                raise InputError(
                    f"No window of {name!r} falls between a clone's first and last visits, so its "
                    "effect cannot be learnt.",
                    "Check the clock of start and end, or make it a covariate.",
                )
            spread = np.sqrt(np.mean(dose[dose != 0] ** 2)) / follow_up(arrays)
            terms.append(Term(name, None, None, 0.0, float(spread)).grouped(arrays, by))
        return cls(table, tuple(terms))

    def data(self, arrays: CohortArrays) -> dict[str, Any]:
        """By the names that `Growth.of` looks for."""
        parts = _windows(arrays, self.table, [term.label for term in self.terms])
        named = {f"exposure_{x}": part for x, part in zip(Windows._fields, parts, strict=True)}
        return named | {"exposure_effect_of_clone": effect_places(arrays, self.terms)}

    def followed_by(self, arrays: CohortArrays, schedule: pd.DataFrame) -> "Exposures":
        """What happened up to each person's last visit, and the schedule from then on."""
        last = arrays.people["last_time"]
        past = self.table.assign(
            end=np.minimum(self.table["end"], self.table["individual"].map(last))
        )
        later = schedule.assign(
            start=np.maximum(schedule["start"], schedule["individual"].map(last))
        )
        both = pd.concat([past, later], ignore_index=True)
        return Exposures(both[both["start"] < both["end"]], self.terms)


def settle_exposures(
    source: Source | MayBeUnseen | None,
    by: str | None,
    cohort: Cohort,
    arrays: CohortArrays,
    log: ReadingLog,
) -> Exposures | None:
    """The user's exposures, read on the cohort's clock, as terms with effects `by` group."""
    if source is None:
        return None
    if not isinstance(source, MayBeUnseen):
        return Exposures.of(arrays, read_exposures(source, cohort, log), by)
    table = read_exposures(source.source, cohort, log)
    doses = _doses_in_follow_up(arrays, table)
    if unseen := [name for name, dose in doses.items() if not dose.any()]:
        log.cautions.append(
            f"No window of {some(unseen)} falls between the visits that are shown, so its effect "
            "cannot be learnt, and the hidden visits are predicted without it."
        )
    table = table[~table["exposure"].isin(unseen)]
    return None if table.empty else Exposures.of(arrays, table, by)
