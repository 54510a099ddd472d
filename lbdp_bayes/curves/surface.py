"""How the curves change with the assay's parameters: a polynomial through a few exact values.

A positive parameter enters as log(value^power + offset), in which a posterior that reaches down to
0 is as smooth as a narrow one. A parameter of power 0 enters as it is.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, kernel, reordered
from lbdp_bayes.process.elementary import exp

_OFFSET = 0.3  # as a share of the median
# The widths above which a parameter needs each further degree.
_WIDTHS = (0.2, 0.55)
# These first parameters act together. Others act with the first, and if both are in wide doubt.
_MAIN = 3
_WIDENING = 1.2  # since a few draws do not reach the tails
_NEAR, _WIDEST = 1.25, 1.5  # in widths, for the mean and the deviation of draws
_LEAST_SHARE = 0.1  # of the middle, for any point of the design


class Surface(NamedTuple):
    """`which` lists the parameters that vary, and the next four have a value for each of those.

    Each term is a product of powers of two of them: `terms` has the columns (first, its degree,
    second, its degree). The polynomial is trusted only within a ball of `reach` widths, since the
    gains from several kinds of noise do not add up.
    """

    which: Ints
    power: Floats
    offset: Floats
    middle: Floats
    width: Floats
    terms: Ints
    reach: float

    @classmethod
    def around(
        cls, draws: Floats, powers: Floats, negligible: Floats, reach: float
    ) -> "Surface":
        """One that spans these draws, by draw and parameter. A power of NaN is for one to skip.

        Below its `negligible` value, a parameter's power acts on the likelihood almost linearly.
        """
        which = np.flatnonzero((np.ptp(draws, axis=0) > 0) & ~np.isnan(powers))
        draws, power = draws[:, which].astype(float), powers[which]
        raised = np.abs(draws) ** power
        offset = np.maximum(_OFFSET * np.median(raised, axis=0), negligible[which])
        entered = _entered(draws, power, offset)
        width = _WIDENING * entered.std(axis=0) + 1e-9
        relative = _entered(draws, power, _OFFSET * np.median(raised, axis=0))
        degree = 2 + np.digitize(relative.std(axis=0), _WIDTHS)
        degree = np.where(which <= _MAIN, degree, np.minimum(degree, 3))
        terms = [(i, d, i, 0) for i, most in enumerate(degree) for d in range(1, most + 1)]
        for i, j in itertools.combinations(range(len(which)), 2):
            if which[j] < _MAIN or which[i] == 0 or min(degree[i], degree[j]) > 3:
                terms.append((i, 1, j, 1))
        return cls(which, power, offset, entered.mean(axis=0), width, _as_terms(terms), reach)

    def parameters_at(self, point: Floats, others: Floats) -> Floats:
        """All the parameters, at a point in widths from the middle. `others` has the rest."""
        entered, values = self.middle + self.width * point, others.copy()
        raised = (np.exp(entered) - self.offset).clip(0)
        values[self.which] = np.where(self.power > 0, raised ** (1 / self.power.clip(1)), entered)
        return values

    def holds(self, draws: Floats) -> bool:
        """Whether these draws, by draw and parameter, lie around its middle and within its span."""
        entered = _entered(draws[:, self.which], self.power, self.offset)
        distance = (entered - self.middle) / self.width
        is_near = np.abs(distance.mean(axis=0)) < _NEAR
        return bool(np.all(is_near & (distance.std(axis=0) < _WIDEST)))

    def design(self) -> tuple[Floats, Floats]:
        """A point for each term; and the matrix from the changes there to the terms' coefficients.

        A parameter's own terms get points on its axis, so that no interaction can spoil them.
        A pair's point lies level with two of those, so that their errors cannot spoil it either.
        """
        # At 0 itself, reads that only errors explain would be impossible.
        least = np.log(self.offset + _LEAST_SHARE * np.abs(np.exp(self.middle) - self.offset))
        lowest = np.where(self.power > 0, least - self.middle, -np.inf) / self.width
        points = np.zeros((len(self.terms), len(self.which)))
        for point, (i, _, j, is_pair) in zip(points, self.terms, strict=True):
            if is_pair:
                point[[i, j]] = [_nearest(points[:, k]) for k in (i, j)]
            else:
                candidates = np.linspace(max(lowest[i], -self.reach), self.reach, 50)
                point[i] = _farthest(candidates, np.unique(points[:, i]))
        terms = np.prod(points[:, self.terms[:, ::2]] ** self.terms[:, 1::2], axis=2)
        return points, np.linalg.inv(terms)


def _entered(values: Floats, power: Floats, offset: Floats) -> Floats:
    return np.where(power > 0, np.log(np.abs(values) ** power + offset), values)


def _farthest(candidates: Floats, taken: Floats) -> float:
    """Leja's next point, at which interpolation stays stable, with a lean towards the middle."""
    distance = np.prod(np.abs(candidates[:, None] - taken), axis=1)
    return candidates[np.argmax(distance * np.exp(-(candidates**2) / 12))]


def _nearest(taken: Floats) -> float:
    """The nearest to the middle of an axis's points."""
    return min(taken[taken != 0], key=abs)


def _as_terms(terms: list[tuple[int, int, int, int]]) -> Ints:
    return np.array(terms, np.int64).reshape(-1, 4)


@kernel
def evaluate_terms(surface: Surface, parameters: Floats) -> tuple[Floats, Floats]:
    """Each term, and last a penalty for leaving the surface's reach; then their Jacobian.

    A point beyond the reach is drawn back to it, and the penalty is that of a normal law.
    """
    count, size = surface.terms.shape[0], surface.which.size
    distance, by_value, squared = np.empty(size), np.ones(size), 1e-300
    for i in range(size):
        entered = parameters[surface.which[i]]
        if surface.power[i] > 0:
            raised = math.pow(entered, surface.power[i]) + surface.offset[i]
            by_value[i] = surface.power[i] * math.pow(entered, surface.power[i] - 1) / raised
            entered = math.log(raised)
        distance[i] = (entered - surface.middle[i]) / surface.width[i]
        by_value[i] /= surface.width[i]
        squared += distance[i] ** 2
    outside = math.pow(squared / surface.reach**2, 6.0)
    held, resisted = math.pow(1 + outside, -1 / 12), outside / (1 + outside)

    terms, jacobian = np.zeros(count + 1), np.zeros((count + 1, parameters.size))
    for t in range(count):
        i, j = surface.terms[t, 0], surface.terms[t, 2]
        a, b = float(surface.terms[t, 1]), float(surface.terms[t, 3])
        first, second = math.pow(held * distance[i], a), math.pow(held * distance[j], b)
        terms[t] = first * second
        for k in range(size):
            slope = -(a + b) * terms[t] * resisted * distance[k] / squared
            if k == i:
                slope += a * held * math.pow(held * distance[i], a - 1) * second
            if k == j and b > 0:
                slope += b * held * math.pow(held * distance[j], b - 1) * first
            jacobian[t, surface.which[k]] = slope * by_value[k]
    terms[count] = -squared * (1 - held**2) / 2
    for k in range(size):
        slope = -distance[k] * (1 - held**2 * (1 - resisted))
        jacobian[count, surface.which[k]] = slope * by_value[k]
    return terms, jacobian


@reordered
def moved_values(
    values: Floats, ceiling: Floats, coefficients: np.ndarray, terms: Floats
) -> Floats:
    """The values at these `terms`. What moves is the log of each one's gap from its `ceiling`.

    Noise shrinks that gap by a factor, so no sum of gains can lift a poor node past a good one.
    """
    change, moved = np.zeros(values.size, np.float32), np.empty(values.size)
    for t in range(coefficients.shape[0]):
        term = np.float32(terms[t])
        for i in range(values.size):
            change[i] += term * coefficients[t, i]
    for i in range(ceiling.size):
        moved[i] = ceiling[i] - (ceiling[i] - values[i]) * exp(min(change[i], 30.0))
    return moved


@reordered
def add_assay_gradient(
    coefficients: np.ndarray, jacobian: Floats, of_values: np.ndarray, gradient: Floats
) -> None:
    """From the gradient in each value's change to that in the parameters, with the penalty's."""
    for t in range(jacobian.shape[0]):
        of_term = np.float32(t == coefficients.shape[0])
        if t < coefficients.shape[0]:
            for i in range(of_values.size):
                of_term += coefficients[t, i] * of_values[i]
        for j in range(gradient.size):
            gradient[j] += of_term * jacobian[t, j]
