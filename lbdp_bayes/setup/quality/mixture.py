"""The mixture of real clones and false calls, learnt from one cohort by maximum likelihood.

Nothing is labelled. The shares of the kinds, the laws of their levels and the slopes of real clones
are all fitted to the table itself, by expectation and maximisation.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit, logsumexp, ndtr

from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.quality.artefacts import Artefacts
from lbdp_bayes.setup.quality.clues import BLIP, GERMLINE, NOISY_SITE, REAL, Clues
from lbdp_bayes.setup.quality.paths import CHANGES, Paths, cell_edges

_ROUNDS, _ROUNDS_BETWEEN_LAWS = 48, 8
_MOST_CLONES_FOR_SIZES = 1000
# A kind of false call is learnt only if it adds this much to the log-likelihood. Otherwise it keeps
# a small share, so that a sound table is left alone but a glaring call is still doubted.
_LEAST_GAIN = {NOISY_SITE: 7.0, BLIP: 5.0}
# A kind that merely imitates real clones gains a little on each of very many calls. So beyond this
# share of the table, it must gain so much more for each.
_LARGE_SHARE, _GAIN_PER_CALL = 0.25, 0.5
RARE = {BLIP: 0.002, NOISY_SITE: 0.0005, GERMLINE: 0.002}
_MOST_FALSE = 0.7
# Sites with one carrier, with up to three, and with more are noisy with different chances.
_CARRIERS = (2, 4)
# A real clone can happen to lie at a noisy site.
_NOISE_AT_A_NOISY_SITE = 0.95
_LOG_ODDS_IF_SYNONYMOUS = -3.0
# A group's own values count for as much as the cohort's once it has so many clones.
_CLONES_IN_A_PRIOR, _CALLS_IN_A_SPECTRUM = 4, 20
# Clones that rise from nothing, as under therapy, gain between so much in log odds.
_EMERGING = np.diff(((cell_edges(CHANGES) - 1.5) / (7 - 1.5)).clip(0, 1))
_LEAST_SPREAD = 0.15


@dataclass(frozen=True)
class Calls:
    """All that the mixture is learnt from. `group` numbers each clone's gene and arm."""

    paths: Paths
    artefacts: Artefacts
    clues: Clues
    group: Ints

    def by_site(self, per_clone: Floats) -> Floats:
        total = np.zeros((self.clues.site.max() + 1, *per_clone.shape[1:]))
        np.add.at(total, self.clues.site, per_clone)
        return total

    @property
    def recurrence(self) -> Ints:
        """For each site, the class of its number of carriers."""
        return np.digitize(np.bincount(self.clues.site), _CARRIERS)


@dataclass(frozen=True)
class Mixture:
    """Changes are in log odds over the median follow-up.

    A real clone's change has three parts: a normal core around its group's `mean_change`, a
    Student's t tail, and the `emerging` share of its group. `noisy_share` is a share of sites, for
    each class of recurrence. `clue` has the likelihood of each call's clues under each kind.
    """

    mean_change: Floats
    spread: float
    tail_share: float
    emerging: Floats
    size_law: Floats
    given_slope: Floats
    blip_share: float
    germline_share: float
    noisy_share: Floats
    blip_law: int
    site_law: int
    clue: Floats

    def slope_laws(self) -> Floats:
        """By part, group and slope. The parts of a group sum to 1."""
        z = (cell_edges(CHANGES) - self.mean_change[:, None]).clip(-1e6, 1e6) / self.spread
        core, tail = np.diff(ndtr(z)), np.diff(z / np.sqrt(8 + z**2)) / 2
        settled = 1 - self.emerging[:, None]
        return np.stack(
            [
                settled * (1 - self.tail_share) * core,
                settled * self.tail_share * tail,
                self.emerging[:, None] * _EMERGING,
            ]
        )

    @property
    def shares(self) -> Floats:
        """Those of the kinds, at a site that is not noisy."""
        real = 1 - self.blip_share - self.germline_share
        return np.array([real, self.blip_share, 0, self.germline_share])


@dataclass(frozen=True)
class Weighed:
    """A mixture, and what it makes of each call.

    `chances` has the axes (clone, kind). `as_real` is the probability of each call's reads if it is
    real, and `total` that under all the kinds. `p_noisy` is by site.
    """

    mixture: Mixture
    chances: Floats
    as_real: Floats
    total: Floats
    p_noisy: Floats
    log_likelihood: float


def _at_noisy_sites(calls: Calls, mixture: Mixture, otherwise: Floats) -> tuple[Floats, Floats]:
    """How much likelier the reads are at a noisy site of each level: by clone, and by site."""
    as_noise = calls.artefacts.steady * (mixture.clue[:, NOISY_SITE] / otherwise)[:, None]
    ratio = _NOISE_AT_A_NOISY_SITE * as_noise.clip(max=1e100) + (1 - _NOISE_AT_A_NOISY_SITE)
    return ratio, calls.by_site(np.log(ratio))


def _weigh(calls: Calls, mixture: Mixture) -> Weighed:
    """The step of expectation."""
    artefacts, site = calls.artefacts, calls.clues.site
    as_real = (mixture.given_slope * mixture.slope_laws().sum(axis=0)[calls.group]).sum(axis=1)
    kinds = [as_real, artefacts.blip[:, mixture.blip_law], 0 * as_real, artefacts.germline]
    joint = np.column_stack(kinds) * mixture.shares * mixture.clue
    otherwise = joint.sum(axis=1) + 1e-300

    ratio, by_level = _at_noisy_sites(calls, mixture, otherwise)
    by_level += np.log(artefacts.site_laws[:, mixture.site_law] + 1e-300)
    log_ratio, prior = logsumexp(by_level, axis=1), mixture.noisy_share[calls.recurrence]
    p_noisy, level = expit(logit(prior) + log_ratio), np.exp(by_level - log_ratio[:, None])
    is_noise = p_noisy[site] * (level[site] * (1 - (1 - _NOISE_AT_A_NOISY_SITE) / ratio)).sum(1)

    chances = joint / otherwise[:, None] * (1 - is_noise[:, None])
    chances[:, NOISY_SITE] = is_noise
    of_sites = np.logaddexp(np.log1p(-prior), np.log(prior) + log_ratio)
    total = otherwise / np.maximum(1 - is_noise, 1e-12)
    return Weighed(
        mixture, chances, as_real, total, p_noisy, float(np.log(otherwise).sum() + of_sites.sum())
    )


def noise_at_sites(calls: Calls, weighed: Weighed) -> tuple[Floats, Floats]:
    """Each call's odds of being noise, and the law of its level, from its site's other calls."""
    mixture, site = weighed.mixture, calls.clues.site
    otherwise = weighed.total * (1 - weighed.chances[:, NOISY_SITE]).clip(1e-12)
    ratio, by_level = _at_noisy_sites(calls, mixture, otherwise)
    of_others = by_level[site] - np.log(ratio)
    of_others += np.log(calls.artefacts.site_laws[:, mixture.site_law] + 1e-300)
    log_ratio, prior = logsumexp(of_others, axis=1), mixture.noisy_share[calls.recurrence][site]
    chance = _NOISE_AT_A_NOISY_SITE * expit(logit(prior) + log_ratio)
    return chance / (1 - chance), np.exp(of_others - log_ratio[:, None])


def _with_slopes(calls: Calls, weighed: Weighed) -> Mixture:
    """The law of real clones' changes that suits them best."""
    mixture, real = weighed.mixture, weighed.chances[:, REAL]
    laws, by_group = mixture.slope_laws(), np.zeros((len(mixture.emerging), len(CHANGES)))
    np.add.at(by_group, calls.group, mixture.given_slope * (real / weighed.as_real)[:, None])
    core, tail, emerging = laws * by_group  # the expected numbers of clones
    in_core, clones = core.sum(axis=1), np.bincount(calls.group, real)

    def shrunk(totals: Floats, counts: Floats) -> Floats:
        overall = totals.sum() / (counts.sum() + 1e-9)
        return (totals + _CLONES_IN_A_PRIOR * overall) / (counts + _CLONES_IN_A_PRIOR)

    mean = shrunk(core @ CHANGES, in_core)
    variance = (core * (CHANGES - mean[:, None]) ** 2).sum() / (in_core.sum() + 1e-9)
    return replace(
        mixture,
        mean_change=mean,
        spread=max(float(variance) ** 0.5, _LEAST_SPREAD),
        tail_share=float(np.clip(tail.sum() / (tail.sum() + in_core.sum() + 1e-9), 0.03, 0.5)),
        emerging=shrunk(emerging.sum(axis=1), clones).clip(0.002, 0.8),
    )


def _with_sizes(calls: Calls, weighed: Weighed) -> Mixture:
    """The normal law of real clones' sizes that suits them best."""
    paths, mixture = calls.paths, weighed.mixture
    # Evenly spaced by their evidence, so that their names do not decide which are taken.
    some = np.argsort(weighed.as_real)[:: -(-len(calls.group) // _MOST_CLONES_FOR_SIZES)]
    slope = mixture.given_slope[some] * mixture.slope_laws().sum(axis=0)[calls.group[some]]
    slope /= slope.sum(axis=1, keepdims=True)
    # With the slopes' weights held, both sums over them can be done once.
    chance = np.einsum("cs,csb->cb", slope / mixture.given_slope[some], paths.chance[some])
    kept = np.einsum("cs,csb->cb", slope, paths.kept[some])

    def loss(parameters: Floats) -> float:
        law = paths.size_law(*parameters)
        return -weighed.chances[some, REAL] @ np.log((chance @ law + 1e-300) / (kept @ law))

    best = minimize(loss, [-4, 2], method="Nelder-Mead", bounds=[(-16, 3), (0.1, 5)], tol=0.02).x
    law = paths.size_law(*best)
    return replace(mixture, size_law=law, given_slope=paths.given_slope(law))


def _with_levels(calls: Calls, weighed: Weighed) -> Mixture:
    """The laws of blips and of noisy sites that make the whole table likeliest."""
    mixture, artefacts = weighed.mixture, calls.artefacts
    blips = artefacts.blip * (mixture.blip_share * mixture.clue[:, [BLIP]])
    not_blips = weighed.total * (1 - weighed.chances[:, BLIP]).clip(1e-12)
    otherwise = weighed.total * (1 - weighed.chances[:, NOISY_SITE]).clip(1e-12)
    by_level = _at_noisy_sites(calls, mixture, otherwise)[1]
    top, prior = by_level.max(axis=1, keepdims=True), mixture.noisy_share[calls.recurrence, None]
    log_ratio = top + np.log(np.exp(by_level - top) @ artefacts.site_laws + 1e-300)
    return replace(
        mixture,
        blip_law=int(np.log(not_blips[:, None] + blips + 1e-300).sum(axis=0).argmax()),
        site_law=int(np.logaddexp(np.log1p(-prior), np.log(prior) + log_ratio).sum(0).argmax()),
    )


def _with_shares(calls: Calls, weighed: Weighed, learnt: Collection[int]) -> Mixture:
    counts = weighed.chances.sum(axis=0)
    share = counts / (counts.sum() - counts[NOISY_SITE] + 1)
    noisy = np.bincount(calls.recurrence, weighed.p_noisy, len(_CARRIERS) + 1)
    noisy /= np.bincount(calls.recurrence, minlength=len(noisy)) + 1

    def held(kind: int, value: Floats, most: float) -> Floats:
        return np.clip(value, RARE[kind], most if kind in learnt else RARE[kind])

    return replace(
        weighed.mixture,
        blip_share=float(held(BLIP, share[BLIP], _MOST_FALSE)),
        germline_share=float(held(GERMLINE, share[GERMLINE], 0.25)),
        noisy_share=held(NOISY_SITE, noisy, _MOST_FALSE),
    )


def _clue_likelihoods(clues: Clues, chances: Floats | None = None) -> Floats:
    """By clone and kind. Each call is judged by the substitutions of the other calls."""
    clue = np.where(clues.allowed, 1.0, 1e-30)
    clue[clues.is_synonymous, REAL] *= np.exp(_LOG_ODDS_IF_SYNONYMOUS)
    change = clues.substitution.factorize()[0]
    if chances is None or not (is_known := change >= 0).any():
        return clue
    change, own = change[is_known], chances[is_known]
    counts = np.stack([np.bincount(change, column) for column in own.T], axis=1)
    usual = (counts.sum(axis=1) / counts.sum())[change, None]
    alike, every = counts[change] - own, counts.sum(axis=0) - own
    clue[is_known] *= (alike / usual + _CALLS_IN_A_SPECTRUM) / (every + _CALLS_IN_A_SPECTRUM)
    return clue


def _fitted(calls: Calls, mixture: Mixture, learnt: Collection[int], rounds: int) -> Weighed:
    """Only the kinds of false call that are `learnt` can have more than their rare share."""
    for number in range(rounds):
        weighed = _weigh(calls, mixture)
        steps = [_with_slopes]
        if number % _ROUNDS_BETWEEN_LAWS == 0:
            steps = [_with_levels, _with_slopes, _with_sizes]
        for step in steps:
            weighed = replace(weighed, mixture=step(calls, weighed))
        mixture = _with_shares(calls, weighed, learnt)
    return _weigh(calls, mixture)


def learn_mixture(calls: Calls) -> Weighed:
    """The mixture that suits a cohort best, with only the kinds of false call that it shows."""
    groups, size_law = calls.group.max() + 1, calls.paths.size_law(-4, 2)
    start = Mixture(
        mean_change=np.full(groups, 0.5),
        spread=0.8,
        tail_share=0.1,
        emerging=np.full(groups, 0.02),
        size_law=size_law,
        given_slope=calls.paths.given_slope(size_law),
        blip_share=0.1,
        germline_share=0.01,
        noisy_share=np.full(len(_CARRIERS) + 1, 0.2),
        blip_law=0,
        site_law=0,
        clue=_clue_likelihoods(calls.clues),
    )
    learnt = {BLIP, NOISY_SITE, GERMLINE}
    best = _fitted(calls, start, learnt, _ROUNDS)
    for kind, least_gain in _LEAST_GAIN.items():
        without = _fitted(calls, best.mixture, learnt - {kind}, _ROUNDS // 2)
        excess = max(best.chances[:, kind].sum() - _LARGE_SHARE * len(calls.group), 0)
        if best.log_likelihood - without.log_likelihood < least_gain + _GAIN_PER_CALL * excess:
            best, learnt = without, learnt - {kind}
    # The bases only sharpen kinds that the reads have shown.
    for _ in range(3 if calls.clues.substitution.notna().any() else 0):
        with_bases = replace(best.mixture, clue=_clue_likelihoods(calls.clues, best.chances))
        best = _fitted(calls, with_bases, learnt, 2)
    return best
