"""Draws as a long table, to carry their uncertainty into another analysis."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.cohort.arrays import LEVELS
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.effects import KINDS, effect_draws, groupings
from lbdp_bayes.results.groups import CODON, draws_of_groups
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import level_draws

_OVERALL = "(overall)"


def _thinned(record: Record, most: int | None) -> Ints:
    if most is not None and most < 1:
        raise InputError(f"most is {most}.", "Give at least 1.")
    total = int(np.prod(record.shape))
    return np.linspace(0, total - 1, min(most or total, total)).round().astype(int)


def _long(record: Record, kept: Ints, labels: pd.Index, name: str, draws: Floats) -> pd.DataFrame:
    """`draws` has a row for each of those that are `kept`, and a column for each label."""
    chain, draw = np.unravel_index(kept.repeat(len(labels)), record.shape)
    posterior = record.posterior
    columns = {"chain": posterior["chain"].values[chain], "draw": posterior["draw"].values[draw]}
    for column, values in labels.to_frame().items():
        codes, names = values.factorize()
        columns[column] = pd.Categorical.from_codes(np.tile(codes, len(kept)), names)
    return pd.DataFrame(columns | {name: draws.ravel()})


def _of_effects(record: Record, kept: Ints) -> pd.DataFrame:
    parts, labels = [], []
    for kind in (x for x in KINDS if record.problem.terms_of(x)):
        for level in ("cohort", *groupings(record, kind)):
            draws, index = effect_draws(record, kind, level)
            parts.append(draws[kept])
            labels += [(x, _OVERALL) for x in index] if level == "cohort" else list(index)
    if not parts:
        raise InputError("The model has no effects.", "Fit with covariates= or exposures=.")
    index = pd.MultiIndex.from_tuples(labels, names=["effect", "group"])
    return _long(record, kept, index, "value", np.hstack(parts))


def _of_fastest(record: Record, kept: Ints) -> pd.DataFrame:
    """A call counts in a draw only if it is real in that draw. A person may then have no row."""
    (person, people), clones = record.arrays.groups("individual"), record.arrays.clones.index
    rates = level_draws(record, "clone")[kept]
    if (quality := record.problem.quality) is not None:
        chance = quality.calls["p_real"].where(quality.calls["verdict"] != "real", 1).to_numpy()
        rates = np.where(record.generator(None).random(rates.shape) < chance, rates, -np.inf)
    fastest = pd.DataFrame(rates.T).groupby(person).idxmax().to_numpy().T
    table = _long(record, kept, people, "growth_rate", np.take_along_axis(rates, fastest, axis=1))
    table.insert(3, "clone", pd.Categorical.from_codes(fastest.ravel(), clones))
    return table[np.isfinite(table["growth_rate"])].reset_index(drop=True)


def tidy_draws(record: Record, level: str, most: int | None, by: str | None) -> pd.DataFrame:
    """The table of `Fit.draws`."""
    others = {"fastest": _of_fastest, "effects": _of_effects}
    require_choice(level, [*LEVELS, *others, CODON, *record.arrays.covariates], "level")
    kept = _thinned(record, most)
    if level in others:
        if by is not None:
            raise InputError(f"The draws of {level!r} have no arms.", "Leave out by=.")
        return others[level](record, kept)
    if level in LEVELS and by is None:
        draws, labels = level_draws(record, level), record.arrays.groups(level).names
    else:
        draws, counts = draws_of_groups(record, level, by)
        labels = counts.index
    return _long(record, kept, labels, "growth_rate", draws[kept])
