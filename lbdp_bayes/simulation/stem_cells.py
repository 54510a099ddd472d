"""People's stem cells through life, in which mutations arise, grow, compete and nest."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lbdp_bayes._errors import InputError
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.draws import cell_moments, draw_exact

_STEPS_BEFORE_VISITS, _STEPS_BETWEEN_VISITS = 150, 12
_EVEN_CHANCE_AT = 0.06  # of a treatment that favours large clones, as a share of cells


@dataclass(frozen=True)
class Mutations:
    """Every driver mutation that arises, nearly all of which die out. `advantage` is its own."""

    person: Ints
    onset: Floats
    advantage: Floats
    response: Floats  # what a treatment adds to that while it lasts
    later_gain: Floats  # what is added to it from its person's first visit on


@dataclass(frozen=True)
class Treatment:
    """A course of treatment for half of the people of `simulate_population`.

    Attributes
    ----------
    effects
        What it adds to the growth rate of each gene that it acts on, per year.
    start, length
        When it begins after a person's first visit, and how long it lasts, in years.
    favours_large
        Whether it tends to be given to those whose largest clone is larger, and not at random.
    variation
        How clones differ in their response: its standard deviation over its mean. Responses are
        gamma-distributed, so at 1 most clones respond less than the mean, and a few far more.
    """

    effects: Mapping[str, float]
    start: float = 0.5
    length: float = 0.5
    favours_large: bool = False
    variation: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.variation < np.inf:
            raise InputError(f"variation is {self.variation}.", "Give a number, at least 0.")

    def responses(self, rng: np.random.Generator, mean: Floats) -> Floats:
        """Each mutation's own, around the effect on its gene."""
        if not self.variation:
            return mean
        return mean * rng.gamma(self.variation**-2, self.variation**2, len(mean))


class StemCells:
    """Everyone's stem cells. `cells` has those whose latest mutation is each one."""

    def __init__(self, mutations: Mutations, people: int, wild_type_cells: float) -> None:
        self.mutations, self.rate = mutations, mutations.advantage.copy()
        self.cells, self.parent = np.zeros(len(self.rate)), np.full(len(self.rate), -1)
        self.wild_type = np.full(people, float(wild_type_cells))
        self.response, self.is_treated = mutations.response.copy(), np.zeros(people, bool)

    def choose_treated(self, rng: np.random.Generator, favours_large: bool) -> None:
        largest = np.zeros(len(self.wild_type))
        np.maximum.at(largest, self.mutations.person, self.cells)
        largest /= self.total()
        chance = largest / (largest + _EVEN_CHANCE_AT) if favours_large else 0.5
        self.is_treated = rng.random(len(largest)) < chance

    def by_person(self, values: Floats) -> Floats:
        """For each person, the sum of a value over their mutations."""
        return np.bincount(self.mutations.person, values, len(self.wild_type))

    def total(self) -> Floats:
        """Each person's number of stem cells."""
        return self.wild_type + self.by_person(self.cells)

    def nest(self, rng: np.random.Generator, new: Ints) -> None:
        """Each new mutation strikes one of its person's cells at random, and adds to its rate."""
        person, running = self.mutations.person[new], np.cumsum(self.cells)
        mutant = self.by_person(self.cells)
        place = rng.uniform(0, self.total()[person])
        inside = place < mutant[person]
        hit = np.searchsorted(running, (np.cumsum(mutant) - mutant)[person] + place, "right")
        self.parent[new[inside]] = hit[inside]
        self.rate[new[inside]] += self.rate[hit[inside]]
        self.response[new[inside]] += self.response[hit[inside]]

    def with_descendants(self) -> Floats:
        carrying, ancestor = self.cells.copy(), self.parent
        while (nested := ancestor >= 0).any():
            np.add.at(carrying, ancestor[nested], self.cells[nested])
            ancestor = np.where(nested, self.parent[ancestor], -1)
        return carrying


def grow(
    rng: np.random.Generator,
    pool: StemCells,
    ages: Floats,
    turnover: float,
    competition: bool,
    nesting: bool,
    treatment: Treatment | None,
) -> Floats:
    """The share of its person's cells that carries each mutation, at each visit."""
    (person, onset), shares = (pool.mutations.person, pool.mutations.onset), []
    for visit, (begin, end) in enumerate(zip([0 * ages[:, 0], *ages.T], ages.T, strict=False)):
        edges = np.linspace(
            begin, end, 1 + (_STEPS_BETWEEN_VISITS if visit else _STEPS_BEFORE_VISITS)
        )
        for now, then in pairwise(edges):
            new = np.flatnonzero((now[person] < onset) & (onset <= then[person]))
            if nesting:
                pool.nest(rng, new)
            pool.cells[new] = 1
            rates = pool.rate
            if treatment and visit:
                since = (np.array([now, then]) - ages[:, 0] - treatment.start).clip(
                    0, treatment.length
                )
                dose = pool.is_treated * (since[1] - since[0]) / (then - now)
                rates = rates + pool.response * dose[person]
            # In a pool of fixed size, every cell loses the mean advantage.
            mean = competition * pool.by_person(rates * pool.cells) / pool.total()
            alive = np.flatnonzero(pool.cells)
            who, rate = person[alive], rates[alive]
            dt, rate = then[who] - np.maximum(now[who], onset[alive]), rate - mean[who]
            moments = cell_moments(dt, rate, np.hypot(rate, turnover))
            # A clone that has long filled the blood would overflow.
            pool.cells[alive] = draw_exact(rng, np.minimum(pool.cells[alive], 1e12), *moments)
            pool.wild_type *= np.exp(-mean * (then - now))
        if not visit:
            pool.rate += pool.mutations.later_gain
        if treatment and not visit:
            pool.choose_treated(rng, treatment.favours_large)
        carrying = pool.with_descendants()
        others = pool.total()[person] - carrying if competition else pool.wild_type[person]
        shares.append(carrying / (carrying + others))
    return np.array(shares).T
