"""Settling the user's options against a cohort."""

from dataclasses import replace

from lbdp_bayes._errors import InputError, require_choice, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.rows import has_fraction
from lbdp_bayes.cohort.selection import Selection
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.setup.confounding import confounding
from lbdp_bayes.setup.covariates import covariate_cautions, covariate_terms
from lbdp_bayes.setup.design import follow_up, present_levels
from lbdp_bayes.setup.exposures import settle_exposures
from lbdp_bayes.setup.likelihoods import LIKELIHOODS
from lbdp_bayes.setup.options import ModelOptions
from lbdp_bayes.setup.priors import FIXED, Prior, time_units
from lbdp_bayes.setup.problem import Problem, Setup
from lbdp_bayes.setup.quality.weighing import suspect_samples_in_words, weigh
from lbdp_bayes.setup.reference import unlike_population
from lbdp_bayes.setup.reference_priors import split_off_reference, with_reference
from lbdp_bayes.setup.sample_checks import sample_cautions
from lbdp_bayes.setup.sample_terms import blank_cautions, sample_terms
from lbdp_bayes.setup.selection import settle_selection
from lbdp_bayes.setup.specification import column_names, read_model_file, specify
from lbdp_bayes.setup.structure import forests_of, why_no_structure


def _automatic_likelihood(arrays: CohortArrays) -> tuple[str, str]:
    if arrays.has_reads:
        return "reads", "the table has read counts"
    if arrays.sequencing is not None:
        return "pseudo", "the table has VAF but no depth"
    if has_fraction(arrays.counts.count).any():
        return "pseudo", "the sizes are not whole numbers"
    return "exact", "the table has whole counts"


def _size_priors(
    priors: dict[str, Prior], rule: Selection | None, stated: set[str]
) -> dict[str, Prior]:
    """A rule fixes the anchor, and with none sizes have no slope, unless the user gives a prior."""
    if rule is None:
        return {key: x for key, x in priors.items() if key != "size_slope" or key in stated}
    usual = {"size_anchor": Prior(FIXED, {"value": float(rule.at != "first")})}
    # Drift is no part of the size that has the prior, so a huge turnover could blur the edge.
    # False calls, whose paths leap from almost nothing, would drive it there.
    if (turnover := priors["turnover"]).family == "LogNormal":
        usual["turnover"] = replace(turnover, parameters=turnover.parameters | {"sigma": 0.2})
    return priors | {key: prior for key, prior in usual.items() if key not in stated}


def _has_competition(
    arrays: CohortArrays, likelihood: str, asked: bool | None, usual: bool
) -> bool:
    if asked not in (None, True, False):
        raise InputError(f"competition is {asked!r}.", "Give True or False.")
    if (reason := why_no_structure(arrays, likelihood)) and asked:
        raise InputError(f"Clones cannot compete, since {reason}.")
    has_neighbours = not arrays.same_groups("individual", "clone")
    return bool(usual if asked is None else asked) and not reason and has_neighbours


def _weighs_calls(
    arrays: CohortArrays, likelihood: str, options: ModelOptions, usual: bool
) -> bool:
    if (asked := options.weigh_calls) not in (None, True, False):
        raise InputError(f"weigh_calls is {asked!r}.", "Give True or False.")
    if has_verdicts := options.verdicts is not None:
        if asked is False:
            raise InputError("verdicts are given, but weigh_calls is off.", "Leave one out.")
        asked = True
    if asked and likelihood != "reads":
        raise InputError("Only the reads likelihood can weigh calls.", "Use likelihood='reads'.")
    is_a_cohort = len(arrays.clones) > 1 or has_verdicts
    return bool(usual if asked is None else asked) and likelihood == "reads" and is_a_cohort


def _with_quality(
    problem: Problem, cohort: Cohort, options: ModelOptions, log: ReadingLog
) -> Problem:
    quality = weigh(cohort, problem.specification.selection, problem.arms, options.verdicts)
    problem = replace(problem, quality=quality)
    if not quality.calls["used"].any():
        raise InputError("No call is left to learn from.", "Check the verdicts.")
    if suspect := suspect_samples_in_words(quality):
        log.cautions.append(
            f"{suspect} Their reads are not used, and nothing is reassigned. See sample_summary()."
        )
    return problem


def settle(cohort: Cohort, likelihood: str, options: ModelOptions) -> Setup:
    """The problem that these options make of the cohort, with notes on what was chosen."""
    files, lender = split_off_reference(options.model)
    settings, log = read_model_file(files), ReadingLog()
    name = settings["likelihood"] if likelihood == "auto" else likelihood
    require_choice(name, ["auto", *LIKELIHOODS], "likelihood")
    if name == "auto":
        name, reason = _automatic_likelihood(arrays_of(cohort))
        log.notes.append(f"Using the {name} likelihood, since {reason}.")
    asked = specify(settings, name, options.priors, options.covariates, options.change_point)
    selection = settings["selection"] if options.selection == "auto" else options.selection
    applied = settle_selection(cohort, selection, name)

    arrays = arrays_of(applied.cohort)
    span, observed = follow_up(arrays), Problem(arrays, asked).observations
    units = time_units(span) | observed.prior_units(arrays)
    priors = {key: prior.in_data_units(units) for key, prior in asked.priors.items()}
    stated = {*(options.priors or ()), *settings["stated"]}
    priors = _size_priors(priors, applied.rule, stated)
    if arrays.clones["visits"].max() < 3:  # it takes three visits to see a trend
        priors.pop("rate_trend", None)
    chosen = replace(asked, priors=priors)
    if lender is None:
        chosen = replace(chosen, levels=present_levels(arrays, asked.levels))
    else:
        chosen = with_reference(chosen, lender, arrays, stated)
        log.notes.append(f"The priors of the rates come from a reference: {lender.source}")
        log.cautions.extend(unlike_population(replace(lender.population, depth=None), arrays))
    if (dropped := [x for x in asked.levels if x not in chosen.levels]) and len(arrays.clones) > 1:
        log.notes.append(
            f"Levels that the data cannot tell from another are left out: {some(dropped)}."
        )
    competes = _has_competition(arrays, name, options.competition, settings["competition"])
    of_samples = options.sample_covariates
    of_samples = column_names(settings["sample_covariates"] if of_samples is None else of_samples)
    if of_samples and name != "reads":
        raise InputError("Only the reads likelihood takes sample_covariates.", "Leave them out.")
    specification = replace(
        chosen,
        follow_up=span,
        selection=applied.rule,
        competition=competes,
        weigh_calls=_weighs_calls(arrays, name, options, settings["weigh_calls"]),
        sample_covariates=of_samples,
    )

    reference = options.reference or {}
    of_clones = {column: x for column, x in reference.items() if column not in of_samples}
    terms = covariate_terms(arrays, asked.covariates, of_clones)
    exposures = settle_exposures(options.exposures, options.exposures_by, cohort, arrays, log)
    problem = Problem(arrays, specification, terms, exposures)
    problem = replace(problem, sample_terms=sample_terms(arrays, of_samples, reference))
    if specification.weigh_calls:
        problem = _with_quality(problem, applied.cohort, options, log)
    if competes or options.structure is not None:
        problem = replace(problem, forests=forests_of(problem, options.structure))

    notes = [*log.notes, *applied.notes, *observed.notes]
    if competes:
        notes.append(
            "A person's clones share one pool of cells, so a rate is the advantage over wild-type "
            "cells. competition=False fits them apart."
        )
    cautions = [*observed.cautions, *applied.cautions, *log.cautions]
    cautions += covariate_cautions(arrays, terms) + confounding(problem)
    if name == "reads":
        cautions += blank_cautions(arrays, problem.sample_terms) + sample_cautions(problem)
    return Setup(applied.cohort, problem, tuple(notes), tuple(cautions))
