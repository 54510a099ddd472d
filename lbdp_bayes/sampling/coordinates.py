"""The sampler's coordinates, in which the posterior is nearly standard normal.

A parameter is its prior's quantile at a normal score. The scores of the few that all clones share
are decorrelated by a matrix.

A scale grows exponentially with its score, so the data stop that with a wall, at which the sampler
would diverge. Such a score is *bent*: it is log(softplus(k·x))/k for its coordinate x.

An effect is in units of its posterior under a Gaussian stand-in for the curves, given the effects
before it. For a scale s, a precision Q and a precision-weighted estimate b, let k = 1/(1 + s²Q).
The effect is s·(s·k·b + √k·z). With weak evidence that is the non-centred form, and with strong
evidence the centred one. The coordinates change neither the prior nor the posterior.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from lbdp_bayes.process.compiled import Floats, Ints, kernel
from lbdp_bayes.process.elementary import exp, log, log1p
from lbdp_bayes.sampling.arc import Arc, gradient_to_polar, to_scales
from lbdp_bayes.setup.priors import Prior

_KNOT_GAP = 0.05
_SCORES = 2 * np.sinh(_KNOT_GAP * np.arange(-68, 69))  # to ±30


class Matrix(NamedTuple):
    """A sparse matrix by rows, as kernels can take it."""

    start: np.ndarray
    column: np.ndarray
    value: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Matrix":
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class Parameters(NamedTuple):
    """Each free parameter's `slot` in the state, and its `table` among the `cubics`.

    A table gives the parameter, or its log if the table `is_log`, between each two of `_SCORES`.
    `bend` is its k, or 0.
    """

    slot: Ints
    table: Ints
    cubics: Floats
    is_log: np.ndarray
    bend: Floats


class Scales(NamedTuple):
    """Each is state[base] · exp(weight · state[score])."""

    base: Ints
    score: Ints
    weight: Floats


class Effects(NamedTuple):
    """Each sampled effect's `slot`, `scale`, `factor` and Q. Its b is estimate − others·state."""

    slot: Ints
    scale: Ints
    factor: Floats
    precision: Floats
    estimate: Floats
    others: Matrix


class Coordinates(NamedTuple):
    """A point has the parameters and then the effects. `fixed` is a state with only constants.

    The scores are `centre` plus the point, whose first elements are multiplied by `whitening`.
    """

    centre: Floats
    whitening: Floats
    fixed: Floats
    parameters: Parameters
    arc: Arc
    scales: Scales
    effects: Effects
    to_inputs: Matrix


def quantile_table(prior: Prior) -> tuple[Floats, bool]:
    """The cubics of one prior, and whether they give its log."""
    law, tail = prior.distribution, ndtr(-np.abs(_SCORES))
    if np.isfinite(prior.quantile(1)):  # further out it is at its bounds, and SciPy may warn
        tail = tail.clip(1e-15)
    with np.errstate(all="ignore"):
        values = np.where(_SCORES < 0, law.ppf(tail), law.isf(tail))
    values = np.nan_to_num(values, nan=0.0).clip(-1e30, 1e30)
    values = np.r_[np.minimum.accumulate(values[68::-1])[:0:-1], np.maximum.accumulate(values[68:])]
    is_log = prior.quantile(0) == 0 and prior.quantile(1) == np.inf
    with np.errstate(over="ignore"):  # where a far tail is level
        cubics = PchipInterpolator(_SCORES, np.log(values.clip(1e-30)) if is_log else values).c.T
    return cubics, is_log


def rebent(coordinates: Coordinates, bend: Floats) -> Coordinates:
    """With other bends, around the same values."""
    centre, which = coordinates.centre.copy(), np.flatnonzero(bend)
    centre[: len(bend)] = _central_scores(coordinates)
    softplus = np.exp(bend * centre[: len(bend)])[which]
    centre[which] = (softplus + np.log(-np.expm1(-softplus))) / bend[which]
    parameters = coordinates.parameters._replace(bend=bend)
    return coordinates._replace(centre=centre, parameters=parameters)


def _central_scores(coordinates: Coordinates) -> Floats:
    """The parameters' normal scores at the origin."""
    rows = zip(coordinates.centre, coordinates.parameters.bend, strict=False)
    return np.array([_bent(x, bend)[0] if bend else x for x, bend in rows])


@kernel
def _bent(coordinate: float, bend: float) -> tuple[float, float, float]:
    """The score, its slope, and the slope of that one's log."""
    x = max(bend * coordinate, -40.0)
    softplus = max(x, 0.0) + log1p(exp(-min(abs(x), 40.0)))
    sigmoid = exp(x - softplus)
    slope = sigmoid / softplus
    return coordinate + (log(softplus) - x) / bend, slope, bend * (1 - sigmoid - slope)


@kernel
def forward(coordinates: Coordinates, point: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The log prior density, the state, the curves' inputs, and what `backward` needs."""
    parameters, scales, effects = coordinates.parameters, coordinates.scales, coordinates.effects
    state, free, shared = coordinates.fixed.copy(), parameters.slot.size, len(coordinates.whitening)
    kept, logp = np.zeros((point.size + scales.base.size + 1, 4)), 0.0
    for i in range(point.size):
        kept[i, 0] = coordinates.centre[i] + (point[i] if i >= shared else 0.0)
        for j in range(shared if i < shared else 0):
            kept[i, 0] += coordinates.whitening[i, j] * point[j]

    for i in range(free):
        score, of_coordinate, of_log_slope = kept[i, 0], 1.0, 0.0
        if parameters.bend[i]:
            score, of_coordinate, of_log_slope = _bent(score, parameters.bend[i])
        logp += log(of_coordinate) - score**2 / 2
        kept[i, 2] = of_log_slope - score * of_coordinate
        score, table = min(max(score, _SCORES[0]), _SCORES[-1]), parameters.table[i]
        if not math.isfinite(score):
            score = 0.0
        knot = min(int(math.asinh(score / 2) / _KNOT_GAP + _SCORES.size // 2), _SCORES.size - 2)
        c, x = parameters.cubics[table, knot], score - _SCORES[knot]
        value, slope = (
            ((c[0] * x + c[1]) * x + c[2]) * x + c[3],
            (3 * c[0] * x + 2 * c[1]) * x + c[2],
        )
        if parameters.is_log[table]:
            value = exp(value)
            slope *= value
        state[parameters.slot[i]], kept[i, 1] = value, slope * of_coordinate
    if coordinates.arc.slots.size:
        logp += to_scales(coordinates.arc, state, kept[-1])

    for k in range(scales.base.size):
        raised = exp(scales.weight[k] * state[scales.score[k]])
        kept[point.size + k, 0], kept[point.size + k, 1] = state[scales.base[k]] * raised, raised
        state[state.size - scales.base.size + k] = kept[point.size + k, 0] ** 2

    others = effects.others
    for k in range(effects.slot.size):
        scale, estimate = (
            effects.factor[k] * kept[point.size + effects.scale[k], 0],
            effects.estimate[k],
        )
        for entry in range(others.start[k], others.start[k + 1]):
            estimate -= others.value[entry] * state[others.column[entry]]
        root = 1 / math.sqrt(1 + scale * scale * effects.precision[k])
        standard = root * (scale * root * estimate + kept[free + k, 0])
        state[effects.slot[k]] = scale * standard
        kept[free + k, 1], kept[free + k, 2], kept[free + k, 3] = standard, root, estimate
        logp += log(root) - standard * standard / 2

    to_inputs = coordinates.to_inputs
    inputs = np.empty(to_inputs.start.size - 1)
    for row in range(inputs.size):
        total = 0.0
        for entry in range(to_inputs.start[row], to_inputs.start[row + 1]):
            total += to_inputs.value[entry] * state[to_inputs.column[entry]]
        inputs[row] = total
    return logp, state, inputs, kept


@kernel
def backward(coordinates: Coordinates, kept: Floats, of_inputs: Floats) -> Floats:
    """The gradient of the log prior plus a function whose gradient in the inputs is given."""
    parameters, scales, effects = coordinates.parameters, coordinates.scales, coordinates.effects
    size, free, shared = coordinates.centre.size, parameters.slot.size, len(coordinates.whitening)
    of_state, of_scale = np.zeros(coordinates.fixed.size), np.zeros(scales.base.size)
    to_inputs, others, of_score = coordinates.to_inputs, effects.others, np.empty(size)
    for row in range(of_inputs.size):
        for entry in range(to_inputs.start[row], to_inputs.start[row + 1]):
            of_state[to_inputs.column[entry]] += to_inputs.value[entry] * of_inputs[row]

    for k in range(effects.slot.size - 1, -1, -1):
        scale = effects.factor[k] * kept[size + effects.scale[k], 0]
        score, standard, root, estimate = (
            kept[free + k, 0],
            kept[free + k, 1],
            kept[free + k, 2],
            kept[free + k, 3],
        )
        of_effect, pull = of_state[effects.slot[k]], root * root
        of_standard, tightening = of_effect * scale - standard, scale * effects.precision[k] * pull
        by_scale = estimate * pull * (2 * pull - 1) - score * tightening * root
        by_scale = of_effect * standard + of_standard * by_scale - tightening
        of_score[free + k] = of_standard * root
        of_scale[effects.scale[k]] += by_scale * effects.factor[k]
        for entry in range(others.start[k], others.start[k + 1]):
            of_state[others.column[entry]] -= others.value[entry] * of_standard * scale * pull

    for k in range(scales.base.size):
        scale, raised = kept[size + k, 0], kept[size + k, 1]
        total = of_scale[k] + 2 * scale * of_state[of_state.size - scales.base.size + k]
        of_state[scales.base[k]] += total * raised
        of_state[scales.score[k]] += total * scale * scales.weight[k]
    if coordinates.arc.slots.size:
        gradient_to_polar(coordinates.arc, of_state, kept[-1])
    for i in range(free):
        of_score[i] = of_state[parameters.slot[i]] * kept[i, 1] + kept[i, 2]

    gradient = of_score.copy()
    for j in range(shared):
        gradient[j] = 0.0
        for i in range(shared):
            gradient[j] += coordinates.whitening[i, j] * of_score[i]
    return gradient
