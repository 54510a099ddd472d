"""Which column names the person."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, some
from lbdp_bayes.reading.advice import FILE, column_option, option, question
from lbdp_bayes.reading.codes import groups, lowest, repeats, together, values_in_group
from lbdp_bayes.reading.column import NUMBER, Codes, Column
from lbdp_bayes.reading.dates import holds_dates
from lbdp_bayes.reading.headers import header_words
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.candidates import (
    NAME_AND_SUFFIX,
    YES_OR_NO,
    Candidate,
    start_of,
    why_outranked,
)
from lbdp_bayes.reading.roles.proposal import Proposal, joined
from lbdp_bayes.reading.vocabulary import IDENTIFIER, NOT_A_PERSON, VARIANT_ROLES

# Letters with digits, such as P01, but no accession.
_LIKE_A_NAME = r"(?!N[MRP]_|ENS[GTP]|COS[MV]|rs\d|chr)(?=.*\d)[\w./#-]+( [\w#-]+)?"
_NOBODY = column_option("individual", None)


class _RowFacts:
    """How a column would divide the measured rows, within the people that are `known` so far."""

    def __init__(self, proposal: Proposal, known: Column | None = None) -> None:
        self._rows = proposal.measured
        self.known, self.moment = proposal.codes(known)[self._rows], proposal.moment[self._rows]
        self.clone = together(self.known, proposal.variant[self._rows])

    def of(self, column: Column) -> Codes:
        return together(self.known, column.distinct[0][self._rows])

    def followed(self, person: Codes) -> float:
        """The share of the rows whose clone would have several visits."""
        return float(np.mean(values_in_group(together(person, self.clone), self.moment) > 1))

    def clashes(self, person: Codes) -> int:
        """How often a clone would be seen twice at one time."""
        return int(repeats(person, self.clone, self.moment).sum())

    def splits_clones(self, person: Codes) -> bool:
        return groups(person, self.clone) > groups(self.clone)

    def has_own_visits(self, person: Codes) -> bool:
        """Whether no two of its groups share a time, and they do not all have the same variants."""
        is_apart = groups(person, self.moment) == groups(self.moment)
        return is_apart and groups(person, self.clone) < groups(person) * groups(self.clone)

    def is_like_people(self, person: Codes) -> bool:
        """Whether it ends clashes, or its groups differ in both their variants and their times."""
        return self.clashes(person) < self.clashes(self.known) or all(
            (values_in_group(x, person) < values_in_group(self.known, person)).mean() > 0.5
            for x in (self.clone, together(self.known, self.moment))
        )


def _which(columns: list[Column], doubt: str, or_none: bool = False) -> InputError:
    answers = {
        f"it is {x.header!r} ({some(x.examples, 3)})": column_option("individual", x.header)
        for x in columns[:6]
    }
    return question(doubt, answers | ({"there is no such column": _NOBODY} if or_none else {}))


def _fault(column: Column, proposal: Proposal) -> tuple[int, str]:
    """How badly the values fit people, and why."""
    facts = _RowFacts(proposal)
    if column.is_missing()[proposal.measured].mean() > 0.5:
        return 3, "it is mostly blank"
    if facts.followed(facts.known) and not facts.followed(facts.of(column)):
        return 2, "each of its values has one time, as a sample does"
    return (0, "") if facts.of(column).any() else (1, "it has one value")


def _by_header(named: list[Candidate], proposal: Proposal, log: ReadingLog) -> Candidate:
    if len(named) == 1:
        return named[0]
    faults, facts = {x: _fault(x.column, proposal) for x in named}, _RowFacts(proposal)
    best, *others = sorted(named, key=lambda x: faults[x][0])
    for other in others:
        ours, theirs = facts.of(best.column), facts.of(other.column)
        is_finer = best.meaning.is_vague and groups(theirs) > groups(ours)
        is_better = is_finer or facts.clashes(theirs) < facts.clashes(ours)
        if is_better and not faults[other][0] and other.meaning.is_vague == best.meaning.is_vague:
            raise _which([best.column, other.column], "Two columns could name the person.")
        log.pass_over(other.header, "individual", faults[other][1] or why_outranked(other, best))
    return best


def _could_be_names(column: Column, proposal: Proposal) -> bool:
    is_measure = column.mostly(NUMBER) and not column.mostly(r"\d+")
    is_measure |= column.mostly(f"(?i){YES_OR_NO}|[01]")
    is_gappy = column.is_missing()[proposal.measured].mean() > 0.1
    return not (
        header_words(column.header) & NOT_A_PERSON or is_measure or is_gappy or holds_dates(column)
    )


def _numbers_the_rows(column: Column, proposal: Proposal) -> bool:
    """Whether it counts up by ones, with one variant to each value."""
    codes, texts = column.distinct
    is_counting = bool((pd.to_numeric(texts, errors="coerce").diff()[1:] == 1).all())
    return is_counting and groups(codes, proposal.variant) == len(texts) > 1


def _looks_like_names(column: Column, proposal: Proposal) -> bool:
    if column.mostly(r"\d+"):
        if _numbers_the_rows(column, proposal) and not header_words(column.header) & IDENTIFIER:
            return False
        return bool(header_words(column.header) & IDENTIFIER) or column is proposal.columns[0]
    return column.mostly(_LIKE_A_NAME)


def _like_people(
    proposal: Proposal, known: Column | None, log: ReadingLog
) -> tuple[list[Column], list[Column]]:
    """The unused columns that surely divide the rows as people would, and those that may."""
    sure, possible = dict[bytes, Column](), list[Column]()
    if not (columns := [x for x in proposal.spare.values() if _could_be_names(x, proposal)]):
        return [], []
    facts = _RowFacts(proposal, known)
    for column in columns:
        person = facts.of(column)
        is_followed = facts.followed(person) > facts.followed(facts.known) / 2
        if not is_followed or groups(person) == groups(facts.known):
            continue
        is_name, splits = _looks_like_names(column, proposal), facts.splits_clones(person)
        is_like = facts.is_like_people(person)
        if is_name and (is_like or header_words(column.header) & IDENTIFIER):
            if splits or not known:
                sure.setdefault(person.tobytes(), column)
        elif (
            (splits and is_name)
            or (is_like and splits)
            or (not known and (is_like or facts.has_own_visits(person)))
        ):
            possible.append(column)
        elif not known and (is_name or groups(person, facts.moment) == groups(facts.moment)):
            log.pass_over(column.header, "individual", "nothing shows that it names people")
    fewest = min((facts.clashes(facts.of(x)) for x in sure.values()), default=np.inf)
    return list(sure.values()), [x for x in possible if facts.clashes(facts.of(x)) < fewest]


def _by_values(proposal: Proposal, log: ReadingLog) -> Column | None:
    sure, possible = _like_people(proposal, None, log)
    if len(sure) > 1 or possible:
        doubt = "No header names the person, but a column divides the rows as people would."
        raise _which([*sure, *possible], doubt, or_none=True)
    for column in sure:
        is_marked = header_words(column.header) & IDENTIFIER
        (log.notes if is_marked else log.cautions).append(
            f"{column.header!r} divides the rows as people would, so it is taken to name them. If "
            f"it does not, give {_NOBODY}."
        )
    return next(iter(sure), None)


def _recurs(sample: Column, proposal: Proposal) -> bool:
    """Whether a sample's name stands at several times, as only a person's can."""
    facts = _RowFacts(proposal)
    codes = facts.of(sample)
    return groups(codes, facts.moment) > groups(codes)


def _by_sample(proposal: Proposal, sample: Column, log: ReadingLog) -> Column | None:
    facts = _RowFacts(proposal)
    codes = facts.of(sample)
    if _recurs(sample, proposal):
        return sample
    parts = sample.labels().str.extract(NAME_AND_SUFFIX)
    if parts.notna().all(axis=None) and 1 < parts[1].nunique() <= groups(codes) / 2:
        stem = start_of(sample)
        person = facts.of(stem)
        if person.any() and facts.followed(person) > 0.5 and not facts.clashes(person):
            log.cautions.append(
                "No column names the person, so the samples' names do, without their last part: "
                f"{some(stem.examples, 3)}. If that is wrong, give {_NOBODY}."
            )
            return stem
    # One person's variants are measured in the same samples, and so link them all.
    linked, before = codes.astype(float), np.zeros(0)
    while not np.array_equal(linked, before):
        before, linked = linked, lowest(lowest(linked, facts.clone), codes)
    if linked.any() and proposal.having(*VARIANT_ROLES):
        answers = {
            "a sheet lists each sample's person": option("samples", FILE),
            "a column names the person": column_option("individual"),
            "they are all one person's": _NOBODY,
        }
        samples = f"{counted(groups(codes), 'sample')} in {sample.header!r}"
        raise question(f"The {samples} seem to be of several people. Whose are they?", answers)
    return None


def _instead_of(vague: Column, proposal: Proposal, log: ReadingLog) -> Column:
    """A header such as "ID" or "Study ID" may be that of the sample or of the study."""
    if reason := _fault(vague, proposal)[1]:
        if better := _by_values(proposal, log):
            log.pass_over(vague.header, "individual", reason)
        return better or vague
    if finer := _like_people(proposal, vague, log)[0]:
        doubt = f"Does {vague.header!r} name the person? Another column divides it."
        raise _which([vague, *finer], doubt)
    if _numbers_the_rows(vague, proposal):
        facts, (sure, possible) = _RowFacts(proposal), _like_people(proposal, None, log)
        visits = groups(facts.of(vague), facts.moment)
        if joining := [x for x in sure + possible if groups(facts.of(x), facts.moment) < visits]:
            raise _which([vague, *joining], f"Does {vague.header!r} name the person, or the row?")
    return vague


def _require_one_person(proposal: Proposal, log: ReadingLog) -> None:
    for column in filter(None, map(proposal.best, ("sex", "birth_date"))):
        if column.examples.str.lower().nunique() > 1 and not proposal.is_wide:
            doubt = f"{column.header!r} shows several people, but no column names them."
            raise question(doubt, {"one does": column_option("individual"), "none can": _NOBODY})
    if proposal.variant.any():
        log.notes.append("No column names the person, so all variants are taken as one's.")


def choose_person(
    proposal: Proposal, options: Options, is_counts: bool, log: ReadingLog
) -> Column | None:
    """The column that names the people, or None if the table has none."""
    named = proposal.having("individual")
    if "individual" in options.columns:
        return joined([x.column for x in named]) if named else None
    if options.is_complete or not proposal.measured.size:
        return proposal.best("individual")
    if named:
        best = _by_header(named, proposal, log)
        is_sure = is_counts or not best.meaning.is_vague
        return best.column if is_sure else _instead_of(best.column, proposal, log)
    sample = proposal.best("sample")
    if proposal.best("clone"):  # the clones are told apart, so only samples that recur are people
        return sample if sample and not is_counts and _recurs(sample, proposal) else None
    person = None if is_counts else _by_values(proposal, log)
    person = person or (_by_sample(proposal, sample, log) if sample else None)
    if not (person or is_counts):
        _require_one_person(proposal, log)
    return person
