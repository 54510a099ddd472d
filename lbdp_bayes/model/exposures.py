"""A table of exposures as terms, and as windows for each clone."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.model.design import Term, effect_places, follow_up
from lbdp_bayes.model.growth import NEVER, Windows
from lbdp_bayes.model.stretch import Stretch
from lbdp_bayes.process.compiled import Floats


def _windows(arrays: CohortArrays, table: pd.DataFrame, names: list[str]) -> Floats:
    """The parts of `Windows`, by exposure, clone and window. Spare windows have no dose."""
    for name in table["exposure"].unique():
        require_choice(name, names, "exposure")
    person, people = arrays.groups("individual")
    number = table.groupby(["exposure", "individual"]).cumcount().to_numpy()
    found = np.zeros((3, len(names), len(people), number.max(initial=0) + 1))
    where = pd.Index(names).get_indexer(table["exposure"]), people.get_indexer(table["individual"])
    found[:, *where, number] = table[list(Windows._fields)].to_numpy(float).T.clip(-NEVER, NEVER)
    return found[:, :, person]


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
        names, terms = sorted(table["exposure"].unique()), []
        whole = Stretch.of_follow_up(arrays)
        for name, own in zip(names, _windows(arrays, table, names).swapaxes(0, 1), strict=True):
            if not (dose := Windows(*own).dose_over(whole)).any():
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
