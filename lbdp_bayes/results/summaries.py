"""Tables of growth rates at the levels of the hierarchy."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait, tail_probabilities
from lbdp_bayes.cohort.arrays import LEVELS, CohortArrays
from lbdp_bayes.model.growth import all_effects
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions, describe
from lbdp_bayes.setup.covariates import design_matrix
from lbdp_bayes.setup.design import Term, effect_places
from lbdp_bayes.setup.specification import MODEL_LEVELS

ADD_THE_LEVEL = "Add the level to `levels` in the model file."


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
    """The levels that have rates and more than one group."""
    several = (x for x in levels_with_rates(record) if len(record.arrays.groups(x).names) > 1)
    return list(several) or ["clone"]


def main_level(record: Record) -> str:
    """The level to show first: usually the gene."""
    return next(level for level in distinct_levels(record) if level != "individual")


def from_covariates(
    terms: Sequence[Term], draws: Mapping[str, Floats], arrays: CohortArrays, clone: Ints | slice
) -> Floats:
    """Draws of what the covariates add to the rates of some clones, of any cohort."""
    design, places = (x(arrays, terms)[clone].T for x in (design_matrix, effect_places))
    effects = all_effects(draws, "covariate")
    parts = (effects[:, place] * x for x, place in zip(design, places, strict=True))
    return sum(parts, np.zeros((len(effects), design.shape[1])))


def level_draws(record: Record, level: str, groups: Ints | slice = slice(None)) -> Floats:
    """Draws of the rate of some groups at a level. A gene's is the mean over its clones."""
    rates = typical_draws(record, level, groups)
    if level == "gene" and "gene_hotspot_effect" in record.posterior:
        return rates + record.draws["gene_hotspot_effect"][:, groups]
    return rates


def typical_draws(record: Record, level: str, groups: Ints | slice) -> Floats:
    """The same, but for a gene it is the rate of a mutation that the cohort does not have."""
    arrays, draws, present = record.arrays, record.draws, record.specification.levels
    if level == "clone":
        return draws["growth_rate"][:, groups]
    clone = arrays.groups(level).first_clone[groups]
    if not record.has_hierarchy:
        raise InputError("A fit made by `apply` has rates for its clones only.", "Ask for 'clone'.")
    alike = [level] if level in present else [x for x in present if arrays.same_groups(level, x)]
    if not alike and not arrays.same_groups(level, "cohort"):
        raise InputError(f"The model has no {level} level.", ADD_THE_LEVEL)
    included = {*alike, "gene"} if level == "mutation" else set(alike)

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
        rates -= from_covariates(record.terms, draws, arrays, clone)
    return rates


@announces_wait("summarising")
def summary(record: Record, level: str, shown: SummaryOptions) -> pd.DataFrame:
    """The table of `Fit.summary`."""
    codes, names = record.arrays.groups(level)
    parts = [
        describe(record, level_draws(record, level, block), "p_growing", shown)
        for block in record.blocks(len(names))
    ]
    table = pd.concat(parts).set_axis(names)
    table.insert(table.shape[1] - 2, "clones", np.bincount(codes))
    if (quality := record.problem.quality) is not None:
        real = np.bincount(codes, quality.calls["p_real"])
        table["p_real" if level == "clone" else "real_clones"] = real
    return table


def variance_summary(record: Record, ci_prob: float) -> pd.DataFrame:
    """The table of `Fit.variance_summary`."""
    draws = record.draws
    levels = [x for x in MODEL_LEVELS if f"{x}_scale" in draws and record.has_hierarchy]
    spreads = [draws.get(f"{level}_spread", draws[f"{level}_scale"]) for level in levels]
    scales = np.hstack([np.empty((len(draws["growth_rate"]), 0)), *spreads])
    shares = scales**2 / (scales**2).sum(axis=1, keepdims=True)
    columns: dict[str, Floats] = {}
    for name, values in {"scale": scales, "share": shares}.items():
        lower, upper = np.quantile(values, tail_probabilities(ci_prob), axis=0).reshape(2, -1)
        columns |= {name: values.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(columns, index=pd.Index(levels, name="level"))
