"""The page of `lbdp apply`: a patient's clones, against a reference."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import announces_wait
from lbdp_bayes._files import PathLike
from lbdp_bayes.cohort.cohort import provenance_of
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.reporting import plots
from lbdp_bayes.reporting.page import picture, write_page
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.next_visit import LONGEST_WAIT
from lbdp_bayes.results.reference import Reference
from lbdp_bayes.setup.reference import population_in_words

_MOST_FIGURES = 10


def _with_interval(table: pd.DataFrame, centre: str, style: str) -> list[str]:
    values = table[[centre, "lower", "upper"]].to_numpy()
    return [f"{x:{style}} ({low:{style}} to {high:{style}})" for x, low, high in values]


def _chance(value: float) -> str:
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def _origin_of_prior(reference: Reference, gene: str, mutation: str) -> str:
    if mutation in reference.mutations:
        return f"{reference.mutations[mutation][0]:.3f}, for this mutation"
    if gene in reference.genes:
        return f"{reference.genes[gene].rate[0]:.3f}, for this gene"
    return f"{reference.cohort.rate[0]:.3f}, for a typical gene"


def patient_table(fit: Fit, reference: Reference, horizon: float) -> pd.DataFrame:
    """Each clone's results in words. The index has its person and its variant."""
    clones, scales = record_of(fit).arrays.clones, record_of(fit).arrays.scales
    rates, ahead, unit = fit.summary("clone"), fit.forecast(horizon), scales.time_unit or "units"
    size = "vaf" if "vaf" in ahead else "count"
    name, style = ("VAF", ".1%") if size == "vaf" else ("Count", ",.0f")
    last = fit.cohort.to_frame().groupby("clone")[size].last()[clones.index]
    columns: dict[str, Any] = {
        "Visits": clones["visits"].astype(str),
        f"Last {name}": ["not called" if np.isnan(x) else f"{x:{style}}" for x in last],
        f"Growth rate {scales.rate_unit}": _with_interval(rates, "mean", ".3f"),
        "Chance that it is growing": rates["p_growing"].map(_chance),
        "The reference's rate": [
            _origin_of_prior(reference, *x) for x in clones[["gene", "mutation"]].to_numpy()
        ],
        f"{name} in {horizon:g} {unit}": _with_interval(ahead, size, style),
    }
    for column in ahead.filter(like="p_above_"):
        limit = float(column.removeprefix("p_above_"))
        columns[f"Chance of {limit:.0%} or more by then"] = ahead[column].map(_chance)
    if fit.likelihood == "reads":
        waits, longest = fit.next_visit(), LONGEST_WAIT * reference.population.follow_up[1]
        for column, chance in {"wait_50": "an even chance", "wait_80": "a chance of 80%"}.items():
            columns[f"Wait for {chance} of seeing a change"] = [
                f"{x:.2g} {unit}" if np.isfinite(x) else f"over {longest:.2g} {unit}"
                for x in waits[column]
            ]
    variant = clones["mutation"].str.removesuffix(f" {UNSPECIFIED}")
    variant = variant.mask(variant == UNSPECIFIED, clones.index.to_series())
    return pd.DataFrame(columns).set_index([clones["individual"], variant.rename("variant")])


@announces_wait("writing the page")
def write_patient_page(
    fit: Fit, reference: Reference, table: pd.DataFrame, horizon: float, path: PathLike
) -> None:
    """`fit` is what the reference's `apply` gave, and `table` its `patient_table`."""
    record, provenance, people = record_of(fit), provenance_of(fit.cohort), list[Any]()
    caption = "Measurements, the fitted path, and the forecast with its 95% band."
    for name, clones in table.groupby("individual", sort=False):
        planned = caption, partial(plots.fitted, fit, name, horizon=horizon)
        people.append(
            {
                "name": "The patient" if name == UNSPECIFIED else name,
                "clones": [(x[1], row.items()) for x, row in clones.iterrows()],
                "figure": picture(planned) if len(people) < _MOST_FIGURES else None,
            }
        )
    write_page(
        path,
        "patient.html",
        record,
        source=provenance.source,
        diagnostics=fit.diagnostics,
        cautions=list(dict.fromkeys([*record.cautions, *provenance.cautions])),
        notes=[*provenance.notes, *record.notes[1:]],
        people=people,
        reference=reference,
        population=population_in_words(reference.population),
    )
