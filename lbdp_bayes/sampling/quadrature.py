"""Checking the curves where the chains went, and refining them until no result would move."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves.inputs import Inputs
from lbdp_bayes.curves.tabulating import Effort, Tabulated
from lbdp_bayes.model.variables import variable_named
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.sampling.chains import Chains
from lbdp_bayes.sampling.density import Density
from lbdp_bayes.sampling.diagnostics import MOST_MOVE
from lbdp_bayes.sampling.pilot import DRAWS_FOR_CURVES, draws_for_curves, spanning

USUAL_EFFORT = Effort(fineness=1.0, reach=3.2)
_MOST_RUNS, _MOST_FINENESS = 5, 4.0
# Chains that move by so many deviations had found a gain that is only the surface's error. Its
# reach then shrinks by this factor, down to this.
_FAR_OFF, _SHRINKING, _LEAST_REACH = 1.0, 0.55, 0.9
# Sums converge so fast that twice the nodes mend a clone which was off by this many deviations.
_MENDED = 0.3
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
    gains = centred @ (fine_gradient - gradient)
    moves = np.abs(centred.T @ gains) / len(points) / (points.std(axis=0) + 1e-300)
    coordinates, layout = density.coordinates, density.layout
    # Of thousands of effects, some would seem to move with a nuisance by chance alone.
    many = slice(len(coordinates.whitening), len(coordinates.centre))
    moves[many] -= np.sqrt(2 * np.log(density.size + 1) / len(points)) * gains.std()
    slots = np.r_[coordinates.parameters.slot, coordinates.effects.slot]
    of_sizes = {part.name for part in layout.hierarchy.size}
    for name, own_slots in layout.slots.items():
        if name in of_sizes or variable_named(name).check == "nuisance":
            moves[: len(slots)][np.isin(slots, own_slots)] /= _LEEWAY_OF_A_NUISANCE
    return Moves(moves.max(initial=0), np.max(np.abs(fine_mean - mean) / fine_sd))


class Checked(NamedTuple):
    """The `chains`, the `density` that they are from, and the curves to draw their clones from.

    `move` is that of the hierarchy in the last check, or NaN if the chains were too short for one.
    """

    chains: Chains
    density: Density
    tabulated: Tabulated
    move: float


def _refined(
    tabulate: Callable[[Effort], Tabulated],
    moves_from: Callable[[Tabulated], Moves],
    effort: Effort,
    fine: Tabulated,
    move: float,
) -> tuple[Effort, Tabulated]:
    """Better curves, after a check against the `fine` ones failed by this `move`."""
    if move > _FAR_OFF:
        effort = effort._replace(reach=max(_SHRINKING * effort.reach, _LEAST_REACH))
        return effort, tabulate(effort)
    # It is often enough to work them out where the chains went.
    recentred = tabulate(effort)
    if moves_from(recentred).hierarchy < 0.7 * MOST_MOVE or effort.fineness >= _MOST_FINENESS:
        return effort, recentred
    return effort.doubled(), fine


def chains_on_checked_curves(
    density: Density,
    tabulated: Tabulated,
    sample: Callable[[Density], Chains],
    tabulate_around: Callable[[Inputs, Effort], Tabulated],
) -> Checked:
    """The curves are worked out again where the chains went, with twice the nodes.

    If that would move a result, the chains are run again on better curves.
    """
    effort = USUAL_EFFORT
    for run in range(1, _MOST_RUNS + 1):
        chains = sample(density)
        points = np.concatenate(chains.points)
        if not chains.is_complete or len(points) < DRAWS_FOR_CURVES:
            return Checked(chains, density, tabulated, np.nan)
        tabulate = partial(tabulate_around, draws_for_curves(density, points))
        fine = tabulate(effort.doubled())
        moves_from = partial(largest_moves, density, fine=fine, points=points)
        moves = moves_from(tabulated)
        if moves.hierarchy <= MOST_MOVE or run == _MOST_RUNS:
            break
        effort, tabulated = _refined(tabulate, moves_from, effort, fine, moves.hierarchy)
        density = replace(density, curves=tabulated.curves)

    # The clones are drawn afterwards, so finer curves for them need no new chains.
    if moves.clones > MOST_MOVE:
        tabulated = tabulate(effort.doubled().doubled()) if moves.clones > _MENDED else fine
    return Checked(chains, density, tabulated, moves.hierarchy)
