"""The equations of earlier model versions, which the fits that were saved under them keep.

Their rates last in full, and their shocks come on top, with a heavy tail in every step.
"""

import numpy as np

from lbdp_bayes.model.stretch import Stretch
from lbdp_bayes.model.variation import shock_scale
from lbdp_bayes.prediction.pool import PoolPredictor
from lbdp_bayes.prediction.predictor import brownian_bridge, runs
from lbdp_bayes.prediction.reads import ReadsPredictor
from lbdp_bayes.process import path
from lbdp_bayes.process.compiled import Floats

_MOST_PIECES = 200


class ReadsPredictorVersion2(ReadsPredictor):
    def _shock(self, stretch: Stretch) -> Floats:
        pool = self.problem.pool
        return shock_scale(self.draws, 0.0 if pool is None else pool.fullness(stretch))

    def _step_noise(self, z: Floats, drift: Floats, shock: Floats) -> Floats:
        return path.step_noise(z, drift, shock)[0]

    def bridge(self, sizes: tuple[Floats, Floats], part: Stretch, whole: Stretch) -> Floats:
        """The step's noise builds up steadily, but for a shock's tail, which comes at one time."""
        centre, drift, shock = self._step(sizes[0], whole)
        noise, run = sizes[1] - centre, runs(part)[0]
        z = path.standardised_noises(noise, drift, shock)
        total = np.fmax(np.divide(noise, z, out=np.zeros_like(z), where=z != 0) ** 2, drift + shock)
        share = part.length / whole.length
        has_come = self.rng.random((len(z), run[-1] + 1))[:, run] < share
        clock = share * (drift + shock) + has_come * (total - drift - shock)
        so_far = brownian_bridge(self.rng, clock, total + 1e-300, noise, part)
        return self._step(sizes[0], part)[0] + so_far


class PoolPredictorVersion2(ReadsPredictorVersion2, PoolPredictor):
    pass


class ReadsPredictorVersion1(ReadsPredictorVersion2):
    """Its slowing holds only over short steps, so a long stretch is cut into several."""

    def _trending(self, stretch: Stretch) -> Floats:
        middle, span = self._follow_up(stretch.clone)
        since = (stretch.begin + stretch.end) / 2 - middle[stretch.clone]
        return since.clip(-span, span) * stretch.length

    def extend(self, size: Floats, stretch: Stretch) -> Floats:
        gaps = Stretch.between_visits(self._reads.clone, self._reads.time).length
        longest = 1.5 * np.median(gaps) if gaps.size else np.abs(stretch.length) / 4
        pieces = np.ceil(np.abs(stretch.length) / longest).clip(1, _MOST_PIECES)
        size, dt = size.copy(), stretch.length / pieces
        for number in range(int(pieces.max())):
            left = number < pieces
            begin = (stretch.begin + number * dt)[left]
            piece = Stretch(stretch.clone[left], begin, begin + dt[left])
            size[:, left] = self._noisy_step(size[:, left], piece, stretch.take(left))
        return size
