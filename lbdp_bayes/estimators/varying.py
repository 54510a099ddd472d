"""Rates that change with time, by Long and Kimmel's generalised estimating equation.

With m(θ) and σ²(θ) the mean and variance per starting cell, θ solves Σ (∂m/∂θ)·(y − x·m)/σ² = 0.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import qmc

from lbdp_bayes._errors import InputError, some, warn
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.covariates import change_points
from lbdp_bayes.cohort.transitions import Transitions
from lbdp_bayes.estimators.estimate import warn_of_selection
from lbdp_bayes.estimators.intervals import Grouped, independent_units, jackknife, t_quantile
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.varying import varying_moments

type RateFunction = Callable[[Floats, Floats], ArrayLike]

_MOST_STEPS = 100
_EXTRA_STARTS = 8
_CHECKED_TIMES = 33
_NOT_IDENTIFIED = "parameters not identified"


@dataclass(frozen=True)
class VaryingRates:
    """Birth and death rates as functions of time and of unknown parameters.

    Attributes
    ----------
    birth, death
        Functions of an array of times and the array of parameters θ. Counts tell only of birth
        minus death, so each parameter must change that difference in a way of its own.
    initial
        The name and starting value of each parameter, in the order of θ.
    jumps
        Times at which a rate is not smooth.
    origin
        The time that counts as 0: a number, or the name of a column that gives it per person.
    """

    birth: RateFunction
    death: RateFunction
    initial: Mapping[str, float]
    jumps: Sequence[float] = ()
    origin: float | str = 0.0


@dataclass(frozen=True)
class _LinearGrowth(VaryingRates):
    """A growth rate that is linear in θ, for which one start is enough."""


def _from_growth(
    growth: RateFunction, names: Sequence[str], jumps: Sequence[float], origin: float | str
) -> VaryingRates:
    # Turnover is constant, and its value cancels against the estimated dispersion.
    return _LinearGrowth(
        birth=lambda time, theta: (1 + np.asarray(growth(time, theta))) / 2,
        death=lambda time, theta: (1 - np.asarray(growth(time, theta))) / 2,
        initial=dict.fromkeys(names, 0.0),
        jumps=jumps,
        origin=origin,
    )


def linear_trend(origin: float | str = 0.0) -> VaryingRates:
    """A growth rate of `growth_rate + slope · (time − origin)`, at constant turnover.

    Parameters
    ----------
    origin
        A time, or the name of a column that gives one for each person.

    Returns
    -------
    Rates for `estimate_varying`, with the parameters `growth_rate` and `slope`.

    Examples
    --------
    >>> lb.estimate_varying(cohort, lb.linear_trend(origin=65), by="cohort")
    """
    return _from_growth(
        lambda t, theta: theta[0] + theta[1] * t, ["growth_rate", "slope"], (), origin
    )


def piecewise_constant(change_points: float | Sequence[float] | str) -> VaryingRates:
    """One growth rate for each period between change points, at constant turnover.

    Parameters
    ----------
    change_points
        The times, or the name of a column with each person's one change point, such as the start
        of therapy. A person with none stays in the first period.

    Returns
    -------
    Rates for `estimate_varying`. The parameters are `before` and `after` for one change point, and
    `period_1`, `period_2` and so on for more.

    Examples
    --------
    >>> lb.estimate_varying(cohort, lb.piecewise_constant(70), by="gene")
    """
    per_person = isinstance(change_points, str)
    jumps = np.zeros(1) if per_person else np.atleast_1d(np.asarray(change_points, dtype=float))
    if not (jumps.size and np.isfinite(jumps).all() and (np.diff(jumps) > 0).all()):
        raise InputError("Change points must be finite, distinct and in order.")
    names = [f"period_{number + 1}" for number in range(len(jumps) + 1)]
    return _from_growth(
        lambda time, theta: theta[np.searchsorted(jumps, time)],
        ["before", "after"] if len(jumps) == 1 else names,
        tuple(jumps),
        str(change_points) if per_person else 0.0,
    )


@dataclass(frozen=True)
class _Equation:
    rates: VaryingRates
    moves: Transitions

    def moments(self, theta: Floats) -> tuple[Floats, Floats]:
        return varying_moments(
            lambda time: self.rates.birth(time, theta),
            lambda time: self.rates.death(time, theta),
            self.moves.time,
            self.moves.time + self.moves.dt,
            self.rates.jumps,
        )

    def has_negative_rate(self, theta: Floats) -> bool:
        if isinstance(self.rates, _LinearGrowth):  # its turnover is a placeholder
            return False
        times = np.linspace(self.moves.time, self.moves.time + self.moves.dt, _CHECKED_TIMES)
        rates = self.rates.birth(times, theta), self.rates.death(times, theta)
        return any((np.asarray(rate) < 0).any() for rate in rates)

    def only_in(self, free: Ints) -> "_Equation":
        """The equation in some of the parameters, with the others at their starting values."""
        rates, names = self.rates, list(self.rates.initial)

        def filled(theta: Floats) -> Floats:
            whole = _initial(rates)
            whole[free] = theta
            return whole

        fewer = replace(
            rates,
            birth=lambda time, theta: rates.birth(time, filled(theta)),
            death=lambda time, theta: rates.death(time, filled(theta)),
            initial={names[index]: rates.initial[names[index]] for index in free},
        )
        return _Equation(fewer, self.moves)

    def slopes(self, theta: Floats) -> Floats:
        """∂ log m/∂θ, with a row for each transition."""
        steps = np.diag(1e-6 * np.maximum(np.abs(theta), 1e-2 / self.moves.dt.max()))
        return np.column_stack(
            [
                np.log(self.moments(theta + step)[0] / self.moments(theta - step)[0])
                / (2 * step.sum())
                for step in steps
            ]
        )

    def linearised(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each transition's design row, its weight, its score, and its Pearson residual squared."""
        mean, variance = self.moments(theta)
        design = self.slopes(theta) * mean[:, None]
        error = self.moves.end - self.moves.start * mean
        variance = np.where(variance > 0, variance, np.nan)
        squares = error**2 / (self.moves.start * variance)
        return design, self.moves.start / variance, design * (error / variance)[:, None], squares

    def solve(self, theta: Floats) -> Floats | None:
        """Fisher scoring, with steps that change no log mean by more than 1."""
        for _ in range(_MOST_STEPS):
            design, weight, scores, _ = self.linearised(theta)
            inverse = _inverse(design.T @ (weight[:, None] * design))
            if inverse is None or not np.isfinite(scores).all():
                return None
            step = inverse @ scores.sum(axis=0)
            change = np.abs(design @ step / self.moments(theta)[0]).max()
            theta = theta + step / max(change, 1)
            if change < 1e-8:
                return theta
        return None


def _inverse(information: Floats) -> Floats | None:
    """None if some combination of the parameters has no effect."""
    size = np.sqrt(np.diag(information))
    scaled = information / np.outer(size, size)
    if not np.isfinite(scaled).all() or np.linalg.cond(scaled) > 1e10:
        return None
    return np.linalg.inv(scaled) / np.outer(size, size)


def _initial(rates: VaryingRates) -> Floats:
    return np.array(list(rates.initial.values()), dtype=float)


def _starts(rates: VaryingRates) -> list[Floats]:
    """The user's start, and a fixed spread of others."""
    initial = _initial(rates)
    if isinstance(rates, _LinearGrowth):
        return [initial]
    spread = 2 * qmc.Halton(len(initial), scramble=False).random(_EXTRA_STARTS + 2)[2:] - 1
    return [initial, -initial, *(initial + 4 * spread * np.maximum(np.abs(initial), 0.1))]


def _roots(equation: _Equation) -> list[Floats]:
    roots: list[Floats] = []
    for start in _starts(equation.rates):
        root = equation.solve(start)
        if root is not None and not any(np.allclose(root, r, rtol=1e-4, atol=1e-9) for r in roots):
            roots.append(root)
    return roots


def _failed(status: str) -> dict[str, object]:
    return {"estimate": np.nan, "se": np.nan, "degrees": 0.0, "roots": 0, "status": status}


def _solve_group(equation: _Equation, cluster: Ints) -> dict[str, object]:
    moves, initial = equation.moves, _initial(equation.rates)
    if len(moves) < len(initial):
        return _failed("too few transitions")
    roots = _roots(equation)
    if not roots:
        slopes = equation.slopes(initial)
        is_flat = np.isfinite(slopes).all() and _inverse(slopes.T @ slopes) is None
        return _failed(_NOT_IDENTIFIED if is_flat else "no root found")
    possible = [root for root in roots if not equation.has_negative_rate(root)]
    status = "ok" if len(possible) == 1 else "root not unique"
    root = (possible or roots)[0]

    design, weight, scores, squares = equation.linearised(root)
    information = np.einsum("t,ti,tj->tij", weight, design, design)
    residuals = squares[moves.start > 0]
    degrees = max(len(residuals) - len(initial), 0)
    dispersion = residuals.sum() / degrees if degrees else np.nan
    variance = np.diag(np.linalg.inv(information.sum(axis=0))) * dispersion
    cluster = cluster - cluster.min()
    one_group = np.zeros(cluster.max() + 1, dtype=np.int64)
    (between,), (clusters,) = jackknife(cluster, one_group, 1, scores, information)
    return {
        "estimate": root,
        "se": np.sqrt(np.where(clusters > 0, np.fmax(variance, between), variance)),
        "degrees": np.where(clusters > 0, clusters, degrees),
        "roots": len(possible or roots),
        "status": status if possible else "negative birth or death rate",
    }


def _fit_group(equation: _Equation, cluster: Ints) -> pd.DataFrame:
    """A parameter of a period that the group never saw is left out, so that the rest are found."""
    names = pd.Index(list(equation.rates.initial))
    if not len(equation.moves):
        return pd.DataFrame(_failed("too few transitions"), index=names)
    slopes = np.vstack([equation.slopes(start) for start in _starts(equation.rates)])
    # Rounding in the times can leave a sliver of a period that ends just at a visit.
    is_idle = ~(np.nan_to_num(np.abs(slopes)) > 1e-9 * equation.moves.dt.min()).any(axis=0)
    if is_idle.all():
        return pd.DataFrame(_failed(_NOT_IDENTIFIED), index=names)
    solution = _solve_group(equation.only_in(np.flatnonzero(~is_idle)), cluster)
    parts = (solution, names[~is_idle]), (_failed(_NOT_IDENTIFIED), names[is_idle])
    return pd.concat([pd.DataFrame(*part) for part in parts]).loc[names]


def estimate_varying(
    cohort: Cohort, rates: VaryingRates, by: str = "clone", *, ci_prob: float = 0.95
) -> pd.DataFrame:
    """Estimate the parameters of rates that change with time.

    The variance that the rates imply is scaled by an estimated dispersion, and pools allow for
    differences between people.

    Parameters
    ----------
    cohort, by, ci_prob
        As for `estimate`.
    rates
        `linear_trend()`, `piecewise_constant(...)` or your own `VaryingRates`. Your own are solved
        from ten starts, with a warning if these reach several roots.

    Returns
    -------
    A table indexed by the level and the parameter, with `estimate, se, lower, upper, roots,
    status`. Of several roots, the one reached from `rates.initial` is shown. A root with a negative
    birth or death rate is shown only if there is no other, and its `status` says so.

    Examples
    --------
    >>> lb.estimate_varying(cohort, lb.linear_trend(origin=65), by="gene")
    """
    arrays = arrays_of(cohort)
    warn_of_selection(arrays)
    (group_of_clone, names), moves = arrays.groups(by), arrays.counts.transitions
    if not len(moves):
        raise InputError("No clone has two usable visits.")
    origin = np.full(len(group_of_clone), 0.0 if isinstance(rates.origin, str) else rates.origin)
    if isinstance(rates.origin, str):
        origin = change_points(arrays, rates.origin, allow_missing=bool(len(rates.jumps)))
        # With no change point, all of a clone's visits lie clear of the first jump.
        never = arrays.clones["last_time"].to_numpy() - min(rates.jumps, default=0) + moves.dt.max()
        origin = np.where(np.isfinite(origin), origin, never)
    grouped = Grouped.of(
        replace(moves, time=moves.time - origin[moves.clone]), group_of_clone, len(names)
    )
    cluster, _ = independent_units(arrays, grouped)

    parts = []
    with np.errstate(all="ignore"):  # far starts overflow, and then count as failed
        for rows in np.split(np.arange(len(moves)), grouped.bounds[1:-1]):
            parts.append(
                _fit_group(_Equation(rates, grouped.transitions.take(rows)), cluster[rows])
            )
    table = pd.concat(parts, keys=names, names=[by, "parameter"])
    if len(several := table.index[table["roots"] > 1].unique(by)):
        warn(f"The root is not unique for {some(several)}. Try other starting values.")
    margin = t_quantile(table.pop("degrees").to_numpy(), ci_prob) * table["se"]
    table.insert(2, "lower", table["estimate"] - margin)
    table.insert(3, "upper", table["estimate"] + margin)
    return table
