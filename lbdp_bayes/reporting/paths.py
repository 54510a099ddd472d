"""Plots of clone sizes over time."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from lbdp_bayes._errors import InputError, counted, require_choice, tail_probabilities
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.reporting import style
from lbdp_bayes.reporting.fonts import use_fallback_fonts
from lbdp_bayes.results.fit import Fit, record_of

_MOST_PANELS = 12


def draw_trajectories(ax: Axes, rows: pd.DataFrame, size: str, colour: str) -> None:
    """A line through each clone's `size` in these rows. The more there are, the fainter."""
    rows = rows[rows[size].notna()]
    points, names = rows[["time", size]].to_numpy(float), rows["clone"].to_numpy()
    paths = np.split(points, np.flatnonzero(names[1:] != names[:-1]) + 1)
    alpha = float(np.clip(4 / np.sqrt(len(paths)), 0.08, 0.9))
    style.axes(ax).add_collection(LineCollection(paths, colors=colour, linewidths=0.8, alpha=alpha))
    ax.plot(
        *points.T, "o", color=colour, markersize=1 + 3 * alpha**2, markeredgewidth=0, alpha=alpha
    )


def trajectories(
    cohort: Cohort, genes: Sequence[str] | None = None, *, figure: Figure | None = None
) -> Figure:
    """The raw data, with a panel for each gene.

    Parameters
    ----------
    cohort, genes
        The cohort, and which genes to show: by default the 12 with most clones.
    figure
        A figure to draw on; by default, a new one.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> lb.plots.trajectories(cohort, ["GENE1"])
    """
    arrays, rows = arrays_of(cohort), cohort.to_frame()
    size, clones = arrays.size_name, arrays.clones["gene"].value_counts()
    shown = [genes] if isinstance(genes, str) else list(genes or clones.index[:_MOST_PANELS])
    for gene in shown:
        require_choice(gene, clones.index, "gene")
    columns = min(len(shown), 3 if len(shown) in (5, 6, 9) else 4)
    lines = -(-len(shown) // columns)
    if figure is None:
        figure = plt.figure(
            figsize=(max(2.4 * columns, 5.5), max(2.1 * lines + 0.4, 3.2)), layout="constrained"
        )
    panels = figure.subplots(lines, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for gene, ax in zip(shown, panels, strict=False):
        draw_trajectories(ax, rows[rows["gene"] == gene], size, style.BLUE)
        name = "" if gene == UNSPECIFIED else f"{style.plain(gene)}, "
        ax.set_title(name + counted(clones[gene], "clone"), fontsize=10)
    for index in range(len(shown), len(panels)):
        panels[index].set_visible(False)
        panels[index - columns].tick_params(labelbottom=True)
    style.size_axis(panels[0], cohort, rows.loc[rows["gene"].isin(shown), size])
    figure.supylabel(panels[0].get_ylabel(), fontsize=10)
    panels[0].set_ylabel("")
    figure.supxlabel(arrays.scales.time_label, fontsize=10)
    use_fallback_fonts(figure)
    return figure


@style.finished
def fitted(
    fit: Fit,
    name: str | None = None,
    *,
    horizon: float | None = None,
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The data of a clone or of a person's clones, with the fitted band and a dashed forecast.

    The band is for the true size, so single measurements can fall outside it.

    Parameters
    ----------
    fit, name
        The fit, and a clone or a person. Of a person's clones, the six largest are drawn.
    horizon, ci_prob
        How far the forecast runs (by default half the follow-up), and what the band holds.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> lb.plots.fitted(fit, "C001", horizon=5)
    """
    cohort, arrays = fit.cohort, arrays_of(fit.cohort)
    clones, rows, size = arrays.clones, cohort.to_frame(), arrays.size_name
    if name is None and len(clones) > 1 and clones["individual"].nunique() > 1:
        raise InputError("Name a clone or a person to plot.")
    name = clones["individual"].iloc[0] if name is None else str(name)
    require_choice(name, [*clones.index, *clones["individual"].unique()], "clone or person")
    rows = rows[rows["clone" if name in clones.index else "individual"] == name]
    by_size = rows.groupby("clone")[size].max().sort_values(ascending=False).index
    if horizon is None:
        horizon = (rows["time"].max() - rows["time"].min()) / 2

    ax, drawn, handles, labels = style.axes(ax, 7.0, 4.0), [], [], []
    known, tails = record_of(fit).problem.observations, tail_probabilities(ci_prob)
    variants = dict(zip(by_size, style.variant_labels(clones.loc[by_size]), strict=True))
    for clone, colour, marker in zip(by_size, style.COLOURS, style.MARKERS, strict=False):
        of_clone = rows[rows["clone"] == clone]
        handles += ax.plot(
            of_clone["time"], of_clone[size], marker, color=colour, markersize=5, zorder=3
        )
        labels.append(variants[clone])
        if "censored" in of_clone:
            limits = of_clone["detection_limit"].where(of_clone["censored"])
            ax.plot(of_clone["time"], limits, "v", color=colour, fillstyle="none")
        drawn.append(of_clone[size].to_numpy(float))
        visits = known.time[known.clone == clones.index.get_loc(clone)]
        if not visits.size:
            continue
        last = of_clone["time"].max()
        past, future = np.linspace(visits[0], last, 30), np.linspace(last, last + horizon, 12)
        grid = np.unique(np.r_[visits, past, future])
        path = fit.predict(pd.DataFrame({"clone": clone, "time": grid}))[size]
        median, lower, upper = path.quantile([0.5, *tails], dim=["chain", "draw"]).to_numpy()
        ax.fill_between(grid, lower, upper, color=colour, alpha=0.18, linewidth=0)
        ax.plot(grid[grid <= last], median[grid <= last], color=colour)
        ax.plot(grid[grid >= last], median[grid >= last], color=colour, linestyle="--")
        drawn += [upper, median]
    style.size_axis(ax, cohort, np.concatenate(drawn))
    ax.set_xlabel(arrays.scales.time_label)
    about = f" ({labels[0]})" if name in clones.index and labels[0] not in name else ""
    title = "" if name == UNSPECIFIED else f"{style.plain(name)}{about}: "
    part = (
        f" ({len(handles)} largest of {len(by_size)} clones)" if len(handles) < len(by_size) else ""
    )
    ax.set_title(
        f"{title}median and {ci_prob:.0%} band{part}; dashes are the forecast", fontsize=10
    )
    if name not in clones.index and len(clones) > 1:
        ax.legend(
            handles, labels, frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1)
        )
    return ax
