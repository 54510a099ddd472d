"""A cohort's observations as each likelihood takes them, with notes on what that changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logit

from lbdp_bayes._errors import InputError, counted, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.selection import NEARLY, Selection, deciding_rows, rows_that_meet, thresholds
from lbdp_bayes.cohort.transitions import Series, Transitions
from lbdp_bayes.estimators.rough import Rough, rough_estimates
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.reading.advice import option
from lbdp_bayes.setup.design import Term, follow_up
from lbdp_bayes.setup.likelihoods import CountLaw
from lbdp_bayes.setup.sample_terms import design_of_cohort

_USUAL_DEPTH = 1000
_LEAST_VISIBLE = 0.1
# Far below 2³¹, so that replicates of the counts fit too.
_LARGEST_WHOLE = 10**7
# An edge in log odds so low that every clone is kept.
NO_EDGE = -1e3


class Deciding(NamedTuple):
    """The observations at which the clones that meet a rule could have been kept.

    `clone` counts those clones alone. `kept_at` has the first observation at which each was.
    """

    row: Ints
    clone: Ints
    fewest: Floats
    kept_at: Ints


class Edges(NamedTuple):
    """For each clone, where the rule lies if reads are binomial and free of errors."""

    log_odds: Floats
    vaf: Floats
    variance: Floats  # of the log of a VAF that is measured there


@dataclass(frozen=True)
class Reads:
    """`clone` and `time` have a value for each visit, and the other arrays for each observation.

    `called` and `censored` list the observations of each kind. For a censored one, `alt` is the
    fewest reads that would have been called. `by_hand` marks the clones that do not meet the
    study's rule.

    Neither list has the observations of a visit that is not `is_trusted`. `sample_design` has a
    column for each term of what a sample was, and `sample_categories` lists those of them that are
    categories.
    """

    clone: Ints
    time: Floats
    visit: Ints
    alt: Floats
    depth: Floats
    read_share: Floats
    vaf_share: Floats
    called: Ints
    censored: Ints
    wild_type_cells: float
    deciding: Deciding | None
    by_hand: NDArray[np.bool_]
    is_trusted: NDArray[np.bool_]
    sample_design: Floats
    sample_categories: Ints
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        arrays: CohortArrays,
        rule: Selection | None,
        is_trusted: NDArray[np.bool_] | None = None,
        sample_terms: Sequence[Term] = (),
    ) -> Self:
        """A cohort's reads, with the samples at which the `rule` decided.

        `is_trusted` says which visits to learn from. By default it is all of them.
        """
        sequencing, clone = arrays.sequencing, arrays.clone[arrays.visit]
        remedy = f"Give a nominal depth when reading, as in {option('depth', 1000)}."
        if sequencing is None or not arrays.has_reads:
            raise InputError(
                "The reads likelihood needs read counts, or VAF and depth.",
                "For cell counts, use 'exact' or 'pseudo'." if sequencing is None else remedy,
            )
        if (lacking := np.isnan(sequencing.alt) & ~sequencing.censored).any():
            where = some(arrays.clones.index[np.unique(clone[lacking])])
            raise InputError(
                f"There is no depth for {counted(int(lacking.sum()), 'VAF')}, in {where}.", remedy
            )
        known, notes = pd.Series(sequencing.depth).where(sequencing.depth > 0), []
        if unknown := int(known.isna().sum()):
            notes.append(
                f"For {counted(unknown, 'censored visit')}, the depth is the clone's median."
            )
            known = known.fillna(known.groupby(clone).transform("median"))
        depth = known.fillna(known.median()).round().to_numpy(float)

        def reads_for(vaf: Floats) -> Floats:
            return np.clip(np.ceil(NEARLY * vaf * sequencing.unhalved * depth), 1, depth)

        if is_trusted is None:
            is_trusted = np.ones(len(arrays.time), bool)
        counts = is_trusted[arrays.visit]
        deciding, by_hand = None, np.zeros(len(arrays.clones), bool)
        if rule is not None:
            meets = rows_that_meet(arrays, rule) & counts
            by_hand = np.bincount(clone, meets) == 0
            fewest = np.clip(reads_for(thresholds(arrays, rule)), rule.min_reads, depth)
            # A VAF that was rounded can meet the rule with a read too few.
            fewest = np.where(meets, np.minimum(fewest, np.maximum(sequencing.alt, 1)), fewest)
            decides = deciding_rows(arrays, rule.at) & counts & ~by_hand[clone]
            if (row := np.flatnonzero(decides)).size:
                first = np.flatnonzero(meets)[np.unique(clone[meets], return_index=True)[1]]
                deciding = Deciding(row, np.cumsum(~by_hand)[clone[row]] - 1, fewest[row], first)
        return cls(
            arrays.clone,
            arrays.time,
            arrays.visit,
            np.where(sequencing.censored, reads_for(sequencing.detection_limit), sequencing.alt),
            depth,
            sequencing.read_share,
            sequencing.vaf_share,
            np.flatnonzero(counts & ~sequencing.censored),
            np.flatnonzero(counts & sequencing.censored),
            arrays.scales.wild_type_cells,
            deciding,
            by_hand,
            is_trusted,
            design_of_cohort(arrays, sample_terms),
            np.flatnonzero([term.category is not None for term in sample_terms]),
            tuple(notes),
        )

    @cached_property
    def used_rows(self) -> Ints:
        """The observations that the model learns from, called or censored."""
        return np.union1d(self.called, self.censored)

    @cached_property
    def edges(self) -> Edges:
        """The rule's place in log odds, averaged over each clone's deciding samples."""
        rule = self.deciding
        assert rule is not None

        def mean(values: Floats, by_hand: float) -> Floats:
            means = np.full(len(self.by_hand), by_hand)
            means[~self.by_hand] = np.bincount(rule.clone, values) / np.bincount(rule.clone)
            return means

        # Half of the samples have `fewest` reads or more when a third of a read less is expected.
        vaf = np.exp(mean(np.log((rule.fewest - 1 / 3) / self.depth[rule.row]), 0.0))
        size = logit(np.minimum(vaf / mean(self.read_share[rule.row], 1.0), 0.9))
        return Edges(np.where(self.by_hand, NO_EDGE, size), vaf, mean(1 / (rule.fewest - 0.5), 1.0))

    @cached_property
    def design_where_decided(self) -> Floats:
        """By clone, `sample_design` at the highest of the samples that could have got it kept."""
        assert self.deciding is not None
        rows, design = self.deciding.row, np.zeros((len(self.by_hand), self.sample_design.shape[1]))
        vaf = pd.Series(np.isin(rows, self.called) * (self.alt / self.depth)[rows], rows)
        design[~self.by_hand] = self.sample_design[vaf.groupby(self.deciding.clone).idxmax()]
        return design

    def prior_units(self, arrays: CohortArrays) -> dict[str, float]:
        """The size of each unit that a prior of this likelihood may be given in."""
        # A lab that sequences deeper than usual does so because its errors are rarer.
        depth = max(float(np.median(self.depth)), _USUAL_DEPTH)
        # Between only two visits a shock looks like the clone's own rate, and a wide prior on
        # shocks would explain away real differences between clones.
        visible = max(float(np.mean(np.bincount(self.clone) > 2)), _LEAST_VISIBLE)
        span = follow_up(arrays)
        decade = 10.0 if arrays.scales.time_unit == "years" else span
        return {
            "per depth": 1 / depth,
            "visible shock": visible * span**-0.5,
            "decade": decade,
            "per decade": 1 / decade,
        }


@dataclass(frozen=True)
class Counts:
    """`known` holds the counts that predictions start from."""

    law: CountLaw
    known: Series
    transitions: Transitions
    clones: int
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    @classmethod
    def of(cls, arrays: CohortArrays, law: CountLaw) -> Self:
        """A cohort's counts, without the zeros that this `law` cannot take."""
        is_sequenced, clones = arrays.sequencing is not None, len(arrays.clones)
        known, notes = arrays.counts.for_absorbing_law(law.whole_counts, is_sequenced)
        moves, cautions = known.transitions, []
        if law.can_start_from_zero:
            moves, notes = arrays.counts.transitions, []
        if silent := clones - len(np.unique(moves.clone)):
            notes.append(
                f"{counted(silent, 'clone')} with no usable pair of visits: the rate comes from "
                "the gene, mutation and person alone."
            )
        if is_sequenced:
            remedy = "Use" if arrays.has_reads else "Give read_cohort a nominal depth, and use"
            cautions.append(
                "This likelihood takes cell counts from VAF as exact, so per-clone intervals "
                f"ignore sequencing noise and can be far too narrow. {remedy} likelihood='reads'."
            )
        return cls(law, known, moves, clones, tuple(notes), tuple(cautions))

    @property
    def clone(self) -> Ints:
        return self.known.clone

    @property
    def time(self) -> Floats:
        return self.known.time

    @property
    def observed(self) -> Floats | Ints:
        """PyMC keeps whole numbers in 32 bits, in which large ones would wrap round."""
        end = self.transitions.end
        is_small = self.law.whole_counts and end.max(initial=0) < _LARGEST_WHOLE
        return end.astype(np.int64 if is_small else float)

    @cached_property
    def rough(self) -> Rough:
        """Finite estimates of the rates and the turnover, near the approximate MLE."""
        return rough_estimates(self.transitions, self.clones)

    def prior_units(self, arrays: CohortArrays) -> dict[str, float]:
        """The size of each unit that a prior of this likelihood may be given in."""
        if not len(self.transitions):
            raise InputError(
                "No clone has two usable counts.", "Try likelihood='pseudo' or 'reads'."
            )
        return {"rough turnover": self.rough.turnover}
