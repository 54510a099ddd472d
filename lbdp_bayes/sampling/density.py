"""The posterior density of the hierarchy, with the clones summed out."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Protocol, Self

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from lbdp_bayes.curves.evidence import Weighed, weigh
from lbdp_bayes.curves.inputs import HEAVY, PACE, SIZE, STEADY, Inputs
from lbdp_bayes.curves.records import Curves
from lbdp_bayes.model.linear import Parameter
from lbdp_bayes.process.compiled import Floats, typed_once
from lbdp_bayes.sampling.arc import Arc
from lbdp_bayes.sampling.coordinates import (
    Coordinates,
    Effects,
    Matrix,
    Parameters,
    Scales,
    backward,
    forward,
    quantile_table,
    rebent,
)
from lbdp_bayes.sampling.layout import Layout
from lbdp_bayes.setup.priors import FIXED
from lbdp_bayes.setup.quality.clues import REAL

# Parameters with at most so many elements are decorrelated from each other.
_FEW = 6
_LEAST_SHARE_OF_PRECISION = 0.5
# More would give the coordinates of weakly known scales long tails.
_USUAL_BEND = 0.3


class Offset(Protocol):
    """Terms of a user's own, which add to each clone's rate. They have `size` coordinates."""

    size: int

    def value(self, point: Floats) -> Floats:
        """By clone."""

    def log_density(self, point: Floats, of_value: Floats) -> tuple[float, Floats]:
        """That of their priors; and the gradient of that plus `of_value` times the value."""

    def moved_to(self, point: Floats) -> Self:
        """With the origin of its coordinates there."""

    def scaled(self, factor: Floats) -> Self:
        """With the unit of each coordinate so many times as large."""


def first_coordinates(layout: Layout, starts: dict[str, float]) -> Coordinates:
    """With no evidence yet, and with the parameters in `starts` centred on those values."""
    variables = {x: layout.hierarchy.variables[x] for x in layout.names_of(Parameter)}
    fixed = np.zeros(layout.to_inputs.shape[1])
    fixed[0], free = 1, []
    for name, variable in variables.items():
        assert isinstance(variable, Parameter)
        if variable.prior.family == FIXED:
            fixed[layout.slots[name]] = variable.prior.quantile(0.5)
        else:
            free.append((name, variable.prior))
    free.sort(key=lambda pair: len(layout.slots[pair[0]]) > _FEW)
    lengths = np.array([len(layout.slots[name]) for name, _ in free], int)
    tables = [quantile_table(prior) for _, prior in free]
    parameters = Parameters(
        np.concatenate([np.zeros(0, int), *(layout.slots[name] for name, _ in free)]),
        np.repeat(np.arange(len(free)), lengths),
        np.array([cubics for cubics, _ in tables] or np.zeros((0, 1, 4))),
        np.array([is_log for _, is_log in tables], bool),
        np.zeros(lengths.sum()),
    )
    shares = np.linspace(0.005, 0.995, 199)
    scores = [
        ndtri(np.interp(starts[name], prior.distribution.ppf(shares), shares))
        if name in starts
        else 0.0
        for name, prior in free
    ]
    slot, nothing = layout.sampled, np.zeros(len(layout.sampled))
    others = Matrix.of(sparse.csr_array((len(slot), len(fixed))))
    base, score, weight = layout.scales.T.copy()
    return Coordinates(
        np.r_[np.repeat(scores, lengths), nothing],
        np.eye(lengths[lengths <= _FEW].sum()),
        fixed,
        parameters,
        Arc.of(layout),
        Scales(base.astype(int), score.astype(int), weight),
        Effects(
            slot, layout.scale_of_slot[slot], layout.factor_of_slot[slot], nothing, nothing, others
        ),
        Matrix.of(layout.to_inputs),
    )


@dataclass(frozen=True)
class Density:
    """A point has the `coordinates`, and then those of the `offset`."""

    layout: Layout
    coordinates: Coordinates
    curves: Curves | None = None
    offset: Offset | None = None

    @property
    def size(self) -> int:
        return len(self.coordinates.centre) + (self.offset.size if self.offset else 0)

    @cached_property
    def _kernels(self) -> SimpleNamespace:
        return SimpleNamespace(
            forward=typed_once(forward), weigh=typed_once(weigh), backward=typed_once(backward)
        )

    def _forward(self, point: Floats) -> tuple[float, Floats, Floats, Floats]:
        ours = len(self.coordinates.centre)
        own_copy = point[:ours].astype(float)  # of the one type, whatever was given
        logp, state, vector, kept = self._kernels.forward(self.coordinates, own_copy)
        if self.offset:
            self.layout.inputs(vector).clones[PACE] += self.offset.value(point[ours:])
        return logp, state, vector, kept

    def state_and_inputs(self, point: Floats) -> tuple[Floats, Floats]:
        """The hierarchy at a point, and the vector of the curves' inputs."""
        return self._forward(point)[1:3]

    def offsets(self, points: Floats) -> Floats | float:
        """By point and clone, what a user's own terms add to the rates."""
        ours = len(self.coordinates.centre)
        return np.array([self.offset.value(x[ours:]) for x in points]) if self.offset else 0.0

    def draws(self, points: Floats) -> Inputs:
        """The curves' inputs at some points."""
        return self.layout.inputs(np.array([self._forward(x)[2].astype("f4") for x in points]))

    def weighed(self, vector: Floats) -> tuple[Weighed, Floats]:
        """The curves under these inputs, and the gradient of the log-evidence in those."""
        assert self.curves is not None
        gradient, split = np.zeros(len(vector)), self.layout.inputs
        inputs = split(np.ascontiguousarray(vector, float))
        return self._kernels.weigh(self.curves, inputs, split(gradient)), gradient

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log-density, up to a constant, and its gradient."""
        logp, _, vector, kept = self._forward(point)
        weighed, of_inputs = self.weighed(vector)
        logp += weighed.log_evidence
        gradient = self._kernels.backward(self.coordinates, kept, of_inputs)
        if not self.offset:
            return logp, gradient
        of_pace = self.layout.inputs(of_inputs).clones[PACE]
        own_logp, own_gradient = self.offset.log_density(point[len(gradient) :], of_pace)
        return logp + own_logp, np.r_[gradient, own_gradient]

    def scores(self, points: Floats) -> Floats:
        """Those of our own coordinates, at some points."""
        centre, whitening = self.coordinates[:2]
        shared = len(whitening)
        return centre + np.hstack(
            [points[:, :shared] @ whitening.T, points[:, shared : len(centre)]]
        )

    def bent(self) -> Self:
        """With the scores of its scales bent, around the same origin."""
        parameters = self.coordinates.parameters
        is_exponent = np.isin(parameters.slot, self.coordinates.scales.score)
        bend = _USUAL_BEND * (parameters.is_log[parameters.table] | is_exponent)
        bend[np.isin(parameters.slot, self.coordinates.arc.slots[1:])] = 0  # it meets no wall
        for name in self.layout.names_of(Parameter):
            prior = self.layout.hierarchy.prior_of(name)
            is_own = np.isin(parameters.slot, self.layout.slots[name])
            if prior.family == "LogNormal":  # its coordinate is then about the root of its value
                bend[is_own] = prior.parameters["sigma"] / 2
        return replace(self, coordinates=rebent(self.coordinates, bend))

    def moved_to(self, point: Floats) -> Self:
        """With the origin of its coordinates there."""
        coordinates = self.coordinates._replace(centre=self.scores(point[None])[0])
        offset = self.offset and self.offset.moved_to(point[len(coordinates.centre) :])
        return replace(self, coordinates=coordinates, offset=offset)

    def guided(self) -> Self:
        """With the effects in units of their posterior, as the curves show it around the origin."""
        layout, effects, curves = self.layout, self.coordinates.effects, self.curves
        assert curves is not None
        state, vector = self.state_and_inputs(np.zeros(self.size))
        spread = np.sqrt(layout.inputs(vector).clones[[STEADY, HEAVY]].sum(axis=0))
        precision, slope = np.zeros((2, len(vector)))
        in_pace = spread / 2 + 1e-6 * curves.branches.gap.min()
        for row, step in ((PACE, in_pace), (SIZE, np.full(layout.clones, 0.3))):
            slopes = []
            for sign in (-1, 1):
                moved = vector.copy()
                layout.inputs(moved).clones[row] += sign * step
                slopes.append(layout.inputs(self.weighed(moved)[1]).clones[row])
            layout.inputs(precision).clones[row] = ((slopes[0] - slopes[1]) / (2 * step)).clip(0)
            layout.inputs(slope).clones[row] = (slopes[0] + slopes[1]) / 2
        # An outlier shows no curvature here, yet it pins down any effect that moves to explain it.
        expected = curves.precision / (1 + curves.precision * spread**2)
        # A false call pins nothing down.
        expected *= np.minimum(2 * self.weighed(vector)[0].chances[:, REAL], 1)
        of_paces = layout.inputs(precision).clones[PACE]
        np.maximum(of_paces, _LEAST_SHARE_OF_PRECISION * expected, out=of_paces)

        linear = layout.to_inputs[:, : layout.size]
        of_effects = linear[:, effects.slot].T.tocsr()
        hessian = ((of_effects * precision) @ linear).tocoo()
        effect, slot = hessian.coords
        is_earlier = (slot < effects.slot[effect]) & ~np.isin(slot, layout.private)
        entries = hessian.data[is_earlier], (effect[is_earlier], slot[is_earlier])
        others = sparse.csr_array(entries, (len(effects.slot), len(state)))
        own = of_effects**2 @ precision
        estimate = of_effects @ slope + own * state[effects.slot] + others @ state
        guided = effects._replace(precision=own, estimate=estimate, others=Matrix.of(others))
        centre = self.coordinates.centre.copy()
        centre[len(centre) - len(own) :] = 0
        return replace(self, coordinates=self.coordinates._replace(centre=centre, effects=guided))
