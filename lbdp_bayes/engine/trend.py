"""A rough fit of each visit's size, to guide the sampler of the reads model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from lbdp_bayes.model.observations import Reads
from lbdp_bayes.process.compiled import Floats

_ROUNDS = 12
# In the straight-line fit, a visit counts for no more than if its log odds had this variance.
_LEAST_VARIANCE = 0.005
# The line counts as this many mutant reads at each visit.
_READS_FROM_LINE = 4


@dataclass(frozen=True)
class Trend:
    """Per visit, a Gaussian stand-in for the reads; per clone, a slope and its precision.

    The stand-in measures the log odds as `value` with precision `weight`, and holds near `fitted`.
    `depth` is that of a typical replicate.
    """

    fitted: Floats
    value: Floats
    weight: Floats
    depth: Floats
    slope: Floats
    slope_precision: Floats


def _linearised(fitted: Floats, alt: Floats, depth: Floats, share: Floats) -> tuple[Floats, Floats]:
    """The working residual and its variance."""
    fraction = np.clip(expit(fitted), 1e-9, 0.98)
    p, rise = share * fraction, share * fraction * (1 - fraction)
    return np.clip((alt / depth - p) / rise, -3, 3), p * (1 - p) / (depth * rise**2)


def fit_trend(reads: Reads) -> Trend:
    """A binomial regression per clone, shrunk just enough to be finite even with no mutant read."""
    alt, depth, below = reads.alt.copy(), reads.depth.copy(), reads.censored
    # A censored visit stands in as about one read, at half the limit.
    depth[below] *= 2 / np.maximum(alt[below], 2)
    alt[below] = np.minimum(alt[below] / 2, 1)
    clone, time, replicates = reads.clone, reads.time, np.bincount(reads.visit)
    alt, depth = np.bincount(reads.visit, alt), np.bincount(reads.visit, depth)
    share = np.bincount(reads.visit, reads.read_share) / replicates
    spans = np.bincount(clone[1:], np.diff(time) * (np.diff(clone) == 0))
    span = float(np.median(spans[spans > 0])) if spans.any() else 1.0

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
    weight = 1 / (variance + _LEAST_VARIANCE / 10)
    return Trend(fitted, fitted + residual, weight, depth / replicates, slope, precision)
