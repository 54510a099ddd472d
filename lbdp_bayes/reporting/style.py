"""What the plots share: colours, axes, and labels that stay text."""

import functools
from collections.abc import Callable
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import ArrayLike

from lbdp_bayes._errors import announces_wait
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.reporting.fonts import use_fallback_fonts

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#666666"
MARKERS = "osD^vP"

_LONGEST_LABEL = 42


def plain(text: object) -> str:
    """A user's label, shortened and with nothing for matplotlib to read as mathematics."""
    label = " ".join(str(text).split())
    if len(label) > _LONGEST_LABEL:
        label = f"{label[: _LONGEST_LABEL - 13]}…{label[-12:]}"
    return label.replace("$", r"\$")


def variant_labels(clones: pd.DataFrame) -> list[str]:
    """For one person's clones: the variant, with the clone's name only where that is needed."""
    variant = clones["mutation"].mask(clones["mutation"] == UNSPECIFIED, clones["gene"])
    is_unclear = variant.duplicated(keep=False)
    return [
        plain(name if text == UNSPECIFIED else f"{text} ({name})" if is_unclear[name] else text)
        for name, text in variant.items()
    ]


def finished[Plot: Callable[..., Any]](plot: Plot) -> Plot:
    """Finishes a plot of a fit or of a hold-out check: marks a draft, and finds fonts for names."""

    @functools.wraps(plot)
    @announces_wait("drawing")
    def marked(*arguments: Any, **options: Any) -> Any:
        drawn, subject = (
            plot(*arguments, **options),
            [*arguments, options.get("fit"), options.get("checked")],
        )
        source = next(x for x in subject if x is not None)
        if getattr(source, "fit", source).specification["draft"]:
            ax = drawn if isinstance(drawn, Axes) else drawn.axes[0]
            look: dict[str, Any] = {
                "fontsize": 44,
                "color": GREY,
                "alpha": 0.25,
                "rotation": 20,
                "in_layout": False,
            }
            ax.text(0.5, 0.5, "DRAFT", transform=ax.transAxes, ha="center", va="center", **look)
        use_fallback_fonts(drawn.get_figure(root=True))
        return drawn

    return cast(Plot, marked)


def axes(ax: Axes | None, width: float = 6.0, height: float = 4.0) -> Axes:
    """The user's axes or new ones, in our style."""
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def mle_marks(
    ax: Axes,
    mle: pd.Series,
    height: ArrayLike,
    limits: tuple[float, float],
    label: str | None = None,
    colour: str = VERMILION,
    size: float = 4.0,
) -> list[Line2D]:
    """Hollow diamonds, and an arrowhead at the edge for each that lies beyond the `limits`."""
    look: dict[str, Any] = {"color": colour, "markersize": size, "linestyle": "", "clip_on": False}
    for marker, edge, is_beyond in zip(
        "<>", limits, (mle < limits[0], mle > limits[1]), strict=True
    ):
        ax.plot(np.where(is_beyond, edge, np.nan), height, marker, **look)
    inside = mle.where(mle.between(*limits))
    return ax.plot(inside, height, "D", fillstyle="none", label=label, **look)


def rate_limits(posterior: pd.Series, mle: pd.Series) -> tuple[float, float]:
    """Wide enough for the posterior and most MLEs, but not for the wild ones."""
    low, high = min(posterior.min(), 0), max(posterior.max(), 0)
    near = mle[mle.between(low - (high - low) / 2, high + (high - low) / 2)]
    low, high = np.nanmin([low, near.min()]), np.nanmax([high, near.max()])
    return low - (high - low) / 20, high + (high - low) / 20


def rate_label(cohort: Cohort, what: str = "Growth rate") -> str:
    """An axis label with the cohort's unit, such as "Growth rate (per year)"."""
    return f"{what} ({arrays_of(cohort).scales.rate_unit})"


def size_axis(ax: Axes, cohort: Cohort, values: ArrayLike) -> None:
    """A log axis, with a short linear foot if there are zeros. A narrow range stays linear."""
    sizes = np.asarray(values, dtype=float)
    positive = sizes[sizes > 0]
    if positive.size and positive.max() > 10 * positive.min():
        if (sizes == 0).any():
            foot = 10 ** np.floor(np.log10(np.quantile(positive, 0.01)))
            ax.set_yscale("symlog", linthresh=foot, linscale=0.35)
            ax.set_ylim(-foot / 4, 1.5 * positive.max())
        else:
            ax.set_yscale("log")
            if positive.max() < 300 * positive.min():
                ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_locator(NullLocator())
    is_vaf = arrays_of(cohort).size_name == "vaf"
    scale = 100 if is_vaf else 1
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value * scale:,.6g}"))
    ax.set_ylabel("VAF (%)" if is_vaf else "Count")
