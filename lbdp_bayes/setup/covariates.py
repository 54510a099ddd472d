"""Covariates as terms, and as a design matrix."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, require_choice, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.covariates import changing_clones, clone_values, require_complete
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.design import Term

MOST_CATEGORIES = 30
# The name of the term for the clones that lack some covariate.
MISSING = "(missing)"
# What a column of 0 and 1 is taken to say.
NO, YES = "no", "yes"


def columns_of(terms: Iterable[Term]) -> list[str]:
    """The table's columns that these terms are made from."""
    return list(
        dict.fromkeys(x.covariate for x in terms if x.covariate != MISSING and not x.factors)
    )


def _is_yes_or_no(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and set(values.dropna()) == {0, 1}


def as_labels(arrays: CohortArrays, name: str) -> pd.Series:
    """Each clone's value as text, or missing."""
    values = clone_values(arrays, name)
    if _is_yes_or_no(values):
        return values.astype(float).map({0: NO, 1: YES}).astype("str")
    is_number = pd.api.types.is_numeric_dtype(values)
    return (values.map(_as_category, "ignore") if is_number else values).astype("str")


def _table(arrays: CohortArrays, names: Iterable[str]) -> pd.DataFrame:
    values = {name: clone_values(arrays, name) for name in names}
    is_number = pd.api.types.is_numeric_dtype
    return pd.DataFrame({k: x.astype(float if is_number(x) else "str") for k, x in values.items()})


def _name_and_group(arrays: CohortArrays, text: str) -> tuple[str, str | None]:
    name, bar, by = text.rpartition("|")
    return (name.strip(), by.strip()) if bar and text not in arrays.covariates else (text, None)


def _as_category(value: object) -> str:
    return f"{float(value):.12g}" if isinstance(value, Real) else str(value)


def terms_of_column(values: pd.Series, reference: object) -> list[Term]:
    """One for a number, and one for each category but the reference. No value may be missing."""
    name, is_number = str(values.name), pd.api.types.is_numeric_dtype(values)
    if len(categories := sorted(values.unique())) < 2:
        raise InputError(
            "Every clone has the same value, so its effect cannot be told from the cohort's rate.",
            "Leave this covariate out.",
            column=name,
        )
    if is_number and reference is None:
        spread = categories[1] - categories[0] if len(categories) == 2 else 2 * values.std(ddof=0)
        base = NO if _is_yes_or_no(values) else None
        return [Term(name, None, base, float(values.mean()), float(spread))]
    if len(categories) > MOST_CATEGORIES:
        raise InputError(
            f"This covariate has {len(categories)} categories: {some(categories[::-1])}.",
            "If it is a number, give it no reference, and correct any cell that is not one.",
            column=name,
        )
    values, categories = values.map(_as_category), [_as_category(x) for x in categories]
    first = categories[0] if reference is None else (_as_category if is_number else str)(reference)
    require_choice(first, categories, f"reference of {name}:")
    return [
        Term(name, x, first, float((values == x).mean()), 1.0) for x in categories if x != first
    ]


def _factors(arrays: CohortArrays, name: str) -> list[str]:
    """The columns of "arm:sex" or "arm * sex". A column that has such a name is itself."""
    parts = [name] if name in arrays.covariates else re.split(r"\s*[:*]\s*", name)
    if len(set(parts)) < len(parts):
        raise InputError(f"{name} has a column twice.", "For a square, add it as a column.")
    return parts


def _interactions(complete: pd.DataFrame, factors: Sequence[Sequence[Term]]) -> Iterator[Term]:
    """One for each choice of a term from every factor."""
    for parts in itertools.product(*factors):
        centred = (
            values_of_term(complete[x.covariate], x, every) - x.mean
            for x, every in zip(parts, factors, strict=True)
        )
        labels, mean = tuple(x.label for x in parts), float(np.prod(list(centred), axis=0).mean())
        spread = float(np.prod([x.spread for x in parts]))
        yield Term(":".join(labels), None, None, mean, spread, factors=labels)


def covariate_terms(
    arrays: CohortArrays, asked: Sequence[str], reference: Mapping[str, object]
) -> tuple[Term, ...]:
    """Effects are learnt from the clones that have every covariate.

    The rest get a term of their own. That holds whatever makes a value missing, short of the
    clone's own growth.
    """
    groups = dict(_name_and_group(arrays, text) for text in asked)
    if len(groups) < len(asked):
        raise InputError(
            f"A covariate is given twice, in {some(asked)}.",
            "'therapy | gene' has the overall effect too, and a covariate takes one grouping.",
        )
    factors = {name: _factors(arrays, name) for name in groups}
    # An interaction brings its main effects, which take its grouping unless they have their own.
    columns = {x: groups.get(x, groups[name]) for name, parts in factors.items() for x in parts}
    for name in reference:
        require_choice(name, columns, "covariate with a reference:")
    table = _table(arrays, columns)
    if groups and (complete := table.dropna()).empty:
        raise InputError(f"No clone has all of {some(groups)}.", "Fit fewer covariates.")
    main = {name: terms_of_column(complete[name], reference.get(name)) for name in columns}
    terms = [term.grouped(arrays, by) for name, by in columns.items() for term in main[name]]
    for name, parts in factors.items():
        if len(parts) > 1:
            products = _interactions(complete, [main[x] for x in parts])
            terms += [term.grouped(arrays, groups[name]) for term in products]
    if groups and len(complete) < len(table):
        terms.append(Term(MISSING, None, None, 1 - len(complete) / len(table), 1.0))
    return tuple(terms)


def covariate_cautions(arrays: CohortArrays, terms: Sequence[Term]) -> list[str]:
    """For covariates that change within a clone, or that some clones lack."""
    table, said = _table(arrays, columns_of(terms)), []
    for name in (x for x in table if x in arrays.covariates):
        if len(changing := changing_clones(arrays, name)):
            said.append(
                f"{name} changes over time in {counted(len(changing), 'clone')} ({some(changing)})"
                ", and only its first value is used. To follow it in time, give it in exposures=."
            )
    if len(lacking := table.index[table.isna().any(axis=1)]):
        said.append(
            f"{some(table.columns[table.isna().any()])} is missing for "
            f"{counted(len(lacking), 'clone')} ({some(lacking)}). They stay in the fit with a term "
            f"of their own, {MISSING}, and the covariates' effects come from the other clones."
        )
    return said


def values_of_term(column: pd.Series, term: Term, terms: Sequence[Term]) -> Floats:
    """The number itself, or 1 for the term's category. `terms` say which categories are known."""
    if term.category is None:
        if len(column) and not pd.api.types.is_numeric_dtype(column):
            raise InputError("This covariate was a number in the fit.", column=term.covariate)
        return column.to_numpy(float)
    column = column.map(_as_category)
    known = {term.reference, *(x.category for x in terms if x.covariate == term.covariate)}
    if unknown := set(column) - known:
        raise InputError(f"The fit has no category {some(unknown)}.", column=term.covariate)
    return (column == term.category).to_numpy(float)


def design_matrix(arrays: CohortArrays, terms: Sequence[Term]) -> Floats:
    """Clones by terms, centred so that the levels describe a clone with average covariates."""
    table = _table(arrays, columns_of(terms))
    is_complete = table.notna().all(axis=1).to_numpy()
    if terms and terms[-1].covariate != MISSING:
        for name, values in table.items():
            require_complete(values, str(name))
    matrix = np.zeros((len(arrays.clones), len(terms)))
    for index, term in enumerate(terms):
        if term.covariate == MISSING:
            matrix[:, index] = ~is_complete - term.mean
            continue
        if term.factors:
            factors = [k for k, other in enumerate(terms) if other.label in term.factors]
            values = matrix[is_complete][:, factors].prod(axis=1)
        else:
            values = values_of_term(table[term.covariate][is_complete], term, terms)
        matrix[is_complete, index] = values - term.mean
    return matrix
