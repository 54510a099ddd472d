"""Reading a study's rule off its table, from a lower edge in the VAFs."""

from decimal import ROUND_DOWN, Context
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cells import Floats, Ints
from lbdp_bayes.cohort.selection import NEARLY, VISITS, Selection, deciding_rows

_MOST_BELOW, _MOST_LISTED_BELOW = 0.02, 0.005
_BAND = 1.5
# A smooth slope thins out towards its lowest value. An edge is sharp if the band above it has
# this many values for each one just below, and this share of those in the fullest band.
_LEAST_RATIO, _LEAST_FULLNESS = 8, 0.4
# Among a few dozen, the lowest can lie close together by chance. So a log-normal law must expect
# this many more values below the edge than there are.
_FEWEST_LACKING = 3.5
# A blurred edge leaves the lowest quarter of the log odds at most this share of the width of the
# upper half. For a normal distribution it is two thirds.
_MOST_WIDTH, _FEWEST_FOR_WIDTH = 0.33, 80
# The step from no reads to one or two is no rule.
_FEWEST_READS = 3


class _Edge(NamedTuple):
    sharpness: float
    vaf: float


def _lowest_edge(depth: Floats) -> float:
    known = depth[depth > 0]
    return NEARLY * _FEWEST_READS / float(np.median(known)) if known.size else 1e-12


def _rounded_down(vaf: float) -> float:
    return float(Context(prec=2, rounding=ROUND_DOWN).create_decimal(vaf / NEARLY))


def _lacking_below(edge: float, vaf: Floats) -> float:
    """How many more values a log-normal law would put below the edge than lie there."""
    logs = np.log(vaf[vaf > 0])
    expected = len(logs) * NormalDist(logs.mean(), logs.std() + 1e-9).cdf(np.log(edge))
    return expected - np.sum(logs < np.log(NEARLY * edge))


def _sharp_edge(vaf: Floats, depth: Floats) -> _Edge | None:
    values = np.sort(vaf)

    def between(low: Floats, high: Floats) -> Ints:
        return np.searchsorted(values, NEARLY * high) - np.searchsorted(values, NEARLY * low)

    edges = values[: round(_MOST_BELOW * len(values)) + 1]
    if not (edges := edges[edges >= _lowest_edge(depth)]).size:
        return None
    above = between(edges, _BAND * edges)
    ratios = (above + 1) / (between(edges / 2, edges) + 1)
    best, fullest = ratios.argmax(), between(values, _BAND * values).max()
    if ratios[best] < _LEAST_RATIO or above[best] < _LEAST_FULLNESS * fullest:
        return None
    if _lacking_below(edge := _rounded_down(edges[best]), values) < _FEWEST_LACKING:
        return None
    return _Edge(ratios[best], edge)


def _blurred_edge(vaf: Floats, depth: Floats) -> _Edge | None:
    """Thresholds that differ by sample, or a caller's filters, leave a steep side but no edge."""
    values = np.quantile(vaf, [0.01, 0.02, 0.25, 0.5, 0.98], method="lower")
    if len(vaf) < _FEWEST_FOR_WIDTH or values[0] < _lowest_edge(depth):
        return None
    _, low, quarter, median, high = -np.log(np.maximum(1 / (2 * values) - 1, 0.05))
    if not quarter - low < _MOST_WIDTH * (high - median):
        return None
    return _Edge(1 / (quarter - low + 1e-9), _rounded_down(values[0]))


def calling_limit(arrays: CohortArrays, rule: Selection | None = None) -> float | None:
    """The VAF below which the table lists nothing, if it lists only calls."""
    if (sequencing := arrays.sequencing) is None:
        return None
    vaf, depth = (
        (sequencing.vaf * sequencing.unhalved)[~sequencing.censored],
        sequencing.depth[~sequencing.censored],
    )
    if rule and rule.threshold and np.mean(vaf < NEARLY * rule.threshold) <= _MOST_LISTED_BELOW:
        return rule.threshold
    if not vaf.size or (edge := _sharp_edge(vaf, depth)) is None:
        return None
    # A few strays just under a rule's threshold make no edge of their own.
    below, near, band = (np.mean(vaf < NEARLY * x * edge.vaf) for x in (1, 1.2, _BAND))
    return edge.vaf if below <= _MOST_LISTED_BELOW and near - below >= (band - below) / 5 else None


def shown_rule(arrays: CohortArrays) -> Selection | None:
    """The sharpest edge among the clones' highest, first and last VAFs, if there is any."""
    if (sequencing := arrays.sequencing) is None:
        return None
    clone, sizes = arrays.clone[arrays.visit], {}
    # Where only calls are listed, and not for everyone alike, a first row need be no first visit.
    is_ragged = arrays.clones["visits"].nunique() > 1 and calling_limit(arrays) is not None
    for at in ["any"] if is_ragged and not sequencing.censored.any() else VISITS:
        rows, highest = deciding_rows(arrays, at), np.zeros(len(arrays.clones))
        np.fmax.at(highest, clone[rows], (sequencing.vaf * sequencing.unhalved)[rows])
        sizes[at] = highest
    for find in (_sharp_edge, _blurred_edge):
        if edges := {
            at: edge for at, vaf in sizes.items() if (edge := find(vaf, sequencing.depth))
        }:
            at = max(edges, key=lambda name: edges[name].sharpness)
            return Selection(edges[at].vaf, at)
    return None


def uncorrected(rule: Selection, method: str) -> str:
    """The warning for a `method` that cannot allow for the rule."""
    return (
        f"The variants seem to have been kept for {rule}. {method} cannot allow for that, so its "
        "rates are biased. Only the reads likelihood of `fit` can."
    )
