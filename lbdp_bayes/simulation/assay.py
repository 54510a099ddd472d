"""A simulated study's sequencing, and the rule by which it keeps variants."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lbdp_bayes.cohort.selection import NEARLY, Selection
from lbdp_bayes.process.compiled import Floats, Ints


@dataclass(frozen=True)
class Assay:
    """Arrays have a row for each variant and a column for each visit."""

    rng: np.random.Generator
    depth: int
    error_floor: float
    overdispersion: float
    rule: Selection

    def reads(self, vaf: Floats) -> Ints:
        """Mutant reads, errors included."""
        chance = self.error_floor + (1 - 2 * self.error_floor) * vaf
        if dispersion := self.overdispersion**2:
            chance = self.rng.beta(chance / dispersion + 1e-300, (1 - chance) / dispersion + 1e-300)
        return self.rng.binomial(self.depth, chance)

    def calls(self, alt: Ints) -> NDArray[np.bool_]:
        """Which samples reach the rule's threshold."""
        return (alt >= NEARLY * self.rule.threshold * self.depth) & (alt >= self.rule.min_reads)

    def keeps(self, alt: Ints) -> NDArray[np.bool_]:
        """Which variants meet the rule."""
        called = self.calls(alt)
        kept = {"first": called[:, 0], "last": called[:, -1], "any": called.any(axis=1)}
        return kept[self.rule.at]
