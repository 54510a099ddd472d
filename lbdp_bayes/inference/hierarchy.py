"""Growth rates as cohort + gene + mutation + individual + clone + covariates.

Evidence from each clone is passed up the nested levels, and each effect is then drawn given those
above it. If the evidence were exact, the sampler would see independent standard normals.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.inference.design import Term, design_matrix
from lbdp_bayes.inference.variables import Builder, Evidence, data, index
from lbdp_bayes.process.compiled import Floats


@dataclass(frozen=True)
class Rates:
    """Per clone, as tensors or as arrays of draws. `change` is added after the change point."""

    growth_rate: Any
    change: Any = None


@dataclass(frozen=True)
class Guide:
    """What a likelihood says of each clone's rate, before sampling.

    `rough` holds estimates near the approximate MLE, always finite, and `rough_precision` their
    precisions. With change points, `change` is the evidence on the change if the rate were 0, and
    `coupling` is the cross term of the two precisions. `refine` adds the variables that a
    likelihood holds back for `last_word`, and gives the guide that follows from them.
    """

    rate: Evidence
    rough: Floats
    rough_precision: Floats
    change: Evidence | None = None
    coupling: Any = None
    refine: Callable[[Rates, Any], "Guide"] | None = None

    def change_alone(self) -> Evidence:
        """The evidence on the change, with the rate before it unknown."""
        assert self.change is not None
        explained = self.coupling / (self.rate.precision + 1e-100)
        return Evidence(
            self.change.pull - explained * self.rate.pull,
            pt.maximum(self.change.precision - explained * self.coupling, 0),
        )

    def rate_given(self, change: Any) -> Evidence:
        if change is None:
            return self.rate
        return Evidence(self.rate.pull - self.coupling * change, self.rate.precision)

    def last_word(self, expected: Rates, variance: Any) -> Evidence:
        """The evidence on a clone's own effect, of this variance. Every model calls it once."""
        guide = self if self.refine is None else self.refine(expected, variance)
        return guide.rate_given(expected.change).minus(expected.growth_rate)


def _rough_spread(guide: Guide) -> tuple[float, float]:
    """The mean and standard deviation of the true rates, by DerSimonian and Laird's moments."""
    weight = guide.rough_precision + 1e-12 * guide.rough_precision.max() + 1e-300
    weight = np.minimum(weight, np.quantile(weight, 0.9))
    mean = np.average(guide.rough, weights=weight)
    excess = (weight * (guide.rough - mean) ** 2).sum() - (guide.rough_precision > 0).sum() + 1
    return float(mean), float(np.sqrt(max(excess, 1) / weight.sum()))


def _nested(
    build: Builder,
    cohort: Cohort,
    top: str,
    scales: dict[str, TensorVariable],
    evidence: Evidence,
    start: float,
    suffix: str,
) -> TensorVariable:
    """Each clone's sum of `top` and an effect for each level of `scales` above the clone."""
    sizes = pm.modelcontext(None).dim_lengths
    steps, finer = [], "clone"
    for level in reversed(scales):
        if level != "clone":
            finer_codes, finer_names = cohort._groups(finer)
            group = np.empty(len(finer_names), dtype=int)
            group[finer_codes] = cohort._groups(level)[0]
            parent = index(group)
            evidence = evidence.pooled(parent, sizes[level])
            steps.append((level, evidence, parent))
        evidence, finer = evidence.blurred(scales[level] ** 2), level

    total = build.location(top, evidence.total(), start)
    for level, own, parent in reversed(steps):
        name = f"{level}_{suffix}"
        effect = build.guided_normal(name, scales[level], own.minus(total), dims=level)
        total = (total + build.keep(name, effect, dims=level))[parent]
    return total if steps else pt.full((sizes["clone"],), total)


def _covariate_part(build: Builder, cohort: Cohort, terms: Sequence[Term]) -> TensorVariable:
    pm.modelcontext(None).add_coord("covariate", [term.label for term in terms])
    across_spread = build.parameter(
        "covariate_effect", within=(-np.inf, np.inf), dims="covariate", label="covariate_raw"
    )
    build.kept.remove("covariate_raw")
    spread = data([term.spread for term in terms])
    effect = build.keep("covariate_effect", across_spread / spread, dims="covariate")
    return (data(design_matrix(cohort, terms)) * effect).sum(axis=1)


def _individual_part(
    build: Builder, cohort: Cohort, scale: Any, evidence: Evidence, expected: Floats
) -> TensorVariable:
    """People cut across the genes, so they are drawn first, against rough rates for the genes."""
    person = index(cohort._groups("individual")[0])
    people = pm.modelcontext(None).dim_lengths["individual"]
    own = evidence.minus(data(expected)).pooled(person, people)
    effect = build.guided_normal("individual_effect", scale, own, dims="individual")
    return build.keep("individual_effect", effect, dims="individual")[person]


def _hotspot_factors(build: Builder, cohort: Cohort) -> TensorVariable:
    """Each recurrent mutation's own multiple of the scale: log-normal, with a mean square of 1.

    Most mutations of a gene are alike, but a hotspot can be far faster. With one normal scale for
    all, it would be shrunk to the gene's rate with a narrow, wrong interval.
    """
    model, (codes, names) = pm.modelcontext(None), cohort._groups("mutation")
    recurrent = np.flatnonzero(np.bincount(codes) > 1)
    model.add_coord("recurrent_mutation", names[recurrent])
    build.start_near_zero("mutation_tail_raw", len(recurrent))
    tail, raw = (
        build.parameter("mutation_tail"),
        pm.Normal("mutation_tail_raw", dims="recurrent_mutation"),
    )
    return pt.ones(model.dim_lengths["mutation"])[index(recurrent)].set(pt.exp(tail * (raw - tail)))


def _rough_gene_rates(cohort: Cohort, guide: Guide, mean: float, spread: float) -> Floats:
    gene = cohort._groups("gene")[0]
    weight = guide.rough_precision / (1 + spread**2 * guide.rough_precision)
    pull = np.bincount(gene, weight * (guide.rough - mean))
    return mean + (pull / (np.bincount(gene, weight) + 1 / spread**2))[gene]


def add_rates(
    build: Builder, cohort: Cohort, levels: Sequence[str], terms: Sequence[Term], guide: Guide
) -> Rates:
    model = pm.modelcontext(None)
    for level in levels:
        if level != "clone":
            model.add_coord(level, cohort._groups(level)[1])
    mean, spread = _rough_spread(guide)
    share = spread / np.sqrt(max(len(levels), 1))

    def scale(name: str) -> TensorVariable:
        prior = build.priors[name]
        return build.parameter(name, np.clip(share, prior.quantile(0.1), prior.quantile(0.999)))

    change = None
    if guide.change is not None:
        varying = {x: scale(f"{x}_change_scale") for x in levels if x in ("gene", "clone")}
        alone = guide.change_alone()
        change = _nested(build, cohort, "cohort_change", varying, alone, 0.0, "change_effect")
        if "clone" in varying:
            own = alone.minus(change)
            change += build.guided_normal("clone_change_effect", varying["clone"], own, "clone")
        change = build.keep("rate_change", change, dims="clone")
    evidence = guide.rate_given(change)

    scales = {level: scale(f"{level}_scale") for level in levels}
    crossed: Any = _covariate_part(build, cohort, terms) if terms else 0
    if (personal := scales.pop("individual", None)) is not None:
        within = sum(scales[level] ** 2 for level in ("mutation", "clone") if level in scales)
        expected = _rough_gene_rates(cohort, guide, mean, spread)
        crossed += _individual_part(
            build, cohort, personal, evidence.minus(crossed).blurred(within), expected
        )
    if "mutation" in scales:
        scales["mutation"] *= _hotspot_factors(build, cohort)
    rate = _nested(build, cohort, "cohort_rate", scales, evidence.minus(crossed), mean, "effect")
    rate += crossed
    own = guide.last_word(Rates(rate, change), scales.get("clone", 0.0) ** 2)
    if "clone" in scales:
        rate += build.guided_normal("clone_effect", scales["clone"], own, dims="clone")
    return Rates(build.keep("growth_rate", rate, dims="clone"), change)
