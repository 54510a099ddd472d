"""The model against the clones' own MLEs, by gene and arm.

The fit is asked for replicates of the whole study, with new clones. If it has learnt what the data
say, the mean and the spread of the real clones' MLEs lie among those of the replicates.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation

from lbdp_bayes._errors import InputError, announces_wait, counted, tail_probabilities
from lbdp_bayes.estimators.per_clone import CloneMLEs, solve_clones
from lbdp_bayes.prediction.new_clones import fresh_cells, with_new_clones
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.arms import EVERYONE
from lbdp_bayes.setup.observations import Reads

_REPLICATES = 1000
_FEWEST_CLONES, _MOST_CLONES = 5, 300
# With more groups, these replicates could not tell a misfit from chance.
_MOST_GROUPS = 20
# The chance that a sound fit has any group flagged is about this, at most.
_FALSE_ALARMS = 0.04
# Large groups show even slight misfits of the spread, which hardly move an interval. Clones that
# differ less than the model expects only make its intervals cautious, so that side has more room.
_HARMLESS_RATIOS, _FEWEST_TO_BE_TOO_ALIKE = (1 / 3, 1.5), 20
_BLOCK = 500_000


def _checked_clones(record: Record, rate: Floats) -> pd.DataFrame:
    """The `gene` and `arm` of the clones to check, by position. Large groups are thinned evenly."""
    clones = record.arrays.clones[["gene"]].assign(arm=record.problem.arms).reset_index(drop=True)
    is_followed = np.bincount(record.problem.observations.clone, minlength=len(rate)) > 1
    if isinstance(reads := record.problem.observations, Reads):
        is_followed &= record.problem.is_likely_real & (
            np.bincount(reads.clone, ~reads.is_trusted) == 0
        )
    clones = clones[np.isfinite(rate) & is_followed]
    sizes = clones.value_counts().loc[lambda x: x >= _FEWEST_CLONES][:_MOST_GROUPS]
    clones = clones[pd.MultiIndex.from_frame(clones).isin(sizes.index)]
    groups = clones.groupby(["gene", "arm"])
    stride = -(-groups.transform("size") // _MOST_CLONES)
    return clones[groups.cumcount() % stride == 0]


def _replicated_mles(record: Record, clones: Ints, seed: int | None) -> Floats:
    """By replicate and clone. A short fit lends each of its draws to several."""
    draws, fitted = record.draws, record.predictor(seed)
    chosen = np.linspace(0, np.prod(record.shape) - 1, _REPLICATES).round().astype(int)
    blocks, parts = -(-_REPLICATES * len(record.arrays.time) // _BLOCK), []
    for block in np.array_split(chosen, min(blocks, _REPLICATES)):
        part = {name: values[block] for name, values in draws.items()}
        new = with_new_clones(fitted.given(**part), record.hierarchy)
        parts.append(solve_clones(*fresh_cells(new, clones))[0])
    return np.vstack(parts)


def _against_replicates(name: str, values: Floats, ci_prob: float) -> dict[str, float]:
    """The first of the `values` is the observed one. The p-value is two-sided."""
    observed, replicates = values[0], values[1:]
    lower, median, upper = np.quantile(replicates, np.insert(tail_probabilities(ci_prob), 1, 0.5))
    smaller_tail = min(np.mean(replicates <= observed), np.mean(replicates >= observed))
    return {
        name: observed,
        f"model_{name}": median,
        f"model_{name}_lower": lower,
        f"model_{name}_upper": upper,
        f"p_{name}": min(2 * smaller_tail, 1),
    }


@announces_wait("checking the fit against the clones' MLEs")
def mle_check(record: Record, ci_prob: float = 0.95, seed: int | None = None) -> pd.DataFrame:
    """The table of `Fit.mle_check`."""
    if not record.has_hierarchy:
        raise InputError("A fit made by `apply` has no genes to check.", "Check the cohort's fit.")
    observed = CloneMLEs.of(record.arrays).rate
    clones = _checked_clones(record, observed)
    if clones.empty:
        raise InputError(f"No gene has {_FEWEST_CLONES} clones with two visits in one arm.")
    which = clones.index.to_numpy()
    rates = np.vstack([observed[which], _replicated_mles(record, which, seed)])

    rows = {}
    for group, members in clones.groupby(["gene", "arm"]).indices.items():
        mean = rates[:, members].mean(axis=1)
        # One very fast clone would set a standard deviation, although its own rate is fitted well.
        spread = median_abs_deviation(rates[:, members], axis=1)
        rows[group] = (
            {"clones": len(members)}
            | _against_replicates("mean", mean, ci_prob)
            | _against_replicates("spread", spread, ci_prob)
        )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["gene", "arm"])
    limit = _FALSE_ALARMS / (2 * len(table))
    ratio = table["spread"] / table["model_spread"]
    is_too_alike = (ratio < _HARMLESS_RATIOS[0]) & (table["clones"] >= _FEWEST_TO_BE_TOO_ALIKE)
    is_notable = is_too_alike | (ratio > _HARMLESS_RATIOS[1])
    is_off = [table["p_mean"] <= limit, (table["p_spread"] <= limit) & is_notable]
    return table.assign(misfit=np.select(is_off, ["mean", "spread"], "none"))


def _in_words(record: Record, table: pd.DataFrame) -> Iterator[str]:
    unit = record.arrays.scales.rate_unit
    for (gene, arm), row in table[table["misfit"] != "none"].iterrows():
        kind = row["misfit"]
        group = gene if arm == EVERYONE else f"{gene} with {arm}"
        seen = "average" if kind == "mean" else "typically stray from their median by"
        expected = f"{row[f'model_{kind}_lower']:.2g} to {row[f'model_{kind}_upper']:.2g}"
        yield (
            f"In {group}, the MLEs of {counted(row['clones'], 'clone')} {seen} {row[kind]:.2g} "
            f"{unit}, where the model expects {expected}."
        )


def check_if_possible(record: Record) -> pd.DataFrame | None:
    """That table, or None for a fit that has nothing to check."""
    try:
        return mle_check(record)
    except InputError:
        return None


def misfits(record: Record, checked: pd.DataFrame | None) -> list[str]:
    """One warning for all the groups that failed the check, or none."""
    if checked is None or not (said := list(_in_words(record, checked))):
        return []
    advice = (
        "Look at those clones before you report their rates or effects: a missing covariate or "
        "false calls can cause this. Fit.mle_check() has the figures."
    )
    return [" ".join(["The model does not match what some clones did.", *said, advice])]
