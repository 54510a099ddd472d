"""The three kinds of false call, each with the probability of a call's reads if it was kept.

A blip is at the background level but for one sample. A noisy site stays at one level near the
study's threshold. A germline variant stays near one half, or near 1.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy.special import softmax

from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.quality.levels import Levels

# The laws of a false call's level from which the data choose: in log odds, each mean less the
# study's threshold, and each standard deviation.
_BLIP_LAWS = tuple(product(np.arange(-1.0, 1.6, 0.25), (0.3, 0.5, 0.8)))
# None is narrower than a law of real clones can be, or noise would take over clones of one size.
_SITE_LAWS = tuple(product(np.arange(-0.9, 0.7, 0.15), (0.35, 0.5)))
# A blip's background lies this far below the threshold.
_BACKGROUNDS = (6.0, 3.5, 2.75, 2.25, 1.75)
_HOMOZYGOUS_SHARE = 0.2


def _normal_laws(levels: Floats, laws: tuple[tuple[float, float], ...]) -> Floats:
    """By level and law."""
    mean, spread = np.array(laws).T
    return softmax(-(((levels[:, None] - mean) / spread) ** 2) / 2, axis=0)


@dataclass(frozen=True)
class Artefacts:
    """The first axis of the first three is the clone.

    Attributes
    ----------
    blip
        For each law of blips. `background` has the log odds of the background under each.
    steady
        For each level that a noisy site can have. `site_laws` has the axes (level, law).
    germline
        There is just one law.
    """

    blip: Floats
    steady: Floats
    germline: Floats
    background: Floats
    site_laws: Floats

    @classmethod
    def of(cls, levels: Levels, threshold: float) -> Self:
        """Those of all the cohort's calls, which begin near the log odds `threshold`."""
        above = levels.log_odds - threshold
        heights = _normal_laws(above, _BLIP_LAWS)
        backgrounds = above.searchsorted(-np.array(_BACKGROUNDS))
        is_near = np.abs(above) < 2
        missed = levels.by_clone(levels.log_missed[:, is_near])
        steady = np.exp(levels.by_clone(levels.log_chance[:, is_near])) / levels.chance_kept(missed)
        return cls(
            np.hstack([_as_blip(levels, background, heights) for background in backgrounds]),
            steady,
            np.exp(levels.by_clone(levels.germline)) @ [1 - _HOMOZYGOUS_SHARE, _HOMOZYGOUS_SHARE],
            levels.log_odds[backgrounds].repeat(len(_BLIP_LAWS)),
            _normal_laws(above[is_near], _SITE_LAWS),
        )


def _as_blip(levels: Levels, background: int, heights: Floats) -> Floats:
    """By clone and law of heights. A blip is as likely at any visit as at any other."""

    def with_one_high(table: Floats) -> Floats:
        """By visit and height, the sum over its clone's visits if that one is the blip."""
        at_background = table[:, [background]]
        return levels.by_clone(at_background)[levels.clone] - at_background + table

    chance = levels.by_clone(np.exp(with_one_high(levels.log_chance)) @ heights)
    kept = 1e-12 - np.expm1(with_one_high(levels.log_missed))
    kept[~levels.is_selected[levels.clone]] = 1
    return chance / levels.by_clone(kept @ heights)
