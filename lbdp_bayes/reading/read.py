"""The reader, in one direction: a table, then its columns by role, then tidy rows."""

import shlex
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait, counted, logger, some, warn
from lbdp_bayes._files import PathLike, bundled
from lbdp_bayes.cohort.arrays import Scales
from lbdp_bayes.cohort.cells import WILD_TYPE_CELLS, Ints
from lbdp_bayes.cohort.cohort import FRAME_ATTRIBUTE, Cohort, provenance_of, with_cautions
from lbdp_bayes.cohort.description import Provenance
from lbdp_bayes.cohort.rows import looks_germline, starts_run
from lbdp_bayes.reading.advice import column_option, flags_for, option
from lbdp_bayes.reading.column import Table
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import ColumnMap, Options
from lbdp_bayes.reading.questions import Search, SingleVisitsError, open_questions
from lbdp_bayes.reading.roles.candidates import is_own_layout
from lbdp_bayes.reading.roles.choose import choose
from lbdp_bayes.reading.saved import Reading, carried_over, load_reading, options_of, reading_of
from lbdp_bayes.reading.tables.load import (
    Source,
    Sources,
    each_source,
    load_table,
    load_tables,
    source_name,
)
from lbdp_bayes.reading.tables.samples import join_samples
from lbdp_bayes.reading.tidy.assemble import assemble


def read_cohort(
    source: Sources,
    *,
    columns: ColumnMap | None = None,
    wild_type_cells: float = WILD_TYPE_CELLS,
    vaf_transform: str = "exact",
    samples: Sources | None = None,
    depth: int | None = None,
    detection_limit: float | None = None,
    vaf_unit: str | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    x_halved: bool | None = None,
    tissue: str | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    cycle_days: float | None = None,
    reading: PathLike | None = None,
) -> Cohort:
    """Read a table of clones followed over time. Print the result to see how it was understood.

    Only a time and a measurement are required. Options left at None are worked out from the
    table; where it is ambiguous, one `InputError` lists every open question with its answers.

    Parameters
    ----------
    source
        A DataFrame, or a CSV, TSV, whitespace-separated, MAF, VCF, xlsx or Parquet file, gzipped or
        not. A list of them is read as one table.
    columns
        Our names mapped to yours, as in `{"individual": "Code"}`. A list names one column per visit
        or per series of a wide table, or columns that name a person together. None stops any
        column from being used for that purpose.
    wild_type_cells
        The number N of wild-type stem cells, for converting VAF to cells.
    vaf_transform
        "exact" is 2Nv/(1 − 2v). "long-kimmel" is the paper's printed 2Nv/(1 − v).
    samples
        A sample sheet that gives the person and time of each sample, as a MAF or a VCF needs.
        Several, such as one of samples and one of people, are joined in turn.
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
    tissue
        Where people have several, the one to keep, or "separate" to follow each on its own.
    sheet
        The worksheet of an xlsx file, by name or by number from 1; or several, to read as one.
    header_row
        The row of the header, from 1.
    separator, decimal, encoding
        How the text is written. `separator` is one character or "whitespace".
    cycle_days
        The length of a cycle of treatment, for visits that are labelled as in "C2D15".
    reading
        A file from `lbdp check --save`, which says how to read the table. Nothing is then guessed.
        Any other option that you give overrides it.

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
        tissue=tissue,
        sheet=sheet,
        header_row=header_row,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        cycle_days=cycle_days,
    )
    return read_with(source, options, samples, reading)


def read_with(
    source: Sources,
    options: Options,
    samples: Sources | None = None,
    reading: PathLike | None = None,
    needs_repeats: bool = True,
) -> Cohort:
    """What `read_cohort` does. New patients need no repeats, since one visit is enough for them."""
    stated = options.stated() | ({} if reading is None else {"reading": reading})
    if reading is not None:
        options = options_of(load_reading(reading)).updated(options.stated())
    read = partial(_read, source, samples, needs_repeats=needs_repeats)
    return _announced(source, samples, read, options, stated)


def read_like(source: Sources, earlier: Reading, options: Options) -> Cohort:
    """A table that may have single visits, read as an `earlier` one was where the two are alike."""
    table = load_tables(source, options, ReadingLog())
    if not is_own_layout(table):  # its units are known
        options = options.updated(carried_over(earlier, list(table)))
    read = partial(_read, source, None, needs_repeats=False)
    return _announced(source, None, read, options, options.stated())


def _command(source: Sources, samples: Sources | None, stated: dict[str, Any]) -> str:
    """The call that reads a table with these options: for the shell, if it is all in files."""
    files, sheets = each_source(source), [] if samples is None else each_source(samples)
    if any(isinstance(x, pd.DataFrame) for x in (*files, *sheets)):
        arguments = ["table", *["samples=samples"] * bool(sheets)]
        return f"read_cohort({', '.join(arguments + [f'{x}={y!r}' for x, y in stated.items()])})"
    stated = stated | ({"samples": sheets} if sheets else {})
    flags = [word for name, value in stated.items() for word in flags_for(name, value)]
    return shlex.join(["lbdp", "check", *map(str, files), *flags])


@announces_wait("reading")
def _announced(
    source: Sources,
    samples: Sources | None,
    read: Callable[[Options], Cohort],
    options: Options,
    stated: dict[str, Any],
) -> Cohort:
    """The cohort, once its warnings are given; or an error with all of its open questions."""
    outcome = Search(read).outcome(options)
    cohort = outcome.result
    if outcome.questions:
        answered = reduce(Options.updated, outcome.changes, Options(stated.get("columns", {})))
        cohort = open_questions(outcome, _command(source, samples, stated | answered.stated()))
    if isinstance(cohort, InputError):
        cohort.file = cohort.file or source_name(source)
        raise cohort
    cohort = with_cautions(cohort, outcome.taken)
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


def _with_samples(table: Table, sheet: Source, options: Options, log: ReadingLog) -> Table:
    # A reading has the encoding of the calls, which need not be the sheet's.
    encoding, of_sheet = None if options.is_complete else options.encoding, ReadingLog()
    listed = load_table(sheet, Options(options.columns, encoding=encoding), of_sheet, False)
    table = join_samples(table, listed, options, log, of_sheet)
    log.include_side_table(of_sheet, source_name(sheet))
    return table


def _read(
    source: Sources,
    samples: Sources | None,
    options: Options,
    needs_repeats: bool = True,
) -> Cohort:
    log = ReadingLog()
    try:
        table = load_tables(source, options, log)
        for each in () if samples is None else each_source(samples):
            table = _with_samples(table, each, options, log)
        mapped = choose(table, options, log)
        rows, clone, scales, empty, failed, substitutions = assemble(mapped, options, log)
    except InputError as error:
        # These may be its cause, as when formulas have left a column blank.
        unseen = [x for x in log.cautions if x.startswith("Formulas")]
        error.remedy = " ".join([error.remedy, *unseen])
        raise
    own_layout = mapped.is_own
    if own_layout and scales.time_unit is None and isinstance(source, pd.DataFrame):
        scales = scales.with_time_of(source.attrs.get(FRAME_ATTRIBUTE, {}), rows["time"])
    visits = np.bincount(clone[starts_run(clone, rows["time"].to_numpy())])
    # Any subset of `to_frame` reads back, even single visits.
    if needs_repeats and not own_layout and visits.max() < 2:
        raise SingleVisitsError(
            "Every clone has only one visit, and a growth rate needs two.",
            "Check that a person has the same name at each visit, and that the right column is "
            f"taken for it: {column_option('individual')}.",
        )
    _describe_limits(rows, clone, visits, scales, own_layout, log)
    said = tuple(log.notes), tuple(log.cautions), log.left_out()
    if empty is None and samples is not None:  # the sheet shows that there are none
        empty = rows[["individual", "time"]].iloc[:0]
    columns = {role: column.header for role, column in mapped.roles.items() if column.header}
    passed_over = tuple(
        f"{header!r} for {role}: {reason}"
        for (header, role), reason in log.passed_over.items()
        if header not in columns.values() or role != "time"
    )
    origins = pd.DataFrame({x: pd.Series(y) for x, y in mapped.time.origins.items()})
    provenance = Provenance(
        source_name(source),
        columns,
        *said,
        empty,
        passed_over=passed_over,
        origins=mapped.names.to_frame("individual").join(origins).dropna(subset="individual"),
        elapsed_unit=mapped.time.elapsed_unit,
        failed=failed,
        reading=reading_of(options, log.decided),
        substitutions=substitutions,
    )
    return Cohort(rows, scales, provenance)


def _describe_limits(
    rows: pd.DataFrame,
    clone: Ints,
    visits: Ints,
    scales: Scales,
    own_layout: bool,
    log: ReadingLog,
) -> None:
    def names(where: np.ndarray) -> pd.Series:
        return rows["clone"].take(np.searchsorted(clone, np.flatnonzero(where)))

    if len(single := names(visits < 2)):
        log.notes.append(
            f"{counted(len(single), 'clone')} with one usable visit, which says nothing of growth: "
            f"{some(single)}."
        )
    if scales.time_unit is None:
        is_long = "vaf" in rows and not own_layout and np.ptp(rows["time"]) > 120
        (log.cautions if is_long else log.notes).append(
            "Time has no stated unit, so rates are per unit of the time column. State it with, "
            f"for example, {option('time_unit', 'days')}."
        )
    if "vaf" not in rows:
        return
    if "censored" in rows:
        log.notes.append(
            f"{counted(int(rows['censored'].sum()), 'observation')} below the detection limit. "
            "The reads likelihood uses these, and other methods pass over them."
        )
    if (full := rows["count"].isna() & rows["vaf"].notna()).any():
        log.cautions.append(
            f"No finite cell count fits the VAF (0.5 or more, for one copy of two) of "
            f"{counted(int(full.sum()), 'observation')}, in {some(rows['clone'][full].unique())}. "
            "The reads likelihood uses these, and other methods pass over them."
        )
    if len(germline := names(looks_germline(rows, clone))):
        log.cautions.append(
            f"Possibly germline, with a VAF near 0.5 or 1 at every visit: {some(germline)}. "
            "They stay in the table, and a fit of reads weighs whether they are somatic."
        )
