"""How the curves change with the assay's parameters: a polynomial through a few exact values.

A positive parameter enters as log(value^power + offset), in which a posterior that reaches down to
0 is as smooth as a narrow one. A parameter of power 0 enters as it is.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lbdp_bayes.process.compiled import Floats, Ints, kernel, reordered

_OFFSET = 0.3  # as a share of the median
# The widths above which a parameter needs each further degree.
_WIDTHS = (0.2, 0.55)
# These first parameters act together. Each of the others acts with the first alone.
_MAIN = 3
_CANDIDATES_PER_TERM = 20
_WIDENING = 1.2  # since a few draws do not reach the tails
_NEAR = 1.25  # widths
_LEAST_SHARE = 0.1  # of the middle, for any point of the design


class Surface(NamedTuple):
    """`which` lists the parameters that vary, and the next four have a value for each of those.

    Each term is a product of powers of two of them: `terms` has the columns (first, its degree,
    second, its degree). Beyond `reach` widths from the middle the polynomial is not trusted.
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
        cls, draws: Floats, powers: Floats, negligible: Floats, reach: float, further_degrees: int
    ) -> "Surface":
        """One that spans these draws, by draw and parameter. A power of NaN is for one to skip.

        Below its `negligible` value, a parameter's power acts on the likelihood almost linearly.
        """
        which = np.flatnonzero((np.ptp(draws, axis=0) > 0) & ~np.isnan(powers))
        draws, power = draws[:, which].astype(float), powers[which]
        raised = np.abs(draws) ** power
        offset = np.maximum(_OFFSET * np.median(raised, axis=0), negligible[which])
        entered = np.where(power > 0, np.log(raised + offset), draws)
        width = _WIDENING * entered.std(axis=0) + 1e-9
        relative = np.where(power > 0, np.log(raised + _OFFSET * np.median(raised, axis=0)), draws)
        degree = 2 + np.digitize(relative.std(axis=0), _WIDTHS) + further_degrees
        degree = np.where(which <= _MAIN, degree, np.minimum(degree, 3)).clip(2)
        terms = [(i, d, i, 0) for i, most in enumerate(degree) for d in range(1, most + 1)]
        for i, j in itertools.combinations(range(len(which)), 2):
            if which[j] < _MAIN or which[i] == 0:
                terms.append((i, 1, j, 1))
        return cls(which, power, offset, entered.mean(axis=0), width, _as_terms(terms), reach)

    def parameters_at(self, point: Floats, others: Floats) -> Floats:
        """All the parameters, at a point in widths from the middle. `others` has the rest."""
        entered, values = self.middle + self.width * point, others.copy()
        raised = (np.exp(entered) - self.offset).clip(0)
        values[self.which] = np.where(self.power > 0, raised ** (1 / self.power.clip(1)), entered)
        return values

    def holds_at(self, parameters: Floats) -> bool:
        """Whether these lie near its middle."""
        terms = evaluate_terms(self, parameters)[0][:-1]
        is_linear = (self.terms[:, 1] == 1) & (self.terms[:, 3] == 0)
        return bool(np.all(np.abs(terms[is_linear]) < _NEAR))

    def design(self) -> tuple[Floats, Floats]:
        """A point for each term; and the matrix from the changes there to the terms' coefficients.

        They are approximate Fekete points, at which interpolation is stable. They span the reach,
        since a polynomial that is carried beyond its points makes false modes.
        """
        if not (count := len(self.terms)):
            return np.zeros((0, 0)), np.zeros((0, 0))
        shape = _CANDIDATES_PER_TERM * count, len(self.which)
        rng, rows = np.random.default_rng(0), np.arange(shape[0])
        first, _, second, _ = self.terms[rows % count].T
        points = np.zeros(shape)  # each candidate moves the one or two parameters of a term
        points[rows, first], points[rows, second] = rng.uniform(
            -self.reach, self.reach, (2, shape[0])
        )
        # At 0 itself, reads that only errors explain would be impossible.
        least = np.log(self.offset + _LEAST_SHARE * np.abs(np.exp(self.middle) - self.offset))
        points = np.maximum(
            points, np.where(self.power > 0, least - self.middle, -np.inf) / self.width
        )
        terms = np.prod(points[:, self.terms[:, ::2]] ** self.terms[:, 1::2], axis=2)
        weighted = terms * np.exp(-np.sum(points**2, axis=1, keepdims=True) / 12)
        chosen = linalg.qr(linalg.qr(weighted, mode="economic")[0].T, "r", pivoting=True)[-1][
            :count
        ]
        return points[chosen], np.linalg.inv(terms[chosen])


def _as_terms(terms: list[tuple[int, int, int, int]]) -> Ints:
    return np.array(terms, np.int64).reshape(-1, 4)


@kernel
def evaluate_terms(surface: Surface, parameters: Floats) -> tuple[Floats, Floats]:
    """Each term, and last a penalty for leaving the surface's reach; then their Jacobian."""
    count, size = surface.terms.shape[0], surface.which.size
    point, slope = np.empty(size), np.empty(size)
    terms, jacobian = np.zeros(count + 1), np.zeros((count + 1, parameters.size))
    for i in range(size):
        entered, by_value = parameters[surface.which[i]], 1.0
        if surface.power[i] > 0:
            raised = math.pow(entered, surface.power[i]) + surface.offset[i]
            by_value = surface.power[i] * math.pow(entered, surface.power[i] - 1) / raised
            entered = math.log(raised)
        distance = (entered - surface.middle[i]) / surface.width[i]
        held = math.pow(1 + math.pow(distance / surface.reach, 12.0), -1 / 12)
        point[i], by_distance = distance * held, math.pow(held, 13.0)
        slope[i], beyond = by_distance * by_value / surface.width[i], distance - point[i]
        terms[count] -= beyond * (point[i] + beyond / 2)
        by_penalty = -(point[i] * (1 - by_distance) + beyond)
        jacobian[count, surface.which[i]] = by_penalty * by_value / surface.width[i]
    for t in range(count):
        i, j = surface.terms[t, 0], surface.terms[t, 2]
        a, b = float(surface.terms[t, 1]), float(surface.terms[t, 3])
        first, second = math.pow(point[i], a), math.pow(point[j], b)
        terms[t] = first * second
        jacobian[t, surface.which[i]] = a * math.pow(point[i], a - 1) * second * slope[i]
        if b > 0:
            jacobian[t, surface.which[j]] = b * math.pow(point[j], b - 1) * first * slope[j]
    return terms, jacobian


@reordered
def moved_values(
    values: Floats, ceiling: Floats, coefficients: np.ndarray, terms: Floats
) -> Floats:
    """The values at the centre, plus each term times its row of coefficients, to a ceiling."""
    change, moved = np.zeros(values.size, np.float32), np.empty(values.size)
    for t in range(coefficients.shape[0]):
        term = np.float32(terms[t])
        for i in range(values.size):
            change[i] += term * coefficients[t, i]
    for i in range(values.size):
        moved[i] = min(values[i] + change[i], ceiling[i])
    return moved


@reordered
def add_assay_gradient(
    coefficients: np.ndarray, jacobian: Floats, of_values: np.ndarray, gradient: Floats
) -> None:
    """The reverse of `moved_values` and `evaluate_terms`, with the penalty's gradient."""
    for t in range(jacobian.shape[0]):
        of_term = np.float32(t == coefficients.shape[0])
        if t < coefficients.shape[0]:
            for i in range(of_values.size):
                of_term += coefficients[t, i] * of_values[i]
        for j in range(gradient.size):
            gradient[j] += of_term * jacobian[t, j]
