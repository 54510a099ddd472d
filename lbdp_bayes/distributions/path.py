"""Clones' rates and hidden paths as PyMC distributions, with each clone's class summed out."""

from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters, normal_lcdf
from pymc.distributions.distribution import Continuous
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import normal, uniform

from lbdp_bayes.distributions.composed import ComposedRV, Generator
from lbdp_bayes.distributions.ops import ArrayKernelOp
from lbdp_bayes.process import path
from lbdp_bayes.process.moments import LOG_TWO_PI

_follow = ArrayKernelOp(path.follow, (1,))


def _draw_classes(generator: Generator, chance: Any) -> tuple[Any, Any]:
    """An index that picks one class for each clone, from arrays by clone and class."""
    place = generator.draw(uniform, size=(chance.shape[0], 1))
    return pt.arange(chance.shape[0]), (chance.cumsum(axis=1)[:, :-1] < place).sum(axis=1)


def log_joint_by_class(rate: Any, chance: Any, mean: Any, variance: Any) -> TensorVariable:
    """By clone and class, the log-density of being in that class and having this rate."""
    return pt.log(chance + 1e-300) + pm.Normal.logp(rate[..., None], mean, pt.sqrt(variance))


class CloneRateRV(ComposedRV):
    name = "clone_rate"
    extended_signature = "[rng],[size],(k),(k),(k)->[rng],()"
    _print_name = ("CloneRate", "\\operatorname{CloneRate}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        chance, mean, variance = parameters
        chosen = _draw_classes(generator, chance)
        return generator.draw(normal, mean[chosen], pt.sqrt(variance[chosen]))


class CloneRate(Continuous):
    """A mixture of normal laws. Each parameter has the axes (clone, class)."""

    rv_type = CloneRateRV
    rv_op = CloneRateRV.rv_op

    @classmethod
    def dist(cls, chance: Any, mean: Any, variance: Any, **kwargs: Any) -> Any:
        return super().dist([chance, mean, variance], **kwargs)

    def support_point(rv: Any, size: Any, chance: Any, mean: Any, variance: Any) -> TensorVariable:
        return mean[:, 0]

    def logp(value: Any, *parameters: Any) -> TensorVariable:
        return pt.logsumexp(log_joint_by_class(value, *parameters), axis=-1)


class PathLaw(NamedTuple):
    """The parameters of `ClonePath`. Sizes are log odds."""

    # For each step from one visit to the next, in order of clone and time:
    clone: Any
    length: Any
    growth: Any  # the integral of the growth rate
    events: Any  # births and deaths per cell
    # By clone and class:
    chance: Any
    shock: Any  # per root of time
    size_location: Any  # the mean first size, among all clones
    # By clone, the first size at which the study keeps half of all clones, and that edge's width:
    size_edge: Any
    size_blur: Any
    # By class:
    size_spread: Any
    # For all:
    wild_type_cells: Any
    least_cells: Any

    @property
    def firsts(self) -> TensorVariable:
        """Which visit is each clone's first."""
        clones = pt.arange(self.size_edge.shape[0])
        return clones + pt.searchsorted(self.clone.astype("int64"), clones)

    @property
    def ends(self) -> TensorVariable:
        """At which visit each step ends."""
        return pt.arange(self.clone.shape[0]) + self.clone.astype("int64") + 1

    @property
    def step(self) -> path.PathStep:
        return path.PathStep(self.growth, self.events, self.wild_type_cells, self.least_cells)

    def by_clone(self, by_step: Any) -> TensorVariable:
        """The sum over each clone's steps, which are the first axis."""
        like = self.size_edge if by_step.ndim == 1 else self.chance
        return pt.zeros(like.shape)[self.clone].inc(by_step)

    def cumulated(self, first: Any, moves: Any) -> TensorVariable:
        """The size at every visit, from each clone's first and each step's move."""
        before = pt.concatenate([[0.0], (first + self.by_clone(moves))[:-1]])
        changes = pt.zeros(first.shape[0] + moves.shape[0])[self.ends].set(moves)
        return changes[self.firsts].set(first - before).cumsum()

    def _reach(self) -> TensorVariable:
        """By clone and class, the spread of sizes as the study measures them."""
        return pt.sqrt(self.size_spread**2 + self.size_blur[:, None] ** 2)

    def size_logp(self, first: Any) -> TensorVariable:
        """By clone and class, the log-density of a first size among the clones that were kept."""
        among_all = pm.Normal.logp(first[:, None], self.size_location, self.size_spread)
        kept = normal_lcdf(self.size_edge[:, None], self._reach(), self.size_location)
        return among_all + normal_lcdf(self.size_edge, self.size_blur, first)[:, None] - kept

    def size_from(self, chosen: tuple[Any, Any], uniform: Any, normal: Any) -> TensorVariable:
        """In the `chosen` classes, draw a measured size above the edge, and then the true size."""
        location, reach = self.size_location[chosen], self._reach()[chosen]
        spread = self.size_spread[chosen[1]]
        kept_twice = pt.erfc((self.size_edge - location) / (reach * 2**0.5))
        measured = 2**0.5 * pt.erfcinv(pt.maximum(uniform * kept_twice, 1e-300))
        mixed = (spread * measured + self.size_blur * normal) / reach
        return location + spread * mixed

    def steps_logp(self, log_odds: Any) -> TensorVariable:
        """By clone and class. The shocks are a Brownian bridge, which is integrated out.

        That leaves a diagonal covariance less one of rank 1, which Sherman and Morrison invert.
        """
        centre, drift = self.step.centre_and_drift(log_odds[self.ends - 1])
        noise, length = (log_odds[self.ends] - centre)[:, None], self.length[:, None]
        variance = drift[:, None] + self.shock[self.clone] ** 2 * length
        apart = self.by_clone(LOG_TWO_PI + pt.log(variance) + noise**2 / variance)
        span = self.by_clone(self.length)[:, None] + 1e-100
        left = self.by_clone(length * drift[:, None] / variance) + 1e-100
        together = (self.shock * self.by_clone(length * noise / variance)) ** 2 / left
        return -(apart + pt.log(left / span) + together) / 2


class ClonePathRV(ComposedRV):
    name = "clone_path"
    extended_signature = (
        "[rng],[size],(s),(s),(s),(s),(c,k),(c,k),(c,k),(c),(c),(k),(),()->[rng],(v)"
    )
    _print_name = ("ClonePath", "\\operatorname{ClonePath}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        law = PathLaw(*parameters)
        chosen = _draw_classes(generator, law.chance)
        of_size = (generator.draw(x, size=law.size_edge.shape) for x in (uniform, normal))
        first = law.size_from(chosen, *of_size)
        free, z = (generator.draw(normal, size=law.clone.shape) for _ in range(2))
        free *= law.shock[chosen][law.clone] * pt.sqrt(law.length)
        shocks = (
            free - law.length * law.by_clone(free)[law.clone] / law.by_clone(law.length)[law.clone]
        )
        steps, cells = pt.stack([law.growth, law.events]), pt.stack(law.step[2:])
        return _follow(law.clone, first, steps, cells, shocks, z)


class ClonePath(Continuous):
    """The log odds of a mutant cell at every visit of every clone, under a `PathLaw`."""

    rv_type = ClonePathRV
    rv_op = ClonePathRV.rv_op

    @classmethod
    def dist(cls, law: PathLaw, **kwargs: Any) -> Any:
        return super().dist(list(law), **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        law = PathLaw(*parameters)
        return law.cumulated(law.size_from((slice(None), 0), 0.5, 0), law.growth)

    def logp(value: Any, *parameters: Any) -> TensorVariable:
        law = PathLaw(*parameters)
        by_class = law.size_logp(value[law.firsts]) + law.steps_logp(value)
        logp = pt.logsumexp(pt.log(law.chance + 1e-300) + by_class, axis=1).sum()
        return check_parameters(logp, pt.all(law.events >= 0), msg="turnover >= 0")
