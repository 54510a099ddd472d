"""How well each visit's reads suit each level on a grid of clone sizes.

The reads are negative binomial here, with a fixed scatter that stands in for all the noise of the
full model. That needs no compiled code, so `lbdp check` stays quick.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betainc, expit, gammaln, logit

from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.observations import Reads

STEP, _HIGHEST = 0.15, 4.0
# The lowest level, and the background of errors, in mutant reads at the median depth.
_LOWEST_READS, _BACKGROUND_READS = 0.03, 0.1
# Each part of a mixture: its share, its extra variance for each read, and its relative scatter.
_SCATTER = ((0.9, 0.05, 0.12), (0.1, 1.0, 0.5))
_SCATTER_OF_GERMLINE = ((0.95, 0.0, 0.03), (0.05, 0.0, 0.1))
_HETEROZYGOUS, _HOMOZYGOUS = 0.49, 0.99
# No one visit can count against a level by more than this, in log-likelihood.
_WORST = 30.0

type Scatter = tuple[tuple[float, float, float], ...]


def _chance_of_reads(
    alt: Floats, expected: Floats, is_limit: bool, scatter: Scatter = _SCATTER
) -> Floats:
    """P(`alt` mutant reads), or P(`alt` or more) if that is a limit."""
    chance = np.zeros(expected.shape)
    for share, per_read, relative in scatter:
        excess = per_read + relative**2 * expected  # the variance over the mean, less 1
        size, odds = expected / excess, excess / (1 + excess)
        if is_limit:
            chance += share * betainc(alt, size, odds)
        else:
            ways = gammaln(alt + size) - gammaln(size) - gammaln(alt + 1)
            chance += share * np.exp(ways + alt * np.log(odds) - size * np.log1p(excess))
    return chance


def _chance_of_reaching(fewest: Floats, copies_read: Floats, per_copy: Floats) -> Floats:
    """By row and level. Rows of nearly the same depth share one sum, since it is slow."""
    rounded = np.exp(np.log(copies_read).round(2))
    distinct, row = np.unique(np.c_[fewest, rounded], axis=0, return_inverse=True)
    return _chance_of_reads(distinct[:, :1], distinct[:, 1:] * per_copy, True)[row.ravel()]


@dataclass(frozen=True)
class Levels:
    """`log_odds` is the grid. The tables have a row for each visit and a column for each level.

    Attributes
    ----------
    log_chance
        The log-probability of the visit's reads.
    log_missed
        The log-probability that the visit would not meet the study's rule. It is 0 at a visit that
        did not decide.
    germline
        The log-probability of the visit's reads, for one inherited copy and for two.
    is_selected
        For each clone, whether it was kept by the rule.
    threshold
        The log odds near which the study's calls begin.
    """

    log_odds: Floats
    clone: Ints
    time: Floats
    log_chance: Floats
    log_missed: Floats
    germline: Floats
    is_selected: np.ndarray
    threshold: float

    @classmethod
    def of(cls, reads: Reads) -> Self:
        """The tables for all of a cohort's visits."""
        copies_read, visits = reads.depth * reads.read_share, len(reads.time)
        typical = float(np.median(copies_read))
        log_odds = np.arange(np.log(_LOWEST_READS / typical), _HIGHEST, STEP)
        per_copy = expit(log_odds) + _BACKGROUND_READS / max(typical, 500)

        def by_visit(chance: Floats, rows: Ints) -> Floats:
            total = np.zeros((visits, chance.shape[1]))
            np.add.at(total, reads.visit[rows], np.log(chance + np.exp(-_WORST)))
            return total

        called, below = reads.called, reads.censored
        seen = _chance_of_reads(
            reads.alt[called, None], copies_read[called, None] * per_copy, False
        )
        unseen = 1 - _chance_of_reaching(reads.alt[below], copies_read[below], per_copy)
        log_chance = by_visit(seen, called) + by_visit(unseen.clip(0), below)

        inherited = reads.depth[called, None] * [_HETEROZYGOUS, _HOMOZYGOUS]
        as_inherited = _chance_of_reads(
            reads.alt[called, None], inherited, False, _SCATTER_OF_GERMLINE
        )
        germline = by_visit(as_inherited, called) + by_visit(np.zeros((len(below), 2)), below)

        if (rule := reads.deciding) is None:
            log_missed, is_selected = np.zeros_like(log_chance), np.zeros_like(reads.by_hand)
            threshold = _lowest_calls(reads, copies_read, typical)
        else:
            hit = _chance_of_reaching(rule.fewest, copies_read[rule.row], per_copy)
            log_missed = by_visit((1 - hit).clip(0), rule.row).clip(max=0)
            is_selected = ~reads.by_hand
            threshold = float(np.median(reads.edges.log_odds[is_selected]))
        tables = log_chance, log_missed, germline
        return cls(log_odds, reads.clone, reads.time, *tables, is_selected, threshold)

    def by_clone(self, per_visit: Floats) -> Floats:
        """The sum over each clone's visits."""
        return np.add.reduceat(per_visit, np.flatnonzero(np.diff(self.clone, prepend=-1)))

    def chance_kept(self, log_missed: Floats, clones: slice = slice(None)) -> Floats:
        """From each clone's log-probability of being missed, whose first axis is the clone."""
        is_selected = self.is_selected[clones].reshape(-1, *[1] * (log_missed.ndim - 1))
        return np.where(is_selected, 1e-12 - np.expm1(log_missed), 1.0)


def _lowest_calls(reads: Reads, copies_read: Floats, typical: float) -> float:
    """With no rule, a size that most clones reach at some visit, and that stands out from 0."""
    highest = np.zeros(len(reads.by_hand))
    share = (reads.alt / copies_read)[reads.called]
    np.maximum.at(highest, reads.clone[reads.visit[reads.called]], share)
    return float(logit(np.clip(np.quantile(highest, 0.1), min(4 / typical, 0.5), 0.5)))
