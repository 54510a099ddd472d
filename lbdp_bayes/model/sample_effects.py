"""What a sample was, such as its batch, changes the reads that it gives.

    VAF   = VAF in a reference sample · exp(Σ design · sample_effect)
    floor = error_floor · exp(Σ design of the categories · sample_floor_effect)

This serves tensors and arrays of draws alike: `xp` is `pytensor.tensor` or NumPy.
"""

from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.reads import mutant_chance, with_gain

_HIGHEST_FLOOR = 0.25


class SampleEffects(NamedTuple):
    """`named` is the model or its draws. `categories` lists the terms that have their own floor."""

    named: Any
    categories: Ints
    xp: Any = np

    def _total(self, name: str, design: Floats) -> Any:
        return (self.named[name][..., None, :] * design).sum(axis=-1)

    def shift(self, design: Floats) -> Any:
        """For each row of the design, what is added to the log of the VAF."""
        return self._total("sample_effect", design)

    def floor(self, design: Floats) -> Any:
        """For each row of the design, the chance of a mutant read with no mutant cell."""
        floor = self.named["error_floor"]
        if not len(self.categories):
            return floor
        own = self.xp.exp(self._total("sample_floor_effect", design[:, self.categories]))
        return self.xp.minimum(floor * own, _HIGHEST_FLOOR)

    def chance(self, without_errors: Any, design: Floats) -> Any:
        """That a read is mutant, given that chance in a reference sample with no errors."""
        raised = with_gain(without_errors, self.xp.exp(self.shift(design)))
        return mutant_chance(raised, 1, self.floor(design))
