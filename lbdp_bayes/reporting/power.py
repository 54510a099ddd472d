"""The plot of a plan's power curves."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from lbdp_bayes._errors import InputError
from lbdp_bayes.reporting import style

_DESIGN = ["effect", "visits", "depth", "threshold"]
_USUAL_POWER = 0.8


def power(plan: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Power against the number of people, with a curve for each design.

    Dashes are the power of a plain comparison of log-ratios. If the plan was checked, crosses are
    the power of full fits, with two Monte Carlo errors on each side.

    Parameters
    ----------
    plan
        The table that `plan` gave, or some of its rows. It may have up to six designs.
    ax
        Axes to draw on; by default, new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> plan = lb.plan("sardinia", gene="TET2", effect="50%", people=[50, 200], visits=[0, 5])
    >>> lb.plots.power(plan)
    """
    if not isinstance(plan, pd.DataFrame) or plan.empty or not {"power", *_DESIGN} <= set(plan):
        raise InputError("Expected the table that lb.plan gives.")
    varying = [name for name in _DESIGN if plan[name].nunique() > 1] or ["effect"]
    curves = plan.groupby(varying, sort=False)
    if curves.ngroups > len(style.COLOURS):
        raise InputError(f"The plan has {curves.ngroups} designs.", "Plot the rows of up to six.")
    ax, handles = style.axes(ax, 7.5, 4.0), []
    for (values, rows), colour in zip(curves, style.COLOURS, strict=False):
        rows = rows.sort_values("people")
        label = "; ".join(f"{name} {value}" for name, value in zip(varying, values, strict=True))
        people, label = rows["people"], style.plain(label.capitalize())
        handles += ax.plot(people, rows["power"], "o-", color=colour, markersize=4, label=label)
        ax.plot(people, rows["power_log_ratios"], ".--", color=colour, linewidth=0.9, markersize=3)
        if "power_of_fits" in rows:
            margin = 2 * rows["mc_error"]
            ax.errorbar(people, rows["power_of_fits"], margin, fmt="x", color=colour, linewidth=0.9)
    handles.append(Line2D([], [], color=style.GREY, linestyle="--", label="Plain log-ratios"))
    if "power_of_fits" in plan:
        handles.append(
            Line2D([], [], color=style.GREY, marker="x", linestyle="", label="Full fits")
        )
    ax.axhline(_USUAL_POWER, color="0.8", linewidth=0.7, zorder=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="Carriers in both arms together", ylabel="Power", ylim=(0, 1.02))
    ax.set_xlim(left=0)
    ax.legend(handles=handles, frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
