"""A cohort's observations as each likelihood takes them, with notes on what that changed."""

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
from lbdp_bayes.process.sizes import NO_EDGE
from lbdp_bayes.reading.advice import option
from lbdp_bayes.setup.design import follow_up
from lbdp_bayes.setup.likelihoods import COUNT_LAWS, CountLaw

_USUAL_DEPTH = 1000
_LEAST_VISIBLE = 0.1
# Far below 2³¹, so that replicates of the counts fit too.
_LARGEST_WHOLE = 10**7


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
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(cls, arrays: CohortArrays, rule: Selection | None) -> Self:
        """A cohort's reads, with the samples at which the `rule` decided."""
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

        deciding, by_hand = None, np.zeros(len(arrays.clones), bool)
        if rule is not None:
            meets = rows_that_meet(arrays, rule)
            by_hand = np.bincount(clone, meets) == 0
            fewest = np.clip(reads_for(thresholds(arrays, rule)), rule.min_reads, depth)
            # A VAF that was rounded can meet the rule with a read too few.
            fewest = np.where(meets, np.minimum(fewest, np.maximum(sequencing.alt, 1)), fewest)
            if (row := np.flatnonzero(deciding_rows(arrays, rule.at) & ~by_hand[clone])).size:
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
            np.flatnonzero(~sequencing.censored),
            np.flatnonzero(sequencing.censored),
            arrays.scales.wild_type_cells,
            deciding,
            by_hand,
            tuple(notes),
        )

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


def observations_of(
    arrays: CohortArrays, likelihood: str, rule: Selection | None
) -> Reads | Counts:
    """The cohort's observations, as the named likelihood takes them."""
    return (
        Reads.of(arrays, rule)
        if likelihood == "reads"
        else Counts.of(arrays, COUNT_LAWS[likelihood])
    )
