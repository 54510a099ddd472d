"""The equations of earlier model versions, which the fits that were saved under them keep.

Their rates last in full, and their shocks come on top, with a heavy tail in every step.
"""

from functools import cached_property
from typing import Any

import numpy as np

from lbdp_bayes.model.transition import Transition
from lbdp_bayes.model.variation import shock_scale
from lbdp_bayes.prediction.pool import PoolPredictor
from lbdp_bayes.prediction.predictor import brownian_bridge, runs
from lbdp_bayes.prediction.reads import ReadsPredictor
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.path import PathStep
from lbdp_bayes.setup.stretch import Stretch

_MOST_PIECES = 200


class ReadsPredictorVersion2(ReadsPredictor):
    """Model version 2, for clones apart."""

    def _shocked_step(self, stretch: Stretch, from_visit: Stretch) -> PathStep:
        """One z gives both the drift and the shock."""
        pool = self.problem.pool
        scale = shock_scale(self.draws, 0.0 if pool is None else pool.neighbour_share(stretch))
        shock = scale * np.sqrt(np.abs(stretch.length))
        return self._transition.step(stretch, self._growth(stretch), shock)

    def bridge(self, sizes: tuple[Floats, Floats], part: Stretch, whole: Stretch) -> Floats:
        """The step's noise builds up steadily, but for a shock's tail, which comes at one time."""
        step = self._shocked_step(whole, whole)
        centre, drift = step.centre_and_drift(sizes[0])
        noise, steady, run = sizes[1] - centre, drift + step.shock**2, runs(part)[0]
        z = step.standardise(*sizes)[0]
        total = np.fmax(np.divide(noise, z, out=np.zeros_like(z), where=z != 0) ** 2, steady)
        share = part.length / whole.length
        has_come = self.rng.random((len(z), run[-1] + 1))[:, run] < share
        clock = share * steady + has_come * (total - steady)
        so_far = brownian_bridge(self.rng, clock, total + 1e-300, noise, part)
        return self._step(part).centre_and_drift(sizes[0])[0] + so_far


class PoolPredictorVersion2(ReadsPredictorVersion2, PoolPredictor):
    """Model version 2, for clones that compete."""


class _TransitionVersion1(Transition):
    def time_from_middle(self, steps: Stretch) -> Any:
        """The value at the middle of each step stands for the whole of it."""
        _, first, last = self.follow_up.take(steps.clone)
        since = (steps.begin + steps.end) / 2 - (first + last) / 2
        return since.clip(first - last, last - first) * steps.length


class ReadsPredictorVersion1(ReadsPredictorVersion2):
    """Model version 1. Its slowing holds only over short steps, so a long one is cut up."""

    @cached_property
    def _transition(self) -> Transition:
        follow_up = Stretch.of_follow_up(self.problem.arrays)
        return _TransitionVersion1(self.draws, self.problem, self.growth, follow_up)

    def extend(self, size: Floats, stretch: Stretch) -> Floats:
        gaps = Stretch.between_visits(self._reads.clone, self._reads.time).length
        longest = 1.5 * np.median(gaps) if gaps.size else np.abs(stretch.length) / 4
        pieces = np.ceil(np.abs(stretch.length) / longest).clip(1, _MOST_PIECES)
        size, dt = size.copy(), stretch.length / pieces
        for number in range(int(pieces.max())):
            left = number < pieces
            begin = (stretch.begin + number * dt)[left]
            piece = Stretch(stretch.clone[left], begin, begin + dt[left])
            size[:, left] = self._draw_step(size[:, left], piece, stretch.take(left))
        return size
