"""The plot of what exposures and covariates add to growth rates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.model.design import group_names
from lbdp_bayes.reporting import style
from lbdp_bayes.results.effects import KINDS, effect_summary
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.scales import Shown

_MOST_GROUPS = 25
_OVERALL = ""  # no group has this name


@style.marks_drafts
def effects(
    fit: Fit,
    level: str = "gene",
    *,
    names: list[str] | None = None,
    scale: str = "rate",
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A forest plot of each exposure's and covariate's effect, with a row for each gene.

    Parameters
    ----------
    fit, level
        The fit, and the groups for the rows, or "cohort". The 25 with most clones are drawn.
    names
        Which effects to draw; by default, the first six that were fitted by that level.
    scale, ci_prob
        As for `Fit.exposure_summary`.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> lb.plots.effects(lb.fit(cohort, exposures="therapy.csv"))
    """
    record, shown, tables = record_of(fit), Shown(ci_prob, scale), {}
    for kind in KINDS:
        for term in (x for x in record.problem.terms_of(kind) if level in ("cohort", x.by)):
            table = effect_summary(record, kind, "cohort", shown).loc[[term.label]]
            table = table.set_axis([_OVERALL])
            if level != "cohort":
                table = pd.concat(
                    [table, effect_summary(record, kind, level, shown).loc[term.label]]
                )
            tables[term.label] = table
    if not tables:
        raise InputError(
            f"The fit has no effect by {level}.", "Fit with exposures=, or ask for 'cohort'."
        )
    for name in names or ():
        require_choice(name, tables, "effect")
    chosen = (names or list(tables))[: len(style.COLOURS)]
    sizes = group_names(record.arrays, level).value_counts() if level != "cohort" else pd.Series()
    groups = tables[chosen[0]]["mean"].reindex(sizes.index[:_MOST_GROUPS]).sort_values().index
    rows = [_OVERALL, *groups]

    ax = style.axes(ax, 6.5, 1.6 + len(rows) * (0.16 + 0.12 * len(chosen)))
    offsets, handles = np.linspace(0.5, -0.5, len(chosen) + 2)[1:-1], []
    for name, offset, colour, marker in zip(
        chosen, offsets, style.COLOURS, style.MARKERS, strict=False
    ):
        table, height = tables[name].loc[rows], np.arange(len(rows)) + offset
        ax.hlines(height, table["lower"], table["upper"], color=colour, linewidth=1.6)
        handles += ax.plot(table["mean"], height, marker, color=colour, markersize=5)
    labels = ["Overall", *(f"{style.plain(x)} ({sizes[x]:,})" for x in groups)]
    ax.set_yticks(range(len(rows)), labels, fontsize=9)
    ax.tick_params(axis="y", length=0)
    ax.axvline(0, color=style.GREY, linewidth=0.7, zorder=0)
    if len(groups):
        ax.axhline(0.5, color="0.85", linewidth=0.7)
        ax.set_ylabel(f"{style.plain(level).capitalize()} (clones)")
    added = (
        "Further growth (% a year)"
        if scale == "percent"
        else style.rate_label(fit.cohort, "Added growth rate")
    )
    ax.set(ylim=(-0.6, len(rows) - 0.4), xlabel=f"{added}, with {ci_prob:.0%} interval")
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    ax.legend(handles, map(style.plain, chosen), frameon=False, fontsize=9, ncols=3, **place)
    return ax
