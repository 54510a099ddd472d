"""Coordinates in which PyMC's samplers do well on the plain model. They change no density."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pymc.model.transform.conditioning import change_value_transforms
from pytensor.tensor import TensorVariable

from lbdp_bayes.curves.counts import rough_rates
from lbdp_bayes.distributions.path import PathLaw
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.parameters import in_double_precision
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.design import effect_places, term_of_group
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.trend import RoughRates, Trend


def _repeated(values: Floats, like: Any) -> Any:
    """After `pm.set_data` a variable may have another length, and must still be transformed."""
    return pt.constant(values)[pt.arange(like.shape[0]) % len(values)] if values.ndim else values


class Guided(Transform):
    """A normal variable in units of its posterior, under a fixed estimate with its precision.

    With no precision this is the non-centred form.
    """

    name = "guided"
    ndim_supp = 0

    def __init__(self, estimate: Floats | float = 0.0, precision: Floats | float = 0.0) -> None:
        self.estimate, self.precision = np.asarray(estimate), np.asarray(precision)

    def prior(self, inputs: Any) -> tuple[Any, Any]:
        """The mean and variance of the variable, from the inputs of its node."""
        return inputs[-2], inputs[-1] ** 2

    def _centre_and_unit(self, value: Any, inputs: Any) -> tuple[Any, Any]:
        mean, variance = self.prior(inputs)
        estimate, precision = (_repeated(x, value) for x in (self.estimate, self.precision))
        left = variance / (1 + variance * precision)
        return mean + left * precision * (estimate - mean), pt.sqrt(left)

    def forward(self, value: Any, *inputs: Any) -> TensorVariable:
        centre, unit = self._centre_and_unit(value, inputs)
        return (value - centre) / unit

    def backward(self, value: Any, *inputs: Any) -> TensorVariable:
        centre, unit = self._centre_and_unit(value, inputs)
        return centre + unit * value

    def log_jac_det(self, value: Any, *inputs: Any) -> TensorVariable:
        return pt.log(self._centre_and_unit(value, inputs)[1]) + pt.zeros_like(value)


class GuidedRate(Guided):
    """The same for a `CloneRate`, by the law of its commonest class."""

    def prior(self, inputs: Any) -> tuple[Any, Any]:
        return inputs[-2][:, 0], 2 * inputs[-1][:, 0]


class Steps(Transform):
    """Paths as each step's standardised noise, and each clone's size where its reads say most."""

    name = "steps"
    ndim_supp = 1

    def __init__(self, trend: Trend) -> None:
        share = trend.weight / np.bincount(trend.clone, trend.weight)[trend.clone]
        steps = np.flatnonzero(np.diff(trend.clone) == 0)
        # The share of its clone's evidence that comes after each step.
        self.later = (trend.clone + 1 - np.cumsum(share))[steps] if steps.size else np.zeros(1)
        self.before = trend.fitted[steps] if steps.size else np.zeros(1)

    def _scales(self, law: PathLaw) -> tuple[Any, Any, Any]:
        """By step, its deviation and its share of the clone's variance; by clone, drift's part.

        Shocks cancel over the follow-up, so the sum of a clone's steps has drift alone.
        """
        drift = law.step.centre_and_drift(_repeated(self.before, law.growth))[1]
        variance = drift + law.shock[law.clone, 0] ** 2 * law.length
        whole = law.by_clone(variance) + 1e-300
        kept = pt.sqrt((law.by_clone(drift) + 1e-300) / whole)
        return pt.sqrt(variance), variance / whole[law.clone], kept

    def _to_middle(self, law: PathLaw, moves: Any) -> TensorVariable:
        return law.by_clone(_repeated(self.later, moves) * moves)

    def forward(self, value: Any, *inputs: Any) -> TensorVariable:
        law = PathLaw(*inputs[2:])
        (sd, share, kept), moves = self._scales(law), value[law.ends] - value[law.ends - 1]
        noise = moves - law.growth
        z = (noise + share * (law.by_clone(noise) * (1 / kept - 1))[law.clone]) / sd
        return value[law.ends].set(z)[law.firsts].inc(self._to_middle(law, moves))

    def backward(self, value: Any, *inputs: Any) -> TensorVariable:
        law = PathLaw(*inputs[2:])
        sd, share, kept = self._scales(law)
        free = sd * value[law.ends]
        moves = law.growth + free - share * (law.by_clone(free) * (1 - kept))[law.clone]
        return law.cumulated(value[law.firsts] - self._to_middle(law, moves), moves)

    def log_jac_det(self, value: Any, *inputs: Any) -> TensorVariable:
        sd, _, kept = self._scales(PathLaw(*inputs[2:]))
        return pt.log(sd).sum() + pt.log(kept).sum()


def with_guided_normals(model: pm.Model, chosen: Mapping[str, Transform]) -> pm.Model:
    """With the `chosen` transforms by name, and with other normal variables non-centred."""
    transforms = {
        x: chosen.get(x.name) or Guided()
        for x in model.free_RVs
        if isinstance(x.owner.op, pm.Normal) or x.name in chosen
    }
    return change_value_transforms(model, transforms)


def _design_by_place(problem: Problem, kind: str, values: Iterable[Floats]) -> Floats:
    """By clone, what a unit of each scaled effect adds to its rate. Those of groups come last."""
    terms, clones = problem.terms_of(kind), np.arange(len(problem.spans))
    places = effect_places(problem.arrays, terms).T
    design = np.zeros((len(clones), len(terms) + len(term_of_group(terms))))
    for term, place, value in zip(terms, places, values, strict=True):
        design[clones, place] = value / term.spread
    return design


def _guided_rates(hierarchy: Hierarchy, rough: RoughRates) -> dict[str, Transform]:
    """For the rates and their effects, from a regression of the rough rates within genes."""
    problem, arrays = hierarchy.problem, hierarchy.problem.arrays
    doses = problem.mean_doses[problem.change_time is not None :]
    covariates = _design_by_place(problem, "covariate", hierarchy.design.T)
    exposures = _design_by_place(problem, "exposure", doses)
    design = np.hstack([covariates, exposures, pd.get_dummies(arrays.groups("gene").codes)])
    root = np.sqrt(rough.shared_precision())
    fitted = np.linalg.lstsq(root[:, None] * design, root * rough.rate)[0]
    ends = np.cumsum([covariates.shape[1], exposures.shape[1]])
    of_covariates, of_exposures, _ = np.split(fitted, ends)

    own_rate = rough.rate - exposures @ of_exposures
    untreated = RoughRates(own_rate - covariates @ of_covariates, rough.precision)
    weight = untreated.shared_precision()
    guides = dict[str, Transform](growth_rate=GuidedRate(own_rate, rough.precision))
    # An exposure shows within each clone, however much the clones differ.
    for kind, estimate, precision in [
        ("covariate", of_covariates, weight @ covariates**2),
        ("exposure", of_exposures, rough.precision @ exposures**2),
    ]:
        groups = slice(len(problem.terms_of(kind)), None)
        guides[f"scaled_{kind}_group_effect"] = Guided(estimate[groups], precision[groups])
    residual = untreated.rate - untreated.mean_and_spread()[0]
    for level in ("gene", "mutation", "individual"):
        codes = arrays.groups(level).codes
        precision = np.bincount(codes, weight) + 1e-300
        estimate = np.bincount(codes, weight * residual) / precision
        guides[f"{level}_effect"] = Guided(estimate, precision)
        residual = untreated.rate - untreated.by_gene(arrays)
    return guides


@in_double_precision()
def with_transforms(model: pm.Model, hierarchy: Hierarchy) -> pm.Model:
    """A hierarchy's plain model, or an extension of it, with our transforms."""
    problem = hierarchy.problem
    if isinstance(observed := problem.observations, Reads):
        chosen = _guided_rates(hierarchy, problem.trend.rates) | {"log_odds": Steps(problem.trend)}
    else:
        chosen = _guided_rates(hierarchy, rough_rates(observed))
    return with_guided_normals(model, chosen)
