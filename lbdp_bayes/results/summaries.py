"""Tables of growth rates, effects and contrasts."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, tail_probabilities
from lbdp_bayes.cohort.arrays import LEVELS
from lbdp_bayes.engine.diagnostics import Diagnostics, diagnose, kind_of_variable
from lbdp_bayes.estimators.estimate import estimate_table
from lbdp_bayes.model.design import design_matrix
from lbdp_bayes.model.specification import MODEL_LEVELS
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record

_ADD_THE_LEVEL = "Add the level to `levels` in the model file."


def levels_with_rates(record: Record) -> tuple[str, ...]:
    """A level that dropped out because it groups the clones as another does has that one's."""
    arrays, present = record.arrays, ("cohort", *record.specification.levels)
    if not record.has_hierarchy:
        return ("clone",)
    return tuple(
        level
        for level in LEVELS
        if level == "clone" or any(arrays.same_groups(level, other) for other in present)
    )


def distinct_levels(record: Record) -> list[str]:
    several = (x for x in levels_with_rates(record) if len(record.arrays.groups(x).names) > 1)
    return list(several) or ["clone"]


def main_level(record: Record) -> str:
    return next(level for level in distinct_levels(record) if level != "individual")


def main_change_level(record: Record) -> str:
    present = record.specification.levels
    by_clone = "clone" in present and record.arrays.same_groups("gene", "clone")
    return (
        "gene"
        if "gene" in present or by_clone or record.arrays.same_groups("gene", "cohort")
        else "cohort"
    )


def level_draws(record: Record, level: str, groups: Ints | slice = slice(None)) -> Floats:
    """Draws of the rate of some groups at a level."""
    arrays, draws, present = record.arrays, record.draws, record.specification.levels
    if level == "clone":
        return draws["growth_rate"][:, groups]
    clone = arrays.groups(level).first_clone[groups]
    if not record.has_hierarchy:
        raise InputError("A fit made by `apply` has rates for its clones only.", "Ask for 'clone'.")
    own = [other for other in present if arrays.same_groups(level, other)]
    if not own and not arrays.same_groups(level, "cohort"):
        raise InputError(f"The model has no {level} level.", _ADD_THE_LEVEL)
    included = {*own, "gene"} if level == "mutation" else set(own)

    def effect(name: str) -> Floats:
        return draws[f"{name}_effect"][:, arrays.groups(name).codes[clone]]

    shared = [name for name in present if name != "clone"]
    if "clone" not in included:
        base = np.repeat(draws["cohort_rate"], len(clone), axis=1)
        return sum((effect(name) for name in shared if name in included), base)
    rates = draws["growth_rate"][:, clone] - sum(
        effect(name) for name in shared if name not in included
    )
    if record.terms:
        rates -= draws["covariate_effect"] @ design_matrix(arrays, record.terms)[clone].T
    return rates


def describe(record: Record, draws: Floats, positive: str, ci_prob: float) -> pd.DataFrame:
    """A row for each column of draws. `positive` names the probability of being above 0."""
    lower, upper = np.quantile(draws, tail_probabilities(ci_prob), axis=0)
    r_hat, ess = record.r_hat_and_ess(draws)
    return pd.DataFrame(
        {
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=min(len(draws) - 1, 1)),
            "lower": lower,
            "upper": upper,
            positive: (draws > 0).mean(axis=0),
            "ess": ess,
            "r_hat": r_hat,
        }
    )


def summary(record: Record, level: str, ci_prob: float) -> pd.DataFrame:
    codes, names = record.arrays.groups(level)
    parts = [
        describe(record, level_draws(record, level, block), "p_growing", ci_prob)
        for block in record.blocks(len(names))
    ]
    table = pd.concat(parts).set_axis(names)
    table.insert(5, "clones", np.bincount(codes))
    return table


def _columns(values: Floats, which: slice) -> Floats:
    return values[:, which]


def diagnostics(record: Record) -> Diagnostics:
    def checked(kind: str, labels: Sequence[str], take: Callable[[slice], Floats]) -> pd.DataFrame:
        found = [record.r_hat_and_ess(take(block)) for block in record.blocks(len(labels))]
        return pd.DataFrame(np.hstack(found).T, labels, ["r_hat", "ess"]).assign(kind=kind)

    tables, arrays = [], record.arrays
    for name, values in record.draws.items():
        if (kind := kind_of_variable(name, values.shape[1], record.specification)) is None:
            continue
        if (values := values[:, np.ptp(values, axis=0) != 0]).size:  # it is not fixed
            tables.append(checked(kind, [name] * values.shape[1], partial(_columns, values)))
    for level in distinct_levels(record):
        rates = partial(level_draws, record, level)
        tables.append(checked(level, arrays.groups(level).names, rates))
    stats = record.idata.children.get("sample_stats")
    divergences = int(stats["diverging"].sum()) if stats and "diverging" in stats else None
    return diagnose(pd.concat(tables), divergences, record.specification.sampler, record.complete)


def compare_mle(record: Record, level: str, method: str, ci_prob: float) -> pd.DataFrame:
    posterior = summary(record, level, ci_prob)
    mle = estimate_table(record.arrays, method, level, ci_prob)
    table = posterior[["mean", "sd", "lower", "upper", "clones"]].assign(
        mle=mle["growth_rate"],
        mle_se=mle["se"],
        mle_lower=mle["lower"],
        mle_upper=mle["upper"],
        mle_status=mle["status"],
    )
    has_centre = record.has_hierarchy and len(table) > 1
    centre = record.draws["cohort_rate"].mean() if has_centre else np.nan
    finite = table["mle"].where(np.isfinite(table["mle"]))
    return table.assign(shrinkage=(finite - table["mean"]) / (finite - centre))


def covariate_summary(record: Record, ci_prob: float) -> pd.DataFrame:
    if "covariate_effect" not in record.posterior:
        raise InputError("The model has no covariates.", "Fit with covariates=[...].")
    table = describe(record, record.draws["covariate_effect"], "p_positive", ci_prob)
    table["reference"] = [term.reference or "per unit" for term in record.terms]
    return table.set_axis(pd.Index([term.label for term in record.terms], name="covariate"))


def change_summary(record: Record, level: str, ci_prob: float) -> pd.DataFrame:
    draws = record.draws
    if "rate_change" not in draws:
        raise InputError("The model has no change point.", "Fit with change_point='column'.")
    require_choice(
        level, ["cohort", "gene", "clone"] if record.has_hierarchy else ["clone"], "level"
    )
    arrays, present = record.arrays, record.specification.levels
    groups = arrays.groups(level)
    if level == "clone" or ("clone" in present and arrays.same_groups(level, "clone")):
        change = draws["rate_change"][:, groups.first_clone]
    elif len(groups.names) == 1:
        change = draws["cohort_change"]
    elif main_change_level(record) == "gene":
        change = draws["cohort_change"] + draws["gene_change_effect"]
    else:
        raise InputError("The model has no gene level.", f"Ask for 'cohort'. {_ADD_THE_LEVEL}")
    return describe(record, change, "p_positive", ci_prob).set_axis(groups.names)


def contrast(
    record: Record, first: str, second: str, level: str | None, ci_prob: float
) -> pd.Series:
    def rate(name: str) -> Floats:
        levels = [level] if level else MODEL_LEVELS
        groups = {one: record.arrays.groups(one).names for one in levels}
        for one, names in groups.items():
            if name in names:
                return level_draws(record, one, names.get_indexer([name]))
        require_choice(
            name, [known for names in groups.values() for known in names], level or "name"
        )
        raise AssertionError("unreachable: the name is not among the choices")

    table = describe(record, rate(first) - rate(second), "p_faster", ci_prob)
    return table.iloc[0].rename(f"{first} - {second}")


def variance_summary(record: Record, ci_prob: float) -> pd.DataFrame:
    draws = record.draws
    levels = [level for level in MODEL_LEVELS if f"{level}_scale" in draws]
    scales = np.hstack(
        [np.empty((len(draws["growth_rate"]), 0))] + [draws[f"{x}_scale"] for x in levels]
    )
    shares = scales**2 / (scales**2).sum(axis=1, keepdims=True)
    columns: dict[str, Floats] = {}
    for name, values in {"scale": scales, "share": shares}.items():
        lower, upper = np.quantile(values, tail_probabilities(ci_prob), axis=0).reshape(2, -1)
        columns |= {name: values.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(columns, index=pd.Index(levels, name="level"))
