"""Predictions under the reads likelihood, whose sizes are log odds."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.special import expit

from lbdp_bayes.model.emission import LARGEST_LOG_ODDS, Emission
from lbdp_bayes.model.transition import Transition
from lbdp_bayes.prediction.predictor import Predictor, brownian_bridge, brownian_motion
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.moments import viable_turnover
from lbdp_bayes.process.path import PathStep
from lbdp_bayes.process.reads import draw_reads, reads_logps
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.stretch import Stretch

# Every call keeps some tiny chance of being false, which is not worth a draw with no cells.
_SURELY_REAL = 0.99


class ReadsPredictor(Predictor):
    """Carries the model's transition and emission to times at which there was no visit."""

    @cached_property
    def _reads(self) -> Reads:
        assert isinstance(self.problem.observations, Reads)
        return self.problem.observations

    @cached_property
    def emission(self) -> Emission:
        """The law of the reads under these draws."""
        return Emission(self._reads, self.draws)

    @cached_property
    def _transition(self) -> Transition:
        return Transition(self.problem, Stretch.of_follow_up(self.problem.arrays))

    def size_at(self, visit: Ints) -> Floats:
        return self.emission.log_odds(visit)

    def turnover(self, growth_rate: Floats) -> Floats:
        return viable_turnover(growth_rate, self.draws["turnover"])

    def cells_at(self, visit: Ints) -> Floats:
        return self._reads.wild_type_cells * np.exp(self.size_at(visit))

    @cached_property
    def lasting_rate(self) -> Floats:
        """Each clone's rate without what shocks added to it."""
        return self.growth.rate - self.draws["passing_rate"]

    def _added_growth(self, stretch: Stretch) -> Floats:
        return self._transition.added_growth(self.draws, stretch)

    def _growth(self, stretch: Stretch) -> Floats:
        """All but that from new shocks. Beyond a clone's visits only its lasting rate counts."""
        growth = self.growth.over(stretch) + self._added_growth(stretch)
        _, first, last = self._transition.follow_up.take(stretch.clone)
        seen = stretch.end.clip(first, last) - stretch.begin.clip(first, last)
        if (unseen := stretch.length - seen).any():
            growth -= self.draws["passing_rate"][:, stretch.clone] * unseen
        if "fading_rate" in self.draws:
            growth -= self.draws["fading_rate"][:, stretch.clone] * unseen.clip(0)
        return growth

    def _shock_scale(self, stretch: Stretch) -> Floats:
        """The standard deviation of what shocks add over each stretch."""
        return self.draws["clone_shock"][:, stretch.clone] * np.sqrt(np.abs(stretch.length))

    def _step(self, stretch: Stretch, shocks: Floats | float = 0.0) -> PathStep:
        return self._transition.step(
            self.draws, stretch, self.growth.rate, self._growth(stretch) + shocks
        )

    def _standard_normals(self, from_visit: Stretch) -> Floats:
        """A Brownian motion for each run, over the root of the time, so that steps form a path."""
        shape = len(self.draws["growth_rate"]), len(from_visit.clone)
        elapsed = np.broadcast_to(np.abs(from_visit.length), shape)
        return brownian_motion(self.rng, elapsed, from_visit) / np.sqrt(elapsed)

    def _draw_step(self, size: Floats, stretch: Stretch, from_visit: Stretch) -> Floats:
        step = self._step(stretch, self._shock_scale(stretch) * self._standard_normals(from_visit))
        after = step.draw(size, self._standard_normals(from_visit))
        return after.clip(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS)

    def extend(self, size: Floats, stretch: Stretch) -> Floats:
        """Each time is one step from the visit, as a further visit would be."""
        return self._draw_step(size, stretch, stretch)

    def bridge(self, sizes: tuple[Floats, Floats], part: Stretch, whole: Stretch) -> Floats:
        centre, drift = self._step(whole).centre_and_drift(sizes[0])
        total = drift + self._shock_scale(whole) ** 2 + 1e-300
        clock = total * (part.length / whole.length)
        so_far = brownian_bridge(self.rng, clock, total, sizes[1] - centre, part)
        return self._step(part).centre_and_drift(sizes[0])[0] + so_far

    def measure(
        self, size: Floats, clone: Ints, columns: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        reads, rows = self._reads, self.problem.arrays.first_observation(clone)
        p = self.emission.chance(size, rows, columns.get("design"))
        dispersion = self.emission.dispersion
        p, is_real = self._allowing_for_false_calls(p, clone)
        measured = {"vaf": p * reads.vaf_share[rows] / reads.read_share[rows]}
        measured["cell_fraction"] = expit(size) * is_real
        if "depth" in columns:
            measured["alt"] = draw_reads(self.rng, columns["depth"], p, dispersion)
        if "alt" in columns:
            measured["log_density"] = reads_logps(columns["alt"], columns["depth"], p, dispersion)
        return measured

    def _allowing_for_false_calls(self, p: Floats, clone: Ints) -> tuple[Floats, np.ndarray]:
        """The chance of a mutant read, and whether the call is real, with its kind drawn anew.

        A blip goes back to the background, and noise or a germline variant stays where it was.
        """
        if self.problem.quality is None:
            return p, np.ones_like(p)
        calls, (distinct, column) = (
            self.problem.quality.calls,
            np.unique(clone, return_inverse=True),
        )
        real, blip, background, steady = (
            calls[name].to_numpy()[clone] for name in ("p_real", "p_blip", "background", "steady")
        )
        real = np.where(real >= _SURELY_REAL, 1, real)
        place = self.rng.random((len(p), len(distinct)))[:, column]
        as_blip = np.maximum(background, self.draws["error_floor"])
        return np.select([place < real, place < real + blip], [p, as_blip], steady), place < real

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
            sizes[:, now] = self._draw_step(sizes[:, now - 1], step, step)
        return sizes

    def size_at_anchor(self, paths: Floats, firsts: Ints) -> Floats:
        """Each clone's size at the point that its prior, and any rule, refer to.

        `paths` has the axes (draw, visit), and `firsts` says which visits begin a clone.
        """
        rule = self.problem.specification.selection
        if rule is not None and rule.at == "any":
            end = np.maximum.reduceat(paths, firsts, axis=1)
        else:
            end = paths[:, np.r_[firsts[1:], paths.shape[1]] - 1]
        return paths[:, firsts] + self.draws["size_anchor"] * (end - paths[:, firsts])

    def follow_afresh(self, clones: Ints) -> tuple[Floats, Floats, Floats]:
        """A VAF below the limit of detection, observed or drawn, counts as half of that limit."""
        reads, visit = self._reads, np.flatnonzero(np.isin(self._reads.clone, clones))
        first, fresh = reads.clone.searchsorted(reads.clone), self.draws["log_odds"].copy()
        lasting = self.given(growth_rate=self.lasting_rate)
        fresh[:, visit] = lasting.fresh_paths(visit, self.size_at(np.unique(first[visit])))

        rows = np.intersect1d(np.flatnonzero(np.isin(reads.visit, visit)), reads.used_rows)
        alt = self.given(log_odds=fresh).emission.draw(self.rng, rows)
        observed = np.where(np.isin(rows, reads.censored), 0, reads.alt[rows])
        vaf, limit = self.emission.as_vaf(np.vstack([observed, alt]), rows), self._limits()[rows]
        vaf = np.where(vaf < limit, limit / 2, vaf)
        return (reads.time - reads.time[first])[reads.visit[rows]], vaf[0], vaf[1:]

    def _limits(self) -> Floats:
        """Each row's limit of detection. A called row has the median limit of the censored ones."""
        censored, limits = self._reads.censored, np.zeros(len(self._reads.visit))
        if censored.size:
            # Half a read less, so that rounding cannot put the fewest called reads below it.
            of_censored = self.emission.as_vaf(self._reads.alt[censored] - 0.5, censored)
            limits[:] = np.median(of_censored)
            limits[censored] = of_censored
        return limits

    def log_likelihood(self, which: slice) -> Floats:
        return self.emission.log_density(self._reads.called[which])

    def replicate(self, which: slice) -> Floats:
        return self.emission.draw(self.rng, self._reads.called[which])

    @property
    def observation_count(self) -> int:
        return len(self._reads.used_rows)

    def leave_one_out(self, which: slice) -> tuple[Floats, Floats, Floats]:
        return self.emission.leave_one_out(self.rng, self._reads.used_rows[which])
