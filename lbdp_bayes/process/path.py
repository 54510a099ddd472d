"""The hidden path of a sequenced clone, as its log odds x = log(X/N) against the wild-type cells.

A step is log-normal, with the mean and variance of the birth-death process:

    x′ ~ Normal(x + u − v/2, √v)

Here u is the integral of the growth rate, and v is the variance of drift.
"""

from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, inlined, kernel


def drift_variance(before: Any, growth: Any, events: Any, cells: Any, least_cells: Any) -> Any:
    """v, for numbers, arrays or tensors. It stops growing below a size of `least_cells`."""
    decay = -growth - 1e-12  # never exactly 0
    per_cell = events * np.expm1(decay) / decay
    return np.log1p(per_cell / (cells * np.exp(before) + least_cells))


drift_of_numbers = inlined(drift_variance)


class PathStep(NamedTuple):
    """The law of some steps. Its parts broadcast together, and are arrays or tensors."""

    growth: Any  # u
    events: Any  # births and deaths per cell
    wild_type_cells: Any
    least_cells: Any

    def centre_and_drift(self, before: Any) -> tuple[Any, Any]:
        """The mean of x′, and v."""
        drift = drift_variance(before, *self)
        return before + self.growth - drift / 2, drift

    def draw(self, before: Any, z: Any) -> Any:
        """x′, for a standard normal z."""
        centre, drift = self.centre_and_drift(before)
        return centre + z * drift**0.5


@kernel
def follow(
    clone: Ints, first: Floats, steps: Floats, cells: Floats, shock: Floats, z: Floats
) -> Floats:
    """The log odds at every visit, from each clone's `first`, and each step's `shock` and `z`.

    `steps` has a row of growth and one of events, and `cells` the rest of a `PathStep`. Step j of
    clone c ends at visit j + c + 1.
    """
    path, step = np.empty(first.size + clone.size), 0
    for who in range(first.size):
        path[step + who] = first[who]
        while step < clone.size and clone[step] == who:
            before, growth, events = path[step + who], steps[0, step], steps[1, step]
            drift = drift_of_numbers(before, growth, events, cells[0], cells[1])
            noise = shock[step] + z[step] * np.sqrt(drift) - drift / 2
            path[step + who + 1] = before + growth + noise
            step += 1
    if step < clone.size:
        raise ValueError("The visits must be in order of clone, with at least one for each.")
    return path
