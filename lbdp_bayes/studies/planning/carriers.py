"""Simulated carriers who enter a trial, as the model and the pilot's draws would have them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from lbdp_bayes._errors import InputError
from lbdp_bayes.cohort.selection import NEARLY
from lbdp_bayes.model.emission import LARGEST_LOG_ODDS
from lbdp_bayes.model.hierarchy import HEAVY_SHARE
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.moments import viable_turnover
from lbdp_bayes.process.path import PathStep
from lbdp_bayes.process.reads import draw_reads, mutant_chance
from lbdp_bayes.setup.problem import least_visible_cells
from lbdp_bayes.studies.planning.design import Design
from lbdp_bayes.studies.planning.pilot import Pilot

# The share of a heterozygous cell's reads that carry its variant.
READ_SHARE = 0.5
_CANDIDATES = 20_000
_FEWEST_WHO_ENTER = 100


def _reads(rng: np.random.Generator, named: dict[str, Floats], size: Floats, depth: int) -> Floats:
    p = mutant_chance(expit(size), READ_SHARE, named["error_floor"])
    return draw_reads(rng, np.full(p.shape, depth), p, named["overdispersion"] ** 2)


@dataclass(frozen=True)
class Screening:
    """The pilot's carriers at their first visit, and those of their clones that enter the trial."""

    person: Ints
    first_size: Floats
    first_alt: Floats
    share_who_enter: float

    @classmethod
    def of(cls, pilot: Pilot, design: Design, rng: np.random.Generator) -> Self:
        """A carrier's number of clones is geometric, with the pilot's mean."""
        clones = rng.geometric(min(pilot.carriers / pilot.clones, 1), _CANDIDATES)
        person = np.arange(_CANDIDATES).repeat(clones)
        size = pilot.draw_first_sizes(rng, len(person))
        draw = person % len(pilot.draws["control_rate"])
        alt = _reads(rng, {name: x[draw] for name, x in pilot.draws.items()}, size, design.depth)
        enters = alt >= NEARLY * design.threshold * design.depth
        people, person = np.unique(person[enters], return_inverse=True)
        if len(people) < _FEWEST_WHO_ENTER:
            raise InputError(
                f"Hardly any of the pilot's clones reach a VAF of {100 * design.threshold:g}%.",
                "Lower the threshold.",
            )
        return cls(person, size[enters], alt[enters], len(people) / _CANDIDATES)

    def sample(self, rng: np.random.Generator, people: int) -> tuple[Ints, Ints]:
        """So many people at random: each of their clones' person, and its place here."""
        counts = np.bincount(self.person)
        chosen = rng.integers(len(counts), size=people)
        person = np.arange(people).repeat(counts[chosen])
        within = np.arange(len(person)) - person.searchsorted(person)
        return person, self.person.searchsorted(chosen)[person] + within


@dataclass(frozen=True)
class Carriers:
    """Clones under their `draw` of the pilot. The last three fields have the axes (clone, visit).

    `drift` is the variance that births and deaths added since the visit before. `alt` is NaN once a
    person has dropped out.
    """

    pilot: Pilot
    design: Design
    person: Ints
    draw: Ints
    size: Floats
    drift: Floats
    alt: Floats

    @cached_property
    def named(self) -> dict[str, Floats]:
        """Each of the pilot's parameters, by clone."""
        return {name: values[self.draw] for name, values in self.pilot.draws.items()}

    @cached_property
    def last_visit(self) -> Ints:
        """By clone, the last to which its person came."""
        return (~np.isnan(self.alt)).sum(axis=1) - 1

    def reads_at_first_and(self, visit: Ints) -> tuple[Floats, Floats, Floats]:
        """By clone, with the time between the two. That is NaN if they are the same visit."""
        time = np.array(self.design.visits)
        elapsed = np.where(visit > 0, time[visit] - time[0], np.nan)
        return self.alt[:, 0], self.alt[np.arange(len(visit)), visit], elapsed


def own_variance(named: dict[str, Floats], factor: Floats) -> Floats:
    """The variance of a clone's lasting rate around its arm's, apart from its person's effect."""
    heavy = HEAVY_SHARE * factor**2
    return named["clone_scale"] ** 2 * (1 - HEAVY_SHARE + heavy) + named["spread"] ** 2


def simulate_carriers(
    pilot: Pilot, design: Design, screening: Screening, draws: Ints, is_treated: bool, seed: int
) -> Carriers:
    """One person for each of the pilot's `draws`. The same seed gives both arms the same luck."""
    rng, of_reads = np.random.default_rng(seed).spawn(2)
    person, entry = screening.sample(rng, len(draws))
    named = {name: values[draws[person]] for name, values in pilot.draws.items()}
    shares, factors = pilot.classes
    factor = rng.choice(factors, len(person), p=shares)
    rate = rng.normal(named["control_rate"], np.sqrt(own_variance(named, factor)))
    rate += named["individual_scale"] * rng.normal(size=len(draws))[person]
    rate += is_treated * design.added_rate(named["control_rate"])

    cells = pilot.reference.population.scales.wild_type_cells
    size, drift, alt = np.zeros((3, len(person), len(design.visits)))
    size[:, 0], alt[:, 0] = screening.first_size[entry], screening.first_alt[entry]
    for visit, gap in enumerate(np.diff(design.visits), 1):
        growth = rng.normal(rate * gap, factor * named["shock"] * gap**0.5)
        events = viable_turnover(rate, named["turnover"]) * gap
        step = PathStep(growth, events, cells, least_visible_cells(cells, design.depth))
        drift[:, visit] = step.centre_and_drift(size[:, visit - 1])[1]
        after = step.draw(size[:, visit - 1], rng.normal(size=len(person)))
        size[:, visit] = after.clip(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS)
        alt[:, visit] = _reads(of_reads, named, size[:, visit], design.depth)

    # People leave at a steady rate, such that `dropout` of them miss the last visit.
    elapsed = (np.array(design.visits) - design.visits[0]) / design.follow_up
    alt[rng.random(len(draws))[person, None] > (1 - design.dropout) ** elapsed] = np.nan
    return Carriers(pilot, design, person, draws[person], size, drift, alt)
