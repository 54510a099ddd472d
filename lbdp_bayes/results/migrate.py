"""Fits of earlier formats, as today's records. No other file knows an earlier version.

What a summary needs of an earlier model's formulae is worked out here once, and stored.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.derived import from_hotspots, store
from lbdp_bayes.results.record import Inherited, Record
from lbdp_bayes.setup.forests import SAME
from lbdp_bayes.setup.priors import FIXED
from lbdp_bayes.setup.stretch import Stretch

_RETIRED = (
    *("slowing", "unrest", "noisy_share", "burst_ratio"),
    *("edge_shift", "edge_width", "clone_score", "step_shock"),
)
# In formats 1 and 2 a shock was its scale times z·(1 + z²/2), for a standard normal z.
_SD_OF_AN_EARLY_SHOCK = 7.75**0.5
_SPECIFICATION_OF_FORMAT_1: dict[str, Any] = {
    "model_version": 1,
    "selection": None,
    "sample_covariates": [],
}


def migrate_documents(saved: dict[str, Any], version: int, sizes: Mapping[Any, int]) -> None:
    """Complete the JSON documents of an earlier format, in place."""
    specification, run = _SPECIFICATION_OF_FORMAT_1 | saved["specification"], saved["run"]
    saved["specification"] = specification
    if version > 1:
        return
    if specification["likelihood"] == "reads":  # the earliest fits did not learn the anchor
        specification["priors"].setdefault("size_anchor", {"dist": FIXED, "value": 0.5})
    asked = specification["sampler"]
    run["complete"] = (sizes["chain"], sizes["draw"]) == (asked["chains"], asked["draws"])
    # Its notes begin with its cautions, of which there were two kinds.
    notes, openings = run["notes"], ("This likelihood takes", "This model has no")
    run["cautions"] = [note for note in notes if note.startswith(openings)]
    run["notes"], run["sampler"] = notes[len(run["cautions"]) :], "nutpie"


def _neighbour_share(record: Record) -> Floats:
    """By clone, the share of its person's cells that its neighbours had halfway through."""
    whole, pool = Stretch.of_follow_up(record.arrays), record.problem.pool
    if pool is None:
        return np.zeros(len(whole.clone))
    clone, rival = pool.pairs[:2]
    shares = pool.trend.share(rival, (whole.begin + whole.end)[clone] / 2)
    if record.specification.model_version == 3:  # twins are no neighbours, and count once
        chance = pool.forests.chances(clone, rival)
        shares *= (1 - chance[SAME]) * pool.part_of_cells[rival]
    return np.minimum(np.bincount(clone, shares, len(whole.clone)), 1)


def _hotspot_factors(record: Record) -> Floats:
    """By draw and mutation, its factor on `mutation_scale` in model version 3."""
    draws, clones = record.draws, np.bincount(record.arrays.groups("mutation").codes)
    factors = np.ones((len(draws["growth_rate"]), len(clones)))
    if "hotspot_score" in draws:
        room = draws["mutation_tail"] * (1 - 1 / clones[clones > 1])
        factors[:, clones > 1] = np.exp(room * draws["hotspot_score"])
    return factors


def _further_variances(record: Record) -> tuple[Floats, Floats]:
    """In model version 3, the variance from a clone's hotspot and arm; and from its responses."""
    draws, problem, mutation = record.draws, record.problem, record.arrays.groups("mutation").codes
    of_groups, of_responses = np.zeros((2, *draws["growth_rate"].shape))
    if "hotspot_spread" in draws:
        spread = draws["hotspot_spread"] * draws["mutation_scale"] * _hotspot_factors(record)
        of_groups += (spread**2 * (np.bincount(mutation) >= 5))[:, mutation]
    if "group_spread" in draws and problem.spread_groups:
        of_groups += draws["group_spread"][:, problem.spread_groups.codes] ** 2
    if "response_spread" in draws:
        terms, places = problem.terms_of("exposure"), problem.timing["exposure_effect_of_clone"].T
        for term, place, dose in zip(terms, places, problem.mean_doses[-len(terms) :], strict=True):
            spread = draws["response_spread"][:, place - len(terms) * bool(term.own_effects)]
            of_responses += (spread * dose / term.spread) ** 2
    return of_groups, of_responses


def _own_parts_of_version_3(record: Record, shock: Floats) -> tuple[Floats, Floats]:
    """Store `clone_spread`. Return each clone's factor, and a draw of its passing rate."""
    draws, (of_groups, of_responses) = record.draws, _further_variances(record)
    of_shocks, scale = shock**2 / record.problem.spans, draws["clone_scale"]
    usual = scale**2 + of_shocks
    store(record, "clone_spread", None, np.sqrt(np.mean(usual + of_groups, axis=1)))
    tail = draws["clone_tail"] * usual / (usual + of_groups + of_responses)
    factor = np.exp(tail * (draws["clone_score"] - tail))
    passing, lasting = factor**2 * of_shocks, scale**2 * (1 + factor**2) / 2 + of_groups
    share, own = passing / (passing + lasting), draws["growth_rate"] - draws["expected_rate"]
    return factor, record.generator(None).normal(share * own, np.sqrt(share * lasting))


def _taken_by_slowing(record: Record) -> Floats:
    """By draw and clone, the part of its rate that slowing would take in the next few years."""
    draws, last = record.draws, np.cumsum(np.bincount(record.arrays.clone)) - 1
    ahead = draws["log_odds"][:, last] + draws["growth_rate"] * record.problem.spans / 4
    return draws["growth_rate"] * (1 - 1 / (1 + draws["slowing"] * np.exp(ahead.clip(max=30))))


def migrate_record(record: Record) -> Record:
    """The record of an earlier format, with the variables that today's results need."""
    problem, version = record.problem, record.specification.model_version
    if quality := problem.quality:
        quality = replace(quality, calls=quality.calls.assign(in_pool=quality.calls["used"]))
        record = replace(record, problem=replace(problem, quality=quality))
    draws, chosen = record.draws, record.specification
    if record.has_hierarchy and "expected_rate" not in draws:
        store(record, "expected_rate", "clone", record.hierarchy.expected_rate(draws))
    if version == 3 and "mutation" in chosen.levels:
        store(
            record,
            "gene_hotspot_effect",
            "gene",
            from_hotspots(record, 1.0 * record.problem.in_pool),
        )
        mean_square = np.mean(_hotspot_factors(record) ** 2, axis=1, keepdims=True)
        store(record, "mutation_spread", None, draws["mutation_scale"] * np.sqrt(mean_square))

    nothing = np.zeros_like(draws["growth_rate"])
    widening = 1 + draws.get("unrest", 0) * _neighbour_share(record) + nothing
    widening *= 1 if version == 3 else _SD_OF_AN_EARLY_SHOCK
    shock, factor, passing = draws.get("shock", 0) * widening, nothing + 1, nothing
    if "clone_score" in draws:
        factor, passing = _own_parts_of_version_3(record, shock)
    if "slowing" in draws:
        store(record, "fading_rate", "clone", _taken_by_slowing(record))
    factors = {}
    if "shock" in draws:
        parts = {"clone_kind": nothing, "passing_rate": passing, "clone_shock": factor * shock}
        for name, values in parts.items():
            store(record, name, "clone", values)
        if "size_anchor" not in draws:
            store(record, "size_anchor", None, nothing[:, 0] + 0.5)
        factors["shock"] = float(np.sqrt(np.mean(widening**2)))
    retired = [name for name in draws if name.removesuffix("_place") in _RETIRED]
    return replace(record, inherited=Inherited(retired, factors, comparable=version == 3))
