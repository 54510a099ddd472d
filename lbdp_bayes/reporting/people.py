"""The plot of one person's clones, stacked through time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from lbdp_bayes._errors import require_choice, tail_probabilities
from lbdp_bayes.prediction.pool import CloneTrees
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.reporting import style
from lbdp_bayes.results.fit import Fit, record_of

_WIDEST_CHILD = 0.95  # so that its parent shows around it


def _stacked(share: Floats, parent: Ints) -> tuple[Floats, Floats]:
    """The bottom and top of each band, by time and clone. Children are centred in their parent."""
    low, high = np.zeros((2, *share.shape))

    def fill(host: int, bottom: Floats, room: Floats) -> None:
        children = np.flatnonzero(parent == host)
        total = share[:, children].sum(axis=1)
        squeeze = np.minimum(room * (1 if host < 0 else _WIDEST_CHILD) / (total + 1e-300), 1)
        bottom = bottom + (host >= 0) * (room - total * squeeze) / 2
        for child in children.tolist():
            low[:, child], high[:, child] = bottom, bottom + squeeze * share[:, child]
            fill(child, bottom, squeeze * share[:, child])
            bottom = high[:, child]

    fill(-1, np.zeros(len(share)), np.ones(len(share)))
    return low, high


def _within_parents(share: Floats, parent: Ints, is_subclone: np.ndarray) -> Floats:
    """The draws are of all structures, but in the one that is drawn no subclone passes its host."""
    for _ in range(is_subclone.sum()):
        share = np.where(is_subclone, np.minimum(share, share[..., parent]), share)
    return share


@style.finished
def person(
    fit: Fit,
    name: str,
    *,
    horizon: float | None = None,
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A person's clones as shares of their cells, each drawn within the clone that it lies in.

    Bands are medians, arranged by the likeliest structure. Dotted lines bound the share that has
    any of the variants, over all structures, and the legend gives each clone's own interval.

    Parameters
    ----------
    fit, name
        A fit of reads, and a person. Their six largest clones are named.
    horizon, ci_prob
        How far the forecast runs (by default half the follow-up), and what the intervals hold.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> lb.plots.person(fit, "P02", horizon=5)
    """
    record, name, tails = record_of(fit), str(name), tail_probabilities(ci_prob)
    arrays, forests = record.arrays, record.forests
    require_choice(name, arrays.people.index, "person")
    members = np.flatnonzero(arrays.clones["individual"] == name)
    first, last = arrays.people.loc[name]
    end = last + ((last - first) / 2 if horizon is None else horizon)
    visits = np.unique(arrays.time[np.isin(arrays.clone, members)])
    time = np.unique(np.r_[visits, np.linspace(first, end, 40)])
    moment, clone = np.arange(len(time)).repeat(len(members)), np.tile(members, len(time))
    drawn = fit.predict(pd.DataFrame({"clone": arrays.clones.index[clone], "time": time[moment]}))
    share = drawn["cell_fraction"].to_numpy().reshape(-1, len(clone))
    mutant = np.quantile(
        CloneTrees(forests, moment, clone, len(share)).mutant(share), tails, axis=0
    )

    options, counts = np.unique(forests.links[:, members], axis=0, return_counts=True)
    links = options[counts.argmax()]
    parent = np.where(links == 0, -1, members.searchsorted(np.abs(links) - 1))
    by_clone = _within_parents(share.reshape(len(share), len(time), -1), parent, links > 0)
    median, lower, upper = np.quantile(by_clone, [0.5, *tails], axis=0)
    low, high = _stacked(median * (links >= 0), parent)
    low[:, links < 0], high[:, links < 0] = (x[:, parent[links < 0]] for x in (low, high))
    labels, by_size = (
        style.variant_labels(arrays.clones.iloc[members]),
        np.argsort(-median.max(axis=0)),
    )
    ax, handles, texts = style.axes(ax, 8.0, 4.0), list[Any](), list[str]()
    depth = np.zeros(len(members))
    for _ in members:
        depth = np.where(parent < 0, 0, depth[parent] + 1)
    for rank, one in enumerate(by_size):
        is_named, is_twin = rank < len(style.COLOURS), links[one] < 0
        colour = style.COLOURS[rank] if is_named else "0.75"
        look: dict[str, Any] = (
            {"facecolor": "none", "hatch": "////", "edgecolor": colour}
            if is_twin
            else {"facecolor": colour, "edgecolor": "white"}
        )
        band = ax.fill_between(
            time, low[:, one], high[:, one], linewidth=0.4, zorder=1 + depth[one] / 100, **look
        )
        if is_named:
            within = (
                "" if parent[one] < 0 else f", {'with' if is_twin else 'in'} {labels[parent[one]]}"
            )
            at_end = "{:.1%} ({:.1%} to {:.1%})".format(
                *(x[-1, one] for x in (median, lower, upper))
            )
            handles, texts = [*handles, band], [*texts, f"{labels[one]}{within}\n{at_end}"]
    handles += ax.plot(time, mutant.T, ":", color="black", linewidth=1)[:1]
    texts.append(f"Any of them, {ci_prob:.0%} interval")
    ax.axvline(last, color=style.GREY, linewidth=0.8, linestyle="--")
    ax.plot(
        visits, np.zeros(len(visits)), "^", color="black", markersize=4, clip_on=False, zorder=3
    )
    top = min(1.08 * max(mutant.max(), high.max()), 1.005)
    ax.set(
        xlim=(first, end) if end > first else None,
        ylim=(0, top),
        xlabel=arrays.scales.time_label,
        ylabel="Share of cells",
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    chance = f"this structure has probability {counts.max() / counts.sum():.2f}; " * (
        len(members) > 1
    )
    ax.set_title(f"{style.plain(name)}: {chance}forecast after the dashes", fontsize=10)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "alignment": "left"}
    ax.legend(
        handles,
        texts,
        title=f"Share at {end:.3g}",
        frameon=False,
        fontsize=8,
        title_fontsize=9,
        **place,
    )
    return ax
