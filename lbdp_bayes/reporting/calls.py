"""The plot of the calls that were doubted."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from lbdp_bayes._errors import counted
from lbdp_bayes.reporting import style
from lbdp_bayes.reporting.paths import draw_trajectories
from lbdp_bayes.results.fit import Fit, record_of

_KINDS = {
    "p_real": ("Real", style.BLUE),
    "p_blip": ("Blips", style.VERMILION),
    "p_noisy_site": ("Noisy sites", style.ORANGE),
    "p_germline": ("Germline", style.PURPLE),
}
_MOST_IN_A_PANEL = 60


@style.finished
def calls(fit: Fit, *, figure: Figure | None = None) -> Figure:
    """The measured trajectories of doubted calls, with a panel for each kind, beside real ones.

    A call is doubted if it is likelier false than real. A panel shows at most 60, taken evenly.

    Parameters
    ----------
    fit
        A fit of reads.
    figure
        A figure to draw on; by default, a new one.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> lb.plots.calls(fit)
    """
    chances, rows = fit.call_summary()[list(_KINDS)], fit.cohort.to_frame()
    kind = chances.drop(columns="p_real").idxmax(axis=1).where(chances["p_real"] < 0.5, "p_real")
    present = [name for name in _KINDS if (kind == name).any()]
    rows["time"] -= rows.groupby("clone")["time"].transform("min")
    if figure is None:
        figure = plt.figure(figsize=(1.5 + 2.3 * len(present), 3.2), layout="constrained")
    panels = figure.subplots(1, len(present), sharex=True, sharey=True, squeeze=False)[0]
    for name, ax in zip(present, panels, strict=True):
        members, (title, colour) = kind.index[kind == name], _KINDS[name]
        shown = members[np.linspace(0, len(members) - 1, _MOST_IN_A_PANEL).astype(int)].unique()
        draw_trajectories(ax, rows[rows["clone"].isin(shown)], "vaf", colour)
        part = f"{len(shown)} of " * (len(shown) < len(members))
        ax.set_title(f"{title}: {part}{counted(len(members), 'call')}", fontsize=10)
    style.size_axis(panels[0], fit.cohort, rows["vaf"])
    unit = record_of(fit).arrays.scales.time_unit or "unit of the table"
    figure.supxlabel(f"Time since the first visit ({unit})", fontsize=10)
    return figure
