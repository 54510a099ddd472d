"""What a person's other clones add to the growth of a clone's log odds.

Let e be the share of the cells whose innermost variant is each clone's, and f the share that carry
it. In a pool of fixed size, a clone's log odds rise at the mean rate of the cells that carry it,
less that of the cells that do not:

    Σ (within it) e·rate / f  −  Σ (outside it) e·rate / (1 − f)

That is linear in the rates. Its weights come from the measured shares, averaged over the forests.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.forests import FIRST_CONTAINS, MOST_HOSTS, SAME, Forests, by_size
from lbdp_bayes.setup.stretch import Stretch
from lbdp_bayes.setup.trend import Trend

_NODES = (1 / 6, 1 / 2, 5 / 6)
_LEAST_WEIGHT = 0.004
_MOST_TAKEN = 0.95


class Rivalry(NamedTuple):
    """Stretch `row` gains `weight` times the growth of the clone `rival` over the same time."""

    row: Any
    rival: Any
    weight: Any

    def stretches(self, steps: Stretch) -> Stretch:
        """For each entry, the time of its step, as a stretch of the rival's life."""
        return steps.take(self.row)._replace(clone=self.rival)


def matches(keys: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Every pair of places at which `wanted` equals `keys`, in order of both."""
    order = np.argsort(keys, kind="stable")
    begin, end = keys.searchsorted(wanted, "left", order), keys.searchsorted(wanted, "right", order)
    asked = np.repeat(np.arange(len(wanted)), end - begin)
    return asked, order[np.arange(len(asked)) + (end - np.cumsum(end - begin))[asked]]


@dataclass(frozen=True)
class Pool:
    """Who crowds whom in a cohort, from its rough shares and its forests.

    Only the clones that are marked `is_used` have any cells in the pool.
    """

    arrays: CohortArrays
    trend: Trend
    forests: Forests
    model_version: int
    is_used: np.ndarray

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Floats, Floats]:
        """Each clone with each rival, and the chances that the rival is within it and outside."""
        person = self.arrays.groups("individual").codes
        people = by_size(self.arrays, self.trend)
        hosts = np.concatenate([x[self.is_used[x]][:MOST_HOSTS] for x in people])
        clone, place = matches(person[hosts], person)
        is_pair = (clone != hosts[place]) & self.is_used[clone]
        clone, rival = clone[is_pair], hosts[place][is_pair]
        chance = self.forests.chances(clone, rival)
        return clone, rival, chance[FIRST_CONTAINS], 1 - chance[FIRST_CONTAINS] - chance[SAME]

    @cached_property
    def _part_of_cells(self) -> Floats:
        """For each clone, the mean of 1 over its number of twins, itself included."""
        return np.mean([1 / np.bincount(x)[x] for x in self.forests.leader], axis=0)

    @cached_property
    def _as_neighbour(self) -> Floats:
        """For each pair, how far the rival's cells count as a neighbour's.

        A clone's twins are not its neighbours, and a neighbour's twins count once between them.
        """
        _, rival, is_within, is_outside = self._pairs
        if self.model_version < 3:
            return np.ones(len(rival))
        return (is_within + is_outside) * self._part_of_cells[rival]

    @cached_property
    def _exclusive(self) -> Floats:
        """e over f, at each visit. Twins share their cells equally."""
        trend, (clone, rival, *_) = self.trend, self._pairs
        direct = np.zeros(len(clone))
        for leader, parent in self.forests.each():
            weight = 1 / np.bincount(leader)[leader] / len(self.forests.links)
            direct += (parent[rival] == leader[clone]) * weight[rival]
        visit, pair = matches(clone, trend.clone)
        children = direct[pair] * trend.share(rival[pair], trend.time[visit])
        taken = np.bincount(visit, children, len(trend.time)) / trend.share(trend.clone, trend.time)
        return self._part_of_cells[trend.clone] * (1 - np.minimum(taken, _MOST_TAKEN))

    @cached_property
    def between_visits(self) -> Rivalry:
        """The rivals of each step from one visit to the next."""
        return self.rivalry(Stretch.between_visits(self.trend.clone, self.trend.time))

    def neighbour_share(self, stretch: Stretch) -> Floats:
        """The sum of the shares of a clone's neighbours, halfway through each stretch."""
        row, pair = matches(self._pairs[0], stretch.clone)
        shares = self.trend.share(self._pairs[1][pair], (stretch.begin + stretch.end)[row] / 2)
        return np.minimum(
            np.bincount(row, shares * self._as_neighbour[pair], len(stretch.clone)), 1
        )

    def rivalry(self, stretch: Stretch) -> Rivalry:
        """The weights of this file's formula, averaged over three times in each stretch."""
        trend, count = self.trend, len(stretch.clone)
        row, pair = matches(self._pairs[0], stretch.clone)
        rival = self._pairs[1][pair]
        is_within, is_outside = (x[pair] for x in self._pairs[2:])
        within, outside = np.zeros((2, len(row)))
        for node in _NODES:
            time = stretch.begin + node * stretch.length
            share, there = trend.share(stretch.clone, time), (rival, time[row])
            cells = trend.share(*there) * trend.between(self._exclusive, *there)
            # Noise can give the parts more cells than the whole.
            inner, outer = is_within * cells, is_outside * cells
            within += inner / np.maximum(share, np.bincount(row, inner, count) / _MOST_TAKEN)[row]
            outside += outer / np.maximum(1 - share, np.bincount(row, outer, count))[row]
        weight = np.r_[within - outside, -np.bincount(row, within, count)] / len(_NODES)
        kept = np.abs(weight) >= _LEAST_WEIGHT
        return Rivalry(
            np.r_[row, np.arange(count)][kept], np.r_[rival, stretch.clone][kept], weight[kept]
        )
