"""One self-contained HTML page about a fit."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait, some
from lbdp_bayes._files import PathLike, require_writable, write_text
from lbdp_bayes.cohort.cohort import provenance_of
from lbdp_bayes.cohort.description import OTHER_COLUMNS, Facts, facts
from lbdp_bayes.estimators.per_clone import ZEROS
from lbdp_bayes.reporting import plots
from lbdp_bayes.reporting.findings import findings, grouped_levels
from lbdp_bayes.reporting.lookup import people_data
from lbdp_bayes.reporting.style import COLOURS
from lbdp_bayes.reporting.tables import tables
from lbdp_bayes.results.doubts import doubts
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.mle_check import check_if_possible
from lbdp_bayes.results.onset import require_datable
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import distinct_levels, main_level

_MOST_FOREST_ROWS = 40
_DRAWS_FOR_FIGURES = 1000
_CITATIONS = {
    "method": "Long X, Kimmel M. An approximate maximum likelihood estimator for discretely "
    "observed linear birth-and-death processes.",
    "nuts": "Hoffman MD, Gelman A. The No-U-Turn Sampler. JMLR 15, 1593-1623 (2014).",
    "pymc": "Abril-Pla O et al. PyMC: a modern, and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science 9, e1516 (2023).",
    "r_hat": "Vehtari A et al. Rank-normalization, folding, and localization: an improved R-hat "
    "for assessing convergence of MCMC. Bayesian Analysis 16, 667-718 (2021).",
}


def _can_date(record: Record) -> bool:
    try:
        require_datable(record)
    except InputError:
        return False
    return bool(record.arrays.scales.time_is_age)


def _largest(record: Record) -> pd.Series:
    rows = record.cohort.to_frame()
    return rows.loc[rows[record.arrays.size_name].idxmax()]


def _figure_plan(fit: Fit) -> Iterator[tuple[str, Callable[[], Any]]]:
    cohort, record = fit.cohort, record_of(fit)
    clones, thinned = record.arrays.clones, Fit(record.thinned(_DRAWS_FOR_FIGURES))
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
    for level in grouped_levels(record):
        yield f"Effects on the growth rate, by {level}.", partial(plots.effects, fit, level)
    yield "The data as measured.", partial(plots.trajectories, cohort)
    example = _largest(record)["individual" if clones["individual"].nunique() > 1 else "clone"]
    yield (
        "The fitted path and forecast, where the largest clone was seen.",
        partial(plots.fitted, thinned, example),
    )
    if record.specification.competition:
        total = cohort.to_frame().groupby(["individual", "time"])["vaf"].agg(["sum", "max"])
        crowded = (total["sum"] - total["max"]).idxmax()[0]
        yield "The clones of the most crowded person.", partial(plots.person, thinned, crowded)
    yield (
        "Predictive check. Observed quantiles should stay within the bands of simulated ones.",
        partial(plots.predictive_check, fit),
    )
    if len(clones) > 1:
        yield "Each clone's posterior mean against its own MLE.", partial(plots.shrinkage, fit)
    if len(fit.variance_summary()) > 1:
        yield "Where the differences between clones lie.", partial(plots.variance_shares, fit)
    yield (
        "Calibration. The line stays near 0 if observations fall evenly within their predictions; "
        "a small p means that they do not.",
        partial(plots.calibration, thinned),
    )
    if _can_date(record):
        yield (
            "Age at onset, if each clone always grew at its present rate.",
            partial(plots.onset, thinned),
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


def _facts(record: Record) -> Facts:
    """With the columns that were fitted apart from those that were merely there."""
    fitted = [x for term in record.terms for x in (term.covariate, term.by)]
    fitted += [
        record.specification.change_point,
        *(x.by for x in record.problem.terms_of("exposure")),
    ]
    columns = list(record.arrays.covariates)
    lines = [x for x in facts(record.arrays, provenance_of(record.cohort)) if x[0] != OTHER_COLUMNS]
    lines[2:2] = [
        ("Columns in the model", some((x for x in columns if x in fitted), 20)),
        ("Columns not in the model", some((x for x in columns if x not in fitted), 20)),
    ]
    return [line for line in lines if line[1]]


@announces_wait("writing the report")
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
    checked = check_if_possible(record)
    doubted = doubts(record, checked)
    page = environment.get_template("report.html").render(
        headline=record.headline,
        source=provenance.source,
        doubts=doubted,
        findings=findings(fit),
        diagnostics=fit.diagnostics,
        cautions=list(dict.fromkeys([*record.cautions, *doubted, *provenance.cautions])),
        notes=record.notes,
        facts=_facts(record),
        lookup=people_data(record),
        example=_largest(record)["individual"],
        colours=COLOURS,
        time_unit=record.arrays.scales.time_unit or "units of time",
        exposures=record.problem.terms_of("exposure"),
        figures=figures,
        tables=list(tables(fit, checked)),
        zeros=ZEROS,
        is_checked=checked is not None,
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
