"""Tables of what covariates, exposures and change points add to growth rates."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, some
from lbdp_bayes.model.growth import all_effects
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions, describe
from lbdp_bayes.results.summaries import ADD_THE_LEVEL
from lbdp_bayes.setup.confounding import mean_doses
from lbdp_bayes.setup.covariates import MISSING
from lbdp_bayes.setup.design import Term, group_names, group_places

KINDS = ("covariate", "exposure")


def _terms(record: Record, kind: str) -> tuple[Term, ...]:
    if not (terms := record.problem.terms_of(kind)):
        raise InputError(f"The model has no {kind}s.", f"Fit with {kind}s=.")
    return terms


def groupings(record: Record, kind: str) -> list[str]:
    """The columns by whose groups the "covariate"s or the "exposure"s have effects."""
    return list(
        dict.fromkeys(x.by for x in record.problem.terms_of(kind) if x.by and x.own_effects)
    )


def effect_draws(record: Record, kind: str, level: str) -> tuple[Floats, pd.Index]:
    """The overall effects of a kind, or those by the groups of `level`; and their labels."""
    terms = _terms(record, kind)
    draws = all_effects(record.draws, kind)
    if level == "cohort":
        return draws[:, : len(terms)], pd.Index([term.label for term in terms], name=kind)
    if not (chosen := {k: term for k, term in enumerate(terms) if term.by == level}):
        how = (
            f"exposures_by={level!r}" if kind == "exposure" else f"'{terms[0].covariate} | {level}'"
        )
        raise InputError(
            f"No {kind} has an effect by {level}.",
            f"Ask for {some(map(repr, ['cohort', *groupings(record, kind)]))}, or fit with {how}.",
        )
    places = np.concatenate([group_places(terms, index) for index in chosen])
    labels = [(term.label, group) for term in chosen.values() for group in term.groups]
    return draws[:, places], pd.MultiIndex.from_tuples(labels, names=[kind, level])


def _exposed_clones(record: Record, level: str) -> pd.Series:
    steps, doses = mean_doses(record.problem)
    counts = {}
    for term in record.problem.terms_of("exposure"):
        is_exposed = pd.Series(
            np.bincount(steps.clone, doses[term] > 0, len(record.arrays.clones)) > 0
        )
        if level == "cohort":
            counts[term.label] = is_exposed.sum()
        else:
            by_group = is_exposed.groupby(group_names(record.arrays, level).to_numpy()).sum()
            counts |= {(term.label, group): count for group, count in by_group.items()}
    return pd.Series(counts)


def effect_summary(record: Record, kind: str, level: str, shown: SummaryOptions) -> pd.DataFrame:
    """The table of `Fit.covariate_summary` or `Fit.exposure_summary`, according to `kind`."""
    draws, index = effect_draws(record, kind, level)
    table = describe(record, draws, "p_positive", shown).set_axis(index)
    if kind == "exposure":
        return table.assign(
            exposed_clones=_exposed_clones(record, level).reindex(index, fill_value=0)
        )
    references = {x.label: "no interaction" if x.factors else x.reference for x in record.terms}
    references[MISSING] = "clones that lack none"
    return table.assign(reference=[references[x] or "per unit" for x in index.get_level_values(0)])


def main_change_level(record: Record) -> str:
    """ "gene" if the change can be summarised by gene, and otherwise "cohort"."""
    present = record.specification.levels
    by_clone = "clone" in present and record.arrays.same_groups("gene", "clone")
    return (
        "gene"
        if "gene" in present or by_clone or record.arrays.same_groups("gene", "cohort")
        else "cohort"
    )


def change_summary(record: Record, level: str, shown: SummaryOptions) -> pd.DataFrame:
    """The table of `Fit.change_summary`."""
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
        raise InputError("The model has no gene level.", f"Ask for 'cohort'. {ADD_THE_LEVEL}")
    return describe(record, change, "p_positive", shown).set_axis(groups.names)
