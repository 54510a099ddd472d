"""Predictions under the likelihoods of counts, whose sizes are cells."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from lbdp_bayes._errors import InputError
from lbdp_bayes.cohort.cells import fraction_from_cells
from lbdp_bayes.prediction.predictor import Predictor, brownian_bridge, runs
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.draws import cell_moments
from lbdp_bayes.process.moments import growth_integrals
from lbdp_bayes.setup.observations import Counts
from lbdp_bayes.setup.stretch import Stretch


class CountsPredictor(Predictor):
    """Carries a likelihood of counts to times at which nothing was counted."""

    @cached_property
    def _counts(self) -> Counts:
        assert isinstance(self.problem.observations, Counts)
        return self.problem.observations

    def size_at(self, visit: Ints) -> Floats:
        shape = len(self.draws["turnover"]), len(visit)
        return np.broadcast_to(self._counts.known.count[visit], shape)

    cells_at = size_at

    def turnover(self, growth_rate: Floats) -> Floats:
        return self._counts.law.turnover(growth_rate, self.draws["turnover"])

    def _constant_rates(self, stretch: Stretch) -> tuple[Floats, Floats]:
        return self.growth.constant_rates(stretch, self.turnover, growth_integrals)

    def _moments(self, stretch: Stretch) -> tuple[Floats, Floats]:
        return cell_moments(stretch.length, *self._constant_rates(stretch))

    def _logp(self, end: Floats, start: Floats, stretch: Stretch) -> Floats:
        return self._counts.law.logp(end, start, stretch.length, *self._constant_rates(stretch))

    def extend(self, size: Floats, stretch: Stretch) -> Floats:
        if stretch.length[0] < 0:
            raise InputError(
                f"The time {stretch.end[0]:g} is before the first count of "
                f"{self.problem.arrays.clones.index[stretch.clone[0]]}, on which this likelihood "
                "conditions.",
                "Ask for a later time.",
            )
        size, place = size.copy(), runs(stretch)[1]
        for number in range(place.max() + 1):
            now = np.flatnonzero(place == number)
            step, start = stretch.take(now), size[:, now]
            if number:
                step, start = step._replace(begin=stretch.end[now - 1]), size[:, now - 1]
            size[:, now] = self._counts.law.draw_future(self.rng, start, *self._moments(step))
        return size

    def bridge(self, sizes: tuple[Floats, Floats], part: Stretch, whole: Stretch) -> Floats:
        """By the Gaussian approximation: a count over its mean gain is a Brownian motion."""
        (start, end), (gain, variance) = sizes, self._moments(part)
        whole_gain, whole_variance = self._moments(whole)
        clock, total = start * variance / gain**2, start * whole_variance / whole_gain**2 + 1e-300
        so_far = brownian_bridge(self.rng, clock, total, end / whole_gain - start, part)
        drawn = (gain * (start + so_far)).clip(0)
        return np.maximum(drawn.round(), end > 0) if self._counts.law.whole_counts else drawn

    def measure(
        self, size: Floats, clone: Ints, columns: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        arrays = self.problem.arrays
        measured: dict[str, Any] = {"count": size}
        if arrays.sequencing is None:
            if "count" in columns and self._counts.law.is_density:
                measured["log_density"] = self._future_density(clone, columns)
            return measured
        rows, scales = arrays.first_observation(clone), arrays.scales
        fraction = fraction_from_cells(size, scales.wild_type_cells, scales.vaf_transform)
        measured["vaf"] = fraction * arrays.sequencing.vaf_share[rows]
        if "depth" in columns:
            p = np.nan_to_num(fraction * arrays.sequencing.read_share[rows])
            measured["alt"] = self.rng.binomial(columns["depth"].astype(np.int64), p)
            if "alt" in columns:
                measured["log_density"] = stats.binom.logpmf(columns["alt"], columns["depth"], p)
        return measured

    def _future_density(self, clone: Ints, columns: Mapping[str, Floats]) -> Floats:
        """Given the clone's last count, and NaN for a time that is not after it."""
        known = self._counts.known
        last = np.searchsorted(known.clone, clone, side="right") - 1
        end = np.where(columns["time"] > known.time[last], columns["time"], np.nan)
        return self._logp(
            columns["count"], known.count[last], Stretch(clone, known.time[last], end)
        )

    def _observed(self, which: slice) -> tuple[Floats, Floats, Stretch]:
        moves = self._counts.transitions
        stretch = Stretch(moves.clone, moves.time, moves.time + moves.dt).take(which)
        return moves.end[which], moves.start[which], stretch

    def follow_afresh(self, clones: Ints) -> tuple[Floats, Floats, Floats]:
        known, arrays = self._counts.known, self.problem.arrays
        visit = np.flatnonzero(np.isin(known.clone, clones))
        clone, first = known.clone[visit], known.clone.searchsorted(known.clone[visit])
        size, later = self.size_at(first).astype(float), visit > first
        stretch = Stretch(clone, known.time[first], known.time[visit])
        size[:, later] = self.extend(size[:, later], stretch.take(later))
        both = self.measure(np.vstack([known.count[visit], size]), clone, {})[arrays.size_name]
        return stretch.length, both[0], both[1:]

    def log_likelihood(self, which: slice) -> Floats:
        return self._logp(*self._observed(which))

    def replicate(self, which: slice) -> Floats:
        _, start, stretch = self._observed(which)
        return self._counts.law.draw_observed(self.rng, start, *self._moments(stretch))

    @property
    def observation_count(self) -> int:
        return len(self._counts.transitions)

    def leave_one_out(self, which: slice) -> tuple[Floats, Floats, Floats]:
        return self._observed(which)[0], self.replicate(which), self.log_likelihood(which)
