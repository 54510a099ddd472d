"""The few kinds of record in which the hierarchy is written.

`named` has each variable with its elements along the last axis: flat tensors of a PyMC model, or
arrays with a row for each draw. `xp` is `pytensor.tensor` or NumPy to match.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.priors import Prior


class Part(NamedTuple):
    """`weight` times some `elements` of a variable. With no `name` it is the weight alone.

    A part with a `column` is multiplied by that column of the covariates' design too.
    """

    name: str | None
    elements: Ints | int = 0
    weight: Floats | float = 1.0
    column: int | None = None

    def value(self, named: Any, design: Any = None) -> Any:
        weight = self.weight if self.column is None else self.weight * design[:, self.column]
        if self.name is None:
            return weight
        return named[self.name][..., np.atleast_1d(self.elements)] * weight

    def take(self, which: Ints) -> "Part":
        """The part for some of its elements, which may repeat."""
        elements = self.elements[which] if isinstance(self.elements, np.ndarray) else self.elements
        weight = self.weight[which] if isinstance(self.weight, np.ndarray) else self.weight
        return Part(self.name, elements, weight)

    def times(self, factor: Floats | float) -> "Part":
        return self._replace(weight=self.weight * factor)


def total(parts: Iterable[Part], named: Any, design: Any = None) -> Any:
    """The sum of some parts."""
    return sum(part.value(named, design) for part in parts)


class Scale(NamedTuple):
    """A standard deviation: `base` · exp(`exponent`)."""

    base: Part
    exponent: Part = Part(None, 0, 0.0)

    def take(self, which: Ints) -> "Scale":
        """The scale of some of its elements."""
        return Scale(self.base.take(which), self.exponent.take(which))

    def value(self, named: Any, xp: Any = np) -> Any:
        base = self.base.value(named)
        return base if self.exponent.name is None else base * xp.exp(self.exponent.value(named))


class Parameter(NamedTuple):
    """A variable whose elements each have the `prior`."""

    prior: Prior
    dims: tuple[str, ...] = ()


class Effect(NamedTuple):
    """A variable that is normal around the sum of its `mean`."""

    dims: tuple[str, ...]
    scale: Scale
    mean: tuple[Part, ...] = ()


class Derived(NamedTuple):
    """A variable that is a sum of parts."""

    dims: tuple[str, ...]
    parts: tuple[Part, ...]
