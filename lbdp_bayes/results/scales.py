"""Draws of rates, summarised on the scales that papers print."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, tail_probabilities
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.reading.advice import option
from lbdp_bayes.reading.options import YEARS_PER
from lbdp_bayes.results.record import Record
from lbdp_bayes.sampling.mixing import r_hat_and_ess

SCALES = ("rate", "percent", "doubling_time")
# Rates per year: one that takes a cell far beyond the number in a body, and one that overflows.
_ABSURD_RATE, _OVERFLOWING_RATE = 50, 300


@dataclass(frozen=True)
class SummaryOptions:
    """How to summarise. A rate within `margin` of 0 is static."""

    ci_prob: float = 0.95
    scale: str = "rate"
    margin: float | None = None

    def __post_init__(self) -> None:
        require_choice(self.scale, SCALES, "scale")
        if self.margin is not None and not 0 <= self.margin < np.inf:
            raise InputError(f"margin is {self.margin}.", "Give a rate of 0 or more, such as 0.02.")


def per_cent_a_year(record: Record, rates: Floats) -> Floats:
    """100·(e^rate − 1), for the rate per year."""
    if (unit := record.arrays.scales.time_unit) is None:
        raise InputError(
            "Per cent a year needs the unit of time.", f"Read with {option('time_unit', 'days')}."
        )
    per_year = rates / YEARS_PER[unit]
    if np.mean(per_year > _ABSURD_RATE) > 0.025 or per_year.max() > _OVERFLOWING_RATE:
        raise InputError(
            f"A rate of up to {per_year.max():,.0f} a year cannot be given in per cent a year: the "
            "visits are too close together for a whole year's growth to mean anything.",
            "Use the scale 'rate' or 'doubling_time'.",
        )
    return 100 * np.expm1(per_year)


def describe(record: Record, draws: Floats, positive: str, shown: SummaryOptions) -> pd.DataFrame:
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
    r_hat, ess = record.over_chains(r_hat_and_ess, draws)
    return pd.DataFrame(columns | {"ess": ess, "r_hat": r_hat})
