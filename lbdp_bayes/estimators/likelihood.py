"""Maximum likelihood in birth and death rates, by the Gaussian, saddlepoint or exact law.

The search runs over the growth rate α and log κ, with turnover √(α² + κ²), which keeps both rates
positive. The boundary κ = 0, where birth or death is 0, is searched separately.
"""

import math

import numpy as np

from lbdp_bayes.estimators.approximate import approximate_root
from lbdp_bayes.process.compiled import Floats, Ints, kernel
from lbdp_bayes.process.exact import exact_logp
from lbdp_bayes.process.moments import gaussian_logp
from lbdp_bayes.process.quasi import score
from lbdp_bayes.process.saddlepoint import saddlepoint_logp

GAUSSIAN, SADDLEPOINT, EXACT = range(3)
RESULTS = ("growth_rate", "se", "birth", "death", "birth_se", "death_se", "loglik")

type Data = tuple[int, Floats, Floats, Floats]

_MOST_STEPS = 100
_DIFFERENCE = 3e-3  # in standard errors of α, and in log κ
_CONVERGED, _AT_BOUNDARY, _FAILED = range(3)


@kernel
def _rates(growth_rate: float, log_kappa: float) -> tuple[float, float]:
    kappa = math.exp(log_kappa)
    larger = (math.hypot(growth_rate, kappa) + abs(growth_rate)) / 2
    smaller = kappa * kappa / (4 * larger)
    return (larger, smaller) if growth_rate > 0 else (smaller, larger)


@kernel
def _loglik(data: Data, growth_rate: float, log_kappa: float) -> float:
    law, end, start, dt = data
    birth, death = _rates(growth_rate, log_kappa)
    total = 0.0
    for i in range(dt.size):
        if law == GAUSSIAN:
            total += gaussian_logp(end[i], start[i], dt[i], growth_rate, birth + death)[0]
        elif law == SADDLEPOINT:
            total += saddlepoint_logp(end[i], start[i], dt[i], birth, death)
        else:
            total += exact_logp(end[i], start[i], dt[i], birth, death)[0]
    return total if math.isfinite(total) else -math.inf


@kernel
def _local_shape(
    data: Data, rate: float, log_kappa: float, value: float, scale: float
) -> tuple[float, float, float, float, float]:
    """The gradient, then the negative Hessian, in (α/scale, log κ) by central differences."""
    # Rounding error in the log-likelihood grows with the counts, so the difference must too.
    h = min(max(_DIFFERENCE, 3e-6 * math.sqrt(data[1].sum() + data[2].sum())), 0.2)
    up, down = (
        _loglik(data, rate + h * scale, log_kappa),
        _loglik(data, rate - h * scale, log_kappa),
    )
    slope, bend = (up - down) / (2 * h), (2 * value - up - down) / h**2
    if log_kappa == -math.inf:
        return slope, 0.0, bend, 0.0, 1.0
    more, less = _loglik(data, rate, log_kappa + h), _loglik(data, rate, log_kappa - h)
    both = _loglik(data, rate + h * scale, log_kappa + h)
    both += _loglik(data, rate - h * scale, log_kappa - h)
    cross = (up + down + more + less - both - 2 * value) / (2 * h**2)
    return slope, (more - less) / (2 * h), bend, cross, (2 * value - more - less) / h**2


@kernel
def _newton_ascent(
    data: Data, rate: float, log_kappa: float, information: float
) -> tuple[int, float, float, float, float, float, float]:
    """Damped Newton ascent: the outcome, the point, its value, and the covariance's entries."""
    value = _loglik(data, rate, log_kappa)
    for _ in range(_MOST_STEPS if value > -math.inf else 0):
        birth, death = _rates(rate, log_kappa)
        scale = math.sqrt((birth + death) / information)
        if log_kappa > -math.inf and min(birth, death) < 1e-6 * max(birth, death):
            return _AT_BOUNDARY, rate, log_kappa, value, 0.0, 0.0, 0.0
        g1, g2, a, b, c = _local_shape(data, rate, log_kappa, value, scale)
        lowest = (a + c) / 2 - math.hypot((a - c) / 2, b)
        if lowest <= 0:
            a, c = a - 2 * lowest + 1e-6, c - 2 * lowest + 1e-6
        determinant = a * c - b * b
        s1, s2 = (c * g1 - b * g2) / determinant, (a * g2 - b * g1) / determinant
        length = min(1.0, 1.5 / abs(s2))
        improved = False
        while not improved and length * (abs(s1) + abs(s2)) > 1e-6:
            tried = _loglik(data, rate + length * s1 * scale, log_kappa + length * s2)
            improved = tried > value
            if improved:
                rate, log_kappa, value = rate + length * s1 * scale, log_kappa + length * s2, tried
            length /= 2
        if not improved or abs(s1) + abs(s2) < 1e-4:
            if lowest > 0 and g1 * s1 + g2 * s2 < 1e-3:
                by_rate = scale / determinant
                return (
                    _CONVERGED,
                    rate,
                    log_kappa,
                    value,
                    c * scale * by_rate,
                    -b * by_rate,
                    a / determinant,
                )
            break
    return _FAILED, rate, log_kappa, value, 0.0, 0.0, 0.0


@kernel
def _maximise(data: Data, out: Floats) -> None:
    """Fill `out` with `RESULTS`, or leave it NaN if no maximum is found."""
    _, end, start, dt = data
    rate = approximate_root(end, start, dt)
    if not math.isfinite(rate):
        out[0] = rate
        return
    if (end == start).all():  # nothing happened, so both rates are 0
        out[0] = out[2] = out[3] = 0.0
        out[6] = math.nan if data[0] == GAUSSIAN else 0.0
        return
    information = turnover = 0.0
    for i in range(dt.size):
        term, _, weight = score(end[i], start[i], dt[i], rate)
        information += weight
        turnover += term * term / weight / dt.size

    best = _newton_ascent(data, rate, math.log(max(turnover, abs(rate))), information)
    edge = _newton_ascent(
        data, best[1] if best[0] == _AT_BOUNDARY else rate, -math.inf, information
    )
    # A search that stalls on the plateau beside the boundary has found the boundary.
    if edge[0] == _CONVERGED and (best[0] == _AT_BOUNDARY or edge[3] > best[3] - 1e-6):
        best = edge
    outcome, rate, log_kappa, value, rate_variance, covariance, kappa_variance = best
    if outcome != _CONVERGED:
        return
    birth, death = _rates(rate, log_kappa)
    out[0], out[1], out[2], out[3], out[6] = rate, math.sqrt(rate_variance), birth, death, value
    by_kappa = 2 * birth * death / (birth + death)
    for index, by_rate in ((4, birth / (birth + death)), (5, -death / (birth + death))):
        if by_rate != 0:  # a rate on the boundary has no standard error
            out[index] = math.sqrt(
                by_rate**2 * rate_variance
                + 2 * by_rate * by_kappa * covariance
                + by_kappa**2 * kappa_variance
            )


@kernel
def maximise_groups(law: int, end: Floats, start: Floats, dt: Floats, bounds: Ints) -> Floats:
    """A row of `RESULTS` for each group of transitions."""
    out = np.full((bounds.size - 1, len(RESULTS)), np.nan)
    for group in range(bounds.size - 1):
        first, last = bounds[group], bounds[group + 1]
        _maximise((law, end[first:last], start[first:last], dt[first:last]), out[group])
    return out
