"""The reads likelihood: a hidden birth-death path for each clone, and reads drawn around it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lbdp_bayes.distributions.kept import KeptReads
from lbdp_bayes.distributions.path import ClonePath, PathLaw
from lbdp_bayes.distributions.reads import MutantReads, Uncalled
from lbdp_bayes.model.emission import noise_of
from lbdp_bayes.model.growth import Growth
from lbdp_bayes.model.parameters import Parameters, constant
from lbdp_bayes.model.reads_data import (
    add_edges,
    add_pool,
    add_rule,
    add_samples,
    add_visits,
    follow_up_of,
)
from lbdp_bayes.model.sample_effects import SampleEffects
from lbdp_bayes.model.shocks import add_step_shocks, shocks_within_steps
from lbdp_bayes.model.size_location import add_size_location
from lbdp_bayes.model.transition import Transition
from lbdp_bayes.process.sizes import NO_EDGE
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.stretch import Stretch


def add_reads(parameters: Parameters, reads: Reads, rates: Growth, problem: Problem) -> None:
    """Add each clone's path, `log_odds`, and the observed reads to the current model."""
    clone, time = add_visits(reads)
    pm.Data("wild_type_cells", float(reads.wild_type_cells))
    steps = Stretch.between_visits(clone, time)
    transition = Transition(parameters, problem, rates, follow_up_of(clone, time), pt)

    growth = rates.over(steps) + add_step_shocks(problem, steps)
    rivalry = None if problem.pool is None else add_pool(problem.pool, steps)
    growth += transition.added_growth(steps, rivalry)
    step = transition.step(steps, growth, shocks_within_steps(problem, steps))

    _add_sample_effects(parameters, problem)
    rule = problem.specification.selection
    edge, blur = _edge_and_blur(parameters, reads, rates.rate)
    law = PathLaw(
        clone=steps.clone,
        growth=step.growth,
        events=step.events,
        shock=step.shock,
        size_location=add_size_location(parameters, problem, rates.rate),
        size_spread=parameters["size_spread"],
        size_edge=edge,
        size_blur=blur,
        size_anchor=parameters["size_anchor"],
        to_highest=constant(float(rule is not None and rule.at == "any")),
        slowing=step.slowing,
        wild_type_cells=step.wild_type_cells,
        model_version=constant(float(step.model_version)),
    )
    _observe(parameters, reads, ClonePath("log_odds", law, dims="visit"))


def _add_sample_effects(parameters: Parameters, problem: Problem) -> None:
    """Per unit of each column. The prior is on the effect of a term's `spread`."""
    model, terms = pm.modelcontext(None), problem.sample_terms
    if not terms:
        return
    model.add_coord("sample_covariate", [term.label for term in terms])
    scaled = parameters.add("sample_effect", "sample_covariate", label="scaled_sample_effect")
    spread = np.array([term.spread for term in terms])
    pm.Deterministic("sample_effect", scaled / spread, dims="sample_covariate")
    if categories := [term.label for term in terms if term.category is not None]:
        model.add_coord("sample_category", categories)
        parameters.add("sample_floor_effect", "sample_category")


def _edge_and_blur(parameters: Parameters, reads: Reads, rate: Any) -> tuple[Any, Any]:
    """By clone, the log odds at which the rule keeps half of all clones, and that edge's width."""
    if reads.deciding is None:
        return pt.full_like(rate, NO_EDGE), pt.ones_like(rate)
    ideal = add_edges(reads)
    errors = parameters["error_floor"] / ideal.vaf
    spread = pt.sqrt(ideal.variance + noise_of(parameters).dispersion / ideal.vaf)
    edge = ideal.log_odds - errors + parameters["edge_shift"]
    if reads.sample_design.size:  # samples that read high let smaller clones in
        effects = SampleEffects(parameters, reads.sample_categories, pt)
        edge -= effects.shift(reads.design_where_decided)
    return edge, spread * (1 + errors) * parameters["edge_width"]


def _observe(parameters: Parameters, reads: Reads, log_odds: Any) -> None:
    """The called reads, given that their clones were kept; and the censored visits."""
    floor, noise = parameters["error_floor"], noise_of(parameters)
    called = *add_samples(reads, reads.called, "observation", log_odds, floor), noise
    alt = pm.Data("observed_alt", reads.alt[reads.called].astype(np.int64), dims="observation")
    if reads.deciding is None:
        MutantReads("alt", *called, observed=alt, dims="observation")
    else:
        rule = add_rule(reads, reads.deciding, log_odds, floor)
        KeptReads("alt", *called, rule, observed=alt, dims="observation")
    if (rows := reads.censored).size:
        censored = *add_samples(reads, rows, "censored", log_odds, floor), noise
        fewest = pm.Data("fewest_called", reads.alt[rows], dims="censored")
        below = pm.Data("observed_below_limit", np.ones_like(rows), dims="censored")
        Uncalled("below_limit", fewest, *censored, observed=below, dims="censored")
