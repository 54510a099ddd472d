"""The approximate MLE of Long and Kimmel, and the Galton-Watson estimator, for many groups."""

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, kernel
from lbdp_bayes.process.quasi import score_loop

_MOST_STEPS = 200
# Groups step together in blocks of this many, so that their scores are one vectorised loop.
_BLOCK = 64


@kernel
def _per_transition(per_group: Floats, bounds: Ints) -> Floats:
    out = np.empty(bounds[-1])
    for group in range(per_group.size):
        for i in range(bounds[group], bounds[group + 1]):
            out[np.uint64(i)] = per_group[group]
    return out


@kernel
def _totals(values: Floats, bounds: Ints) -> Floats:
    out = np.empty(bounds.size - 1)
    for group in range(out.size):
        total = 0.0
        for i in range(bounds[group], bounds[group + 1]):
            total += values[np.uint64(i)]
        out[group] = total
    return out


@kernel
def _galton_watson(end: Floats, start: Floats, interval: Floats, bounds: Ints) -> Floats:
    """Infinite if every start or every end is 0, and NaN with no transitions."""
    return np.log(_totals(end, bounds) / _totals(start, bounds)) / interval


@kernel
def _roots(end: Floats, start: Floats, dt: Floats, bounds: Ints) -> Floats:
    """Each group's one root of the score, which strictly decreases, by safeguarded Newton steps."""
    interval = _totals(dt, bounds) / np.diff(bounds)
    rate = _galton_watson(end, start, interval, bounds)
    low, high = np.full(rate.size, -np.inf), np.full(rate.size, np.inf)
    going = np.isfinite(rate)
    for _ in range(_MOST_STEPS):
        if not going.any():
            break
        terms, slopes, _ = score_loop(end, start, dt, _per_transition(rate, bounds))
        value, slope = _totals(terms, bounds), _totals(slopes, bounds)
        for group in np.flatnonzero(going):
            now, step = rate[group], -value[group] / slope[group]
            # Convergence is quadratic, so the error left after this step is at rounding level.
            if abs(step) < 1e-8 * (1 / interval[group] + abs(now)):
                rate[group], going[group] = now + step, False
                continue
            (low if value[group] > 0 else high)[group] = now
            reach = 2 * abs(now) + 10 / interval[group]
            now += min(max(step, -reach), reach)
            rate[group] = now if low[group] < now < high[group] else (low[group] + high[group]) / 2
    return np.where(going, np.nan, rate)


@kernel
def approximate_root(end: Floats, start: Floats, dt: Floats) -> float:
    """The approximate MLE of one set of transitions: the root of Σ [y·b(u) − x·b(−u)]."""
    return _roots(end, start, dt, np.array([0, dt.size]))[0]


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
    for first in range(0, groups, _BLOCK):
        edges = bounds[first : first + _BLOCK + 1] - bounds[first]
        part = slice(bounds[first], bounds[first] + edges[-1])
        if equal_intervals:
            mean = _totals(dt[part], edges) / np.diff(edges)
            rate = _galton_watson(end[part], start[part], mean, edges)
            interval = _per_transition(mean, edges)
        else:
            rate, interval = _roots(end[part], start[part], dt[part], edges), dt[part]
        terms, _, weights = score_loop(
            end[part], start[part], interval, _per_transition(rate, edges)
        )
        rates[first : first + _BLOCK] = rate
        for group in np.flatnonzero(np.isfinite(rate)):
            for i in range(edges[group], edges[group + 1]):
                scores[part.start + i], information[part.start + i] = terms[i], weights[i]
                if weights[i] > 0:
                    # This is (y − x·eᵘ)² over the variance per unit of turnover.
                    squares[first + group] += terms[i] ** 2 / weights[i]
                    residuals[first + group] += 1
    return rates, squares, residuals, scores, information
