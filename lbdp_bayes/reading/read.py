"""The reader: decode, find the table, name the columns, reshape, convert, validate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, logger, some, warn
from lbdp_bayes._files import PathLike, bundled
from lbdp_bayes.cohort.arrays import Scales
from lbdp_bayes.cohort.cells import WILD_TYPE_CELLS, Ints
from lbdp_bayes.cohort.cohort import FRAME_ATTRIBUTE, Cohort, provenance_of
from lbdp_bayes.cohort.description import Provenance
from lbdp_bayes.cohort.rows import looks_germline, starts_run
from lbdp_bayes.reading.assemble import assemble
from lbdp_bayes.reading.column import find_decimal_mark
from lbdp_bayes.reading.headers import MEASUREMENTS
from lbdp_bayes.reading.naming import is_own_layout, join_samples, name_columns
from lbdp_bayes.reading.options import Account, ColumnMap, Options, column_option, option
from lbdp_bayes.reading.reshape import reshape
from lbdp_bayes.reading.table import load_table, source_name

_NUMERIC = {*MEASUREMENTS, "age", "baseline_age", "time", "elapsed"} - {"allele_depths"}


def read_cohort(
    source: PathLike | pd.DataFrame,
    *,
    columns: ColumnMap | None = None,
    wild_type_cells: float = WILD_TYPE_CELLS,
    vaf_transform: str = "exact",
    samples: PathLike | pd.DataFrame | None = None,
    depth: int | None = None,
    detection_limit: float | None = None,
    vaf_unit: str | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    x_halved: bool | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Cohort:
    """Read a table of clones followed over time. Print the result to see how it was understood.

    Only a time and a measurement are required. Options left at None are worked out from the
    table; where it is ambiguous, an `InputError` names the option that settles it.

    Parameters
    ----------
    source
        A DataFrame, or a CSV, TSV, whitespace-separated, MAF, xlsx or Parquet file, gzipped or not.
    columns
        Our names mapped to yours, as in `{"individual": "MRN"}`. A list names one column per visit
        of a wide table, and None stops a column from being used for that purpose.
    wild_type_cells
        The number N of wild-type stem cells, for converting VAF to cells.
    vaf_transform
        "exact" is 2Nv/(1 − 2v). "long-kimmel" is the paper's printed 2Nv/(1 − v).
    samples
        A sample sheet that gives the person and time of each sample, as a MAF needs.
    depth
        A nominal read depth, for rows that have none.
    detection_limit
        The lowest VAF that is called, as a fraction. A visit of a person at which one of their
        variants is blank or has no row then counts as below it.
    vaf_unit
        "fraction" or "percent".
    time_unit
        "years", "months", "weeks", "days" or "hours".
    day_first
        Whether 01/02/2010 is in February.
    x_halved
        Whether values for X-linked variants in men have already been halved.
    sheet
        The worksheet of an xlsx file, by name or by number from 1.
    header_row
        The row of the header, from 1.
    separator, decimal, encoding
        How the text is written. `separator` is one character or "whitespace".

    Returns
    -------
    A `Cohort`, to pass to `fit` or `estimate`.

    Examples
    --------
    >>> lb.read_cohort("data/simulated_chip.csv", wild_type_cells=100_000)
    """
    options = Options(
        columns=columns or {},
        wild_type_cells=wild_type_cells,
        vaf_transform=vaf_transform,
        depth=depth,
        detection_limit=detection_limit,
        vaf_unit=vaf_unit,
        time_unit=time_unit,
        day_first=day_first,
        x_halved=x_halved,
        sheet=sheet,
        header_row=header_row,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    return read_with(source, options, samples)


def read_with(
    source: PathLike | pd.DataFrame,
    options: Options,
    samples: PathLike | pd.DataFrame | None = None,
    needs_repeats: bool = True,
) -> Cohort:
    try:
        cohort = _read(source, samples, options, needs_repeats)
    except InputError as error:
        error.file = error.file or source_name(source)
        raise
    for caution in provenance_of(cohort).cautions:
        warn(caution)
    if len(left_out := cohort.left_out):
        reasons = some(
            f"{counted(n, 'row')} ({why})" for why, n in left_out["reason"].value_counts().items()
        )
        logger.info(f"Left out of {source_name(source)}: {reasons}.")
    return cohort


def example_cohort() -> Cohort:
    """The bundled cohort of simulated sequencing reads.

    Returns
    -------
    A `Cohort` of 120 clones, with the covariate `smoking`.

    Examples
    --------
    >>> lb.example_cohort().clones
    """
    return read_cohort(bundled("data") / "simulated_chip.csv")


def _read(
    source: PathLike | pd.DataFrame,
    samples: PathLike | pd.DataFrame | None,
    options: Options,
    needs_repeats: bool,
) -> Cohort:
    account = Account()
    table = load_table(source, options, account)
    if samples is not None:
        sheet = load_table(samples, Options(options.columns, encoding=options.encoding), Account())
        table = join_samples(table, sheet, options.columns, account)
    own_layout = is_own_layout(table)
    fields = reshape(table, name_columns(table, options.columns, account))
    if options.decimal is None:
        numeric = [column for role, column in fields.roles.items() if role in _NUMERIC]
        options = replace(options, decimal=find_decimal_mark(numeric))
        if options.decimal == ",":
            account.notes.append("The decimal mark is a comma.")

    rows, clone, scales = assemble(fields, options, own_layout, account)
    if own_layout and scales.time_unit is None and isinstance(source, pd.DataFrame):
        scales = scales.with_time_of(source.attrs.get(FRAME_ATTRIBUTE, {}), rows["time"])
    visits = np.bincount(clone[starts_run(clone, rows["time"].to_numpy())])
    # Any subset of `to_frame` reads back, even single visits.
    if needs_repeats and not own_layout and visits.max() < 2:
        raise InputError(
            "Every clone has only one visit, and a growth rate needs two.",
            "Check that a person has the same name at each visit, and that the right column is "
            f"taken for it: {column_option('individual')}.",
        )
    _describe_limits(rows, clone, visits, scales, own_layout, account)
    said = tuple(account.notes), tuple(account.cautions), account.left_out()
    empty = account.empty_visits
    if empty is None and samples is not None:  # the sheet shows that there are none
        empty = rows[["individual", "time"]].iloc[:0]
    return Cohort(rows, scales, Provenance(source_name(source), account.columns, *said, empty))


def _describe_limits(
    rows: pd.DataFrame,
    clone: Ints,
    visits: Ints,
    scales: Scales,
    own_layout: bool,
    account: Account,
) -> None:
    def names(where: np.ndarray) -> pd.Series:
        return rows["clone"].take(np.searchsorted(clone, np.flatnonzero(where)))

    if len(single := names(visits < 2)):
        account.notes.append(
            f"{counted(len(single), 'clone')} with one usable visit, which says nothing of growth: "
            f"{some(single)}."
        )
    if scales.time_unit is None:
        is_long = "vaf" in rows and not own_layout and np.ptp(rows["time"]) > 120
        (account.cautions if is_long else account.notes).append(
            "Time has no stated unit, so rates are per unit of the time column. State it with, "
            f"for example, {option('time_unit', 'days')}."
        )
    if "vaf" not in rows:
        return
    if "censored" in rows:
        account.notes.append(
            f"{counted(int(rows['censored'].sum()), 'observation')} below the detection limit. "
            "The reads likelihood uses these, and other methods pass over them."
        )
    if (full := rows["count"].isna() & rows["vaf"].notna()).any():
        account.cautions.append(
            f"No finite cell count fits the VAF (0.5 or more, for one copy of two) of "
            f"{counted(int(full.sum()), 'observation')}, in {some(rows['clone'][full].unique())}. "
            "The reads likelihood uses these, and other methods pass over them."
        )
    if len(germline := names(looks_germline(rows, clone))):
        account.cautions.append(
            f"Possibly germline, with a VAF near 0.5 or 1 at every visit: {some(germline)}. "
            "They are kept; remove their rows if they are not somatic."
        )
