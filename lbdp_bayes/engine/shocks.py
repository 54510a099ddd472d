"""Coordinates for the shocks.

A clone's size and rate are drawn after its shocks, and take up any straight line that those make.
So the reads speak only of the bends in its path. Each clone's shocks are rotated into the bends
of which the reads speak independently, and each of those is guided alone.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from lbdp_bayes.engine.coordinates import Coordinates, mean_and_scale
from lbdp_bayes.engine.guided import Evidence
from lbdp_bayes.model.parameters import constant
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.stretch import Stretch
from lbdp_bayes.setup.trend import Trend


class Bends(NamedTuple):
    """A clone has as many bends as steps, and the two are numbered alike.

    `step`, `bend` and `weight` are the entries of a rotation, from shocks per root of time to
    bends. `weighted` and `precision` are the evidence on each bend.
    """

    step: Ints
    bend: Ints
    weight: Floats
    weighted: Floats
    precision: Floats

    @classmethod
    def of(cls, trend: Trend) -> "Bends":
        """The bends of all the clones, from the stand-ins for their reads."""
        visits = np.bincount(trend.clone)
        first_visit, steps = np.cumsum(visits) - visits, len(trend.clone) - len(visits)
        entries, weighted, precision = [], np.zeros(steps), np.zeros(steps)
        for count in np.unique(visits[visits > 1]):
            clones = np.flatnonzero(visits == count)
            visit = first_visit[clones, None] + np.arange(count)
            step = visit[:, :-1] - clones[:, None]
            rotation, weighted[step], precision[step] = _bends_of_like_clones(trend, visit)
            entries.append(np.broadcast_arrays(step[:, :, None], step[:, None, :], rotation))
        step, bend, weight = (np.concatenate(x, axis=None) for x in zip(*entries, strict=True))
        return cls(step, bend, weight, weighted, precision)

    def from_steps(self, values: Any) -> Any:
        return pt.zeros(len(self.precision))[self.bend].inc(values[self.step] * self.weight)

    def to_steps(self, values: Any) -> Any:
        return pt.zeros(len(self.precision))[self.step].inc(values[self.bend] * self.weight)


def _bends_of_like_clones(trend: Trend, visit: Ints) -> tuple[Floats, Floats, Floats]:
    """The rotations and the evidence of clones with equally many visits, a row of `visit` each."""
    time, root_weight = trend.time[visit], np.sqrt(trend.weight[visit])
    # By clone, visit and step: how far a shock moves the visit, in units of its error.
    is_after = np.tri(visit.shape[1], visit.shape[1] - 1, -1)
    moved = root_weight[:, :, None] * is_after * np.sqrt(np.diff(time))[:, None, :]
    line = np.linalg.qr(np.stack([root_weight, root_weight * (time - time[:, :1])], axis=2)).Q
    bent = moved - line @ (line.mT @ moved)
    precision, rotation = np.linalg.eigh(bent.mT @ bent)
    seen = root_weight * trend.value[visit]
    return rotation, np.einsum("cvb,cv->cb", bent @ rotation, seen), precision.clip(0)


def guide_shocks(
    coordinates: Coordinates, trend: Trend, added: Any, read_weight: Any, shown: Any
) -> None:
    """Take over `step_shock`, given what is already `added` to each step.

    For each clone, `read_weight` discounts its reads, and its path shows `shown` of any growth.
    """
    steps, bends = Stretch.between_visits(trend.clone, trend.time), Bends.of(trend)
    root_time = np.sqrt(steps.length)
    evidence = Evidence(constant(bends.weighted), constant(bends.precision))
    evidence = evidence.minus(bends.from_steps(added / root_time))
    evidence = evidence.times(read_weight[steps.clone]).on_multiplied(shown[steps.clone])
    scale = mean_and_scale(coordinates.model, "step_shock")[1] / root_time
    drawn = coordinates.guided("bend", scale, evidence, len(root_time))
    coordinates.values[coordinates.model["step_shock"]] = bends.to_steps(drawn) * root_time
