"""Which clones were treated alike."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbdp_bayes.cohort.arrays import CohortArrays, Groups
from lbdp_bayes.cohort.covariates import clone_values
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.covariates import MISSING, NO, YES
from lbdp_bayes.setup.design import Term

EVERYONE = "all"
# It takes this many clones to show a spread.
_FEWEST_IN_A_GROUP = 3
_SMALL_GROUPS = "(small groups)"


def arms_of(arrays: CohortArrays, terms: Sequence[Term], doses: dict[str, Floats]) -> pd.Series:
    """Each clone's arm in words, from its categories and from the `doses` that it had.

    Where some covariates have effects by group, the others are only adjusted for and make no arms.
    """
    terms = [x for x in terms if x.covariate != MISSING and not x.factors]
    terms = [term for term in terms if term.by] or terms
    parts = []
    for name, term in {x.covariate: x for x in terms}.items():
        values = clone_values(arrays, name)
        if term.category is None and term.reference is not None:
            values = values.astype(float).map({0: NO, 1: YES})
        if term.reference is not None or values.nunique() == 2:
            parts.append([f"{name} {value}" for value in values])
    parts += [np.where(dose != 0, name, f"no {name}").tolist() for name, dose in doses.items()]
    labels = [", ".join(of_clone) for of_clone in zip(*parts, strict=True)]
    return pd.Series(labels or EVERYONE, arrays.clones.index, name="arm")


def gene_and_arm(arrays: CohortArrays, arms: pd.Series) -> pd.Series:
    """Each clone's label, which names both."""
    return arrays.clones["gene"] + " | " + arms


def large_groups(arrays: CohortArrays, arms: pd.Series) -> Groups:
    """The clones of one gene in one arm. Those of small groups are taken together."""
    labels = gene_and_arm(arrays, arms)
    is_large = labels.groupby(labels).transform("size") >= _FEWEST_IN_A_GROUP
    return Groups(*labels.where(is_large, _SMALL_GROUPS).factorize(sort=True))
