"""A real clone, for the purpose of weighing calls: a straight path in log odds.

The path has a slope, and a size at the visit that the study's rule refers to. Both are summed over
a grid.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.quality.levels import STEP, Levels

# Changes in log odds over the median follow-up. They lie closer together near 0.
CHANGES = 0.5 * np.sinh(np.linspace(-3.7, 3.7, 37))
# A law of sizes is a mixture of narrow normal bumps, so that it can be learnt with no new sums.
_BUMP_GAP, _BUMP_WIDTH = 0.45, 0.3
# However alike most clones are in size, this share have such a spread. Otherwise one that has
# grown far beyond the rest could not be real.
_WIDE_SHARE, _WIDE_SPREAD = 0.03, 2.0
_CLONES_AT_ONCE = 250
# A variant may be absent from a sample if that suits its reads within this log-likelihood.
_NEARLY_ABSENT = 4.0


def cell_edges(grid: Floats) -> Floats:
    """The boundaries between a grid's points. The outer cells have no end."""
    return np.r_[-np.inf, (grid[1:] + grid[:-1]) / 2, np.inf]


@dataclass(frozen=True)
class Paths:
    """The tables have the axes (clone, slope, bump of sizes).

    Attributes
    ----------
    slopes, bumps
        The grids: rates per unit of time, and sizes in log odds.
    chance, kept
        The probability of the clone's reads, and that of its meeting the study's rule.
    absent, chance_if_absent
        The visits at which a variant may be absent. For each of those, `chance` if the sample had
        none of the variant whatever its path.
    """

    slopes: Floats
    bumps: Floats
    chance: Floats
    kept: Floats
    absent: Ints
    chance_if_absent: Floats

    @classmethod
    def of(cls, levels: Levels, follow_up: float, rule_at: str) -> Self:
        """`rule_at` is the visit that decided: "first", "last" or "any"."""
        slopes, grid = CHANGES / follow_up, levels.log_odds
        bumps = np.arange(grid[-1], grid[0], -_BUMP_GAP)[::-1]
        to_bumps = np.diff(ndtr((cell_edges(grid)[:, None] - bumps) / _BUMP_WIDTH), axis=0)
        bounds = np.r_[np.flatnonzero(np.diff(levels.clone, prepend=-1)), len(levels.clone)]
        first, last = levels.time[bounds[:-1]], levels.time[bounds[1:] - 1]
        anchors = {"first": (first, first), "last": (last, last), "any": (first, last)}[rule_at]
        if_absent = levels.log_chance[:, 0]
        is_absent = if_absent > levels.log_chance.max(axis=1) - _NEARLY_ABSENT

        chance, kept, chance_if_absent = [], [], []
        for start in range(0, len(first), _CLONES_AT_ONCE):
            clones = slice(start, min(start + _CLONES_AT_ONCE, len(first)))
            visits = np.arange(bounds[clones.start], bounds[clones.stop])
            owner, firsts = levels.clone[visits], bounds[clones] - visits[0]
            anchor = np.where(slopes > 0, anchors[1][owner, None], anchors[0][owner, None])
            moved = np.rint(slopes * (levels.time[visits, None] - anchor) / STEP).astype(int)
            level = (moved[:, :, None] + np.arange(len(grid))).clip(0, len(grid) - 1)
            place = visits[:, None, None] * len(grid) + level

            per_visit = levels.log_chance.take(place)
            total = np.add.reduceat(per_visit, firsts)
            chance.append(np.exp(total) @ to_bumps)
            missed = np.add.reduceat(levels.log_missed.take(place), firsts)
            kept.append(levels.chance_kept(missed, clones) @ to_bumps)
            gone = is_absent[visits]
            others = total[owner[gone] - start] - per_visit[gone]
            chance_if_absent.append(np.exp(others + if_absent[visits[gone], None, None]) @ to_bumps)
        tables = np.vstack(chance), np.vstack(kept), np.flatnonzero(is_absent)
        return cls(slopes, bumps, *tables, np.vstack(chance_if_absent))

    def size_law(self, mean: float, spread: float) -> Floats:
        """The weight of each bump under a normal law. The largest has all who fill the blood."""
        gap = mean - cell_edges(self.bumps)
        usual, wide = (ndtr(gap / x) for x in (spread, max(spread, _WIDE_SPREAD)))
        return 1e-15 - np.diff(usual + _WIDE_SHARE * (wide - usual))

    def given_slope(self, size_law: Floats, clones: slice = slice(None)) -> Floats:
        """By clone and slope, the probability of its reads given that it was kept."""
        return (self.chance[clones] @ size_law) / (self.kept[clones] @ size_law) + 1e-300
