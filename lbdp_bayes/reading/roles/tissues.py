"""A clone's size differs between tissues, so they must not pass for one series."""

import re

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, some
from lbdp_bayes.reading.advice import column_option, option, question
from lbdp_bayes.reading.codes import values_in_group
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.roles.proposal import Proposal, joined
from lbdp_bayes.reading.vocabulary import TISSUES

_SEPARATE = "separate"


def _kind(text: str) -> str:
    plain = text.replace("_", " ").lower()
    return next((kind for kind, x in TISSUES.items() if re.fullmatch(x, plain)), plain)


def _kinds(column: Column) -> pd.Series:
    return column.spread(column.words().map(_kind, na_action="ignore"))


def _spelt_alike(column: Column) -> pd.Series:
    return column.text().groupby(_kinds(column)).transform("first")


def _require_one_each(
    column: Column, proposal: Proposal, person: Column | None, log: ReadingLog
) -> None:
    codes, names = pd.factorize(_spelt_alike(column))
    rows = proposal.measured[codes[proposal.measured] >= 0]
    if not rows.size or np.ptp(codes[rows]) == 0:
        return
    if values_in_group(proposal.codes(person)[rows], codes[rows]).max() == 1:
        log.notes.append(f"People differ in {column.header!r} ({some(names)}); each has one.")
        return
    answers = {f"only {name} is wanted": option("tissue", name) for name in names[:5]}
    answers["each is a series of its own"] = option("tissue", _SEPARATE)
    answers["they measure the same cells"] = column_option("tissue", None)
    doubt = f"A person has samples of several tissues ({some(names)})."
    raise question(doubt, answers, column=column.header)


def choose_tissue(
    proposal: Proposal, person: Column | None, wanted: str | None, log: ReadingLog
) -> tuple[Proposal, Column | None]:
    """Separate tissues are sampled at different visits, so each is followed as if a person."""
    columns = [candidate.column for candidate in proposal.having("tissue")]
    if not wanted:
        for column in columns:
            _require_one_each(column, proposal, person, log)
        return proposal, person
    if not columns:
        remedy = f"Name it with {column_option('tissue')}."
        raise InputError("tissue is given, but no column names the tissue.", remedy)
    column = min(columns, key=lambda x: _kinds(x).nunique() < 2)
    names = _spelt_alike(column)
    if wanted == _SEPARATE:
        is_blank = names.isna().to_numpy()
        column.refuse_among(proposal.measured, is_blank, "The tissue is not given.", "Fill it in.")
        return proposal, joined([*filter(None, [person]), column.holding(names)])
    if not (is_kept := (_kinds(column) == _kind(wanted)).to_numpy()).any():
        require_choice(wanted, [*names.dropna().unique(), _SEPARATE], "tissue")
    others = np.unique(column.rows[~is_kept])
    log.leave_out(others[others > 0], f"the tissue is not {wanted}")
    return proposal.take(np.flatnonzero(is_kept)), person and person.take(np.flatnonzero(is_kept))
