"""How one clone differs from others of its gene, mutation and person.

An ordinary clone is of one of three classes. Its own effect and its shocks share its class's
factor, which gives rates heavy tails. A sudden clone is cleared, or rises from nothing, between two
visits, whatever its gene.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.linear import Scale
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.stretch import Stretch

ORDINARY, CLEARED, RISEN = range(3)
# The classes' shares, and their factors' logs for a tail of 1. They stand for a log-normal law.
_SHARES, _LOG_FACTORS = np.array([0.69, 0.28, 0.03]), np.array([0.0, 1.55, 3.1])
# The mean and standard deviation of a sudden clone's change in log odds between two visits.
_SUDDEN_CHANGE, _SUDDEN_SPREAD = 6.0, 2.0
# What a fit of reads stores of each clone beyond the plain model's variables: its kind, the part of
# its rate that does not outlast its visits, and the scale of its shocks.
PARTS_OF_CLONES = "clone_kind", "passing_rate", "clone_shock"


def ordinary_classes(tail: float) -> tuple[Floats, Floats]:
    """Their shares, and their factors, whose mean square is 1."""
    if not tail:
        return np.ones(1), np.ones(1)
    factors = np.exp(tail * _LOG_FACTORS)
    return _SHARES, factors / np.sqrt(_SHARES @ factors**2)


def sudden_pace(gap: float) -> tuple[float, float]:
    """The mean and variance of a risen clone's pace, given the usual `gap` between visits."""
    return _SUDDEN_CHANGE / gap, (_SUDDEN_SPREAD / gap) ** 2


class Classes(NamedTuple):
    """A value for each class, ordinary or sudden. Only a sudden one has a law of its own pace."""

    kind: np.ndarray
    share: Floats
    factor: Floats
    pace: Floats
    pace_variance: Floats

    @classmethod
    def of(cls, hierarchy: Hierarchy) -> "Classes":
        """Those of a problem's clones."""
        problem = hierarchy.problem
        tail = hierarchy.number("clone_tail") * problem.specification.has_own_rates
        rows = [(ORDINARY, *pair, 0.0, 0.0) for pair in zip(*ordinary_classes(tail), strict=True)]
        if hierarchy.sudden:
            steps = Stretch.between_visits(problem.arrays.clone, problem.arrays.time)
            change, variance = sudden_pace(np.median(steps.length))
            rows += [(CLEARED, 1, 1, -change, variance), (RISEN, 1, 1, change, variance)]
        kind, *others = np.array(rows, float).T.copy()
        return cls(kind.astype(np.int64), *others)


@dataclass(frozen=True)
class Variation:
    """`named` and `xp` are as in `model.linear`. The last axis of each result is the clone."""

    hierarchy: Hierarchy
    named: Any
    xp: Any = np

    def _variance(self, scales: list[Scale]) -> Any:
        nothing = np.zeros(len(self.hierarchy.coords["clone"]))
        return sum((scale.value(self.named, self.xp) ** 2 for scale in scales), nothing)

    @cached_property
    def classes(self) -> Classes:
        return Classes.of(self.hierarchy)

    def lasting_variance(self, factor: Any) -> Any:
        """That of the part of its rate which outlasts its visits, around the expected rate."""
        steady, heavy = (self._variance(x) for x in (self.hierarchy.steady, self.hierarchy.heavy))
        return steady + factor**2 * heavy

    def passing_variance(self, factor: Any) -> Any:
        """What shocks add to the variance of its average rate."""
        return factor**2 * self._variance(self.hierarchy.passing)

    def by_class(self, expected: Any, beside_rate: Any = 0.0) -> tuple[Any, Any, Any]:
        """The chance of each class, and the mean and variance of the rate in it, on a last axis.

        `beside_rate` is what a clone's pace has beyond its rate.
        """
        odds = [1.0, *(part.value(self.named) for part in self.hierarchy.sudden)]
        nothing, laws = self.xp.zeros_like(expected), []
        for kind, share, factor, pace, pace_variance in zip(*self.classes, strict=True):
            if kind == ORDINARY:
                law = expected, self.lasting_variance(factor) + self.passing_variance(factor)
            else:
                law = pace - beside_rate, pace_variance
            laws.append([nothing + x for x in (share * odds[kind] / sum(odds), *law)])
        chance, mean, variance = (self.xp.stack(x, axis=-1) for x in zip(*laws, strict=True))
        return chance, mean, variance

    def draw_classes(self, rng: np.random.Generator) -> Ints:
        """By draw and clone, a class given the clone's rate."""
        rate = self.named["growth_rate"]
        if not self.hierarchy.problem.specification.has_own_rates:
            return np.zeros(rate.shape, int)
        chance, mean, variance = self.by_class(self.named["expected_rate"].astype(float))
        log_joint = np.log(chance + 1e-300) + stats.norm.logpdf(
            rate[..., None], mean, variance**0.5
        )
        return np.argmax(log_joint + rng.gumbel(size=log_joint.shape), axis=-1)

    def draw_parts(
        self, rng: np.random.Generator, of_class: Ints, own: Floats
    ) -> dict[str, Floats]:
        """The `PARTS_OF_CLONES`, given each one's class and how far its rate is from the expected.

        A sudden change does not last: afterwards the clone is like any other of its gene.
        """
        kind, factor = self.classes.kind[of_class], self.classes.factor[of_class]
        lasting, passing = self.lasting_variance(factor), self.passing_variance(factor)
        share = np.where(kind == ORDINARY, passing / (passing + lasting + 1e-300), 1)
        passing_rate = share * own + np.sqrt(share * lasting) * rng.normal(size=own.shape)
        parts = kind, passing_rate, factor * self.named["shock"]
        return dict(zip(PARTS_OF_CLONES, parts, strict=True))
