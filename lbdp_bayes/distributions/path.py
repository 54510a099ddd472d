"""The hidden paths of sequenced clones, as one PyMC distribution. See `process.path`."""

from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import normal

from lbdp_bayes.distributions.composed import ComposedRV, Generator
from lbdp_bayes.distributions.ops import ArrayKernelOp, elementwise
from lbdp_bayes.process import path, sizes

_slowed = elementwise(path.slowed, 4, smooth_in=range(3))
_drift_variance = elementwise(path.drift_variance, 4, smooth_in=range(3))
_standardised = elementwise(path.standardised, 3, smooth_in=range(3))
_follow_back = ArrayKernelOp(path.follow_back, (1,) * 6)
_follow = ArrayKernelOp(
    path.follow,
    (1, 2),
    lambda given, found, of: dict(enumerate(_follow_back(given[0], found[1], of[0]), start=1)),
)
_climb = ArrayKernelOp(
    sizes.climb, (1, 1), lambda given, found, of: {1: of[0][given[0]] * found[1]}
)


class PathLaw(NamedTuple):
    """The parameters of `ClonePath`. Paths match one to one with first sizes and steps' z."""

    # For each step from one visit to the next, in order of clone and time:
    clone: Any
    growth: Any  # the integral of the growth rate
    events: Any  # births and deaths per cell
    shock: Any  # the scale of the shock
    # For each clone, the law of its size at the anchor (see `process.sizes`):
    size_location: Any
    size_spread: Any
    size_skew: Any
    size_knee: Any
    # For all:
    size_anchor: Any  # how much of the way the anchor lies from the first visit
    to_highest: Any  # 1 if that way leads to the highest visit, and 0 if to the last
    slowing: Any
    wild_type_cells: Any
    model_version: Any

    @classmethod
    def of(cls, variable: TensorVariable) -> "PathLaw":
        return cls(*variable.owner.op.dist_params(variable.owner))

    @property
    def firsts(self) -> TensorVariable:
        """Which visit is each clone's first."""
        clones = pt.arange(self.size_skew.shape[0])
        return clones + pt.searchsorted(self.clone.astype("int64"), clones)

    @property
    def ends(self) -> TensorVariable:
        """At which visit each step ends."""
        return pt.arange(self.clone.shape[0]) + self.clone.astype("int64") + 1

    @property
    def size_shape(self) -> tuple[Any, Any]:
        return self.size_skew, self.size_knee

    def follow(self, first: Any, z: Any) -> TensorVariable:
        """The log odds at every visit."""
        shared = pt.stack([self.slowing, self.wild_type_cells, self.model_version])
        steps = self.growth, self.events, self.shock**2, z
        return _follow(self.clone, first, *steps, shared.astype("float64"))[0]

    def standardise(self, log_odds: Any) -> tuple[TensorVariable, TensorVariable]:
        """Each step's z, and the log of the rate at which the step's end moves with it."""
        before, after = log_odds[self.ends - 1], log_odds[self.ends]
        drift = _drift_variance(before, self.growth, self.events, self.wild_type_cells)
        centre = _slowed(before, self.growth, self.slowing, self.model_version) - drift / 2
        z = _standardised(after - centre, drift, self.shock**2)
        return z, pt.log(path.step_noise(z, drift, self.shock**2)[1])

    def free_steps(self, z: Any) -> TensorVariable:
        """How far each step would go by its rate and its shock alone."""
        return self.growth + self.shock * z * (1 + z * z / 2)

    def to_anchor(self, z: Any) -> TensorVariable:
        """From a clone's first size to the one that has the prior.

        If shocks were left out, fast clones would be taken for shocked ones to escape that prior.
        """
        shared = pt.stack([self.size_skew.shape[0], self.to_highest]).astype("float64")
        return self.size_anchor * _climb(self.clone, self.free_steps(z), shared)[0]

    def size_logp(self, size: Any) -> TensorVariable:
        z = sizes.unskewed((size - self.size_location) / self.size_spread, *self.size_shape)
        slope = self.size_spread * sizes.skewed(z, *self.size_shape)[1]
        return pm.Normal.logp(z, 0.0, 1.0) - pt.log(slope)

    def from_normals(self, of_size: Any, z: Any) -> TensorVariable:
        size = self.size_location + self.size_spread * sizes.skewed(of_size, *self.size_shape)[0]
        return self.follow(size - self.to_anchor(z), z)


class ClonePathRV(ComposedRV):
    name = "clone_path"
    extended_signature = "[rng],[size],(s),(s),(s),(s),(c),(c),(c),(c),(),(),(),(),()->[rng],(v)"
    _print_name = ("ClonePath", "\\operatorname{ClonePath}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        law = PathLaw(*parameters)
        of_size, z = (generator.draw(normal, size=x.shape) for x in (law.size_skew, law.clone))
        return law.from_normals(of_size, z)


class ClonePath(Continuous):
    """The log odds of a mutant cell at every visit of every clone, under a `PathLaw`."""

    rv_type = ClonePathRV
    rv_op = ClonePathRV.rv_op

    @classmethod
    def dist(cls, law: PathLaw, **kwargs: Any) -> Any:
        return super().dist(list(law), **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        law = PathLaw(*parameters)
        return law.from_normals(0, pt.zeros_like(law.growth))

    def logp(value: Any, *parameters: Any) -> TensorVariable:
        law = PathLaw(*parameters)
        z, log_slope = law.standardise(value)
        steps = pm.Normal.logp(z, 0.0, 1.0) - log_slope
        return check_parameters(
            law.size_logp(value[law.firsts] + law.to_anchor(z)).sum() + steps.sum(),
            law.slowing >= 0,
            pt.all(law.events >= 0),
            msg="slowing >= 0, turnover >= 0",
        )
