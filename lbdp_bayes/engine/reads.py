"""Coordinates for the reads likelihood: drift, shocks, the rates given those, then the sizes."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import expit

from lbdp_bayes.distributions.path import PathLaw
from lbdp_bayes.engine.coordinates import Coordinates, mean_and_scale
from lbdp_bayes.engine.guided import Evidence, shrinkage
from lbdp_bayes.engine.hierarchy import (
    RateEvidence,
    guide_rates,
    guide_shared_levels,
    guide_timed_effects,
    rates_given_shared,
)
from lbdp_bayes.engine.shocks import guide_shocks
from lbdp_bayes.engine.sizes import guide_sizes
from lbdp_bayes.model.build import growth_in
from lbdp_bayes.model.emission import noise_of
from lbdp_bayes.model.growth import Growth
from lbdp_bayes.model.parameters import constant
from lbdp_bayes.model.sample_effects import SampleEffects
from lbdp_bayes.model.shocks import shocks_in_path
from lbdp_bayes.model.transition import Transition
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.stretch import Stretch
from lbdp_bayes.setup.trend import RoughRates

# With fewer two-visit clones than this, guiding their noise costs more time than it saves.
_LEAST_LONE_SHARE = 0.5
# The rest of the bursts of errors stand out, and then do not move a clone's fitted line.
_SHARE_OF_BURSTS_UNSEEN = 0.75
# Growth and shocks can pass for the effect of a sample, so no visit says more of one than this.
_MOST_WEIGHT_ON_SAMPLES = 5.0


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
        self.total_weight = np.bincount(reads.clone, trend.weight)
        first = problem.arrays.clones["first_time"].to_numpy()
        so_far = Stretch(reads.clone, first[reads.clone], reads.time)
        self._elapsed = [so_far.length, *(x.dose_over(so_far) for x in problem.windows)]

        # Overdispersed reads say less, and errors make a small clone look larger.
        noise = noise_of(model)
        bursts = _SHARE_OF_BURSTS_UNSEEN * noise.share * noise.burst
        self.read_weight = shrinkage((noise.dispersion + bursts) * self._mean(trend.depth))
        self._errors = model["error_floor"] + bursts
        self._vaf = expit(trend.fitted) / 2
        # A large clone shows only part of its rate.
        self.rate_shown = shrinkage(model["slowing"] * np.exp(self._mean(trend.fitted)))

    def _mean(self, per_visit: Floats) -> Floats:
        return np.bincount(self._clone, self._trend.weight * per_visit) / self.total_weight

    def _weighted_sum(self, factor: Floats, added: Any) -> TensorVariable:
        """Per clone, Σ weight·factor·value over the visits, less what the steps have `added`."""
        weights = self._trend.weight * factor
        later = sum_after_steps(self._clone, weights)
        total = constant(np.bincount(self._clone, weights * self._trend.value))
        total -= self._errors * np.bincount(self._clone, weights / self._vaf)
        return total[self._owner].inc(added * -later)

    def on_rates(self, added: Any, weight: Any) -> RateEvidence:
        centred = [x - self._mean(x)[self._clone] for x in self._elapsed]

        def precision(first: Floats, second: Floats) -> TensorVariable:
            return weight * self.rate_shown**2 * (self.total_weight * self._mean(first * second))

        rate, *effects = (
            Evidence(weight * self.rate_shown * self._weighted_sum(x, added), precision(x, x))
            for x in centred
        )
        return RateEvidence(rate, effects, [precision(centred[0], x) for x in centred[1:]])

    def on_first_size(self, noise: Any, growth: Any) -> Evidence:
        added = noise + self.rate_shown[self._owner] * growth
        precision = self.read_weight * self.total_weight
        return Evidence(
            self._weighted_sum(1 / self.total_weight[self._clone], added) * precision, precision
        )


def _from_others(problem: Problem, model: Any, steps: Stretch) -> Any:
    """What the terms of the path add to each step, with the rivals at their rough rates."""
    rough = problem.trend.rates
    rates = Growth(constant(rough.shrunk(rough.by_gene(problem.arrays))), ())
    transition = Transition(model, problem, rates, Stretch.of_follow_up(problem.arrays), pt)
    rivalry = None if problem.pool is None else problem.pool.between_visits
    return transition.added_growth(steps, rivalry)


def _guide_sample_effects(coordinates: Coordinates, problem: Problem, reads: Reads) -> Any:
    """Returns what they add to each visit's stand-in, as if the clone were that much larger."""
    trend, spread = problem.trend, [term.spread for term in problem.sample_terms]
    design = pd.DataFrame(reads.sample_design).groupby(reads.visit).mean()
    within = (design - design.groupby(reads.clone).transform("mean")).to_numpy() / spread
    precision = np.minimum(trend.weight, _MOST_WEIGHT_ON_SAMPLES) @ within**2
    coordinates.guide(
        "scaled_sample_effect", Evidence(constant(0 * precision), constant(precision))
    )
    # A large clone's log odds move further than the log of its VAF.
    leverage = 1 / (1 - expit(trend.fitted).clip(max=0.8))
    effects = SampleEffects(coordinates.model, reads.sample_categories, pt)
    return effects.shift(design.to_numpy() * leverage[:, None])


def _drift_scale(problem: Problem, reads: Reads, model: Any, steps: Stretch) -> TensorVariable:
    """Roughly how far one unit of each step's z moves the path."""
    before = np.arange(len(steps.clone)) + steps.clone
    cells = (
        reads.wild_type_cells * np.exp(problem.trend.fitted[before]) + problem.least_visible_cells
    )
    events = model["turnover"] * (steps.length / cells)
    return pt.sqrt(events * shrinkage(events / 3))  # a quick stand-in for log1p


def _guide_bends(
    coordinates: Coordinates, problem: Problem, lines: _Lines, steps: Stretch, added: Any
) -> Any:
    """Timed effects and then shocks, given what is `added` to each step. Returns the shocks."""
    model, weight, rough = coordinates.model, lines.read_weight, problem.trend.rates
    if not problem.has_step_shocks:
        guide_timed_effects(coordinates, problem, lines.on_rates(added, weight), rough)
        return 0
    # A shock can pass for an effect, so each visit says less of one than its reads alone would.
    visits = np.bincount(problem.trend.clone)
    variance = mean_and_scale(model, "step_shock")[1] ** 2
    per_visit = pt.zeros(len(visits))[steps.clone].inc(variance) / (2 * visits)
    blurred = weight * shrinkage(per_visit * weight * (lines.total_weight / visits))
    guide_timed_effects(coordinates, problem, lines.on_rates(added, blurred), rough)

    shown = lines.rate_shown
    for exposure, windows in zip(growth_in(model, problem).exposures, problem.windows, strict=True):
        added += (shown * exposure.effects)[steps.clone] * windows.dose_over(steps)
    guide_shocks(coordinates, problem.trend, added, weight, shown)
    return shown[steps.clone] * shocks_in_path(problem, steps, model["step_shock"])


def guide_reads(coordinates: Coordinates, problem: Problem, reads: Reads) -> RoughRates:
    """A step's z, which is its drift, is usually drawn before the rates.

    A lone step, that of a clone with two visits, cannot be told from the clone's own effect, and
    would tie `turnover` to `clone_scale`. So its z waits until all of the rate but that is known.
    """
    model, trend, clones = coordinates.model, problem.trend, problem.arrays.clones
    lines, rough = _Lines(problem, reads, model), trend.rates
    steps = Stretch.between_visits(reads.clone, reads.time)
    law, drift = PathLaw.of(model["log_odds"]), _drift_scale(problem, reads, model, steps)

    is_lone = np.bincount(steps.clone)[steps.clone] == 1
    is_lone &= is_lone.sum() >= _LEAST_LONE_SHARE * len(clones)
    z = pt.zeros(len(is_lone))
    if (early := np.flatnonzero(~is_lone)).size:
        drawn = coordinates.new("path", (early.size,))
        coordinates.log_densities.append(pm.Normal.logp(drawn, 0.0, 1.0))
        z = z[early].set(drawn) if is_lone.any() else drawn
    from_samples = at_first_visit = 0
    if problem.sample_terms:
        shift = _guide_sample_effects(coordinates, problem, reads)
        before = np.arange(len(steps.clone)) + steps.clone
        from_samples = shift[before + 1] - shift[before]
        at_first_visit = shift[np.unique(reads.clone, return_index=True)[1]]
    added = _from_others(problem, model, steps) + drift * z + from_samples
    added += _guide_bends(coordinates, problem, lines, steps, added)

    on_rates = lines.on_rates(added, lines.read_weight).on_rate(coordinates, problem)
    if not is_lone.any():
        guide_shared_levels(coordinates, problem, on_rates, rough)
    else:
        lone, owner = np.flatnonzero(is_lone), steps.clone[is_lone]
        # How far one unit of z moves the rate that the two visits show.
        per_z = pt.zeros(len(clones))[owner].set((drift / steps.length)[lone]) / lines.rate_shown
        guide_shared_levels(coordinates, problem, on_rates.on_mean(per_z**2), rough)
        mean, scale = rates_given_shared(coordinates, problem.arrays)
        on_z = on_rates.minus(mean).on_mean(scale**2).on_multiplied(per_z)
        on_z = Evidence(on_z.weighted[owner], on_z.precision[owner])
        drawn = coordinates.guided("lone_path", constant(1), on_z, len(lone))
        z = z[lone].set(drawn)
        on_rates = on_rates.minus(per_z * pt.zeros(len(clones))[owner].set(drawn))
    guide_rates(coordinates, problem.arrays, on_rates)

    to_anchor = law.to_anchor(z)
    on_size = lines.on_first_size(drift * z + from_samples, law.growth)
    on_size = on_size.minus(at_first_visit - to_anchor)
    size = guide_sizes(coordinates, reads, trend, law, on_size)
    coordinates.values[model["log_odds"]] = law.follow(size - to_anchor, z)
    return rough
