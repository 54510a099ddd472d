"""The hold-out check: hide a visit of each clone, refit, and score the predictions."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from lbdp_bayes._errors import InputError, announces_wait, counted, logger, require_choice
from lbdp_bayes.cohort.cohort import Cohort, arrays_of, subset
from lbdp_bayes.cohort.selection import Selection, rows_that_meet
from lbdp_bayes.model.chosen import PartialSelection, parse_selection, settle_selection
from lbdp_bayes.model.specification import read_model_file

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
        A row for each hidden observation. In a selected cohort, `kept_by_hidden` marks those
        without which their clone would not be in the table.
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
    arrays, rows = arrays_of(cohort), cohort.to_frame()
    clone, size = arrays.clone[arrays.visit], arrays.size_name
    visits = arrays.clones["visits"].to_numpy()[clone]
    number = arrays.visit - np.searchsorted(arrays.clone, clone)
    hidden = (visits >= 3) & (number == (visits - 1 if visit == "last" else visits // 2))
    scored = hidden & rows[size].notna().to_numpy()
    if not scored.any():
        raise InputError("A hold-out check needs clones with three or more visits.")
    if unscored := int((hidden & ~scored).sum()):
        logger.info(f"{counted(unscored, 'censored observation')} hidden, but not scored.")

    options["selection"] = _for_shown(asked, visit)
    fitted = fit(subset(cohort, ~hidden), seed=seed, **options)
    has_reads = arrays.has_reads and rows["depth"][scored].notna().all()
    columns = ["clone", "time", size, *(["alt", "depth"] if has_reads else [])]
    table = rows.loc[scored, columns].reset_index(drop=True)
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
    by_visit = rows[size].groupby(arrays.visit).mean()
    carried = by_visit.groupby(arrays.clone).ffill().to_numpy()
    table["median"] = np.median(drawn[size], axis=0)
    table["last_value"] = carried[arrays.visit[scored] - 1]
    density = drawn.get("log_density", np.full((1, len(table)), np.nan))
    table["log_density"] = logsumexp(density, axis=0) - np.log(len(density))
    table["pit"] = coverage = np.nan
    if has_reads or size == "count":
        name, rng = "alt" if has_reads else size, np.random.default_rng([fitted.seed, 1])
        observed = table[name].to_numpy()
        low, high = (drawn[name] < observed).mean(axis=0), (drawn[name] <= observed).mean(axis=0)
        table["pit"], coverage = rng.uniform(low, high), _central_share(low, high + 1e-12)
    scores = {
        "observations": len(table),
        "log_density": table["log_density"].mean(skipna=False),
        "coverage_90": coverage,
        "mae": (table["median"] - table[size]).abs().mean(),
        "mae_last_value": (table["last_value"] - table[size]).abs().mean(),
    }
    return Holdout(pd.Series(scores, dtype=float), table, fitted)
