"""The posterior beside what the approximate MLE says, for rates and for effects."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait
from lbdp_bayes.estimators.estimate import estimate_table
from lbdp_bayes.estimators.per_clone import CloneMLEs
from lbdp_bayes.estimators.regression import group_means, slopes
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.effects import KINDS, effect_summary, groupings
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions
from lbdp_bayes.results.summaries import summary
from lbdp_bayes.setup.covariates import design_matrix
from lbdp_bayes.setup.design import Term, group_names
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.stretch import Stretch

OVERALL = ""  # no group has this name
_POSTERIOR = ["mean", "sd", "lower", "upper"]


def _named(estimates: pd.DataFrame, name: str) -> pd.DataFrame:
    return estimates.add_prefix(f"{name}_").rename(columns={f"{name}_estimate": name})


@announces_wait("comparing with the MLE")
def compare_rates(record: Record, level: str, method: str, ci_prob: float) -> pd.DataFrame:
    """The table of `Fit.compare_mle` for the rates at a level."""
    arrays, posterior = record.arrays, summary(record, level, SummaryOptions(ci_prob))
    mle = estimate_table(arrays, method, level, ci_prob)
    table = posterior[[*_POSTERIOR, "clones"]].assign(
        mle=mle["growth_rate"],
        mle_se=mle["se"],
        mle_lower=mle["lower"],
        mle_upper=mle["upper"],
        mle_status=mle["status"],
    )
    has_centre = record.has_hierarchy and len(table) > 1
    centre = record.draws["cohort_rate"].mean() if has_centre else np.nan
    finite = table["mle"].where(np.isfinite(table["mle"]))
    table["shrinkage"] = (finite - table["mean"]) / (finite - centre)
    if level == "clone":
        return table

    mles, group = CloneMLEs.of(arrays), arrays.groups(level).codes
    means = group_means(mles.rate, group, arrays.groups("individual").codes, ci_prob)
    table = table.join(_named(means, "mean_mle").set_axis(table.index))
    return table.assign(clones_with_zeros=np.bincount(group, mles.has_zero).astype(int))


def _values_of_terms(problem: Problem, mles: CloneMLEs) -> tuple[dict[Term, Floats], list[Floats]]:
    """Each term's value for each clone, and the same for a change point if there is one.

    A dose is averaged over a clone's steps with the weights that those have in its MLE.
    """
    moves = mles.steps
    steps = Stretch(moves.clone, moves.time, moves.time + moves.dt)
    doses = [
        np.bincount(moves.clone, mles.weight * x.dose_over(steps) / moves.dt, len(mles.rate))
        for x in problem.windows
    ]
    change = [] if problem.change_time is None else [doses.pop(0)]
    terms = (*problem.terms, *problem.terms_of("exposure"))
    values = (*design_matrix(problem.arrays, problem.terms).T, *doses)
    return dict(zip(terms, values, strict=True)), change


def regress_mles(problem: Problem, level: str, ci_prob: float) -> pd.DataFrame:
    """The clones' MLEs on all the terms at once, by effect and group, or `OVERALL`."""
    arrays, mles = problem.arrays, CloneMLEs.of(problem.arrays)
    terms, change = _values_of_terms(problem, mles)
    columns: dict[tuple[str, str], Floats] = {}
    for term, values in terms.items():
        if term.by == level:
            group = group_names(arrays, level).to_numpy()
            columns |= {(term.label, name): values * (group == name) for name in term.groups}
        else:
            columns[term.label, OVERALL] = values
    design = np.column_stack([*columns.values(), *change])
    gene, person = (arrays.groups(x).codes for x in ("gene", "individual"))
    regression = slopes(mles.rate, design, gene, person, ci_prob)[: len(columns)]
    return _named(regression, "mle").set_axis(pd.MultiIndex.from_tuples(columns))


def main_effect_level(record: Record) -> str:
    """The first grouping that any effect was fitted by, or "cohort"."""
    return next((level for kind in KINDS for level in groupings(record, kind)), "cohort")


@announces_wait("comparing with the MLE")
def compare_effects(record: Record, level: str, ci_prob: float) -> pd.DataFrame:
    """The table of `Fit.compare_mle` for effects, overall or by the groups of `level`."""
    problem = record.problem
    if not (kinds := [kind for kind in KINDS if problem.terms_of(kind)]):
        raise InputError("The model has no effects.", "Fit with covariates= or exposures=.")
    by_level = [kind for kind in kinds if any(x.by == level for x in problem.terms_of(kind))]
    tables = [
        effect_summary(record, kind, level, SummaryOptions(ci_prob)) for kind in by_level or kinds
    ]
    table = pd.concat(tables)[_POSTERIOR]
    mle = regress_mles(problem, level, ci_prob)
    if level == "cohort":
        return table.join(mle.droplevel(1)).rename_axis("effect")
    table = table.rename_axis(["effect", level])
    return table.join(mle.rename_axis(table.index.names))
