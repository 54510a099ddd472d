"""The main figure of a trial: rates by gene and arm, over the clones' own slopes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lbdp_bayes._errors import InputError
from lbdp_bayes.estimators.per_clone import CloneMLEs
from lbdp_bayes.reporting import style
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.groups import Arms, groups_of, main_arms

_MOST_GROUPS = 12
# The axis holds all but this share of the clones' slopes at each end.
_SLOPES_BEYOND = 0.02


@style.finished
def arms(
    fit: Fit,
    by: str | None = None,
    level: str = "gene",
    *,
    min_clones: int = 10,
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Each gene's rate in each arm, as in `Fit.summary`, over a dot for each clone's own MLE.

    An MLE that lies off the axis is an arrowhead at the edge. Calls that are likely to be false
    are not drawn. For an exposure the rate is that while it lasts, but a clone's MLE covers its
    whole follow-up.

    Parameters
    ----------
    fit, by, level, ci_prob
        The fit, and the arguments of its `summary`. By default the arms are those of the first
        covariate or exposure.
    min_clones
        Leave out groups with fewer. The 12 with most clones are drawn.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> lb.plots.arms(lb.fit(cohort, covariates="smoking | gene"))
    """
    record = record_of(fit)
    if (by := by or main_arms(record)) is None:
        raise InputError("The fit has no arms.", "Fit with covariates='arm | gene', or give by=.")
    table, (group, names) = (
        fit.summary(level, by=by, ci_prob=ci_prob),
        groups_of(record.arrays, level),
    )
    sizes = pd.Series(np.bincount(group, record.problem.is_likely_real), names)
    if (shown := sizes[sizes >= min_clones].nlargest(_MOST_GROUPS).index).empty:
        raise InputError(f"No {level} has {min_clones} or more clones.", "Lower min_clones.")
    table, (arm, labels) = table.loc[shown], Arms.of(record, by, warns=False).groups
    slope, place = CloneMLEs.of(record.arrays).rate, shown.get_indexer(names)[group]
    is_drawn = (place >= 0) & record.problem.is_likely_real & np.isfinite(slope)
    low, high = np.quantile(slope[is_drawn], [_SLOPES_BEYOND, 1 - _SLOPES_BEYOND])
    low, high = min(low, table["lower"].min(), 0), max(high, table["upper"].max(), 0)

    ax, width = (
        style.axes(ax, max(5.5, 1.5 + 0.45 * len(shown) * len(labels)), 4.2),
        0.8 / len(labels),
    )
    jitter, handles = record.generator(None).uniform(-0.3, 0.3, len(slope)) * width, []
    for k, label in enumerate(labels):
        offset, colour = (k + 0.5) * width - 0.4, style.COLOURS[k % len(style.COLOURS)]
        dots: dict[str, Any] = {
            "color": colour,
            "alpha": 0.35,
            "markersize": 3,
            "markeredgewidth": 0,
        }
        marker = np.select([slope < low, slope > high], ["v", "^"], "o")
        for shape in "v^o":
            which = is_drawn & (arm == k) & (marker == shape)
            ax.plot((place + offset + jitter)[which], slope[which].clip(low, high), shape, **dots)
        rates = table[table.index.get_level_values(1) == label].droplevel(1)
        centre = shown.get_indexer(rates.index) + offset
        ax.vlines(centre, rates["lower"], rates["upper"], color="black", linewidth=1.5, zorder=3)
        handles += ax.plot(centre, rates["mean"], "o", color=colour, mec="black", zorder=4)
    ax.axhline(0, color=style.GREY, linewidth=0.7, zorder=0)
    ax.set_xticks(range(len(shown)), [f"{style.plain(x)}\n({sizes[x]:,.0f})" for x in shown])
    ax.tick_params(axis="x", length=0, labelsize=9)
    ax.set_xlabel(f"{style.plain(level).capitalize()} (clones). Small dots are each clone's MLE")
    ax.set_ylabel(f"{style.rate_label(fit.cohort)},\nwith {ci_prob:.0%} interval")
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4}
    texts = [style.plain(f"{by}: {label}") for label in labels]
    ax.legend(handles, texts, frameon=False, fontsize=9, **above)
    return ax
