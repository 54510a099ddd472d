"""The visual predictive check."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lbdp_bayes._errors import InputError, tail_probabilities
from lbdp_bayes.reporting import style
from lbdp_bayes.results.checks import fresh_follow_ups
from lbdp_bayes.results.fit import Fit, record_of

_QUANTILES = {0.9: style.SKY, 0.5: style.VERMILION, 0.1: style.SKY}
_MOST_BINS, _FEWEST_IN_A_BIN = 6, 10


@style.finished
def predictive_check(
    fit: Fit, *, ci_prob: float = 0.9, seed: int | None = None, ax: Axes | None = None
) -> Axes:
    """The observed 10%, 50% and 90% quantiles of size through time, over their simulated bands.

    Each clone's follow-up is simulated afresh from its size at its first visit, with its rivals,
    its exposures and the lasting part of its rate. Drift and shocks are new, and so are the reads,
    which meet the study's rule. A VAF below the limit of detection counts as half of that limit.
    Lines should stay within their bands.

    Parameters
    ----------
    fit, ci_prob, seed
        The fit, the share of simulations that a band holds, and a seed in place of the fit's.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> lb.plots.predictive_check(fit)
    """
    record = record_of(fit)
    elapsed, observed, simulated = fresh_follow_ups(record, seed)
    if (later := elapsed > 0).sum() < _FEWEST_IN_A_BIN:
        raise InputError("There are too few later visits for quantiles.")
    bins = np.zeros(len(elapsed), int)
    count = min(_MOST_BINS, later.sum() // _FEWEST_IN_A_BIN)
    bins[later] = 1 + pd.Series(elapsed[later]).rank(method="min").sub(1).mul(count).floordiv(
        later.sum()
    )
    groups = [bins == number for number in np.unique(bins)]
    time, ax, drawn = [np.median(elapsed[x]) for x in groups], style.axes(ax, 6.5, 4.0), []
    for quantile, colour in _QUANTILES.items():
        spread = np.array([np.quantile(simulated[:, x], quantile, axis=1) for x in groups])
        band = np.quantile(spread, tail_probabilities(ci_prob), axis=1)
        seen = [np.quantile(observed[x], quantile) for x in groups]
        name = {0.9: "10% and 90%", 0.5: "Median"}.get(quantile)
        ax.fill_between(
            time,
            *band,
            color=colour,
            alpha=0.4,
            linewidth=0,
            label=name and f"{name}: simulated, {ci_prob:.0%} band",
        )
        line = "o-" if quantile == 0.5 else "o--"
        ax.plot(
            time, seen, line, color="black", markersize=3.5, linewidth=1, label=name and "Observed"
        )
        drawn += [*seen, *band.ravel()]
    style.size_axis(ax, fit.cohort, drawn)
    ax.set_xlabel(
        f"Time since the clone's first visit ({fit.cohort.time_unit or 'unit of the table'})"
    )
    ax.legend(frameon=False, fontsize=8.5, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
