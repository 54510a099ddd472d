"""How the variants were chosen: the user's word or the table's, and what to tell the user."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from lbdp_bayes._errors import InputError, counted, require_choice, some
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.edges import shown_rule, uncorrected
from lbdp_bayes.cohort.selection import Selection, clones_that_meet
from lbdp_bayes.cohort.uncalled import may_lack_visits, with_uncalled_visits

type SelectionLike = Selection | str | Mapping[str, Any]

_MOST_BY_HAND, _FEW = 0.1, 2


@dataclass(frozen=True)
class PartialSelection(Selection):
    """A rule that any number of clones may fail: new ones, or those with a visit hidden."""


@dataclass(frozen=True)
class AppliedRule:
    """`cohort` has a censored row for each visit that is known to be uncalled."""

    cohort: Cohort
    rule: Selection | None
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


def parse_selection(asked: SelectionLike) -> Selection | str:
    """A `Selection`, "auto" or "none", from an argument or from a model file."""
    if isinstance(asked, Mapping):
        for key in asked:
            require_choice(key, ["threshold", "at", "min_reads"], "part of the selection")
        parts: dict[str, Any] = {"threshold": None, **asked}
        return Selection(**parts)
    if not isinstance(asked, Selection) and asked not in ("auto", "none"):
        raise InputError(
            f"selection is {asked!r}.", "Give 'auto', 'none', or a rule such as Selection(0.02)."
        )
    return asked


def _by_hand(cohort: Cohort, rule: Selection, is_stated: bool) -> list[str]:
    arrays = arrays_of(cohort)
    failing = arrays.clones.index[~clones_that_meet(arrays, rule)]
    is_many = len(failing) > max(_MOST_BY_HAND * len(arrays.clones), _FEW)
    if is_many and is_stated and not isinstance(rule, PartialSelection):
        shown = shown_rule(arrays)
        raise InputError(
            f"{len(failing):,} of {counted(len(arrays.clones), 'clone')} do not have {rule}: "
            f"{some(failing)}.",
            f"Check the threshold and the visit. The table shows {shown or 'no edge'}; "
            "selection='auto' follows that.",
        )
    names = f"{counted(len(failing), 'clone')} ({some(failing, 20)})"
    return [] if failing.empty else [f"Fitted as added by hand, for not meeting it: {names}."]


def settle_selection(cohort: Cohort, selection: SelectionLike, likelihood: str) -> AppliedRule:
    """The rule that the model will allow for, which is stated or read off the table."""
    asked, listed = parse_selection(selection), arrays_of(cohort)
    stated = asked if isinstance(asked, Selection) else None
    if asked == "none":
        return AppliedRule(cohort, None)
    if stated and listed.sequencing is None:
        raise InputError("A selection is a threshold on VAF, but the table has counts.")
    if likelihood != "reads":
        rule = stated or shown_rule(listed)
        said = (uncorrected(rule, f"The {likelihood} likelihood"),) if rule else ()
        return AppliedRule(cohort, None, cautions=said)

    full, notes, cautions = with_uncalled_visits(cohort, stated), [], []
    if (rule := stated or shown_rule(arrays_of(full))) is not None:
        source = (
            "As stated," if stated else "The table's VAFs have a lower edge, so it is taken that"
        )
        notes.append(
            f"{source} variants were kept if they had {rule}. The model allows for that, and a "
            "gene's rate is that of its detected clones."
            + ("" if stated else " If the rule was another, state it with selection=.")
        )
        notes += _by_hand(full, rule, stated is not None)
    if added := len(arrays_of(full).visit) - len(listed.visit):
        notes.append(
            "The table lists only calls, so a variant with no row at a known visit of its person "
            f"is taken to be below the limit there ({counted(added, 'visit')})."
        )
    if may_lack_visits(cohort, stated):
        cautions.append(
            "The table lists only calls, so it cannot show a visit at which a person had none. "
            "If there were such visits, the rates are biased. Give every visit in a sample sheet "
            "(samples=), or as a row with a person and a time but no variant."
        )
    return AppliedRule(full, rule and Selection(**asdict(rule)), tuple(notes), tuple(cautions))
