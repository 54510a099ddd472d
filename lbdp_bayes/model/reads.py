"""The reads likelihood: a hidden birth-death path for each clone, and reads drawn around it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lbdp_bayes.distributions.kept import KeptReads, Rule
from lbdp_bayes.distributions.path import ClonePath, PathLaw
from lbdp_bayes.distributions.reads import MutantReads, Uncalled, mutant_chance
from lbdp_bayes.model.hierarchy import Rates
from lbdp_bayes.model.observations import Deciding, Reads
from lbdp_bayes.model.parameters import Parameters, positions
from lbdp_bayes.model.specification import Specification
from lbdp_bayes.model.stretch import Stretch
from lbdp_bayes.process.moments import viable_turnover
from lbdp_bayes.process.reads import read_noise
from lbdp_bayes.process.sizes import NO_KNEE

# The spread of the sizes of clones that were added by hand, of which the rule says nothing.
_SPREAD_BY_HAND = 2.0


def add_reads(parameters: Parameters, reads: Reads, rates: Rates, chosen: Specification) -> None:
    model, add, (rate, change, typical) = pm.modelcontext(None), parameters.add, rates
    clone, time, by_hand = _add_visits(reads)
    steps = Stretch.between_visits(clone, time)

    # The integral of a clone's rate, from one visit to the next.
    growth = rate[steps.clone] * steps.length
    if change is not None:
        growth += change[steps.clone] * steps.after(model["change_time"])
    if "rate_trend" in parameters:
        growth += add("rate_trend") * steps.trending(_middle_of_follow_up(clone, time))

    # Its size where it was chosen. Sizes have an edge, and fast clones reach further above it.
    mean, spread, skew = (
        add("size_mean"),
        add("size_spread"),
        pt.tanh(parameters.add_or("size_skew")),
    )
    location = mean - spread * skew + parameters.add_or("size_slope") * (rate - typical)
    spread *= pt.exp(parameters.add_or("size_spread_slope") * (rate - typical))

    # Its path: the log odds that a cell is mutant.
    at = chosen.selection and chosen.selection.at
    law = PathLaw(
        clone=steps.clone,
        growth=growth,
        events=viable_turnover(rate, add("turnover"))[steps.clone] * steps.length,
        shock=add("shock") * pt.sqrt(steps.length),
        size_location=location,
        size_spread=pt.switch(by_hand, _SPREAD_BY_HAND, spread),
        size_skew=pt.switch(by_hand, 0, skew),
        size_knee=pt.switch(by_hand, NO_KNEE, parameters.add_or("size_knee", NO_KNEE)),
        size_anchor=add("size_anchor"),
        to_highest=parameters.number(float(at == "any")),
        slowing=add("slowing"),
        wild_type_cells=pm.Data("wild_type_cells", float(reads.wild_type_cells)),
        model_version=parameters.number(float(chosen.model_version)),
    )
    log_odds = ClonePath("log_odds", law, dims="visit")

    # Its reads, given that they got it into the table.
    floor = add("error_floor")
    noise = read_noise(add("overdispersion"), add("burst_ratio"), add("noisy_share"))
    called = *_add_samples(reads, reads.called, "observation", log_odds, floor), noise
    alt = pm.Data("observed_alt", reads.alt[reads.called].astype(np.int64), dims="observation")
    if reads.deciding is None:
        MutantReads("alt", *called, observed=alt, dims="observation")
    else:
        rule = _add_rule(reads, reads.deciding, log_odds, floor)
        KeptReads("alt", *called, rule, observed=alt, dims="observation")
    if (rows := reads.censored).size:
        censored = *_add_samples(reads, rows, "censored", log_odds, floor), noise
        fewest = pm.Data("fewest_called", reads.alt[rows], dims="censored")
        below = pm.Data("observed_below_limit", np.ones_like(rows), dims="censored")
        Uncalled("below_limit", fewest, *censored, observed=below, dims="censored")


def _add_visits(reads: Reads) -> tuple[Any, Any, Any]:
    pm.modelcontext(None).add_coord("visit", np.arange(len(reads.time)))
    return (
        positions("clone_of_visit", reads.clone, "visit"),
        pm.Data("time", reads.time, dims="visit"),
        pm.Data("added_by_hand", reads.by_hand.astype(int), dims="clone"),
    )


def _middle_of_follow_up(clone: Any, time: Any) -> Any:
    (last,) = pt.neq(clone[1:], clone[:-1]).nonzero()
    return (time[pt.concatenate([[0], last + 1])] + time[pt.concatenate([last, [-1]])]) / 2


def _add_samples(reads: Reads, rows: Any, dims: str, log_odds: Any, floor: Any) -> tuple[Any, Any]:
    """The depth of some of the cohort's rows, and the chance that one of their reads is mutant."""
    pm.modelcontext(None).add_coord(dims, rows)
    prefix = "" if dims == "observation" else f"{dims}_"
    visit = positions(f"visit_of_{dims}", reads.visit[rows], dims)
    share = pm.Data(f"{prefix}read_share", reads.read_share[rows], dims=dims)
    depth = pm.Data(f"{prefix}depth", reads.depth[rows], dims=dims)
    return depth, mutant_chance(log_odds[visit], share, floor)


def _add_rule(reads: Reads, deciding: Deciding, log_odds: Any, floor: Any) -> Rule:
    model, observation = pm.modelcontext(None), np.full(len(reads.visit), -1)
    observation[reads.called] = np.arange(len(reads.called))
    depth, p = _add_samples(reads, deciding.row, "deciding", log_odds, floor)
    own = pm.Data("observation_of_deciding", observation[deciding.row], dims="deciding")
    model.add_coord("selected", np.flatnonzero(~reads.by_hand))
    return Rule(
        clone=positions("selected_of_deciding", deciding.clone, "deciding"),
        fewest=pm.Data("fewest_kept", deciding.fewest, dims="deciding"),
        depth=pt.switch(own >= 0, model["depth"][own], depth),  # so that it follows `pm.set_data`
        p=p,
        observation=own,
        kept_at=positions("kept_at", observation[deciding.kept_at], "selected"),
    )
