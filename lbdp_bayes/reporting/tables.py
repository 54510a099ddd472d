"""The report's tables, as text."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError
from lbdp_bayes.reading.options import YEARS_PER
from lbdp_bayes.results.comparator import compare_effects, compare_rates
from lbdp_bayes.results.effects import KINDS, effect_summary, groupings, main_change_level
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.quality import sample_effect_summary
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions
from lbdp_bayes.results.summaries import distinct_levels, main_level, summary

_MOST_TABLE_ROWS = 5000
_LONGEST_NUMBER = 1e8
_STATIC_PER_YEAR = 0.02
_LEAST_SUSPECT_SHOWN = 0.1
_MEAN_MLE = ["mean_mle", "mean_mle_lower", "mean_mle_upper", "clones_with_zeros"]


@dataclass(frozen=True)
class Table:
    """A table's cells as text. `left_out` counts the rows that are not shown."""

    title: str
    headers: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    left_out: int


def _number(value: float) -> str:
    if np.isnan(value):
        return ""
    is_whole = 1000 <= abs(value) < _LONGEST_NUMBER or (abs(value) < 1000 and value % 1 == 0)
    return f"{value:.0f}" if is_whole else f"{value:.3g}"


def _text(value: object) -> str:
    return "" if pd.isna(value) else str(value)


def _table(title: str, frame: pd.DataFrame) -> Table:
    flat = frame[:_MOST_TABLE_ROWS].reset_index(drop=frame.index.names == [None])
    numeric = [column.dtype.kind in "iuf" for _, column in flat.items()]
    cells = [
        column.map("{:.3f}".format if name == "r_hat" else _number if is_number else _text)
        for (name, column), is_number in zip(flat.items(), numeric, strict=True)
    ]
    return Table(
        title, list(flat.columns), numeric, list(zip(*cells, strict=True)), len(frame) - len(flat)
    )


def _as_printed(record: Record) -> tuple[str, pd.DataFrame]:
    level, unit = main_level(record), record.arrays.scales.time_unit
    margin = float(f"{_STATIC_PER_YEAR * YEARS_PER[unit or 'years']:.2g}")
    percent = summary(record, level, SummaryOptions(scale="percent", margin=margin))
    doubling = summary(record, level, SummaryOptions(scale="doubling_time"))
    table = pd.concat(
        [
            percent[["mean", "lower", "upper"]].rename(columns={"mean": "% a year"}),
            doubling[["median", "lower", "upper"]].set_axis(["doubling", "from", "to"], axis=1),
            percent[["p_growing", "p_static", "p_shrinking"]],
        ],
        axis=1,
    )
    title = f"Per cent a year, and doubling time in {unit} (a rate within {margin:g} is static)"
    return title, table.loc[percent.sort_values(["clones", "mean"], ascending=False).index]


def tables(fit: Fit, checked: pd.DataFrame | None) -> Iterator[Table]:
    """`checked` is the result of the MLE check, if the fit has anything to check."""
    record = record_of(fit)
    unit = record.arrays.scales.rate_unit
    for level in distinct_levels(record):
        mle = compare_rates(record, level, "approx", 0.95)
        beside = ["mle", "mle_status"] if level == "clone" else _MEAN_MLE
        table = fit.summary(level).join(mle[beside])
        table = table.drop(columns="clones") if level == "clone" else table
        order = ["mean"] if level in ("clone", "individual") else ["clones", "mean"]
        table = table.round({"ess": 0, "p_real": 2, "real_clones": 1})
        yield _table(f"Growth rate {unit}, by {level}", table.sort_values(order, ascending=False))
    with suppress(InputError):  # time has no unit, or the visits are far less than a year apart
        yield _table(*_as_printed(record))
    for kind in (x for x in KINDS if record.problem.terms_of(x)):
        for level in ("cohort", *groupings(record, kind)):
            title = f"Effects of {kind}s{f' by {level}' * (level != 'cohort')}, {unit}"
            table = effect_summary(record, kind, level, SummaryOptions()).round({"ess": 0})
            mle = compare_effects(record, level, 0.95).rename_axis(table.index.names)
            yield _table(title, table.join(mle[["mle", "mle_lower", "mle_upper"]]))
    if "cohort_change" in record.posterior:
        table = fit.change_summary(main_change_level(record))
        yield _table(f"Change in rate at the change point, {unit}", table)
    if record.problem.sample_terms:
        table = sample_effect_summary(record, 0.95).round({"ess": 0})
        yield _table("Effects of the samples' columns, on the log of the measured VAF", table)
    if checked is not None:
        title = f"The clones' own MLEs {unit}, against what the model expects of them"
        yield _table(title, checked)
    if len(left_out := fit.cohort.left_out):
        yield _table("Rows of the input that were left out", left_out)


def quality_tables(fit: Fit) -> Iterator[Table]:
    """The calls and the samples of which there is some doubt."""
    calls, samples = fit.call_summary(), fit.sample_summary()
    if len(calls := calls[calls["verdict"] != "real"].sort_values("p_real")):
        yield _table("Calls that may be false", calls.round(2))
    if len(samples := samples[samples["p_suspect"] >= _LEAST_SUSPECT_SHOWN]):
        yield _table("Samples that may be swapped", samples.round(2))
