"""Draws of rates, summarised on the scales that papers print."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, tail_probabilities
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.reading.advice import option
from lbdp_bayes.reading.options import YEARS_PER
from lbdp_bayes.results.record import Record

SCALES = ("rate", "percent", "doubling_time")


@dataclass(frozen=True)
class Shown:
    """How to summarise. A rate within `margin` of 0 is static."""

    ci_prob: float = 0.95
    scale: str = "rate"
    margin: float | None = None

    def __post_init__(self) -> None:
        require_choice(self.scale, SCALES, "scale")
        if self.margin is not None and not 0 <= self.margin < np.inf:
            raise InputError(f"margin is {self.margin}.", "Give a rate of 0 or more, such as 0.02.")


def per_cent_a_year(record: Record, rates: Floats) -> Floats:
    if (unit := record.arrays.scales.time_unit) is None:
        raise InputError(
            "Per cent a year needs the unit of time.", f"Read with {option('time_unit', 'days')}."
        )
    with np.errstate(over="ignore"):
        return 100 * np.expm1(rates / YEARS_PER[unit])


def describe(record: Record, draws: Floats, positive: str, shown: Shown) -> pd.DataFrame:
    """A row for each column of draws. `positive` names the probability of being above 0."""
    tails, margin = tail_probabilities(shown.ci_prob), shown.margin or 0
    if shown.scale == "doubling_time":
        if positive != "p_growing":
            raise InputError("An effect has no doubling time.", "Ask for scale='percent'.")
        # It has no mean, since a clone that does not grow never doubles.
        rates = np.quantile(draws, [0.5, *tails[::-1]], axis=0)
        times = np.divide(np.log(2), rates, out=np.full_like(rates, np.inf), where=rates > 0)
        columns = dict(zip(("median", "lower", "upper"), times, strict=True))
    else:
        values = per_cent_a_year(record, draws) if shown.scale == "percent" else draws
        lower, upper = np.quantile(values, tails, axis=0)
        sd = values.std(axis=0, ddof=min(len(draws) - 1, 1))
        columns = {"mean": values.mean(axis=0), "sd": sd, "lower": lower, "upper": upper}
    columns[positive] = (draws > margin).mean(axis=0)
    if shown.margin is not None:
        columns["p_static"] = (np.abs(draws) <= margin).mean(axis=0)
        columns["p_shrinking"] = (draws < -margin).mean(axis=0)
    r_hat, ess = record.r_hat_and_ess(draws)
    return pd.DataFrame(columns | {"ess": ess, "r_hat": r_hat})
