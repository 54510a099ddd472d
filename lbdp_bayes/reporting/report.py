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
from lbdp_bayes.cohort.cohort import provenance_of
from lbdp_bayes.cohort.description import facts
from lbdp_bayes.reporting import plots
from lbdp_bayes.results.effects import main_change_level
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.onset import require_datable
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import compare_mle, distinct_levels, main_level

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


def _can_date(record: Record) -> bool:
    try:
        require_datable(record)
    except InputError:
        return False
    return bool(record.arrays.scales.time_is_age)


def _findings(fit: Fit) -> Iterator[str]:
    record = record_of(fit)
    unit = record.arrays.scales.rate_unit

    def rate(row: pd.Series) -> str:
        return f"{row['mean']:.3g} {unit} (95% interval {row['lower']:.3g} to {row['upper']:.3g})"

    clones = fit.summary("clone")
    if len(clones) == 1:
        only = clones.iloc[0]
        yield f"The growth rate is {rate(only)}."
        chance = "over 99.9%" if only["p_growing"] > 0.999 else f"{only['p_growing']:.1%}"
        yield f"The probability that it is above 0 is {chance}."
        return
    if record.has_hierarchy:
        typical = (
            "A clone of a typical gene" if "gene" in distinct_levels(record) else "A typical clone"
        )
        yield f"{typical} grows at {rate(fit.summary('cohort').iloc[0])}."
    for level in ("gene", "mutation"):
        if level in distinct_levels(record):
            table = fit.summary(level)
            best = table["mean"].idxmax()
            yield (
                f"The {level} with the highest estimate is {best}, at {rate(table.loc[best])}, "
                f"from {counted(table.loc[best, 'clones'], 'clone')}."
            )
    if rule := record.specification.selection:
        yield (
            f"These are the rates of detected clones: those with {rule}. Slower clones reach that "
            "less often, so a gene's new mutations grow more slowly on average."
        )
    growing, shrinking = (clones["p_growing"] > 0.975).sum(), (clones["p_growing"] < 0.025).sum()
    yield (
        f"Of {len(clones):,} clones, {growing:,} are growing and {shrinking:,} shrinking with a "
        "probability above 97.5%."
    )
    if record.terms:
        for name, row in fit.covariate_summary().iterrows():
            against = (
                "Per unit" if row["reference"] == "per unit" else f"Against {row['reference']}"
            )
            yield f"{against}, {name} adds {rate(row)}."
    if "cohort_change" in record.posterior:
        yield f"The change point adds {rate(fit.change_summary('cohort').iloc[0])}."


def _figure_plan(fit: Fit) -> Iterator[tuple[str, Callable[[], Any]]]:
    cohort, record = fit.cohort, record_of(fit)
    rows, clones = cohort.to_frame(), record.arrays.clones
    for level in distinct_levels(record):
        if level in ("gene", "mutation") or level == main_level(record):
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
    largest = rows.loc[rows[record.arrays.size_name].idxmax()]
    example = largest["individual" if clones["individual"].nunique() > 1 else "clone"]
    yield (
        "The fitted path and forecast, where the largest clone was seen.",
        partial(plots.fitted, fit, example),
    )
    if len(clones) > 1:
        yield "Each clone's posterior mean against its own MLE.", partial(plots.shrinkage, fit)
    if len(fit.variance_summary()) > 1:
        yield "Where the differences between clones lie.", partial(plots.variance_shares, fit)
    yield (
        "Calibration. The line stays near 0 if observations fall evenly within their predictions; "
        "a small p means that they do not.",
        partial(plots.calibration, fit),
    )
    if _can_date(record):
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
    record = record_of(fit)
    unit = record.arrays.scales.rate_unit
    for level in distinct_levels(record):
        table = fit.summary(level).join(
            compare_mle(record, level, "approx", 0.95)[["mle", "mle_status"]]
        )
        table = table.drop(columns="clones") if level == "clone" else table
        yield _table(
            f"Growth rate {unit}, by {level}",
            table.round({"ess": 0}).sort_values("mean", ascending=False),
        )
    if record.terms:
        yield _table(f"Effects of covariates, {unit}", fit.covariate_summary())
    if "cohort_change" in record.posterior:
        table = fit.change_summary(main_change_level(record))
        yield _table(f"Change in rate at the change point, {unit}", table)
    if len(left_out := fit.cohort.left_out):
        yield _table("Rows of the input that were left out", left_out)


def write_report(fit: Fit, path: PathLike) -> None:
    """Write a page with the findings, checks, figures, tables and methods. It works offline.

    Parameters
    ----------
    fit, path
        The fit, and the HTML file to write.

    Examples
    --------
    >>> lb.write_report(fit, "report.html")
    """
    require_writable(path)
    record, provenance = record_of(fit), provenance_of(fit.cohort)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figures = list(_figures(fit))
    page = environment.get_template("report.html").render(
        headline=record.headline,
        source=provenance.source,
        findings=list(_findings(fit)),
        diagnostics=fit.diagnostics,
        cautions=[*record.cautions, *provenance.cautions],
        notes=record.notes,
        facts=facts(record.arrays, provenance),
        figures=figures,
        tables=list(_tables(fit)),
        likelihood=record.problem.likelihood,
        specification=record.specification,
        has_hierarchy=record.has_hierarchy,
        unit=record.arrays.scales.rate_unit,
        shape=record.shape,
        sampler=record.sampler,
        seed=fit.seed,
        versions=record.versions,
        citations=[*_CITATIONS.values(), *record.problem.likelihood.citations],
    )
    write_text(path, page)
