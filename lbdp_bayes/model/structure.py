"""A cohort's forests, given what the user knows of them."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.model.design import follow_up
from lbdp_bayes.model.forests import (
    FIRST_CONTAINS,
    RELATIONS,
    SECOND_CONTAINS,
    Forests,
    Stated,
    draw_forests,
)
from lbdp_bayes.model.problem import Problem
from lbdp_bayes.reading.account import Account
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tables.load import Source, load_table

_COLUMNS = ("first", "second", "relation")
_REVERSED = {FIRST_CONTAINS: SECOND_CONTAINS, SECOND_CONTAINS: FIRST_CONTAINS}


def why_no_structure(arrays: CohortArrays, likelihood: str) -> str | None:
    if likelihood != "reads":
        return f"the {likelihood} likelihood takes each clone alone, and only 'reads' does not"
    if (arrays.clones["individual"] == UNSPECIFIED).all():
        return "the table does not say whose each clone is"
    return None


def _stated(arrays: CohortArrays, source: Source) -> Stated:
    """Each pair of clones, both ways round."""
    if isinstance(source, pd.DataFrame) and "first" in source.index.names:
        source = source.reset_index()
    table, clones = load_table(source, Options(), Account(), False), arrays.clones
    for name in _COLUMNS:
        require_choice(name, table, "column of the structure:")
    found: dict[tuple[int, int], str] = {}
    for *pair, relation in zip(*(table[name].labels() for name in _COLUMNS), strict=True):
        require_choice(relation, RELATIONS, "relation")
        for name in (x for x in pair if x not in clones.index):
            require_choice(name, clones.index, "clone")
        first, second = clones.index.get_indexer(pair).tolist()
        if first == second or clones["individual"].iloc[[first, second]].nunique() > 1:
            raise InputError(f"{pair[0]} and {pair[1]} are not two clones of one person.")
        if found.setdefault((first, second), relation) != relation:
            raise InputError(f"{pair[0]} and {pair[1]} are given two relations.", "Keep one.")
        found[second, first] = _REVERSED.get(relation, relation)
    return found


def forests_of(problem: Problem, structure: Source | None = None) -> Forests:
    arrays = problem.arrays
    if reason := why_no_structure(arrays, problem.specification.likelihood):
        raise InputError(f"There is no clonal structure or competition, since {reason}.")
    rough = problem.trend.rates
    if (expected := problem.rate_priors.get("expected_rate")) is None:
        span = problem.specification.follow_up or follow_up(arrays)
        spread = max(rough.mean_and_spread()[1], 0.2 / span)
        advantage = rough.by_gene(arrays), np.full(len(rough.rate), spread)
    else:
        own_scale = problem.specification.priors["clone_scale"].quantile(0.5)
        advantage = expected[0], np.hypot(expected[1], own_scale)
    stated = {} if structure is None else _stated(arrays, structure)
    return draw_forests(arrays, problem.trend, advantage, stated)
