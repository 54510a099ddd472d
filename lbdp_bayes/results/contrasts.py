"""One rate or effect against another: between genes, sets of genes, or the arms of a trial."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, tail_probabilities, warn
from lbdp_bayes.cohort.covariates import changing_clones
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.effects import KINDS, effect_draws
from lbdp_bayes.results.groups import CODON, Arms, find_groups, rate_of_group
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions, describe
from lbdp_bayes.setup.covariates import NO, YES
from lbdp_bayes.setup.design import group_names
from lbdp_bayes.setup.specification import MODEL_LEVELS

type Names = str | Sequence[str]


def _listed(names: Names) -> list[str]:
    several = isinstance(names, list | tuple | set | np.ndarray | pd.Index | pd.Series)
    if not (listed := sorted(map(str, names)) if several else [str(names)]):
        raise InputError("A set of groups is empty.", "Name at least one.")
    return listed


def _searched(record: Record) -> list[str]:
    """Where a name is looked for: the levels, then codons, then the columns of categories."""
    arrays = record.arrays
    columns = [x for x in arrays.covariates if arrays.covariates[x].dtype.kind not in "fmM"]
    return [*MODEL_LEVELS, CODON, *(x for x in columns if changing_clones(arrays, x).empty)]


def _rate_of_set(record: Record, names: list[str], levels: Sequence[str]) -> Floats:
    level, groups, shares = find_groups(record, names, levels)
    return np.column_stack([rate_of_group(record, level, group) for group in groups]) @ shares


def _rates_of_arms(record: Record, by: str, pair: list[list[str]], within: Names | None) -> Floats:
    """By draw and side. With no `within`, the mean is over all the clones."""
    arms = Arms.of(record, by)
    if within is None and "gene" not in record.specification.levels:
        rates = arms.rates("cohort", 0)
    else:
        names = list(record.arrays.groups("gene").names) if within is None else _listed(within)
        level, groups, shares = find_groups(record, names, _searched(record))
        by_group = np.stack([arms.rates(level, group) for group in groups], axis=2)
        weights = shares * ~np.isnan(by_group)
        rates = np.nansum(by_group * weights, axis=2) / weights.sum(axis=2).clip(1e-300)
        rates[weights.sum(axis=2) == 0] = np.nan
    sides, clones = [], np.bincount(arms.groups.codes, minlength=rates.shape[1]) + 1e-12
    for side in pair:
        if list(arms.groups.names) == [NO, YES]:
            side = [{"0": NO, "False": NO, "1": YES, "True": YES}.get(x, x) for x in side]
        for name in side:
            require_choice(name, arms.groups.names, f"value of {by}:")
        places = arms.groups.names.get_indexer(side)
        sides.append(np.average(rates[:, places], axis=1, weights=clones[places]))
    if np.isnan(sides).any():
        raise InputError("One of the arms has no such clones.", "Widen `within`.")
    return np.column_stack(sides)


def _effects_on_sets(record: Record, effect: str, pair: list[list[str]]) -> tuple[str, Floats]:
    terms = {x.label: (kind, x) for kind in KINDS for x in record.problem.terms_of(kind)}
    # A covariate with two categories has just one term, which it may stand for.
    labels = [label for label, (_, term) in terms.items() if term.covariate == effect]
    require_choice(effect := labels[0] if len(labels) == 1 else effect, terms, "effect")
    kind, term = terms[effect]
    draws, index = effect_draws(record, kind, level := term.by or "gene")
    clones, sides = group_names(record.arrays, level).value_counts(), []
    for names in pair:
        for name in names:
            require_choice(name, term.groups, level)
        places = index.get_indexer([(effect, name) for name in names])
        sides.append(np.average(draws[:, places], axis=1, weights=clones[names]))
    return effect, np.column_stack(sides)


def _column_of_arms(record: Record, name: str, level: str | None) -> str | None:
    """The fitted covariate or exposure of which `name` is an arm, if there is one."""
    exposures = [term.label for term in record.problem.terms_of("exposure")]
    if level is not None:
        return level if level in exposures or level in record.arrays.covariates else None
    if any(name in record.arrays.groups(x).names for x in MODEL_LEVELS):
        return None
    found = {x.covariate for x in record.terms if name in (x.category, x.reference)}
    found |= set(exposures) if name in (NO, YES) else set()
    if len(found) > 1:
        raise InputError(f"{name!r} is an arm of {' and '.join(sorted(found))}.", "Give level=.")
    return next(iter(found), None)


def _reduction(first: Floats, second: Floats, ci_prob: float) -> dict[str, float]:
    """A ratio has no mean, since its divisor can be near 0."""
    tails = tail_probabilities(ci_prob)
    if np.quantile(second, tails[0]) <= 0:
        warn(
            "The second rate may be 0 or less, so a per cent reduction of it means little. Report "
            "the difference."
        )
    quantiles = np.quantile(100 * (1 - first / second), [0.5, *tails])
    return dict(zip(("median", "lower", "upper"), quantiles, strict=True))


def contrast(
    record: Record,
    sides: tuple[Names, Names],
    level: str | None,
    effect: str | None,
    within: Names | None,
    scale: str,
    ci_prob: float,
) -> pd.Series:
    """The row of `Fit.contrast`."""
    require_choice(scale, ["difference", "reduction"], "scale")
    pair = [_listed(side) for side in sides]
    name = " - ".join("+".join(side) for side in pair)
    by = None if effect else _column_of_arms(record, pair[0][0], level)
    is_fitted = by in {x.covariate for kind in KINDS for x in record.problem.terms_of(kind)}
    if by is not None and (is_fitted or within is not None):
        draws = _rates_of_arms(record, by, pair, within)
        name += "" if within is None else f" in {'+'.join(_listed(within))}"
    elif within is not None:
        raise InputError("within is for a contrast of arms.", "Name their column as level=.")
    elif effect is not None:
        effect, draws = _effects_on_sets(record, effect, pair)
        name = f"{effect}: {name}"
    else:
        levels = [level] if level else _searched(record)
        draws = np.column_stack([_rate_of_set(record, side, levels) for side in pair])

    row = describe(record, draws[:, :1] - draws[:, 1:], "p_faster", SummaryOptions(ci_prob)).iloc[0]
    if scale == "reduction":
        reduction = pd.Series(_reduction(draws[:, 0], draws[:, 1], ci_prob))
        row = pd.concat([reduction, row[["p_faster", "ess", "r_hat"]]])
    return row.rename(name)
