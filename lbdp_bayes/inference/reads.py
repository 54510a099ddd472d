"""The reads likelihood: a hidden birth-death path for each clone, and reads drawn around it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from lbdp_bayes._errors import InputError, counted, some
from lbdp_bayes.cohort.cells import read_share, vaf_share
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.cohort.options import option
from lbdp_bayes.distributions.reads import MutantReads, censored_logp, chances
from lbdp_bayes.inference.design import follow_up
from lbdp_bayes.inference.hidden import Paths
from lbdp_bayes.inference.hierarchy import Guide, Rates
from lbdp_bayes.inference.layout import Layout
from lbdp_bayes.inference.likelihood import Draws, Likelihood, Stretch
from lbdp_bayes.inference.trend import Trend, fit_trend
from lbdp_bayes.inference.variables import Builder, data, index
from lbdp_bayes.process import path, reads
from lbdp_bayes.process.compiled import Floats, Ints, broadcast_call
from lbdp_bayes.process.moments import viable_turnover

# Log odds are held within this of 0, so that no shock or horizon overflows.
_LARGEST_LOG_ODDS = 30.0
_BRIDGE_PROPOSALS = 8
_MOST_SUBSTEPS = 200
_USUAL_DEPTH = 1000
_LEAST_VISIBLE = 0.1


class Reads(Likelihood):
    description = (
        "a state-space model, in which each clone has a hidden birth-death path with heavy-tailed "
        "shocks and slower growth at large sizes, and mutant reads are beta-binomial around its "
        "VAF above an error floor, with bursts of errors in a share of samples"
    )
    observed = "alt"
    longest_step = 0.2

    def __init__(self, cohort: Cohort, change_points: Floats | None) -> None:
        super().__init__(cohort, change_points)
        rows = cohort._rows
        remedy = f"Give a nominal depth when reading, as in {option('depth', 1000)}."
        if not cohort._has_reads:
            raise InputError(
                "The reads likelihood needs read counts, or VAF and depth.",
                remedy if cohort._is_sequenced else "For cell counts, use 'exact' or 'pseudo'.",
            )
        self._censored = (
            rows["censored"].to_numpy() if "censored" in rows else np.zeros(len(rows), bool)
        )
        if (lacking := rows["alt"].isna() & ~self._censored).any():
            where = some(rows["clone"][lacking].unique())
            raise InputError(
                f"There is no depth for {counted(lacking.sum(), 'VAF')}, in {where}.", remedy
            )
        depth = rows["depth"].where(rows["depth"] > 0)
        if unknown := int(depth.isna().sum()):
            self.notes.append(
                f"For {counted(unknown, 'censored visit')}, the depth is the clone's median."
            )
            depth = depth.fillna(depth.groupby(cohort._clone_of_row).transform("median"))
        self._depth = depth.fillna(depth.median()).round().to_numpy(float)
        self._share, self._reported = read_share(rows), vaf_share(rows) / read_share(rows)
        self._called = np.flatnonzero(~self._censored)
        # For a censored visit, this is the fewest reads that would have been called.
        limit = rows.get("detection_limit", pd.Series(np.nan, rows.index)) / self._reported
        fewest = np.clip(np.ceil(limit * self._depth - 1e-9), 1, self._depth)
        self._alt = np.where(self._censored, fewest, rows["alt"])

        first = cohort._first_row_of_visit
        self.known_clone, self.known_time = (
            cohort._clone_of_row[first],
            rows["time"].to_numpy()[first],
        )
        self._layout = Layout.of(self.known_clone, self.known_time)
        self._cells = cohort._scales.wild_type_cells

    def prior_units(self) -> dict[str, float]:
        # A lab that sequences deeper than usual does so because its errors are rarer.
        depth = max(float(np.median(self._depth)), _USUAL_DEPTH)
        # Between only two visits a shock looks like the clone's own rate, and a wide prior on
        # shocks would explain away real differences between clones.
        visible = max(float(np.mean(self.cohort._visits > 2)), _LEAST_VISIBLE)
        return {"per depth": 1 / depth, "visible shock": visible * follow_up(self.cohort) ** -0.5}

    def _trend(self) -> tuple[Trend, Floats]:
        """The rough fit of each visit, and a typical depth of its replicates."""
        visit, first = self.cohort._visit_of_row, self.cohort._first_row_of_visit
        # A censored visit stands in as about one read, at half the limit.
        depth = np.where(self._censored, 2 * self._depth / np.maximum(self._alt, 2), self._depth)
        alt = np.where(self._censored, np.minimum(self._alt / 2, 1), self._alt)
        spans = self._layout.span
        span = float(np.median(spans[spans > 0])) if spans.any() else 1.0
        totals = np.bincount(visit, alt), np.bincount(visit, depth)
        trend = fit_trend(self.known_clone, self.known_time, *totals, self._share[first], span)
        return trend, totals[1] / np.bincount(visit)

    def add_to_model(self, build: Builder, add_rates: Callable[[Guide], Rates]) -> None:
        model, layout, cohort = pm.modelcontext(None), self._layout, self.cohort
        model.add_coords({"visit": np.arange(len(self.known_time)), "observation": self._called})
        floor = build.parameter("error_floor", within=(0, 0.25))
        overdispersion = build.parameter("overdispersion")
        dispersion, burst = reads.read_noise(overdispersion, build.parameter("burst_ratio"))
        noisy = build.parameter("noisy_share", within=(0, 1))

        trend, depth = self._trend()
        after = None if self.change_points is None else self.time_after_change(layout.steps)
        paths = Paths(build, layout, trend, (depth, dispersion), after, self._cells)
        log_odds = paths.log_odds(add_rates(paths.guide()))
        build.keep("log_odds", log_odds[index(layout.point_of_visit)], dims="visit")

        def parameters(rows: Ints) -> tuple[object, ...]:
            point = index(layout.point_of_visit[cohort._visit_of_row[rows]])
            p = chances(point, data(self._share[rows]), floor[None], log_odds)[0]
            return data(self._depth[rows].astype(np.int64)), p, dispersion, burst, noisy

        alt = data(self._alt[self._called].astype(np.int64))
        MutantReads(self.observed, *parameters(self._called), observed=alt, dims="observation")
        if (below := np.flatnonzero(self._censored)).size:
            pm.Potential("below_limit", censored_logp(data(self._alt[below]), *parameters(below)))

    def data_groups(self) -> dict[str, xr.Dataset]:
        called, names = self._called, self.cohort._clones.index.to_numpy(object)
        coords = {"observation": called, "visit": np.arange(len(self.known_time))}
        alt = self._alt[called].astype(np.int64)
        constants = {
            "depth": ("observation", self._depth[called]),
            "visit_of_observation": ("observation", self.cohort._visit_of_row[called]),
            "clone_name": ("visit", names[self.known_clone]),
            "time": ("visit", self.known_time),
        }
        return {
            "observed_data": xr.Dataset(
                {self.observed: ("observation", alt)}, {"observation": called}
            ),
            "constant_data": xr.Dataset(constants, coords),
        }

    def _read_parameters(self, draws: Draws, cells: Floats, rows: Ints) -> tuple[Floats, ...]:
        p = reads.mutant_chance(
            cells / (cells + self._cells), self._share[rows], draws["error_floor"]
        )
        p = np.clip(p, 1e-15, 1 - 1e-15)
        noise = reads.read_noise(draws["overdispersion"], draws["burst_ratio"])
        return p, *noise, draws["noisy_share"]

    def _at_observations(self, draws: Draws, which: slice) -> tuple[Floats, ...]:
        rows = self._called[which]
        cells = self.known_cells(draws, self.cohort._visit_of_row[rows])
        return self._alt[rows], self._depth[rows], *self._read_parameters(draws, cells, rows)

    def log_likelihood(self, draws: Draws, which: slice) -> Floats:
        return _reads_logp(*self._at_observations(draws, which))

    def replicate(self, draws: Draws, which: slice, rng: np.random.Generator) -> Floats:
        return reads.draw_reads(rng, *self._at_observations(draws, which)[1:])

    def known_cells(self, draws: Draws, which: Ints) -> Floats:
        return self._size(draws["log_odds"][:, which].astype(float))

    def _size(self, log_odds: Floats) -> Floats:
        return self._cells * np.exp(np.clip(log_odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))

    def _step(
        self, draws: Draws, cells: Floats, stretch: Stretch, sign: int = 1
    ) -> tuple[Floats, Floats, Floats]:
        """The centre of the next log odds, the drift variance and the shock variance."""
        rate, dt = draws["growth_rate"][:, stretch.clone], stretch.length
        u = rate * dt
        if "rate_change" in draws:
            u += draws["rate_change"][:, stretch.clone] * self.time_after_change(stretch)
        if "rate_trend" in draws:
            u += draws["rate_trend"] * self._layout.from_middle(stretch) * dt
        drift = viable_turnover(rate, draws["turnover"]) * dt / self._cells
        given = np.broadcast_arrays(
            np.log(cells / self._cells), sign * u, 0.0, drift, 0.0, draws["slowing"]
        )
        flat: list[Any] = [*(x.flatten() for x in given), 1 / self._cells]
        found = path.step(*flat)
        return found[0].reshape(u.shape), found[-1].reshape(u.shape), draws["shock"] ** 2 * dt

    def _walk(
        self, draws: Draws, cells: Floats, stretch: Stretch, rng: np.random.Generator, sign: int
    ) -> Floats:
        """A long stretch is cut into steps about as long as those that the model was fitted on."""
        lengths = self._layout.steps.length
        longest = 1.5 * np.median(lengths) if lengths.size else stretch.length / 4
        pieces = np.clip(np.ceil(stretch.length / longest), 1, _MOST_SUBSTEPS)
        cells, dt = np.array(cells), stretch.length / pieces
        for number in range(int(pieces.max())):
            left = number < pieces
            begin = (stretch.begin + dt * (number if sign > 0 else pieces - 1 - number))[left]
            piece = Stretch(stretch.clone[left], begin, begin + dt[left])
            centre, *variances = self._step(draws, cells[:, left], piece, sign)
            cells[:, left] = self._size(centre + _draw_noise(rng, *variances))
        return cells

    def advance(
        self, draws: Draws, cells: Floats, stretch: Stretch, rng: np.random.Generator
    ) -> Floats:
        return self._walk(draws, cells, stretch, rng, 1)

    def rewind(
        self, draws: Draws, cells: Floats, stretch: Stretch, rng: np.random.Generator
    ) -> Floats:
        return self._walk(draws, cells, stretch, rng, -1)

    def bridge(
        self,
        draws: Draws,
        cells: tuple[Floats, Floats],
        stretches: tuple[Stretch, Stretch],
        rng: np.random.Generator,
    ) -> Floats:
        """Share the gap to the later size between the two stretches, by importance resampling.

        A shock may lie in either, so half the proposals draw the noise of each.
        """
        middle, *early = self._step(draws, cells[0], stretches[0])
        end, *late = self._step(draws, self._size(middle), stretches[1])
        gap = np.log(cells[1] / self._cells) - end
        chosen, best = np.zeros(gap.shape), np.full(gap.shape, -np.inf)
        for number in range(2 * _BRIDGE_PROPOSALS):
            noise = _draw_noise(rng, *early) if number % 2 else gap - _draw_noise(rng, *late)
            first, second = _noise_logp(noise, *early), _noise_logp(gap - noise, *late)
            score = first + second - np.logaddexp(first, second) + rng.gumbel(size=gap.shape)
            chosen, best = np.where(score > best, noise, chosen), np.maximum(score, best)
        return self._size(middle + chosen)

    def measure(
        self,
        draws: Draws,
        cells: Floats,
        clone: Ints,
        given: Mapping[str, Floats],
        rng: np.random.Generator,
    ) -> dict[str, Floats]:
        rows = self.cohort._first_row_of_clone[clone]
        parameters = self._read_parameters(draws, cells, rows)
        found = {"vaf": parameters[0] * self._reported[rows]}
        if "depth" in given:
            found["alt"] = reads.draw_reads(rng, given["depth"], *parameters)
        if "alt" in given:
            found["log_density"] = _reads_logp(given["alt"], given["depth"], *parameters)
        return found

    def founding(self, draws: Draws, clone: Ints) -> tuple[Floats, Floats, Floats]:
        first = np.searchsorted(self.known_clone, clone)
        cells = self.known_cells(draws, first)
        # Under slowing, log odds + slowing · odds grows in a straight line.
        unslowed = cells * np.exp(
            np.minimum(draws["slowing"] * cells / self._cells, _LARGEST_LOG_ODDS)
        )
        turnover = viable_turnover(draws["growth_rate"][:, clone], draws["turnover"])
        return self.known_time[first], unslowed, turnover


def _reads_logp(*arguments: Floats) -> Floats:
    return broadcast_call(reads.reads_logp, *arguments)


def _noise_logp(*arguments: Floats) -> Floats:
    return broadcast_call(path.noise_logp, *arguments)


def _draw_noise(rng: np.random.Generator, variance: Floats, shock: Floats) -> Floats:
    return path.step_noise(rng.normal(size=variance.shape), variance, shock)[0]
