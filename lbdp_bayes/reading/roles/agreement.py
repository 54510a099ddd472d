"""Whether two clocks tell the same time, and which is the finer."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lbdp_bayes._errors import InputError
from lbdp_bayes.reading.advice import question
from lbdp_bayes.reading.codes import spread
from lbdp_bayes.reading.column import Codes
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import YEARS_PER
from lbdp_bayes.reading.roles.clocks import DAY, Clock

# Clocks may differ by their rounding, and by this share: a month may be 30 days, a visit be late.
_SLACK, _SLACK_OF_PLANS = 0.02, 0.3
# In at most this share of people, a disagreement is a typing error and not another clock.
_FEW = 0.1
# Nothing is gained by refining an age that is given to this many years.
_FINE_AGE = 0.01


def _apart(first: Clock, second: Clock, series: Codes) -> NDArray[np.bool_]:
    share = _SLACK_OF_PLANS if first.is_nominal or second.is_nominal else _SLACK
    allowed = first.step + second.step + 3 * DAY + share * spread(first.years, series)
    return spread(first.years - second.years, series) > allowed


def _with_evident_unit(clock: Clock, other: Clock, series: Codes) -> Clock:
    if clock.unit or not other.unit:
        return clock
    tried = (replace(clock, unit=unit) for unit in YEARS_PER)
    fitting = [x for x in tried if not _apart(other, x, series).any()]
    return fitting[0] if len(fitting) == 1 else clock


def disagreement(first: Clock, second: Clock, series: Codes) -> NDArray[np.bool_]:
    """The rows of the people for whom the two clocks give different intervals."""
    ours = _with_evident_unit(first, second, series)
    theirs = _with_evident_unit(second, first, series)
    if ours.unit and theirs.unit:
        return _apart(ours, theirs, series)
    return spread(first.values - second.values, series) != 0


def which_clock(clocks: list[Clock], doubt: str) -> InputError:
    """The question of which of several times is that of the sample."""
    answers = {f"{x.header!r} is when it was sampled": x.candidate.option for x in clocks}
    return question(doubt, answers)


def require_agreement(first: Clock, other: Clock, series: Codes, log: ReadingLog) -> None:
    """Two clocks with a like claim must agree, unless the first is beyond doubt."""
    apart = disagreement(first, other, series)
    if not apart.any() or (first.role == "age" and other.unit is None):
        return
    where = first.candidate.column.places(apart)
    doubt = f"{first.header!r} and {other.header!r} give different intervals ({where})."
    if other.candidate.is_stated:
        raise InputError(doubt, "Both were stated. Correct them, or state only one.")
    is_typo = len(np.unique(series[apart])) <= _FEW * len(np.unique(series))
    is_only_age = first.role == "age" != other.role and first.candidate.is_plain
    if first.is_whole_age or not (is_typo or is_only_age):
        raise which_clock([first, other], doubt)
    log.cautions.append(
        f"{doubt} {first.header!r} is used; for the other, give {other.candidate.option}."
    )


def _is_finer(other: Clock, best: Clock, series: Codes, is_counts: bool) -> bool:
    if is_counts and best.role != "age" and (other.role == "date" or best.unit is None):
        return False  # counts keep their own unit
    if best.role != "age" and (np.isnan(other.values) & ~np.isnan(best.values)).any():
        return False
    if best.unit is None or other.unit is None:
        return other.unit is not None
    if best.is_nominal or other.is_nominal:
        return best.is_whole_age or not other.is_nominal
    is_coarse = best.step > max(2 * other.step, _FINE_AGE if best.role == "age" else 0)
    return is_coarse and bool((spread(best.years - other.years, series) > DAY).any())


def finest(
    first: Clock, others: list[Clock], series: Codes, is_counts: bool, log: ReadingLog
) -> Clock:
    """Of the clocks that agree with `first`."""
    best = first
    for other in (_with_evident_unit(x, first, series) for x in others):
        # A stated time stands, though dates may still place an age within its whole year.
        is_fixed = first.candidate.is_stated and not other.candidate.is_stated
        if disagreement(first, other, series).any():
            reason = f"it disagrees with {first.header!r}"
        elif is_fixed and not (first.is_whole_age and other.role == "date"):
            reason = f"{first.header!r} was stated"
        elif _is_finer(other, best, series, is_counts):
            best = other
            continue
        else:
            reason = f"it agrees with {best.header!r}, which will do"
        log.pass_over(other.header, "time", reason)
    if best is not first:
        log.notes.append(
            f"{best.header!r} agrees with {first.header!r} and is finer, so it gives the intervals."
        )
    return best
