"""A table with a row for each observation, while its columns' roles are still open."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lbdp_bayes.reading.codes import combine
from lbdp_bayes.reading.column import Codes, Column, Table
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.candidates import Candidate, gather, is_own_layout
from lbdp_bayes.reading.vocabulary import CLOCKS, SIZES, VARIANT_ROLES


def joined(columns: list[Column]) -> Column:
    """Several columns that name something together."""
    if len(columns) == 1:
        return columns[0]
    labels = columns[0].labels().str.cat([column.labels() for column in columns[1:]], sep=" ")
    headers = tuple(column.header for column in columns)
    return replace(columns[0].holding(labels), headers=headers, header_of_cell=None)


@dataclass(frozen=True)
class Proposal:
    """`spare` has the columns that are no candidate. The flags are those of `MappedTable`."""

    candidates: tuple[Candidate, ...]
    spare: Table
    is_own: bool = False
    is_wide: bool = False

    @classmethod
    def of(cls, table: Table, options: Options, log: ReadingLog) -> Self:
        """What the headers propose and the values bear out, with what the user stated."""
        candidates = gather(table, options, log)
        taken = {candidate.header for candidate in candidates}
        spare = {header: column for header, column in table.items() if header not in taken}
        return cls(tuple(candidates), spare, is_own_layout(table))

    def without(self, headers: Collection[str]) -> Self:
        """A copy that lacks these columns altogether."""
        kept = tuple(x for x in self.candidates if x.header not in headers)
        spare = {header: x for header, x in self.spare.items() if header not in headers}
        return replace(self, candidates=kept, spare=spare)

    def demoting(self, losers: list[Candidate]) -> Self:
        """A copy in which these candidates are spare columns."""
        kept = tuple(x for x in self.candidates if x not in losers)
        return replace(
            self, candidates=kept, spare=self.spare | {x.header: x.column for x in losers}
        )

    @property
    def columns(self) -> list[Column]:
        """All of them, with a role or without."""
        return [*self.spare.values(), *(candidate.column for candidate in self.candidates)]

    @property
    def length(self) -> int:
        """The number of rows."""
        return len(self.columns[0].rows)

    def having(self, *roles: str) -> list[Candidate]:
        """The likeliest comes first."""
        return sorted((x for x in self.candidates if x.role in roles), key=lambda x: x.rank)

    def best(self, role: str) -> Column | None:
        """The column of the first candidate for a role, if there is any."""
        return next((candidate.column for candidate in self.having(role)), None)

    def take(self, positions: Codes) -> Self:
        """A copy with the rows at these positions."""
        taken = tuple(replace(x, column=x.column.take(positions)) for x in self.candidates)
        spare = {header: column.take(positions) for header, column in self.spare.items()}
        return replace(self, candidates=taken, spare=spare)

    def codes(self, *columns: Column | None) -> Codes:
        """A code for each combination of the columns' cells."""
        return combine([x.distinct[0] for x in columns if x is not None], self.length)[0]

    @cached_property
    def variant(self) -> Codes:
        """A code for each row's variant, from all the columns that describe it."""
        return self.codes(*(self.best(role) for role in (*VARIANT_ROLES, "clone")))

    @cached_property
    def moment(self) -> Codes:
        """A code for each time, by all the clocks together, since none has been chosen yet."""
        clocks = self.having(*CLOCKS, "visit")
        clocks = [x for x in clocks if not x.meaning.is_loose] or clocks
        return self.codes(*(candidate.column for candidate in clocks))

    @cached_property
    def measured(self) -> Codes:
        """The rows that have a measurement."""
        sizes = self.having(*SIZES)
        sizes = [x for x in sizes if not x.meaning.is_loose] or sizes
        return np.flatnonzero(~np.all([x.column.is_missing() for x in sizes], axis=0))
