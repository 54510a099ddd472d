"""Priors as plain data, which can be typed, saved and rescaled without PyMC."""

import ast
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from scipy import stats

from lbdp_bayes._errors import InputError, require_choice

type PriorLike = str | float | Mapping[str, Any]

FIXED, SCALED_BETA = "Fixed", "ScaledBeta"


@dataclass(frozen=True)
class _Family:
    """`powers` gives each parameter, in PyMC's order, and the power of the unit that it carries."""

    powers: dict[str, int]
    distribution: Callable[..., Any]


@dataclass(frozen=True)
class _HalfStudentT:
    """The two methods of SciPy's distributions that priors need."""

    nu: float
    sigma: float

    def isf(self, probability: Any) -> Any:
        return stats.t.isf(probability / 2, self.nu, 0, self.sigma)

    def ppf(self, probability: Any) -> Any:
        return self.isf(1 - probability)


FAMILIES = {
    "Normal": _Family({"mu": 1, "sigma": 1}, stats.norm),
    "StudentT": _Family({"nu": 0, "mu": 1, "sigma": 1}, stats.t),
    "HalfNormal": _Family({"sigma": 1}, lambda sigma: stats.halfnorm(0, sigma)),
    "HalfStudentT": _Family({"nu": 0, "sigma": 1}, _HalfStudentT),
    "HalfCauchy": _Family({"beta": 1}, lambda beta: stats.halfcauchy(0, beta)),
    "Exponential": _Family({"lam": -1}, lambda lam: stats.expon(0, 1 / lam)),
    "Gamma": _Family({"alpha": 0, "beta": -1}, lambda a, b: stats.gamma(a, 0, 1 / b)),
    "InverseGamma": _Family({"alpha": 0, "beta": 1}, lambda a, b: stats.invgamma(a, 0, b)),
    "LogNormal": _Family(
        {"mu": 0, "sigma": 0}, lambda mu, sigma: stats.lognorm(sigma, 0, math.exp(mu))
    ),
    "Uniform": _Family({"lower": 1, "upper": 1}, lambda a, b: stats.uniform(a, b - a)),
    "Beta": _Family({"alpha": 0, "beta": 0}, stats.beta),
    SCALED_BETA: _Family(
        {"alpha": 0, "beta": 0, "lower": 1, "upper": 1},
        lambda a, b, lower, upper: stats.beta(a, b, lower, upper - lower),
    ),
    FIXED: _Family({"value": 1}, float),
}


@dataclass(frozen=True)
class Prior:
    """A distribution. With a `unit`, it is of the quantity divided by that scale of the data."""

    family: str
    parameters: dict[str, float]
    unit: str | None = None

    def __str__(self) -> str:
        arguments = ", ".join(f"{name}={value:.4g}" for name, value in self.parameters.items())
        return f"{self.family}({arguments})"

    def to_dict(self) -> dict[str, Any]:
        """The form in which it is saved, which `parse_prior` reads."""
        return {"dist": self.family, **self.parameters}

    @property
    def distribution(self) -> Any:
        """SciPy's, for a prior that is not fixed."""
        return FAMILIES[self.family].distribution(*self.parameters.values())

    def quantile(self, probability: float) -> float:
        """The value below which it has this probability."""
        if self.family == FIXED:
            return self.parameters["value"]
        return float(self.distribution.ppf(probability))

    def in_data_units(self, units: Mapping[str, float]) -> "Prior":
        """Without its `unit`, given the size of each unit in this cohort."""
        if self.unit is None:
            return self
        require_choice(self.unit, units, "unit of a prior")
        return self.times(units[self.unit])

    def times(self, scale: float) -> "Prior":
        """The distribution of the quantity multiplied by `scale`."""
        powers = FAMILIES[self.family].powers
        scaled = {name: value * scale ** powers[name] for name, value in self.parameters.items()}
        if self.family == "LogNormal":
            scaled["mu"] += math.log(scale)
        return Prior(self.family, scaled)


# What a user gives to take a term out.
ZERO = Prior(FIXED, {"value": 0})


def time_units(follow_up: float) -> dict[str, float]:
    """The size of each unit of a prior that refers to the median follow-up."""
    powers = {"per follow-up": 1, "per root follow-up": 0.5, "per follow-up squared": 2}
    return {unit: follow_up**-power for unit, power in powers.items()}


def parse_prior(name: str, written: PriorLike) -> Prior:
    """From "HalfNormal(0.05)", from {"dist": "HalfNormal", "sigma": 0.05}, or a number to fix."""
    try:
        return _parse(written)
    except InputError as error:
        raise InputError(f"In the prior for {name}: {error.cause}", error.remedy) from None


def _parse(written: PriorLike) -> Prior:
    if isinstance(written, Real):
        written = {"dist": FIXED, "value": written}
    named: dict[str, Any] = dict(written) if isinstance(written, Mapping) else {"dist": written}
    unit = named.pop("unit", None)
    family, positional, keywords = _call(named.pop("dist", None))
    require_choice(family, FAMILIES, "distribution")
    expected = list(FAMILIES[family].powers)
    values = dict(zip(expected, positional, strict=False)) | keywords | named
    for parameter in values:
        require_choice(parameter, expected, f"parameter of {family}")
    if len(values) < len(expected) or len(positional) > len(expected):
        raise InputError(f"{family} takes {', '.join(expected)}.")
    if not all(isinstance(value, Real) and math.isfinite(value) for value in values.values()):
        raise InputError("Parameters must be finite numbers.")
    if unit is not None and family == "Beta":
        raise InputError("A Beta prior cannot have a unit.")
    prior = Prior(family, {parameter: float(values[parameter]) for parameter in expected}, unit)
    try:
        is_valid = math.isfinite(prior.quantile(0.5))
    except ArithmeticError:
        is_valid = False
    if not is_valid:
        raise InputError(f"{prior} is not a valid distribution.")
    return prior


def _call(text: object) -> tuple[str, list[Any], dict[str, Any]]:
    """The parts of `Name(1, b=2)`. Only literals are read; nothing is run."""
    try:
        match ast.parse(text.strip(), mode="eval").body if isinstance(text, str) else None:
            case ast.Name(id=family):
                return family, [], {}
            case ast.Call(func=ast.Name(id=family), args=arguments, keywords=keywords):
                named = {str(word.arg): ast.literal_eval(word.value) for word in keywords}
                return family, [ast.literal_eval(argument) for argument in arguments], named
            case ast.Constant() | ast.UnaryOp() as number:
                return FIXED, [ast.literal_eval(number)], {}
    except (SyntaxError, ValueError):
        pass
    raise InputError(
        f"Cannot read {text!r}.",
        "Write it as text, such as 'HalfNormal(sigma=0.05)', so that it can be saved with the fit.",
    )
