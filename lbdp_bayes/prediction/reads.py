"""Predictions under the reads likelihood, whose sizes are log odds."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from lbdp_bayes.model.observations import Deciding, Reads
from lbdp_bayes.model.stretch import Stretch
from lbdp_bayes.model.variation import Variation
from lbdp_bayes.prediction.predictor import Predictor, brownian_bridge, brownian_motion
from lbdp_bayes.process import path, selection
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.moments import viable_turnover
from lbdp_bayes.process.reads import Noise, draw_reads, mutant_chance, read_noise, reads_logps

# Log odds are held within this of 0, so that no shock or horizon overflows.
_LARGEST = 30.0


class ReadsPredictor(Predictor):
    @cached_property
    def _reads(self) -> Reads:
        assert isinstance(self.problem.observations, Reads)
        return self.problem.observations

    @cached_property
    def _noise(self) -> Noise:
        return read_noise(
            *(self.draws[x] for x in ("overdispersion", "burst_ratio", "noisy_share"))
        )

    def size_at(self, visit: Ints) -> Floats:
        return self.draws["log_odds"][:, visit].astype(float).clip(-_LARGEST, _LARGEST)

    def turnover(self, growth_rate: Floats) -> Floats:
        return viable_turnover(growth_rate, self.draws["turnover"])

    def unslowed_cells(self, visit: Ints) -> Floats:
        size = self.size_at(visit)
        slowed_by = np.minimum(self.draws["slowing"] * np.exp(size), _LARGEST)
        return self._reads.wild_type_cells * np.exp(size + slowed_by)

    def _follow_up(self, clone: Ints) -> tuple[Floats, Floats]:
        """The middle of every clone's, and the length of those of some."""
        _, first, last = Stretch.of_follow_up(self.problem.arrays)
        return (first + last) / 2, (last - first)[clone]

    def _trending(self, stretch: Stretch) -> Floats:
        """The trend is carried half of the cohort's follow-up beyond a clone's visits."""
        middle, span = self._follow_up(stretch.clone)
        return stretch.trending(middle, (span + (self.problem.specification.follow_up or 0)) / 2)

    @cached_property
    def _variation(self) -> Variation:
        return Variation(self.draws, self.problem)

    @cached_property
    def lasting_rate(self) -> Floats:
        """A draw of each clone's rate without what shocks added to it, given the two together."""
        rate = self.growth.rate
        if not self.problem.specification.has_own_rates:
            return rate
        passing, lasting = self._variation.passing_variance, self._variation.lasting_variance
        share = passing / (passing + lasting)
        mean = rate - share * (rate - self.draws["expected_rate"])
        return self.rng.normal(mean, np.sqrt(share * lasting))

    def _growth(self, stretch: Stretch) -> Floats:
        growth = self.growth.over(stretch)
        if "rate_trend" in self.draws:
            growth += self.draws["rate_trend"] * self._trending(stretch)
        _, first, last = Stretch.of_follow_up(self.problem.arrays).take(stretch.clone)
        seen = stretch.end.clip(first, last) - stretch.begin.clip(first, last)
        if (unseen := stretch.length - seen).any():
            passing = self.growth.rate[:, stretch.clone] - self.lasting_rate[:, stretch.clone]
            growth -= passing * unseen
        return growth

    def _shock(self, stretch: Stretch) -> Floats:
        return self._variation.shock[:, stretch.clone]

    def _step_noise(self, z: Floats, drift: Floats, shock: Floats) -> Floats:
        return z * np.sqrt(drift + shock)

    def _step(self, size: Floats, stretch: Stretch) -> tuple[Floats, Floats, Floats]:
        """The centre of the next log odds, the drift variance and the shock variance."""
        draws, growth, dt = self.draws, self._growth(stretch), np.abs(stretch.length)
        rate = self.growth.rate[:, stretch.clone]
        cells, version = self._reads.wild_type_cells, self.problem.specification.model_version
        drift = path.drift_variances(size, growth, self.turnover(rate) * dt, cells)
        centre = path.slowed_sizes(size, growth, draws["slowing"], version) - drift / 2
        return centre, drift, self._shock(stretch) ** 2 * dt

    def _noisy_step(self, size: Floats, step: Stretch, from_visit: Stretch) -> Floats:
        """The z of a run are one Brownian motion over the root of the time, so they form a path."""
        centre, *variances = self._step(size, step)
        elapsed = np.broadcast_to(np.abs(from_visit.length), size.shape)
        z = brownian_motion(self.rng, elapsed, from_visit) / np.sqrt(elapsed)
        return (centre + self._step_noise(z, *variances)).clip(-_LARGEST, _LARGEST)

    def extend(self, size: Floats, stretch: Stretch) -> Floats:
        """Each time is one step from the visit, as a further visit would be."""
        return self._noisy_step(size, stretch, stretch)

    def bridge(self, sizes: tuple[Floats, Floats], part: Stretch, whole: Stretch) -> Floats:
        centre, drift, shock = self._step(sizes[0], whole)
        total = drift + shock + 1e-300
        clock = total * (part.length / whole.length)
        so_far = brownian_bridge(self.rng, clock, total, sizes[1] - centre, part)
        return self._step(sizes[0], part)[0] + so_far

    def _chance(self, size: Floats, rows: Ints) -> Floats:
        p = mutant_chance(expit(size), self._reads.read_share[rows], self.draws["error_floor"])
        return p.clip(1e-15, 1 - 1e-15)

    def measure(self, size: Floats, clone: Ints, given: Mapping[str, Floats]) -> dict[str, Floats]:
        reads, rows = self._reads, self.problem.arrays.first_observation(clone)
        p = self._chance(size, rows)
        found = {"vaf": p * reads.vaf_share[rows] / reads.read_share[rows]}
        found["cell_fraction"] = expit(size)
        if "depth" in given:
            found["alt"] = draw_reads(self.rng, given["depth"], p, self._noise)
        if "alt" in given:
            found["log_density"] = reads_logps(given["alt"], given["depth"], p, *self._noise)
        return found

    def fresh_paths(self, visit: Ints, start: Floats) -> Floats:
        """The log odds at all the visits of some clones, from the `start` of each.

        Drift and shocks are drawn anew, around the rates in `draws`.
        """
        clone, time = self._reads.clone[visit], self._reads.time[visit]
        number = np.arange(len(visit)) - clone.searchsorted(clone)
        sizes = np.empty((len(start), len(visit)))
        sizes[:, number == 0] = start
        for later in range(1, number.max() + 1):
            now = np.flatnonzero(number == later)
            step = Stretch(clone[now], time[now - 1], time[now])
            sizes[:, now] = self._noisy_step(sizes[:, now - 1], step, step)
        return sizes

    def follow_afresh(self, clones: Ints) -> tuple[Floats, Floats, Floats]:
        """Only the observations that were called."""
        reads, visit = self._reads, np.flatnonzero(np.isin(self._reads.clone, clones))
        first, fresh = reads.clone.searchsorted(reads.clone), self.draws["log_odds"].copy()
        lasting = self.given(growth_rate=self.lasting_rate)
        fresh[:, visit] = lasting.fresh_paths(visit, self.size_at(np.unique(first[visit])))
        which = np.flatnonzero(np.isin(reads.visit[reads.called], visit))
        alt = self.given(log_odds=fresh).replicate(which)
        rows, elapsed = reads.called[which], reads.time - reads.time[first]
        return (
            elapsed[reads.visit[rows]],
            self.as_vaf(reads.alt[rows], rows),
            self.as_vaf(alt, rows),
        )

    def as_vaf(self, alt: Floats, rows: Ints) -> Floats:
        """Mutant reads in some of the cohort's rows, as the table would report them."""
        reads = self._reads
        return alt * (reads.vaf_share[rows] / reads.read_share[rows] / reads.depth[rows])

    def _deciding(self, rows: Ints) -> Deciding | None:
        """The part of the rule that concerns the clones of some observations."""
        if (every := self._reads.deciding) is None:
            return None
        owner = self._reads.clone[self._reads.visit]
        part = np.isin(owner[every.row], owner[rows])
        selected, clone = np.unique(every.clone[part], return_inverse=True)
        found: tuple[Any, ...] = (
            every.row[part],
            clone.astype(np.uint64),
            every.fewest[part],
            every.kept_at[selected],
        )
        return Deciding(*found) if part.any() else None

    def _samples(self, rows: Ints) -> tuple[Floats, Floats]:
        """Their depth, and each draw's chance of a mutant read."""
        p = self._chance(self.size_at(self._reads.visit[rows]), rows)
        return self._reads.depth[rows], np.ascontiguousarray(p)

    def log_likelihood(self, which: slice) -> Floats:
        rows = self._reads.called[which]
        logp = reads_logps(self._reads.alt[rows], *self._samples(rows), *self._noise)
        if rule := self._deciding(rows):
            _, own, theirs = np.intersect1d(rows, rule.kept_at, return_indices=True)
            depth, p = self._samples(rule.row)
            ways = selection.log_ways(depth, rule.fewest)
            for draw, noise in enumerate(np.hstack(self._noise)):
                kept = selection.log_kept(rule.clone, rule.fewest, depth, ways, p[draw], noise)[0]
                logp[draw, own] -= kept[theirs]
        return logp

    def replicate(self, which: slice | Ints) -> Floats:
        return self.redraw_reads(self._reads.called[which])

    def redraw_reads(self, rows: Ints) -> Floats:
        """Mutant reads for some of the cohort's rows, given that their clones met the rule."""
        alt = draw_reads(self.rng, *self._samples(rows), self._noise)
        if rule := self._deciding(rows):
            _, own, theirs = np.intersect1d(rows, rule.row, return_indices=True)
            depth, p = self._samples(rule.row)
            free = draw_reads(self.rng, depth, p, self._noise).astype(float)
            for draw, noise in enumerate(np.hstack(self._noise)):
                given = depth, p[draw], noise, free[draw], self.rng.random((2, len(depth)))
                alt[draw, own] = selection.redraw_missed(rule.clone, rule.fewest, *given)[theirs]
        return alt
