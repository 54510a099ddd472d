"""Simulated trajectories of a birth-death process, by three methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.draws import cell_moments, draw_exact
from lbdp_bayes.process.varying import RateOfTime, varying_moments

_MOST_EVENTS = 1e7
_HEADROOM = 1.25


@dataclass(frozen=True)
class _Interval:
    """The stretch between two visits, for every trajectory at once."""

    begin: Floats
    end: Floats
    birth: Floats | RateOfTime
    death: Floats | RateOfTime
    jumps: Sequence[float]
    step: float | None

    @property
    def varies(self) -> bool:
        return callable(self.birth) or callable(self.death)

    def rates(self, times: Floats, which: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """Both rates at `times`, whose first axis runs over the trajectories in `which`."""
        birth, death = (
            np.broadcast_to(
                rate(times) if callable(rate) else rate[which].reshape(-1, *[1] * (times.ndim - 1)),
                times.shape,
            )
            for rate in (self.birth, self.death)
        )
        if not (np.isfinite(birth + death) & (birth >= 0) & (death >= 0)).all():
            raise InputError("Birth and death rates must be finite and at least 0 at all times.")
        return birth, death

    def moments(self) -> tuple[Floats, Floats]:
        if not self.varies:
            birth, death = self.rates(self.begin)
            return cell_moments(self.end - self.begin, birth - death, birth + death)
        return varying_moments(
            lambda t: self.rates(t)[0], lambda t: self.rates(t)[1], self.begin, self.end, self.jumps
        )

    def highest_turnover(self) -> Floats:
        grid = np.linspace(self.begin, self.end, 65 if self.varies else 1, axis=-1)
        return np.add(*self.rates(grid)).max(axis=-1)


def _exact(rng: np.random.Generator, cells: Floats, interval: _Interval) -> Floats:
    return draw_exact(rng, cells, *interval.moments())


def _gillespie(rng: np.random.Generator, cells: Floats, interval: _Interval) -> Floats:
    """Event by event. Rates that vary are handled by thinning events proposed at a higher rate."""
    ceiling = interval.highest_turnover() * (_HEADROOM if interval.varies else 1)
    largest = cells * np.maximum(interval.moments()[0], 1)
    if (largest * ceiling * (interval.end - interval.begin) > _MOST_EVENTS).any():
        raise InputError(
            f"Gillespie's method would need over {_MOST_EVENTS:.0e} events for one clone.",
            "Use method='exact', which has the same distribution.",
        )
    cells, now = cells.copy(), interval.begin.copy()
    active = np.flatnonzero(cells * ceiling > 0)
    while active.size:
        now[active] += rng.exponential(1 / (cells[active] * ceiling[active]))
        active = active[now[active] < interval.end[active]]
        birth, death = interval.rates(now[active], active)
        if (birth + death > ceiling[active]).any():
            raise InputError("The rates have a spike too narrow to follow.", "Add visits near it.")
        mark = rng.uniform(0, ceiling[active])
        cells[active] += np.where(mark < birth, 1, np.where(mark < birth + death, -1, 0))
        active = active[cells[active] > 0]
    return cells


def _tau_leap(rng: np.random.Generator, cells: Floats, interval: _Interval) -> Floats:
    """Poisson births and deaths over short steps. By default 1% of cells have an event in each."""
    length = interval.end - interval.begin
    needed = length / interval.step if interval.step else 100 * length * interval.highest_turnover()
    steps = max(int(np.ceil(needed.max())), 1)
    leap = length / steps
    for index in range(steps):
        birth, death = interval.rates(interval.begin + (index + 0.5) * leap)
        change = rng.poisson(cells * birth * leap) - rng.poisson(cells * death * leap)
        cells = np.maximum(cells + change, 0)
    return cells


METHODS: dict[str, Callable[[np.random.Generator, Floats, _Interval], Floats]] = {
    "exact": _exact,
    "gillespie": _gillespie,
    "tau-leap": _tau_leap,
}


def simulate_counts(
    start: ArrayLike,
    times: ArrayLike,
    birth: ArrayLike | RateOfTime,
    death: ArrayLike | RateOfTime,
    *,
    size: int | None = None,
    method: str = "exact",
    jumps: Sequence[float] = (),
    step: float | None = None,
    seed: int | np.random.Generator | None = None,
) -> Ints:
    """Simulate the number of cells at each visit.

    Parameters
    ----------
    start
        Cells at the first visit: one number, or one per trajectory.
    times
        Visit times in order: one row shared by all trajectories, or a row for each.
    birth, death
        A number, one number per trajectory, or a function of an array of times.
    size
        The number of trajectories, if the other arguments do not imply it.
    method
        "exact" takes constant time per transition, "gillespie" follows every event, and
        "tau-leap" approximates the process over short steps.
    jumps
        Times at which a rate function is not smooth.
    step
        The longest step for "tau-leap".
    seed
        The same seed gives the same counts.

    Returns
    -------
    The counts, with a row for each trajectory and a column for each visit.

    Examples
    --------
    >>> lb.simulate_counts(10, [0, 1, 2], birth=0.6, death=0.4, size=3, seed=1)
    """
    require_choice(method, METHODS, "simulation method")
    visits = np.atleast_2d(np.asarray(times, dtype=float))
    if visits.ndim > 2 or not np.isfinite(visits).all() or (np.diff(visits) < 0).any():
        raise InputError("times must be finite and in order, with one row per trajectory.")
    first = np.asarray(start, dtype=float)
    if not (np.isfinite(first) & (first >= 0) & (first == np.floor(first))).all():
        raise InputError("start must be a whole number of cells, at least 0.")
    if step is not None and not step > 0:
        raise InputError("step must be above 0.")

    shapes = [np.shape(rate) for rate in (birth, death) if not callable(rate)]
    shape = np.broadcast_shapes((size or 1,), visits.shape[:1], first.shape, *shapes)
    if len(shape) > 1:
        raise InputError("start, birth and death take at most one value per trajectory.")
    visits = np.broadcast_to(visits, (*shape, visits.shape[1]))
    births, deaths = (
        rate if callable(rate) else np.broadcast_to(np.asarray(rate, dtype=float), shape)
        for rate in (birth, death)
    )
    rng = np.random.default_rng(seed)
    counts = [np.broadcast_to(first, shape)]
    for begin, end in zip(visits.T[:-1], visits.T[1:], strict=True):
        interval = _Interval(begin, end, births, deaths, jumps, step)
        counts.append(METHODS[method](rng, counts[-1], interval))
    return np.stack(counts, axis=1).astype(np.int64)
