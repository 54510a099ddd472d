"""Where a clone's size lies, and the chance that the study's rule keeps a clone of that size.

A clone's pace is the mean slope of its path. Its size is its log odds at the anchor, on the
straight line with that slope. This serves arrays and tensors alike: `xp` is NumPy or
`pytensor.tensor`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lbdp_bayes.model.sample_effects import SampleEffects
from lbdp_bayes.setup.observations import NO_EDGE, Reads
from lbdp_bayes.setup.problem import Problem

# The highest of n noisy values is about this many standard deviations times log n above their mean.
_GAIN_FROM_CHANCES = 0.78
# The mean variance of a Brownian bridge, as a share of the free motion's at its end.
_WANDER = 1 / 6
# With no rule, a sudden clone's size has this further spread, in log odds.
_SPREAD_IF_SUDDEN = 2.0


@dataclass(frozen=True)
class Sizes:
    """`clone` picks clones, and `change` is how far each one's line moves over its follow-up."""

    problem: Problem
    xp: Any = np

    @cached_property
    def _reads(self) -> Reads:
        assert isinstance(self.problem.observations, Reads)
        return self.problem.observations

    @cached_property
    def _rule_at(self) -> str | None:
        rule = self.problem.specification.selection
        return None if rule is None or self._reads.deciding is None else rule.at

    def rise(self, change: Any, clone: Any) -> Any:
        """From the first visit to the last. Under a rule of "any" it is to the highest.

        That is a smooth maximum, since a level path has a chance of being kept at every visit.
        """
        if self._rule_at != "any":
            return change
        width = _GAIN_FROM_CHANCES * np.sqrt(self._reads.edges.variance)[clone]
        between = (np.bincount(self._reads.clone) - 2)[clone]
        halfway = self.xp.exp(-abs(change) / (2 * width))
        return self.xp.maximum(change, 0) + width * self.xp.log1p(halfway * (between + halfway))

    def rise_to_rule(self, change: Any, clone: Any) -> Any:
        """From the first visit to the size that the rule judged."""
        return self.rise(change, clone) * float(self._rule_at in ("any", "last"))

    def rise_if_sudden(self, change: Any, clone: Any) -> Any:
        """With no rule it is to the higher end, since at any other it would be absurdly small."""
        return self.rise_to_rule(change, clone) if self._rule_at else self.xp.maximum(change, 0)

    def spread(self, size_spread: Any, is_sudden: np.ndarray) -> Any:
        """The spread of sizes by class. However alike the others, a sudden clone can differ."""
        further = _SPREAD_IF_SUDDEN * (is_sudden & (self._rule_at is None))
        return (size_spread**2 + further**2) ** 0.5

    def edge_and_blur(self, named: Any) -> tuple[Any, Any]:
        """By clone, the log odds at which the rule keeps half of all clones, and that edge's width.

        This is in a reference sample. One that reads higher lowers the edge by as much.
        """
        if self._rule_at is None:
            return np.full(len(self._reads.by_hand), NO_EDGE), np.ones(len(self._reads.by_hand))
        reads, floor = self._reads, named["error_floor"]
        if reads.sample_design.size:
            effects = SampleEffects(named, reads.sample_categories, self.xp)
            floor = effects.floor(reads.design_where_decided)
        # The share of the threshold that errors leave is 1 − errors, held above 0.
        errors = floor / reads.edges.vaf
        inverse_left = 1 + errors + errors**2
        spread = (reads.edges.variance + named["overdispersion"] ** 2 / reads.edges.vaf) ** 0.5
        blur = spread * inverse_left
        if self._rule_at == "any":  # a clone can wander over the threshold between its line's ends
            has_middle = np.bincount(reads.clone) > 2
            wander = named["shock"] ** 2 * (_WANDER * has_middle * self.problem.spans)
            blur = (blur**2 + wander) ** 0.5
        return reads.edges.log_odds - self.xp.log(inverse_left), blur
