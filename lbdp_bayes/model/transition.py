"""The transition: one step of a sequenced clone's hidden path.

The PyMC model, the sampler's guides, the checks and the predictions all take their steps from here.
To add a term to the path, add its formula to `Transition.added_growth`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from lbdp_bayes.model.growth import Growth
from lbdp_bayes.process.moments import viable_turnover
from lbdp_bayes.process.path import PathStep
from lbdp_bayes.setup.pool import Rivalry
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.stretch import Stretch


def with_drift_levelled(step: PathStep, cells: float) -> PathStep:
    """`PathStep` divides the events by X + 1. Counting in units of `cells` makes that X + cells."""
    return step._replace(events=step.events / cells, wild_type_cells=step.wild_type_cells / cells)


@dataclass(frozen=True)
class Transition:
    """`named` has the model's parameters if `xp` is `pytensor.tensor`, or draws if it is NumPy.

    `rates` are the clones' own, and `follow_up` runs from each clone's first visit to its last.
    The last axis of each result is the step, and draws add a first axis.
    """

    named: Any
    problem: Problem
    rates: Growth
    follow_up: Stretch
    xp: Any = np

    def added_growth(
        self, steps: Stretch, rivalry: Rivalry | None = None, shared: Stretch | None = None
    ) -> Any:
        """What the terms of the path add to the integral of a clone's own rate over each step.

        Rivals act on the `shared` part of each step, which is by default the whole of it.
        """
        added = 0
        if rivalry is not None:
            added += self.named["crowding"] * self._from_rivals(rivalry, shared or steps)
        if "rate_trend" in self.named:
            added += self.named["rate_trend"] * self.time_from_middle(steps)
        return added

    def step(self, steps: Stretch, growth: Any, heavy_shock: Any = 0.0) -> PathStep:
        """The law of each step, given all of its `growth`.

        Only model versions 1 and 2 have a `heavy_shock`. Later shocks are a part of the growth.
        """
        turnover = viable_turnover(self.rates.rate, self.named["turnover"])
        law = PathStep(
            growth=growth,
            events=turnover[..., steps.clone] * abs(steps.length),
            shock=heavy_shock,
            slowing=self.named["slowing"],
            wild_type_cells=self.wild_type_cells,
            model_version=self.problem.specification.model_version,
        )
        return with_drift_levelled(law, self.problem.least_visible_cells)

    @property
    def wild_type_cells(self) -> Any:
        """N. The model has it as data, so that `pm.set_data` can change it."""
        cells = self.problem.arrays.scales.wild_type_cells
        return cells if self.xp is np else self.named["wild_type_cells"]

    def time_from_middle(self, steps: Stretch) -> Any:
        """∫ (t − middle of the clone's follow-up) dt over each step.

        The integrand stops changing half of the cohort's median follow-up beyond a clone's visits.
        """
        _, first, last = self.follow_up.take(steps.clone)
        reach = (last - first + (self.problem.specification.follow_up or 0)) / 2

        def integral(time: Any) -> Any:
            since = time - (first + last) / 2
            held = since.clip(-reach, reach)
            return held * (since - held / 2)

        return integral(steps.end) - integral(steps.begin)

    def _from_rivals(self, rivalry: Rivalry, steps: Stretch) -> Any:
        """Σ weight · (the rival's growth over the same time), over each step's rivals."""
        growth = self.rates.over(rivalry.stretches(steps))
        if self.xp is not np:
            return self.xp.zeros(steps.clone.shape[0])[rivalry.row].inc(rivalry.weight * growth)
        places = np.arange(len(rivalry.row)), rivalry.row
        shape = len(rivalry.row), len(steps.clone)
        return growth @ sparse.csr_array((rivalry.weight, places), shape)
