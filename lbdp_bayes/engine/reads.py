"""Coordinates for the reads likelihood: each step's z, the rates given those, then the sizes."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lbdp_bayes.distributions.path import PathLaw
from lbdp_bayes.engine.coordinates import Coordinates
from lbdp_bayes.engine.guided import Evidence, shrinkage
from lbdp_bayes.engine.hierarchy import (
    RateEvidence,
    guide_rates,
    guide_shared_levels,
    rates_given_shared,
)
from lbdp_bayes.engine.noise import rough_noise, stretched_normal
from lbdp_bayes.model.observations import Reads
from lbdp_bayes.model.parameters import constant
from lbdp_bayes.model.problem import Problem
from lbdp_bayes.model.stretch import Stretch
from lbdp_bayes.model.trend import RoughRates
from lbdp_bayes.process.compiled import Floats, Ints

# With fewer two-visit clones than this, guiding their noise costs more time than it saves.
_LEAST_LONE_SHARE = 0.5
# The z start with a variance of 1. Near 0 they would not tell `shock` which way to go.
_JITTER_OF_Z = 3**0.5


def sum_after_steps(clone: Ints, per_visit: Floats) -> Floats:
    """For each step, the sum over its clone's visits from the one at which it ends."""
    running = np.cumsum(per_visit)
    later = running[np.cumsum(np.bincount(clone))[clone] - 1] - running + per_visit
    return later[1:][clone[1:] == clone[:-1]]


class _Lines:
    """Each clone's weighted straight-line fit to the stand-ins for its reads.

    Anything that the steps add to the path shifts that fit by a linear amount, which is worked out
    here once, so the sampler can move a step's noise without moving the fitted line.
    """

    def __init__(self, problem: Problem, reads: Reads, model: Any) -> None:
        trend = problem.trend
        self._clone, self._trend = reads.clone, trend
        self._owner = Stretch.between_visits(reads.clone, reads.time).clone
        self._weight = np.bincount(reads.clone, trend.weight)
        first = problem.arrays.clones["first_time"].to_numpy()
        so_far = Stretch(reads.clone, first[reads.clone], reads.time)
        self._elapsed = [so_far.length, *(x.dose_over(so_far) for x in problem.windows)]

        # Overdispersed reads say less, and a large clone shows only part of its rate.
        self.read_weight = shrinkage(model["overdispersion"] ** 2 * self._mean(trend.depth))
        self.rate_shown = shrinkage(model["slowing"] * np.exp(self._mean(trend.fitted)))

    def _mean(self, per_visit: Floats) -> Floats:
        return np.bincount(self._clone, self._trend.weight * per_visit) / self._weight

    def _weighted_sum(self, factor: Floats, added: Any) -> TensorVariable:
        """Per clone, Σ weight·factor·value over the visits, less what the steps have `added`."""
        weights = self._trend.weight * factor
        later = sum_after_steps(self._clone, weights)
        total = constant(np.bincount(self._clone, weights * self._trend.value))
        return total[self._owner].inc(added * -later)

    def on_rates(self, added: Any, weight: Any) -> RateEvidence:
        centred = [x - self._mean(x)[self._clone] for x in self._elapsed]

        def precision(first: Floats, second: Floats) -> TensorVariable:
            return weight * self.rate_shown**2 * (self._weight * self._mean(first * second))

        rate, *effects = (
            Evidence(weight * self.rate_shown * self._weighted_sum(x, added), precision(x, x))
            for x in centred
        )
        return RateEvidence(rate, effects, [precision(centred[0], x) for x in centred[1:]])

    def on_first_size(self, noise: Any, growth: Any) -> Evidence:
        added = noise + self.rate_shown[self._owner] * growth
        precision = self.read_weight * self._weight
        return Evidence(
            self._weighted_sum(1 / self._weight[self._clone], added) * precision, precision
        )


def _from_others(problem: Problem, model: Any, steps: Stretch) -> Any:
    """What the trend and, at their rough rates, the rivals add to each step."""
    added, rough = 0, problem.trend.rates
    if "rate_trend" in model:
        whole = Stretch.of_follow_up(problem.arrays)
        added += model["rate_trend"] * steps.trending((whole.begin + whole.end) / 2)
    if problem.pool is not None:
        row, rival, weight = problem.pool.between_visits
        taken = weight * rough.shrunk(rough.by_gene(problem.arrays))[rival]
        added += model["crowding"] * (np.bincount(row, taken, len(steps.clone)) * steps.length)
    return added


def guide_reads(coordinates: Coordinates, problem: Problem, reads: Reads) -> RoughRates:
    """A step's z is usually drawn before the rates.

    A lone step, that of a clone with two visits, cannot be told from the clone's own effect, and
    would tie `turnover` to `clone_scale`. So its z waits until all of the rate but that is known.
    """
    model, trend, clones = coordinates.model, problem.trend, problem.arrays.clones
    lines, rough = _Lines(problem, reads, model), trend.rates
    steps = Stretch.between_visits(reads.clone, reads.time)
    cells = reads.wild_type_cells * np.exp(trend.fitted[np.arange(len(steps.clone)) + steps.clone])
    law = PathLaw.of(model["log_odds"])

    def noise(z: TensorVariable) -> TensorVariable:
        return rough_noise(model["turnover"] * (steps.length / cells), law.shock**2, z)[0]

    from_others = _from_others(problem, model, steps)
    is_lone = np.bincount(steps.clone)[steps.clone] == 1
    is_lone &= is_lone.sum() >= _LEAST_LONE_SHARE * len(clones)
    z = pt.zeros(len(is_lone))
    if (early := np.flatnonzero(~is_lone)).size:
        raw = coordinates.new("path", (early.size,), _JITTER_OF_Z)
        drawn, logp = stretched_normal(raw, law.shock[early])
        coordinates.log_densities.append(logp)
        z = z[early].set(drawn) if is_lone.any() else drawn
    added = noise(z) + from_others
    evidence = lines.on_rates(added, lines.read_weight)
    if not is_lone.any():
        guide_shared_levels(coordinates, problem, evidence, rough)
    else:
        lone, owner = np.flatnonzero(is_lone), steps.clone[is_lone]
        # How far one unit of z moves the rate that the two visits show.
        per_z = (noise(np.ones(len(is_lone))) / steps.length)[lone]
        per_z /= lines.rate_shown[owner]
        kept = lines.read_weight[owner] * shrinkage(per_z**2 * evidence.rate.precision[owner])
        weaker = lines.on_rates(added, lines.read_weight[owner].set(kept))
        guide_shared_levels(coordinates, problem, weaker, rough)
        mean, scale = rates_given_shared(coordinates, problem.arrays)
        rest = evidence.on_rate(coordinates, problem).minus(mean).on_mean(scale**2)
        on_z = Evidence(per_z * rest.weighted[owner], per_z**2 * rest.precision[owner])
        z = z[lone].set(coordinates.guided("lone_path", constant(1), on_z, int(is_lone.sum())))
        evidence = lines.on_rates(noise(z) + from_others, lines.read_weight)
    guide_rates(coordinates, problem.arrays, evidence.on_rate(coordinates, problem))

    to_anchor = law.to_anchor(z)
    on_size = lines.on_first_size(noise(z), law.growth).minus(-to_anchor)
    location, spread = law.size_location, law.size_spread
    size = location + coordinates.guided("size", spread, on_size.minus(location), len(clones))
    if reads.deciding is None:
        coordinates.guide("size_mean", on_size.on_mean(spread**2).total())
    else:
        # Far out in a normal tail, sizes show only its location over its variance.
        highest = pd.Series(trend.fitted).groupby(reads.clone).max()
        coordinates.rescale("size_mean", highest.mean(), spread**2 / 10)
        coordinates.rescale("size_slope", 0.0, spread**2 / (30 * rough.mean_and_spread()[1]))
        coordinates.log_densities.append(law.log_edge_factor(size))
    coordinates.values[model["log_odds"]] = law.follow(size - to_anchor, z)
    return rough
