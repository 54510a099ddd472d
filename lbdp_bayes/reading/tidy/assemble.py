"""Converting a mapped table's cells, choosing the rows, and validating the result."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted
from lbdp_bayes.cohort.arrays import Scales
from lbdp_bayes.cohort.cells import TRANSFORMS, WILD_TYPE_CELLS, cells_from_fraction, vaf_share
from lbdp_bayes.cohort.rows import IDENTITY, OWN_COLUMNS, starts_run
from lbdp_bayes.cohort.substitutions import substitutions_in
from lbdp_bayes.cohort.uncalled import with_uncalled_rows
from lbdp_bayes.reading.advice import column_option
from lbdp_bayes.reading.column import Codes
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.mapped import MappedTable
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tidy import biology
from lbdp_bayes.reading.tidy.calls import called_rows
from lbdp_bayes.reading.tidy.cells import with_cells_split
from lbdp_bayes.reading.tidy.identity import assign_clones, read_variants
from lbdp_bayes.reading.tidy.measurements import read_measurements, reconcile
from lbdp_bayes.reading.tidy.spellings import join_spellings

NO_VARIANT = "no variant"
NO_MEASUREMENT = "no measurement"
NO_TIME = "no time"
FAILED = "a depth of 0, so the assay failed"


class Tidy(NamedTuple):
    """The rows, sorted by clone and time; the clone of each; and the visits that gave no row.

    `failed` has the `clone` and `time` of each assay that gave no read at all.
    `substitutions` has the `clone` and its `substitution`, where the table gives the bases.
    """

    rows: pd.DataFrame
    clone: Codes
    scales: Scales
    empty_visits: pd.DataFrame | None
    failed: pd.DataFrame | None
    substitutions: pd.DataFrame | None


def assemble(mapped: MappedTable, options: Options, log: ReadingLog) -> Tidy:
    """Convert the columns to tidy rows in order of clone and time, and log the rows left out."""
    options, is_counts, axis = (
        replace(options, decimal=mapped.decimal),
        mapped.is_counts,
        mapped.time,
    )
    mapped = replace(mapped, roles=with_cells_split(mapped.roles, options))
    variants, empty_visits = read_variants(mapped, log), None
    measurements = read_measurements(mapped, options, log)
    if not is_counts:
        biology.mark_sex_linked(measurements, mapped, mapped.person, variants, options, log)
        reconcile(measurements, mapped.measured, options, log)
    measurements["time"] = axis.values

    kept = _usable_rows(measurements, mapped, variants, options, log)
    if named := mapped.roles.get("individual"):
        remedy = "Fill it in on every row; unmerge merged cells."
        named.refuse_among(kept, named.is_blank(), "The person has no name.", remedy)
    clone, clones = assign_clones(mapped, kept, variants, log)
    order, clone = _by_clone_and_time(clone, axis.values[kept])
    kept, is_failed, failed = kept[order], _has_failed(measurements), None
    if (lost := is_failed[kept]).any():
        names = clones["clone"].array.take(clone[lost])
        failed = pd.DataFrame({"clone": names, "time": axis.values[kept[lost]]})
        kept, (left, clone) = kept[~lost], np.unique(clone[~lost], return_inverse=True)
        clones = clones.take(left).reset_index(drop=True)

    rows = _gather(measurements, mapped, kept)
    _check_repeats(rows, clone, mapped, kept, clones, log)
    scales = Scales(axis.unit, axis.is_age, options.wild_type_cells, options.vaf_transform)
    for name in IDENTITY:
        rows[name] = clones[name].array.take(clone)
    if not is_counts:
        _settle_copies(rows, clone, mapped, kept, clones["clone"], log)
        if mapped.is_own and "count" in mapped.roles:
            scales = _scales_of_counts(
                rows, mapped.roles["count"].numbers(options.decimal)[kept], scales
            )
        empty_visits = _empty_visits(rows, mapped, np.r_[kept, np.flatnonzero(is_failed)])
        if options.detection_limit:
            rows, clone = with_uncalled_rows(rows, empty_visits, options.detection_limit, failed)
        rows["count"] = cells_from_fraction(
            rows["vaf"] / vaf_share(rows), scales.wild_type_cells, scales.vaf_transform
        )
        rows = _without_idle_columns(rows, keep_copies="copies" in mapped.roles)
    our_columns = [name for name in OWN_COLUMNS if name in rows]
    return Tidy(
        rows[[*our_columns, *(x for x in rows if x not in our_columns)]],
        clone,
        scales,
        empty_visits,
        failed,
        _substitutions(clones),
    )


def _substitutions(clones: pd.DataFrame) -> pd.DataFrame | None:
    bases = clones["locus"] + " " + clones["cdna"]
    known = clones[["clone"]].assign(substitution=substitutions_in(bases[bases.str.contains(">")]))
    return known.dropna(ignore_index=True) if known["substitution"].notna().any() else None


def _has_failed(measurements: pd.DataFrame) -> np.ndarray:
    """No read of any kind says nothing, and least of all that a clone was below a limit."""
    return (
        (measurements["depth"] == 0).to_numpy()
        if "depth" in measurements
        else np.zeros(len(measurements), bool)
    )


def _usable_rows(
    measurements: pd.DataFrame,
    mapped: MappedTable,
    variants: tuple[Codes, pd.DataFrame],
    options: Options,
    log: ReadingLog,
) -> Codes:
    """With those of failed assays, which must be given to their clones before they go."""
    size, is_failed = (
        measurements["vaf"] if "vaf" in measurements else measurements["count"],
        _has_failed(measurements),
    )
    measured = size.notna().to_numpy() | is_failed
    if "detection_limit" in measurements:
        measured = measured | measurements["detection_limit"].notna().to_numpy()
    is_seen = (size > 0).to_numpy()
    if mapped.is_wide:  # a row of a wide table is a clone if it is seen at any visit
        is_seen = np.isin(mapped.measured.rows, mapped.measured.rows[is_seen])
    no_variant = variants[1]["is_blank"].to_numpy()[variants[0]] & ~is_seen
    if "clone" in mapped.roles:
        no_variant &= mapped.roles["clone"].is_blank()
    timed = measurements["time"].notna().to_numpy()

    origin = mapped.measured
    reasons = {
        NO_VARIANT: no_variant & (origin.rows > 0),
        NO_MEASUREMENT: ~no_variant & ~measured & (origin.rows > 0),
        NO_TIME: ~no_variant & measured & ~timed & ~is_failed,
        FAILED: ~no_variant & is_failed,
    }
    for reason, where in reasons.items():
        if origin.header_of_cell is not None and reason != NO_VARIANT:
            headers = np.array([f"{reason} for {header}" for header in origin.headers])
            log.leave_out(origin.rows[where], headers[origin.header_of_cell[where]])
        else:
            log.leave_out(np.unique(origin.rows[where]), reason)
    if (lost := reasons[NO_TIME]).any():
        log.cautions.append(
            f"{counted(int(lost.sum()), 'measurement')} left out for want of a time "
            f"({origin.places(lost)})."
        )
    kept = np.flatnonzero(~no_variant & measured & timed)
    if is_failed[kept].all():
        raise InputError("No row has both a time and a measurement.", "Check the columns.")
    if mapped.roles.keys() & {"filter", "genotype"}:
        # A variant that passes under one spelling must keep the visits that spell it otherwise.
        keys = mapped.person[kept], variants[0][kept], mapped.time.values[kept], variants[1]
        key = variants[1]["key"].to_numpy()[join_spellings(*keys, mapped.names, ReadingLog())]
        keeps_all = "filter" in options.columns and not options.headers("filter")
        kept = called_rows(mapped, kept, key, size.fillna(0).to_numpy(), keeps_all, log)
        if is_failed[kept].all():
            remedy = f"To keep those that fail, give {column_option('filter', None)}."
            raise InputError("No variant is called and passes the filters.", remedy)
    return kept


def _by_clone_and_time(clone: Codes, time: np.ndarray) -> tuple[Codes, Codes]:
    """The order of the rows, and their clones in that order."""
    # A clone's rows are mostly together, and sorting those runs is several times faster.
    heads = np.flatnonzero(starts_run(clone))
    lengths, moved = np.diff(heads, append=len(clone)), np.argsort(clone[heads] << 32 | heads)
    heads, lengths = heads[moved], lengths[moved]
    order = np.repeat(heads - (np.cumsum(lengths) - lengths), lengths) + np.arange(len(clone))
    clone = np.repeat(clone[heads], lengths)
    time = time[order]
    if ((time[1:] < time[:-1]) & (clone[1:] == clone[:-1])).any():
        order = order[np.lexsort((time, clone))]
    return order, clone


def _gather(measurements: pd.DataFrame, mapped: MappedTable, kept: Codes) -> pd.DataFrame:
    our_columns = (name for name in OWN_COLUMNS if name in measurements)
    rows = {name: measurements[name].to_numpy().take(kept) for name in our_columns}
    if "replicate" in mapped.roles:
        rows["replicate"] = mapped.roles["replicate"].labels().array.take(kept)
    for header, column in mapped.covariates.items():
        name = f"{header} (as given)" if header in OWN_COLUMNS else header
        rows[name] = column.covariate(mapped.decimal).array.take(kept)
    return pd.DataFrame(rows, copy=False)


def _check_repeats(
    rows: pd.DataFrame,
    clone: Codes,
    mapped: MappedTable,
    kept: Codes,
    clones: pd.DataFrame,
    log: ReadingLog,
) -> None:
    """Rows of one clone at one time are replicates, but only if they are surely one clone."""
    time = rows["time"].to_numpy()
    again = np.flatnonzero(~starts_run(clone, time))
    if not again.size or "replicate" in rows:
        return
    origin = mapped.measured
    unsure = np.zeros(len(origin.rows), dtype=bool)
    if "clone" not in mapped.roles:
        anonymous = (clones["key"].to_numpy()[clone[again]] < 0) | (
            "individual" not in mapped.roles
        )
        unsure[kept[again[anonymous]]] = True
    origin.refuse(
        unsure,
        "A second measurement at the same time could be another clone or a replicate.",
        f"Name the column that tells them apart with {column_option('individual')}, or likewise "
        "mutation, clone or replicate.",
    )
    log.cautions.append(
        f"{counted(len(again), 'row')} with the clone and time of another row "
        f"({origin.places(kept[again])}): taken as technical replicates. Delete them if they "
        "are copies, which would make intervals too narrow."
    )
    rows["replicate"] = (rows.groupby([clone, "time"]).cumcount() + 1).astype("str")


def _settle_copies(
    rows: pd.DataFrame,
    clone: Codes,
    mapped: MappedTable,
    kept: Codes,
    names: pd.Series,
    log: ReadingLog,
) -> None:
    if "copies" not in mapped.roles:
        if "vaf" in mapped.roles or "cell_fraction" not in mapped.roles:
            biology.mark_lost_heterozygosity(rows, clone, names, log)
        return
    changes = np.zeros(len(mapped.measured.rows), dtype=bool)
    changes[kept[1:]] = (np.diff(clone) == 0) & (np.diff(rows["copies"]) != 0)
    mapped.roles["copies"].refuse(
        changes, "The number of copies changes within a clone.", "Give each clone one number."
    )


def _scales_of_counts(rows: pd.DataFrame, counts: np.ndarray, scales: Scales) -> Scales:
    """Recover the settings that made the counts of `to_frame`, unless the user chose others."""
    fraction = (rows["vaf"] / vaf_share(rows)).to_numpy()
    known = (counts > 0) & (fraction > 0) & (fraction < 1)
    if (scales.wild_type_cells, scales.vaf_transform) != (
        WILD_TYPE_CELLS,
        "exact",
    ) or not known.any():
        return scales
    for transform in TRANSFORMS:
        implied = counts[known] / cells_from_fraction(fraction[known], 1, transform)
        if np.allclose(implied, implied[0], rtol=1e-9):
            return Scales(
                scales.time_unit, scales.time_is_age, float(f"{implied[0]:.12g}"), transform
            )
    return scales


def _empty_visits(rows: pd.DataFrame, mapped: MappedTable, kept: Codes) -> pd.DataFrame | None:
    """The visits of the rows that were not kept. None if the table shows nothing but calls."""
    time = mapped.time.values
    others = ~np.isnan(time)
    others[kept] = False
    if not others.any() and not rows["vaf"].isna().any():
        return None
    visits = pd.DataFrame(
        {"individual": mapped.names.array.take(mapped.person[others]), "time": time[others]}
    )
    return visits[visits["individual"].isin(rows["individual"])].drop_duplicates(ignore_index=True)


def _without_idle_columns(rows: pd.DataFrame, keep_copies: bool) -> pd.DataFrame:
    limited = rows["detection_limit"].notna() if "detection_limit" in rows else np.False_
    rows["censored"] = limited & rows["vaf"].isna()
    idle = {
        "copies": not keep_copies and (rows["copies"] == 2).all(),
        "halved": not rows["halved"].any(),
        "censored": not rows["censored"].any(),
        "detection_limit": not limited.any(),
    }
    rows = rows[[name for name in rows if not idle.get(name)]]
    whole = [name for name in ("alt", "depth") if name in rows and rows[name].notna().all()]
    return rows.astype(dict.fromkeys([*whole, *rows.columns.intersection(["copies"])], "int64"))
