"""What a fit found, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lbdp_bayes._errors import counted
from lbdp_bayes.results.comparator import compare_effects
from lbdp_bayes.results.doubts import has_seen_nothing
from lbdp_bayes.results.effects import KINDS, groupings
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import distinct_levels
from lbdp_bayes.setup.covariates import MISSING, YES
from lbdp_bayes.setup.design import Term, group_names

_MOST_EFFECTS, _MOST_ROWS, _FEWEST_FOR_EFFECT = 5, 25, 5
# The numbers of clones that a gene or a mutation should have to be shown, best first.
_ENOUGH_CLONES = {"gene": (5, 3), "mutation": (3,)}


def _real_clones(summary: pd.DataFrame) -> pd.Series:
    return summary.get("real_clones", summary["clones"]).round().clip(lower=1).astype(int)


def fewest_clones_shown(summary: pd.DataFrame, level: str) -> int:
    """Groups with a clone or two would lead every ranking by chance, so they are left out.

    A small cohort keeps them, and a large one shows only its best-sampled groups.
    """
    sizes = _real_clones(summary).sort_values(ascending=False).to_numpy()
    least = next((x for x in _ENOUGH_CLONES.get(level, ()) if (sizes >= x).sum() > 1), 1)
    if len(sizes) > _MOST_ROWS and sizes[0] > sizes[_MOST_ROWS]:
        return max(least, int(sizes[_MOST_ROWS]) + 1)
    return least


def grouped_levels(record: Record) -> list[str]:
    """Those by which any effect was fitted."""
    return list(dict.fromkeys(level for kind in KINDS for level in groupings(record, kind)))


def _rate(record: Record, row: pd.Series) -> str:
    unit = record.arrays.scales.rate_unit
    return f"{row['mean']:.3g} {unit} (95% interval {row['lower']:.3g} to {row['upper']:.3g})"


def _of_rates(fit: Fit, clones: pd.DataFrame) -> Iterator[str]:
    record = record_of(fit)
    levels = distinct_levels(record)
    if record.has_hierarchy:
        typical = "A clone of a typical gene" if "gene" in levels else "A typical clone"
        yield f"{typical} grows at {_rate(record, fit.summary('cohort').iloc[0])}."
    for level in (x for x in ("gene", "mutation") if x in levels):
        table = fit.summary(level)
        sizes, least = _real_clones(table), fewest_clones_shown(table, level)
        best = table["mean"][sizes >= least].idxmax()
        among = f" with {least} or more clones" * int(sizes.min() < least)
        yield (
            f"The fastest {level}{among} is {best}, at {_rate(record, table.loc[best])}, from "
            f"{counted(sizes[best], 'clone')}."
        )
    if rule := record.specification.selection:
        yield (
            f"These are the rates of detected clones: those with {rule}. Slower clones reach that "
            "less often, so a gene's new mutations grow more slowly on average."
        )
    if "p_real" in clones and (doubted := int((clones["p_real"] < 0.5).sum())):
        yield f"Of {len(clones):,} calls, {doubted:,} are likelier false than real."
        clones = clones[clones["p_real"] >= 0.5]
    growing, shrinking = (clones["p_growing"] > 0.975).sum(), (clones["p_growing"] < 0.025).sum()
    yield (
        f"Of {len(clones):,} clones, {growing:,} are growing and {shrinking:,} shrinking with a "
        "probability above 97.5%."
    )


def _by_regression(row: pd.Series) -> str:
    if not np.isfinite(row["mle_lower"]):
        return ""
    interval = f"{row['mle_lower']:.3g} to {row['mle_upper']:.3g}"
    return f" The clones' own MLEs give {row['mle']:.3g} ({interval})."


def _in_words(term: Term) -> str:
    """Such as "arm drug, against placebo,"."""
    if term.factors:
        return f"the interaction {term.label}"
    if term.covariate == MISSING:
        return "lacking a covariate"
    if term.reference is None:
        return f"a unit of {term.covariate}"
    return f"{term.covariate} {term.category or YES}, against {term.reference},"


def _of_effects(fit: Fit) -> Iterator[str]:
    record = record_of(fit)
    named = {x.label: _in_words(x) for kind in KINDS for x in record.problem.terms_of(kind)}
    for level in grouped_levels(record):
        table = compare_effects(record, level, 0.95)
        clones = group_names(record.arrays, level)[record.problem.is_likely_real].value_counts()
        is_sampled = table.index.get_level_values(1).isin(
            clones.index[clones >= _FEWEST_FOR_EFFECT]
        )
        clear = table[((table["lower"] > 0) | (table["upper"] < 0)) & is_sampled]
        clearest = (clear["mean"] / clear["sd"]).abs().nlargest(_MOST_EFFECTS).index
        for (name, group), row in clear.loc[clearest].iterrows():
            change = f"changes the rate by {_rate(record, row)}"
            yield f"In {group}, {named[name]} {change}.{_by_regression(row)}"
    if record.terms:
        for name, row in fit.covariate_summary().iterrows():
            yield f"Overall, {named[name]} changes the rate by {_rate(record, row)}."
    if record.problem.exposures:
        for name, row in fit.exposure_summary().iterrows():
            yield f"While it lasts, {named[name]} changes the rate by {_rate(record, row)}."
    if "cohort_change" in record.posterior:
        yield f"The change point adds {_rate(record, fit.change_summary('cohort').iloc[0])}."


def findings(fit: Fit) -> list[str]:
    """The sentences that open the report."""
    record, clones = record_of(fit), fit.summary("clone")
    if has_seen_nothing(record):
        return []
    if len(clones) > 1:
        return [*_of_effects(fit), *_of_rates(fit, clones)]
    only = clones.iloc[0]
    chance = "over 99.9%" if only["p_growing"] > 0.999 else f"{only['p_growing']:.1%}"
    return [
        f"The growth rate is {_rate(record, only)}.",
        f"The probability that it is above 0 is {chance}.",
    ]
