"""A clone's size at any time, from its sizes at the known visits.

Each size is drawn from a process in continuous time, so its distribution does not depend on which
other times are asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from lbdp_bayes.cohort.rows import starts_run
from lbdp_bayes.model.growth import Growth
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.stretch import Stretch


class Predictor(ABC):
    """A likelihood with its posterior. Arrays of draws have a row per draw, even for scalars.

    Stretches come in runs that begin at one visit, each in order of length.
    """

    def __init__(
        self, problem: Problem, draws: Mapping[str, Floats], rng: np.random.Generator
    ) -> None:
        self.problem, self.draws, self.rng = problem, draws, rng

    @cached_property
    def growth(self) -> Growth:
        """The draws of the clones' rates and timed effects."""
        named = {**self.draws, **self.problem.timing}
        return Growth.of(named, len(self.problem.terms_of("exposure")))

    @cached_property
    def lasting_rate(self) -> Floats:
        """Each clone's rate beyond its visits, before any exposure."""
        return self.growth.rate

    def given(self, **replaced: Floats) -> Self:
        """The same, with other draws of some variables."""
        return type(self)(self.problem, {**self.draws, **replaced}, self.rng)

    @abstractmethod
    def size_at(self, visit: Ints) -> Floats:
        """In the terms that the other methods take."""

    @abstractmethod
    def extend(self, size: Floats, stretch: Stretch) -> Floats:
        """The size at the end of each stretch, which leads away from a last or a first visit."""

    @abstractmethod
    def bridge(self, sizes: tuple[Floats, Floats], part: Stretch, whole: Stretch) -> Floats:
        """The size at the end of the first `part` of a gap, given those at both its ends."""

    @abstractmethod
    def measure(
        self, size: Floats, clone: Ints, columns: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """The variables of `Fit.predict`, for rows that have these `columns`."""

    @abstractmethod
    def log_likelihood(self, which: slice) -> Floats:
        """For some of the observations."""

    @abstractmethod
    def replicate(self, which: slice) -> Floats:
        """Posterior predictive draws of some of the observations."""

    @property
    @abstractmethod
    def observation_count(self) -> int:
        """Censored observations included."""

    @abstractmethod
    def leave_one_out(self, which: slice) -> tuple[Floats, Floats, Floats]:
        """For some of all the observations: their values, replicates and log-densities."""

    @abstractmethod
    def follow_afresh(self, clones: Ints) -> tuple[Floats, Floats, Floats]:
        """For some clones' observations: the time since the first, the size, and fresh draws."""

    @abstractmethod
    def cells_at(self, visit: Ints) -> Floats:
        """The clone's cells at these visits."""

    @abstractmethod
    def turnover(self, growth_rate: Floats) -> Floats:
        """Birth plus death."""

    def predict(self, clone: Ints, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        """What `measure` gives, for each row's clone at the time in `columns`."""
        return self.measure(self.sizes(clone, columns["time"]), clone, columns)

    def sizes(self, clone: Ints, time: Floats) -> Floats:
        """Within a draw, a clone's rows lie on one path. A clone with no known visit gets NaN."""
        asked, row = np.unique(np.c_[clone, time], axis=0, return_inverse=True)
        owner, time = asked[:, 0].astype(int), asked[:, 1]
        previous, following = (self._nearest(owner, time, x) for x in ("backward", "forward"))
        known_time = self.problem.observations.time
        size = np.full((len(self.draws["growth_rate"]), len(asked)), np.nan)

        def leaving(visit: Ints, points: Ints) -> tuple[Floats, Stretch]:
            start = visit[points]
            return self.size_at(start), Stretch(owner[points], known_time[start], time[points])

        if (now := np.flatnonzero((previous == following) & (previous >= 0))).size:
            size[:, now] = self.size_at(previous[now])
        if (now := np.flatnonzero((previous >= 0) & (following < 0))).size:
            size[:, now] = self.extend(*leaving(previous, now))
        if (now := np.flatnonzero((previous < 0) & (following >= 0))[::-1]).size:
            size[:, now] = self.extend(*leaving(following, now))
        if (now := np.flatnonzero((previous >= 0) & (following > previous))).size:
            start, part = leaving(previous, now)
            whole = part._replace(end=known_time[following[now]])
            size[:, now] = self.bridge((start, self.size_at(following[now])), part, whole)
        return size[:, row.ravel()]

    def _nearest(self, clone: Ints, time: Floats, direction: str) -> Ints:
        """The clone's nearest known visit in that direction, or −1."""
        known = self.problem.observations
        near = np.flatnonzero(np.isin(known.clone, clone))
        visits = pd.DataFrame({"clone": known.clone[near], "time": known.time[near], "visit": near})
        asked = pd.DataFrame({"clone": clone, "time": time}).sort_values("time")
        nearest = pd.merge_asof(
            asked, visits.sort_values("time"), on="time", by="clone", direction=direction
        )
        return nearest["visit"].set_axis(asked.index).sort_index().fillna(-1).to_numpy(int)


def runs(stretch: Stretch) -> tuple[Ints, Ints]:
    """Each stretch's run, and its place within that."""
    is_first = starts_run(stretch.clone, stretch.begin)
    run = np.cumsum(is_first) - 1
    return run, np.arange(len(run)) - np.flatnonzero(is_first)[run]


def brownian_motion(rng: np.random.Generator, clock: Floats, stretch: Stretch) -> Floats:
    """One for each run and draw, read when its variance has reached `clock`."""
    place = runs(stretch)[1]
    elapsed = clock - np.where(place > 0, np.roll(clock, 1, axis=1), 0)
    motion = rng.normal(size=clock.shape) * np.sqrt(np.maximum(elapsed, 0))
    for number in range(1, place.max() + 1):
        now = np.flatnonzero(place == number)
        motion[:, now] += motion[:, now - 1]
    return motion


def brownian_bridge(
    rng: np.random.Generator, clock: Floats, total: Floats, rise: Floats, stretch: Stretch
) -> Floats:
    """`brownian_motion`, given that it has risen by `rise` when the clock reads `total`."""
    run = runs(stretch)[0]
    motion, last = brownian_motion(rng, clock, stretch), np.cumsum(np.bincount(run)) - 1
    at_end = rng.normal(motion[:, last], np.sqrt(np.maximum(total - clock, 0))[:, last])
    return motion + clock / total * (rise - at_end[:, run])
