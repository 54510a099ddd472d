"""The hidden paths of sequenced clones, as one PyMC distribution. See `process.path`."""

from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import normal, uniform

from lbdp_bayes.distributions.composed import ComposedRV, Generator
from lbdp_bayes.distributions.ops import ArrayKernelOp, elementwise
from lbdp_bayes.process import path, sizes

_STEP_KERNELS = path.StepKernels(
    elementwise(path.slowed, 4, smooth_in=range(3)),
    elementwise(path.drift_variance, 4, smooth_in=range(3)),
    elementwise(path.standardised, 3, smooth_in=range(3)),
)
_follow_back = ArrayKernelOp(path.follow_back, (1,) * 6)
_follow = ArrayKernelOp(
    path.follow,
    (1, 2),
    lambda inputs, outputs, of: dict(
        enumerate(_follow_back(inputs[0], outputs[1], of[0]), start=1)
    ),
)
_rise_to_anchor = ArrayKernelOp(
    sizes.rise_to_anchor, (1, 1), lambda inputs, outputs, of: {1: of[0][inputs[0]] * outputs[1]}
)
log_normal_cdf = ArrayKernelOp(
    sizes.log_normal_cdf, (1, 1), lambda _, outputs, of: {0: of[0] * outputs[1]}, per_element=1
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
    size_edge: Any
    size_blur: Any
    # For all:
    size_spread: Any
    size_anchor: Any  # how much of the way the anchor lies from the first visit
    to_highest: Any  # 1 if that way leads to the highest visit, and 0 if to the last
    slowing: Any
    wild_type_cells: Any
    model_version: Any

    @classmethod
    def of(cls, variable: TensorVariable) -> "PathLaw":
        """The law that a `ClonePath` variable was made with."""
        return cls(*variable.owner.op.dist_params(variable.owner))

    @property
    def firsts(self) -> TensorVariable:
        """Which visit is each clone's first."""
        clones = pt.arange(self.size_edge.shape[0])
        return clones + pt.searchsorted(self.clone.astype("int64"), clones)

    @property
    def ends(self) -> TensorVariable:
        """At which visit each step ends."""
        return pt.arange(self.clone.shape[0]) + self.clone.astype("int64") + 1

    def follow(self, first: Any, z: Any) -> TensorVariable:
        """The log odds at every visit."""
        shared = pt.stack([self.slowing, self.wild_type_cells, self.model_version])
        steps = self.growth, self.events, self.shock**2, z
        return _follow(self.clone, first, *steps, shared.astype("float64"))[0]

    def standardise(self, log_odds: Any) -> tuple[TensorVariable, TensorVariable]:
        """Each step's z, and the log of the rate at which the step's end moves with it."""
        shared = self.slowing, self.wild_type_cells, self.model_version
        step = path.PathStep(self.growth, self.events, self.shock, *shared, _STEP_KERNELS)
        z, slope = step.standardise(log_odds[self.ends - 1], log_odds[self.ends])
        return z, pt.log(slope)

    def free_steps(self, z: Any) -> TensorVariable:
        """How far each step would go by its rate and its shock alone."""
        return self.growth + self.shock * z * (1 + z * z / 2)

    def to_anchor(self, z: Any) -> TensorVariable:
        """From a clone's first size to the one that has the prior.

        If shocks were left out, fast clones would be taken for shocked ones to escape that prior.
        """
        shared = pt.stack([self.size_edge.shape[0], self.to_highest]).astype("float64")
        return self.size_anchor * _rise_to_anchor(self.clone, self.free_steps(z), shared)[0]

    def _reach(self) -> tuple[TensorVariable, TensorVariable]:
        """The spread of sizes as a study measures them, and the a for which it keeps Φ(a)."""
        spread = pt.sqrt(self.size_spread**2 + self.size_blur**2)
        return spread, (self.size_location - self.size_edge) / spread

    def log_edge_factor(self, size: Any) -> TensorVariable:
        """What being kept adds to the normal log-density of a size."""
        kept = log_normal_cdf((size - self.size_edge) / self.size_blur)[0]
        return kept - log_normal_cdf(self._reach()[1])[0]

    def size_logp(self, size: Any) -> TensorVariable:
        among_all = pm.Normal.logp(size, self.size_location, self.size_spread)
        return among_all + self.log_edge_factor(size)

    def size_from(self, uniform: Any, normal: Any) -> TensorVariable:
        """Draw the measured size above the edge, and then the true size given that."""
        spread, reach = self._reach()
        measured = 2**0.5 * pt.erfcinv(uniform * pt.erfc(-reach / 2**0.5))
        mixed = (self.size_spread * measured + self.size_blur * normal) / spread
        return self.size_location + self.size_spread * mixed

    def anchored(self, size: Any, z: Any) -> TensorVariable:
        """The path that has this size at the anchor."""
        return self.follow(size - self.to_anchor(z), z)


class ClonePathRV(ComposedRV):
    name = "clone_path"
    extended_signature = "[rng],[size],(s),(s),(s),(s),(c),(c),(c),(),(),(),(),(),()->[rng],(v)"
    _print_name = ("ClonePath", "\\operatorname{ClonePath}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        law = PathLaw(*parameters)
        of_size = (generator.draw(x, size=law.size_edge.shape) for x in (uniform, normal))
        return law.anchored(law.size_from(*of_size), generator.draw(normal, size=law.clone.shape))


class ClonePath(Continuous):
    """The log odds of a mutant cell at every visit of every clone, under a `PathLaw`."""

    rv_type = ClonePathRV
    rv_op = ClonePathRV.rv_op

    @classmethod
    def dist(cls, law: PathLaw, **kwargs: Any) -> Any:
        return super().dist(list(law), **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        law = PathLaw(*parameters)
        return law.anchored(law.size_from(0.5, 0), pt.zeros_like(law.growth))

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
