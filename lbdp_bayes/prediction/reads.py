"""Predictions under the reads likelihood, whose sizes are log odds."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from lbdp_bayes.model.observations import Deciding, Reads
from lbdp_bayes.model.stretch import Stretch
from lbdp_bayes.prediction.predictor import Predictor, brownian_bridge, brownian_motion, runs
from lbdp_bayes.process import path, selection
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.moments import viable_turnover
from lbdp_bayes.process.reads import Noise, draw_reads, mutant_chance, read_noise, reads_logps

# Log odds are held within this of 0, so that no shock or horizon overflows.
_LARGEST = 30.0
_MOST_PIECES = 200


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

    def _growth(self, stretch: Stretch) -> Floats:
        growth = self.growth.over(stretch)
        if "rate_trend" in self.draws:
            growth += self.draws["rate_trend"] * self._trending(stretch)
        return growth

    def _shock(self, stretch: Stretch) -> Floats:
        return self.draws["shock"]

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
        return (centre + path.step_noise(z, *variances)[0]).clip(-_LARGEST, _LARGEST)

    def extend(self, size: Floats, stretch: Stretch) -> Floats:
        """Each time is one step from the visit, as a further visit would be."""
        return self._noisy_step(size, stretch, stretch)

    def bridge(self, sizes: tuple[Floats, Floats], part: Stretch, whole: Stretch) -> Floats:
        """The step's noise builds up steadily, but for a shock's tail, which comes at one time."""
        centre, drift, shock = self._step(sizes[0], whole)
        noise, run = sizes[1] - centre, runs(part)[0]
        z = path.standardised_noises(noise, drift, shock)
        total = np.fmax(np.divide(noise, z, out=np.zeros_like(z), where=z != 0) ** 2, drift + shock)
        share = part.length / whole.length
        has_come = self.rng.random((len(z), run[-1] + 1))[:, run] < share
        clock = share * (drift + shock) + has_come * (total - drift - shock)
        so_far = brownian_bridge(self.rng, clock, total + 1e-300, noise, part)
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

    def follow_afresh(self, clones: Ints) -> tuple[Floats, Floats, Floats]:
        """Only the observations that were called."""
        reads, visit = self._reads, np.flatnonzero(np.isin(self._reads.clone, clones))
        fresh, first = self.draws["log_odds"].copy(), reads.clone.searchsorted(reads.clone)
        for number in range(1, (visit - first[visit]).max() + 1):
            now = visit[visit - first[visit] == number]
            step = Stretch(reads.clone[now], reads.time[now - 1], reads.time[now])
            fresh[:, now] = self._noisy_step(fresh[:, now - 1].astype(float), step, step)
        which = np.flatnonzero(np.isin(reads.visit[reads.called], visit))
        alt = type(self)(self.problem, {**self.draws, "log_odds": fresh}, self.rng).replicate(which)
        rows, elapsed = reads.called[which], reads.time - reads.time[first]
        to_vaf = reads.vaf_share[rows] / reads.read_share[rows] / reads.depth[rows]
        return elapsed[reads.visit[rows]], reads.alt[rows] * to_vaf, alt * to_vaf

    def _deciding(self, which: slice | Ints) -> Deciding | None:
        """The part of the rule that concerns the clones of some observations."""
        if (every := self._reads.deciding) is None:
            return None
        owner = self._reads.clone[self._reads.visit]
        part = np.isin(owner[every.row], owner[self._reads.called[which]])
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
        if rule := self._deciding(which):
            _, own, theirs = np.intersect1d(rows, rule.kept_at, return_indices=True)
            depth, p = self._samples(rule.row)
            ways = selection.log_ways(depth, rule.fewest)
            for draw, noise in enumerate(np.hstack(self._noise)):
                kept = selection.log_kept(rule.clone, rule.fewest, depth, ways, p[draw], noise)[0]
                logp[draw, own] -= kept[theirs]
        return logp

    def replicate(self, which: slice | Ints) -> Floats:
        rows = self._reads.called[which]
        alt = draw_reads(self.rng, *self._samples(rows), self._noise)
        if rule := self._deciding(which):
            _, own, theirs = np.intersect1d(rows, rule.row, return_indices=True)
            depth, p = self._samples(rule.row)
            free = draw_reads(self.rng, depth, p, self._noise).astype(float)
            for draw, noise in enumerate(np.hstack(self._noise)):
                given = depth, p[draw], noise, free[draw], self.rng.random((2, len(depth)))
                alt[draw, own] = selection.redraw_missed(rule.clone, rule.fewest, *given)[theirs]
        return alt


class ReadsPredictorVersion1(ReadsPredictor):
    """Its slowing holds only over short steps, so a long stretch is cut into several."""

    def _trending(self, stretch: Stretch) -> Floats:
        middle, span = self._follow_up(stretch.clone)
        since = (stretch.begin + stretch.end) / 2 - middle[stretch.clone]
        return since.clip(-span, span) * stretch.length

    def extend(self, size: Floats, stretch: Stretch) -> Floats:
        gaps = Stretch.between_visits(self._reads.clone, self._reads.time).length
        longest = 1.5 * np.median(gaps) if gaps.size else np.abs(stretch.length) / 4
        pieces = np.ceil(np.abs(stretch.length) / longest).clip(1, _MOST_PIECES)
        size, dt = size.copy(), stretch.length / pieces
        for number in range(int(pieces.max())):
            left = number < pieces
            begin = (stretch.begin + number * dt)[left]
            piece = Stretch(stretch.clone[left], begin, begin + dt[left])
            size[:, left] = self._noisy_step(size[:, left], piece, stretch.take(left))
        return size
