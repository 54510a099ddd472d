"""How visits are strung into hidden paths, and the straight line through each clone's."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from lbdp_bayes.inference.likelihood import Stretch
from lbdp_bayes.inference.trend import Trend
from lbdp_bayes.inference.variables import data, index
from lbdp_bayes.process.compiled import Floats, Ints


@dataclass(frozen=True)
class Layout:
    """Visits in the order of `process.path.follow`: all the first, then all the second..."""

    visit_of_point: Ints
    point_of_visit: Ints
    origin: Ints
    rounds: Ints
    steps: Stretch
    middle: Floats
    span: Floats

    @classmethod
    def of(cls, clone: Ints, time: Floats) -> "Layout":
        number = np.arange(len(clone)) - np.searchsorted(clone, clone)
        visit_of_point = np.argsort(number, kind="stable")
        point_of_visit = np.argsort(visit_of_point)
        end = visit_of_point[clone[-1] + 1 :]
        first, last = time[number == 0], time[np.r_[number[1:] == 0, True]]
        return cls(
            visit_of_point,
            point_of_visit,
            point_of_visit[end - 1],
            np.r_[0, np.cumsum(np.bincount(number)[1:])],
            Stretch(clone[end], time[end - 1], time[end]),
            (first + last) / 2,
            last - first,
        )

    def from_middle(self, stretch: Stretch) -> Floats:
        """How long after the middle of its clone's follow-up each stretch lies.

        A trend is not carried further than half a follow-up beyond the visits.
        """
        reach = self.span[stretch.clone]
        return np.clip(
            (stretch.begin + stretch.end) / 2 - self.middle[stretch.clone], -reach, reach
        )


class Regression:
    """Each clone's weighted straight-line fit to the stand-ins for its reads.

    Anything that the steps add to the path shifts that fit by a linear amount, which is worked out
    here once, so the sampler can move a step's noise without moving the fitted line.
    """

    def __init__(self, layout: Layout, trend: Trend, lengths: list[Floats]) -> None:
        clones = len(trend.slope)
        self._layout, self._clone = layout, np.r_[np.arange(clones), layout.steps.clone]
        value, self._weight = (x[layout.visit_of_point] for x in (trend.value, trend.weight))
        self.weight = self._total(self._weight)
        elapsed = [self._along_paths(length) for length in lengths]
        self.mean_elapsed = [self._total(self._weight * x) / self.weight for x in elapsed]
        pairs = zip(elapsed, self.mean_elapsed, strict=True)
        self._centred = [x - mean[self._clone] for x, mean in pairs]
        self._value = value

    def _total(self, values: Floats) -> Floats:
        return np.bincount(self._clone, values)

    def _rounds(self) -> list[slice]:
        return [slice(*edges) for edges in pairwise(self._layout.rounds)]

    def _along_paths(self, of_steps: Floats) -> Floats:
        """The sum over the steps that lead to each point."""
        sums = np.r_[np.zeros(len(self.weight)), of_steps]
        for now in self._rounds():
            sums[len(self.weight) :][now] += sums[self._layout.origin[now]]
        return sums

    def _weighted_sum(self, factor: Floats, added: Any) -> TensorVariable:
        """Per clone, Σ weight·factor·value over the points, less what the steps have `added`."""
        later, clones = self._weight * factor, len(self.weight)
        total = data(self._total(later * self._value))
        for now in reversed(self._rounds()):
            later[self._layout.origin[now]] += later[clones:][now]
        return total[index(self._layout.steps.clone)].inc(added * data(-later[clones:]))

    def mean(self, per_visit: Floats) -> Floats:
        return self._total(self._weight * per_visit[self._layout.visit_of_point]) / self.weight

    def level(self, added: Any) -> TensorVariable:
        return self._weighted_sum(1 / self.weight[self._clone], added)

    def pull(self, which: int, added: Any) -> TensorVariable:
        return self._weighted_sum(self._centred[which], added)

    def precision(self, which: int, other: int) -> TensorVariable:
        return data(self._total(self._weight * self._centred[which] * self._centred[other]))
