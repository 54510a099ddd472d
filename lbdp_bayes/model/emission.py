"""The emission: mutant reads given the hidden path, with censoring and the study's rule.

The density, the draw and the pointwise score stand together here, for arrays of posterior draws.
They use the kernels of `process.reads` and `process.selection`, as the PyMC distributions do.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from lbdp_bayes.model.sample_effects import SampleEffects
from lbdp_bayes.process import selection
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.reads import draw_reads, fewer_than, mutant_chance, reads_logps
from lbdp_bayes.setup.observations import Deciding, Reads

# Log odds are held within this of 0, so that no shock or horizon overflows.
LARGEST_LOG_ODDS = 30.0


@dataclass(frozen=True)
class Emission:
    """`rows` are places among the cohort's observations. Results have the axes (draw, row)."""

    reads: Reads
    draws: Mapping[str, Floats]

    @cached_property
    def dispersion(self) -> Floats:
        """That of the reads, with a row for each draw."""
        return self.draws["overdispersion"] ** 2

    def log_odds(self, visit: Ints) -> Floats:
        """The hidden path at some visits."""
        path = self.draws["log_odds"][:, visit].astype(float)
        return path.clip(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS)

    def chance(self, log_odds: Floats, rows: Ints, design: Floats | None = None) -> Floats:
        """That a read is mutant, in samples like those of `rows` from clones of this size.

        `design` says what the samples are, if not reference ones.
        """
        fraction, share = expit(log_odds), self.reads.read_share[rows]
        if design is None or not design.size:
            p = mutant_chance(fraction, share, self.draws["error_floor"])
        else:
            effects = SampleEffects(self.draws, self.reads.sample_categories)
            p = effects.chance(mutant_chance(fraction, share, 0), design)
        return p.clip(1e-15, 1 - 1e-15)

    def log_density(self, rows: Ints) -> Floats:
        """log P(the reads), or log P(fewer than the limit) for a censored row.

        Under a rule, a clone's first row that meets it also bears −log P(the clone is kept).
        """
        alt, (depth, p) = self.reads.alt[rows], self._samples(rows)
        logp = reads_logps(alt, depth, p, self.dispersion)
        if (below := np.flatnonzero(np.isin(rows, self.reads.censored))).size:
            for draw, rho in enumerate(self.dispersion):
                logp[draw, below] = fewer_than(alt[below], depth[below], p[draw, below], rho)[0]
        if rule := self._rule_for(rows):
            _, in_rows, in_rule = np.intersect1d(rows, rule.kept_at, return_indices=True)
            depth, p = self._samples(rule.row)
            ways = selection.log_ways(depth, rule.fewest)
            for draw, rho in enumerate(self.dispersion):
                kept = selection.log_kept(rule.clone, rule.fewest, depth, ways, p[draw], rho)[0]
                logp[draw, in_rows] -= kept[in_rule]
        return logp

    def draw(self, rng: np.random.Generator, rows: Ints) -> Floats:
        """New mutant reads, given that the clones which met the rule meet it again."""
        alt = draw_reads(rng, *self._samples(rows), self.dispersion)
        if rule := self._rule_for(rows):
            _, in_rows, in_rule = np.intersect1d(rows, rule.row, return_indices=True)
            depth, p = self._samples(rule.row)
            free, is_new = np.empty(p.shape), ~np.isin(rule.row, rows)
            free[:, in_rule] = alt[:, in_rows]
            free[:, is_new] = draw_reads(rng, depth[is_new], p[:, is_new], self.dispersion)
            for draw, rho in enumerate(self.dispersion):
                sample = depth, p[draw], rho, free[draw], rng.random((2, len(depth)))
                kept = selection.redraw_missed(rule.clone, rule.fewest, *sample)
                alt[draw, in_rows] = kept[in_rule]
        return alt

    def leave_one_out(self, rng: np.random.Generator, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """The observed reads, replicates and log-densities from which each row's PIT is made.

        Each row's law is that given the rest of its clone's reads, so the rule binds only a row
        that is alone in meeting it. At a censored row, all reads below the limit tie at 0.
        """
        alone = replace(self, reads=replace(self.reads, deciding=self._rule_for_lone_rows()))
        is_censored = np.isin(rows, self.reads.censored)
        observed, replicates = self.reads.alt[rows], alone.draw(rng, rows)
        replicates[is_censored & (replicates < observed)] = 0
        return np.where(is_censored, 0, observed), replicates, alone.log_density(rows)

    def as_vaf(self, alt: Floats, rows: Ints) -> Floats:
        """Mutant reads on the table's own scale of VAF."""
        reads = self.reads
        return alt * (reads.vaf_share[rows] / reads.read_share[rows] / reads.depth[rows])

    def _samples(self, rows: Ints) -> tuple[Floats, Floats]:
        """The depth of each row, and each draw's chance of a mutant read there."""
        p = self.chance(self.log_odds(self.reads.visit[rows]), rows, self.reads.sample_design[rows])
        return self.reads.depth[rows], np.ascontiguousarray(p)

    def _rule_for(self, rows: Ints) -> Deciding | None:
        """The part of the rule that concerns the clones of these rows."""
        if (rule := self.reads.deciding) is None:
            return None
        owner = self.reads.clone[self.reads.visit]
        if not (part := np.isin(owner[rule.row], owner[rows])).any():
            return None
        selected, clone = np.unique(rule.clone[part], return_inverse=True)
        unsigned: Any = clone.astype(np.uint64)  # the kernels are compiled for these
        return Deciding(rule.row[part], unsigned, rule.fewest[part], rule.kept_at[selected])

    def _rule_for_lone_rows(self) -> Deciding | None:
        """A rule under which each row that alone got its clone kept is a clone's only sample."""
        if (rule := self.reads.deciding) is None:
            return None
        meets = np.isin(rule.row, self.reads.called) & (self.reads.alt[rule.row] >= rule.fewest)
        is_lone = meets & (np.bincount(rule.clone, meets)[rule.clone] == 1)
        rows = rule.row[is_lone]
        return Deciding(rows, np.arange(len(rows)), rule.fewest[is_lone], rows)
