"""Reading a study's rule off its table, from a sharp lower edge in the VAFs."""

from decimal import ROUND_DOWN, Context
from typing import NamedTuple

import numpy as np

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.cohort.selection import NEARLY, VISITS, Selection, deciding_rows

_MOST_BELOW = 0.02
_BAND = 1.5
# A smooth slope thins out towards its lowest value. An edge is sharp if the band above it has
# this many values for each one just below, and this share of those in the fullest band.
_LEAST_RATIO, _LEAST_FULLNESS = 8, 0.4
# The step from no reads to one or two is no rule.
_FEWEST_READS = 3


class _Edge(NamedTuple):
    ratio: float
    vaf: float


def _sharp_edge(vaf: Floats, depth: Floats) -> _Edge | None:
    values = np.sort(vaf)

    def between(low: Floats, high: Floats) -> Floats:
        return np.searchsorted(values, NEARLY * high) - np.searchsorted(values, NEARLY * low)

    edges = values[: round(_MOST_BELOW * len(values)) + 1]
    known = depth[depth > 0]
    least = NEARLY * _FEWEST_READS / np.median(known) if known.size else 1e-12
    if not (edges := edges[edges >= least]).size:
        return None
    above = between(edges, _BAND * edges)
    ratios = (above + 1) / (between(edges / 2, edges) + 1)
    best, fullest = ratios.argmax(), between(values, _BAND * values).max()
    if ratios[best] < _LEAST_RATIO or above[best] < _LEAST_FULLNESS * fullest:
        return None
    rounded = Context(prec=2, rounding=ROUND_DOWN).create_decimal(edges[best] / NEARLY)
    return _Edge(ratios[best], float(rounded))


def calling_limit(arrays: CohortArrays, rule: Selection | None = None) -> float | None:
    """The VAF below which the table lists nothing, if it lists only calls."""
    if (given := arrays.sequencing) is None:
        return None
    vaf, depth = (given.vaf * given.unhalved)[~given.censored], given.depth[~given.censored]
    if rule and rule.threshold and np.mean(vaf < NEARLY * rule.threshold) <= _MOST_BELOW:
        return rule.threshold
    return edge.vaf if vaf.size and (edge := _sharp_edge(vaf, depth)) else None


def shown_rule(arrays: CohortArrays) -> Selection | None:
    """The sharpest edge among the clones' highest, first and last VAFs, if any is sharp."""
    if (given := arrays.sequencing) is None:
        return None
    clone, edges = arrays.clone[arrays.visit], {}
    # Where only calls are listed, and not for everyone alike, a first row need be no first visit.
    is_ragged = arrays.clones["visits"].nunique() > 1 and calling_limit(arrays) is not None
    for at in ["any"] if is_ragged and not given.censored.any() else VISITS:
        rows, highest = deciding_rows(arrays, at), np.zeros(len(arrays.clones))
        np.fmax.at(highest, clone[rows], (given.vaf * given.unhalved)[rows])
        if edge := _sharp_edge(highest, given.depth):
            edges[at] = edge
    at = max(edges, key=lambda name: edges[name].ratio, default=None)
    return None if at is None else Selection(edges[at].vaf, at)


def uncorrected(rule: Selection, method: str) -> str:
    return (
        f"The variants seem to have been kept for {rule}. {method} cannot allow for that, so its "
        "rates are biased. Only the reads likelihood of `fit` can."
    )
