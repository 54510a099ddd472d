"""Coordinates for the growth rates.

Evidence from each clone is passed up the nested levels, and each effect is then drawn given those
above it. If the evidence were exact, the sampler would see independent standard normals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.engine.coordinates import Coordinates, mean_and_scale
from lbdp_bayes.engine.guided import Evidence
from lbdp_bayes.process.compiled import Floats


@dataclass(frozen=True)
class RateEvidence:
    """What a likelihood says of each clone's rate.

    With change points, `change` is the evidence on the change if the rate were 0, and `coupling`
    is the cross term of the two precisions.
    """

    rate: Evidence
    change: Evidence | None = None
    coupling: Any = None

    def on_change(self) -> Evidence:
        """With the rate before it unknown."""
        assert self.change is not None
        explained = self.coupling / (self.rate.precision + 1e-100)
        return Evidence(
            self.change.weighted - explained * self.rate.weighted,
            pt.maximum(self.change.precision - explained * self.coupling, 0),
        )

    def on_rate(self, coordinates: Coordinates) -> Evidence:
        """Given the change."""
        if self.change is None:
            return self.rate
        explained = self.coupling * coordinates.model["rate_change"]
        return Evidence(self.rate.weighted - explained, self.rate.precision)


def _guide_nested(
    coordinates: Coordinates, arrays: CohortArrays, names: dict[str, str], evidence: Evidence
) -> None:
    """`names` has the variable of each nested level, from the clone up to the cohort."""
    model, steps, finer = coordinates.model, [], "clone"
    if names["cohort"] not in model:
        return
    for level in ("mutation", "gene"):
        if names.get(level, "") in model:
            evidence = evidence.on_mean(mean_and_scale(model, names[finer])[1] ** 2)
            parent = arrays.groups(level).codes[arrays.groups(finer).first_clone]
            evidence, finer = evidence.pooled(parent, model.dim_lengths[level]), level
            steps.append((level, evidence, parent))
    evidence = evidence.on_mean(mean_and_scale(model, names[finer])[1] ** 2)
    total = coordinates.guide(names["cohort"], evidence.total())
    for level, own, parent in reversed(steps):
        total = (total + coordinates.guide(names[level], own.minus(total)))[parent]


def guide_shared_levels(
    coordinates: Coordinates, arrays: CohortArrays, evidence: RateEvidence, rough: RoughRates
) -> None:
    """Everything in the hierarchy but each clone's own effect on `growth_rate`."""
    model = coordinates.model
    if evidence.change is not None:
        names = {"clone": "rate_change", "gene": "gene_change_effect", "cohort": "cohort_change"}
        on_change = evidence.on_change()
        _guide_nested(coordinates, arrays, names, on_change)
        coordinates.guide("rate_change", on_change)
    rest = evidence.on_rate(coordinates)
    if "covariate_effect" in model:
        rest = rest.minus((model["design"] * model["covariate_effect"]).sum(axis=1))
    if "individual_effect" in model:
        # People cut across the genes, so they are drawn first, against rough rates for the genes.
        person = arrays.groups("individual").codes
        within = sum(model[x] ** 2 for x in ("mutation_scale", "clone_scale") if x in model)
        own = rest.on_mean(within).minus(rough.by_gene(arrays))
        own = own.pooled(person, model.dim_lengths["individual"])
        rest = rest.minus(coordinates.guide("individual_effect", own)[person])
    names = {"clone": "growth_rate", "cohort": "cohort_rate"}
    names |= {"mutation": "mutation_effect", "gene": "gene_effect"}
    _guide_nested(coordinates, arrays, names, rest)
