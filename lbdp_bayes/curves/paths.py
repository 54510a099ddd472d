"""The probability of a clone's reads given its pace, with its size and its path integrated out.

Given the pace, the log odds at a clone's rows are jointly normal. Each row's likelihood is replaced
by a normal *site*, the quadratic that fits its log best under the posterior. The integral is then
in closed form, and is corrected row by row with Gauss-Hermite quadrature, as in expectation
propagation.
"""

import math
from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves.rows import (
    CALLED,
    CENSORED,
    POINTS,
    UNUSED,
    WEIGHTS,
    Conditions,
    Lines,
    Rows,
    Sites,
    chance_of_a_read,
)
from lbdp_bayes.curves.rule import score_rule
from lbdp_bayes.process.compiled import Floats, Ints, borrowing, fused
from lbdp_bayes.process.elementary import exp, log
from lbdp_bayes.process.path import drift_of_numbers
from lbdp_bayes.process.reads import beta_binomial, fewer_reads

FLATTEST = 1e4  # the largest variance of a site
_LONGEST_STEP, _UNDAMPED_SWEEPS = 3.0, 4
_STEEPEST = 30.0  # a fall in log odds past which drift could overflow


@borrowing
def _set_prior(
    rows: Rows, given: Conditions, lines: Lines, k: int, mean: Floats, covariance: Floats
) -> None:
    """Write those of line k's log odds: its size, drift, and a Brownian bridge of shocks."""
    low, high = rows.start[lines.clone[k]], rows.start[lines.clone[k] + 1]
    span = rows.elapsed[high - 1]
    wander = (lines.factor[k] * given.shock) ** 2 / span if span > 0 else 0.0
    drift = 0.0
    for j in range(high - low):
        row = low + j
        mean[j] = lines.first[k] + lines.pace[k] * rows.elapsed[row] + given.bend[row]
        if given.events[row] > 0:
            # The line's own growth. That which the reads show would let drift explain any fall.
            growth = max(mean[j] - drift / 2 - mean[j - 1], -_STEEPEST)
            step = growth, given.events[row], given.wild_type_cells, given.least_cells
            drift += drift_of_numbers(given.before[row], *step)
        mean[j] -= drift / 2
        for i in range(j, high - low):
            from_shocks = wander * (span - rows.elapsed[low + i]) * rows.elapsed[row]
            covariance[i, j] = lines.size_spread[k] ** 2 + drift + from_shocks
    mean[0] += lines.rise_to_rule[k]


@borrowing
def _invert(covariance: Floats, added: Floats, work: Floats, inverse: Floats) -> float:
    """Write the inverse of `covariance` plus a diagonal, and return its log-determinant."""
    n, log_determinant = added.size, 0.0
    for i in range(n):  # Cholesky's factor, with the reciprocals on its diagonal
        for j in range(i + 1):
            rest = covariance[i, j] + (added[i] if i == j else 0.0)
            for m in range(j):
                rest -= work[i, m] * work[j, m]
            if i == j:
                rest = max(rest, 1e-12)
                log_determinant += log(rest)
                work[i, i] = 1 / math.sqrt(rest)
            else:
                work[i, j] = rest * work[j, j]
    for j in range(n):  # the factor's inverse, transposed into the upper triangle
        for i in range(j + 1, n):
            rest = 0.0
            for m in range(j, i):
                rest -= work[i, m] * work[j, m]
            work[j, i] = rest * work[i, i]
    for i in range(n):
        for j in range(i + 1):
            entry = 0.0
            for m in range(i, n):
                entry += work[i, m] * work[j, m]
            inverse[i, j] = inverse[j, i] = entry
    return log_determinant


@borrowing
def _score(
    rows: Rows, given: Conditions, clone: int, row: int, mean: float, sd: float, logp: Floats
) -> None:
    """Add the row's log-likelihood at each point of the quadrature."""
    alt, depth, share = rows.alt[row], rows.depth[row], rows.read_share[row]
    gain, floor, size = given.gain[row], given.floor[row], given.beta_size
    if rows.status[row] == CALLED:
        for g in range(logp.size):
            p = chance_of_a_read(mean + sd * POINTS[g], share, gain, floor)
            logp[g] += beta_binomial(alt, depth, p, size)[0]
    elif rows.status[row] == CENSORED:
        for g in range(logp.size):
            p = chance_of_a_read(mean + sd * POINTS[g], share, gain, floor)
            logp[g] += fewer_reads(alt, depth, p, size)[0]
    else:
        for g in range(logp.size):
            above = (mean + sd * POINTS[g] - given.edge[clone]) / given.blur[clone]
            if above < -30:
                logp[g] -= above**2 / 2 + log(-above * math.sqrt(2 * math.pi))
            elif above < 6:
                logp[g] += log(math.erfc(-above / math.sqrt(2)) / 2)


@borrowing
def _against_site(logp: Floats, gap: float, sd: float, variance: float) -> tuple[float, ...]:
    """log E[likelihood/site] without the site's constant; then the best slope and precision.

    `gap` is the posterior's mean less the site's value. `logp` is used up.
    """
    slope = curvature = 0.0
    highest = -np.inf
    for g in range(logp.size):
        slope += WEIGHTS[g] * POINTS[g] * logp[g]
        curvature += WEIGHTS[g] * (POINTS[g] ** 2 - 1) * logp[g]
        logp[g] += (gap + sd * POINTS[g]) ** 2 * (0.5 / variance)
        highest = max(highest, logp[g])
    for g in range(logp.size):
        logp[g] = WEIGHTS[g] * exp(logp[g] - highest)
    total = 0.0
    for g in range(logp.size):
        total += logp[g]
    precision = max(-curvature / sd**2, abs(slope) / (sd * _LONGEST_STEP), 1 / FLATTEST)
    return highest + log(total), slope / sd, precision


class _Room(NamedTuple):
    """Space to work in, for the clone with the most rows."""

    mean: Floats
    covariance: Floats
    work: Floats
    inverse: Floats
    posterior: Floats
    logp: Floats
    for_rule: Floats


@fused
def _room_for(rows: Rows) -> _Room:
    most = np.max(rows.start[1:] - rows.start[:-1])
    square = most, most
    return _Room(
        np.empty(most),
        np.empty(square),
        np.empty(square),
        np.empty(square),
        np.empty((3, most)),
        np.empty((most, POINTS.size)),
        np.empty((most, 4)),
    )


@borrowing
def _invert_without_edge(room: _Room, variance: Floats) -> None:
    """`_invert` for a line's sites, but for that of the edge, which `curves.branches` puts back."""
    of_edge, variance[0] = variance[0], FLATTEST**2
    _invert(room.covariance, variance, room.work, room.inverse)
    variance[0] = of_edge


@borrowing
def _sweep(
    rows: Rows,
    given: Conditions,
    clone: int,
    sites: tuple[Floats, Floats],
    slope: Floats,
    room: _Room,
    is_damped: bool,
) -> float:
    """One line's log-likelihood under its sites, which then improve. `slope` is for work."""
    (value, variance), low, n = sites, rows.start[clone], slope.size
    mean, covariance, work, inverse, posterior, logp, for_rule = room
    total = -_invert(covariance, variance, work, inverse) / 2
    for i in range(n):
        slope[i] = 0.0
        for j in range(n):
            slope[i] += inverse[i, j] * (value[j] - mean[j])
        total += (log(variance[i]) - slope[i] * (value[i] - mean[i])) / 2
        sd = math.sqrt(max(variance[i] * (1 - variance[i] * inverse[i, i]), 1e-10))
        posterior[0, i] = value[i] - variance[i] * slope[i]
        posterior[1, i], posterior[2, i] = sd, variance[i]
    total += score_rule(rows, given, low, posterior, inverse, logp[:n], for_rule)
    for i in range(n):
        centre, sd, gap = posterior[0, i], posterior[1, i], -variance[i] * slope[i]
        if rows.status[low + i] == UNUSED:
            total += (gap**2 + sd**2) / (2 * variance[i])
            value[i] = centre
            continue
        _score(rows, given, clone, low + i, centre, sd, logp[i])
        correction, pull, precision = _against_site(logp[i], gap, sd, variance[i])
        total += correction
        if is_damped:
            pull, precision = (pull + slope[i]) / 2, (precision + 1 / variance[i]) / 2
        value[i], variance[i] = centre + pull / precision, 1 / precision
    return total


@fused
def integrate(
    rows: Rows, given: Conditions, lines: Lines, sites: Sites, sweeps: Ints, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """Each line's log-likelihood, without binomial coefficients. The `sites` are improved in place.

    Then that log's slope in the mean of each row, and minus its curvature in the mean of all rows.
    Those leave out the edge.
    Its `sweeps` end early when one moves it by less than `tolerance`.
    """
    count, room, first = lines.clone.size, _room_for(rows), sites.start[0]
    log_likelihood, size_precision = np.full(count, np.inf), np.zeros(count)
    slopes, inverse = np.empty(sites.start[-1] - first), room.inverse
    for k in range(count):
        begin, end = sites.start[k], sites.start[k + 1]
        own, slope = (
            (sites.value[begin:end], sites.variance[begin:end]),
            slopes[begin - first : end - first],
        )
        _set_prior(rows, given, lines, k, room.mean, room.covariance)
        for sweep in range(sweeps[k]):
            total = _sweep(rows, given, lines.clone[k], own, slope, room, sweep >= _UNDAMPED_SWEEPS)
            change, log_likelihood[k] = total - log_likelihood[k], total
            if abs(change) < tolerance:
                break
        _invert_without_edge(room, own[1])
        for i in range(end - begin):
            slope[i] = 0.0
            for j in range(end - begin):
                slope[i] += inverse[i, j] * (own[0][j] - room.mean[j])
                size_precision[k] += inverse[i, j]
    return log_likelihood, slopes, size_precision


@fused
def precisions(rows: Rows, given: Conditions, lines: Lines, sites: Sites, basis: Floats) -> Floats:
    """By line, minus the Hessian of its log-likelihood in shifts along the columns of `basis`."""
    width = basis.shape[1]
    result = np.zeros((lines.clone.size, width, width))
    room = _room_for(rows)
    inverse = room.inverse
    for k in range(lines.clone.size):
        low, n = rows.start[lines.clone[k]], sites.start[k + 1] - sites.start[k]
        _set_prior(rows, given, lines, k, room.mean, room.covariance)
        _invert_without_edge(room, sites.variance[sites.start[k] : sites.start[k + 1]])
        for i in range(n):
            for a in range(width):
                pulled = 0.0
                for j in range(n):
                    pulled += inverse[i, j] * basis[low + j, a]
                for b in range(width):
                    result[k, a, b] += pulled * basis[low + i, b]
    return result


@fused
def draw_paths(
    rows: Rows, given: Conditions, lines: Lines, sites: Sites, normals: Floats
) -> Floats:
    """The log odds at each line's rows, given its sites. `normals` has two rows, shaped like those.

    A draw from the prior is moved by its regression on the sites (Matheron's rule).
    """
    most, paths = np.max(rows.start[1:] - rows.start[:-1]), np.empty(sites.value.size)
    gap, nothing = np.empty(most), np.zeros(most)
    mean, covariance, work, inverse = _room_for(rows)[:4]
    for k in range(lines.clone.size):
        begin, n = sites.start[k], sites.start[k + 1] - sites.start[k]
        variance = sites.variance[begin : begin + n]
        _set_prior(rows, given, lines, k, mean, covariance)
        _invert(covariance, nothing[:n], work, inverse)
        for i in range(n):
            prior = mean[i] + normals[0, begin + i] / work[i, i]
            for j in range(i):
                prior += work[i, j] * normals[0, begin + j]
            paths[begin + i] = (
                sites.value[begin + i] + math.sqrt(variance[i]) * normals[1, begin + i]
            )
            gap[i] = paths[begin + i] - prior
        _invert(covariance, variance, work, inverse)
        for i in range(n):
            for j in range(n):
                paths[begin + i] -= variance[i] * inverse[i, j] * gap[j]
    return paths
