"""What a person's other clones add to the growth of a clone's log odds.

Let e be the share of the cells whose innermost variant is each clone's, and f the share that carry
it. In a pool of fixed size, a clone's log odds rise at the mean rate of the cells that carry it,
less that of the cells that do not:

    Σ (within it) e·rate / f  −  Σ (outside it) e·rate / (1 − f)

The shares and the rivals' rates are rough ones from the reads, averaged over the forests. So what
rivals add is known before the fit, but for its coefficient, `crowding`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.forests import FIRST_CONTAINS, MOST_HOSTS, SAME, Forests, by_size
from lbdp_bayes.setup.stretch import Stretch
from lbdp_bayes.setup.trend import Trend

_NODES = (1 / 6, 1 / 2, 5 / 6)
_LEAST_WEIGHT = 0.004
_MOST_TAKEN = 0.95
# Paths wander, so a clone's own slope never outweighs its gene's rate by more than this.
_MOST_EVIDENCE = 10


def matches(keys: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Every pair of places at which `wanted` equals `keys`, in order of both."""
    order = np.argsort(keys, kind="stable")
    begin, end = keys.searchsorted(wanted, "left", order), keys.searchsorted(wanted, "right", order)
    asked = np.repeat(np.arange(len(wanted)), end - begin)
    return asked, order[np.arange(len(asked)) + (end - np.cumsum(end - begin))[asked]]


@dataclass(frozen=True)
class Pool:
    """Who crowds whom in a cohort, from its rough shares and its forests.

    Only the clones that are marked `in_pool` have any cells in it.
    """

    arrays: CohortArrays
    trend: Trend
    forests: Forests
    in_pool: np.ndarray

    @cached_property
    def pairs(self) -> tuple[Ints, Ints, Floats, Floats]:
        """Each clone with each rival, and the chances that the rival is within it and outside."""
        person = self.arrays.groups("individual").codes
        people = by_size(self.arrays, self.trend)
        hosts = np.concatenate([x[self.in_pool[x]][:MOST_HOSTS] for x in people])
        clone, place = matches(person[hosts], person)
        is_pair = (clone != hosts[place]) & self.in_pool[clone]
        clone, rival = clone[is_pair], hosts[place][is_pair]
        chance = self.forests.chances(clone, rival)
        return clone, rival, chance[FIRST_CONTAINS], 1 - chance[FIRST_CONTAINS] - chance[SAME]

    @cached_property
    def part_of_cells(self) -> Floats:
        """For each clone, the mean of 1 over its number of twins, itself included."""
        return np.mean([1 / np.bincount(x)[x] for x in self.forests.leader], axis=0)

    @cached_property
    def _exclusive(self) -> Floats:
        """e over f, at each visit. Twins share their cells equally."""
        trend, (clone, rival, *_) = self.trend, self.pairs
        direct = np.zeros(len(clone))
        for leader, parent in self.forests.each():
            weight = 1 / np.bincount(leader)[leader] / len(self.forests.links)
            direct += (parent[rival] == leader[clone]) * weight[rival]
        visit, pair = matches(clone, trend.clone)
        children = direct[pair] * trend.share(rival[pair], trend.time[visit])
        taken = np.bincount(visit, children, len(trend.time)) / trend.share(trend.clone, trend.time)
        return self.part_of_cells[trend.clone] * (1 - np.minimum(taken, _MOST_TAKEN))

    @cached_property
    def _rough_rates(self) -> Floats:
        """Each clone's advantage over wild-type cells, from its rough path and its rivals'."""
        whole, rough = Stretch.of_follow_up(self.arrays), self.trend.rates
        row, rival, weight = self.rivalry(whole)
        identity = sparse.eye_array(len(whole.clone))
        slope_of_rates = identity + sparse.coo_array((weight, (row, rival)), identity.shape)
        # A clone that fills its person's pool shows little of its rate, and takes its gene's.
        usual, variance = rough.by_gene(self.arrays), rough.mean_and_spread()[1] ** 2
        weighted = slope_of_rates.T * np.minimum(rough.precision * variance, _MOST_EVIDENCE)
        unexplained = weighted @ (rough.rate - slope_of_rates @ usual)
        return usual + spsolve((weighted @ slope_of_rates + identity).tocsc(), unexplained)

    def added_growth(self, stretch: Stretch) -> Floats:
        """What the rivals add to each stretch's log odds, if `crowding` is 1."""
        row, rival, weight = self.rivalry(stretch)
        per_time = np.bincount(row, weight * self._rough_rates[rival], len(stretch.clone))
        return per_time * stretch.length

    def rivalry(self, stretch: Stretch) -> tuple[Ints, Ints, Floats]:
        """Each stretch, rival and weight of this file's formula, averaged over three times."""
        trend, count = self.trend, len(stretch.clone)
        row, pair = matches(self.pairs[0], stretch.clone)
        rival = self.pairs[1][pair]
        is_within, is_outside = (x[pair] for x in self.pairs[2:])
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
        return np.r_[row, np.arange(count)][kept], np.r_[rival, stretch.clone][kept], weight[kept]
