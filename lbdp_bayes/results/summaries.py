"""Tables of growth rates, effects and contrasts."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, tail_probabilities
from lbdp_bayes.estimators.estimate import estimate
from lbdp_bayes.inference.design import design_matrix, same_groups
from lbdp_bayes.inference.diagnostics import r_hat_and_ess
from lbdp_bayes.inference.specification import MODEL_LEVELS
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record

_NAMED_LEVELS = ("gene", "mutation", "individual", "clone")


def level_draws(record: Record, level: str, groups: Ints | slice = slice(None)) -> Floats:
    """Draws of the rate of some groups at a level.

    A level that dropped out because it groups the clones as another does takes that one's effect.
    """
    cohort, draws, present = record.cohort, record.draws, record.specification.levels
    codes, names = cohort._groups(level)
    if level == "clone":
        return draws["growth_rate"][:, groups]
    if not record.has_hierarchy:
        raise InputError("A fit made by `apply` has rates for its clones only.", "Ask for 'clone'.")
    own = [other for other in present if same_groups(cohort, level, other)]
    if not own and len(names) > 1:
        raise InputError(
            f"The model has no {level} level.", "Add it to `levels` in the model file."
        )
    clone = np.unique(codes, return_index=True)[1][groups]
    included = {*own, "gene"} if level == "mutation" else set(own)

    def effect(name: str) -> Floats:
        return draws[f"{name}_effect"][:, cohort._groups(name)[0][clone]]

    shared = [name for name in present if name != "clone"]
    if "clone" not in included:
        base = np.repeat(draws["cohort_rate"], len(clone), axis=1)
        return sum((effect(name) for name in shared if name in included), base)
    rates = draws["growth_rate"][:, clone] - sum(
        effect(name) for name in shared if name not in included
    )
    if record.terms:
        rates -= draws["covariate_effect"] @ design_matrix(cohort, record.terms)[clone].T
    return rates


def describe(
    record: Record,
    draws: Floats,
    positive: str,
    ci_prob: float,
    checks: tuple[Floats, Floats] | None = None,
) -> pd.DataFrame:
    """A row for each column of draws. `positive` names the probability of being above 0."""
    lower, upper = np.quantile(draws, tail_probabilities(ci_prob), axis=0)
    r_hat, ess = checks or r_hat_and_ess(draws.reshape(*record.shape, -1))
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
    codes, names = record.cohort._groups(level)
    parts = []
    for block in record.blocks(len(names)):
        checks = None
        if level == "clone":
            checks = record.clone_checks[0][block], record.clone_checks[1][block]
        parts.append(
            describe(record, level_draws(record, level, block), "p_growing", ci_prob, checks)
        )
    table = pd.concat(parts).set_axis(names)
    table.insert(5, "clones", np.bincount(codes))
    return table


def compare_mle(
    record: Record, posterior: pd.DataFrame, method: str, ci_prob: float
) -> pd.DataFrame:
    """`posterior` is the summary at the level to compare."""
    level = str(posterior.index.name)
    mle = estimate(record.cohort, method, level, ci_prob=ci_prob)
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
    codes, names = record.cohort._groups(level)
    if level == "clone" or (level == "gene" and same_groups(record.cohort, "gene", "clone")):
        change = draws["rate_change"][:, np.unique(codes, return_index=True)[1]]
    else:
        effect = draws.get("gene_change_effect", 0) if level == "gene" else 0
        change = draws["cohort_change"] + effect + np.zeros(len(names))
    return describe(record, change, "p_positive", ci_prob).set_axis(names)


def contrast(
    record: Record, first: str, second: str, level: str | None, ci_prob: float
) -> pd.Series:
    def rate(name: str) -> Floats:
        levels = [level] if level else _NAMED_LEVELS
        groups = {one: record.cohort._groups(one)[1] for one in levels}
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
