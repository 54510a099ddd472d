"""A Normal(0, scale) effect, in units of its posterior under Gaussian evidence.

For evidence of precision P and precision-weighted estimate g, let k = 1/(1 + scale²·P) and
sd = scale·√k. The effect is sd·(raw + sd·g), so `raw` has the prior Normal(−sd·g, 1/√k) and a
posterior near Normal(0, 1). With weak evidence this is the non-centred form, and with strong
evidence it is the centred one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lbdp_bayes.distributions.ops import ArrayKernelOp
from lbdp_bayes.process.compiled import Floats, inlined, kernel
from lbdp_bayes.process.elementary import log
from lbdp_bayes.process.moments import LOG_TWO_PI


def prior_of_raw(scale: Any, weighted: Any, precision: Any) -> tuple[Any, Any]:
    """The mean and standard deviation of `raw`, for numbers or tensors."""
    ratio = (1 + scale * scale * precision) ** 0.5
    return -scale * weighted / ratio, ratio


_prior_of_raw = inlined(prior_of_raw)


@kernel
def _guided(
    raw: Floats, scale: Floats, weighted: Floats, precision: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The effect and the log-density of `raw`; then the effect over the scale, and √k."""
    n = raw.size
    effect, logp, standard, root = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        mean, ratio = _prior_of_raw(scale[i], weighted[i], precision[i])
        root[i] = 1 / ratio
        standard[i] = (raw[i] - mean) * root[i]
        effect[i] = scale[i] * standard[i]
        logp[i] = -(standard[i] * standard[i] + LOG_TWO_PI) / 2 - log(ratio)
    return effect, logp, standard, root


@kernel
def _guided_back(
    scale: Floats,
    weighted: Floats,
    precision: Floats,
    standard: Floats,
    root: Floats,
    of_effect: Floats,
    of_logp: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    n = scale.size
    by_raw, by_scale, by_weighted, by_precision = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        sd, by_standard = scale[i] * root[i], of_effect[i] * scale[i] - of_logp[i] * standard[i]
        by_log_root = of_logp[i] + by_standard * (standard[i] + sd * weighted[i] * root[i])
        by_raw[i] = by_standard * root[i]
        by_weighted[i] = by_raw[i] * sd
        by_precision[i] = -by_log_root * sd * sd / 2
        by_scale[i] = of_effect[i] * standard[i] + root[i] * (
            by_raw[i] * weighted[i] - by_log_root * sd * precision[i]
        )
    return by_raw, by_scale, by_weighted, by_precision


_back = ArrayKernelOp(_guided_back, (1,) * 4, per_element=7)


def _gradient(inputs: Any, outputs: Any, cotangents: Any) -> dict[int, Any]:
    return dict(enumerate(_back(*inputs[1:], *outputs[2:], *cotangents[:2])))


_forward = ArrayKernelOp(_guided, (1,) * 4, _gradient, per_element=4)


@kernel
def _shrinkage(x: Floats) -> Floats:
    return 1 / (1 + x)


# As arithmetic, PyTensor would turn every product with this, and their gradients, into divisions.
shrinkage = ArrayKernelOp(
    _shrinkage, (1,), lambda _, outputs, of: {0: -of[0] * outputs[0] ** 2}, per_element=1
)


@dataclass(frozen=True)
class Evidence:
    """A Gaussian stand-in for a likelihood. `weighted` is its precision times its estimate.

    It only chooses the sampler's coordinates. Poor evidence costs time, and never changes a result.
    """

    weighted: Any
    precision: Any

    def on_mean(self, variance: Any) -> "Evidence":
        """What it says of the mean that the quantity scatters around with this variance."""
        return self.times(shrinkage(variance * self.precision))

    def minus(self, known: Any) -> "Evidence":
        """What it says of the rest, once a part is known."""
        return Evidence(self.weighted - self.precision * known, self.precision)

    def on_multiplied(self, factor: Any) -> "Evidence":
        """What it says of x, if the quantity is `factor` times x."""
        return Evidence(self.weighted * factor, self.precision * factor**2)

    def times(self, weight: Any) -> "Evidence":
        """The same estimate, with its precision multiplied by `weight`."""
        return Evidence(self.weighted * weight, self.precision * weight)

    def pooled(self, group: Any, groups: Any) -> "Evidence":
        """Summed into so many `groups`, given the `group` of each element."""
        return Evidence(*(pt.zeros(groups)[group].inc(x) for x in (self.weighted, self.precision)))

    def total(self) -> "Evidence":
        """Summed over all the elements, as evidence on what they share."""
        return Evidence(self.weighted.sum(), self.precision.sum())


def effect_and_logp(raw: Any, scale: Any, evidence: Evidence) -> tuple[TensorVariable, ...]:
    """For a scalar or a vector. The two share one pass."""
    flat, parameters = pt.atleast_1d(raw), (scale, evidence.weighted, evidence.precision)
    outputs = _forward(
        flat, *(pt.full_like(flat, x) if all(x.broadcastable) else x for x in parameters)
    )
    return (outputs[0], outputs[1]) if raw.ndim else (outputs[0][0], outputs[1][0])
