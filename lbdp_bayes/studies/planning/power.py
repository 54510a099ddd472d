"""The power of a design, with no fit: of the model, and of a plain comparison of log-ratios.

The model's comes from the Fisher information that simulated carriers hold on their arm's mean rate.
That allows for heavy tails, for noisy reads, and for clones that share a person. Clones that look
sudden then widen the interval.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr

from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.reads import mutant_chance
from lbdp_bayes.setup.priors import Prior, time_units
from lbdp_bayes.setup.specification import read_model_file, specify
from lbdp_bayes.studies.planning.carriers import (
    READ_SHARE,
    Carriers,
    Screening,
    own_variance,
    simulate_carriers,
)
from lbdp_bayes.studies.planning.design import Design
from lbdp_bayes.studies.planning.pilot import Pilot
from lbdp_bayes.studies.planning.sudden import Lookalikes, reach

_PEOPLE_PER_DRAW, _TRIALS_PER_DRAW = 300, 100
_TRIALS_WITH_LOOKALIKES = 500  # for each draw; fewer would move a power by 0.005 from seed to seed
# With more people in an arm, a mean is as good as normal.
_MOST_RESAMPLED = 500
# A visit that was missed, or that shows nothing, has this variance of its log odds.
_UNSEEN = 1e6
_TAIL = 0.025
_LEAST_OTHER_ERROR = 0.1  # as a share of the variance, since the lookalikes' part is only rough


def _read_variance(carriers: Carriers) -> Floats:
    """By clone and visit, that of the log odds as one sample measures them."""
    named, depth, fraction = carriers.named, carriers.design.depth, expit(carriers.size)
    p = mutant_chance(fraction, READ_SHARE, named["error_floor"][:, None])
    dispersion = named["overdispersion"][:, None] ** 2
    slope = READ_SHARE * fraction * (1 - fraction)
    variance = p * (1 - p) * (1 / depth + dispersion) / slope**2
    return np.where(np.isnan(carriers.alt), _UNSEEN, variance.clip(max=_UNSEEN))


def _slope_variances(carriers: Carriers) -> tuple[Floats, Floats]:
    """The variance of each clone's best straight line: from reads and drift, and from shocks."""
    time = np.array(carriers.design.visits) - carriers.design.visits[0]
    earlier = np.minimum.outer(*[np.arange(len(time))] * 2)
    noise: Floats = np.cumsum(carriers.drift, axis=1)[:, earlier]
    noise += _read_variance(carriers)[:, :, None] * np.eye(len(time))
    shocks = carriers.named["shock"][:, None, None] ** 2 * time[earlier]
    line = np.column_stack([np.ones_like(time), time])
    weighted = np.linalg.solve(noise + shocks, line)
    weights = np.linalg.solve(line.T @ weighted, weighted.mT)[:, 1]
    from_noise, from_shocks = (
        np.einsum("ci,cij,cj->c", weights, x, weights) for x in (noise, shocks)
    )
    return from_noise, from_shocks


def mixture_information(variances: Floats, weights: Floats) -> Floats:
    """For each row's mixture of normal laws with one mean, the Fisher information on that mean.

    It is ∫ f′²/f, summed on a grid that is even in asinh(x) so that it suits every part.
    """
    unit, grid = np.sqrt(variances.min(axis=1, keepdims=True)), np.linspace(0, 6, 30)
    x, relative = np.sinh(grid)[:, None, None], variances / unit**2
    parts = (
        weights / weights.sum() * np.exp(-(x**2) / (2 * relative)) / np.sqrt(2 * np.pi * relative)
    )
    density, slope = parts.sum(axis=2), (parts * x / relative).sum(axis=2)
    integrand = slope**2 / (density + 1e-300) * np.cosh(grid)[:, None]
    return 2 * np.trapezoid(integrand, grid, axis=0) / unit[:, 0] ** 2


def _information(carriers: Carriers) -> Floats:
    """By draw of the pilot, the mean information of one person."""
    named = {name: x[:, None] for name, x in carriers.named.items()}
    shares, factor = carriers.pilot.classes
    from_noise, from_shocks = (x[:, None] for x in _slope_variances(carriers))
    variances = own_variance(named, factor)
    variances += factor**2 * from_shocks + from_noise
    by_clone = mixture_information(variances, shares)
    of_clones = np.bincount(carriers.person, by_clone).reshape(-1, _PEOPLE_PER_DRAW)
    shared = carriers.pilot.draws["individual_scale"][:, None] ** 2
    return np.mean(of_clones / (1 + of_clones * shared), axis=1)


def _log_ratios(carriers: Carriers) -> Floats:
    """By draw and person, the mean of their clones'. It is NaN for one who never came back."""
    first, last, elapsed = carriers.reads_at_first_and(carriers.last_visit)
    ratios = np.log(last.clip(0.5) / first.clip(0.5)) / elapsed
    means = np.bincount(carriers.person, ratios) / np.bincount(carriers.person)
    return means.reshape(-1, _PEOPLE_PER_DRAW)


def _resampled_means(rng: np.random.Generator, errors: Floats, people: int) -> Floats:
    """For trials with so many in an arm: the mean error, its variance, and how many stayed."""
    drawn = min(people, _MOST_RESAMPLED)
    sample = errors[:, rng.integers(_PEOPLE_PER_DRAW, size=(_TRIALS_PER_DRAW, drawn))]
    stayed = (~np.isnan(sample)).sum(axis=2)
    mean = np.nansum(sample, axis=2) / stayed.clip(1)
    squares = np.nansum((sample - mean[..., None]) ** 2, axis=2)
    variance = np.where(stayed > 1, squares / (stayed * (stayed - 1)).clip(1), np.inf)
    share = drawn / people
    return np.array([mean * share**0.5, variance * share, stayed / share])


@cache
def _default_prior(name: str, follow_up: float) -> Prior:
    prior = specify(read_model_file(None), "reads", None, None, None).priors[name]
    return prior.in_data_units(time_units(follow_up))


def _totals(arm: Lookalikes, values: Floats, times_drawn: Ints, draws: int) -> Floats:
    """By draw and trial, the sums of these rows of `values` over the people who are drawn."""
    by_person = np.zeros((draws * _PEOPLE_PER_DRAW, values.shape[1]))
    np.add.at(by_person, arm.person, values)
    return times_drawn.astype(float) @ by_person.reshape(draws, _PEOPLE_PER_DRAW, -1)


@dataclass(frozen=True)
class Approximation:
    """All that a design's power depends on, but for its size.

    `information` has the axes (arm, draw of the pilot), and `log_ratios` adds the person.
    There are `lookalikes` for each arm.

    A treatment that clears clones leaves little information on their rate, yet is plain to see.
    Its power is then at least that of a `milder` one.
    """

    design: Design
    effect: Floats
    information: Floats
    clones_per_person: float
    log_ratios: Floats
    lookalikes: list[Lookalikes]
    milder: "Approximation | None"
    seed: int

    @classmethod
    def of(cls, pilot: Pilot, design: Design, screening: Screening, seed: int) -> Self:
        """From simulated carriers in each arm."""
        control_rate = pilot.draws["control_rate"]
        draws = np.arange(len(control_rate)).repeat(_PEOPLE_PER_DRAW)
        arms = [simulate_carriers(pilot, design, screening, draws, x, seed) for x in (False, True)]
        effect, milder = design.added_rate(control_rate), None
        information = np.array([_information(arm) for arm in arms])
        if information[1].mean() < information[0].mean() / 4:  # else half the effect shows less
            milder = cls.of(pilot, design.with_half_the_effect(), screening, seed)
        return cls(
            design,
            effect,
            information,
            float(np.sum(~np.isnan(arms[0].alt[:, 1])) / len(draws)),
            np.array([_log_ratios(arm) for arm in arms]),
            list(map(Lookalikes.among, arms, (control_rate, control_rate + effect))),
            milder,
            seed,
        )

    def _sudden_clones(self, people: int, sd: Floats) -> tuple[Floats, Floats, Floats]:
        """By resampled trial and draw, what lookalikes do to a posterior with this `sd`.

        That is the factors on its lower and upper margins, and their share of its mean's error.
        """
        rng = np.random.default_rng(self.seed)
        odds = _default_prior("cleared_odds", self.design.follow_up)
        evenly, arms = np.full(_PEOPLE_PER_DRAW, 1 / _PEOPLE_PER_DRAW), []
        sizes = self.design.arm_sizes(people)
        for sign, arm, size in zip((-1, 1), self.lookalikes, sizes, strict=True):
            clones = size * self.clones_per_person
            times_drawn = rng.multinomial(size, evenly, _TRIALS_WITH_LOOKALIKES)
            tails = [arm.added_tails(odds, clones, side * sign * sd) for side in (-1, 1)]
            by_clone = *tails, sign * arm.pull[:, None] / clones
            arms.append([_totals(arm, x, times_drawn, len(sd)) for x in by_clone])
        below, above, pull = map(np.add, *arms)
        pull = pull[..., 0].T
        return reach(below, _TAIL).T, reach(above, _TAIL).T, pull - pull.mean(axis=0)

    def power_and_width(self, people: int) -> tuple[float, float]:
        """The chance that the 95% interval excludes 0, and that interval's median width."""
        arms = np.array(self.design.arm_sizes(people))[:, None]
        sd = np.sqrt(np.sum(1 / (arms * self.information), axis=0))
        prior_sd = _default_prior("covariate_effect", self.design.follow_up).parameters["sigma"]
        widening = np.hypot(1, sd / prior_sd)
        # The spreads are learnt from the trial too, which costs degrees of freedom.
        critical = stats.t.isf(_TAIL, max(people * self.clones_per_person - 2, 1))
        below, above, pull = self._sudden_clones(people, sd / widening)
        # Lookalikes move the estimate too, so each trial has their part of its error.
        signal = (self.effect + pull) / sd
        rest = np.sqrt((1 - pull.var(axis=0) / sd**2).clip(_LEAST_OTHER_ERROR))
        power = ndtr((signal - critical * widening * below) / rest)
        power += ndtr((-signal - critical * widening * above) / rest)
        width = float(np.median(critical * (below + above) * sd / widening))
        least_power = self.milder.power_and_width(people)[0] if self.milder else 0.0
        return max(float(power.mean()), least_power), width

    def power_of_log_ratios(self, people: int) -> float:
        """That of Welch's test on each person's mean log-ratio, from their first visit to last."""
        rng, means = np.random.default_rng(self.seed), np.nanmean(self.log_ratios, 2, keepdims=True)
        # Zeros and the error floor blunt the effect. It takes all the draws to say how much.
        seen = (means[1] - means[0]).ravel() @ self.effect / (self.effect @ self.effect + 1e-300)
        arms = zip(self.log_ratios - means, self.design.arm_sizes(people), strict=True)
        error, variance, stayed = np.stack([_resampled_means(rng, *x) for x in arms], axis=1)
        difference, total = seen * self.effect[:, None] + error[1] - error[0], variance.sum(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):  # an arm that all left has no test
            freedom = total**2 / np.sum(variance**2 / (stayed - 1), axis=0)
            return float(np.mean(2 * stats.t.sf(np.abs(difference) / total**0.5, freedom) < 0.05))
