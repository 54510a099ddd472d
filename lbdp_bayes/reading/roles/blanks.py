"""Blanks that stand for a value given elsewhere: above, or on a row of the person's own."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbdp_bayes._errors import some
from lbdp_bayes.reading.codes import together, values_in_group
from lbdp_bayes.reading.column import Codes, Column, Table
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.roles.proposal import Proposal
from lbdp_bayes.reading.vocabulary import CLOCKS, MEASUREMENTS, VARIANT_ROLES


def _copied(column: Column, source: Codes) -> Column:
    taken = column.take(source)
    return column.holding(taken.values)


def _from_above(column: Column, is_repeat: NDArray[np.bool_]) -> Column:
    return _copied(column, np.maximum.accumulate(np.arange(len(is_repeat)) * ~is_repeat))


def _filled_down(proposal: Proposal, person: Column) -> Table:
    """Merged cells, once saved as text, leave each person's name on their first row alone."""
    is_blank = person.is_blank()
    names = person.labels()[~is_blank]
    if is_blank[0] or len(names) < 2 or not names.is_unique or is_blank.sum() < 2:
        return {}
    measures = {x.header for x in proposal.having(*MEASUREMENTS)}
    variants = [x.column for x in proposal.having(*VARIANT_ROLES)]
    filled = {}
    for column in (x for x in proposal.columns if x.header not in measures):
        if column.is_blank()[is_blank].all() and not column.is_blank().all():
            filled[column.header] = _from_above(column, is_blank)
    unnamed = is_blank & np.all([x.is_blank() for x in variants], axis=0)
    for column in variants if unnamed.any() else ():
        filled.setdefault(column.header, _from_above(column, unnamed))
    if (gene := proposal.best("gene")) and (is_repeat := gene.is_blank() & is_blank).any():
        filled[gene.header] = _from_above(gene, is_repeat)
    return filled


def _carried(proposal: Proposal, person: Column) -> Table:
    """REDCap gives a person's fields, and a visit's, on rows that have no measurement."""
    measured, filled = proposal.measured, {}
    if len(measured) in (0, proposal.length):
        return {}
    for column in proposal.columns:
        filled_rows = np.flatnonzero(~column.is_blank())
        if not filled_rows.size or np.isin(filled_rows, measured).any():
            continue
        is_clock = any(x.header == column.header for x in proposal.having(*CLOCKS))
        for group in (proposal.codes(person), proposal.codes(person, proposal.best("visit")))[
            is_clock:
        ]:
            if (
                values_in_group(together(group[filled_rows]), column.distinct[0][filled_rows]).max()
                == 1
            ):
                source = (
                    pd.Series(filled_rows)
                    .groupby(group[filled_rows])
                    .first()
                    .reindex(group, fill_value=-1)
                )
                if (source.to_numpy()[measured] >= 0).any():
                    filled[column.header] = _copied(column, source.to_numpy())
                break
    return filled


def fill_blanks(proposal: Proposal, log: ReadingLog) -> Table:
    """The columns that this changes."""
    person = proposal.best("individual")
    if person is None or not proposal.having(*MEASUREMENTS):
        return {}
    if filled := _filled_down(proposal, person):
        log.cautions.append(
            "Each person is named on one row only, so the rows below it are taken as theirs, and "
            f"blanks as repeats, in {some(filled)}."
        )
    elif filled := _carried(proposal, person):
        log.notes.append(f"Taken from the person's rows with no measurement: {some(filled)}.")
    return filled
