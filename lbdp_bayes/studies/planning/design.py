"""A planned trial, apart from its number of people; and the user's grid of them."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from lbdp_bayes._errors import InputError
from lbdp_bayes.process.compiled import Floats

FEWEST_IN_AN_ARM = 2
_PER_CENT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*(reduction)?\s*")


@dataclass(frozen=True)
class Design:
    """`effect` is added to the rate, or is text such as "50%" for a reduction of it."""

    effect: float | str
    visits: tuple[float, ...]
    depth: int
    threshold: float
    dropout: float
    treated_share: float

    @property
    def follow_up(self) -> float:
        return self.visits[-1] - self.visits[0]

    def added_rate(self, control_rate: Floats) -> Floats:
        """What the treatment adds, for each draw of the control arm's rate."""
        if isinstance(self.effect, str):
            return -control_rate * float(self.effect.removesuffix("%")) / 100
        return np.full_like(control_rate, self.effect)

    def with_half_the_effect(self) -> Self:
        """Otherwise the same trial."""
        if isinstance(self.effect, str):
            return replace(self, effect=f"{float(self.effect.removesuffix('%')) / 2}%")
        return replace(self, effect=self.effect / 2)

    def arm_sizes(self, people: int) -> tuple[int, int]:
        """The numbers of controls and of the treated."""
        most = people - FEWEST_IN_AN_ARM
        treated = int(np.clip(round(people * self.treated_share), FEWEST_IN_AN_ARM, most))
        return people - treated, treated


def as_list(name: str, given: Any) -> list[Any]:
    """One value, or several to compare."""
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} is empty.", "Give at least one value.")
    return values


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def whole_number(name: str, value: Any, least: int) -> int:
    """The value, or an error that names it."""
    if not (_is_number(value) and value == round(value) and value >= least):
        raise InputError(f"{name} is {value!r}.", f"Give a whole number, at least {least}.")
    return int(value)


def share(name: str, value: Any, example: str, may_be_zero: bool = True) -> float:
    """A value from 0 to under 1, or an error that names it."""
    if not (_is_number(value) and 0 <= value < 1 and (value or may_be_zero)):
        raise InputError(f"{name} is {value!r}.", f"Give a fraction, such as {example}.")
    return float(value)


def _effect(given: Any) -> float | str:
    if isinstance(given, str) and (match := _PER_CENT.fullmatch(given)):
        return f"{float(match[1]):g}%"
    if not _is_number(given):
        raise InputError(
            f"effect is {given!r}.",
            "Give what the treatment adds to the rate, such as -0.05, or a reduction, as in '50%'.",
        )
    return float(given)


def _visits(given: Any) -> tuple[float, ...]:
    times = as_list("visits", given)
    if len(times) < 2 or not all(map(_is_number, times)) or (np.diff(times) <= 0).any():
        raise InputError(
            f"visits is {given!r}.", "Give two or more times in rising order, such as [0, 0.5]."
        )
    return tuple(map(float, times))


def designs(
    effects: Any, visits: Sequence[Any], depths: Any, thresholds: Any, dropout: Any, treated: Any
) -> Iterator[Design]:
    """Every combination of the values that were given."""
    schedules = as_list("visits", visits)
    choices: list[list[Any]] = [
        [_effect(x) for x in as_list("effect", effects)],
        [_visits(x) for x in (schedules if np.iterable(schedules[0]) else [schedules])],
        [whole_number("depth", x, 1) for x in as_list("depth", depths)],
        [share("threshold", x, "0.02 for 2%") for x in as_list("threshold", thresholds)],
        [share("dropout", dropout, "0.1")],
        [share("treated_share", treated, "0.5", may_be_zero=False)],
    ]
    return itertools.starmap(Design, itertools.product(*choices))
