"""Curves for the likelihoods of counts, in which a clone's pace is its rate."""

from concurrent.futures import Executor

import numpy as np

from lbdp_bayes.curves.inputs import Inputs
from lbdp_bayes.curves.likelihood import (
    IMPOSSIBLE,
    Evaluated,
    Needs,
    Places,
    UnderAssay,
    all_real,
    no_bends,
)
from lbdp_bayes.curves.records import Nodes
from lbdp_bayes.curves.sizes import SizesGivenReads
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.linear import Part
from lbdp_bayes.model.variation import Classes
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.quasi import score_loop
from lbdp_bayes.setup.observations import NO_EDGE, Counts
from lbdp_bayes.setup.pool import matches
from lbdp_bayes.setup.trend import RoughRates


def rough_rates(counts: Counts) -> RoughRates:
    """Each clone's rate near the approximate MLE, with its precision at the rough turnover."""
    moves, rough = counts.transitions, counts.rough
    slope = score_loop(moves.end, moves.start, moves.dt, rough.rate[moves.clone])[1]
    precision = np.bincount(moves.clone, -slope, counts.clones) / rough.turnover
    return RoughRates(rough.rate, np.nan_to_num(precision))


class CountCurves:
    """A `CurveMaker`, for counts on which no exposure or change point acts."""

    def __init__(self, hierarchy: Hierarchy, counts: Counts) -> None:
        self._counts = counts
        self.needs = Needs([Part("turnover")], np.ones(1), np.zeros(1))
        self.classes, self.rough = Classes.of(hierarchy), rough_rates(counts)
        self.log_weight = all_real(counts.clones)

    def evaluate(self, centre: Inputs, at: Places, threads: Executor, is_rough: bool) -> Evaluated:
        clone, pace = at.clone, at.pace
        law, clones = self._counts.law, self._counts.clones
        node, which = matches(self._counts.transitions.clone, clone)
        moves, rate = self._counts.transitions.take(which), pace[node]
        nothing, no_edge = np.zeros(len(pace)), (np.full(clones, NO_EDGE), np.ones(clones))

        no_sizes = SizesGivenReads(nothing, nothing, nothing, nothing)

        def under_assay(_: np.ndarray, assay: Floats) -> UnderAssay:
            logp = law.logp(moves.end, moves.start, moves.dt, rate, law.turnover(rate, assay[0]))
            by_node = np.bincount(node, np.fmax(logp, IMPOSSIBLE), len(pace))
            no_shifts = np.zeros((0, len(pace)))
            return UnderAssay(by_node, no_sizes, no_shifts, np.zeros(clones), *no_edge)

        nodes = Nodes(nothing, nothing, nothing, nothing, nothing)
        log_likelihood = under_assay(nothing, centre.assay).log_likelihood
        return Evaluated(nodes, log_likelihood, under_assay, no_bends)
