"""The hidden paths of the reads model, as PyMC variables."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lbdp_bayes.distributions.guided import discount
from lbdp_bayes.distributions.reads import follow, rough_noise
from lbdp_bayes.inference.hierarchy import Guide, Rates
from lbdp_bayes.inference.layout import Layout, Regression
from lbdp_bayes.inference.trend import Trend
from lbdp_bayes.inference.variables import Builder, Evidence, data, index
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.moments import viable_turnover

# With fewer two-visit clones than this, guiding their noise costs more time than it saves.
_LEAST_LONE_SHARE = 0.5


class Paths:
    """The variables of the paths, added in the order that samples best.

    A step's standard normal z is usually drawn before the rates. A lone step, that of a clone with
    two visits, cannot be told from the clone's own effect, and would tie `turnover` to
    `clone_scale`. So its z waits until all of the rate but that effect is known.

    `noise` is each visit's depth, and the dispersion of reads.
    """

    def __init__(
        self,
        build: Builder,
        layout: Layout,
        trend: Trend,
        noise: tuple[Floats, Any],
        after_change: Floats | None,
        wild_type_cells: float,
    ) -> None:
        self._build, self._layout, self._trend = build, layout, trend
        self._after_change, self._cells, steps = after_change, wild_type_cells, layout.steps
        self._turnover, self._slowing = build.parameter("turnover"), build.parameter("slowing")
        self._shock = build.parameter("shock") ** 2
        self._trending = layout.from_middle(steps) * steps.length
        self._rate_trend: Any = 0.0
        if len(layout.rounds) > 2 and "rate_trend" in build.priors:  # it takes three visits to see
            self._rate_trend = build.parameter("rate_trend", within=(-np.inf, np.inf))

        lengths = [steps.length] + ([] if after_change is None else [after_change])
        self._line = Regression(layout, trend, lengths)
        self._trust = discount(noise[1] * data(self._line.mean(noise[0])))
        self._room = discount(self._slowing * data(np.exp(self._line.mean(trend.fitted))))

        is_lone = np.bincount(steps.clone)[steps.clone] == 1
        is_lone &= is_lone.sum() >= _LEAST_LONE_SHARE * len(layout.span)
        self._waiting, early = np.flatnonzero(is_lone), np.flatnonzero(~is_lone)
        z = data(np.zeros(len(is_lone)))
        if early.size:
            pm.modelcontext(None).add_coord("step", early)
            build.start_near_zero("path_raw", len(early))
            drawn = pm.Normal("path_raw", dims="step")
            z = z[index(early)].set(drawn) if is_lone.any() else drawn
        self._set_noise(z)

    def _rough_noise(self, z: TensorVariable) -> TensorVariable:
        layout, dt = self._layout, self._layout.steps.length
        cells = self._cells * np.exp(self._trend.fitted[layout.visit_of_point][layout.origin])
        sources = pt.stack([self._turnover, self._shock])
        return rough_noise(data(dt / cells), data(dt), sources, z)[0]

    def _set_noise(self, z: TensorVariable) -> None:
        self._z, self._added = z, self._rough_noise(z) + self._rate_trend * data(self._trending)

    def _guide(self, trust: TensorVariable) -> Guide:
        line, room = self._line, self._room

        def evidence(which: int) -> Evidence:
            return Evidence(
                trust * room * line.pull(which, self._added),
                trust * room**2 * line.precision(which, which),
            )

        guide = Guide(evidence(0), self._trend.slope, self._trend.slope_precision)
        if self._after_change is None:
            return guide
        return replace(guide, change=evidence(1), coupling=trust * room**2 * line.precision(0, 1))

    def guide(self) -> Guide:
        """What the reads say of the rates, allowing for the noise that is still to be drawn."""
        sharp = self._guide(self._trust)
        if not self._waiting.size:
            return sharp
        steps, waiting = self._layout.steps, index(self._waiting)
        owner = index(steps.clone[self._waiting])
        # How far one unit of z moves the rate that the two visits show.
        per_z = self._rough_noise(self._z.ones_like()) / data(steps.length)
        per_z = per_z[waiting] / self._room[owner]

        def refine(expected: Rates, variance: Any) -> Guide:
            rest = sharp.rate_given(expected.change).minus(expected.growth_rate).blurred(variance)
            evidence = Evidence(per_z * rest.pull[owner], per_z**2 * rest.precision[owner])
            pm.modelcontext(None).add_coord("lone_step", self._waiting)
            drawn = self._build.guided_normal("lone_path", data(1.0), evidence, "lone_step")
            self._set_noise(self._z[waiting].set(drawn))
            return self._guide(self._trust)

        kept = discount(per_z**2 * sharp.rate.precision[owner])
        blurred = self._guide(self._trust[owner].set(self._trust[owner] * kept))
        return replace(blurred, refine=refine)

    def _to_anchor(self, rates: Rates) -> TensorVariable:
        """From a clone's first size to the one that has the prior, which says nothing of growth.

        Which size that is depends on how the clones were found, and a wrong one biases rates. If
        shocks were left out, fast clones would be taken for shocked ones to escape the prior.
        """
        steps, build = self._layout.steps, self._build
        dt, shock_only = data(steps.length), pt.stack([0.0, self._shock])
        moved = rough_noise(dt.zeros_like(), dt, shock_only, self._z)[0]
        if self._after_change is not None:
            moved += rates.change[index(steps.clone)] * data(self._after_change)
        overall = (rates.growth_rate * data(self._layout.span))[index(steps.clone)].inc(moved)
        if "size_anchor" not in build.priors:  # a saved fit may lack it
            return overall / 2
        return overall * build.parameter("size_anchor", within=(-np.inf, np.inf))

    def _first_size(self, rates: Rates) -> TensorVariable:
        build, line, to_anchor = self._build, self._line, self._to_anchor(rates)
        grown = rates.growth_rate * data(line.mean_elapsed[0])
        if self._after_change is not None:
            grown += rates.change * data(line.mean_elapsed[1])
        precision = self._trust * data(line.weight)
        size = Evidence(
            (line.level(self._added) - self._room * grown + to_anchor) * precision, precision
        )
        spread = build.parameter("size_spread")
        mean = build.location(
            "size_mean", size.blurred(spread**2).total(), float(self._trend.fitted.mean())
        )
        return mean + build.guided_normal("size", spread, size.minus(mean), "clone") - to_anchor

    def log_odds(self, rates: Rates) -> TensorVariable:
        """At each point of the layout."""
        steps, first = self._layout.steps, self._first_size(rates)
        changed = np.zeros(len(steps.clone)) if self._after_change is None else self._after_change
        return follow(
            index(steps.clone),
            data(self._layout.rounds),
            data([steps.length, changed, self._trending]),
            pt.stack([self._rate_trend, self._shock, self._slowing, data(1 / self._cells)]),
            first,
            rates.growth_rate,
            first.zeros_like() if self._after_change is None else rates.change,
            viable_turnover(rates.growth_rate, self._turnover),
            self._z,
        )[0]
