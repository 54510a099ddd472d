"""How the curves change with the assay's parameters: a polynomial through a few exact values.

Each parameter enters as a root of value^power + offset, in which a posterior that reaches down to
0 is as smooth as a narrow one. One whose power is given as 0 is the log of a factor on the first,
and enters as their product.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, Singles, kernel, reordered

_OFFSET = 0.3  # as a share of the median
# The root of a level, and that of a variance, which acts over a far wider range.
_ROOT_OF_A_LEVEL, _ROOT_OF_A_VARIANCE = 1 / 2, 1 / 8
# The deviations of its log above which a parameter needs each further degree.
_WIDTHS = (0.2, 0.55)
# A lone parameter, such as the turnover of counts, sets every curve's width and is cheap to follow.
_DEGREE_IF_ALONE = 6
# These first parameters are kinds of noise, each of which can stand in for the others. Later ones
# act with the first, and with others if both are in wide doubt.
_MAIN = 4
_WIDENING = 1.2  # since a few draws do not reach the tails
_NEAR, _WIDEST = 1.25, 1.5  # in widths, for the mean and the deviation of draws
# Past this, the penalty grows only with its log. Chains would diverge at a steeper wall.
_SOFTENING = 8.0
_SPREAD_OF_FAR_POINTS = 1.75  # in widths
_LEAST_SHARE = 0.1  # of the middle, for any point of the design


class Axes(NamedTuple):
    """`which` lists the parameters that vary. The other fields say how each of those enters."""

    which: Ints
    is_factor: np.ndarray
    power: Floats
    offset: Floats
    root: Floats

    def raised(self, draws: Floats) -> Floats:
        """By draw and axis, value^power."""
        values = draws[:, self.which].astype(float)
        factors = np.exp(values * self.is_factor)
        return np.where(self.is_factor, draws[:, :1] * factors, values) ** self.power

    def entered(self, draws: Floats) -> Floats:
        """By draw and axis."""
        return (self.raised(draws) + self.offset) ** self.root


class Surface(NamedTuple):
    """`middle` and `width` have a value for each of the `axes`.

    Each term is a product of powers of two of them: `terms` has the columns (first, its degree,
    second, its degree). The polynomial is trusted only within a ball of `reach` widths, since the
    gains from several kinds of noise do not add up.
    """

    axes: Axes
    middle: Floats
    width: Floats
    terms: Ints
    reach: float

    @classmethod
    def around(
        cls, draws: Floats, powers: Floats, negligible: Floats, reach: float, is_detailed: bool
    ) -> "Surface":
        """One that spans these draws, by draw and parameter. A power of NaN is for one to skip.

        Below its `negligible` value, a parameter's power acts on the likelihood almost linearly.
        If the surface `is_detailed`, two parameters in doubt may bend each other's slopes.
        """
        is_idle = (np.ptp(draws, axis=0) == 0) | ((powers == 0) & ~draws[:, 0].any())
        which = np.flatnonzero(~is_idle & ~np.isnan(powers))
        power = powers[which].clip(1)
        root = np.where(power == 1, _ROOT_OF_A_LEVEL, _ROOT_OF_A_VARIANCE)
        axes = Axes(which, powers[which] == 0, power, negligible[which], root)
        own_offset = _OFFSET * np.median(raised := axes.raised(draws), axis=0)
        axes = axes._replace(offset=np.maximum(own_offset, axes.offset))
        degree = 2 + np.digitize(np.log(raised + own_offset).std(axis=0), _WIDTHS)
        if len(which) == 1:
            degree[:] = _DEGREE_IF_ALONE
        entered = axes.entered(draws)
        width = _WIDENING * entered.std(axis=0) + 1e-9 * entered.mean(axis=0)
        return cls(axes, entered.mean(axis=0), width, _terms(axes, degree, is_detailed), reach)

    def parameters_at(self, point: Floats, others: Floats) -> Floats:
        """All the parameters, at a point in widths from the middle. `others` has the rest."""
        axes, values = self.axes, others.copy()
        raised = (self.middle + self.width * point) ** (1 / axes.root) - axes.offset
        values[axes.which] = raised.clip(1e-300) ** (1 / axes.power)
        factors = axes.which[axes.is_factor]
        values[factors] = np.log(values[factors] / values[0])
        return values

    def holds(self, draws: Floats) -> bool:
        """Whether these draws, by draw and parameter, lie around its middle and within its span."""
        distance = (self.axes.entered(draws) - self.middle) / self.width
        is_near = np.abs(distance.mean(axis=0)) < _NEAR
        return bool(np.all(is_near & (distance.std(axis=0) < _WIDEST)))

    def design(self) -> tuple[Floats, Floats]:
        """A point for each term; and the matrix from the changes there to the terms' coefficients.

        A parameter's own terms get points on its axis, so that no interaction can spoil them.
        A pair's point lies level with two of those, so that their errors cannot spoil it either.
        """
        # At 0 itself, reads that only errors explain would be impossible.
        offset, root = self.axes.offset, self.axes.root
        least = (offset + _LEAST_SHARE * np.abs(self.middle ** (1 / root) - offset)) ** root
        lowest = ((least - self.middle) / self.width).clip(-self.reach)
        points = np.zeros((len(self.terms), len(self.middle)))
        for point, (i, degree, j, other_degree) in zip(points, self.terms, strict=True):
            if other_degree:
                point[i] = _levels_for_pairs(points[:, i])[degree - 1]
                point[j] = _levels_for_pairs(points[:, j])[other_degree - 1]
            else:
                candidates = np.linspace(lowest[i], self.reach, 50)
                point[i] = _farthest(candidates, np.unique(points[:, i]))
        terms = np.prod(points[:, self.terms[:, ::2]] ** self.terms[:, 1::2], axis=2)
        return points, np.linalg.inv(terms)


def _terms(axes: Axes, degree: Ints, is_detailed: bool) -> Ints:
    """Those of `Surface`, given the `degree` that each axis needs."""
    which, degree = axes.which, np.where(axes.is_factor, degree.clip(max=3), degree)
    terms = [(i, d, i, 0) for i, most in enumerate(degree) for d in range(1, most + 1)]
    for i, j in itertools.combinations(range(len(which)), 2):
        lower, is_like_the_first = min(degree[i], degree[j]), which[i] == 1 and axes.is_factor[j]
        if which[j] < _MAIN or which[i] == 0 or is_like_the_first or lower > 3:
            terms.append((i, 1, j, 1))
            terms += [(i, 2, j, 1), (i, 1, j, 2)] if is_detailed and lower > 2 else []
    return np.array(terms, np.int64).reshape(-1, 4)


def _farthest(candidates: Floats, taken: Floats) -> float:
    """Leja's next point, at which interpolation stays stable.

    The first two give the slope among the draws, so they suit the normal law of those. Further ones
    lie far out, since a higher degree could otherwise rise to a false mode there.
    """
    distance = np.prod(np.abs(candidates[:, None] - taken), axis=1)
    spread = 1 / _WIDENING if len(taken) <= 2 else _SPREAD_OF_FAR_POINTS
    return candidates[np.argmax(distance * np.exp(-((candidates / spread) ** 2) / 4))]


def _levels_for_pairs(taken: Floats) -> Floats:
    """Of an axis's points, the nearest above the middle, and then the nearest below it."""
    above, below = np.unique(taken[taken > 0]), np.unique(taken[taken < 0])
    return np.r_[above[:1], below[::-1], above[1:]]


@kernel
def evaluate_terms(surface: Surface, parameters: Floats) -> tuple[Floats, Floats]:
    """Each term, and last a penalty for leaving the surface's reach; then their Jacobian.

    A point beyond the reach is drawn back to it, and the penalty is that of a Student law.
    """
    which, is_factor, power, offset, root = surface.axes
    count, size = surface.terms.shape[0], which.size
    distance, by_value, squared = np.empty(size), np.empty(size), 1e-300
    for i in range(size):
        value = parameters[which[i]]
        value = parameters[0] * math.exp(value) if is_factor[i] else value
        raised = math.pow(value, power[i]) + offset[i]
        entered = math.pow(raised, root[i])
        distance[i] = (entered - surface.middle[i]) / surface.width[i]
        of_raised = value if is_factor[i] else power[i] * math.pow(value, power[i] - 1)
        by_value[i] = of_raised * root[i] * entered / (raised * surface.width[i])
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
            jacobian[t, which[k]] = slope * by_value[k]
    excess = 1 + squared * (1 - held**2) / (2 * _SOFTENING)
    terms[count] = -_SOFTENING * math.log(excess)
    for k in range(size):
        slope = -distance[k] * (1 - held**2 * (1 - resisted)) / excess
        jacobian[count, which[k]] = slope * by_value[k]
    for place in which[is_factor]:
        for t in range(count + 1):
            jacobian[t, 0] += jacobian[t, place] / parameters[0]
    return terms, jacobian


@reordered
def changes(coefficients: Singles, terms: Floats) -> Singles:
    """What these `terms` add to each value. `coefficients` has a row for each term."""
    change = np.zeros(coefficients.shape[1], np.float32)
    for t in range(coefficients.shape[0]):
        term = np.float32(terms[t])
        for i in range(change.size):
            change[i] += term * coefficients[t, i]
    return change


@reordered
def add_gradient_of_terms(coefficients: Singles, of_changes: Singles, of_terms: Floats) -> None:
    """The reverse of `changes`."""
    for t in range(coefficients.shape[0]):
        total = np.float32(0)
        for i in range(of_changes.size):
            total += coefficients[t, i] * of_changes[i]
        of_terms[t] += total
