"""The structure of the growth rates: which levels the data have, and the covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.covariates import clone_values, require_complete
from lbdp_bayes.process.compiled import Floats

_MOST_CATEGORIES = 30


def present_levels(arrays: CohortArrays, wanted: Sequence[str]) -> tuple[str, ...]:
    """The levels that the data can tell apart.

    One drops out if it has a single group, or groups the clones just as another does: no data
    could share the variance between the two.
    """
    kept = ["cohort"]
    for level in ("clone", "gene", "mutation", "individual"):
        if level in wanted and not any(arrays.same_groups(level, other) for other in kept):
            kept.append(level)
    return tuple(level for level in wanted if level in kept)


def follow_up(arrays: CohortArrays) -> float:
    """The median time for which a clone is followed: the scale that default priors refer to."""
    spans = arrays.clones["last_time"] - arrays.clones["first_time"]
    if not (spans > 0).any():
        raise InputError("Every clone has only one visit, and a growth rate needs two.")
    return float(spans[spans > 0].median())


@dataclass(frozen=True)
class Term:
    """A column of the design: a numeric covariate, or one category against the reference."""

    covariate: str
    category: str | None
    reference: str | None
    mean: float
    spread: float

    @property
    def label(self) -> str:
        return self.covariate if self.category is None else f"{self.covariate}[{self.category}]"


def _complete_values(arrays: CohortArrays, name: str) -> pd.Series:
    values = clone_values(arrays, name)
    require_complete(values, name)
    return values if pd.api.types.is_numeric_dtype(values) else values.astype("str")


def covariate_terms(arrays: CohortArrays, names: Sequence[str]) -> tuple[Term, ...]:
    """Categories are compared with the one that sorts first."""
    terms = []
    for name in names:
        values = _complete_values(arrays, name)
        found = sorted(values.unique())
        if len(found) < 2:
            raise InputError(
                "Every clone has the same value.", "Leave this covariate out.", column=name
            )
        if pd.api.types.is_numeric_dtype(values):
            spread = found[1] - found[0] if len(found) == 2 else 2 * values.std(ddof=0)
            terms.append(Term(name, None, None, float(values.mean()), float(spread)))
        elif len(found) > _MOST_CATEGORIES:
            raise InputError(
                f"This covariate is text with {len(found)} categories: {some(found[::-1])}.",
                "If it is meant to be a number, correct the cells that are not.",
                column=name,
            )
        else:
            terms += [
                Term(name, one, found[0], float((values == one).mean()), 1.0) for one in found[1:]
            ]
    return tuple(terms)


def design_matrix(arrays: CohortArrays, terms: Sequence[Term]) -> Floats:
    """Clones by terms, centred so that the levels describe a clone with average covariates."""
    values = {name: _complete_values(arrays, name) for name in {term.covariate for term in terms}}
    matrix = np.empty((len(arrays.clones), len(terms)))
    for index, term in enumerate(terms):
        given = values[term.covariate]
        if term.category is None and not pd.api.types.is_numeric_dtype(given):
            raise InputError("This covariate was a number in the fit.", column=term.covariate)
        if term.category is not None:
            known = {term.reference, *(t.category for t in terms if t.covariate == term.covariate)}
            if unknown := set(given) - known:
                raise InputError(f"The fit has no category {some(unknown)}.", column=term.covariate)
            given = given == term.category
        matrix[:, index] = given - term.mean
    return matrix
