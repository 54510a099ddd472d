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
from lbdp_bayes.setup.covariates import NO

_MOST_EFFECTS = 5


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
        best = table["mean"].idxmax()
        yield (
            f"The {level} with the highest estimate is {best}, at "
            f"{_rate(record, table.loc[best])}, from {counted(table.loc[best, 'clones'], 'clone')}."
        )
    if rule := record.specification.selection:
        yield (
            f"These are the rates of detected clones: those with {rule}. Slower clones reach that "
            "less often, so a gene's new mutations grow more slowly on average."
        )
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


def _of_effects(fit: Fit) -> Iterator[str]:
    record = record_of(fit)
    if record.terms:
        for name, row in fit.covariate_summary().iterrows():
            reference = row["reference"]
            against = "Per unit" if reference == "per unit" else f"Against {reference}"
            if reference == NO and name in record.arrays.covariates:
                yield f"Having {name} adds {_rate(record, row)}."
            else:
                yield f"{against}, {name} adds {_rate(record, row)}."
    if record.problem.exposures:
        for name, row in fit.exposure_summary().iterrows():
            yield f"While it lasts, a unit of {name} typically adds {_rate(record, row)}."
    for level in grouped_levels(record):
        table = compare_effects(record, level, 0.95)
        clear = table[(table["lower"] > 0) | (table["upper"] < 0)]
        largest = clear.sort_values("mean", key=abs, ascending=False)[:_MOST_EFFECTS]
        for (name, group), row in largest.iterrows():
            yield f"In {group}, {name} adds {_rate(record, row)}.{_by_regression(row)}"
    if "cohort_change" in record.posterior:
        yield f"The change point adds {_rate(record, fit.change_summary('cohort').iloc[0])}."


def findings(fit: Fit) -> list[str]:
    """The sentences that open the report."""
    record, clones = record_of(fit), fit.summary("clone")
    if has_seen_nothing(record):
        return []
    if len(clones) > 1:
        return [*_of_rates(fit, clones), *_of_effects(fit)]
    only = clones.iloc[0]
    chance = "over 99.9%" if only["p_growing"] > 0.999 else f"{only['p_growing']:.1%}"
    return [
        f"The growth rate is {_rate(record, only)}.",
        f"The probability that it is above 0 is {chance}.",
    ]
