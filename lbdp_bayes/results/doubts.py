"""Reasons to doubt a fit whose sampling went well."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lbdp_bayes.estimators.per_clone import CloneMLEs
from lbdp_bayes.model.variables import variable_named, variable_with_prior
from lbdp_bayes.results.mle_check import misfits
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.priors import FIXED, Prior

NOTHING_SEEN = (
    "No clone was ever seen: every size is 0 or below the limit of detection. The data say "
    "nothing of growth, so the rates are only those of the priors. Check the table's columns."
)
# A prior is overwhelmed by a value that lies beyond all but this share of it, on one side.
_TAIL = 0.0005
# These are densest at 0, so no small value contradicts them.
_FROM_ZERO = ("HalfNormal", "HalfStudentT", "HalfCauchy", "Exponential")


def has_seen_nothing(record: Record) -> bool:
    """Whether every size is 0 or censored."""
    arrays = record.arrays
    sizes = arrays.counts.count if arrays.sequencing is None else arrays.sequencing.vaf
    return not (sizes > 0).any()


def _beyond(prior: Prior, values: np.ndarray) -> float | None:
    """The value that lies furthest outside the prior, if any does."""
    lowest = -np.inf if prior.family in _FROM_ZERO else prior.quantile(_TAIL)
    excess = np.maximum(lowest - values, values - prior.quantile(1 - _TAIL))
    return float(values[excess.argmax()]) if excess.max() > 0 else None


def _overwhelmed_priors(record: Record) -> Iterator[str]:
    draws = record.draws
    for name, prior in record.specification.priors.items():
        drawn = draws.get(variable_with_prior(name))
        if drawn is None or prior.family == FIXED or variable_named(name).may_exceed_prior:
            continue
        value, source = _beyond(prior, np.median(drawn, axis=0)), "the fit puts it at"
        if value is None and name == "cohort_rate":
            # A large turnover can hide this conflict, by passing the growth off as chance.
            typical = np.nanmedian(CloneMLEs.of(record.arrays).rate, keepdims=True)
            value, source = _beyond(prior, typical), "the clones' median MLE is"
        if value is not None:
            yield (
                f"The data overwhelm the prior for {name}, which is {prior}: {source} "
                f"{value:.3g}. The prior may be holding the results back, so check the units, or "
                f"refit with a wider prior for {name}."
            )


def doubts(record: Record, checked: pd.DataFrame | None) -> list[str]:
    """In plain words, given the result of the MLE check. A fit of any release can have them."""
    if has_seen_nothing(record):
        return [NOTHING_SEEN]
    if not record.has_hierarchy:
        return []
    return [*misfits(record, checked), *_overwhelmed_priors(record)]
