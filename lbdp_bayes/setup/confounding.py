"""Effects that a study's design cannot separate from something else."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lbdp_bayes._errors import some
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.covariates import MISSING, design_matrix
from lbdp_bayes.setup.design import Term, group_names
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.stretch import Stretch

# Of a term's variation, less than this share is its own.
_LEAST_OWN = 0.03
# A column with fewer people than this for each of its values can match a term by chance.
_FEWEST_PEOPLE_EACH = 3
# Or all who have a term can share a value by chance, unless that is as unlikely as this.
_CHANCE = 0.001


def mean_doses(problem: Problem) -> tuple[Stretch, dict[Term, Floats]]:
    """The steps between visits, and every term's mean value over each."""
    arrays = problem.arrays
    steps = Stretch.between_visits(arrays.clone, arrays.time)
    doses = dict(
        zip(problem.terms, design_matrix(arrays, problem.terms)[steps.clone].T, strict=True)
    )
    timed = problem.windows[problem.change_time is not None :]
    for term, windows in zip(problem.terms_of("exposure"), timed, strict=True):
        doses[term] = windows.dose_over(steps) / steps.length
    return steps, doses


def _own_share(values: Floats, others: list[Floats]) -> float:
    """What is left after regression on the others, of the variation around 0."""
    design = np.column_stack([np.ones(len(values)), *others])
    return float(
        np.mean((values - design @ np.linalg.lstsq(design, values)[0]) ** 2) / np.mean(values**2)
    )


def _is_fixed_by(values: Floats, groups: pd.Series) -> bool:
    within = values - pd.Series(values).groupby(groups.to_numpy()).transform("mean")
    return bool(within.var() < _LEAST_OWN * values.var())


def _rivals(
    problem: Problem, term: Term, steps: Stretch, doses: dict[Term, Floats]
) -> Iterator[str]:
    values = doses[term]
    if _own_share(values, []) < _LEAST_OWN:
        yield "the clones' own rates, since nearly all have it throughout"
        return
    exposed, every = (len(np.unique(x)) for x in (steps.clone[values > 0], steps.clone))
    if term not in problem.terms and exposed == every > 1:
        yield "that of time in the study, since nobody is unexposed"
    others = {x.label: y for x, y in doses.items() if x != term}
    if others and _own_share(values, list(others.values())) < _LEAST_OWN:
        alike = [x for x, y in others.items() if _own_share(values, [y]) < _LEAST_OWN]
        yield f"that of {some(alike or others)}"
    yield from _columns(problem, steps, values, {x.covariate for x in doses})


def _columns(problem: Problem, steps: Stretch, values: Floats, fitted: set[str]) -> Iterator[str]:
    """The gene, and the table's unused columns, where they go with a term."""
    arrays, is_treated = problem.arrays, values > values.min()
    columns = (
        arrays.covariates.drop(columns=list(fitted), errors="ignore").groupby(arrays.visit).first()
    )
    at_ends = columns.iloc[np.arange(len(steps.clone)) + steps.clone + 1]
    at_ends = at_ends.assign(gene=arrays.clones["gene"].to_numpy()[steps.clone])
    people = len(arrays.people) if len(arrays.people) > 1 else len(arrays.clones)
    is_lasting = is_treated[np.isin(steps.clone, steps.clone[is_treated])].mean() > 0.9
    treated_people = len(np.unique(arrays.groups("individual").codes[steps.clone[is_treated]]))
    for name, column in at_ends.items():
        if not 1 < column.nunique() <= people / _FEWEST_PEOPLE_EACH:
            continue
        groups = column.astype("str").fillna("")
        first = groups[is_treated].iloc[0]
        is_in_one = is_lasting and (groups[is_treated] == first).all()
        if _is_fixed_by(values, groups):
            yield f"that of {name}, which all but decides it"
        elif is_in_one and (groups == first).mean() ** treated_people < _CHANCE:
            yield f"that of {name}, since all who have it are in {first}"


def confounding(problem: Problem) -> list[str]:
    """A caution for each effect that the design cannot tell from something else."""
    if not problem.terms and problem.exposures is None:
        return []
    (steps, doses), said = mean_doses(problem), []
    for term in (x for x in doses if x.covariate != MISSING):
        if rivals := list(_rivals(problem, term, steps, doses)):
            said.append(
                f"The design cannot tell the effect of {term.label} from {'; or '.join(rivals)}."
            )
        if term.by and term.own_effects:
            groups = group_names(problem.arrays, term.by).to_numpy()[steps.clone]
            spread = pd.Series(doses[term]).groupby(groups).std(ddof=0).reindex(list(term.groups))
            if len(level := spread.index[~(spread > 1e-9 * term.spread)]):
                said.append(
                    f"{term.label} does not vary among the clones of {some(level)}, so its effect "
                    f"on those is mostly borrowed from the other groups of {term.by}."
                )
    return said
