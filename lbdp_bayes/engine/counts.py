"""Coordinates for the likelihoods of counts, from the score near the approximate MLE."""

from typing import Any

import numpy as np

from lbdp_bayes.engine.coordinates import Coordinates
from lbdp_bayes.engine.guided import Evidence
from lbdp_bayes.engine.hierarchy import (
    RateEvidence,
    guide_rates,
    guide_shared_levels,
    guide_timed_effects,
)
from lbdp_bayes.model.parameters import constant
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.quasi import score_loop
from lbdp_bayes.setup.observations import Counts
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.stretch import Stretch
from lbdp_bayes.setup.trend import RoughRates


def _per_transition(counts: Counts) -> tuple[Floats, Floats]:
    """`Evidence` at a turnover of 1."""
    moves, rate = counts.transitions, counts.rough.rate[counts.transitions.clone]
    score, slope, _ = score_loop(moves.end, moves.start, moves.dt, rate)
    return score - slope * rate, -slope


def _per_clone(counts: Counts, values: Floats) -> Floats:
    return np.bincount(counts.transitions.clone, values, counts.clones).astype(float)


def rough_rates(counts: Counts) -> RoughRates:
    """Each clone's rough rate, with its precision at the rough turnover."""
    precision = _per_clone(counts, _per_transition(counts)[1]) / counts.rough.turnover
    return RoughRates(counts.rough.rate, np.nan_to_num(precision))


def guide_counts(coordinates: Coordinates, problem: Problem, counts: Counts) -> RoughRates:
    """Guide all the rates and effects of a model of counts. Returns the rough rates."""
    moves, (weighted, precision) = counts.transitions, _per_transition(counts)
    turnover = counts.law.turnover(counts.rough.rate, coordinates.model["turnover"])

    def scaled(values: Floats) -> Any:
        return constant(_per_clone(counts, values)) / turnover

    stretch = Stretch(moves.clone, moves.time, moves.time + moves.dt)
    doses = [windows.dose_over(stretch) / moves.dt for windows in problem.windows]
    rate, *effects = (Evidence(scaled(weighted * x), scaled(precision * x**2)) for x in (1, *doses))
    evidence = RateEvidence(rate, effects, [scaled(precision * x) for x in doses])
    rough = rough_rates(counts)
    guide_timed_effects(coordinates, problem, evidence, rough)
    on_rates = evidence.on_rate(coordinates, problem)
    guide_shared_levels(coordinates, problem, on_rates, rough)
    guide_rates(coordinates, problem.arrays, on_rates)
    return rough
