"""How long ago a clone of a given size began from one cell.

A surviving clone's size at age t is geometric with parameter B(t) = λg/(1 + λg). If mutations
arise at a steady rate, the density of t given the size x is proportional to the slope of B(t)ˣ.
This allows for the early phase, in which the clones that survive are those that grew fast by luck.
"""

import numpy as np

from lbdp_bayes.process.compiled import Floats, broadcast_call
from lbdp_bayes.process.moments import growth_integral_loop


def draw_clone_age(
    rng: np.random.Generator, cells: Floats, growth_rate: Floats, birth: Floats, lifetime: Floats
) -> tuple[Floats, Floats]:
    """A draw of the clone's age, given that it is at most `lifetime`, and the weight of that draw.

    The weight is the chance that a surviving clone founded at birth would be this large by now.
    """
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        offspring = birth * broadcast_call(growth_integral_loop, lifetime, growth_rate)
        log_weight = -cells * np.log1p(1 / offspring)
        drawn = 1 / np.expm1((rng.exponential(size=log_weight.shape) - log_weight) / cells)
        age = np.log1p(growth_rate * drawn / birth) / growth_rate
    return np.fmin(np.where(growth_rate == 0, drawn / birth, age), lifetime), np.exp(log_weight)
