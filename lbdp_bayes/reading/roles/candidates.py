"""Every column that could fill a role, by the user's word, by its header or by its values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.cohort.rows import IDENTITY, OWN_COLUMNS
from lbdp_bayes.reading.advice import column_option
from lbdp_bayes.reading.column import Column, Table
from lbdp_bayes.reading.genes import KNOWN
from lbdp_bayes.reading.headers import Meaning, meanings, unit_in
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.vocabulary import CLOCKS, TISSUES

YES_OR_NO = "yes|no|true|false|[yntf]"
_BASES = "(?i)[ACGTN]+|-"
_AMINO = "(?:[AC-IK-NP-TV-Y]|[A-Z][a-z]{2})"
_PERIOD = "(?:day|week|month|year)"
_KIND_OF_VARIANT = (
    r"(?i)[a-z _-]*(sense|synonymous|frame ?_?shift|splic|stop|indel|intron|trunc)[a-z _-]*"
    "|snv|snp|ins|del|yes|no|true|false"
)
# For each role, what its cells cannot be, and what they then are.
_UNFIT = {
    "individual": {
        r"rs\d+|COS[MV]\d+": "it holds ids of variants",
        f"(?i)cases?|controls?|{YES_OR_NO}": "it holds no names",
    },
    "mutation": {_BASES: "it holds bases", _KIND_OF_VARIANT: "it holds kinds of variant"},
    "copies": {r"(?![12](\.0*)?$).*": "it does not hold 1 and 2"},
    "detection_limit": {r"\D*": "it holds no numbers"},
    "alt": {"(?i)[ACGTN,-]+": "it holds bases"},
    "ref": {_BASES: "it holds bases"},
}
# These will do only if nothing better does.
_POOR = {"gene": (r"ENSG\d+(\.\d+)?|\d+", "it holds accessions, and not symbols")}
_EVIDENT = {
    "mutation": rf"(.*[\s:_])?(p\.\(?{_AMINO}\d+.*|{_AMINO}\d+({_AMINO}|\*|.*(fs|del|ins|dup).*))",
    "cdna": r"(\S*:)?c\.\S+",
    "tissue": "(?i)" + "|".join(TISSUES.values()),
    "visit": rf"(?i)baseline|.*{_PERIOD}s?[ _]*[-+−]?\d.*|[-+−]?[\d.]+ ?{_PERIOD}.*",
}
_LAST = 999
START_OF, NAME_AND_SUFFIX = "the start of ", r"^(.+?)[ _.-]+([^ _.-]+)$"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column, with the meaning that its header proposes or that the user stated."""

    column: Column
    meaning: Meaning
    is_stated: bool = False

    @property
    def role(self) -> str:
        return self.meaning.role

    @property
    def header(self) -> str:
        return self.column.header

    @property
    def named(self) -> str | list[str]:
        """How `columns` would name it."""
        headers = self.column.sources
        return headers[0] if len(headers) == 1 else headers

    @property
    def option(self) -> str:
        """What the user would give to choose it."""
        return column_option(self.role, self.named)

    @property
    def is_plain(self) -> bool:
        """Whether its header says its role and no more."""
        return self.is_stated or not (
            self.meaning.is_loose or self.meaning.event or self.meaning.visit
        )

    @property
    def standing(self) -> tuple[bool, bool, bool]:
        """Lower is surer."""
        return not self.is_stated, self.meaning.is_vague, self.meaning.is_loose

    @property
    def rank(self) -> tuple[int, ...]:
        """A key by which candidates for one role are put in order."""
        return *self.standing, self.meaning.visit is not None, self.meaning.rank

    def meaning_also(self, **changes: Any) -> Self:
        """A copy, with these parts of its meaning changed."""
        return replace(self, meaning=replace(self.meaning, **changes))


def is_own_layout(table: Table) -> bool:
    """Whether the table came from `Cohort.to_frame`, in which every other column is a covariate."""
    measured = {"vaf", "count"} & table.keys() or {"alt", "depth"} <= table.keys()
    return bool(measured) and {*IDENTITY, "time"} <= table.keys()


def with_unit(column: Column, meaning: Meaning) -> Column:
    """The column with the unit that its header names, unless its cells have one."""
    return column if column.unit or not meaning.unit else replace(column, unit=meaning.unit)


def start_of(sample: Column) -> Column:
    """The samples' names without their last part, as in P01 from P01_T2."""
    stems = sample.labels().str.extract(NAME_AND_SUFFIX)[0]
    return replace(sample.holding(stems), headers=(f"{START_OF}{sample.header}",))


def _stated(table: Table, options: Options) -> Iterator[Candidate]:
    seen = set()
    for role in options.columns:
        for header in options.headers(role):
            if role == "individual" and header.removeprefix(START_OF) in table.keys() - {header}:
                column = start_of(table[header.removeprefix(START_OF)])
                yield Candidate(column, Meaning(role), is_stated=True)
                continue
            require_choice(header, table, "column")
            if header in seen:
                raise InputError(f"columns names {header!r} twice.", "Give it one meaning.")
            seen.add(header)
            by_header = next(iter(meanings(header)), Meaning(role))
            meaning = Meaning(role, unit=unit_in(header), event=by_header.event)
            # The user says which column is the time. Which way it runs is still in its header.
            if role in ("time", "elapsed") and by_header.role == "time_before":
                meaning = replace(meaning, role=by_header.role)
            yield Candidate(with_unit(table[header], meaning), meaning, is_stated=True)


def _by_values(column: Column) -> Meaning | None:
    examples = column.examples
    if len(examples) and examples.str.upper().isin(KNOWN).mean() >= 0.5:
        return Meaning("gene", _LAST - 1, is_loose=True)
    role = next((role for role, pattern in _EVIDENT.items() if column.mostly(pattern)), None)
    return Meaning(role, _LAST, is_loose=True) if role else None


def _meaning_if_values_fit(header: str, column: Column, log: ReadingLog) -> Meaning | None:
    """The header's meaning, as far as the values bear it out."""
    if column.role:
        return Meaning(column.role, -1)
    meaning = next(iter(meanings(header)), None)
    if meaning is None or meaning.is_loose:
        evident = _by_values(column)
        is_clock = meaning and meaning.role in CLOCKS
        if evident and not (is_clock and evident.role == "visit"):
            return evident
    if meaning is None:
        return None
    for pattern, reason in _UNFIT.get(meaning.role, {}).items():
        if column.mostly(pattern):
            if meaning.role not in ("alt", "ref"):
                log.pass_over(header, meaning.role, reason)
            allele = "ref_allele" if meaning.role == "ref" else "alt_allele"
            is_allele = reason == "it holds bases" and not meaning.is_loose
            return Meaning(allele, _LAST) if is_allele else None
    if meaning.role in _POOR and column.mostly(_POOR[meaning.role][0]):
        return Meaning(meaning.role, _LAST, is_loose=True)
    return meaning


def why_outranked(loser: Candidate, winner: Candidate) -> str:
    """In words, why one column got a role and another did not."""
    if winner.is_stated:
        return f"{winner.header!r} was stated"
    if loser.role in _POOR and loser.column.mostly(_POOR[loser.role][0]):
        return _POOR[loser.role][1]
    return f"{winner.header!r} is the more usual header"


def gather(table: Table, options: Options, log: ReadingLog) -> list[Candidate]:
    """A role that the user stated has no other candidate, and a column has at most one role."""
    for header in options.units.keys() & table.keys():
        table = table | {header: replace(table[header], unit=options.units[header])}
    candidates, is_own = list(_stated(table, options)), is_own_layout(table)
    stated = {candidate.header for candidate in candidates}
    for header, column in table.items():
        if options.is_complete and not column.role and header not in options.other_clocks:
            continue
        if header in stated or (meaning := _meaning_if_values_fit(header, column, log)) is None:
            continue
        if is_own and header not in OWN_COLUMNS and (meaning.role != "sex" or meaning.is_loose):
            continue
        if meaning.role in options.columns:
            named = " and ".join(map(repr, options.headers(meaning.role))) or "no column"
            log.pass_over(header, meaning.role, f"{named} was stated")
        else:
            candidates.append(Candidate(with_unit(column, meaning), meaning))
    return candidates
