"""Steps 5 and 6 of reading: convert the fields, choose the rows, and validate the result."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, some
from lbdp_bayes.cohort.arrays import Scales
from lbdp_bayes.cohort.cells import TRANSFORMS, WILD_TYPE_CELLS, cells_from_fraction, vaf_share
from lbdp_bayes.cohort.rows import IDENTITY, OWN_COLUMNS, starts_run
from lbdp_bayes.cohort.uncalled import with_uncalled_rows
from lbdp_bayes.reading import biology
from lbdp_bayes.reading.identity import Codes, assign_clones, read_people, read_variants
from lbdp_bayes.reading.measurements import holds_counts, read_measurements, reconcile
from lbdp_bayes.reading.options import Account, Options, column_option
from lbdp_bayes.reading.reshape import Fields
from lbdp_bayes.reading.times import read_time

NO_VARIANT = "no variant"
NO_MEASUREMENT = "no measurement"
NO_TIME = "no time"

_CLOCKS = ("age", "baseline_age", "time", "elapsed", "date", "birth_date", "baseline_date")
_ALSO_COVARIATES = ("sex", "sample", "baseline_age")


def assemble(
    fields: Fields, options: Options, own_layout: bool, account: Account
) -> tuple[pd.DataFrame, Codes, Scales]:
    """The rows of the cohort, sorted by clone and time; the clone of each; and their scales."""
    is_counts = holds_counts(fields)
    people, variants = read_people(fields, account), read_variants(fields)
    axis = read_time(fields, people[0], is_counts, options, account)
    found = read_measurements(fields, options, account)
    if not is_counts:
        biology.mark_sex_linked(found, fields, people[0], variants, options, account)
        reconcile(found, fields.measured.rows, options, account)
    found["time"] = axis.values

    kept = _usable_rows(found, fields, variants, account)
    if named := fields.roles.get("individual"):
        remedy = "Fill it in on every row; unmerge merged cells."
        named.refuse_among(kept, named.is_blank(), "The person has no name.", remedy)
    clone, clones = assign_clones(fields, kept, people, variants, account)
    order, clone = _by_clone_and_time(clone, axis.values[kept])
    kept = kept[order]

    unused = [role for role in _CLOCKS if role not in axis.roles]
    if not is_counts and not own_layout:
        unused.append("count")
    rows = _gather(found, fields, kept, unused, options, account)
    _check_repeats(rows, clone, fields, kept, clones, account)
    scales = Scales(axis.unit, axis.is_age, options.wild_type_cells, options.vaf_transform)
    for name in IDENTITY:
        rows[name] = clones[name].array.take(clone)
    if not is_counts:
        _settle_copies(rows, clone, fields, kept, clones["clone"], account)
        if own_layout and "count" in fields.roles:
            scales = _scales_of_counts(
                rows, fields.roles["count"].numbers(options.decimal)[kept], scales
            )
        account.empty_visits = _empty_visits(rows, people, axis.values, kept)
        if options.detection_limit:
            rows, clone = with_uncalled_rows(rows, account.empty_visits, options.detection_limit)
        rows["count"] = cells_from_fraction(
            rows["vaf"] / vaf_share(rows), scales.wild_type_cells, scales.vaf_transform
        )
        rows = _without_idle_columns(rows, keep_copies="copies" in fields.roles)
    own = [name for name in OWN_COLUMNS if name in rows]
    return rows[[*own, *(name for name in rows if name not in own)]], clone, scales


def _usable_rows(
    found: pd.DataFrame, fields: Fields, variants: tuple[Codes, pd.DataFrame], account: Account
) -> Codes:
    size = found["vaf"] if "vaf" in found else found["count"]
    measured = size.notna().to_numpy()
    if "detection_limit" in found:
        measured = measured | found["detection_limit"].notna().to_numpy()
    no_variant = variants[1]["is_blank"].to_numpy()[variants[0]] & ~(size > 0).to_numpy()
    if "clone" in fields.roles:
        no_variant &= fields.roles["clone"].is_blank()
    timed = found["time"].notna().to_numpy()

    origin = fields.measured
    reasons = {
        NO_VARIANT: no_variant & (origin.rows > 0),
        NO_MEASUREMENT: ~no_variant & ~measured & (origin.rows > 0),
        NO_TIME: ~no_variant & measured & ~timed,
    }
    for reason, where in reasons.items():
        if origin.header_of_cell is not None and reason != NO_VARIANT:
            headers = np.array([f"{reason} for {header}" for header in origin.headers])
            account.leave_out(origin.rows[where], headers[origin.header_of_cell[where]])
        else:
            account.leave_out(np.unique(origin.rows[where]), reason)
    if (lost := reasons[NO_TIME]).any():
        account.cautions.append(
            f"{counted(int(lost.sum()), 'measurement')} left out for want of a time (rows "
            f"{some(origin.rows[lost])})."
        )
    kept = np.flatnonzero(~no_variant & measured & timed)
    if not kept.size:
        raise InputError("No row has both a time and a measurement.", "Check the columns.")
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


def _gather(
    found: pd.DataFrame,
    fields: Fields,
    kept: Codes,
    unused: list[str],
    options: Options,
    account: Account,
) -> pd.DataFrame:
    """The kept rows, with every column that played no other part as a covariate."""
    own = (name for name in OWN_COLUMNS if name in found)
    rows = pd.DataFrame({name: found[name].to_numpy().take(kept) for name in own}, copy=False)
    roles = fields.roles
    if "replicate" in roles:
        rows["replicate"] = roles["replicate"].labels().array.take(kept)
    account.columns |= {
        role: roles[role].header for role in roles if role not in unused and roles[role].header
    }
    spare = [roles[role] for role in (*unused, *_ALSO_COVARIATES) if role in roles]
    covariates = {
        f"{header} (as given)" if header in OWN_COLUMNS else header: column.covariate(
            options.decimal
        ).array.take(kept)
        for header, column in (fields.extras | {column.header: column for column in spare}).items()
    }
    return pd.concat([rows, pd.DataFrame(covariates, index=rows.index)], axis=1)


def _check_repeats(
    rows: pd.DataFrame,
    clone: Codes,
    fields: Fields,
    kept: Codes,
    clones: pd.DataFrame,
    account: Account,
) -> None:
    """Rows of one clone at one time are replicates, but only if they are surely one clone."""
    time = rows["time"].to_numpy()
    again = np.flatnonzero(~starts_run(clone, time))
    if not again.size or "replicate" in rows:
        return
    origin = fields.measured
    unsure = np.zeros(len(origin.rows), dtype=bool)
    if "clone" not in fields.roles:
        anonymous = (clones["key"].to_numpy()[clone[again]] < 0) | (
            "individual" not in fields.roles
        )
        unsure[kept[again[anonymous]]] = True
    origin.refuse(
        unsure,
        "A second measurement at the same time could be another clone or a replicate.",
        f"Name the column that tells them apart with {column_option('individual')}, or likewise "
        "mutation, clone or replicate.",
    )
    account.cautions.append(
        f"{counted(len(again), 'row')} with the clone and time of another row (rows "
        f"{some(origin.rows[kept[again]])}): taken as technical replicates. Delete them if they "
        "are copies, which would make intervals too narrow."
    )
    rows["replicate"] = (rows.groupby([clone, "time"]).cumcount() + 1).astype("str")


def _settle_copies(
    rows: pd.DataFrame,
    clone: Codes,
    fields: Fields,
    kept: Codes,
    names: pd.Series,
    account: Account,
) -> None:
    if "copies" not in fields.roles:
        if "vaf" in fields.roles or "cell_fraction" not in fields.roles:
            biology.mark_lost_heterozygosity(rows, clone, names, account)
        return
    changes = np.zeros(len(fields.measured.rows), dtype=bool)
    changes[kept[1:]] = (np.diff(clone) == 0) & (np.diff(rows["copies"]) != 0)
    fields.roles["copies"].refuse(
        changes, "The number of copies changes within a clone.", "Give each clone one number."
    )


def _scales_of_counts(rows: pd.DataFrame, given: np.ndarray, scales: Scales) -> Scales:
    """Recover the settings that made the counts of `to_frame`, unless the user chose others."""
    fraction = (rows["vaf"] / vaf_share(rows)).to_numpy()
    known = (given > 0) & (fraction > 0) & (fraction < 1)
    if (scales.wild_type_cells, scales.vaf_transform) != (
        WILD_TYPE_CELLS,
        "exact",
    ) or not known.any():
        return scales
    for transform in TRANSFORMS:
        implied = given[known] / cells_from_fraction(fraction[known], 1, transform)
        if np.allclose(implied, implied[0], rtol=1e-9):
            return Scales(
                scales.time_unit, scales.time_is_age, float(f"{implied[0]:.12g}"), transform
            )
    return scales


def _empty_visits(
    rows: pd.DataFrame, people: tuple[Codes, pd.Series], time: np.ndarray, kept: Codes
) -> pd.DataFrame | None:
    """The visits of the rows that were not kept. None if the table shows nothing but calls."""
    others = ~np.isnan(time)
    others[kept] = False
    if not others.any() and not rows["vaf"].isna().any():
        return None
    visits = pd.DataFrame(
        {"individual": people[1].array.take(people[0][others]), "time": time[others]}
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
