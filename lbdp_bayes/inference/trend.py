"""A rough fit of each visit's size, to guide the sampler of the reads model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from lbdp_bayes.process.compiled import Floats, Ints

_ROUNDS = 12
# In the straight-line fit, a visit counts for no more than if its log odds had this variance.
_LEAST_VARIANCE = 0.005
# The line counts as this many mutant reads at each visit.
_READS_FROM_LINE = 4


@dataclass(frozen=True)
class Trend:
    """Per visit, a Gaussian stand-in for the reads; per clone, a slope and its precision.

    The stand-in measures the log odds as `value` with precision `weight`, and holds near `fitted`.
    """

    fitted: Floats
    value: Floats
    weight: Floats
    slope: Floats
    slope_precision: Floats


def _linearised(fitted: Floats, alt: Floats, depth: Floats, share: Floats) -> tuple[Floats, Floats]:
    """The working residual and its variance."""
    fraction = np.clip(expit(fitted), 1e-9, 0.98)
    p, rise = share * fraction, share * fraction * (1 - fraction)
    return np.clip((alt / depth - p) / rise, -3, 3), p * (1 - p) / (depth * rise**2)


def fit_trend(
    clone: Ints, time: Floats, alt: Floats, depth: Floats, share: Floats, span: float
) -> Trend:
    """A binomial regression per clone, shrunk just enough to be finite even with no mutant read."""

    def total(values: Floats) -> Floats:
        return np.bincount(clone, values)

    time = time - (total(time) / np.bincount(clone))[clone]
    overall = logit(np.clip((total(alt) + 0.5) / total(depth * share), 1e-7, 0.95))
    level, slope = overall.copy(), np.zeros(len(overall))
    level_penalty, slope_penalty = 0.5, (span / 2) ** 2
    for _ in range(_ROUNDS):
        residual, variance = _linearised(level[clone] + slope[clone] * time, alt, depth, share)
        weight = 1 / (variance + _LEAST_VARIANCE)
        a, b = total(weight) + level_penalty, total(weight * time)
        c = total(weight * time**2) + slope_penalty
        g = total(weight * residual) - level_penalty * (level - overall)
        h = total(weight * residual * time) - slope_penalty * slope
        level += np.clip((c * g - b * h) / (a * c - b * b), -1, 1)
        slope += np.clip((a * h - b * g) / (a * c - b * b), -1 / span, 1 / span)

    line = expit(level[clone] + slope[clone] * time)
    moved = line * (alt + _READS_FROM_LINE) / (depth * share * line + _READS_FROM_LINE)
    fitted = logit(np.clip(moved, 1e-9, 0.97))
    residual, variance = _linearised(fitted, alt, depth, share)
    precision = np.maximum(c - slope_penalty - b * b / a, 0)
    return Trend(fitted, fitted + residual, 1 / (variance + _LEAST_VARIANCE / 10), slope, precision)
