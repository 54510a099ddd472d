"""Reads, VAF, cell fractions or counts as checked numbers."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, some
from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.cohort.rows import has_fraction
from lbdp_bayes.reading.advice import column_option, option
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.mapped import MappedTable
from lbdp_bayes.reading.options import Options

_BELOW = "[<≤].*"
_LARGEST = 1e15
_CORRECT = "Correct it, or leave the cell blank."
_PERCENT_OR_WRONG = {
    "every value is a percent, so that 0.5 means 0.5%": option("vaf_unit", "percent"),
    "this cell is wrong": "correct it",
}
# An estimated fraction can pass 1 by this much.
_MOST_OVERSHOOT = 1.25


def read_measurements(mapped: MappedTable, options: Options, log: ReadingLog) -> pd.DataFrame:
    """A column for each kind of measurement in the table, as given, and `detection_limit`."""
    roles = mapped.roles
    if mapped.is_counts:
        if options.depth or options.detection_limit:
            raise InputError("depth and detection_limit apply to VAF, but the table has counts.")
        return pd.DataFrame({"count": _amounts(roles["count"], options, "count", whole=False)})

    measurements = pd.DataFrame(
        {
            role: _amounts(roles[role], options, "read count", whole=True)
            for role in ("alt", "ref", "depth")
            if role in roles
        },
        index=pd.RangeIndex(len(mapped.measured.rows)),
    )
    for role in ("ref", "depth"):
        if role in measurements:
            roles[role].refuse(
                has_fraction(measurements[role]), "{value} is no whole number of reads.", _CORRECT
            )
    if "alt" in measurements and not (
        measurements.keys().isin(["ref", "depth"]).any() or options.depth
    ):
        if "vaf" not in roles:
            raise InputError(
                "There are alt reads, but no depth or ref reads.",
                f"Name one with {column_option('depth')}, or give {option('depth', 1000)}.",
            )
        log.notes.append("Depth is worked out from alt reads and VAF.")
    if "alt" in measurements and "depth" in measurements:
        roles["alt"].refuse(
            measurements["alt"] > measurements["depth"],
            f"{{value}} alt reads are above the depth in {roles['depth'].header!r}.",
            f"Correct it. If that column holds ref reads, give {column_option('ref')}.",
        )

    divisor = 1.0
    for role in ("cell_fraction", "vaf"):
        if role in roles:
            measurements[role], divisor = _fractions(roles[role], measurements, options, log)
    _add_limits(measurements, roles, divisor, options)
    return measurements


def _amounts(column: Column, options: Options, what: str, whole: bool) -> Floats:
    values = column.numbers(options.decimal, whole=whole)
    column.refuse(values < 0, f"The {what} {{value}} is negative.", _CORRECT)
    column.refuse(values > _LARGEST, f"The {what} {{value}} is above {_LARGEST:.0e}.", _CORRECT)
    return values


def _fractions(
    column: Column, reads: pd.DataFrame, options: Options, log: ReadingLog
) -> tuple[Floats, float]:
    """The column as fractions, and what its bare numbers were divided by."""
    values = column.numbers(options.decimal, marks="%<")
    column.refuse(values < 0, "{value} is negative.", _CORRECT)
    signed = column.matches(".*%")
    bare = np.where(signed, np.nan, values)
    unit = options.vaf_unit or column.unit
    if unit not in ("percent", "fraction"):
        if signed.any():
            column.refuse(bare > 0, "{value} has no % sign, but other cells do.", _PERCENT_OR_WRONG)
        unit = "percent" if signed.any() else _evident_unit(column, bare, reads, log)
    divisor = 100.0 if unit == "percent" else 1.0
    fractions = values / np.where(signed, 100.0, divisor)
    column.refuse(fractions > 1, f"{{value}} is too large for a {unit}.", _CORRECT)
    log.decide_unit(column, unit)
    log.notes.append(f"{some(column.headers, 1)}: read as a {unit}.")
    is_stated = options.vaf_unit or options.units.keys() & set(column.sources)
    only_the_header_says = column.unit == "percent" and not (signed.any() or is_stated)
    if only_the_header_says and not (bare > 1).any():
        log.cautions.append(
            f"{column.header} is read as a percent, but no value is above 1. If they are "
            f"fractions, give {option('vaf_unit', 'fraction')}."
        )
    return fractions, divisor


def _evident_unit(column: Column, values: Floats, reads: pd.DataFrame, log: ReadingLog) -> str:
    if "alt" in reads and ("depth" in reads or "ref" in reads):
        depth = reads["depth"] if "depth" in reads else reads["alt"] + reads["ref"]
        ratio = (values * depth / reads["alt"].where(reads["alt"] > 0)).dropna()
        if len(ratio):
            return "percent" if ratio.median() > 10 else "fraction"
    positive = values[values > 0]
    if not (positive > 1).any():
        if positive.size and (positive > 0.55).mean() > 0.25:
            log.cautions.append(
                f"Many values of {column.header} are above 0.55. If they are percentages, give "
                f"{option('vaf_unit', 'percent')}."
            )
        return "fraction"
    if (positive > 0.5).mean() < 0.2:
        # A lone value just past 1 is no sign of percents, and saying so would shrink all the rest.
        is_a_slip = (positive > 1).sum() == 1 and positive.max() < _MOST_OVERSHOOT
        cause = "{value} is above 1, but most values look like fractions."
        column.refuse(values > 1, cause, _CORRECT if is_a_slip else _PERCENT_OR_WRONG)
    return "percent"


def _add_limits(
    measurements: pd.DataFrame, roles: dict[str, Column], divisor: float, options: Options
) -> None:
    """Give `detection_limit` a value on the rows that are censored, and those that state one."""
    limit = np.full(len(measurements), options.detection_limit or np.nan)
    stated = np.full(len(measurements), np.nan)
    if column := roles.get("detection_limit"):
        percent = column.matches(".*%") | (column.unit == "percent")
        stated = column.numbers(options.decimal, marks="%<") / np.where(percent, 100, divisor)
        column.refuse((stated <= 0) | (stated >= 1), "{value} is not a VAF.", _CORRECT)
        limit = np.where(np.isnan(stated), limit, stated)
    sizes = [role for role in ("alt", "vaf", "cell_fraction") if role in measurements]
    censored = measurements[sizes].isna().all(axis=1).to_numpy()
    for role in ("vaf", "cell_fraction"):
        if role in roles and (below := roles[role].matches(_BELOW)).any():
            roles[role].refuse(
                below & (measurements[role] == 0), "Nothing is below {value}.", _CORRECT
            )
            limit = np.where(below, measurements[role] / (1 if role == "vaf" else 2), limit)
            measurements.loc[below, role] = np.nan
            censored = censored | (below & measurements[sizes].isna().all(axis=1).to_numpy())
    if "censored" in roles:
        censored = truth_values(roles["censored"])
        roles["censored"].refuse(
            censored & np.isnan(limit),
            "The visit is censored, but there is no detection limit.",
            f"Give {option('detection_limit', 0.02)}, or ignore the column (--column censored=).",
        )
        measurements.loc[censored, sizes] = np.nan
    if censored.any() or column:
        measurements["detection_limit"] = np.where(censored, limit, stated)


def truth_values(column: Column) -> np.ndarray:
    """Words such as "yes" and "false" as booleans. A blank is false; other words are errors."""
    words = column.distinct[1].str.lower()
    true = words.isin(["true", "1", "yes", "y", "t"])
    known = true | words.isin(["false", "0", "no", "n", "f"]) | words.isna()
    column.refuse(column.spread(~known), "{value} is neither true nor false.", _CORRECT)
    return column.spread(true).to_numpy()


def reconcile(
    measurements: pd.DataFrame, origin: Column, options: Options, log: ReadingLog
) -> None:
    """Fill in `depth`, `alt` and `vaf` from each other, and say where given ones disagree.

    Alt reads that were halved have been restored by now; a halved VAF stays as it was given.
    """

    def disagree(where: pd.Series, what: str, used: str) -> None:
        if where.any():
            log.cautions.append(
                f"{what} disagree in {counted(int(where.sum()), 'row')} ({origin.places(where)}). "
                f"{used}"
            )

    def given(name: str) -> pd.Series:
        return (
            measurements[name]
            if name in measurements
            else pd.Series(np.nan, index=measurements.index)
        )

    def fill(name: str, values: pd.Series) -> None:
        measurements[name] = measurements[name].fillna(values) if name in measurements else values

    reported = np.where(measurements["halved"], 0.5, 1.0) if measurements["halved"].any() else 1.0
    if "cell_fraction" in measurements:
        from_cells = measurements["cell_fraction"] / measurements["copies"] * reported
        apart = (given("vaf") - from_cells).abs() > 0.005 + from_cells / 20
        disagree(apart, "VAF and cell fraction", "VAF is used.")
        fill("vaf", from_cells)
    if not (measurements.keys().isin(["alt", "depth"]).any() or options.depth):
        return

    alt = given("alt")
    if "ref" in measurements:
        summed = alt + measurements["ref"]
        # Reads of a third allele make the depth a little larger than the sum.
        apart = (summed > given("depth")) | (summed < 0.95 * given("depth"))
        disagree(apart, "Depth and the sum of ref and alt reads", "The depth is used.")
        fill("depth", summed)
    if given("depth").isna().any():
        vaf = given("vaf")
        fill("depth", (alt * reported / vaf.where(vaf > 0)).round().where(alt > 0))
        if options.depth:
            measurements["depth"] = measurements["depth"].fillna(float(round(options.depth)))
            log.notes.append(f"Where no depth is given it is taken as {options.depth:,}.")
    depth = measurements["depth"]
    from_reads = alt * reported / depth
    if "vaf" in measurements:
        vaf = measurements["vaf"]
        digits = next((n for n in (2, 3) if np.allclose(vaf.dropna().round(n), vaf.dropna())), 4)
        disagree(
            (vaf - from_reads).abs() > 0.51 * 10.0**-digits + 0.03 * from_reads,
            "VAF and alt reads over depth",
            "The reads likelihood uses the reads, and every other method uses the VAF. Check "
            "that the depth column does not hold ref reads.",
        )
        fill("alt", (vaf / reported * depth).round())
    fill("vaf", from_reads)
