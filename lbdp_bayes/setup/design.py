"""The structure of the growth rates: which levels the data have, and the terms that shift them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.covariates import changing_clones, clone_values
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.process.compiled import Ints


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
    """An exposure, a numeric covariate, or one category against the reference.

    Its prior is on the effect of one `spread`. The effect differs between the `groups` of `by`.
    An interaction is the product of the centred terms whose labels are its `factors`.
    """

    covariate: str
    category: str | None
    reference: str | None
    mean: float
    spread: float
    by: str | None = None
    groups: Sequence[str] = ()
    factors: Sequence[str] = ()

    @property
    def label(self) -> str:
        """Its name in tables, such as "smoking[yes]"."""
        return self.covariate if self.category is None else f"{self.covariate}[{self.category}]"

    @property
    def own_effects(self) -> Sequence[str]:
        """The groups that have one. A single group has the overall effect."""
        return self.groups if len(self.groups) > 1 else ()

    def grouped(self, arrays: CohortArrays, by: str | None) -> "Term":
        """The same term, with an effect for each of the cohort's groups of `by`."""
        groups = () if by is None else tuple(sorted(group_names(arrays, by).unique()))
        return replace(self, by=by, groups=groups)


def group_names(arrays: CohortArrays, by: str) -> pd.Series:
    """Each clone's group."""
    if by in ("gene", "mutation", "individual"):
        return arrays.clones[by]
    values = clone_values(arrays, by)
    if len(changing := changing_clones(arrays, by)):
        raise InputError(
            f"A group must be constant within a clone, but it changes in {some(changing)}.",
            column=by,
        )
    return values.astype("str").fillna(UNSPECIFIED)


def term_of_group(terms: Sequence[Term]) -> Ints:
    """For each effect on a group, the index of its term."""
    return np.repeat(np.arange(len(terms)), [len(term.own_effects) for term in terms])


def group_places(terms: Sequence[Term], index: int) -> Ints:
    """Where one term's effect on each of its groups is, in `all_effects`."""
    places = len(terms) + np.flatnonzero(term_of_group(terms) == index)
    return places if places.size else np.array([index])


def effect_places(arrays: CohortArrays, terms: Sequence[Term]) -> Ints:
    """The same for each clone, by clone and term."""
    places = np.tile(np.arange(len(terms)), (len(arrays.clones), 1))
    for index, term in enumerate(terms):
        if term.by and term.own_effects:
            group = pd.Index(term.groups).get_indexer(group_names(arrays, term.by))
            places[:, index] = np.where(group < 0, index, group_places(terms, index)[group])
    return places
