"""How far a fit's results would move if its curves had more nodes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves.tabulating import Tabulated
from lbdp_bayes.model.variables import variable_named
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.sampling.density import Density
from lbdp_bayes.sampling.pilot import spanning

# In posterior standard deviations.
TOLERANCE = 0.1
# The likelihood's own parameters are no results, and may move so many times as far.
_LEEWAY_OF_A_NUISANCE = 5


class Moves(NamedTuple):
    """The most that any coordinate moves, and any clone, in posterior standard deviations."""

    hierarchy: float
    clones: float


def _gradient_and_paces(
    density: Density, tabulated: Tabulated, points: Floats
) -> tuple[Floats, Floats, Floats]:
    """Over these draws: the mean gradient, and the mean and deviation of each clone's pace."""
    density = replace(density, curves=tabulated.curves)
    weighed = (density.weighed(density.state_and_inputs(point)[1])[0] for point in points)
    chances = sum(map(tabulated.chances, weighed)) / len(points)
    firsts, pace = tabulated.first_node[:-1], tabulated.pace
    mean, square = (np.add.reduceat(chances * pace**power, firsts) for power in (1, 2))
    gradient = np.mean([density(point)[1] for point in points], axis=0)
    return gradient, mean, np.sqrt(np.maximum(square - mean**2, 1e-300))


def largest_moves(density: Density, coarse: Tabulated, fine: Tabulated, points: Floats) -> Moves:
    """From one set of curves to the other.

    `points` are draws under the `coarse` curves. A small change in the gradient moves their mean
    by their covariance times that change.
    """
    gradient, mean, _ = _gradient_and_paces(density, coarse, spanning(points))
    fine_gradient, fine_mean, fine_sd = _gradient_and_paces(density, fine, spanning(points))
    centred = points - points.mean(axis=0)
    moves = np.abs(centred.T @ (centred @ (fine_gradient - gradient))) / len(points)
    moves /= points.std(axis=0) + 1e-300
    coordinates, layout = density.coordinates, density.layout
    slots = np.r_[coordinates.parameters.slot, coordinates.effects.slot]
    of_sizes = {part.name for part in layout.hierarchy.size}
    for name, own_slots in layout.slots.items():
        if name in of_sizes or variable_named(name).check == "nuisance":
            moves[: len(slots)][np.isin(slots, own_slots)] /= _LEEWAY_OF_A_NUISANCE
    return Moves(moves.max(initial=0), np.max(np.abs(fine_mean - mean) / fine_sd))
