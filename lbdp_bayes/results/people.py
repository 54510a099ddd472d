"""A person's clones together: which lie within which, and which is the fastest."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait, require_choice
from lbdp_bayes.cohort.arrays import LEVELS
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import level_draws
from lbdp_bayes.setup.pool import matches
from lbdp_bayes.setup.structure import VERDICT, relation_chances


@announces_wait("weighing how the clones nest")
def clonal_structure(record: Record) -> pd.DataFrame:
    """The table of `Fit.clonal_structure`."""
    forests, (person, people) = record.forests, record.arrays.groups("individual")
    (first, second), names = matches(person, person), record.arrays.clones.index
    first, second = first[first < second], second[first < second]
    table = relation_chances(record.problem, forests, first, second).add_prefix("p_")
    likeliest = (
        table.idxmax(axis=1).str.removeprefix("p_") if len(table) else pd.Series(dtype="str")
    )
    return table.assign(
        verdict=likeliest.where(table.max(axis=1) >= VERDICT, "cannot tell"),
        individual=people[person[first]],
    ).set_axis(pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"]))


def _thinned(record: Record, most: int | None) -> np.ndarray:
    if most is not None and most < 1:
        raise InputError(f"most is {most}.", "Give at least 1.")
    total = int(np.prod(record.shape))
    return np.linspace(0, total - 1, min(most or total, total)).round().astype(int)


def tidy_draws(record: Record, level: str, most: int | None) -> pd.DataFrame:
    """The table of `Fit.draws`."""
    require_choice(level, [*LEVELS, "fastest"], "level")
    arrays, kept = record.arrays, _thinned(record, most)
    named = "individual" if level == "fastest" else level
    codes, names = arrays.groups(named)
    rates, extra = level_draws(record, "clone" if level == "fastest" else level)[kept], {}
    if level == "fastest":
        clone = pd.DataFrame(rates.T).groupby(codes).idxmax().to_numpy().T
        rates = np.take_along_axis(rates, clone, axis=1)
        extra["clone"] = pd.Categorical.from_codes(clone.ravel(), arrays.clones.index)
    places = np.unravel_index(kept.repeat(len(names)), record.shape)
    columns = {
        x: record.posterior[x].to_numpy()[y] for x, y in zip(("chain", "draw"), places, strict=True)
    }
    group = pd.Categorical.from_codes(np.tile(np.arange(len(names)), len(kept)), names)
    return pd.DataFrame(columns | {named: group, **extra, "growth_rate": rates.ravel()})
