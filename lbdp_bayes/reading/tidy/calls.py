"""Which variants a caller called in each person. A VCF has reads for many that it did not.

A variant that is called at one visit keeps its reads at all, or only its high ones would be left.
"""

import numpy as np
from numpy.typing import NDArray

from lbdp_bayes._errors import counted, some
from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.reading.advice import column_option
from lbdp_bayes.reading.codes import groups, together
from lbdp_bayes.reading.column import Codes, Column
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.mapped import MappedTable

type Mask = NDArray[np.bool_]

_NOTABLE_VAF = 0.01


def _at_some_visit(clone: Codes, holds: Mask) -> Mask:
    return np.bincount(clone, holds)[clone] > 0


def called_rows(
    mapped: MappedTable, kept: Codes, key: Codes, vaf: Floats, keeps_all: bool, log: ReadingLog
) -> Codes:
    """`key` is the variant of each kept row. With `keeps_all`, any mutant read is a call."""
    clone, is_called = together(mapped.person[kept], key), np.ones(len(kept), bool)
    if genotype := mapped.roles.get("genotype"):
        is_seen = vaf[kept] > 0
        is_called = is_seen & genotype.matches("called")[kept]
        # A diploid caller gives a small clone no genotype with the allele, so then reads decide.
        by_reads = keeps_all | ~_at_some_visit(together(key), is_called)
        is_called = np.where(by_reads, is_seen, is_called)
        is_kept = _at_some_visit(clone, is_called)
        reason = "in people in whom it is never called"
        log.leave_out(np.unique(genotype.rows[kept[~is_kept]]), reason)
        if (is_large := ~is_kept & (vaf[kept] >= _NOTABLE_VAF)).any():
            log.cautions.append(
                f"Left out as never called, though the VAF reaches {_NOTABLE_VAF:.0%}: "
                f"{counted(groups(clone[is_large]), 'clone')} ({genotype.places(kept[is_large])}). "
                f"To keep every variant, give {column_option('filter', None)}."
            )
        kept, clone, is_called = kept[is_kept], clone[is_kept], is_called[is_kept]
    verdict = mapped.roles.get("filter")
    if kept.size and verdict and (verdict.role == "filter" or verdict.matches("PASS").any()):
        return kept[_passing(verdict.take(kept), clone, is_called, log)]
    return kept


def _passing(verdict: Column, clone: Codes, is_called: Mask, log: ReadingLog) -> Mask:
    passes, name = verdict.matches("PASS") | verdict.is_missing(), verdict.header
    fails, is_applied = ~_at_some_visit(clone, passes & is_called), verdict.role == "filter"
    if others := int((~fails & ~passes).sum()):
        log.notes.append(
            f"Kept though they fail {name}, as the variant passes at another visit: "
            f"{counted(others, 'observation')}."
        )
    if fails.any():
        outcome = f"They are kept; to leave them out, give {column_option('filter', name)}."
        if is_applied:
            outcome = f"They are left out; to keep them, give {column_option('filter', None)}."
            log.leave_out(np.unique(verdict.rows[fails]), f"it never passes {name}")
        clones = counted(groups(clone[fails]), "clone")
        reasons = some(verdict.labels()[fails].dropna().unique())
        log.cautions.append(f"{clones} passed {name} at no visit ({reasons}). {outcome}")
    return ~(fails & is_applied)
