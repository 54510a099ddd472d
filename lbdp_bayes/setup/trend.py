"""Rough fits of sizes and rates, which start the curves and say how crowded each person is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.observations import Reads

_ROUNDS = 12
_FULLEST = 0.97
# In the straight-line fit, a visit counts for no more than if its log odds had this variance.
_LEAST_VARIANCE = 0.005
# The line counts as this many mutant reads at each visit.
_READS_FROM_LINE = 4
# The weight of reads that the model leaves out. It is not 0, so that every clone still has a line.
_IGNORED = 1e-6


@dataclass(frozen=True)
class RoughRates:
    """Estimates near the approximate MLE, which are always finite, and their precisions."""

    rate: Floats
    precision: Floats

    def mean_and_spread(self) -> tuple[float, float]:
        """Those of the true rates, by DerSimonian and Laird's moments."""
        weight = self.precision + 1e-12 * self.precision.max() + 1e-300
        weight = np.minimum(weight, np.quantile(weight, 0.9))
        mean = np.average(self.rate, weights=weight)
        excess = (weight * (self.rate - mean) ** 2).sum() - (self.precision > 0).sum() + 1
        return float(mean), float(np.sqrt(max(excess, 1) / weight.sum()))

    def shared_precision(self) -> Floats:
        """What each clone says of a rate that it shares with others."""
        return self.precision / (1 + self.mean_and_spread()[1] ** 2 * self.precision)

    def shrunk(self, towards: Floats) -> Floats:
        """Each rate, drawn towards another as a normal hierarchy would draw it."""
        variance = self.mean_and_spread()[1] ** 2
        return towards + (self.rate - towards) * variance * self.shared_precision()

    def by_gene(self, arrays: CohortArrays) -> Floats:
        """The rate of each clone's gene."""
        gene, (mean, spread) = arrays.groups("gene").codes, self.mean_and_spread()
        weight = self.shared_precision()
        excess = np.bincount(gene, weight * (self.rate - mean))
        return mean + (excess / (np.bincount(gene, weight) + 1 / spread**2))[gene]


@dataclass(frozen=True)
class Trend:
    """Per visit, a Gaussian stand-in for the reads; per clone, a slope and its precision.

    The stand-in measures the log odds as `value` with precision `weight`, and holds near `fitted`.
    `depth` is that of a typical replicate.
    """

    clone: Ints
    time: Floats
    fitted: Floats
    value: Floats
    weight: Floats
    depth: Floats
    rates: RoughRates

    @cached_property
    def _axis(self) -> tuple[Floats, Floats, Floats]:
        """Each clone's first and last time, and a shift that lays the clones end to end."""
        last = np.cumsum(np.bincount(self.clone)) - 1
        shift = np.arange(len(last)) * 2 * (np.ptp(self.time) or 1.0)
        return self.time[np.r_[0, last[:-1] + 1]], self.time[last], shift.astype(float)

    @cached_property
    def _places(self) -> Floats:
        return self.time + self._axis[2][self.clone]

    @cached_property
    def _slope(self) -> Floats:
        return self.rates.shrunk(np.array(self.rates.mean_and_spread()[0]))

    @cached_property
    def leverage(self) -> Floats:
        """By visit, how closely its clone's straight line follows it."""

        def total(values: Floats) -> Floats:
            return np.bincount(self.clone, values)[self.clone]

        share = self.weight / total(self.weight)
        squared = share * (self.time - total(share * self.time)) ** 2
        return share + squared / (total(squared) + 1e-300)

    def beyond(self, clone: Ints, time: Floats) -> Floats:
        """How far each time lies after its clone's last visit, or before its first."""
        return time - time.clip(self._axis[0][clone], self._axis[1][clone])

    def between(self, per_visit: Floats, clone: Ints, time: Floats) -> Floats:
        """A value that goes straight from visit to visit, and stays level beyond them."""
        place = time - self.beyond(clone, time) + self._axis[2][clone]
        return np.interp(place, self._places, per_visit)

    def share(self, clone: Ints, time: Floats) -> Floats:
        """The share of its person's cells that a clone had, at any time."""
        carried = self._slope[clone] * self.beyond(clone, time)
        return expit(self.between(self.fitted, clone, time) + carried).clip(1e-9, _FULLEST)


def _linearised(fitted: Floats, alt: Floats, depth: Floats, share: Floats) -> tuple[Floats, Floats]:
    """The working residual and its variance."""
    fraction = np.clip(expit(fitted), 1e-9, 0.98)
    p, rise = share * fraction, share * fraction * (1 - fraction)
    return np.clip((alt / depth - p) / rise, -3, 3), p * (1 - p) / (depth * rise**2)


def fit_trend(reads: Reads, in_pool: np.ndarray) -> Trend:
    """A binomial regression per clone, shrunk just enough to be finite even with no mutant read.

    The slopes of clones that are not `in_pool` have no precision, so they move no other.
    """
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
    typical_depth, trust = depth / replicates, np.where(reads.is_trusted, 1, _IGNORED)
    alt, depth = alt * trust, depth * trust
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
    fitted = logit(np.clip(moved, 1e-9, _FULLEST))
    residual, variance = _linearised(fitted, alt, depth, share)
    precision = np.maximum(c - slope_penalty - b * b / a, 0) * in_pool
    weight = np.where(in_pool[clone], 1, _IGNORED) / (variance + _LEAST_VARIANCE / 10)
    stand_in = fitted, fitted + residual, weight, typical_depth
    return Trend(clone, reads.time, *stand_in, RoughRates(slope, precision))
