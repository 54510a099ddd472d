"""One self-contained HTML page about a fit."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted
from lbdp_bayes._files import PathLike, require_writable, write_text
from lbdp_bayes.reporting import plots
from lbdp_bayes.results.fit import Fit

_MOST_FOREST_ROWS = 40
_CITATIONS = {
    "method": "Long X, Kimmel M. An approximate maximum likelihood estimator for discretely "
    "observed linear birth-and-death processes.",
    "nuts": "Hoffman MD, Gelman A. The No-U-Turn Sampler. JMLR 15, 1593-1623 (2014).",
    "pymc": "Abril-Pla O et al. PyMC: a modern, and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science 9, e1516 (2023).",
    "r_hat": "Vehtari A et al. Rank-normalization, folding, and localization: an improved R-hat "
    "for assessing convergence of MCMC. Bayesian Analysis 16, 667-718 (2021).",
}


@dataclass(frozen=True)
class _Table:
    title: str
    headers: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]


def _number(value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.0f}" if abs(value) >= 1000 or value % 1 == 0 else f"{value:.3g}"


def _table(title: str, frame: pd.DataFrame) -> _Table:
    flat = frame.reset_index(drop=frame.index.name is None)
    numeric = [pd.api.types.is_numeric_dtype(column) for _, column in flat.items()]
    cells = [
        column.map("{:.3f}".format if name == "r_hat" else _number if is_number else str)
        for (name, column), is_number in zip(flat.items(), numeric, strict=True)
    ]
    return _Table(title, list(flat.columns), numeric, list(zip(*cells, strict=True)))


def _distinct_levels(fit: Fit) -> list[str]:
    return [x for x in fit._levels if x == "clone" or len(fit.cohort._groups(x)[1]) > 1]


def _can_date(fit: Fit) -> bool:
    cohort = fit.cohort
    is_aged = bool(cohort._scales.time_is_age) and (cohort._clones["first_time"] > 0).all()
    return is_aged and fit._record.likelihood.can_date_clones


def _findings(fit: Fit) -> Iterator[str]:
    unit = fit.cohort._rate_unit

    def rate(row: pd.Series) -> str:
        return f"{row['mean']:.3g} {unit} (95% interval {row['lower']:.3g} to {row['upper']:.3g})"

    clones = fit.summary("clone")
    if len(clones) == 1:
        only = clones.iloc[0]
        yield f"The growth rate is {rate(only)}."
        chance = "over 99.9%" if only["p_growing"] > 0.999 else f"{only['p_growing']:.1%}"
        yield f"The probability that it is above 0 is {chance}."
        return
    if "cohort" in fit._levels:
        typical = (
            "A clone of a typical gene" if "gene" in _distinct_levels(fit) else "A typical clone"
        )
        yield f"{typical} grows at {rate(fit.summary('cohort').iloc[0])}."
    for level in ("gene", "mutation"):
        if level in _distinct_levels(fit):
            table = fit.summary(level)
            best = table["mean"].idxmax()
            yield (
                f"The {level} with the highest estimate is {best}, at {rate(table.loc[best])}, "
                f"from {counted(table.loc[best, 'clones'], 'clone')}."
            )
    growing, shrinking = (clones["p_growing"] > 0.975).sum(), (clones["p_growing"] < 0.025).sum()
    yield (
        f"Of {len(clones):,} clones, {growing:,} are growing and {shrinking:,} shrinking with a "
        "probability above 97.5%."
    )
    if fit._record.terms:
        for name, row in fit.covariate_summary().iterrows():
            against = (
                "Per unit" if row["reference"] == "per unit" else f"Against {row['reference']}"
            )
            yield f"{against}, {name} adds {rate(row)}."
    if "cohort_change" in fit._record.posterior:
        yield f"The change point adds {rate(fit.change_summary('cohort').iloc[0])}."


def _figure_plan(fit: Fit) -> Iterator[tuple[str, Callable[[], Any]]]:
    cohort = fit.cohort
    for level in _distinct_levels(fit):
        if level in ("gene", "mutation") or level == fit._main_level:
            sizes = fit.summary(level)["clones"].sort_values(ascending=False)
            least = 1
            if len(sizes) > _MOST_FOREST_ROWS and sizes.iloc[0] > sizes.iloc[_MOST_FOREST_ROWS]:
                least = int(sizes.iloc[_MOST_FOREST_ROWS]) + 1
            caption = f"Growth rate by {level}" + (
                f", for those with {least} or more clones" * (least > 1)
            )
            yield (
                f"{caption}. Arrowheads are MLEs off the axis.",
                partial(plots.forest, fit, level, min_clones=least),
            )
    yield "The data as measured.", partial(plots.trajectories, cohort)
    largest = cohort._rows.loc[cohort._rows["vaf" if cohort._is_sequenced else "count"].idxmax()]
    example = largest["individual" if cohort._clones["individual"].nunique() > 1 else "clone"]
    yield (
        "The fitted path and forecast, where the largest clone was seen.",
        partial(plots.fitted, fit, example),
    )
    if len(cohort._clones) > 1:
        yield "Each clone's posterior mean against its own MLE.", partial(plots.shrinkage, fit)
    if len(fit.variance_summary()) > 1:
        yield "Where the differences between clones lie.", partial(plots.variance_shares, fit)
    yield (
        "Calibration. The line stays near 0 if observations fall evenly within their predictions; "
        "a small p means that they do not.",
        partial(plots.calibration, fit),
    )
    if _can_date(fit):
        yield (
            "Age at onset, if each clone always grew at its present rate.",
            partial(plots.onset, fit),
        )


def _figures(fit: Fit) -> Iterator[tuple[str, str]]:
    """Each caption, and the picture as base64, or the reason that there is none."""
    for caption, draw in _figure_plan(fit):
        try:
            with plt.ioff():
                figure = draw().get_figure(root=True)
        except InputError as error:
            yield f"{caption} Not drawn: {error.cause}", ""
            continue
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=150, metadata={"Software": None})
        plt.close(figure)
        yield caption, base64.b64encode(picture.getvalue()).decode()


def _tables(fit: Fit) -> Iterator[_Table]:
    unit = fit.cohort._rate_unit
    for level in _distinct_levels(fit):
        table = fit.summary(level).join(fit.compare_mle(level)[["mle", "mle_status"]])
        table = table.drop(columns="clones") if level == "clone" else table
        yield _table(
            f"Growth rate {unit}, by {level}",
            table.round({"ess": 0}).sort_values("mean", ascending=False),
        )
    if fit._record.terms:
        yield _table(f"Effects of covariates, {unit}", fit.covariate_summary())
    if "cohort_change" in fit._record.posterior:
        yield _table(f"Change in rate at the change point, {unit}", fit.change_summary())
    if len(left_out := fit.cohort.left_out):
        yield _table("Rows of the input that were left out", left_out)


def write_report(fit: Fit, path: PathLike) -> None:
    """Write a page with the findings, checks, figures, tables and methods. It works offline."""
    require_writable(path)
    record = fit._record
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figures = list(_figures(fit))
    page = environment.get_template("report.html").render(
        headline=fit.cohort._headline,
        source=fit.cohort._provenance.source,
        findings=list(_findings(fit)),
        diagnostics=fit.diagnostics,
        cautions=[*record.likelihood.cautions, *fit.cohort._provenance.cautions],
        notes=[note for note in fit.notes if note not in record.likelihood.cautions],
        facts=fit.cohort._facts(),
        figures=figures,
        tables=list(_tables(fit)),
        likelihood=record.likelihood,
        specification=record.specification,
        has_hierarchy=record.has_hierarchy,
        unit=fit.cohort._rate_unit,
        shape=record.shape,
        seed=fit.seed,
        versions=record.versions,
        citations=[*_CITATIONS.values(), *record.likelihood.citations],
    )
    write_text(path, page)
