"""The plot of what exposures and covariates add to growth rates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.reporting import style
from lbdp_bayes.results.comparator import OVERALL, regress_mles
from lbdp_bayes.results.effects import KINDS, effect_summary
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions, per_cent_a_year
from lbdp_bayes.setup.design import group_names

_MOST_GROUPS = 25


def _tables(record: Record, level: str, shown: SummaryOptions) -> dict[str, pd.DataFrame]:
    """For each effect that was fitted by the level, its overall row and a row for each group."""
    terms = [
        (kind, term)
        for kind in KINDS
        for term in record.problem.terms_of(kind)
        if level in ("cohort", term.by)
    ]
    if not terms:
        return {}
    mle = pd.concat([regress_mles(record.problem, x, shown.ci_prob) for x in ("cohort", level)])
    mle = mle[~mle.index.duplicated()]
    if shown.scale == "percent":
        mle[:] = per_cent_a_year(record, mle.to_numpy())
    tables = {}
    for kind, term in terms:
        parts = [
            effect_summary(record, kind, "cohort", shown).loc[[term.label]].set_axis([OVERALL])
        ]
        if level != "cohort":
            parts.append(effect_summary(record, kind, level, shown).loc[term.label])
        tables[term.label] = pd.concat(parts).join(mle.loc[term.label])
    return tables


@style.finished
def effects(
    fit: Fit,
    level: str = "gene",
    *,
    names: list[str] | None = None,
    min_clones: int = 5,
    scale: str = "rate",
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A forest plot of each exposure's and covariate's effect, with a row for each gene.

    Below each effect is the regression of the clones' own MLEs, as in `Fit.compare_mle`.

    Parameters
    ----------
    fit, level
        The fit, and the groups for the rows, or "cohort". The 25 with most clones are drawn.
    names
        Which effects to draw; by default, the first six that were fitted by that level.
    min_clones
        Leave out groups with fewer, since their effects are little more than the overall one.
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
    record = record_of(fit)
    tables = _tables(record, level, SummaryOptions(ci_prob, scale))
    if not tables:
        raise InputError(
            f"The fit has no effect by {level}.", "Fit with exposures=, or ask for 'cohort'."
        )
    for name in names or ():
        require_choice(name, tables, "effect")
    chosen = (names or list(tables))[: len(style.COLOURS)]
    sizes = group_names(record.arrays, level).value_counts() if level != "cohort" else pd.Series()
    sizes, left_out = sizes[sizes >= min_clones], int((sizes < min_clones).sum())
    groups = tables[chosen[0]]["mean"].reindex(sizes.index[:_MOST_GROUPS]).sort_values().index
    rows = [OVERALL, *groups]

    ax = style.axes(ax, 6.5, 1.6 + len(rows) * (0.12 + 0.2 * len(chosen)))
    drawn = pd.concat(tables[name].loc[rows] for name in chosen)
    limits = style.rate_limits(pd.concat([drawn["lower"], drawn["upper"]]), drawn["mle"])
    offsets, handles = np.linspace(0.5, -0.5, len(chosen) + 2)[1:-1], []
    for name, offset, colour, marker in zip(
        chosen, offsets, style.COLOURS, style.MARKERS, strict=False
    ):
        table, height = tables[name].loc[rows], np.arange(len(rows)) + offset
        ax.hlines(height, table["lower"], table["upper"], color=colour, linewidth=1.6)
        handles += ax.plot(table["mean"], height, marker, color=colour, markersize=5)
        below = height - 0.4 / (len(chosen) + 1) - 0.05
        ax.hlines(below, table["mle_lower"], table["mle_upper"], color=style.GREY, linewidth=0.7)
        diamonds = style.mle_marks(ax, table["mle"], below, limits, colour=style.GREY)
    labels = ["Overall", *(f"{style.plain(x)} ({sizes[x]:,})" for x in groups)]
    ax.set_yticks(range(len(rows)), labels, fontsize=9)
    ax.tick_params(axis="y", length=0)
    ax.axvline(0, color=style.GREY, linewidth=0.7, zorder=0)
    if len(groups):
        ax.axhline(0.5, color="0.85", linewidth=0.7)
        fewer = f"\n{left_out:,} with under {min_clones} are left out" * bool(left_out)
        ax.set_ylabel(f"{style.plain(level).capitalize()} (clones){fewer}")
    added = (
        "Further growth (% a year)"
        if scale == "percent"
        else style.rate_label(fit.cohort, "Added growth rate")
    )
    ax.set(
        xlim=limits, ylim=(-0.6, len(rows) - 0.4), xlabel=f"{added}, with {ci_prob:.0%} interval"
    )
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    is_yes_or_no = {x.label for x in record.terms if x.category is None and x.reference}
    legend = [style.plain(x) + ": yes against no" * (x in is_yes_or_no) for x in chosen]
    legend.append("Regression of the clones' MLEs")
    ax.legend([*handles, *diamonds], legend, frameon=False, fontsize=9, ncols=3, **place)
    return ax
