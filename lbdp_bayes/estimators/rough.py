"""Approximate MLEs, drawn just enough towards the pooled one to be finite for every clone."""

from typing import NamedTuple

import numpy as np

from lbdp_bayes.cohort.transitions import Transitions
from lbdp_bayes.estimators.approximate import solve_groups
from lbdp_bayes.estimators.intervals import Grouped
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.quasi import score_loop

_ROUNDS = 30


class Rough(NamedTuple):
    """A finite rate for each clone, and one turnover for all."""

    rate: Floats
    turnover: float


def rough_estimates(moves: Transitions, clones: int) -> Rough:
    """Estimates near the approximate MLE, at which chains can start even where that is infinite."""
    if not len(moves):
        return Rough(np.zeros(clones), np.nan)
    grouped, observed = (
        Grouped.of(moves, np.arange(clones), clones),
        (moves.end, moves.start, moves.dt),
    )
    mles, squares, residuals, *_ = solve_groups(*observed, grouped.bounds, False)
    finite = np.isfinite(mles)
    centre = float(np.median(mles[finite])) if finite.any() else 0.0
    # With no residual to go by, suppose that a typical transition is uncertain by a third.
    typical = np.mean(moves.start + moves.end) / 20 / np.mean(moves.dt)
    degrees = np.maximum(residuals - 1, 0).sum()
    turnover = max(squares.sum() / degrees, 1e-6 * typical) if degrees else typical

    span = np.median(grouped.total(moves.dt)[grouped.sizes > 0])
    rate, penalty = np.where(finite, mles, centre), turnover * (span / 2) ** 2
    for _ in range(_ROUNDS):
        score, slope, _ = score_loop(*observed, rate[moves.clone])
        step = (grouped.total(score) - penalty * (rate - centre)) / (penalty - grouped.total(slope))
        rate += np.clip(step, -1 / span, 1 / span)
    return Rough(rate, float(turnover))
