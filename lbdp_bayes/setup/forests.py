"""Which of a person's clones lie within which: forests, drawn by their odds given rough paths.

Clones are placed from the largest down, in many forests at once, which are resampled at each step.
A clone is a root, a child of an earlier clone, or its twin: another variant in the same cells.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import log_ndtr

from lbdp_bayes._errors import InputError
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.trend import Trend

RELATIONS = SEPARATE, SAME, FIRST_CONTAINS, SECOND_CONTAINS = (
    "separate",
    "same",
    "first_contains",
    "second_contains",
)
# Only this many of a person's clones, the largest, can hold others or crowd them.
MOST_HOSTS = 30
# The forests depend on the data alone, and not on a fit's seed.
_SEED = 0
# The scatter of a measured share beyond that of its reads, as a variance of its log.
_SCATTER = 0.002
# A share that has no room is still this likely, since a lost copy can double it unnoticed.
_MISFIT = 1e-3
# Luck gives a surviving clone the head start of about this many cells.
_HEAD_START = 10
# Set so that the chances are calibrated on simulated populations. Children are favoured because
# they need less advantage of their own to be detected.
_CHILD_ODDS, _TWIN_ODDS = 2.5, 0.05
_DEGREES_OF_FREEDOM = 10
# Pairs times forests that are counted at once.
_BLOCK = 1_000_000

type Stated = Mapping[tuple[int, int], str]


@dataclass(frozen=True)
class Forests:
    """`links` has a row for each forest and a column for each clone.

    Counting clones from 1, k is for a child of clone k, −k for a twin of it, and 0 for a root.
    `stated` has the relations that the user gave. Fits of formats 1 and 2 did not save those.
    """

    links: NDArray[np.int32]
    stated: Stated | None = None

    @cached_property
    def leader(self) -> NDArray[np.int32]:
        """The largest of each clone's twins, or itself."""
        itself = np.arange(self.links.shape[1], dtype=np.int32)
        return np.where(self.links < 0, -self.links - 1, itself)

    @cached_property
    def parent(self) -> NDArray[np.int32]:
        """The leader of the clone that each lies directly in, or −1."""
        return np.take_along_axis(self.links, self.leader, axis=1) - 1

    def each(self) -> Iterator[tuple[Ints, Ints]]:
        """The `leader` and `parent` of each forest in turn."""
        return zip(self.leader, self.parent, strict=True)

    def chances(self, first: Ints, second: Ints) -> dict[str, Floats]:
        """The share of the forests in which each pair has each relation."""
        counts = {name: np.zeros(len(first)) for name in RELATIONS[1:]}
        stride = max(_BLOCK // max(len(first), 1), 1)
        for start in range(0, len(self.links), stride):
            leader, parent = (x[start : start + stride] for x in (self.leader, self.parent))
            counts[SAME] += (leader[:, first] == leader[:, second]).sum(axis=0)
            counts[FIRST_CONTAINS] += _times_within(parent, second, leader[:, first])
            counts[SECOND_CONTAINS] += _times_within(parent, first, leader[:, second])
        counts = {SEPARATE: len(self.links) - np.sum(list(counts.values()), axis=0)} | counts
        return {name: count / len(self.links) for name, count in counts.items()}


def _times_within(parent: NDArray[np.int32], inner: Ints, outer: NDArray[np.int32]) -> Floats:
    """By pair, in how many forests `inner` lies in `outer`, whose axes are (forest, pair)."""
    forest, pair = np.nonzero(parent[:, inner] >= 0)
    above, times = parent[forest, inner[pair]], np.zeros(len(inner))
    while pair.size:
        times += np.bincount(pair, above == outer[forest, pair], len(inner))
        goes_on = (above := parent[forest, above]) >= 0
        forest, pair, above = forest[goes_on], pair[goes_on], above[goes_on]
    return times


class _Clones(NamedTuple):
    """One person's, in order. Place 0 is all of their cells, within which the roots lie."""

    share: Floats  # at each of the person's times
    log_variance: Floats
    rise: Floats  # of the log share, per unit of time
    rise_variance: Floats
    expected: Floats  # the advantage of a clone of its gene
    spread: Floats


def _log_density(deviation: Floats, variance: Floats) -> Floats:
    """Student's t, without the constant."""
    power = (_DEGREES_OF_FREEDOM + 1) / 2
    return -power * np.log1p(deviation**2 / variance / _DEGREES_OF_FREEDOM) - np.log(variance) / 2


class _Growing:
    """One person's forests, part built. Arrays have a row per forest and a column per host."""

    def __init__(self, clones: _Clones, hosts: int, cells: float, count: int) -> None:
        self.clones, self.cells, self.count = clones, cells, count
        self.rng = np.random.default_rng(_SEED)
        self.links = np.zeros((self.count, len(clones.share)), np.int32)
        self.room = np.tile(clones.share[:hosts], (self.count, 1, 1))  # not taken by a child
        self.room_variance = self.room**2 * clones.log_variance[:hosts]
        self.rate, self.pressure = np.zeros((2, self.count, hosts))
        self.within = np.tile(np.eye(hosts, dtype=bool), (self.count, 1, 1))

    def as_child(self, new: int, hosts: int) -> tuple[Floats, Floats]:
        """The log odds of lying directly in each host, and a draw of the advantage over it."""
        clones, room, mean = self.clones, self.room[:, :hosts], self.clones.share[:hosts].mean(1)
        share, is_clone = clones.share[new], np.arange(hosts) > 0
        doubt = np.sqrt(self.room_variance[:, :hosts] + share**2 * clones.log_variance[new])
        fits = np.logaddexp(log_ndtr((room - share) / doubt).sum(axis=2), np.log(_MISFIT))

        # Within its host, a clone's share rises by its advantage, less the mean advantage there.
        free = np.maximum(1 - (share / clones.share[:hosts]).mean(axis=1), 0.1)
        shown = clones.rise[new] - clones.rise[:hosts] + self.pressure[:, :hosts] / mean
        noise = clones.rise_variance[new] + clones.rise_variance[:hosts]
        expected, spread = clones.expected[new], clones.spread[new]
        variance, deviation = noise + (free * spread) ** 2, shown - free * expected
        advantage = self.rng.normal(
            expected + free * spread**2 * deviation / variance, spread * np.sqrt(noise / variance)
        )

        # It arose in a random cell, at a time when its host was smaller than it is now.
        least = (abs(expected) + spread) / 4
        rate = np.maximum(self.rate[:, :hosts], least)
        room = np.maximum(room.mean(axis=2), mean * 0.03)
        grown = np.log1p(share.mean() * self.cells / _HEAD_START / room[:, :1])
        then = np.log(room / room[:, :1]) - grown * rate / (rate + np.maximum(advantage, least))
        prior = np.where(is_clone, then + np.log(_CHILD_ODDS / free), 0)
        return prior + fits + _log_density(deviation, variance), advantage

    def as_twin(self, new: int, hosts: int) -> Floats:
        """Large clones are rare, so a like size says more of them than of small ones."""
        clones = self.clones
        weight = 1 / (clones.log_variance[:hosts] + clones.log_variance[new])
        gap = np.log(clones.share[new] / clones.share[:hosts])
        level, noise = np.average(gap, 1, weight), clones.rise_variance
        odds = (
            np.log(_TWIN_ODDS * clones.share[new].mean())
            + _log_density(level, 1 / weight.sum(axis=1))
            + _log_density(clones.rise[new] - clones.rise[:hosts], noise[new] + noise[:hosts])
        )
        return np.broadcast_to(np.r_[-np.inf, odds[1:]], (self.count, hosts))

    def allowed(self, hosts: int, other: int, relation: str) -> Any:
        """For each way of placing a clone, whether it then has that relation to an earlier one."""
        link, forest = self.links[:, other], np.arange(self.count)
        leader = np.where(link < 0, -link, other)
        inside, is_leader = self.within[forest, :hosts, leader], np.arange(hosts) == leader[:, None]
        return {
            SEPARATE: np.c_[~inside, ~inside],
            SAME: np.c_[is_leader & False, is_leader],
            FIRST_CONTAINS: np.c_[inside, inside & ~is_leader],
            SECOND_CONTAINS: False,
        }[relation]

    def place(self, new: int, stated: Mapping[int, str]) -> bool:
        """False if no forest has a place for it that agrees with what was stated."""
        hosts, share = min(new, self.room.shape[1]), self.clones.share[new]
        child, advantage = self.as_child(new, hosts)
        allowed = np.tile(self.links[:, :hosts] >= 0, 2)
        for other, relation in stated.items():
            allowed &= self.allowed(hosts, other, relation)
        if not allowed.any():
            return False
        odds = np.where(allowed, np.c_[child, self.as_twin(new, hosts)], -np.inf).ravel()
        running = np.cumsum(np.exp(odds - odds.max()))
        points = (np.arange(self.count) + self.rng.random(self.count)) / self.count * running[-1]
        forest, is_twin, host = np.unravel_index(
            running.searchsorted(points), (self.count, 2, hosts)
        )
        for name in ("links", "room", "room_variance", "rate", "pressure", "within"):
            setattr(self, name, getattr(self, name)[forest])

        self.links[:, new], over_host = np.where(is_twin, -host, host), advantage[forest, host]
        where, taken = (np.arange(self.count), host), np.outer(1 - is_twin, share)
        self.room[where] -= taken
        self.room_variance[where] += taken**2 * self.clones.log_variance[new]
        self.pressure[where] += taken.mean(axis=1) * over_host
        if new < self.room.shape[1]:
            self.rate[:, new] = self.rate[where] + over_host
            self.within[:, new] |= self.within[where]
        return True


def by_size(arrays: CohortArrays, trend: Trend) -> list[Ints]:
    """Each person's clones, from the largest down, by their mean over the person's follow-up."""
    person = arrays.groups("individual").codes
    times = np.linspace(arrays.people["first_time"], arrays.people["last_time"], 5)[:, person]
    order = np.lexsort((-trend.share(np.arange(len(person)), times).sum(axis=0), person))
    return np.split(order, np.cumsum(np.bincount(person))[:-1])


def _outer_first(clones: list[int], stated: Stated) -> list[int]:
    """`stated` has each pair both ways round."""
    order, waiting = [], list(clones)
    while waiting:
        free = (
            x for x in waiting if not any(stated.get((y, x)) == FIRST_CONTAINS for y in waiting)
        )
        order.append(waiting.pop(waiting.index(next(free, waiting[0]))))
    return order


def draw_forests(
    arrays: CohortArrays,
    trend: Trend,
    advantage: tuple[Floats, Floats],
    stated: Stated,
    people: Sequence[Ints],
    count: int,
) -> Iterator[tuple[Ints, Forests]]:
    """For each of `people`, their clones and `count` forests of those alone.

    A person is their clones, from the largest down. `advantage` is the mean and spread of each
    clone's rate, before its own data.
    """
    named, precision = {first for first, _ in stated}, trend.rates.precision
    visits = np.split(trend.time, np.cumsum(np.bincount(trend.clone))[:-1])
    for clones in (x for x in people if len(x) > 1):
        if named.intersection(clones):
            clones = np.array(_outer_first(clones.tolist(), stated))
        clone, time = clones[:, None], pd.unique(np.concatenate([visits[x] for x in clones]))
        share, spread = trend.share(clone, time), advantage[1][clones]
        others = 1 - share.mean(axis=1)
        measured = (1 - share) ** 2 / trend.between(trend.weight, clone, time) + _SCATTER
        span = np.ptp(time) or 1 / spread.max()
        parts = (
            measured + (2 * spread[:, None] * trend.beyond(clone, time)) ** 2,
            others * trend.rates.rate[clones],
            others**2 / (precision[clones] + (span / 10) ** 2) + 2 * _SCATTER / span**2,
            advantage[0][clones],
            spread,
        )
        whole = np.insert(share, 0, 1, axis=0), *(np.insert(x, 0, 0, axis=0) for x in parts)
        hosts = max([MOST_HOSTS, *(k for k, x in enumerate(clones, 1) if x in named)])
        cells = arrays.scales.wild_type_cells
        growing = _Growing(_Clones(*whole), 1 + min(hosts, len(clones)), cells, count)
        for new, one in enumerate(clones, 1):
            earlier = enumerate(clones[: new - 1], 1) if one in named else ()
            if not growing.place(
                new, {k: stated[x, one] for k, x in earlier if (x, one) in stated}
            ):
                raise InputError(
                    f"No structure fits all that is stated of {arrays.clones.index[one]}.",
                    "Look for relations that contradict each other, or state the remaining pairs.",
                )
        yield clones, Forests(growing.links[:, 1:])
