"""The hidden path of a sequenced clone, as its log odds x = log(X/N) against the wild-type cells.

A step is log-normal, with the mean and variance of the birth-death process:

    x′ = slowed(x, u) − v/2 + z·√(v + s·(1 + z²/2)²)

Here z is standard normal, u is the integral of the growth rate, and v is the variance of drift.
Growth slows by 1/(1 + slowing · odds). The variance s of a heavy-tailed shock is 0, except in fits
of model versions 1 and 2. `PathStep` states this law, and `follow` is the same in one fast pass,
with its derivatives. Each kernel returns its value and then its derivatives.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, inlined, kernel, vectorised
from lbdp_bayes.process.elementary import exp, log, log1p
from lbdp_bayes.process.moments import bernoulli_weight

_NEWTON_STEPS = 7
_BATCH = 256  # clones, whose arrays stay in the cache

type _Slopes = tuple[float, float, float, float]


@inlined
def _flow(x: float, u: float, slowing: float, log_slowing: float) -> _Slopes:
    """Under dx = du/(1 + k·eˣ), x + k·eˣ rises by u. So w = k·eˣ′ solves w + log w = s.

    That is Wright's omega function: a guess within 2%, then a series for the rest, good to 1e-9.
    """
    odds = exp(x)
    s = log_slowing + x + slowing * odds + u
    soft = (s if s > 0 else 0.0) + log1p(exp(-abs(s)))
    guess = soft * (1 - log1p(soft) / (2 + soft))
    log_guess, inverse = log(guess), 1 / (1 + guess)
    t, p = (s - guess - log_guess) * inverse, guess * inverse
    quartic = p * (p * (5 / 12 - p * (5 / 8)) - 1 / 24)
    rest = t * (1 + t * (t * (p * (p / 2 - 1 / 6) + t * quartic) - p / 2))
    w = guess * (1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24)))))
    by_u = 1 / (1 + w)
    by_slowing = (odds - w * (1 / slowing)) * by_u
    return log_guess + rest - log_slowing, (1 + slowing * odds) * by_u, by_u, by_slowing


@inlined
def _version_1(x: float, u: float, slowing: float) -> _Slopes:
    """What fits of model version 1 have for `_flow`. It agrees with it only over short steps."""
    odds, grown = exp(x), exp(x + u)
    before, after = 1 / (1 + slowing * odds), 1 / (1 + slowing * grown)
    return x + u + log(after / before), 1 + after - before, after, odds * before - grown * after


@inlined
def slowed(x: float, u: float, slowing: float, version: float) -> _Slopes:
    """The log odds after growth alone."""
    if version == 1:
        return _version_1(x, u, slowing)
    return _flow(x, u, slowing + 1e-100, log(slowing + 1e-100))


@inlined
def drift_variance(x: float, u: float, events: float, cells: float) -> _Slopes:
    """v = log(1 + τt/((X + 1)·b(−u))), where `events` is τt and `cells` is N."""
    weight, weight_slope = bernoulli_weight(-u)
    size = cells * exp(x)
    per_event = 1 / ((size + 1) * weight)
    by_events = per_event / (1 + events * per_event)
    shared = by_events * events * per_event
    by_x, by_u = -shared * size * weight, shared * weight_slope * (size + 1)
    return log1p(events * per_event), by_x, by_u, by_events


def step_noise(z: Any, variance: Any, shock: Any) -> tuple[Any, Any, Any, Any]:
    """A step's noise and its derivatives, for numbers, arrays or tensors."""
    stretch = 1 + z * z / 2
    sd = (variance + shock * stretch * stretch + 1e-300) ** 0.5
    by_variance = z / (2 * sd)
    by_z = sd + 2 * by_variance * shock * stretch * z
    return z * sd, by_z, by_variance, by_variance * stretch * stretch


noise_of_numbers = inlined(step_noise)


@kernel
def standardised(noise: float, variance: float, shock: float) -> _Slopes:
    """The z that gives this noise, by Newton's method from above."""
    size = abs(noise)
    z = min(size / np.sqrt(variance + shock + 1e-300), np.cbrt(2 * size / np.sqrt(shock + 1e-300)))
    z = np.copysign(z, noise)
    for _ in range(_NEWTON_STEPS):
        reached, by_z, by_variance, by_shock = noise_of_numbers(z, variance, shock)
        z -= (reached - noise) / by_z
    return z, 1 / by_z, -by_variance / by_z, -by_shock / by_z


@vectorised
def _slowed_sizes(x: float, u: float, slowing: float, version: float) -> float:
    return slowed(x, u, slowing, version)[0]


@vectorised
def _drift_variances(x: float, u: float, events: float, cells: float) -> float:
    return drift_variance(x, u, events, cells)[0]


@vectorised
def _standardised_noises(noise: float, variance: float, shock: float) -> float:
    return standardised(noise, variance, shock)[0]


class StepKernels(NamedTuple):
    """`slowed`, `drift_variance` and `standardised`, as functions of arrays or of tensors."""

    slowed: Callable[..., Any]
    drift_variance: Callable[..., Any]
    standardised: Callable[..., Any]


_FOR_ARRAYS = StepKernels(_slowed_sizes, _drift_variances, _standardised_noises)


class PathStep(NamedTuple):
    """The law of some steps, with its draw and its inverse. Its parts broadcast together."""

    growth: Any  # u
    events: Any  # births and deaths per cell
    shock: Any  # √s
    slowing: Any
    wild_type_cells: Any
    model_version: Any
    kernels: StepKernels = _FOR_ARRAYS

    def centre_and_drift(self, before: Any) -> tuple[Any, Any]:
        """x′ for z = 0, and v."""
        kernels = self.kernels
        drift = kernels.drift_variance(before, self.growth, self.events, self.wild_type_cells)
        grown = kernels.slowed(before, self.growth, self.slowing, self.model_version)
        return grown - drift / 2, drift

    def draw(self, before: Any, z: Any) -> Any:
        """x′, for a standard normal z."""
        centre, drift = self.centre_and_drift(before)
        return centre + step_noise(z, drift, self.shock**2)[0]

    def standardise(self, before: Any, after: Any) -> tuple[Any, Any]:
        """The z that gives x′, and dx′/dz. The density of x′ is φ(z) over that slope."""
        centre, drift = self.centre_and_drift(before)
        z = self.kernels.standardised(after - centre, drift, self.shock**2)
        return z, step_noise(z, drift, self.shock**2)[1]


@kernel
def _steps(
    x: Floats, u: Floats, events: Floats, shock: Floats, z: Floats, shared: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The next x, and its derivatives in the five arrays and in the slowing."""
    n, slowing, cells, version = x.size, shared[0], shared[1], shared[2]
    # Short loops over new arrays, which cannot overlap, are the ones that are vectorised.
    after, by_x, by_u, by_slowing = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    by_events, by_shock, by_z = np.empty(n), np.empty(n), np.empty(n)
    if slowing == 0:  # it is fixed, so it needs no derivative
        for i in range(n):
            after[i], by_x[i], by_u[i], by_slowing[i] = x[i] + u[i], 1.0, 1.0, 0.0
    elif version == 1:
        for i in range(n):
            after[i], by_x[i], by_u[i], by_slowing[i] = slowed(x[i], u[i], slowing, 1.0)
    else:
        for i in range(n):
            after[i], by_x[i], by_u[i], by_slowing[i] = slowed(x[i], u[i], slowing, 2.0)
    for i in range(n):
        v, v_by_x, v_by_u, v_by_events = drift_variance(x[i], u[i], events[i], cells)
        noise, by_z[i], by_v, by_shock[i] = noise_of_numbers(z[i], v, shock[i])
        after[i] += noise - v / 2
        by_x[i] += (by_v - 0.5) * v_by_x
        by_u[i] += (by_v - 0.5) * v_by_u
        by_events[i] = (by_v - 0.5) * v_by_events
    return after, by_x, by_u, by_events, by_shock, by_z, by_slowing


@kernel
def follow(
    clone: Ints,
    first: Floats,
    u: Floats,
    events: Floats,
    shock: Floats,
    z: Floats,
    shared: Floats,
) -> tuple[Floats, Floats]:
    """The log odds at every visit, from each clone's `first`; and each step's derivatives.

    `clone` and the arrays from `u` to `z` have a value per step, so step j of clone c ends at
    visit j + c + 1. `shared` holds the slowing, N and the model version. A batch of clones take
    their next steps together, in a vectorised loop, and a new clone replaces each that ends.
    """
    if not clone.size == u.size == events.size == shock.size == z.size:
        raise ValueError("The parameters of the steps differ in length.")
    steps, one = np.uint64(clone.size), np.uint64(1)
    x, slopes = np.empty(first.size + clone.size), np.empty((clone.size, 6))
    now, batch = np.empty(_BATCH, np.uint64), np.empty((5, _BATCH))
    n, who, step = 0, np.uint64(0), np.uint64(0)
    while n or who < first.size:
        while n < _BATCH and who < first.size:
            x[step + who], now[n] = first[who], step
            while step < steps and clone[step] == who:
                step += one
            n, who = n + (step > now[n]), who + one
        for i in range(n):
            j = now[i]
            batch[0, i], batch[1, i], batch[2, i] = x[j + clone[j]], u[j], events[j]
            batch[3, i], batch[4, i] = shock[j], z[j]
        stepped = _steps(
            batch[0, :n], batch[1, :n], batch[2, :n], batch[3, :n], batch[4, :n], shared
        )
        taken, n = n, 0
        for i in range(taken):
            j = now[i]
            x[j + clone[j] + one] = stepped[0][i]
            slopes[j, 0], slopes[j, 1], slopes[j, 2] = stepped[1][i], stepped[2][i], stepped[3][i]
            slopes[j, 3], slopes[j, 4], slopes[j, 5] = stepped[4][i], stepped[5][i], stepped[6][i]
            now[n] = j + one
            n += j + one < steps and clone[j + one] == clone[j]
    if step < steps:
        raise ValueError("The visits must be in order of clone, with at least one for each.")
    return x, slopes


@kernel
def follow_back(
    clone: Ints, slopes: Floats, of_x: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """The chain rule through `follow`: gradients in its arguments from `first` on."""
    n, one = clone.size, np.uint64(1)
    by_first, by_shared = np.empty(of_x.size - n), np.zeros(3)
    by_u, by_events, by_shock, by_z = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    j, by_slowing = np.uint64(n), 0.0
    for back in range(by_first.size):
        who = np.uint64(by_first.size - 1 - back)
        by_end = of_x[j + who]
        while j > 0 and clone[j - one] == who:
            j -= one
            by_u[j], by_events[j] = by_end * slopes[j, 1], by_end * slopes[j, 2]
            by_shock[j], by_z[j] = by_end * slopes[j, 3], by_end * slopes[j, 4]
            by_slowing += by_end * slopes[j, 5]
            by_end = by_end * slopes[j, 0] + of_x[j + who]
        by_first[who] = by_end
    by_shared[0] = by_slowing
    return by_first, by_u, by_events, by_shock, by_z, by_shared
