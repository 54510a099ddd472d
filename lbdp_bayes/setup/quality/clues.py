"""What a table says of its calls besides their reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort, arrays_of, provenance_of
from lbdp_bayes.cohort.covariates import clone_values
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.cohort.substitutions import substitutions_in
from lbdp_bayes.process.compiled import Ints

KINDS = ("real", "blip", "noisy_site", "germline")
REAL, BLIP, NOISY_SITE, GERMLINE = range(len(KINDS))
# The model has one further account of a call: that errors alone met the rule. That is a blip too.
ERRORS_ALONE = len(KINDS)

type Verdicts = str | Mapping[str, Any] | pd.Series

# The kinds of call that each of the user's verdicts allows.
_VERDICTS = {
    **{kind: (kind,) for kind in KINDS},
    **dict.fromkeys(("true", "yes", "1", "somatic"), ("real",)),
    **dict.fromkeys(("false", "no", "0"), KINDS[1:]),
    **dict.fromkeys(("artefact", "artifact"), ("blip", "noisy_site")),
}
_SYNONYMOUS_NAME = r"(?:^| )([A-Z])\d+(?:\1|=)$"
_SYNONYMOUS_WORD = r"(?i)(synonymous([ _](snv|variant))?|silent)"


@dataclass(frozen=True)
class Clues:
    """Each has a value for each clone.

    `site` numbers the mutations. `substitution` is such as "C>A", or missing. `allowed` has a
    column for each of `KINDS`, and is False where the user's verdict rules that kind out.
    """

    site: Ints
    substitution: pd.Series
    is_synonymous: np.ndarray
    allowed: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort, verdicts: Verdicts | None) -> Self:
        """Those in a cohort's names and columns, and in the user's verdicts."""
        arrays = arrays_of(cohort)
        site, sites = arrays.groups("mutation")
        # Calls with no name of their own need not be at one site.
        own_site = len(sites) + np.arange(len(site))
        site = pd.factorize(np.where(sites.str.endswith(UNSPECIFIED)[site], own_site, site))[0]
        return cls(site, _substitutions(cohort), _synonymous(arrays), _allowed(arrays, verdicts))

    @property
    def is_judged(self) -> np.ndarray:
        """Which calls have a verdict of the user's."""
        return ~self.allowed.all(axis=1)


def _substitutions(cohort: Cohort) -> pd.Series:
    """From the bases that the reader met, or from a column called "substitution"."""
    arrays, read = arrays_of(cohort), provenance_of(cohort).substitutions
    for name in (x for x in arrays.covariates if x.lower() == "substitution"):
        return substitutions_in(clone_values(arrays, name).astype("str"))
    if read is None:
        return pd.Series(None, arrays.clones.index, dtype="str")
    return read.set_index("clone")["substitution"].reindex(arrays.clones.index)


def _synonymous(arrays: CohortArrays) -> np.ndarray:
    """By a name such as R882R, or by a column of consequences."""
    codes, names = arrays.groups("mutation")
    is_synonymous = names.astype(object).str.extract(_SYNONYMOUS_NAME)[0].notna().to_numpy()[codes]
    for name in arrays.covariates.select_dtypes(["str", "category"]):
        words = clone_values(arrays, name).astype("str")
        is_synonymous = is_synonymous | words.str.fullmatch(_SYNONYMOUS_WORD).to_numpy(bool)
    return is_synonymous


def _allowed(arrays: CohortArrays, verdicts: Verdicts | None) -> np.ndarray:
    clones = arrays.clones.index
    allowed = np.ones((len(clones), len(KINDS)), bool)
    if verdicts is None:
        return allowed
    if isinstance(verdicts, str):
        require_choice(verdicts, arrays.covariates, "column of verdicts")
        given = arrays.covariates[verdicts].set_axis(clones[arrays.clone[arrays.visit]])
    elif isinstance(verdicts, Mapping | pd.Series):
        given = pd.Series(verdicts, dtype=object)
    else:
        raise InputError(
            f"verdicts is a {type(verdicts).__name__}.", "Give a column's name, or a dict by clone."
        )
    for name in given.index.difference(clones):
        require_choice(name, clones, "clone")
    words = given.dropna().astype("str").str.strip().str.lower().str.removesuffix(".0")
    words = words[words != ""].str.replace(" ", "_")
    for word in words.unique():
        require_choice(word, _VERDICTS, "verdict")
        allowed[clones.get_indexer(words.index[words == word])] &= np.isin(KINDS, _VERDICTS[word])
    if len(torn := clones[~allowed.any(axis=1)]):
        raise InputError(f"The verdicts on {some(torn)} contradict each other.", "Keep one each.")
    return allowed
