"""A quick guess at each step's noise, from which the engine chooses its coordinates."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from lbdp_bayes.distributions.ops import ArrayKernelOp
from lbdp_bayes.process.compiled import Floats, kernel
from lbdp_bayes.process.path import noise_of_numbers


@kernel
def _rough_noise(
    per_turnover: Floats, dt: Floats, shared: Floats, z: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each step's noise at a guess of the clone's size, and its derivatives in `shared` and z.

    `shared` holds the turnover and the shock variance per unit of time.
    """
    n, turnover, shock = z.size, shared[0], shared[1]
    noise, by_turnover, by_shock, by_z = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        relative = turnover * per_turnover[i]
        damping = 1 / (1 + relative / 3)  # a quick stand-in for log1p
        found = noise_of_numbers(z[i], relative * damping, shock * dt[i])
        noise[i], by_z[i], by_shock[i] = found[0], found[1], found[3] * dt[i]
        by_turnover[i] = found[2] * damping * damping * per_turnover[i]
    return noise, by_turnover, by_shock, by_z


def _noise_gradient(inputs: Any, outputs: Any, cotangents: Any) -> dict[int, Any]:
    *by_shared, by_z = (cotangents[0] * partial for partial in outputs[1:])
    return {2: pt.stack([part.sum() for part in by_shared]), 3: by_z}


rough_noise = ArrayKernelOp(_rough_noise, (1,) * 4, _noise_gradient)
