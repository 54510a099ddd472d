"""What a pilot says of the clones that a trial would follow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logit, ndtri

from lbdp_bayes._errors import InputError, counted, require_choice, some
from lbdp_bayes.model.variation import ordinary_classes
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.reference import Group, ReferenceContent, is_far_from
from lbdp_bayes.studies.planning.design import Design

# With fewer carriers than this, the pilot says little of a gene's own rate, spread and sizes.
_FEW_CARRIERS = 10


@dataclass(frozen=True)
class Pilot:
    """`draws` are joint draws of the scales and the noise, with the `control_rate` and `spread`.

    `spread` is the part of a clone's own rate that is normal: that of its mutation, gene and arm.
    """

    reference: ReferenceContent
    genes: dict[str, Group]
    draws: dict[str, Floats]

    @classmethod
    def of(
        cls, reference: ReferenceContent, names: Sequence[str] | None, rng: np.random.Generator
    ) -> Self:
        """For the clones of these genes, or of any gene."""
        if reference.likelihood != "reads":
            raise InputError(
                "The pilot has no model of sequencing noise.", "Fit it from reads, or give a depth."
            )
        for name in names or ():
            require_choice(name, reference.genes, "gene with three or more carriers in the pilot:")
        genes = {x: reference.genes[x] for x in names} if names else {"any": reference.cohort}
        count = len(reference.draws["clone_scale"])
        draws = {x: np.zeros(count) for x in ("mutation_scale", "individual_scale", "shock")}
        draws |= {name: np.array(values) for name, values in reference.draws.items()}

        weights = [x.clones for x in genes.values()]
        rate, sd = np.array([x.control_rate for x in genes.values()]).T
        mean = np.average(rate, weights=weights)
        scores = rng.permutation(ndtri((np.arange(count) + 0.5) / count))
        draws["control_rate"] = mean + np.average(sd, weights=weights) * scores
        own = np.square([x.spread for x in genes.values()]) + (rate - mean) ** 2
        variance = np.average(own, weights=weights) + draws["mutation_scale"] ** 2
        draws["spread"] = np.sqrt(variance + (0 if names else reference.unseen["gene"] ** 2))
        return cls(reference, genes, draws)

    @property
    def classes(self) -> tuple[Floats, Floats]:
        """The shares of the classes of ordinary clones, and their factors."""
        return ordinary_classes(float(np.mean(self.draws.get("clone_tail", 0))))

    @property
    def clones(self) -> int:
        return sum(x.clones for x in self.genes.values())

    @property
    def carriers(self) -> float:
        """Those of any of the genes, if the genes strike independently."""
        people = self.reference.population.people
        return people * (1 - np.prod([1 - x.carriers / people for x in self.genes.values()]))

    def draw_first_sizes(self, rng: np.random.Generator, count: int) -> Floats:
        """Log odds at the first visit: the cohort's quantiles, at ranks with the genes' mean."""
        genes = self.genes.values()
        mean_rank = np.average([x.size_rank for x in genes], weights=[x.clones for x in genes])
        rank = rng.random(count) ** (1 / np.clip(mean_rank, 0.02, 0.98) - 1)
        shares, vaf = np.array(self.reference.population.first_vaf).T
        return np.interp(rank, shares, logit((2 * vaf).clip(1e-9, 0.98)))

    def cautions(self, design: Design) -> Iterator[str]:
        """For each way in which the pilot cannot speak for the design."""
        population = self.reference.population
        if self.carriers < _FEW_CARRIERS:
            yield (
                f"The pilot has only {counted(round(self.carriers), 'carrier')} of "
                f"{some(self.genes)}, so the plan rests mostly on its other genes."
            )
        if is_far_from(design.follow_up, population.follow_up):
            yield (
                f"The pilot followed clones for about {population.follow_up[1]:g} "
                f"{population.scales.time_unit or 'units'}, not {design.follow_up:g}. Clones may "
                "vary quite otherwise over such a time, so the pilot cannot speak for this design."
            )
        if population.depth and is_far_from(design.depth, population.depth):
            yield (
                f"The design has a depth of {design.depth:,}, but the pilot had about "
                f"{population.depth[1]:,.0f}, and cannot speak for the noise of such an assay."
            )
        if (rule := population.selection) and design.threshold < rule.threshold:
            yield (
                f"The pilot's variants had {rule}, so it cannot speak for all that a threshold "
                f"of {100 * design.threshold:g}% would let in."
            )
        if isinstance(design.effect, str) and np.quantile(self.draws["control_rate"], 0.025) <= 0:
            yield (
                "The pilot does not show that these clones grow without treatment, so a per cent "
                "reduction means little. Give the effect as a rate."
            )
