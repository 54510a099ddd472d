"""How long ago a clone of a given size began from one cell.

A surviving clone's size at age t is geometric with parameter B(t) = m/(1 + m), where m = λg at
constant rates. If mutations arise at a steady rate, the density of t given the size x is
proportional to the slope of B(t)ˣ. This allows for the early phase, in which the clones that
survive are those that grew fast by luck.
"""

from typing import NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.moments import growth_integrals


class Period(NamedTuple):
    """A part of a clone's life in which its rates were constant."""

    length: Floats
    growth_rate: Floats
    birth: Floats

    def offspring(self) -> Floats:
        """m, for a clone that began with the period and is counted at its end."""
        return self.birth * growth_integrals(self.length, self.growth_rate)

    def time_for(self, offspring: Floats) -> Floats:
        """The length at which m has this value."""
        rate, per_birth = self.growth_rate, offspring / self.birth
        time = np.where(rate == 0, per_birth, np.log1p(rate * per_birth) / rate)
        return np.fmin(time, self.length)


def draw_clone_age(
    rng: np.random.Generator, cells: Floats, early: Period, late: Period
) -> tuple[Floats, Floats]:
    """A draw of the clone's age, given that it began within a life of two periods, and its weight.

    The weight is the chance that a surviving clone founded at birth would be this large by now.
    """
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        recent, gain = late.offspring(), np.exp(late.growth_rate * late.length)
        log_weight = -cells * np.log1p(1 / (recent + gain * early.offspring()))
        drawn = 1 / np.expm1((rng.exponential(size=log_weight.shape) - log_weight) / cells)
        older = late.length + early.time_for((drawn - recent) / gain)
        return np.where(drawn < recent, late.time_for(drawn), older), np.exp(log_weight)
