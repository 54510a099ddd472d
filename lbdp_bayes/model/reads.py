"""The reads likelihood: a hidden birth-death path for each clone, and reads drawn around it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lbdp_bayes.distributions.path import ClonePath, PathLaw
from lbdp_bayes.distributions.reads import MutantReads, Uncalled, mutant_chance
from lbdp_bayes.model.hierarchy import Rates
from lbdp_bayes.model.observations import Reads
from lbdp_bayes.model.parameters import Parameters, positions
from lbdp_bayes.model.stretch import Stretch
from lbdp_bayes.process.moments import viable_turnover
from lbdp_bayes.process.reads import read_noise


def add_reads(parameters: Parameters, reads: Reads, rates: Rates, version: int) -> None:
    model, add, (rate, change) = pm.modelcontext(None), parameters.add, rates
    model.add_coords({"visit": np.arange(len(reads.time)), "observation": reads.called})
    clone = positions("clone_of_visit", reads.clone, "visit")
    time = pm.Data("time", reads.time, dims="visit")
    steps = Stretch.between_visits(clone, time)

    # The integral of a clone's rate, from one visit to the next.
    growth = rate[steps.clone] * steps.length
    if change is not None:
        growth += change[steps.clone] * steps.after(model["change_time"])
    if "rate_trend" in parameters:
        growth += add("rate_trend") * steps.trending(_middle_of_follow_up(clone, time))

    # Its path: the log odds that a cell is mutant.
    ones = pt.ones(model.dim_lengths["clone"])
    law = PathLaw(
        clone=steps.clone,
        growth=growth,
        events=viable_turnover(rate, add("turnover"))[steps.clone] * steps.length,
        shock=add("shock") * pt.sqrt(steps.length),
        size_mean=add("size_mean") * ones,
        size_spread=add("size_spread") * ones,
        size_anchor=add("size_anchor"),
        slowing=add("slowing"),
        wild_type_cells=pm.Data("wild_type_cells", float(reads.wild_type_cells)),
        model_version=parameters.number(np.float64(version)),
    )
    log_odds = ClonePath("log_odds", law, dims="visit")

    # Its reads.
    floor = add("error_floor")
    noise = read_noise(add("overdispersion"), add("burst_ratio"), add("noisy_share"))

    def sequenced(rows: np.ndarray, dims: str, prefix: str = "") -> tuple[object, ...]:
        visit = positions(f"visit_of_{dims}", reads.visit[rows], dims)
        share = pm.Data(f"{prefix}read_share", reads.read_share[rows], dims=dims)
        depth = pm.Data(f"{prefix}depth", reads.depth[rows], dims=dims)
        return depth, mutant_chance(log_odds[visit], share, floor), noise

    alt = pm.Data("observed_alt", reads.alt[reads.called].astype(np.int64), dims="observation")
    MutantReads("alt", *sequenced(reads.called, "observation"), observed=alt, dims="observation")
    if (rows := reads.censored).size:
        model.add_coord("censored", rows)
        fewest = pm.Data("fewest_called", reads.alt[rows], dims="censored")
        below = pm.Data("observed_below_limit", np.ones_like(rows), dims="censored")
        given = sequenced(rows, "censored", "censored_")
        Uncalled("below_limit", fewest, *given, observed=below, dims="censored")


def _middle_of_follow_up(clone: pt.TensorVariable, time: pt.TensorVariable) -> pt.TensorVariable:
    (last,) = pt.neq(clone[1:], clone[:-1]).nonzero()
    return (time[pt.concatenate([[0], last + 1])] + time[pt.concatenate([last, [-1]])]) / 2
