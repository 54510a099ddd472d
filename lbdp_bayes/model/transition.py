"""The transition: one step of a sequenced clone's hidden path.

The PyMC model, the curves, the checks and the predictions all take their steps from here. To add a
term to the path, add its shape to `Transition.shapes`.
"""

from dataclasses import dataclass
from typing import Any

from lbdp_bayes.process.moments import viable_turnover
from lbdp_bayes.process.path import PathStep
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.stretch import Stretch


@dataclass(frozen=True)
class Transition:
    """`follow_up` runs from each clone's first visit to its last, as arrays or as tensors.

    `named` has the model's parameters, or their draws. The last axis of each result is the step.
    """

    problem: Problem
    follow_up: Stretch

    def shapes(self, steps: Stretch, from_rivals: Any = None) -> dict[str, Any]:
        """What each term adds to the log odds over each step, by the name of its coefficient."""
        shapes = {} if from_rivals is None else {"crowding": from_rivals}
        if "rate_trend" in self.problem.specification.priors:
            shapes["rate_trend"] = self._time_from_middle(steps)
        return shapes

    def added_growth(self, named: Any, steps: Stretch, from_rivals: Any = None) -> Any:
        """What the terms of the path add to the integral of a clone's own rate."""
        return sum(named[name] * shape for name, shape in self.shapes(steps, from_rivals).items())

    def step(self, named: Any, steps: Stretch, rate: Any, growth: Any) -> PathStep:
        """The law of each step, given each clone's `rate` and all of the step's `growth`."""
        events = viable_turnover(rate[..., steps.clone], named["turnover"]) * abs(steps.length)
        # The PyMC model has N as data, so that `pm.set_data` can change it.
        cells = named.get("wild_type_cells", self.problem.arrays.scales.wild_type_cells)
        return PathStep(growth, events, cells, self.problem.least_visible_cells)

    def _time_from_middle(self, steps: Stretch) -> Any:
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
