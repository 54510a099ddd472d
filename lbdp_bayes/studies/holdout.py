"""The hold-out check: hide a visit of each clone, refit, and score the predictions."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from lbdp_bayes._errors import InputError, announces_wait, counted, logger, require_choice
from lbdp_bayes.cohort.cohort import Cohort, arrays_of, subset
from lbdp_bayes.cohort.selection import Selection, rows_that_meet
from lbdp_bayes.setup.exposures import MayBeUnseen
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.sample_terms import sample_column
from lbdp_bayes.setup.selection import PartialSelection, parse_selection, settle_selection
from lbdp_bayes.setup.specification import read_model_file

if TYPE_CHECKING:
    from lbdp_bayes.results.fit import Fit

_PREDICTIONS, _MOST_NUMBERS = 12_000, 12_000_000


@dataclass(frozen=True)
class Holdout:
    """The result of `holdout`.

    Attributes
    ----------
    scores
        `observations`; the mean `log_density`; `coverage_90`, the share inside the central 90% by
        randomised PIT (on average); `mae`, the error of the median VAF or count; and
        `mae_last_value`, that of carrying the previous visit forward.
    table
        A row for each hidden observation. One that is `censored` is scored as lying below its
        limit, with the fewest reads that would have been called as its `alt`. In a selected
        cohort, `kept_by_hidden` marks those without which their clone would not be in the table.
    fit
        The fit that did not see them. Check its `diagnostics` too.
    """

    scores: pd.Series
    table: pd.DataFrame
    fit: "Fit"

    def __repr__(self) -> str:
        return f"{self.scores.to_string(float_format='{:.5g}'.format)}\n{self.fit.diagnostics}"


def _central_share(low: np.ndarray, high: np.ndarray) -> float:
    """The share of randomised PITs between 0.05 and 0.95, averaged over the randomisation."""
    return float(np.mean((high.clip(0.05, 0.95) - low.clip(0.05, 0.95)) / (high - low)))


def _as_chosen(
    cohort: Cohort, options: dict[str, Any]
) -> tuple[Cohort, Selection | None, Selection | str]:
    """The cohort with its uncalled visits, the rule that chose it, and what the user said."""
    asked = options.get("selection", "auto")
    asked = parse_selection(
        read_model_file(options.get("model"))["selection"] if asked == "auto" else asked
    )
    if not arrays_of(cohort).has_reads:
        return cohort, None, asked
    chosen = settle_selection(cohort, asked, "reads")
    return chosen.cohort, chosen.rule, asked


def _for_shown(asked: Selection | str, visit: str) -> Selection | str:
    """Nothing of the hidden visits may reach the fit, so "auto" goes by the shown ones alone."""
    if not isinstance(asked, Selection):
        return asked
    # The last shown visit decided nothing.
    return "none" if asked.at == visit else PartialSelection(**asdict(asked))


@announces_wait("predicting the hidden visits")
def _predicted(fitted: "Fit", table: pd.DataFrame) -> dict[str, np.ndarray]:
    """A few surprises decide the log score, so each draw is carried forward several times."""
    sizes = fitted.idata["posterior"].sizes
    wanted = min(_PREDICTIONS, _MOST_NUMBERS // len(table))
    rounds = max(round(wanted / (sizes["chain"] * sizes["draw"])), 1)
    parts = [fitted.predict(table, seed=fitted.seed + k) for k in range(rounds)]
    return {
        str(name): np.concatenate([x[name].to_numpy().reshape(-1, len(table)) for x in parts])
        for name in parts[0]
    }


def _hidden_rows(cohort: Cohort, hidden: np.ndarray) -> pd.DataFrame:
    """Those that can be scored, by their place in the cohort. A censored VAF is its limit."""
    arrays, rows = arrays_of(cohort), cohort.to_frame().reset_index(drop=True)
    size = arrays.size_name
    table = rows[["clone", "time", size]]
    if "censored" in rows:
        limit = rows["vaf"].fillna(rows["detection_limit"])
        table = table.assign(vaf=limit, censored=rows["censored"])
    if arrays.has_reads and (rows["alt"].notna() | rows.get("censored", False)).all():
        reads = Reads.of(arrays, None)
        table = table.assign(alt=reads.alt, depth=reads.depth)
    return table[hidden & table[size].notna()]


def _last_values(cohort: Cohort, places: pd.Index) -> np.ndarray:
    """The size at the visit before each of these rows. A censored one is half its limit."""
    arrays, rows = arrays_of(cohort), cohort.to_frame()
    sizes = rows[arrays.size_name]
    if "censored" in rows:
        sizes = sizes.fillna(rows["detection_limit"] / 2)
    carried = sizes.groupby(arrays.visit).mean().groupby(arrays.clone).ffill().to_numpy()
    return carried[arrays.visit[places] - 1]


def _mean_error(predicted: pd.Series, observed: pd.Series, is_censored: np.ndarray) -> float:
    """A prediction for a censored visit errs only by as much as it lies above the limit."""
    error = predicted - observed
    return float(error.where(~is_censored, error.clip(lower=0)).abs().mean())


def holdout(
    cohort: Cohort, visit: str = "last", *, seed: int | None = None, **options: Any
) -> Holdout:
    """Hide a visit of each clone that has three or more, refit, and score the predictions.

    Parameters
    ----------
    cohort
        From `read_cohort`. VAF with no depth is scored by its error alone.
    visit
        "last" or "middle".
    seed, options
        These go to `fit`, which learns nothing of the hidden visits, not even by way of the rule
        of selection: a clone that meets it only there is fitted as added by hand.

    Returns
    -------
    A `Holdout`, with `scores`, `table` and `fit`.

    Examples
    --------
    >>> lb.holdout(cohort, "last", seed=1).scores
    """
    from lbdp_bayes.results.fitting import fit  # imports PyMC

    require_choice(visit, ["last", "middle"], "visit")
    cohort, rule, asked = _as_chosen(cohort, options)
    arrays = arrays_of(cohort)
    clone, size = arrays.clone[arrays.visit], arrays.size_name
    visits = arrays.clones["visits"].to_numpy()[clone]
    number = arrays.visit - np.searchsorted(arrays.clone, clone)
    hidden = (visits >= 3) & (number == (visits - 1 if visit == "last" else visits // 2))
    if (table := _hidden_rows(cohort, hidden)).empty:
        raise InputError("A hold-out check needs clones with three or more visits.")
    scored, table = table.index, table.reset_index(drop=True)
    is_censored = (
        table["censored"].to_numpy() if "censored" in table else np.zeros(len(table), bool)
    )

    options["selection"] = _for_shown(asked, visit)
    if options.get("exposures") is not None:
        options["exposures"] = MayBeUnseen(options["exposures"])
    fitted = fit(subset(cohort, ~hidden), seed=seed, **options)
    for column in fitted.specification["sample_covariates"]:
        table[column] = sample_column(arrays, column).array.take(scored)
    if rule is not None:
        meets = rows_that_meet(arrays, rule)
        only_hidden = (np.bincount(clone, meets) > 0) & (np.bincount(clone, meets & ~hidden) == 0)
        table["kept_by_hidden"] = only_hidden[clone[scored]]
        if only_hidden.any():
            logger.info(
                f"The hidden visit alone got {counted(int(only_hidden.sum()), 'clone')} into the "
                "table. The fit is not told so, and will predict those too low; see "
                "`kept_by_hidden`."
            )
    drawn = _predicted(fitted, table)
    table["median"] = np.median(drawn[size], axis=0)
    table["last_value"] = _last_values(cohort, scored)
    density = drawn.get("log_density", np.full((1, len(table)), np.nan))
    table["log_density"] = logsumexp(density, axis=0) - np.log(len(density))
    table["pit"] = coverage = np.nan
    if (name := "alt" if "alt" in table else size) != "vaf":
        observed, rng = table[name].to_numpy(), np.random.default_rng([fitted.seed, 1])
        below, up_to = (drawn[name] < observed).mean(axis=0), (drawn[name] <= observed).mean(axis=0)
        low, high = np.where(is_censored, 0, below), np.where(is_censored, below, up_to)
        table["pit"], coverage = rng.uniform(low, high), _central_share(low, high + 1e-12)
        # At least half a draw, so that one surprise cannot make the score infinite.
        log_below = np.log(np.maximum(below, 0.5 / len(density)))
        table["log_density"] = table["log_density"].where(~is_censored, log_below)
    scores = {
        "observations": len(table),
        "log_density": table["log_density"].mean(skipna=False),
        "coverage_90": coverage,
        "mae": _mean_error(table["median"], table[size], is_censored),
        "mae_last_value": _mean_error(table["last_value"], table[size], is_censored),
    }
    return Holdout(pd.Series(scores, dtype=float), table, fitted)
