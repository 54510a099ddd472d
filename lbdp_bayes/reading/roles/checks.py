"""A reading, tested against the columns that it does not use."""

import numpy as np
import pandas as pd

from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.reading.advice import column_option, question
from lbdp_bayes.reading.codes import groups, lowest, repeats, together, values_in_group
from lbdp_bayes.reading.column import NUMBER, Codes, Column
from lbdp_bayes.reading.headers import header_words
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.mapped import MappedTable
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.clocks import visit_order
from lbdp_bayes.reading.roles.proposal import Proposal
from lbdp_bayes.reading.vocabulary import NOT_A_PERSON, PLACE


def check_mapping(
    mapped: MappedTable, proposal: Proposal, options: Options, log: ReadingLog
) -> None:
    """Time must follow the visits. Rows of a clone at one time must be no more than replicates."""
    roles, time, visit = mapped.roles, mapped.time.values, proposal.best("visit")
    if proposal.is_own or not (visit or mapped.covariates):
        return
    if not (rows := proposal.measured[~np.isnan(time[proposal.measured])]).size:
        return
    clone = together(mapped.person, proposal.variant, proposal.codes(roles.get("clone")))[rows]
    if visit and visit.header and (order := visit_order(visit)) is not None:
        is_later = order[rows] > lowest(order[rows], clone)
        _require_forward(mapped, visit, time[rows], is_later, clone, options, log)
    moment = together(
        clone, pd.factorize(time[rows])[0], proposal.codes(roles.get("replicate"))[rows]
    )
    if not repeats(moment).any():
        return
    if visit and (tied := rows[values_in_group(moment, visit.distinct[0][rows]) > 1]).size:
        answers = {"the time is rounded": "add a finer one, such as dates or months since baseline"}
        answers["they are repeats of one visit"] = column_option("visit", None)
        doubt = f"Different visits have the same time ({visit.places(tied)})."
        raise question(doubt, answers, column=visit.header or None)
    stated = options.columns.keys() & {"clone", "replicate"} or options.headers("individual")[1:]
    is_stated = bool(stated) or options.is_complete
    for column in () if is_stated or mapped.is_counts else mapped.covariates.values():
        _require_no_label(column, mapped, rows, moment)


def _require_forward(
    mapped: MappedTable,
    visit: Column,
    time: Floats,
    is_later: np.ndarray,
    clone: Codes,
    options: Options,
    log: ReadingLog,
) -> None:
    role = next((role for role in ("time", "elapsed") if role in mapped.roles), None)
    start = lowest(np.where(is_later, np.nan, time), clone)
    if role and is_later.any() and (time < start)[is_later].mean() > 0.5:
        header = mapped.roles[role].header
        doubt = f"{header!r} falls as {visit.header!r} rises."
        back = column_option("time_before", header)
        if not options.headers(role):
            answers = {"it is counted back": back, "it runs forward": column_option(role, header)}
            raise question(doubt, answers)
        log.cautions.append(f"{doubt} If it is counted back, give {back}.")


def _require_no_label(column: Column, mapped: MappedTable, rows: Codes, moment: Codes) -> None:
    is_of_assay = header_words(column.header) & NOT_A_PERSON - PLACE
    # Large whole numbers name things, as positions do. Small ones may count replicates.
    is_a_place = column.mostly(r"\d{3,}")
    if (
        is_of_assay
        or (column.mostly(NUMBER) and not is_a_place)
        or column is mapped.roles.get("sample")
    ):
        return
    codes, person = column.distinct[0][rows], mapped.person[rows]
    is_lasting = (values_in_group(together(person, codes), moment) > 1).mean() > 0.5
    # Most people would have every replicate's label.
    is_uneven = (values_in_group(person, codes) == groups(codes)).mean() < 0.9
    if is_lasting and (is_uneven or is_a_place) and groups(moment, codes) == len(rows):
        both = [x.header for x in (mapped.roles.get("individual"), column) if x]
        answers = {
            "they are different people": column_option("individual", both),
            "they are different variants": column_option("clone", column.header),
            "they are replicates": column_option("replicate", column.header),
        }
        if is_a_place:
            answers = {"it is the position": column_option("position", column.header), **answers}
        where = column.places(rows[values_in_group(moment, codes) > 1])
        doubt = f"A clone is seen twice at one time, and {column.header!r} differs ({where})."
        raise question(doubt, answers)
