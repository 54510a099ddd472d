"""Each step's noise as the engine sees it: its coordinate, and a quick guess at its size."""

from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from lbdp_bayes.distributions.ops import ArrayKernelOp
from lbdp_bayes.process.compiled import Floats, kernel
from lbdp_bayes.process.elementary import log
from lbdp_bayes.process.moments import LOG_TWO_PI
from lbdp_bayes.process.path import noise_of_numbers

_LEAST_BEND, _MOST_BEND, _SHOCK_AT_HALF_BEND = 1e-3, 1.3, 0.15


@kernel
def _rough_noise(relative: Floats, shock: Floats, z: Floats) -> tuple[Floats, ...]:
    """Each step's noise and its derivatives. `relative` is its events per cell over its cells."""
    n = z.size
    noise, by_relative, by_shock, by_z = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        damping = 1 / (1 + relative[i] / 3)  # a quick stand-in for log1p
        found = noise_of_numbers(z[i], relative[i] * damping, shock[i])
        noise[i], by_z[i], by_shock[i] = found[0], found[1], found[3]
        by_relative[i] = found[2] * damping * damping
    return noise, by_relative, by_shock, by_z


rough_noise = ArrayKernelOp(
    _rough_noise,
    (1,) * 4,
    lambda _, found, of: {k: of[0] * found[k + 1] for k in range(3)},
    per_element=3,
)


@kernel
def _stretched_normal(raw: Floats, bend: Floats) -> tuple[Floats, ...]:
    """A standard normal z = asinh(bend·raw)/bend, and the log-density of `raw`.

    Then the slopes of each in `raw`, and of each in `bend`.
    """
    n = raw.size
    z, z_by_raw, z_by_bend = np.empty(n), np.empty(n), np.empty(n)
    logp, by_raw, by_bend = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        u = raw[i] * bend[i]
        root = np.sqrt(1 + u * u)
        z[i], z_by_raw[i] = np.copysign(log(abs(u) + root), u) / bend[i], 1 / root
        z_by_bend[i], by_u = (raw[i] * z_by_raw[i] - z[i]) / bend[i], -u * z_by_raw[i] ** 2
        logp[i] = -(z[i] * z[i] + LOG_TWO_PI) / 2 - log(root)
        by_raw[i] = by_u * bend[i] - z[i] * z_by_raw[i]
        by_bend[i] = by_u * raw[i] - z[i] * z_by_bend[i]
    return z, logp, z_by_raw, by_raw, z_by_bend, by_bend


def _stretched_gradient(_: Any, found: Any, of: Any) -> dict[int, Any]:
    return {k: of[0] * found[2 + 2 * k] + of[1] * found[3 + 2 * k] for k in range(2)}


_stretched = ArrayKernelOp(_stretched_normal, (1,) * 6, _stretched_gradient, per_element=2)


def stretched_normal(raw: TensorVariable, shock: Any) -> tuple[TensorVariable, TensorVariable]:
    """Each step's z, and the log-density of its coordinate.

    A shock is cubic in z, so the reads wall in z's tails, and NUTS diverges there. The coordinate
    stretches those tails. It hardly does so where shocks are small, as it would only slow NUTS.
    """
    z, logp, *_ = _stretched(raw, _LEAST_BEND + _MOST_BEND * shock / (shock + _SHOCK_AT_HALF_BEND))
    return z, logp
