"""One self-contained HTML page about a fit."""

from functools import partial
from typing import Any

from lbdp_bayes._errors import announces_wait, some
from lbdp_bayes._files import PathLike, require_writable
from lbdp_bayes.cohort.cohort import provenance_of
from lbdp_bayes.cohort.description import OTHER_COLUMNS, WARNING, Facts, facts
from lbdp_bayes.estimators.per_clone import ZEROS
from lbdp_bayes.reporting import plots
from lbdp_bayes.reporting.figures import largest_observation, planned_figures
from lbdp_bayes.reporting.findings import findings
from lbdp_bayes.reporting.lookup import people_data
from lbdp_bayes.reporting.page import picture, write_page
from lbdp_bayes.reporting.style import COLOURS
from lbdp_bayes.reporting.tables import quality_tables, tables
from lbdp_bayes.results.doubts import doubts
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.mle_check import check_if_possible
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.quality.weighing import CANNOT_TELL, false_calls_in_words


def _facts(record: Record) -> Facts:
    """With the columns that were fitted apart from the rest. Warnings stand higher on the page."""
    chosen, columns = record.specification, list(record.arrays.covariates)
    terms = [*record.terms, *record.problem.terms_of("exposure")]
    fitted = {chosen.change_point, *chosen.sample_covariates}
    fitted |= {name for term in terms for name in (term.covariate, term.by)}
    every = facts(record.arrays, provenance_of(record.cohort))
    lines = [line for line in every if line[0] not in (OTHER_COLUMNS, WARNING)]
    lines[2:2] = [
        ("Columns in the model", some((x for x in columns if x in fitted), 20)),
        ("Columns not in the model", some((x for x in columns if x not in fitted), 20)),
    ]
    return [line for line in lines if line[1]]


def _data_quality(fit: Fit) -> dict[str, Any] | None:
    """None if the fit took every row as it came."""
    if (quality := record_of(fit).problem.quality) is None:
        return None
    caption = "The calls that are likelier false than real, beside some that are real."
    has_doubted = (quality.calls["p_real"] < 0.5).any()
    return {
        "calls": false_calls_in_words(quality),
        "unsettled": int((quality.calls["verdict"] == CANNOT_TELL).sum()),
        "samples": len(quality.samples),
        "suspect": int((~quality.samples["used"]).sum()),
        "figure": picture((caption, partial(plots.calls, fit))) if has_doubted else None,
        "tables": list(quality_tables(fit)),
    }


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
    checked = check_if_possible(record)
    doubted = doubts(record, checked)
    cautions = dict.fromkeys([*record.cautions, *provenance.cautions])
    write_page(
        path,
        "report.html",
        record,
        headline=record.headline,
        source=provenance.source,
        doubts=doubted,
        findings=findings(fit),
        diagnostics=fit.diagnostics,
        misfits=None if checked is None else checked["misfit"].tolist(),
        cautions=[caution for caution in cautions if caution not in doubted],
        notes=record.notes,
        facts=_facts(record),
        figures=[picture(planned) for planned in planned_figures(fit)],
        quality=_data_quality(fit),
        lookup=people_data(record),
        example=largest_observation(record)["individual"],
        colours=COLOURS,
        tables=list(tables(fit, checked)),
        zeros=ZEROS,
        has_rule=record.specification.selection is not None,
    )
