"""How one clone differs from others of its gene, mutation and person.

Its own effect and its shocks share a factor, which gives rates heavy tails. Clones of one gene in
one arm, or under one exposure, may also differ by a further normal spread, as responders do.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lbdp_bayes.setup.problem import Problem

# With fewer clones of a mutation, their spread cannot be told from one fast clone.
_FEWEST_FOR_A_SPREAD = 5


def scale_factor(score: Any, tail: Any, xp: Any = np) -> Any:
    """A log-normal multiple of a scale, with a mean square of 1, from a standard normal score."""
    return xp.exp(tail * (score - tail))


def hotspot_factors(named: Any, problem: Problem, xp: Any = np) -> Any:
    """The same for each recurrent mutation, but with a median of 1.

    Most mutations of a gene are alike, and a hotspot can be far faster. With less room than this,
    its clones would each be taken for a fast clone of an ordinary mutation. The room grows with the
    number of clones, since with two or three the sampler could not choose between those accounts.
    """
    score, tail = named["hotspot_score"], named["mutation_tail"]
    if problem.specification.model_version < 3:
        return scale_factor(score, tail, xp)
    clones = np.bincount(problem.arrays.groups("mutation").codes)
    return xp.exp(tail * (1 - 1 / clones[clones > 1]) * score)


def faded_tail(tail: Any, usual_variance: Any, further_variance: Any) -> Any:
    """Heavy tails make a model find the typical clone, which in a skewed group is not the mean.

    So they fade in a group whose clones differ far more than usual.
    """
    return tail * usual_variance / (usual_variance + further_variance)


def own_variance(clone_scale: Any, factor: Any) -> Any:
    """That of a clone's own effect.

    Only half of it takes the clone's factor. With all of it, clones that differ only normally would
    be drawn too close together.
    """
    return clone_scale**2 * (1 + factor**2) / 2


def shock_scale(named: Any, neighbour_share: Any) -> Any:
    """Per root of time, before a clone's own factor. A pool full of neighbours makes it larger."""
    if "unrest" not in named:
        return named["shock"] * np.ones_like(neighbour_share)
    return named["shock"] * (1 + named["unrest"] * neighbour_share)


@dataclass(frozen=True)
class Variation:
    """`named` is the model or its draws, and `xp` is `pytensor.tensor` or NumPy to match.

    The last axis of each result is the clone.
    """

    named: Any
    problem: Problem
    xp: Any = np

    @cached_property
    def _usual_shock(self) -> Any:
        return (
            shock_scale(self.named, self.problem.neighbour_share) if "shock" in self.named else 0.0
        )

    @cached_property
    def usual_variance(self) -> Any:
        """That of a clone's own effect and its shocks together, before its factor."""
        return self.named["clone_scale"] ** 2 + self._usual_shock**2 / self.problem.spans

    @cached_property
    def group_variance(self) -> Any:
        """What its gene and arm add to that, and what its mutation adds if that is recurrent."""
        if self.problem.spread_groups is None or "group_spread" not in self.named:
            return self.hotspot_variance
        of_arm = self.named["group_spread"][..., self.problem.spread_groups.codes] ** 2
        return of_arm + self.hotspot_variance

    @cached_property
    def hotspot_variance(self) -> Any:
        """The further a mutation may stand out from its gene, the more its clones may differ."""
        codes, named = self.problem.arrays.groups("mutation").codes, self.named
        clones = np.bincount(codes)
        if "hotspot_spread" not in named or clones.max() < _FEWEST_FOR_A_SPREAD:
            return 0.0
        factors = hotspot_factors(named, self.problem, self.xp)
        spread = named["hotspot_spread"] * named["mutation_scale"] * factors
        place = (np.cumsum(clones > 1) - 1).clip(0)[codes]
        return (spread**2)[..., place] * (clones[codes] >= _FEWEST_FOR_A_SPREAD).astype(float)

    @cached_property
    def response_spread(self) -> Any:
        """By exposure and clone, the standard deviation of its response to a unit of dose."""
        if moments := self.problem.rate_priors.get("own_response"):
            return moments[1]
        terms = self.problem.terms_of("exposure")
        place = self.problem.timing["exposure_effect_of_clone"].T
        if terms[0].own_effects:  # the overall effects come first, and have no spread
            place = place - len(terms)
        return self.named["response_spread"][..., place] / np.array([[x.spread] for x in terms])

    @cached_property
    def _response_variance(self) -> Any:
        """What its own responses add to the variance of its growth, over its follow-up."""
        if "own_response" not in self.named:
            return 0.0
        doses = np.array(self.problem.mean_doses[-len(self.problem.terms_of("exposure")) :])
        return ((self.response_spread * doses) ** 2).sum(axis=-2)

    @cached_property
    def factor(self) -> Any:
        """The multiple of its own effect and of its shocks, which gives them heavy tails."""
        if "clone_score" not in self.named:
            return 1.0
        tail, further = self.named["clone_tail"], self.group_variance + self._response_variance
        if not isinstance(further, float):
            tail = faded_tail(tail, self.usual_variance, further)
        return scale_factor(self.named["clone_score"], tail, self.xp)

    @cached_property
    def shock(self) -> Any:
        """Per root of time."""
        return self.factor * self._usual_shock

    @cached_property
    def passing_variance(self) -> Any:
        """What shocks add to the variance of its average rate. That part does not last."""
        return self.shock**2 / self.problem.spans

    @cached_property
    def lasting_variance(self) -> Any:
        """That of the rest of its rate, around the expected one."""
        return own_variance(self.named["clone_scale"], self.factor) + self.group_variance
