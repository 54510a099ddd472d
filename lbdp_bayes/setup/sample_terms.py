"""Columns that say what a sample was, such as its batch. They change the reads, not the growth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, require_choice
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.covariates import terms_of_column, values_of_term
from lbdp_bayes.setup.design import Term


def sample_of_rows(arrays: CohortArrays) -> list[np.ndarray]:
    """Each observation's person and time, to group by."""
    person = arrays.groups("individual").codes[arrays.clone]
    return [person[arrays.visit], arrays.time[arrays.visit]]


def sample_column(arrays: CohortArrays, name: str) -> pd.Series:
    """A value for each observation. A blank takes the value of its sample's other rows."""
    require_choice(name, arrays.covariates, "sample covariate")
    column = arrays.covariates[name].reset_index(drop=True)
    column = column.astype(float if pd.api.types.is_numeric_dtype(column) else "str")
    return column.fillna(column.groupby(sample_of_rows(arrays)).transform("first"))


def sample_terms(
    arrays: CohortArrays, names: Sequence[str], reference: Mapping[str, object]
) -> tuple[Term, ...]:
    """A number is measured from its mean, and a category against its reference."""
    terms = []
    for name in names:
        if (known := sample_column(arrays, name).dropna()).nunique() < 2:
            raise InputError(
                "Every sample has the same value, so it has no effect to learn.",
                "Leave this sample covariate out.",
                column=name,
            )
        terms += terms_of_column(known, reference.get(name))
    return tuple(x if x.reference is None else replace(x, mean=0.0) for x in terms)


def sample_design(table: pd.DataFrame, terms: Sequence[Term]) -> Floats:
    """Rows by terms. A blank, or a column that the table lacks, counts as the reference."""
    design = np.zeros((len(table), len(terms)))
    for index, term in enumerate(terms):
        if term.covariate in table:
            is_known = table[term.covariate].notna().to_numpy()
            values = values_of_term(table[term.covariate][is_known], term, terms)
            design[is_known, index] = values - term.mean
    return design


def design_of_cohort(arrays: CohortArrays, terms: Sequence[Term]) -> Floats:
    """`sample_design` for all of a cohort's observations."""
    columns = {x.covariate: sample_column(arrays, x.covariate) for x in terms}
    return sample_design(pd.DataFrame(columns, pd.RangeIndex(len(arrays.visit))), terms)


def blank_cautions(arrays: CohortArrays, terms: Sequence[Term]) -> list[str]:
    """For the sample covariates that some observations lack."""
    references = {x.covariate: x.reference or "the mean" for x in terms}
    return [
        f"{name} is blank for {counted(blank, 'observation')}, which are taken to have {reference}."
        for name, reference in references.items()
        if (blank := int(sample_column(arrays, name).isna().sum()))
    ]
