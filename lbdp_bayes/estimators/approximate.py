"""The approximate MLE of Long and Kimmel, and the Galton-Watson estimator, for many groups."""

import math

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, kernel
from lbdp_bayes.process.quasi import score

_MOST_STEPS = 200


@kernel
def _galton_watson(end: Floats, start: Floats, dt: Floats) -> float:
    """Infinite if every start or every end is 0, and NaN with no transitions."""
    return (math.log(end.sum()) - math.log(start.sum())) / dt.mean() if dt.size else math.nan


@kernel
def approximate_root(end: Floats, start: Floats, dt: Floats) -> float:
    """The one root of the score, which is strictly decreasing, by safeguarded Newton steps."""
    rate = _galton_watson(end, start, dt)
    if not math.isfinite(rate):
        return rate
    low, high, longest = -math.inf, math.inf, dt.max()
    for _ in range(_MOST_STEPS):
        value = slope = 0.0
        for i in range(dt.size):
            term, term_slope, _ = score(end[i], start[i], dt[i], rate)
            value += term
            slope += term_slope
        step = -value / slope
        # Convergence is quadratic, so the error left after this step is at rounding level.
        if abs(step) < 1e-8 * (1 / longest + abs(rate)):
            return rate + step
        low, high = (rate, high) if value > 0 else (low, rate)
        reach = 2 * abs(rate) + 10 / longest
        rate += min(max(step, -reach), reach)
        if not low < rate < high:
            rate = (low + high) / 2
    return math.nan


@kernel
def solve_groups(
    end: Floats, start: Floats, dt: Floats, bounds: Ints, equal_intervals: bool
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Per group: the rate, the sum of squared Pearson residuals, and how many there are.

    Then per transition: the score and the information. Group g is `bounds[g]:bounds[g + 1]`.
    With `equal_intervals`, each interval counts as its group's mean, which is Galton-Watson.
    """
    groups = bounds.size - 1
    rates, squares, residuals = np.empty(groups), np.zeros(groups), np.zeros(groups)
    scores, information = np.zeros(dt.size), np.zeros(dt.size)
    for group in range(groups):
        first, last = bounds[group], bounds[group + 1]
        own = end[first:last], start[first:last], dt[first:last]
        rate = rates[group] = _galton_watson(*own) if equal_intervals else approximate_root(*own)
        if not math.isfinite(rate):
            continue
        mean_interval = own[2].mean()
        for i in range(first, last):
            interval = mean_interval if equal_intervals else dt[i]
            scores[i], _, information[i] = score(end[i], start[i], interval, rate)
            if start[i] > 0:
                # This is (y − x·eᵘ)² over the variance per unit of turnover.
                squares[group] += scores[i] ** 2 / information[i]
                residuals[group] += 1
    return rates, squares, residuals, scores, information
