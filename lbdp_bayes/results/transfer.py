"""New clones under what a fitted cohort has taught, with no refit of that cohort."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, some, warn
from lbdp_bayes.cohort.arrays import CohortArrays, Scales
from lbdp_bayes.cohort.cohort import Cohort, arrays_of, provenance_of
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.cohort.uncalled import with_uncalled_visits
from lbdp_bayes.model.growth import all_effects
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.reading.exposures import read_exposures
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.read import read_like
from lbdp_bayes.reading.saved import Reading
from lbdp_bayes.reading.tables.load import Source
from lbdp_bayes.results.learnt import learnt_priors
from lbdp_bayes.results.record import USER, Record
from lbdp_bayes.results.summaries import from_covariates
from lbdp_bayes.setup.arms import arms_of, gene_and_arm
from lbdp_bayes.setup.covariates import design_matrix
from lbdp_bayes.setup.design import follow_up, group_names, group_places
from lbdp_bayes.setup.exposures import Exposures
from lbdp_bayes.setup.priors import parse_prior, time_units
from lbdp_bayes.setup.problem import Problem, Setup
from lbdp_bayes.setup.specification import MODEL_VERSION, Specification, read_model_file
from lbdp_bayes.setup.structure import forests_of, why_no_structure

_SHARED_LEVELS = ("gene", "mutation", "individual")


def is_stated(arrays: CohortArrays, level: str) -> bool:
    """Whether the table had names for this level. Without any, a mutation is named for its gene."""
    return not arrays.groups(level).names.str.endswith(UNSPECIFIED).all()


def _place(old: CohortArrays, new: CohortArrays, level: str) -> Ints:
    """Each new clone's group in the fitted cohort, or −1."""
    # A level also stands for those that dropped out in its favour.
    twins = [x for x in _SHARED_LEVELS if old.same_groups(level, x) and is_stated(old, x)]
    twins = twins or [level]
    known = pd.MultiIndex.from_frame(old.clones[twins].iloc[old.groups(level).first_clone])
    place = known.get_indexer(pd.MultiIndex.from_frame(new.clones[twins]))
    return np.where(new.clones[level] == UNSPECIFIED, -1, place)


def _strangers(old: CohortArrays, new: CohortArrays) -> dict[str, Any]:
    """For each level of which the cohort had just one group, the new clones outside that group."""
    only = {x: names[0] for x in _SHARED_LEVELS if len(names := old.groups(x).names) == 1}
    outside = {x: new.clones[x].to_numpy() != name for x, name in only.items()}
    return {x: which for x, which in outside.items() if is_stated(old, x) and which.any()}


def _variance_by_default(record: Record, scale: str) -> float:
    """The cohort's rate holds its one group's effect, so two unknown effects lie in between."""
    if scale not in (defaults := read_model_file(None)["priors"]):
        return 0.0
    units = time_units(follow_up(record.arrays))
    return 2 * parse_prior(scale, defaults[scale]).in_data_units(units).quantile(0.683) ** 2


def variance_of_unseen(record: Record, level: str) -> float:
    """That of the effect of a gene, mutation or person that the cohort lacks."""
    if (scale := f"{level}_scale") in record.draws:
        return float(np.mean(record.draws[scale] ** 2))
    has_one = len(record.arrays.groups(level).names) == 1 and is_stated(record.arrays, level)
    return _variance_by_default(record, scale) if has_one else 0.0


def variance_within_mutations(record: Record) -> Floats:
    """By mutation, how much further its clones differ for its being a hotspot."""
    first = record.arrays.groups("mutation").first_clone
    if (hotspots := record.hierarchy.hotspots) is None:
        return np.zeros(len(first))
    return np.mean(hotspots.take(first).value(record.draws) ** 2, axis=0)


def _rate_prior(record: Record, new: CohortArrays, top: str, infix: str) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each new clone's expected rate, or of its change.

    A gene, mutation or person that the cohort has brings its own effect. One that it lacks brings
    the spread of its level.
    """
    draws, old = record.draws, record.arrays
    known = np.repeat(draws[top], len(new.clones), axis=1)
    unknown = np.zeros(len(new.clones))
    if infix:
        unknown += np.mean(draws["clone_change_scale"] ** 2)
    elif "group_spread" in draws:
        groups = gene_and_arm(new, arms_of(new, record.terms, {}))
        unknown += variance_within(record, "group_spread", groups)
    for level in _SHARED_LEVELS:
        if (name := f"{level}_{infix}scale") in draws:
            place = _place(old, new, level)
            known += np.where(place >= 0, draws[f"{level}_{infix}effect"][:, place], 0)
            unknown += (place < 0) * np.mean(draws[name] ** 2)
    if "hotspot_spread" in draws and not infix:
        place = _place(old, new, "mutation")
        unknown += np.where(place >= 0, variance_within_mutations(record)[place], 0)
    for level, outside in _strangers(old, new).items():
        unknown += outside * _variance_by_default(record, f"{level}_{infix}scale")
    if record.terms and not infix:
        known += from_covariates(record.terms, draws, new, slice(None))
        design = design_matrix(new, record.terms)
        for k, term in ((k, x) for k, x in enumerate(record.terms) if x.by and x.own_effects):
            is_new = ~group_names(new, term.by or "").isin(term.groups).to_numpy()
            unknown += is_new * design[:, k] ** 2 * between_groups(record, "covariate", k)
    return known.mean(axis=0), np.sqrt(known.var(axis=0) + unknown)


def variance_within(record: Record, name: str, groups: Iterable[str]) -> Floats:
    """The mean square of a spread in each of some groups. A new group gets the median group's."""
    squares = (record.posterior[name] ** 2).mean(["chain", "draw"]).to_series()
    return squares.reindex(list(groups)).fillna(squares.median()).to_numpy()


def _response_prior(record: Record, new: CohortArrays) -> tuple[Floats, Floats]:
    """By exposure and clone, for how far a new clone's response is from its group's."""
    spreads = []
    for term in record.problem.terms_of("exposure"):
        groups = [term.label] * len(new.clones)
        if term.by and term.own_effects:
            groups = [f"{term.label} | {x}" for x in group_names(new, term.by)]
        spreads.append(np.sqrt(variance_within(record, "response_spread", groups)) / term.spread)
    return np.zeros_like(spreads), np.array(spreads)


def between_groups(record: Record, kind: str, index: int) -> float:
    """The variance of a new group's effect around the overall one."""
    if not (term := record.problem.terms_of(kind)[index]).own_effects:
        return 0.0
    return float(np.mean(record.draws[f"{kind}_scale"][:, index] ** 2)) / term.spread**2


def _exposures(
    record: Record, cohort: Cohort, source: Source | None, log: ReadingLog
) -> tuple[Exposures | None, dict[str, tuple[Floats, Floats]]]:
    """The new people's, and the priors of their effects."""
    if (fitted := record.problem.exposures) is None:
        if source is not None:
            raise InputError("The model has no exposures.", "Fit the cohort with exposures=.")
        return None, {}
    if source is None:
        log.notes.append("No exposures are given, so the new people are taken to have had none.")
    table = read_exposures(pd.DataFrame() if source is None else source, cohort, log)
    effects, terms = all_effects(record.draws, "exposure"), []
    mean, variance = effects.mean(axis=0), effects.var(axis=0)
    moments = list(zip(mean, variance, strict=True))[: len(fitted.terms)]
    for k, term in enumerate(fitted.terms):
        if term.own_effects:
            new = [
                x for x in term.grouped(arrays_of(cohort), term.by).groups if x not in term.groups
            ]
            moments += [(mean[x], variance[x]) for x in group_places(fitted.terms, k)]
            moments += [(mean[k], variance[k] + between_groups(record, "exposure", k))] * len(new)
            term = replace(term, groups=(*term.groups, *new))
        terms.append(term)
    parts = zip(("exposure", "exposure_group"), np.split(moments, [len(terms)]), strict=True)
    priors = {f"{name}_effect": (x[:, 0], np.sqrt(x[:, 1])) for name, x in parts if len(x)}
    return Exposures(table, tuple(terms)), priors


def _units_of_vaf(cohort: Cohort) -> set[str]:
    units = (provenance_of(cohort).reading or {}).get("units", {})
    return {"percent", "fraction"}.intersection(units.values())


def read_on_scales(source: Cohort | Source, scales: Scales, earlier: Reading) -> Cohort:
    """New clones, read as an `earlier` table was. Their cells and their time must match its."""
    settings: dict[str, Any] = {
        "wild_type_cells": scales.wild_type_cells,
        "vaf_transform": scales.vaf_transform,
    }
    if not isinstance(source, Cohort):
        source = read_like(source, earlier, Options(**settings))
    for name, value in (settings | {"time_unit": scales.time_unit}).items():
        if None not in (value, other := getattr(arrays_of(source).scales, name)) and value != other:
            raise InputError(
                f"The fit has {name} {value}, and the new table {other}.", "Use the same."
            )
    return source


def _read_like(fitted: Cohort, source: Cohort | Source) -> Cohort:
    cohort = read_on_scales(source, arrays_of(fitted).scales, provenance_of(fitted).reading or {})
    if arrays_of(cohort).size_name != arrays_of(fitted).size_name:
        raise InputError("One of the fit and the new table has VAF, and the other has counts.")
    is_rescaled = (_units_of_vaf(fitted), _units_of_vaf(cohort)) == ({"percent"}, {"fraction"})
    if cohort is not source and is_rescaled and "alt" not in provenance_of(cohort).columns:
        warn(
            "The cohort's VAFs were in percent, but the new table has another header and is "
            "read as fractions. If it is in percent too, give it the cohort's header."
        )
    return cohort


def require_columns(new: CohortArrays, columns: Iterable[str | None]) -> None:
    """Raise an `InputError` if the new table lacks one that effects or groups go by."""
    if lacking := sorted(str(x) for x in columns if x not in new.covariates):
        raise InputError(
            f"The fit uses {some(map(repr, lacking))}, but the new table has no such column.",
            "Add it, with a value for each person.",
        )


def _fitted_columns(record: Record) -> set[str | None]:
    terms = [*record.terms, *record.problem.terms_of("exposure")]
    used = {record.specification.change_point, *(x.covariate for x in record.terms)}
    return (used | {term.by for term in terms}) & set(record.arrays.covariates)


def _seen_before(old: CohortArrays, new: CohortArrays) -> list[str]:
    """A caution for new clones with a visit that the cohort has too."""

    def visits(arrays: CohortArrays) -> pd.MultiIndex:
        names = arrays.clones[["individual", "gene"]].iloc[arrays.clone]
        return pd.MultiIndex.from_frame(names.assign(time=arrays.time.round(6)))

    is_named = (new.clones["individual"] != UNSPECIFIED).to_numpy()[new.clone]
    if not (again := np.unique(new.clone[visits(new).isin(visits(old)) & is_named])).size:
        return []
    return [
        f"The fitted cohort already has visits of {counted(len(again), 'new clone')} "
        f"({some(new.clones.index[again])}). Those reads now count twice, so the intervals are too "
        "narrow. For a returning patient, add the new visits to the cohort, and fit it again."
    ]


def require_a_cohort(record: Record) -> None:
    """Raise an `InputError` for a fit that has nothing to teach about other clones."""
    if not record.has_hierarchy or "clone" not in record.specification.levels:
        raise InputError("This fit has not learnt how clones differ.", "Use a fit of a cohort.")


def setup_of_new_clones(
    cohort: Cohort,
    learnt: Specification,
    rate_priors: dict[str, tuple[Floats, Floats]],
    exposures: Exposures | None = None,
) -> Setup:
    """The problem of new clones alone, under the priors that a cohort taught."""
    new = arrays_of(cohort)
    if learnt.competition and why_no_structure(new, learnt.likelihood):
        learnt = replace(learnt, competition=False)
    problem = Problem(new, learnt, (), exposures, None, rate_priors)
    if learnt.competition:
        problem = replace(problem, forests=forests_of(problem))
    used = Hierarchy(problem).used_priors  # a reference may have priors that no model now has
    priors = {name: prior for name, prior in learnt.priors.items() if name in used}
    problem = replace(problem, specification=replace(learnt, priors=priors))
    observed = problem.observations
    return Setup(cohort, problem, tuple(observed.notes), tuple(observed.cautions))


def settle_new(record: Record, source: Cohort | Source, exposures: Source | None) -> Setup:
    """The problem of new clones alone, whose priors are what the fit learnt."""
    old, fitted, draws = record.arrays, record.specification, record.draws
    require_a_cohort(record)
    cohort = _read_like(record.cohort, source)
    if provenance_of(record.cohort).has_uncalled_visits:  # the new table too will list only calls
        cohort = with_uncalled_visits(cohort, fitted.selection)
    new = arrays_of(cohort)
    require_columns(new, _fitted_columns(record))
    rate_priors = {"expected_rate": _rate_prior(record, new, "cohort_rate", "")}
    if fitted.change_point is not None:
        rate_priors["rate_change"] = _rate_prior(record, new, "cohort_change", "change_")
    if "own_response" in draws:
        rate_priors["own_response"] = _response_prior(record, new)
    log = ReadingLog()
    timed, effect_priors = _exposures(record, cohort, exposures, log)
    learnt = replace(
        fitted,
        priors=learnt_priors(record),
        levels=("clone",),
        covariates=(),
        model_version=MODEL_VERSION,
        follow_up=follow_up(old),
        selection=None,
        weigh_calls=False,
        sample_covariates=(),
        reference_source=None,
        reference_effects={},
    )
    setup = setup_of_new_clones(cohort, learnt, rate_priors | effect_priors, timed)

    cautions = [*setup.cautions, *log.cautions, *_seen_before(old, new)] + [
        f"The fitted cohort has only one {level}, so for {counted(outside.sum(), 'clone')} of "
        "another, the default prior stands in for how far that can differ."
        for level, outside in _strangers(old, new).items()
    ]
    if fitted.sample_covariates:
        log.notes.append(
            f"The new samples are taken to be at the reference of {some(fitted.sample_covariates)}."
        )
    if record.sampler == USER:
        cautions.append("Any term that you added to the model is left out for the new clones.")
    notes = [f"Priors come from a fit of {record.headline}.", *setup.notes, *log.notes]
    if fitted.selection is not None:
        notes.append(
            f"That cohort was chosen by {fitted.selection}. No rule applies to the new clones, "
            "but their genes' rates are those of detected clones."
        )
    return setup._replace(notes=tuple(notes), cautions=tuple(cautions)).announced()
