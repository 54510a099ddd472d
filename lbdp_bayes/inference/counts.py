"""The three likelihoods that take cell counts as exact, one transition at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr
from scipy import stats

from lbdp_bayes._errors import InputError, counted
from lbdp_bayes.cohort.cells import fraction_from_cells, read_share, vaf_share
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.distributions import birth_death
from lbdp_bayes.estimators.approximate import solve_groups
from lbdp_bayes.estimators.intervals import Grouped
from lbdp_bayes.inference.hierarchy import Guide, Rates
from lbdp_bayes.inference.likelihood import Draws, Likelihood, Stretch
from lbdp_bayes.inference.variables import Builder, Evidence, data, index
from lbdp_bayes.process import draws as random
from lbdp_bayes.process.compiled import Floats, Ints, broadcast_call
from lbdp_bayes.process.exact import exact_logp_loop
from lbdp_bayes.process.moments import (
    birth_and_death,
    gaussian_logp_loop,
    growth_integral_loop,
    joined_rates,
    viable_turnover,
)
from lbdp_bayes.process.quasi import quasi_logp_loop, score_loop

_SHRINKING_ROUNDS = 30


@dataclass(frozen=True)
class _Rough:
    """Approximate MLEs, drawn just enough towards the pooled one to be finite for every clone."""

    rate: Floats
    turnover: float


class _CountLikelihood(Likelihood):
    observed = "count"
    distribution: ClassVar[Any]
    whole_counts: ClassVar[bool] = False
    can_start_from_zero: ClassVar[bool] = False
    logp_loop: ClassVar[Callable[..., Floats]]
    draw_observed: ClassVar[Callable[..., Floats]]
    # Forecasts must not go negative, and must be able to end in extinction.
    draw_future: ClassVar[Callable[..., Floats]] = staticmethod(random.draw_diffusion)

    def __init__(self, cohort: Cohort, change_points: Floats | None) -> None:
        super().__init__(cohort, change_points)
        self._known, notes = cohort._series_for_law(self.whole_counts)
        self.known_clone, self.known_time = self._known.clone, self._known.time
        self._moves = cohort._transitions
        if not self.can_start_from_zero:
            self._moves, self.notes = self._known.transitions(), notes
        moves = self._moves
        self._stretch = Stretch(moves.clone, moves.time, moves.time + moves.dt)
        if silent := len(cohort._clones) - len(np.unique(moves.clone)):
            self.notes.append(
                f"{counted(silent, 'clone')} with no usable pair of visits: the rate comes from "
                "the gene, mutation and person alone."
            )
        if cohort._is_sequenced:
            self.can_date_clones = False
            remedy = "Use" if cohort._has_reads else "Give read_cohort a nominal depth, and use"
            self.cautions.append(
                "This likelihood takes cell counts from VAF as exact, so per-clone intervals "
                f"ignore sequencing noise and can be far too narrow. {remedy} likelihood='reads'."
            )

    def turnover_at(self, growth_rate: Any, turnover: Any) -> Any:
        return turnover

    @cached_property
    def _rough(self) -> _Rough:
        moves, clones = self._moves, len(self.cohort._clones)
        if not len(moves):
            return _Rough(np.zeros(clones), np.nan)
        grouped = Grouped.of(moves, np.arange(clones), clones)
        own, squares, residuals, *_ = solve_groups(
            moves.end, moves.start, moves.dt, grouped.bounds, False
        )
        finite = np.isfinite(own)
        centre = float(np.median(own[finite])) if finite.any() else 0.0
        # With no residual to go by, suppose that a typical transition is uncertain by a third.
        typical = np.mean(moves.start + moves.end) / 20 / np.mean(moves.dt)
        degrees = np.maximum(residuals - 1, 0).sum()
        turnover = max(squares.sum() / degrees, 1e-6 * typical) if degrees else typical

        span = np.median(grouped.total(moves.dt)[grouped.sizes > 0])
        rate, penalty = np.where(finite, own, centre), turnover * (span / 2) ** 2
        for _ in range(_SHRINKING_ROUNDS):
            score, slope, _ = score_loop(moves.end, moves.start, moves.dt, rate[moves.clone])
            step = (grouped.total(score) - penalty * (rate - centre)) / (
                penalty - grouped.total(slope)
            )
            rate += np.clip(step, -1 / span, 1 / span)
        return _Rough(rate, float(turnover))

    def prior_units(self) -> dict[str, float]:
        if not len(self._moves):
            raise InputError(
                "No clone has two usable counts.", "Try likelihood='pseudo' or 'reads'."
            )
        return {"rough turnover": self._rough.turnover}

    def _guide(self, turnover: Any) -> Guide:
        moves, rough = self._moves, self._rough
        score, slope, _ = score_loop(moves.end, moves.start, moves.dt, rough.rate[moves.clone])
        pull, precision = score - slope * rough.rate[moves.clone], -slope
        own_turnover = self.turnover_at(data(rough.rate), turnover)

        def total(values: Floats) -> Floats:
            return np.bincount(moves.clone, values, len(rough.rate)).astype(float)

        def scaled(values: Floats) -> Any:
            return data(total(values)) / own_turnover

        rate = Evidence(scaled(pull), scaled(precision))
        rough_precision = np.nan_to_num(total(precision) / rough.turnover)
        if self.change_points is None:
            return Guide(rate, rough.rate, rough_precision)
        after = self.time_after_change(self._stretch) / moves.dt
        change = Evidence(scaled(pull * after), scaled(precision * after**2))
        return Guide(rate, rough.rate, rough_precision, change, scaled(precision * after))

    def _constant_rates(
        self, rates: Rates, turnover: Any, lengths: tuple[Any, Any], integral: Callable[..., Any]
    ) -> tuple[Any, Any]:
        """Growth rate and turnover over stretches, given their time before and after a change."""
        before = rates.growth_rate, self.turnover_at(rates.growth_rate, turnover)
        if rates.change is None:
            return before
        late = rates.growth_rate + rates.change
        after = late, self.turnover_at(late, turnover)
        return joined_rates((lengths[0], *before), (lengths[1], *after), integral)

    def add_to_model(self, build: Builder, add_rates: Callable[[Guide], Rates]) -> None:
        moves = self._moves
        turnover = build.parameter("turnover", self._rough.turnover)
        rates, clone = add_rates(self._guide(turnover)), index(moves.clone)
        after = self.time_after_change(self._stretch)
        rate, turnover = self._constant_rates(
            Rates(rates.growth_rate[clone], None if rates.change is None else rates.change[clone]),
            turnover,
            (
                data(np.maximum(moves.dt - after, 1e-12 * moves.dt)),
                data(np.maximum(after, 1e-12 * moves.dt)),
            ),
            birth_death.growth_integral_of_tensors,
        )
        pm.modelcontext(None).add_coord("transition", np.arange(len(moves)))
        end = data(moves.end.astype(np.int64 if self.whole_counts else float))
        self.distribution(
            self.observed,
            data(moves.start),
            data(moves.dt),
            rate,
            turnover,
            observed=end,
            dims="transition",
        )

    def data_groups(self) -> dict[str, xr.Dataset]:
        moves, coords = self._moves, {"transition": np.arange(len(self._moves))}
        names = self.cohort._clones.index.to_numpy(object)
        known = {
            "clone_name": names[moves.clone],
            "time": moves.time,
            "dt": moves.dt,
            "start": moves.start,
        }
        end = moves.end.astype(np.int64 if self.whole_counts else float)
        return {
            "observed_data": xr.Dataset({self.observed: ("transition", end)}, coords),
            "constant_data": xr.Dataset({k: ("transition", v) for k, v in known.items()}, coords),
        }

    def _drawn_rates(self, draws: Draws, stretch: Stretch) -> tuple[Floats, Floats]:
        change = draws["rate_change"][:, stretch.clone] if "rate_change" in draws else None
        after = self.time_after_change(stretch)
        return self._constant_rates(
            Rates(draws["growth_rate"][:, stretch.clone], change),
            draws["turnover"],
            (stretch.length - after, after),
            partial(broadcast_call, growth_integral_loop),
        )

    def _moments(self, draws: Draws, stretch: Stretch) -> tuple[Floats, Floats]:
        return random.cell_moments(stretch.length, *self._drawn_rates(draws, stretch))

    def _logp(self, draws: Draws, end: Floats, start: Floats, stretch: Stretch) -> Floats:
        rates = self._drawn_rates(draws, stretch)
        return broadcast_call(self.logp_loop, end, start, stretch.length, *rates)

    def _part(self, which: slice) -> Stretch:
        return Stretch(*(values[which] for values in vars(self._stretch).values()))

    def log_likelihood(self, draws: Draws, which: slice) -> Floats:
        return self._logp(
            draws, self._moves.end[which], self._moves.start[which], self._part(which)
        )

    def replicate(self, draws: Draws, which: slice, rng: np.random.Generator) -> Floats:
        moments = self._moments(draws, self._part(which))
        return self.draw_observed(rng, self._moves.start[which], *moments)

    def known_cells(self, draws: Draws, which: Ints) -> Floats:
        return np.broadcast_to(self._known.count[which], (len(draws["turnover"]), len(which)))

    def advance(
        self, draws: Draws, cells: Floats, stretch: Stretch, rng: np.random.Generator
    ) -> Floats:
        return self.draw_future(rng, cells, *self._moments(draws, stretch))

    def bridge(
        self,
        draws: Draws,
        cells: tuple[Floats, Floats],
        stretches: tuple[Stretch, Stretch],
        rng: np.random.Generator,
    ) -> Floats:
        """By the Gaussian approximation, conditioned on the later count."""
        (mean, variance), (later_mean, later_variance) = (
            self._moments(draws, s) for s in stretches
        )
        carried = later_mean**2 * variance
        share = carried / (carried + mean * later_variance)
        centre = cells[0] * mean + share * (cells[1] - cells[0] * mean * later_mean) / later_mean
        drawn = rng.normal(centre, np.sqrt(cells[0] * variance * (1 - share))).clip(0)
        return np.maximum(drawn.round(), cells[1] > 0) if self.whole_counts else drawn

    def rewind(
        self, draws: Draws, cells: Floats, stretch: Stretch, rng: np.random.Generator
    ) -> Floats:
        raise InputError(
            f"The time {stretch.begin[0]:g} is before the first count of "
            f"{self.cohort._clones.index[stretch.clone[0]]}, on which this likelihood conditions.",
            "Ask for a later time.",
        )

    def measure(
        self,
        draws: Draws,
        cells: Floats,
        clone: Ints,
        given: Mapping[str, Floats],
        rng: np.random.Generator,
    ) -> dict[str, Floats]:
        cohort = self.cohort
        found: dict[str, Any] = {"count": cells}
        if not cohort._is_sequenced:
            if "count" in given and self.is_density:
                found["log_density"] = self._future_density(draws, clone, given)
            return found
        rows, scales = cohort._rows.iloc[cohort._first_row_of_clone[clone]], cohort._scales
        fraction = fraction_from_cells(cells, scales.wild_type_cells, scales.vaf_transform)
        found["vaf"] = fraction * vaf_share(rows)
        if "depth" in given:
            p = np.nan_to_num(fraction * read_share(rows))
            found["alt"] = rng.binomial(given["depth"].astype(np.int64), p)
            if "alt" in given:
                found["log_density"] = stats.binom.logpmf(given["alt"], given["depth"], p)
        return found

    def _future_density(self, draws: Draws, clone: Ints, given: Mapping[str, Floats]) -> Floats:
        """Given the clone's last count, and NaN for a time that is not after it."""
        last = np.searchsorted(self.known_clone, clone, side="right") - 1
        begin = self.known_time[last]
        stretch = Stretch(clone, begin, np.where(given["time"] > begin, given["time"], np.nan))
        return self._logp(draws, given["count"], self._known.count[last], stretch)

    def founding(self, draws: Draws, clone: Ints) -> tuple[Floats, Floats, Floats]:
        first = np.searchsorted(self.known_clone, clone)
        rate = draws["growth_rate"][:, clone]
        turnover = np.maximum(self.turnover_at(rate, draws["turnover"]), np.abs(rate))
        return self.known_time[first], self.known_cells(draws, first), turnover


class Gaussian(_CountLikelihood):
    description = "the Gaussian approximation to the birth-death transition"
    distribution = birth_death.GaussianBirthDeath
    logp_loop = staticmethod(gaussian_logp_loop)
    draw_observed = staticmethod(random.draw_gaussian)


class Pseudo(_CountLikelihood):
    description = "the extended quasi-likelihood of Long and Kimmel's estimating equation [5]"
    citations = (
        "Nelder JA, Pregibon D. An extended quasi-likelihood function. "
        "Biometrika 74, 221-232 (1987).",
    )
    distribution = birth_death.PseudoBirthDeath
    is_density = False
    can_start_from_zero = True
    logp_loop = staticmethod(quasi_logp_loop)
    draw_observed = staticmethod(random.draw_diffusion)


class Exact(_CountLikelihood):
    description = "the exact birth-death transition probability"
    distribution = birth_death.BirthDeath
    whole_counts = True
    draw_observed = draw_future = staticmethod(random.draw_exact)

    @staticmethod
    def logp_loop(end: Floats, start: Floats, dt: Floats, rate: Floats, turnover: Floats) -> Floats:
        return exact_logp_loop(end, start, dt, *birth_and_death(rate, turnover))

    def turnover_at(self, growth_rate: Any, turnover: Any) -> Any:
        return viable_turnover(growth_rate, turnover)
