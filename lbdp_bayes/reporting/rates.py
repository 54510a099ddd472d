"""Plots of growth rates, and of what follows from them."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from lbdp_bayes._errors import InputError, counted
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.reporting import style
from lbdp_bayes.results.checks import leave_one_out_pit, unreliable_share
from lbdp_bayes.results.comparator import compare_rates
from lbdp_bayes.results.fit import Fit, record_of

if TYPE_CHECKING:
    from lbdp_bayes.studies.holdout import Holdout

_MOST_LABELS = 60
# With more than this share of unreliable observations, even a right model can fail the PIT test.
_MOST_UNRELIABLE = 1 / 3


def _row_axes(ax: Axes | None, rows: int) -> Axes:
    return style.axes(ax, 6.5, 5.0 if rows > _MOST_LABELS else 1.6 + 0.24 * rows)


def _intervals(
    ax: Axes, table: pd.DataFrame, centre: str, labels: list[str], level: str, legend: str
) -> np.ndarray:
    """One row each, from the bottom. Too many to name are drawn thin, by rank."""
    height, named = np.arange(1, len(table) + 1), len(table) <= _MOST_LABELS
    ax.hlines(
        height,
        table["lower"],
        table["upper"],
        color=style.BLUE,
        linewidth=1.6 if named else 0.6,
        alpha=1 if named else 0.3,
    )
    ax.plot(
        table[centre],
        height,
        "o",
        color=style.BLUE,
        markersize=4.5 if named else 1.5,
        label=legend,
        zorder=3,
    )
    if named:
        ax.set_yticks(height, labels, fontsize=8.5)
        ax.tick_params(axis="y", length=0)
    else:
        ax.set_ylabel(f"{level.capitalize()}s, in order ({len(table):,})")
    ax.set_ylim(0.3, len(table) + 0.7)
    return height


def _legend_above(ax: Axes) -> None:
    ax.legend(
        frameon=False,
        fontsize=8.5,
        ncols=2,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.1,
    )


@style.finished
def forest(
    fit: Fit,
    level: str = "gene",
    *,
    min_clones: int = 1,
    method: str = "approx",
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Rates at a level, sorted, with the number of clones and the MLE beside each.

    A group has the mean of its clones' own approximate MLEs, with an interval clustered by person.
    With another `method` it has that pooled MLE. One that is infinite or off the axis is an
    arrowhead at the edge. With more than 60 rows the names are left out; `min_clones` keeps only
    the better-sampled ones.

    Parameters
    ----------
    fit, level, method, ci_prob
        The fit, and the arguments of its `compare_mle`.
    min_clones
        Leave out groups with fewer. Calls count by their chance of being real.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> lb.plots.forest(fit, "mutation", min_clones=2)
    """
    table = compare_rates(record_of(fit), level, method, ci_prob)
    real = fit.summary(level).get("real_clones", table["clones"]).round().astype(int)
    table = table.assign(real=real)[real.clip(lower=1) >= min_clones].sort_values("mean")
    if table.empty:
        raise InputError(f"No {level} has {min_clones} or more clones.", "Lower min_clones.")
    labels = [style.plain("all" if name == UNSPECIFIED else name) for name in table.index]
    if level != "clone":
        labels = [f"{name} ({count:,})" for name, count in zip(labels, table["real"], strict=True)]
    ax = _row_axes(ax, len(table))
    height = _intervals(
        ax, table, "mean", labels, level, f"Posterior mean and {ci_prob:.0%} interval"
    )
    is_mean = level != "clone" and method == "approx"
    mle = table["mean_mle" if is_mean else "mle"]
    low, high = style.rate_limits(pd.concat([table["lower"], table["upper"]]), mle)
    named = len(table) <= _MOST_LABELS
    label = "Mean of the clones' MLEs" if is_mean else f"MLE ({method})"
    ignored = ["selection"] if record_of(fit).specification.selection else []
    ignored += [] if record_of(fit).problem.is_likely_real.all() else ["false calls"]
    if ignored:
        label += f",\nignoring {' and '.join(ignored)}"
    below = height - 0.3 * named
    style.mle_marks(ax, mle, below, (low, high), label, size=4.0 if named else 1.5)
    if is_mean and named:
        bounds = table["mean_mle_lower"], table["mean_mle_upper"]
        ax.hlines(below, *bounds, color=style.VERMILION, linewidth=0.7)
    ax.axvline(0, color=style.GREY, linewidth=0.7, zorder=0)
    ax.set(xlim=(low, high), xlabel=style.rate_label(fit.cohort))
    if named and level != "clone":
        counted_as = "clones" if (table["real"] == table["clones"]).all() else "real clones"
        ax.set_ylabel(f"{level.capitalize()} ({counted_as})")
    _legend_above(ax)
    return ax


@style.finished
def shrinkage(
    fit: Fit, level: str = "clone", *, method: str = "approx", ax: Axes | None = None
) -> Axes:
    """Posterior means against MLEs. Those with no finite MLE are in the shaded margins.

    Parameters
    ----------
    fit, level, method
        The fit, and the arguments of its `compare_mle`.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> lb.plots.shrinkage(fit)
    """
    table, ax = compare_rates(record_of(fit), level, method, 0.95), style.axes(ax, 6.5, 4.5)
    mean, mle = table["mean"], table["mle"]
    finite = np.isfinite(mle)
    both = pd.concat([mle[finite], mean])
    low, high = both.min(), both.max()
    width = max(high - low, table["sd"].max()) / 14
    look: dict[str, Any] = {
        "markersize": float(np.clip(40 / np.sqrt(len(table)), 2.5, 6)),
        "markeredgewidth": 0,
        "alpha": 0.6,
    }
    ax.plot(
        mle[finite],
        mean[finite],
        "o",
        color=style.BLUE,
        label=f"Finite MLE ({finite.sum():,})",
        **look,
    )
    margins = [
        (mle == -np.inf, low - 1.5 * width, "<", "MLE of −∞", style.VERMILION),
        (mle == np.inf, high + 1.5 * width, ">", "MLE of +∞", style.GREEN),
        (mle.isna(), high + 2.7 * width, "s", "No MLE", style.PURPLE),
    ]
    for which, place, marker, label, colour in margins:
        if which.any():
            ax.axvspan(place - width / 2, place + width / 2, color="0.93", linewidth=0)
            ax.plot(
                np.full(which.sum(), place),
                mean[which],
                marker,
                color=colour,
                markersize=4,
                label=f"{label} ({which.sum():,})",
            )
    ax.set_ylim(mean.min() - width, mean.max() + width)
    ax.plot(
        [low - width, high + width],
        [low - width, high + width],
        color=style.GREY,
        linewidth=0.8,
        label="No shrinkage",
    )
    ax.set(
        xlabel=style.rate_label(fit.cohort, f"MLE, {method}"),
        ylabel=style.rate_label(fit.cohort, "Posterior mean"),
    )
    ax.legend(frameon=False, fontsize=8.5, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


@style.finished
def variance_shares(fit: Fit, *, ci_prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The share of the variance between clones' rates that lies at each level.

    Parameters
    ----------
    fit, ci_prob
        The fit, and the probability that each interval holds.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> lb.plots.variance_shares(fit)
    """
    table = fit.variance_summary(ci_prob=ci_prob).iloc[::-1]
    if table.empty:
        raise InputError("This fit has no levels between which to share variance.")
    ax = style.axes(ax, 6.0, 2.4)
    ax.barh(table.index.str.capitalize(), table["share"], color=style.SKY, height=0.6)
    ax.hlines(
        range(len(table)), table["share_lower"], table["share_upper"], color="black", linewidth=1.2
    )
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1), xlabel=f"Share of the variance in growth rate, with {ci_prob:.0%} interval")
    return ax


@style.finished
def onset(fit: Fit, *, ci_prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The age at which each clone began. The axis label counts those that cannot be dated.

    Parameters
    ----------
    fit, ci_prob
        The fit, and the probability that each interval holds.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> lb.plots.onset(fit)
    """
    every = fit.onset(ci_prob=ci_prob)
    table = every.dropna(subset="onset").sort_values("onset")
    ax = _row_axes(ax, len(table))
    labels = [style.plain(name) for name in table.index]
    height = _intervals(
        ax, table, "onset", labels, "clone", f"Median onset and {ci_prob:.0%} interval"
    )
    if (doubtful := table["status"] != "ok").any():
        size = 4.5 if len(table) <= _MOST_LABELS else 1.0
        look: dict[str, Any] = {"color": "black", "markersize": size, "zorder": 4}
        label = f"Doubtful ({doubtful.sum():,})"
        ax.plot(table["onset"][doubtful], height[doubtful], "s", label=label, **look)
    first_seen = fit.cohort.clones["first_time"][table.index]
    ax.plot(
        first_seen,
        height,
        "|",
        color=style.VERMILION,
        markersize=6 if len(table) <= _MOST_LABELS else 2,
        label="First visit",
    )
    ax.set_xlim(left=0)
    undated = len(every) - len(table)
    left_out = (
        f"\nNot shown: {counted(undated, 'clone')} too large for the present rate"
        if undated
        else ""
    )
    ax.set_xlabel(f"Age ({fit.cohort.time_unit or 'unit of the table'}){left_out}")
    _legend_above(ax)
    return ax


@style.finished
def calibration(checked: "Fit | Holdout", *, figure: Figure | None = None) -> Figure:
    """ArviZ's plot of whether observations fall evenly within their predictions.

    A calibrated model stays near 0. Pass the result of `holdout` to check real forecasts; a `Fit`
    is checked by leaving out up to 2,000 of its observations, one at a time. With only two visits
    that is unreliable, and the figure then says so.

    Parameters
    ----------
    checked
        A `Fit` or a `Holdout`.
    figure
        A figure to draw on; by default, a new one.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> lb.plots.calibration(fit)
    """
    import arviz as az

    is_fit = isinstance(checked, Fit)
    pit = (
        leave_one_out_pit(record_of(checked))
        if isinstance(checked, Fit)
        else checked.table["pit"].dropna().to_numpy()
    )
    if len(pit) < 2:
        raise InputError("There are too few predictions of reads or counts to check.")
    ax = style.axes(None if figure is None else figure.subplots(), 6.0, 3.4)
    values = xr.Dataset({"pit": (("chain", "draw"), pit[None])})
    layout = xr.DataTree.from_dict(
        {
            "/": xr.Dataset({"figure": xr.DataArray(np.array(ax.figure, dtype=object))}),
            "plot": xr.Dataset({"pit": xr.DataArray(np.array(ax, dtype=object))}),
        }
    )
    az.plot_ecdf_pit(
        xr.DataTree.from_dict({"posterior": values}),
        group="posterior",
        plot_collection=az.PlotCollection(values, layout, backend="matplotlib"),
        backend="matplotlib",
        visuals={"ecdf_lines": {"color": style.BLUE}, "title": False},
    )
    ax.set_xlabel(
        f"Place of each {'left-out' if is_fit else 'hidden'} observation in its prediction (PIT)"
    )
    ax.set_ylabel("Observed minus expected share")
    share = unreliable_share(record_of(checked)) if isinstance(checked, Fit) else 0
    if share > _MOST_UNRELIABLE:
        ax.set_title(
            f"Not a fair test: {share:.0%} of the visits cannot be left out reliably,\n"
            "which makes the line dip and then rise even for a right model.",
            fontsize=9,
        )
    return cast(Figure, ax.get_figure(root=True))
