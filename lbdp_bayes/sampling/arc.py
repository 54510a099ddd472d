"""Polar coordinates for `clone_scale` and `shock`, in a cohort whose clones mostly have two visits.

Such data show only clone_scale² + shock²/span, so the posterior lies along an arc and can have a
mode at each end. The two places in the state are first given a *radius*, the root of that sum, and
a *tangent*, the ratio of its two parts. Each is drawn from the prior of the scale that it stands in
for, and the density then makes up the difference. In logs the change has a Jacobian of 1.
"""

import math
from typing import NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, kernel
from lbdp_bayes.sampling.layout import Layout

_SCALES = "clone_scale", "shock"
# With more visits beyond the second than this for each clone, the data show the shocks themselves.
_MOST_FURTHER_VISITS = 0.5


class Arc(NamedTuple):
    """The `slots` of the two scales, or none; and `nu` and `sigma` of their half-Student priors.

    A shock of `shock_per_rate` spreads the rates as much as a `clone_scale` of 1.
    """

    slots: Ints
    nu: Floats
    sigma: Floats
    shock_per_rate: float

    @classmethod
    def of(cls, layout: Layout) -> "Arc":
        """An empty one if the visits, or a user's own priors, tell the two scales apart."""
        hierarchy, problem = layout.hierarchy, layout.hierarchy.problem
        priors = [hierarchy.prior_of(name) for name in _SCALES if name in layout.slots]
        further_visits = np.bincount(problem.arrays.clone).mean() - 2
        is_vague = [prior.family for prior in priors] == ["HalfStudentT"] * len(_SCALES)
        if further_visits > _MOST_FURTHER_VISITS or not is_vague:
            return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), 1.0)
        return cls(
            np.concatenate([layout.slots[name] for name in _SCALES]),
            np.array([prior.parameters["nu"] for prior in priors], float),
            np.array([prior.parameters["sigma"] for prior in priors], float),
            float(np.median(problem.spans) ** 0.5),
        )


@kernel
def _prior_of_log(arc: Arc, which: int, value: float) -> tuple[float, float]:
    """The log-density of a scale's log, and its slope in that log."""
    nu = arc.nu[which]
    squared = (value / arc.sigma[which]) ** 2 / nu
    log_density = math.log(value) - (nu + 1) / 2 * math.log1p(squared)
    return log_density, 1 - (nu + 1) * squared / (1 + squared)


@kernel
def _scales(arc: Arc, polar: Floats) -> tuple[float, float]:
    radius, tangent = polar[0], polar[1] / arc.sigma[1]
    clone_scale = radius / math.hypot(1.0, tangent)
    return clone_scale, clone_scale * tangent * arc.shock_per_rate


@kernel
def to_scales(arc: Arc, state: Floats, polar: Floats) -> float:
    """Replace the state's radius and tangent, which go to `polar`. Return the gain in log prior."""
    for which in range(2):
        polar[which] = state[arc.slots[which]]
    gain = 0.0
    for which, scale in enumerate(_scales(arc, polar)):
        state[arc.slots[which]] = scale
        gain += _prior_of_log(arc, which, scale)[0] - _prior_of_log(arc, which, polar[which])[0]
    return gain


@kernel
def gradient_to_polar(arc: Arc, of_state: Floats, polar: Floats) -> None:
    """The reverse of `to_scales`, with the gradient of its gain added."""
    clone_scale, shock = _scales(arc, polar)
    of_log_clone = of_state[arc.slots[0]] * clone_scale + _prior_of_log(arc, 0, clone_scale)[1]
    of_log_shock = of_state[arc.slots[1]] * shock + _prior_of_log(arc, 1, shock)[1]
    of_log_radius = of_log_clone + of_log_shock
    of_log_tangent = of_log_radius * (clone_scale / polar[0]) ** 2 - of_log_clone
    for which, of_log in enumerate((of_log_radius, of_log_tangent)):
        of_log -= _prior_of_log(arc, which, polar[which])[1]
        of_state[arc.slots[which]] = of_log / polar[which]
