"""Predictions for clones that share their person's pool of cells.

Within a person's visits, the rivals take what they take in the model. Beyond those, each clone's
own cells move by its own step, and its share is worked out anew from those of all.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from lbdp_bayes.prediction.reads import ReadsPredictor
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.forests import Forests
from lbdp_bayes.setup.pool import Pool, matches
from lbdp_bayes.setup.stretch import Stretch

_FULL = 0.999


class CloneTrees:
    """How clones nest at some moments, as trees that differ from draw to draw.

    A moment is one person at one time. A node is a clone at a moment in a draw, and one more node
    stands for all of that person's cells. Shares have the axes (draw, clone at a moment).
    """

    def __init__(self, forests: Forests, moment: Ints, clone: Ints, draws: int) -> None:
        """`moment` and `clone` are sorted by both."""
        self._shape, draw = (draws, len(clone)), np.arange(draws)[:, None]
        forest, width, moments = draw % len(forests.links), forests.links.shape[1], moment[-1] + 1

        def node(other: NDArray[np.int32]) -> Ints:
            return draw * len(clone) + (moment * width + clone).searchsorted(moment * width + other)

        parent = forests.parent[forest, clone]
        self._leader = node(forests.leader[forest, clone]).ravel()
        self._whole = draws * len(clone) + draw * moments + moment
        above = np.where(parent < 0, self._whole, node(parent))
        self._above = np.r_[above.ravel(), np.full(draws * moments, -1)]

    def _of_nodes(self, values: Floats, of_whole: float) -> Floats:
        """Twins are one node, with their mean."""
        count = len(self._leader)
        twins = np.bincount(self._leader, minlength=count).clip(1)
        means = np.bincount(self._leader, values.ravel(), count) / twins
        return np.r_[means, np.full(len(self._above) - count, of_whole)]

    def _of_clones(self, values: Floats) -> Floats:
        return values[self._leader].reshape(self._shape)

    def _of_children(self, values: Floats) -> Floats:
        return np.bincount(self._above + 1, values, len(values) + 1)[1:]

    def _contained(self, share: Floats) -> Floats:
        """Children that would overfill their parent are scaled down."""
        factor = np.minimum(_FULL * share / (self._of_children(share) + 1e-300), 1)
        share, above = share.copy(), self._above
        while (inner := above >= 0).any():
            share[inner] *= factor[above[inner]]
            above = np.where(inner, self._above[above], -1)
        return share

    def contained(self, share: Floats) -> Floats:
        """Twins keep their own shares, and room is made for the larger."""
        largest = self._of_nodes(share, 1)
        np.maximum.at(largest, self._leader, share.ravel())
        return share * self._of_clones(self._contained(largest) / (largest + 1e-300))

    def mutant(self, share: Floats) -> Floats:
        """The share of each moment's cells that have any of its variants."""
        total = self._of_children(self._contained(self._of_nodes(share, 1)))
        return total[len(self._leader) :].reshape(len(share), -1)

    def rise(self, share: Floats, growth: Floats) -> Floats:
        """That of the log odds, as each clone's own cells grow by so much on the log scale."""
        before = self._contained(self._of_nodes(share, 1))
        cells = (before - self._of_children(before)) * np.exp(self._of_nodes(growth, 0))
        inner = cells
        while (inner := self._of_children(inner)).any():
            cells = cells + inner
        after = self._of_clones(cells) / cells[self._whole]
        return _log_odds(after) - _log_odds(self._of_clones(before))


def _log_odds(share: Floats) -> Floats:
    return logit(share.clip(1e-13, 1 - 1e-13))


class PoolPredictor(ReadsPredictor):
    """Moves each person's clones together."""

    @cached_property
    def _pool(self) -> Pool:
        assert self.problem.pool is not None
        return self.problem.pool

    def _within_visits(self, clone: Ints, time: Floats) -> Floats:
        """The nearest time that lies between the first and last visits of each clone's person."""
        arrays = self.problem.arrays
        person = arrays.groups("individual").codes[clone]
        return time.clip(
            *(arrays.people[x].to_numpy()[person] for x in ("first_time", "last_time"))
        )

    def _added_growth(self, stretch: Stretch) -> Floats:
        """Rivals act here only within the person's visits. `sizes` allows for them beyond those."""
        seen = Stretch(stretch.clone, *(self._within_visits(stretch.clone, x) for x in stretch[1:]))
        moving = np.flatnonzero(seen.length)
        from_rivals = np.zeros(len(seen.clone))
        from_rivals[moving] = self._pool.added_growth(seen.take(moving))
        return self._transition.added_growth(self.draws, stretch, from_rivals)

    def sizes(self, clone: Ints, time: Floats) -> Floats:
        person = self.problem.arrays.groups("individual").codes
        in_pool = self.problem.in_pool
        has_rivals = (np.bincount(person, in_pool)[person[clone]] > 1) & in_pool[clone]
        if not (
            far := np.flatnonzero(has_rivals & (time != self._within_visits(clone, time)))
        ).size:
            return super().sizes(clone, time)
        asked, moment_of_far = np.unique(
            np.c_[person[clone], time][far], axis=0, return_inverse=True
        )
        moment, member = matches(np.where(in_pool, person, -1), asked[:, 0].astype(int))
        then = asked[moment, 1]

        times = np.r_[time, then, self._within_visits(member, then)]
        apart = super().sizes(np.r_[clone, member, member], times)
        size, end, start = np.split(apart, [len(clone), len(clone) + len(member)], axis=1)
        trees = CloneTrees(self._pool.forests, moment, member, len(size))
        end += self.draws["crowding"] * (trees.rise(expit(start), end - start) - (end - start))
        wanted = moment_of_far.ravel() * len(person) + clone[far]
        column = (moment * len(person) + member).searchsorted(wanted)
        size[:, far] = _log_odds(trees.contained(expit(end)))[:, column]
        return size
