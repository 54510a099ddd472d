"""A cohort's forests, given what the user knows of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tables.load import Source, load_table
from lbdp_bayes.setup.design import follow_up
from lbdp_bayes.setup.forests import (
    FIRST_CONTAINS,
    RELATIONS,
    SECOND_CONTAINS,
    Forests,
    Stated,
    by_size,
    draw_forests,
)
from lbdp_bayes.setup.problem import Problem

_FORESTS, _FORESTS_FOR_A_VERDICT = 256, 8192
# A relation with this chance is the verdict. Within this range, the seed could decide that.
VERDICT, _CLOSE = 0.9, (0.7, 0.98)
_COLUMNS = ("first", "second", "relation")
_REVERSED = {FIRST_CONTAINS: SECOND_CONTAINS, SECOND_CONTAINS: FIRST_CONTAINS}


def why_no_structure(arrays: CohortArrays, likelihood: str) -> str | None:
    """The reason that these clones cannot compete or nest, or None if they can."""
    if likelihood != "reads":
        return f"the {likelihood} likelihood takes each clone alone, and only 'reads' does not"
    if (arrays.clones["individual"] == UNSPECIFIED).all():
        return "the table does not say whose each clone is"
    return None


def _stated(arrays: CohortArrays, source: Source) -> Stated:
    """Each pair of clones, both ways round."""
    if isinstance(source, pd.DataFrame) and "first" in source.index.names:
        source = source.reset_index()
    table, clones = load_table(source, Options(), ReadingLog(), False), arrays.clones
    for name in _COLUMNS:
        require_choice(name, table, "column of the structure:")
    relations: dict[tuple[int, int], str] = {}
    for *pair, relation in zip(*(table[name].labels() for name in _COLUMNS), strict=True):
        require_choice(relation, RELATIONS, "relation")
        for name in (x for x in pair if x not in clones.index):
            require_choice(name, clones.index, "clone")
        first, second = clones.index.get_indexer(pair).tolist()
        if first == second or clones["individual"].iloc[[first, second]].nunique() > 1:
            raise InputError(f"{pair[0]} and {pair[1]} are not two clones of one person.")
        if relations.setdefault((first, second), relation) != relation:
            raise InputError(f"{pair[0]} and {pair[1]} are given two relations.", "Keep one.")
        relations[second, first] = _REVERSED.get(relation, relation)
    return relations


def _advantage(problem: Problem) -> tuple[Floats, Floats]:
    """The mean and spread of each clone's rate, before its own data."""
    if (expected := problem.rate_priors.get("expected_rate")) is not None:
        own_scale = problem.specification.priors["clone_scale"].quantile(0.5)
        return expected[0], np.hypot(expected[1], own_scale)
    rough, span = problem.trend.rates, problem.specification.follow_up or follow_up(problem.arrays)
    spread = max(rough.mean_and_spread()[1], 0.2 / span)
    return rough.by_gene(problem.arrays), np.full(len(rough.rate), spread)


def forests_of(problem: Problem, structure: Source | None = None) -> Forests:
    """Forests of all the cohort's clones, which agree with the user's table of known relations."""
    arrays = problem.arrays
    if reason := why_no_structure(arrays, problem.specification.likelihood):
        raise InputError(f"There is no clonal structure or competition, since {reason}.")
    stated = {} if structure is None else _stated(arrays, structure)
    links = np.zeros((_FORESTS, len(arrays.clones)), np.int32)
    people = [clones[problem.in_pool[clones]] for clones in by_size(arrays, problem.trend)]
    drawn = draw_forests(arrays, problem.trend, _advantage(problem), stated, people, _FORESTS)
    for clones, local in drawn:
        links[:, clones] = np.sign(local.links) * np.r_[0, clones + 1][np.abs(local.links)]
    return Forests(links, stated)


def relation_chances(problem: Problem, forests: Forests, first: Ints, second: Ints) -> pd.DataFrame:
    """For pairs of one person's clones, the chance of each relation.

    The forests that the model averages over are too few to settle a close verdict. So a person who
    has one gets many more. A likely false call has the relations it would have if real.
    """
    chances = pd.DataFrame(forests.chances(first, second))
    # A fit made by `apply` does not keep the priors that it would take to draw more.
    is_of_a_cohort = "cohort_rate" in problem.specification.priors
    if forests.stated is None or not is_of_a_cohort:
        return chances

    def draw_again(problem: Problem, is_wanted: np.ndarray, count: int) -> None:
        people = (x[problem.in_pool[x]] for x in by_size(problem.arrays, problem.trend))
        wanted = [x for x in people if np.isin(x, first[is_wanted]).any()]
        arguments = _advantage(problem), forests.stated or {}, wanted, count
        for clones, many in draw_forests(problem.arrays, problem.trend, *arguments):
            pairs, place = np.isin(first, clones) & np.isin(second, clones), pd.Index(clones)
            closer = many.chances(*(place.get_indexer(x[pairs]) for x in (first, second)))
            chances.loc[pairs] = pd.DataFrame(closer).to_numpy()

    in_pool = problem.in_pool[first] & problem.in_pool[second]
    if not in_pool.all():
        as_fitted = chances[in_pool]
        draw_again(replace(problem, quality=None), ~in_pool, _FORESTS)
        chances.loc[in_pool] = as_fitted
    is_close = chances.max(axis=1).between(*_CLOSE).to_numpy()
    draw_again(problem, is_close & in_pool, _FORESTS_FOR_A_VERDICT)
    return chances
