"""New clones under what a fitted cohort has taught, with no refit of that cohort."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError
from lbdp_bayes._files import PathLike
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.cohort.options import Options
from lbdp_bayes.cohort.read import read_with
from lbdp_bayes.cohort.variants import UNSPECIFIED
from lbdp_bayes.inference.design import design_matrix, same_groups
from lbdp_bayes.inference.hierarchy import Guide, Rates
from lbdp_bayes.inference.model import Built, assemble, bind_likelihood
from lbdp_bayes.inference.priors import FIXED, Prior
from lbdp_bayes.inference.variables import Builder, Evidence, data
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.record import Record


def _matching(prior: Prior, draws: Floats) -> Prior:
    """A distribution on the prior's support with the mean and variance of the draws."""
    mean, variance = float(draws.mean()), float(draws.var())
    if prior.family == FIXED:
        return prior
    if prior.quantile(0) < 0:
        return Prior("Normal", {"mu": mean, "sigma": variance**0.5})
    if prior.family == "Beta":
        size = mean * (1 - mean) / variance - 1
        return Prior("Beta", {"alpha": mean * size, "beta": (1 - mean) * size})
    return Prior("Gamma", {"alpha": mean**2 / variance, "beta": mean / variance})


def _expected(record: Record, new: Cohort, top: str, infix: str) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each new clone's rate, or of its change, before its data.

    A gene, mutation or person that the cohort has brings its own effect. One that it lacks brings
    the spread of its level.
    """
    draws, old = record.draws, record.cohort
    known = np.repeat(draws[top], len(new._clones), axis=1)
    unknown = np.zeros(len(new._clones))
    for level in record.specification.levels:
        if (scale := draws.get(f"{level}_{infix}scale")) is None:
            continue
        place = np.full(len(new._clones), -1)
        if level != "clone":
            # A level also stands for those that dropped out in its favour.
            twins = [x for x in ("gene", "mutation", "individual") if same_groups(old, level, x)]
            labels = (
                old._clones[twins].set_axis(old._groups(level)[0]).drop_duplicates().sort_index()
            )
            place = pd.MultiIndex.from_frame(labels).get_indexer(
                pd.MultiIndex.from_frame(new._clones[twins])
            )
            place[new._clones[level] == UNSPECIFIED] = -1
            known += np.where(place >= 0, draws[f"{level}_{infix}effect"][:, place], 0)
        unknown += (place < 0) * np.mean(scale**2)
    if record.terms and not infix:
        known += draws["covariate_effect"] @ design_matrix(new, record.terms).T
    return known.mean(axis=0), np.sqrt(known.var(axis=0) + unknown)


def build_for_new(record: Record, source: Cohort | PathLike | pd.DataFrame) -> Built:
    old = record.cohort
    if not record.has_hierarchy or "clone" not in record.specification.levels:
        raise InputError("This fit has not learnt how clones differ.", "Apply a fit of a cohort.")
    settings: dict[str, Any] = {
        "wild_type_cells": old._scales.wild_type_cells,
        "vaf_transform": old._scales.vaf_transform,
    }
    new = (
        source
        if isinstance(source, Cohort)
        else read_with(source, Options(**settings), needs_repeats=False)
    )
    if new._is_sequenced != old._is_sequenced:
        raise InputError("One of the fit and the new table has VAF, and the other has counts.")
    for name, value in (settings | {"time_unit": old.time_unit}).items():
        if None not in (value, other := getattr(new._scales, name)) and value != other:
            raise InputError(
                f"The fit has {name} {value}, and the new table {other}.", "Use the same."
            )

    def rates(build: Builder, guide: Guide) -> Rates:
        def around(name: str, mean: Any, sd: Any, evidence: Evidence) -> object:
            drawn = mean + build.guided_normal(name, sd, evidence, dims="clone")
            return build.keep(name, drawn, dims="clone")

        change = None
        if guide.change is not None:
            mean, sd = (data(x) for x in _expected(record, new, "cohort_change", "change_"))
            change = around("rate_change", mean, sd, guide.change_alone().minus(mean))
        mean, sd = (data(x) for x in _expected(record, new, "cohort_rate", ""))
        own = guide.last_word(Rates(mean, change), sd**2)
        return Rates(around("growth_rate", mean, sd, own), change)

    draws = record.draws
    priors = {
        name: _matching(prior, draws[name]) for name, prior in record.specification.priors.items()
    }
    specification = replace(record.specification, priors=priors, levels=(), covariates=())
    likelihood = bind_likelihood(new, specification)
    built = assemble(likelihood, specification, (), rates)
    note = f"Priors come from a fit of {old._headline}."
    return replace(built, notes=(*likelihood.cautions, note, *likelihood.notes))
