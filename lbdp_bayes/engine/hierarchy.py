"""Coordinates for the growth rates.

Evidence from each clone is passed up the nested levels, and each effect is then drawn given those
above it. If the evidence were exact, the sampler would see independent standard normals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.engine.coordinates import Coordinates, mean_and_scale
from lbdp_bayes.engine.guided import Evidence, shrinkage
from lbdp_bayes.model.build import growth_in
from lbdp_bayes.model.growth import all_effects
from lbdp_bayes.model.hierarchy import from_covariates
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.trend import RoughRates

_WITHIN_GENES = ("mutation", "individual")
_WEIGHT_IF_EXPOSED = 0.02


@dataclass(frozen=True)
class RateEvidence:
    """What a likelihood says of each clone's rate, if nothing else acted on it.

    For each of the problem's `windows`, `effects` has the same of that effect, and `couplings` the
    cross term of its precision with the rate's.
    """

    rate: Evidence
    effects: Sequence[Evidence]
    couplings: Sequence[Any]

    def on_effect(self, index: int, rate: Any, variance: Any) -> Evidence:
        """With the rate known only to be near `rate`."""
        effect, coupling = self.effects[index], self.couplings[index]
        explained = coupling * variance * shrinkage(variance * self.rate.precision)
        return Evidence(
            effect.weighted - coupling * rate - explained * self.rate.minus(rate).weighted,
            pt.maximum(effect.precision - explained * coupling, 0),
        )

    def on_rate(self, coordinates: Coordinates, problem: Problem) -> Evidence:
        """Given the effects."""
        acting = zip(self.couplings, growth_in(coordinates.model, problem).exposures, strict=True)
        explained = sum(coupling * x.effects for coupling, x in acting)
        return Evidence(self.rate.weighted - explained, self.rate.precision)


def _guide_effects(coordinates: Coordinates, kind: str, per_clone: Sequence[Evidence]) -> None:
    """`per_clone` has each term's evidence on its effect per unit."""
    model, by_group, terms = coordinates.model, f"scaled_{kind}_group_effect", len(per_clone)
    if f"scaled_{kind}_effect" not in model:
        return
    size = terms + len(model.coords.get(f"{kind}_group", ()))
    weighted, precision = pt.zeros(size), pt.zeros(size)
    for index, evidence in enumerate(per_clone):
        place, spread = model[f"{kind}_effect_of_clone"][:, index], model[f"{kind}_spread"][index]
        weighted = weighted[place].inc(evidence.weighted / spread)
        precision = precision[place].inc(evidence.precision / spread**2)
    overall, groups = (Evidence(weighted[x], precision[x]) for x in np.s_[:terms, terms:])
    if by_group in model:
        passed = groups.on_mean(mean_and_scale(model, by_group)[1] ** 2)
        passed = passed.pooled(model[f"{kind}_of_group"], terms)
        overall = Evidence(overall.weighted + passed.weighted, overall.precision + passed.precision)
        coordinates.guide(by_group, groups)
    coordinates.guide(f"scaled_{kind}_effect", overall)


def _is_private(model: pm.Model, arrays: CohortArrays) -> Any:
    """Which mutations have one clone, so that the data see only the sum of the two effects."""
    if not {"mutation_effect", "growth_rate"} <= {x.name for x in model.free_RVs}:
        return np.False_
    is_private = np.bincount(arrays.groups("mutation").codes) == 1
    if "mutation_prior_mean" in model:  # the sum is split as if both effects were centred on 0
        is_private &= model["mutation_prior_mean"].get_value() == 0
    return is_private


def _variance(model: pm.Model, name: str) -> Any:
    return mean_and_scale(model, name)[1] ** 2


def _variance_of_levels(model: pm.Model, *levels: str) -> Any:
    return sum(model[f"{x}_scale"] ** 2 for x in levels if f"{x}_scale" in model)


def _guide_nested(
    coordinates: Coordinates, arrays: CohortArrays, names: dict[str, str], evidence: Evidence
) -> None:
    """`names` has the variable of each level above the clone, and `evidence` is on their sum."""
    model, steps, finer = coordinates.model, [], "clone"
    if names["cohort"] not in model:
        return
    for level in ("mutation", "gene"):
        if names.get(level, "") in model:
            parent = arrays.groups(level).codes[arrays.groups(finer).first_clone]
            evidence, finer = evidence.pooled(parent, model.dim_lengths[level]), level
            steps.append((level, evidence, parent))
            evidence = evidence.on_mean(_variance(model, names[level]))
    total = coordinates.guide(names["cohort"], evidence.total())
    for level, on_level, parent in reversed(steps):
        rest = on_level.minus(total)
        if level == "mutation":
            rest = rest.times(~_is_private(model, arrays))
        total = (total + coordinates.guide(names[level], rest))[parent]


def _rough_gene_rates(problem: Problem, rough: RoughRates) -> Floats:
    """For each clone that of its gene, mostly from the clones on which no exposure acted."""
    is_exposed = np.any(problem.mean_doses, axis=0)
    precision = rough.precision * np.where(is_exposed, _WEIGHT_IF_EXPOSED, 1)
    return RoughRates(rough.rate, precision).by_gene(problem.arrays)


def guide_timed_effects(
    coordinates: Coordinates, problem: Problem, evidence: RateEvidence, rough: RoughRates
) -> None:
    """Those of a change point and of exposures, against rough rates for the genes."""
    model, by_gene = coordinates.model, _rough_gene_rates(problem, rough)
    variance = _variance(model, "growth_rate") + _variance_of_levels(model, *_WITHIN_GENES)
    on_effects = [evidence.on_effect(k, by_gene, variance) for k in range(len(evidence.effects))]
    if problem.change_time is not None:
        on_change = on_effects.pop(0)
        names = {"gene": "gene_change_effect", "cohort": "cohort_change"}
        on_mean = on_change.on_mean(_variance(model, "rate_change"))
        _guide_nested(coordinates, problem.arrays, names, on_mean)
        coordinates.guide("rate_change", on_change)
    if "own_response" in model:
        on_effects = _guide_responses(coordinates, on_effects)
    _guide_effects(coordinates, "exposure", on_effects)


def _guide_responses(coordinates: Coordinates, per_clone: Sequence[Evidence]) -> list[Evidence]:
    """Each clone's own response, given its group's. Returns the evidence on the groups' effects."""
    model, drawn, on_groups = coordinates.model, [], []
    spread, clones = mean_and_scale(model, "own_response")[1], len(model.coords["clone"])
    for k, evidence in enumerate(per_clone):
        mean = all_effects(model, "exposure", pt)[model["exposure_effect_of_clone"][:, k]]
        drawn.append(coordinates.guided(f"response_{k}", spread[k], evidence.minus(mean), clones))
        on_groups.append(evidence.on_mean(spread[k] ** 2))
    coordinates.values[model["own_response"]] = pt.stack(drawn)
    return on_groups


def _within_genes(model: pm.Model, arrays: CohortArrays, column: Any, precision: Any) -> Any:
    """A covariate, less the part of it that each gene's own effect could take over."""
    if "gene_effect" not in model:
        return column
    gene, names = arrays.groups("gene")
    variance = _variance(model, "gene_effect")
    by_gene = Evidence(precision * column, precision).pooled(gene, len(names)).on_mean(variance)
    return column - (variance * by_gene.weighted)[gene]


def guide_shared_levels(
    coordinates: Coordinates, problem: Problem, on_rates: Evidence, rough: RoughRates
) -> None:
    """Everything that makes up the clones' expected rates."""
    model, arrays = coordinates.model, problem.arrays
    rest = on_rates.on_mean(_variance(model, "growth_rate"))
    if problem.rate_priors:
        coordinates.guide("expected_rate", rest)
        return
    rest = rest.minus(model["rate_offset"])
    # Covariates and people cut across the genes, so they are drawn against rough rates for those.
    by_gene = _rough_gene_rates(problem, rough)
    if problem.terms:
        on_effect = rest.on_mean(_variance_of_levels(model, *_WITHIN_GENES)).minus(by_gene)
        columns = (model["design"][:, k] for k in range(len(problem.terms)))
        contrasts = (_within_genes(model, arrays, x, on_effect.precision) for x in columns)
        _guide_effects(coordinates, "covariate", [on_effect.on_multiplied(x) for x in contrasts])
        rest = rest.minus(from_covariates(model))
    if "individual_effect" in model:
        person = arrays.groups("individual").codes
        on_effect = rest.on_mean(_variance_of_levels(model, "mutation")).minus(by_gene)
        on_effect = on_effect.pooled(person, model.dim_lengths["individual"])
        rest = rest.minus(coordinates.guide("individual_effect", on_effect)[person])
    names = {"mutation": "mutation_effect", "gene": "gene_effect", "cohort": "cohort_rate"}
    _guide_nested(coordinates, arrays, names, rest)


def rates_given_shared(coordinates: Coordinates, arrays: CohortArrays) -> tuple[Any, Any]:
    """The mean and scale of each clone's rate, given the effects that it shares with others."""
    model = coordinates.model
    mean, scale = mean_and_scale(model, "growth_rate")
    if not (is_private := _is_private(model, arrays)).any():
        return mean, scale
    effect, codes = model["mutation_effect"], arrays.groups("mutation").codes
    shared = graph_replace(mean, {effect: coordinates.values[effect] * ~is_private})
    return shared, pt.sqrt(scale**2 + model["mutation_scale"] ** 2 * is_private[codes])


def guide_rates(coordinates: Coordinates, arrays: CohortArrays, evidence: Evidence) -> None:
    """A private mutation's effect is drawn with its clone's, and then split from their sum.

    So the data do not hold back how `mutation_scale` and `clone_scale` share that sum.
    """
    model = coordinates.model
    if not (is_private := _is_private(model, arrays)).any():
        coordinates.guide("growth_rate", evidence)
        return
    mean, scale = rates_given_shared(coordinates, arrays)
    deviation = coordinates.guided("growth_rate", scale, evidence.minus(mean), len(arrays.clones))
    coordinates.values[model["growth_rate"]] = mean + deviation
    # So far a private effect is a draw from its prior, which here becomes one given the sum.
    effect, clone = model["mutation_effect"], arrays.groups("mutation").first_clone[is_private]
    from_sum = (model["mutation_scale"] / scale) ** 2 * deviation
    left_to_chance = mean_and_scale(model, "growth_rate")[1] / scale
    drawn = coordinates.values[effect][np.flatnonzero(is_private)]
    given_sum = from_sum[clone] + left_to_chance[clone] * drawn
    coordinates.values[effect] = pt.set_subtensor(drawn, given_sum)
