"""One row for each observation, whether the table had its visits down the side or across."""

from dataclasses import replace

import numpy as np

from lbdp_bayes._errors import InputError
from lbdp_bayes.reading.advice import column_option
from lbdp_bayes.reading.codes import groups
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.headers import meanings
from lbdp_bayes.reading.labels import order_of
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.across import series_across, times_across
from lbdp_bayes.reading.roles.candidates import Candidate, why_outranked, with_unit
from lbdp_bayes.reading.roles.proposal import Proposal
from lbdp_bayes.reading.roles.stacking import stack_measure, stack_rest
from lbdp_bayes.reading.roles.visit_times import UNLABELLED, Slot, Slots, with_times
from lbdp_bayes.reading.vocabulary import CLOCKS, MEASUREMENTS, SIZES

_PER_VISIT = (*MEASUREMENTS, *CLOCKS, "baseline_age", "baseline_date", "sample", "tissue")
_NO_SLOT = (UNLABELLED, None)


def lay_out(proposal: Proposal, options: Options, log: ReadingLog) -> Proposal:
    """The columns with one row for each measurement, however wide the table was."""
    proposal = times_across(proposal, options, log)
    if across := series_across(proposal, options, log):
        return across
    proposal = _with_stated_visits(proposal)
    sizes = proposal.having(*SIZES)
    sizes = [x for x in sizes if x.is_stated] or sizes
    for preferred in ([x for x in sizes if not x.meaning.is_loose], sizes):
        role = max(SIZES, key=lambda role: len({_slot(x) for x in preferred if x.role == role}))
        of_role = [x for x in preferred if x.role == role]
        if len(set(map(_slot, of_role))) > 1:
            labels = {x.meaning.visit for x in sizes if x.role == role} - {None}
            wide = replace(proposal, candidates=tuple(_at(x, labels) for x in proposal.candidates))
            if _is_wide(of_role, wide):
                return _stacked(wide, role, options, log)
    return proposal


def _slot(candidate: Candidate) -> Slot:
    return candidate.meaning.visit or UNLABELLED, candidate.meaning.replicate


def _labels(candidates: list[Candidate]) -> list[str]:
    return list(dict.fromkeys(_slot(x)[0] for x in candidates))


def _by_own_headers(proposal: Proposal) -> Proposal | None:
    """The stated columns at the visits and replicates that their headers name, if those fit."""
    stated = [x for x in proposal.having(*_PER_VISIT) if x.is_stated]

    def slot(candidate: Candidate, visits: set[str] | None = None) -> Slot:
        in_role = (x for x in meanings(candidate.header) if x.role == candidate.role)
        slots = ((x.visit or UNLABELLED, x.replicate) for x in in_role if x.visit or x.replicate)
        return next((x for x in slots if visits is None or x[0] in visits), _NO_SLOT)

    visits = {slot(x)[0] for x in stated if x.role in SIZES}
    slots = {x: slot(x, visits) for x in stated}
    if len({(x.role, place) for x, place in slots.items()}) < len(slots):
        return None
    if len({place for x, place in slots.items() if x.role in SIZES}) < 2:
        return None

    def placed(candidate: Candidate) -> Candidate:
        visit, replicate = slots.get(candidate, _slot(candidate))
        return candidate.meaning_also(visit=visit or None, replicate=replicate)

    return replace(proposal, candidates=tuple(map(placed, proposal.candidates)))


def _with_stated_visits(proposal: Proposal) -> Proposal:
    """Columns that the user listed are visits in that order, under the labels of the others."""
    stated = ([x for x in proposal.having(role) if x.is_stated] for role in _PER_VISIT)
    if not (lists := [listed for listed in stated if len(listed) > 1]):
        return proposal
    if placed := _by_own_headers(proposal):
        return placed
    if sizes := next((listed for listed in lists if listed[0].role in SIZES), None):
        labels = [next((x.visit for x in meanings(y.header) if x.visit), "") for y in sizes]
    else:
        labels = _labels([x for x in proposal.candidates if x.role in SIZES])
        labels.sort(key=(order_of(labels) or dict.fromkeys(labels, 0.0)).__getitem__)
    most = max(map(len, lists))
    if not all(labels) or len(set(labels)) != most:
        labels = [str(number + 1) for number in range(most)]
    visit = {x: label for listed in lists for x, label in zip(listed, labels, strict=False)}
    labelled = (x.meaning_also(visit=visit[x]) if x in visit else x for x in proposal.candidates)
    return replace(proposal, candidates=tuple(labelled))


def _at(candidate: Candidate, labels: set[str | None]) -> Candidate:
    """Of a header's meanings, the one that names a visit of the measurements."""
    if candidate.is_stated or candidate.role not in _PER_VISIT or candidate.meaning.visit in labels:
        return candidate
    for meaning in (x for x in meanings(candidate.header) if x.visit in labels):
        bare = replace(candidate.column, unit=None) if candidate.meaning.unit else candidate.column
        return Candidate(with_unit(bare, meaning), meaning)
    return candidate


def _is_wide(sizes: list[Candidate], proposal: Proposal) -> bool:
    plain, labels = [x.column for x in sizes if _slot(x) == _NO_SLOT], _labels(sizes)
    if plain and len(sizes) == 2:  # a long table may repeat each clone's baseline on every row
        clone = proposal.codes(
            proposal.best("individual"), *(x.column for x in sizes if x.meaning.visit)
        )
        if groups(clone, proposal.variant) <= 0.6 * groups(
            clone, proposal.variant, plain[0].distinct[0]
        ):
            return False
    if not any(x.meaning.is_loose for x in sizes) or all(x.meaning.replicate for x in sizes):
        return True
    timed = {x.meaning.visit for x in proposal.having(*CLOCKS)}.intersection(labels)
    if any(_slot(x) == _NO_SLOT for x in proposal.having(*SIZES)):
        return len(timed) >= (1 if plain else 2)
    return bool(timed or order_of(labels) or proposal.having("interval"))


def _slots(sizes: list[Candidate], proposal: Proposal, log: ReadingLog) -> list[Slot]:
    """In order, as far as the labels show it, and otherwise as the table or the user has them."""
    timed = {x.meaning.visit for x in proposal.having(*CLOCKS)}
    sure = [x for x in sizes if not x.meaning.is_loose or x.meaning.visit in timed]
    if len(_labels(sure)) > 1:
        sure += [x for x in sizes if x not in sure and order_of(_labels([x]))]
        for other in (x for x in sizes if x not in sure):
            log.pass_over(other.header, other.role, "no time goes with it")
        sizes = [x for x in sizes if x in sure]
    replicated = {visit for visit, replicate in map(_slot, sizes) if replicate}
    slots = [x for x in dict.fromkeys(map(_slot, sizes)) if x[1] or x[0] not in replicated]
    if len(slots) > 1 and not sizes[0].is_stated and (order := order_of(_labels(sizes))):
        slots.sort(key=lambda slot: order[slot[0]])
    return slots


def _by_slot(candidates: list[Candidate], log: ReadingLog) -> dict[str, Slots]:
    by_role: dict[str, Slots] = {}
    for other in candidates:
        best = by_role.setdefault(other.role, {}).setdefault(_slot(other), other)
        if best is other:
            continue
        if best.role in SIZES and (best.rank, best.column.unit) == (other.rank, other.column.unit):
            raise InputError(
                f"Both {best.header!r} and {other.header!r} could be the {best.role}.",
                f"List the right ones in order: {column_option(best.role, [best.header, '...'])}.",
            )
        log.pass_over(other.header, other.role, why_outranked(other, best))
    return by_role


def _columns(role: str, of_role: Slots, slots: list[Slot], blank: Column) -> list[Column]:
    """A column with no label serves every visit, unless it is a time or a size."""
    shared = [] if role in (*CLOCKS, *SIZES) else [_NO_SLOT]
    keys = ([slot, (slot[0], None), *shared] for slot in slots)
    return [next((of_role[key].column for key in each if key in of_role), blank) for each in keys]


def _stacked(proposal: Proposal, role: str, options: Options, log: ReadingLog) -> Proposal:
    sizes = [x for x in proposal.candidates if x.role == role]
    slots = _slots(sizes, proposal, log)
    visits = list(dict.fromkeys(visit for visit, _ in slots))
    labelled = [
        x for x in proposal.having(*_PER_VISIT) if _slot(x) != _NO_SLOT and _slot(x)[0] in visits
    ]
    plain = proposal.having(*{x.role for x in labelled})
    plain = [x for x in plain if _slot(x) == _NO_SLOT and not x.meaning.is_loose]
    by_role = _by_slot(sorted([*labelled, *plain], key=lambda x: x.rank), log)
    if len(visits) > 1:
        by_role = with_times(by_role, proposal, visits, sizes)

    stacked, blank = [], sizes[0].column.constant(np.nan)
    for name, of_role in by_role.items():
        column = stack_measure(name, _columns(name, of_role, slots, blank), options, log)
        is_loose = name not in (role, *CLOCKS) and all(x.meaning.is_loose for x in of_role.values())
        known = {"visit": None, "replicate": None, "is_loose": is_loose, "is_vague": False}
        stacked.append(replace(next(iter(of_role.values())).meaning_also(**known), column=column))
    tags = {}
    if len(visits) > 1 and "visit" not in options.columns:
        tags["visit"] = [str(visits.index(visit) + 1) for visit, _ in slots]
    if any(replicate for _, replicate in slots):
        tags["replicate"] = [replicate or "1" for _, replicate in slots]
    rest = proposal.without({header for x in stacked for header in x.column.headers})
    rest = rest.demoting([x for x in rest.having(*SIZES) if not x.is_stated])
    return stack_rest(replace(rest, is_wide=len(visits) > 1), stacked, tags)
