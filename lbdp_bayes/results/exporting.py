"""From a fit to its reference. Only what three or more people stand behind goes in."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from lbdp_bayes import __version__
from lbdp_bayes._errors import InputError, some, warn
from lbdp_bayes.cohort.cohort import provenance_of
from lbdp_bayes.model.growth import all_effects
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results import transfer
from lbdp_bayes.results.convergence import diagnostics
from lbdp_bayes.results.groups import Arms, main_arms, rate_of_group
from lbdp_bayes.results.learnt import learnt_priors
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import level_draws, levels_with_rates, typical_draws
from lbdp_bayes.setup.covariates import MISSING, NO, as_labels, design_matrix
from lbdp_bayes.setup.design import group_names, group_places
from lbdp_bayes.setup.reference import Effect, Estimate, Group, Population, ReferenceContent
from lbdp_bayes.setup.specification import MODEL_LEVELS

FEWEST_CARRIERS = 3
_JOINT_DRAWS = 40
_SHARES_OF_SIZES = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_NOISE = ("turnover", "error_floor", "overdispersion", "shock")


def _rounded(value: Any, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _estimate(draws: Floats) -> Estimate:
    return _rounded(draws.mean()), _rounded(draws.std())


def _carriers(record: Record, labels: Any) -> pd.Series:
    """For each of the clones' labels, the people who have a likely real clone with it."""
    people, is_real = record.arrays.clones["individual"], record.problem.is_likely_real
    return people[is_real].groupby(np.asarray(labels)[is_real]).nunique()


def _common(record: Record, labels: Any) -> pd.Index:
    carriers = _carriers(record, labels).sort_values(ascending=False, kind="stable")
    return carriers.index[carriers >= FEWEST_CARRIERS]


def _quantiles(record: Record, values: Any, shares: Any = (0.05, 0.5, 0.95)) -> Any:
    """Rounded, and kept away from the ends, where they would be single people's values."""
    least = min(FEWEST_CARRIERS / len(record.arrays.people), 0.5)
    return tuple(_rounded(x, 2) for x in np.nanquantile(values, np.clip(shares, least, 1 - least)))


def _first_vaf(record: Record) -> Floats:
    """Each clone's fitted VAF at its first visit, were it on an autosome."""
    first = np.unique(record.arrays.clone, return_index=True)[1]
    return expit(record.draws["log_odds"][:, first].mean(axis=0)) / 2


def _population(record: Record) -> Population:
    arrays, is_real = record.arrays, record.problem.is_likely_real
    clones, origins = arrays.clones[is_real], provenance_of(record.cohort).origins
    spans, first_vaf = clones["last_time"] - clones["first_time"], []
    if record.specification.likelihood == "reads":
        sizes = _quantiles(record, _first_vaf(record)[is_real], _SHARES_OF_SIZES)
        first_vaf = list(zip(_SHARES_OF_SIZES, sizes, strict=True))
    # Only a table that lists people with no variant shows how many were screened.
    listed = 0 if origins is None else origins["individual"].nunique()
    depth = arrays.sequencing.depth if arrays.sequencing and arrays.has_reads else None
    return Population(
        people=int(clones["individual"].nunique()),
        people_screened=listed if listed > len(arrays.people) else None,
        clones=len(clones),
        age=_quantiles(record, clones["first_time"]) if arrays.scales.time_is_age else None,
        depth=None if depth is None else _quantiles(record, depth),
        follow_up=_quantiles(record, spans[spans > 0]),
        visits=_quantiles(record, clones["visits"]),
        selection=record.specification.selection,
        scales=arrays.scales,
        first_vaf=first_vaf,
    )


class _Groups:
    """Makes the entry of the cohort, or of a gene."""

    def __init__(self, record: Record) -> None:
        self._record, clones = record, len(record.arrays.clones)
        self._arms, self._control = None, 0
        if record.terms and (by := main_arms(record)) in record.arrays.covariates:
            reference = next(x.reference for x in record.terms if x.covariate == by)
            self._arms = Arms.of(record, by or "")
            self._control = self._arms.groups.names.get_loc(reference or NO)
        mutation = record.arrays.groups("mutation").codes
        self._variance = transfer.variance_within_mutations(record)[mutation]
        if "group_spread" in record.draws and (groups := record.problem.spread_groups):
            self._variance += np.mean(record.draws["group_spread"] ** 2, axis=0)[groups.codes]
        self._rank = np.full(clones, 0.5)
        if "log_odds" in record.draws:
            sizes = pd.Series(_first_vaf(record)).where(record.problem.is_likely_real)
            self._rank = ((sizes.rank() - 0.5) / sizes.count()).to_numpy()

    def entry(self, level: str, name: str) -> Group:
        record, (codes, names) = self._record, self._record.arrays.groups(level)
        place = names.get_loc(name)
        members = (codes == place) & record.problem.is_likely_real
        control = rate_of_group(record, level, place)
        if self._arms is not None:
            control = self._arms.rates(level, place)[:, self._control]
        return Group(
            rate=_estimate(typical_draws(record, level, np.array([place]))),
            carriers=int(record.arrays.clones["individual"][members].nunique()),
            clones=int(members.sum()),
            control_rate=_estimate(control),
            spread=_rounded(self._variance[members].mean() ** 0.5),
            size_rank=_rounded(self._rank[members].mean(), 2),
        )


def _listed(record: Record, level: str) -> pd.Index:
    if level not in levels_with_rates(record) or not transfer.is_stated(record.arrays, level):
        return pd.Index([])
    return _common(record, record.arrays.clones[level])


def _mutations(record: Record) -> dict[str, Estimate]:
    names, within = (
        record.arrays.groups("mutation").names,
        transfer.variance_within_mutations(record),
    )
    estimates = {}
    for place in names.get_indexer(_listed(record, "mutation")):
        mean, sd = _estimate(level_draws(record, "mutation", np.array([place])))
        estimates[names[place]] = mean, _rounded(np.sqrt(sd**2 + within[place]))
    return estimates


def _is_too_rare(record: Record, column: str) -> bool:
    """Whether some value of a covariate of categories is that of fewer than three people."""
    terms = [x for x in record.terms if x.covariate == column]
    if column == MISSING:
        is_missing = design_matrix(record.arrays, record.terms)[:, -1] > 0
        return _carriers(record, is_missing).get(True, 0) < FEWEST_CARRIERS
    if terms[0].reference is None:
        return False
    labels = as_labels(record.arrays, column).fillna(MISSING)
    return bool(set(labels) - {MISSING} - set(_common(record, labels)))


def _effects(record: Record) -> list[Effect]:
    rare = [x for x in dict.fromkeys(x.covariate for x in record.terms) if _is_too_rare(record, x)]
    if named := [x for x in rare if x != MISSING]:
        warn(
            f"A value of {some(named)} is that of fewer than {FEWEST_CARRIERS} people, so the "
            "reference leaves out its effects."
        )
    left_out, effects = {x.label for x in record.terms if x.covariate in rare}, []
    for k, term in enumerate(record.terms):
        if left_out & {term.label, *term.factors}:
            continue
        draws, by_group = all_effects(record.draws, "covariate"), {}
        if term.by and term.own_effects:
            places = dict(zip(term.groups, group_places(record.terms, k), strict=True))
            common = _common(record, group_names(record.arrays, term.by))
            by_group = {name: _estimate(draws[:, places[name]]) for name in common}
        between = _rounded(transfer.between_groups(record, "covariate", k) ** 0.5)
        bare = replace(term, groups=(), mean=_rounded(term.mean), spread=_rounded(term.spread))
        effects.append(Effect(bare, _estimate(draws[:, k]), by_group, between))
    return effects


def _group_spreads(record: Record) -> tuple[dict[str, float], float]:
    """Those of the common genes and arms, and that of any other."""
    if "group_spread" not in record.draws or (groups := record.problem.spread_groups) is None:
        return {}, 0.0
    common = [x for x in _common(record, groups.names[groups.codes]) if " | " in x]
    *spreads, other = np.sqrt(transfer.variance_within(record, "group_spread", [*common, ""]))
    return dict(zip(common, map(_rounded, spreads), strict=True)), _rounded(other)


def _joint_draws(record: Record) -> dict[str, list[float]]:
    """A few draws of the scales and of the noise."""
    chosen = np.linspace(0, np.prod(record.shape) - 1, _JOINT_DRAWS).round().astype(int)
    draws = {name: values[chosen] for name, values in record.draws.items()}
    names = [*(f"{level}_scale" for level in MODEL_LEVELS), "clone_tail", *_NOISE]
    kept = {name: draws[name][:, 0] for name in names if name in draws}
    return {name: [_rounded(x, 3) for x in values] for name, values in kept.items()}


def _require_exportable(record: Record) -> None:
    transfer.require_a_cohort(record)
    if record.inherited and not record.inherited.comparable:
        raise InputError(
            "This fit is of an earlier version of the model, whose scales mean something else.",
            "Fit its cohort again: lb.fit(fit.cohort).",
        )
    if _carriers(record, np.zeros(len(record.arrays.clones))).sum() < FEWEST_CARRIERS:
        raise InputError(
            f"The fit has fewer than {FEWEST_CARRIERS} people, so a reference would describe them.",
            "Fit a cohort whose table says whose each clone is.",
        )


def reference_content(record: Record, source: str | None) -> ReferenceContent:
    """What `Fit.reference` holds."""
    _require_exportable(record)
    source = f"A fit of {record.headline}" if source is None else str(source)
    if not (verdict := diagnostics(record)).ok:
        status = "is a draft" if verdict.draft else "did not pass its checks"
        warn(f"The fit {status}, and so what is made from it is rough.")
        source += f" (the fit {status})"
    groups, (group_spreads, other_spread) = _Groups(record), _group_spreads(record)
    unseen = {x: transfer.variance_of_unseen(record, x) for x in ("gene", "mutation", "individual")}
    priors = learnt_priors(record)
    return ReferenceContent(
        source=source,
        made_with=f"lbdp_bayes {__version__}",
        likelihood=record.specification.likelihood,
        population=_population(record),
        cohort=groups.entry("cohort", "cohort"),
        genes={name: groups.entry("gene", name) for name in _listed(record, "gene")},
        mutations=_mutations(record),
        effects=_effects(record),
        unseen={level: _rounded(x**0.5) for level, x in unseen.items()} | {"arm": other_spread},
        group_spreads=group_spreads,
        priors={
            name: {"dist": prior.family} | {k: _rounded(x) for k, x in prior.parameters.items()}
            for name, prior in priors.items()
        },
        draws=_joint_draws(record),
    )
