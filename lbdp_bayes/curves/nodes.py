"""Where to put the nodes: evenly spaced, over each branch's posterior of the pace.

For a smooth integrand, an even sum converges faster than any power of its gap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints

_MOST_STEPS, _MOST_NODES = 14, 300
# The gap is at most these many standard deviations of the posterior, and of the narrowest law.
_GAP_IN_POSTERIOR, _GAP_IN_LAW = 1.45, 1.35
# It need never be under this many of the curve's, since the curve is then nearly straight.
_GAP_IN_CURVE = 0.35
# How far the log of the posterior falls to the last node, in a clone's main branch and in any.
_FALL, _LEAST_FALL = 6.0, 2.5
# Few clones leave the assay in doubt, under which a curve may be far wider than at the centre.
_FALL_IN_ONE_CLONE = 20.0
# The tails that n clones lose bias a scale by √n·exp(−fall) deviations. So past this n, falls grow.
_CLONES_AT_USUAL_FALL = 25
# The nodes follow a law's mean for so many of its deviations.
_DOUBTS = 5.5
_LEAST_SHARE = 1e-3


class Laws(NamedTuple):
    """For each branch, the range of laws that the hierarchy may give its pace.

    `doubt` is the deviation of the `mean`, and `widest` a variance that allows for it.
    `odds` is the highest plausible.
    """

    clone: Ints
    odds: Floats
    mean: Floats
    doubt: Floats
    narrowest: Floats
    widest: Floats


class Groups:
    """Values in runs, such as the nodes of each clone. The `codes` count up from 0."""

    def __init__(self, codes: Ints) -> None:
        self.codes, self.firsts = codes, np.flatnonzero(np.diff(codes, prepend=-1))

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.firsts, axis=-1)

    def highest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.firsts)

    def below_highest(self, values: Floats) -> Floats:
        return self.highest(values)[self.codes] - values

    def least(self, *keys: np.ndarray) -> Ints:
        """The place of each group's least value. The last of the `keys` decides first."""
        return np.lexsort((*keys, self.codes))[self.firsts]

    def shares(self, logs: Floats) -> Floats:
        """Each value's share of its group's sum, given their logs."""
        values = np.exp(-self.below_highest(logs))
        return values / self.sum(values)[self.codes]

    def from_middle(self) -> Floats:
        """How many places each lies after its group's middle."""
        middle = self.firsts + (np.bincount(self.codes) - 1) / 2
        return np.arange(len(self.codes)) - middle[self.codes]

    def line(self, values: Floats, x: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Each group's intercept and slope, by least squares with a `weight` that sums to 1 in it.

        The last axis of the `values` is that of `x`.
        """
        mean = self.sum(weight * x)
        away = x - mean[self.codes]
        slope = self.sum(values * weight * away) / (self.sum(weight * away**2) + 1e-300)
        return self.sum(values * weight) - slope * mean, slope


@dataclass(frozen=True)
class _Search:
    """`log_curve` takes branches and paces."""

    log_curve: Callable[[Ints, Floats], Floats]
    laws: Laws

    def log_posterior(self, branch: Ints, pace: Floats) -> Floats:
        gap = pace - self.laws.mean[branch]
        return self.log_curve(branch, pace) - gap**2 / (2 * self.laws.widest[branch])

    def peaks(self, middle: Floats, width: Floats) -> tuple[Floats, Floats, Floats]:
        """Each branch's mode, width and height, by parabolas through three points."""
        middle, width, height = middle.copy(), width.copy(), np.empty(len(middle))
        open_, reach = np.arange(len(middle)), np.full(len(middle), 2.0)
        for _ in range(_MOST_STEPS):
            paces = middle[open_, None] + width[open_, None] * [-1, 0, 1]
            below, here, above = self.log_posterior(open_.repeat(3), paces.ravel()).reshape(-1, 3).T
            bend = np.maximum(2 * here - below - above, width[open_] ** 2 / self.laws.widest[open_])
            step = (above - below) / (2 * bend)
            is_far = np.abs(step) > reach[open_]
            step = step.clip(-reach[open_], reach[open_])
            reach[open_] = np.where(is_far, 2 * reach[open_], 2.0)
            seen = np.maximum.reduce([below, here, above])
            height[open_] = np.minimum(here + (above - below) * step / 4, seen + 0.5)
            middle[open_] += step * width[open_]
            width[open_] *= (bend**-0.5).clip(0.2, 3)
            if not (open_ := open_[(np.abs(step) > 0.8) | (bend > 2.5) | (bend < 0.4)]).size:
                break
        return middle, width, height

    def end(
        self, branch: Ints, middle: Floats, step: Floats, height: Floats, fall: Floats
    ) -> Floats:
        """The pace, in the direction of `step`, at which the posterior has fallen so far."""
        distance, open_ = np.sqrt(2 * fall), np.arange(len(branch))
        for _ in range(_MOST_STEPS):
            pace = middle[open_] + step[open_] * distance[open_]
            ratio = fall[open_] / (height[open_] - self.log_posterior(branch[open_], pace)).clip(
                0.1
            )
            distance[open_] *= np.where(ratio > 1, ratio**0.7, ratio**0.3).clip(0.6, 2)
            if not (open_ := open_[ratio > 1.3]).size:
                break
        return middle + step * distance


def place_nodes(
    log_curve: Callable[[Ints, Floats], Floats],
    laws: Laws,
    rough: tuple[Floats, Floats],
    fineness: float,
) -> tuple[Ints, Floats, Ints, Floats]:
    """The branches that matter, the gap in each, and each node's place among them and its pace.

    `rough` has each branch's estimate of the pace and its precision. A `fineness` of 2 halves the
    gaps, and reaches further.
    """
    search, precision = _Search(log_curve, laws), rough[1] + 1 / laws.widest
    start = laws.mean + (rough[0] - laws.mean) * rough[1] / precision
    middle, width, height = search.peaks(start, precision**-0.5)

    log_mass = height + np.log(laws.odds * width / np.sqrt(laws.widest) + 1e-300)
    clones = Groups(laws.clone)
    log_share = -clones.below_highest(log_mass)
    further = 2 * np.log2(fineness)
    # A branch that lies far from its clone's main one adds to the variance beyond its share.
    main = clones.least(-log_mass)[laws.clone]
    leverage = np.log1p(((middle - middle[main]) / width[main]) ** 2 / 10)
    branch = np.flatnonzero(log_share + leverage + further > np.log(_LEAST_SHARE))
    middle, width, height = middle[branch], width[branch], height[branch]
    for_assay = min(_FALL_IN_ONE_CLONE / len(clones.firsts) ** 0.5, 2 * _FALL)
    for_cohort = max(for_assay, np.log(len(clones.firsts) / _CLONES_AT_USUAL_FALL) / 2)
    fall = np.maximum(_FALL + for_cohort + further + log_share[branch], _LEAST_FALL)
    lowest, highest = (search.end(branch, middle, x * width, height, fall) for x in (-1, 1))

    # A posterior that ends abruptly on one side needs closer nodes than its peak shows.
    width = np.minimum(
        width, 1.3 * np.minimum(middle - lowest, highest - middle) / np.sqrt(2 * fall)
    )
    of_curve = np.maximum(1 / width**2 - 1 / laws.widest[branch], 1e-300)
    narrowest = laws.narrowest[branch] + 1e-300
    gap = np.minimum(
        _GAP_IN_POSTERIOR / np.sqrt(of_curve + 1 / narrowest), _GAP_IN_LAW * narrowest**0.5
    )
    gap = np.maximum(gap, _GAP_IN_CURVE * np.minimum(of_curve**-0.5, width)) / fineness
    followed = (
        _DOUBTS * laws.doubt[branch] / (1 + narrowest * of_curve) * np.exp(log_share[branch] / 4)
    )
    lowest, highest = np.minimum(lowest, middle - followed), np.maximum(highest, middle + followed)
    gap = np.maximum(gap, (highest - lowest) / (_MOST_NODES * fineness))

    count = np.maximum(np.round((highest - lowest) / gap).astype(int) + 1, 3)
    place = np.repeat(np.arange(len(branch)), count)
    number = Groups(place).from_middle()
    return branch, gap, place, (lowest + highest)[place] / 2 + gap[place] * number
