"""A quick guess at each step's noise, from which the engine chooses its coordinates."""

import numpy as np

from lbdp_bayes.distributions.ops import ArrayKernelOp
from lbdp_bayes.process.compiled import Floats, kernel
from lbdp_bayes.process.path import noise_of_numbers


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
    _rough_noise, (1,) * 4, lambda _, found, of: {k: of[0] * found[k + 1] for k in range(3)}
)
