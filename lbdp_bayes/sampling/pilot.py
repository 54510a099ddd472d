"""Finding the posterior roughly, so that the curves can be worked out where they are needed.

Each round tabulates the curves over a normal approximation, and makes the next approximation from
them. The first is around the approximate MLE.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from lbdp_bayes._errors import InputError
from lbdp_bayes.curves.inputs import Inputs
from lbdp_bayes.curves.likelihood import IMPOSSIBLE, CurveMaker
from lbdp_bayes.curves.tabulating import Effort, tabulate
from lbdp_bayes.model.variables import variable_named
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.sampling.density import Density, Offset, first_coordinates
from lbdp_bayes.sampling.layout import Layout
from lbdp_bayes.setup.observations import Counts

DRAWS_FOR_CURVES = 48
_ROUGH = Effort(fineness=0.7, reach=2.2)
_MOST_ROUNDS, _SEARCHES = 12, 2
# The search has settled when each parameter has turned back, or moved by less than so many of the
# last round's deviations; and none is known so many times better.
_SETTLED_MOVE, _SETTLED_NARROWING = 2.0, 4.0
_FIRST_SPREAD, _WIDENING = 0.6, 1.3
# No direction is taken to be wider than its prior by more than this.
_LEAST_CURVATURE = 0.7
_STEP, _MOST_SCALED = 0.5, 100
# A search is held back beyond this move of a shared score, and stopped at so many times that.
_LONGEST_MOVE, _WALL = 0.4, 4.0
_HIGH_FLOOR = 0.85  # a quantile of its prior


def impossible_start() -> InputError:
    """The error for a density that cannot be sampled."""
    return InputError(
        "The data are impossible at the model's starting point.",
        "Check any priors that you fixed or narrowed, or try likelihood='pseudo'.",
    )


def _starts(layout: Layout, maker: CurveMaker) -> dict[str, float]:
    mean, spread = maker.rough.mean_and_spread()
    rough = {"mean rate": mean, "spread of rates": spread / 2}
    if isinstance(counts := layout.hierarchy.problem.observations, Counts):
        rough["turnover"] = counts.rough.turnover
    if quality := layout.hierarchy.problem.quality:
        real, blips, germline = quality.calls[["p_real", "p_blip", "p_germline"]].sum()
        rough |= {"blips": (blips + 0.01) / (real + 1), "germline": (germline + 0.01) / (real + 1)}
        if germline > real:  # from the usual sizes, the search could not see that they may be real
            rough["small size"] = np.quantile(layout.hierarchy.problem.trend.fitted, 0.1)
    if "error_odds" in layout.slots:
        # From a low floor, the search could not see the calls that errors alone would explain.
        rough["high floor"] = layout.hierarchy.prior_of("error_floor").quantile(_HIGH_FLOOR)
    if layout.hierarchy.problem.rate_priors:
        return {}
    starts = {name: variable_named(name).start for name in layout.slots}
    return {name: rough[start] for name, start in starts.items() if start in rough}


def _smoothed(density: Density) -> Callable[[Floats], tuple[float, Floats]]:
    """The mean of the density at two opposite draws of the many effects.

    At their own mode those are all too alike, and the scales would follow them there.
    """
    noise, many = (
        np.zeros(density.size),
        slice(len(density.coordinates.whitening), len(density.coordinates.centre)),
    )
    noise[many] = np.random.default_rng(1).choice([-1, 1], len(noise[many]))

    def mean(point: Floats) -> tuple[float, Floats]:
        (logp, gradient), (other_logp, other_gradient) = (
            density(point + noise),
            density(point - noise),
        )
        return (logp + other_logp) / 2, (gradient + other_gradient) / 2

    return mean if noise.any() else density


def _curvatures(density: Density, which: range) -> Floats:
    """Minus the Hessian among some coordinates, at the origin."""
    smoothed, changes = _smoothed(density), np.zeros((len(which), len(which)))
    for row, coordinate in enumerate(which):
        move = _STEP * np.eye(1, density.size, coordinate)[0]
        changes[row] = (smoothed(-move)[1] - smoothed(move)[1])[which]
    return np.nan_to_num(changes + changes.T) / (4 * _STEP)


def _whitened(density: Density) -> Density:
    """With the shared parameters decorrelated, and with a user's few own ones scaled."""
    coordinates, offset = density.coordinates, density.offset
    unwhitening = np.linalg.inv(coordinates.whitening)
    hessian = unwhitening.T @ _curvatures(density, range(len(unwhitening))) @ unwhitening
    curvature, axes = np.linalg.eigh(hessian)
    whitening = (axes / np.abs(curvature).clip(_LEAST_CURVATURE) ** 0.5) @ axes.T
    if offset and offset.size <= _MOST_SCALED:
        own = np.diag(_curvatures(density, range(len(coordinates.centre), density.size)))
        offset = offset.scaled(np.abs(own).clip(_LEAST_CURVATURE) ** -0.5)
    return replace(density, coordinates=coordinates._replace(whitening=whitening), offset=offset)


def _at_mode(density: Density) -> Density:
    """With the origin of its coordinates at its mode, or on the way there.

    The curves hold only near where they were worked out, so no shared score may move far.
    """
    whitening, origin = density.coordinates.whitening, np.zeros(density.size)
    smoothed = _smoothed(density)
    at_origin, gradient = smoothed(origin)
    if not (at_origin > IMPOSSIBLE and np.isfinite(gradient.sum())):
        raise impossible_start()

    def loss(point: Floats) -> tuple[float, Floats]:
        move = whitening @ point[: len(whitening)] / _LONGEST_MOVE
        logp, gradient = smoothed(point) if np.all(np.abs(move) < _WALL) else (np.nan, origin)
        if not np.isfinite(logp + gradient.sum()):
            logp, gradient = at_origin - float(point @ point) / 2, -point
        gradient[: len(whitening)] -= 6 * move**5 @ whitening / _LONGEST_MOVE
        return np.sum(move**6) - logp, -gradient

    if not density.size:
        return density
    options = {"maxiter": 30, "gtol": 0.1, "ftol": 1e-12}
    return density.moved_to(minimize(loss, origin, jac=True, method="L-BFGS-B", options=options).x)


def spanning(points: Floats) -> Floats:
    """A few of these draws, evenly spaced."""
    return points[np.linspace(0, len(points) - 1, DRAWS_FOR_CURVES).astype(int)]


def draws_for_curves(density: Density, points: Floats) -> Inputs:
    """A few of these draws, with none of the assay's parameters narrower than the coordinates say.

    Chains that met the end of the surface's reach are too narrow, and would narrow the next one.
    """
    whitening, points = density.coordinates.whitening, spanning(points)
    draws, shared, mean = density.draws(points), slice(len(whitening)), points.mean(axis=0)
    away = (points - mean)[:, shared] @ whitening.T
    away *= np.maximum(np.linalg.norm(whitening, axis=1) / (away.std(axis=0) + 1e-12), 1)
    points[:, shared] = mean[shared] + np.linalg.solve(whitening, away.T).T
    return draws._replace(assay=density.draws(points).assay)


def recentred(density: Density, draws: Floats) -> Density:
    """In coordinates that suit these draws from it."""
    return _whitened(density.moved_to(draws.mean(axis=0)).bent().guided())


def _approximated(density: Density) -> Density:
    """In coordinates in which it is nearly standard normal."""
    for _ in range(_SEARCHES):
        density = _at_mode(_whitened(density.guided()))
    return _whitened(density)


def _first_spreads(density: Density) -> Floats:
    """By coordinate, in deviations of its prior.

    Those of the assay are wide however many the clones, since no search can leave their span.
    """
    layout, slots = density.layout, density.coordinates.parameters.slot
    spreads = np.full(density.size, min(_FIRST_SPREAD, 5 / layout.clones**0.5))
    for part in layout.needs.assay:
        spreads[np.flatnonzero(np.isin(slots, layout.slots.get(part.name or "", ())))] = (
            _FIRST_SPREAD
        )
    return spreads


def run_pilot(
    layout: Layout, maker: CurveMaker, offset: Offset | None, threads: Executor
) -> Density:
    """A density on rough curves, in fair coordinates."""
    density = Density(layout, first_coordinates(layout, _starts(layout, maker)), None, offset)
    half = np.random.default_rng(0).normal(size=(DRAWS_FOR_CURVES // 2, density.size))
    normals = np.vstack([half, -half]) / half.std(axis=0, mean=0)
    points = _first_spreads(density) * normals
    shared = len(density.coordinates.whitening)
    last_move = np.zeros(shared)
    for number in range(_MOST_ROUNDS):
        before = density.scores(points)[:, :shared]
        curves = tabulate(maker, density.draws(points), _ROUGH, threads).curves
        density = _approximated(replace(density, curves=curves))
        points = _WIDENING * normals
        after = density.scores(points)[:, :shared]
        move, spread = after.mean(axis=0) - before.mean(axis=0), after.std(axis=0)
        is_near = (np.abs(move) < _SETTLED_MOVE * before.std(axis=0)) | (move * last_move < 0)
        is_settled = is_near.all() and (before.std(axis=0) < _SETTLED_NARROWING * spread).all()
        is_held = curves.following.surface.holds(density.draws(points).assay)
        if number and is_settled and is_held:
            break
        # Where the mode is still on its way, the next curves must reach further.
        reach, last_move = np.maximum(np.abs(move) / (2 * spread), 1), move
        if not is_held:  # at the end of the surface's reach, the posterior seems too narrow
            reach = np.maximum(reach, before.std(axis=0) / spread)
        moved = np.linalg.solve(density.coordinates.whitening, ((after - after.mean(0)) * reach).T)
        points = np.hstack([moved.T, points[:, shared:]])
    return _whitened(density.bent())
