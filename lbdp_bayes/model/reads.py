"""The reads likelihood: a hidden birth-death path for each clone, and reads drawn around it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lbdp_bayes.distributions.kept import KeptReads
from lbdp_bayes.distributions.path import ClonePath, PathLaw
from lbdp_bayes.distributions.reads import MutantReads, Uncalled
from lbdp_bayes.model.growth import Growth
from lbdp_bayes.model.observations import Reads
from lbdp_bayes.model.parameters import Parameters, constant
from lbdp_bayes.model.problem import Problem
from lbdp_bayes.model.reads_data import (
    add_edges,
    add_pool,
    add_rule,
    add_samples,
    add_visits,
    middle_of_follow_up,
)
from lbdp_bayes.model.shocks import add_step_shocks, shocks_within_steps
from lbdp_bayes.model.size_location import add_size_location
from lbdp_bayes.model.stretch import Stretch
from lbdp_bayes.process.moments import viable_turnover
from lbdp_bayes.process.reads import read_noise
from lbdp_bayes.process.sizes import NO_EDGE


def add_reads(parameters: Parameters, reads: Reads, own: Growth, problem: Problem) -> None:
    add, rate, chosen = parameters.add, own.rate, problem.specification
    clone, time = add_visits(reads)
    steps = Stretch.between_visits(clone, time)

    # The integral of a clone's rate from one visit to the next, and what its rivals take of that.
    growth = own.over(steps) + add_step_shocks(problem, steps)
    if problem.pool is not None:
        rivals = add_pool(problem.pool, steps)
        growth = growth[rivals.row].inc(
            add("crowding") * rivals.weight * own.over(rivals.stretches(steps))
        )
    if "rate_trend" in parameters:
        growth += add("rate_trend") * steps.trending(middle_of_follow_up(clone, time))

    # Its size where it was chosen. Fast clones are larger, and those far below the edge are lost.
    floor = add("error_floor")
    noise = read_noise(add("overdispersion"), add("burst_ratio"), add("noisy_share"))
    location = add_size_location(parameters, problem, rate)
    edge, blur = pt.full_like(rate, NO_EDGE), pt.ones_like(rate)
    if reads.deciding is not None:
        ideal = add_edges(reads)
        errors = floor / ideal.vaf
        edge = ideal.log_odds - errors + add("edge_shift")
        blur = (
            pt.sqrt(ideal.variance + noise.dispersion / ideal.vaf)
            * (1 + errors)
            * add("edge_width")
        )

    # Its path: the log odds that a cell is mutant.
    at = chosen.selection and chosen.selection.at
    law = PathLaw(
        clone=steps.clone,
        growth=growth,
        events=viable_turnover(rate, add("turnover"))[steps.clone] * steps.length,
        shock=shocks_within_steps(problem, steps),
        size_location=location,
        size_spread=add("size_spread"),
        size_edge=edge,
        size_blur=blur,
        size_anchor=add("size_anchor"),
        to_highest=constant(float(at == "any")),
        slowing=add("slowing"),
        wild_type_cells=pm.Data("wild_type_cells", float(reads.wild_type_cells)),
        model_version=constant(float(chosen.model_version)),
    )
    log_odds = ClonePath("log_odds", law, dims="visit")

    # Its reads, given that they got it into the table.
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
