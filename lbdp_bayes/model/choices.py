"""From a cohort and the user's choices to a problem, and what was settled on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from lbdp_bayes._errors import InputError, announces_wait, require_choice, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.rows import has_fraction
from lbdp_bayes.cohort.selection import Selection
from lbdp_bayes.model.build import plain_model
from lbdp_bayes.model.chosen import SelectionLike, settle_selection
from lbdp_bayes.model.confounding import confounding
from lbdp_bayes.model.covariates import covariate_cautions, covariate_terms
from lbdp_bayes.model.design import follow_up, present_levels
from lbdp_bayes.model.exposures import Exposures
from lbdp_bayes.model.likelihoods import LIKELIHOODS
from lbdp_bayes.model.observations import observations_of
from lbdp_bayes.model.priors import FIXED, ZERO, Prior, PriorLike, time_units
from lbdp_bayes.model.problem import Problem, Settled
from lbdp_bayes.model.specification import ModelLike, read_model_file, specify
from lbdp_bayes.model.structure import forests_of, why_no_structure
from lbdp_bayes.reading.account import Account
from lbdp_bayes.reading.exposures import read_exposures
from lbdp_bayes.reading.tables.load import Source


@dataclass(frozen=True)
class Choices:
    """The arguments of `fit` that say what the model is."""

    likelihood: str = "auto"
    model: ModelLike = None
    priors: Mapping[str, PriorLike] | None = None
    covariates: str | Sequence[str] | None = None
    reference: Mapping[str, object] | None = None
    exposures: Source | None = None
    exposures_by: str | None = "gene"
    change_point: str | None = None
    selection: SelectionLike = "auto"
    competition: bool | None = None
    structure: Source | None = None


def choices_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: arguments[field.name] for field in fields(Choices)}


def _automatic_likelihood(arrays: CohortArrays) -> tuple[str, str]:
    if arrays.has_reads:
        return "reads", "the table has read counts"
    if arrays.sequencing is not None:
        return "pseudo", "the table has VAF but no depth"
    if has_fraction(arrays.counts.count).any():
        return "pseudo", "the sizes are not whole numbers"
    return "exact", "the table has whole counts"


def _size_priors(
    priors: dict[str, Prior], rule: Selection | None, given: set[str]
) -> dict[str, Prior]:
    """A rule fixes the anchor, and with none sizes have no slope, unless the user gives a prior."""
    if rule is None:
        return {key: x for key, x in priors.items() if key != "size_slope" or key in given}
    usual = {"size_anchor": Prior(FIXED, {"value": float(rule.at != "first")})}
    # Drift is no part of the size that has the prior, so a huge turnover could blur the edge.
    # False calls, whose paths leap from almost nothing, would drive it there.
    if (turnover := priors["turnover"]).family == "LogNormal":
        usual["turnover"] = replace(turnover, parameters=turnover.parameters | {"sigma": 0.2})
    return priors | {key: prior for key, prior in usual.items() if key not in given}


def _has_competition(
    arrays: CohortArrays, likelihood: str, given: bool | None, usual: bool
) -> bool:
    if given not in (None, True, False):
        raise InputError(f"competition is {given!r}.", "Give True or False.")
    if (reason := why_no_structure(arrays, likelihood)) and given:
        raise InputError(f"Clones cannot compete, since {reason}.")
    has_neighbours = not arrays.same_groups("individual", "clone")
    return bool(usual if given is None else given) and not reason and has_neighbours


@announces_wait("setting up the model")
def resolve(cohort: Cohort, **arguments: Any) -> Settled:
    choices = Choices(**arguments)
    settings, said = read_model_file(choices.model), Account()
    name = settings["likelihood"] if choices.likelihood == "auto" else choices.likelihood
    require_choice(name, ["auto", *LIKELIHOODS], "likelihood")
    if name == "auto":
        name, reason = _automatic_likelihood(arrays_of(cohort))
        said.notes.append(f"Using the {name} likelihood, since {reason}.")
    asked = specify(settings, name, choices.priors, choices.covariates, choices.change_point)
    selection = settings["selection"] if choices.selection == "auto" else choices.selection
    chosen = settle_selection(cohort, selection, name)

    arrays = arrays_of(chosen.cohort)
    span, observed = follow_up(arrays), observations_of(arrays, name, chosen.rule)
    units = time_units(span) | observed.prior_units(arrays)
    priors = {key: prior.in_data_units(units) for key, prior in asked.priors.items()}
    priors = _size_priors(priors, chosen.rule, {*(choices.priors or ()), *settings["stated"]})
    if arrays.clones["visits"].max() < 3:  # it takes three visits to see a trend
        priors.pop("rate_trend", None)
    levels = present_levels(arrays, asked.levels)
    if (dropped := [x for x in asked.levels if x not in levels]) and len(arrays.clones) > 1:
        said.notes.append(
            f"Levels that the data cannot tell from another are left out: {some(dropped)}."
        )
    competes = _has_competition(arrays, name, choices.competition, settings["competition"])
    specification = replace(
        asked,
        levels=levels,
        priors=priors,
        follow_up=span,
        selection=chosen.rule,
        competition=competes,
    )

    terms, exposures = covariate_terms(arrays, asked.covariates, choices.reference or {}), None
    if choices.exposures is not None:
        table = read_exposures(choices.exposures, cohort, said)
        exposures = Exposures.of(arrays, table, choices.exposures_by)
    problem = Problem(arrays, specification, terms, exposures)
    if competes or choices.structure is not None:
        problem = replace(problem, forests=forests_of(problem, choices.structure))
    variables = plain_model(problem).named_vars
    switched_off = {name for name, prior in priors.items() if prior == ZERO}
    for unused in priors.keys() - variables.keys():
        del priors[unused]  # in place, so that the problem keeps what it has worked out

    notes = [*said.notes, *chosen.notes, *observed.notes]
    if competes:
        notes.append(
            "A person's clones share one pool of cells, so a rate is the advantage over wild-type "
            "cells. competition=False fits them apart."
        )
    cautions = [*observed.cautions, *chosen.cautions, *said.cautions]
    cautions += covariate_cautions(arrays, terms) + confounding(problem)
    if idle := [key for key in choices.priors or () if key not in {*priors, *switched_off}]:
        cautions.append(f"This model has no {some(idle)}, so that prior is not used.")
    return Settled(chosen.cohort, problem, tuple(notes), tuple(cautions)).announced()
