"""Reads, given that a study kept their clone: that some deciding sample reached its threshold.

The arrays have a value for each deciding sample, and `clone` counts up from 0. `fewest` is the
number of mutant reads that would have been enough. The law of the reads is that of `reads.py`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lbdp_bayes.process.compiled import Floats, Ints, inlined, kernel
from lbdp_bayes.process.elementary import exp
from lbdp_bayes.process.reads import beta_binomial, beta_size_of_number, common_size, reads_logp
from lbdp_bayes.process.rising import log_choose

# A clone is surely kept if a bound on the log of its chance of being missed is below minus this.
_SURE = 10.0
_FEW = 8
# Minus the log of the least chance that is told from none.
_SUREST = 300.0

type _Triple = tuple[float, float, float]


@kernel
def log_ways(depth: Floats, fewest: Floats) -> Floats:
    """For each sample, log C(depth, fewest). It depends on the data alone."""
    return np.array([log_choose(depth[i], min(fewest[i], depth[i])) for i in range(depth.size)])


@inlined
def _upper_tail(k: float, depth: float, p: float, size: float, start: _Triple) -> _Triple:
    """P(at least k) and its derivatives in p and the size, from P(k) and the slopes of its log."""
    term, by_p, by_size = start
    total = sum_p = sum_size = 0.0
    while term > 1e-10 * total and k <= depth:
        total, sum_p, sum_size = total + term, sum_p + term * by_p, sum_size + term * by_size
        a, b = p * size + k, (1 - p) * size + depth - k - 1
        inverse = 1 / (a * b * (k + 1))
        term *= (depth - k) * a * a * inverse
        by_p += (a + b) * (k + 1) * inverse * size
        by_size += (p * b - (1 - p) * a) * (k + 1) * inverse
        k += 1
    return total, sum_p, sum_size


@inlined
def _step_down(
    k: float, depth: float, p: float, size: float, last: _Triple, tail: _Triple
) -> tuple[_Triple, _Triple]:
    """P(k) from P(k + 1), as for `_upper_tail`; and the `tail` less that. P(−1) is 0."""
    k = k if k > -1 else -1.0
    a, b = p * size + abs(k), (1 - p) * size + depth - k - 1
    inverse = 1 / (a * b * (depth - k))
    term = last[0] * ((k + 1) * b * b * inverse)
    by_p = last[1] - (a + b) * (depth - k) * inverse * size
    by_size = last[2] - (p * b - (1 - p) * a) * (depth - k) * inverse
    return (term, by_p, by_size), (tail[0] - term, tail[1] - term * by_p, tail[2] - term * by_size)


@kernel
def _tails(
    fewest: Floats, depth: Floats, ways: Floats, p: Floats, size: float
) -> tuple[Floats, Floats, Floats]:
    """P(at least `fewest`) and its derivatives in p and the dispersion.

    One less the lower tail is mostly the shorter sum, but cannot give a tiny upper tail.
    """
    n = p.size
    term, term_p, term_size = np.empty(n), np.empty(n), np.empty(n)
    tail, by_p, by_size = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        logp, term_p[i], slope = beta_binomial(fewest[i], depth[i], p[i], size)
        term[i], term_size[i] = exp(logp + ways[i]), -slope / (size * size)
    for i in range(n):  # a fixed number of steps, which is enough for most, is vectorised
        last, partial_tail = (term[i], term_p[i], term_size[i]), (1.0, 0.0, 0.0)
        for step in range(_FEW):
            last, partial_tail = _step_down(
                fewest[i] - 1 - step, depth[i], p[i], size, last, partial_tail
            )
        tail[i], by_p[i], by_size[i] = partial_tail
    for i in range(n):
        k, last = fewest[i], (term[i], term_p[i], term_size[i])
        if (term[i] < 1e-6 or k > 60) and depth[i] * p[i] < k:
            tail[i], by_p[i], by_size[i] = _upper_tail(k, depth[i], p[i], size, last)
        elif k > _FEW:
            partial_tail = 1.0, 0.0, 0.0
            while k > 0 and last[0] > 1e-14:
                k -= 1
                last, partial_tail = _step_down(k, depth[i], p[i], size, last, partial_tail)
            tail[i], by_p[i], by_size[i] = partial_tail
    return np.maximum(tail, 0.0), by_p, by_size * -(size * size)


@kernel
def log_odds_of_enough(fewest: float, depth: float, ways: float, p: float, size: float) -> float:
    """The log odds of at least `fewest` mutant reads, to about 1e-4, from the smaller tail."""
    log_term = beta_binomial(fewest, depth, p, size)[0] + ways
    is_upper = depth * p < fewest
    k, term, total = fewest, 1.0, 1.0 * is_upper
    while term > 1e-5 * total and (k < depth if is_upper else k > 0):
        below = k if is_upper else k - 1
        rising = (depth - below) * (p * size + below)
        falling = (below + 1) * ((1 - p) * size + depth - below - 1)
        term *= rising / falling if is_upper else falling / rising
        total, k = total + term, k + (1 if is_upper else -1)
    log_tail = min(log_term + math.log(total), -1e-9)
    log_odds = max(log_tail, -_SUREST) - math.log(-math.expm1(log_tail))
    return log_odds if is_upper else -max(log_odds, -_SURE * 2)


@inlined
def sureness(fewest: float, depth: float, p: float, dispersion: float) -> float:
    """About minus the log of a sample's chance of having too few reads, by Chernoff's bound."""
    excess = max(math.sqrt(depth * p) - math.sqrt(fewest), 0.0)
    return excess * excess / (1 + depth * dispersion)


@kernel
def _in_doubt(
    clone: Ints, fewest: Floats, depth: Floats, p: Floats, dispersion: float
) -> NDArray[np.uint64]:
    """The samples of the clones that might have been missed."""
    margin, total = np.empty(p.size), np.zeros(int(clone[-1]) + 1)
    for i in range(p.size):
        margin[i] = sureness(fewest[i], depth[i], p[i], dispersion)
    for i in range(p.size):
        total[clone[i]] += margin[i]
    rows, n = np.empty(p.size, np.uint64), 0
    for i in range(p.size):
        rows[n] = i
        n += not total[clone[i]] > _SURE
    return rows[:n]


@kernel
def log_kept(
    clone: Ints, fewest: Floats, depth: Floats, ways: Floats, p: Floats, dispersion: Floats
) -> tuple[Floats, ...]:
    """Each clone's log-probability of being kept. `ways` is `log_ways`.

    Then, for each sample, its chance of being enough; and its part of the derivative in its p, and
    in the dispersion.
    """
    n, clones = common_size(fewest, depth, p), int(clone[-1]) + 1
    rows = _in_doubt(clone, fewest, depth, p, dispersion[0])
    size = beta_size_of_number(dispersion[0])
    tail, tail_by_p, tail_by_dispersion = _tails(
        fewest[rows], depth[rows], ways[rows], p[rows], size
    )

    hit, kept, missed = np.ones(n), np.zeros(clones), np.ones(clones)
    for j, i in enumerate(rows):
        hit[i] = min(tail[j], 1 - 1e-15)
        kept[clone[i]] += missed[clone[i]] * hit[i]
        missed[clone[i]] *= 1 - hit[i]
    logp, by_p, by_dispersion = np.zeros(clones), np.zeros(n), np.zeros(n)
    for j, i in enumerate(rows):
        who = clone[i]
        if logp[who] == 0:
            logp[who] = math.log(kept[who] + 1e-280)
        by_hit = missed[who] / ((1 - hit[i]) * (kept[who] + 1e-280))
        by_p[i], by_dispersion[i] = by_hit * tail_by_p[j], by_hit * tail_by_dispersion[j]
    return logp, hit, by_p, by_dispersion


@kernel
def _reads_at(mass: float, low: float, depth: float, p: float, dispersion: Floats) -> float:
    """The reads at which the probabilities from `low` up first add up to `mass`."""
    alt, total = low, 0.0
    while True:
        term = math.exp(reads_logp(alt, depth, p, dispersion[0]))
        total += term
        if total >= mass or alt >= depth or (alt > depth * p and term <= 1e-9 * total):
            return alt
        alt += 1


@kernel
def redraw_missed(
    clone: Ints,
    fewest: Floats,
    depth: Floats,
    p: Floats,
    dispersion: Floats,
    drawn: Floats,
    uniforms: Floats,
) -> Floats:
    """Turn reads that were `drawn` freely into reads of kept clones, with two uniforms a sample.

    In a clone that was missed, each sample is the first to be enough with its chance given that it
    or a later one is. That one and the later ones are drawn anew.
    """
    alt, n = drawn.copy(), common_size(fewest, depth, p)
    hit = log_kept(clone, fewest, depth, log_ways(depth, fewest), p, dispersion)[1]
    from_here, is_enough = hit.copy(), drawn >= fewest  # of this sample or a later one
    for i in range(n - 2, -1, -1):
        if clone[i] == clone[i + 1]:
            from_here[i] += (1 - hit[i]) * from_here[i + 1]
            is_enough[i] |= is_enough[i + 1]
    was_missed = is_kept = False
    for i in range(n):
        if i == 0 or clone[i] != clone[i - 1]:
            was_missed, is_kept = not is_enough[i], False
        is_last = i == n - 1 or clone[i] != clone[i + 1]
        if is_kept:
            alt[i] = _reads_at(uniforms[1, i], 0.0, depth[i], p[i], dispersion)
        elif was_missed and (is_last or uniforms[0, i] * from_here[i] < hit[i]):
            alt[i] = _reads_at(uniforms[1, i] * hit[i], fewest[i], depth[i], p[i], dispersion)
            is_kept = True
    return alt
