"""A factor of the joint density that belongs to no one variable."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import normal

from lbdp_bayes.distributions.composed import ComposedRV, Generator


class ConditioningRV(ComposedRV):
    name = "conditioning"
    extended_signature = "[rng],[size],()->[rng],()"
    _print_name = ("Conditioning", "\\operatorname{Conditioning}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        return generator.draw(normal)


class Conditioning(Continuous):
    """A standard normal variable whose density is multiplied by exp(`log_factor`).

    It acts as a `pm.Potential` does. That would make PyMC warn against every posterior predictive
    draw, although the reads given the paths do not depend on this factor.
    """

    rv_type = ConditioningRV
    rv_op = ConditioningRV.rv_op

    @classmethod
    def dist(cls, log_factor: Any, **kwargs: Any) -> Any:
        return super().dist([log_factor], **kwargs)

    def support_point(rv: Any, size: Any, log_factor: Any) -> TensorVariable:
        return pt.zeros((), "float64")

    def logp(value: Any, log_factor: Any) -> TensorVariable:
        return pm.Normal.logp(value, 0.0, 1.0) + log_factor
