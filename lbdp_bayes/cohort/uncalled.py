"""Visits at which a variant was not called, and so has no row."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes.cohort.cells import Ints
from lbdp_bayes.cohort.cohort import Cohort, arrays_of, provenance_of
from lbdp_bayes.cohort.edges import calling_limit
from lbdp_bayes.cohort.rows import OWN_COLUMNS, starts_run
from lbdp_bayes.cohort.selection import Selection

_VISIT = ["individual", "time"]


def with_uncalled_rows(
    rows: pd.DataFrame, other_visits: pd.DataFrame | None, limit: float, failed: pd.DataFrame | None
) -> tuple[pd.DataFrame, Ints]:
    """Add a censored row for each visit of a person at which one of their clones has no row.

    Its limit is `limit`, or that of the visit's other rows if that is higher. A `failed` assay gets
    none. The second result is each row's clone.
    """
    is_first = starts_run(rows["clone"].array)
    clone = np.cumsum(is_first) - 1
    visits = pd.concat([rows.reindex(columns=[*_VISIT, "detection_limit"]), other_visits])
    limits = visits.groupby(_VISIT)["detection_limit"].median().fillna(limit).clip(lower=limit)
    people = rows.loc[is_first, ["individual"]].reset_index(drop=True).reset_index()
    expected = people.merge(limits.reset_index())
    present = pd.MultiIndex.from_arrays([clone, rows["time"]])
    absent = expected[~pd.MultiIndex.from_frame(expected[["index", "time"]]).isin(present)]
    if failed is not None:
        names = rows["clone"][is_first].array.take(absent["index"].to_numpy())
        has_failed = pd.MultiIndex.from_arrays([names, absent["time"]]).isin(
            pd.MultiIndex.from_frame(failed)
        )
        absent = absent[~has_failed]
    if absent.empty:
        return rows, clone
    measured = ["time", "alt", "vaf", "depth", "count", "censored", "detection_limit"]
    grouped = rows.drop(columns=measured, errors="ignore").groupby(clone)
    added = grouped.first().where(grouped.nunique() == 1).iloc[absent["index"]]
    added = added.assign(**{x: absent[x].to_numpy() for x in ("time", "detection_limit")})
    rows, clone = pd.concat([rows, added], ignore_index=True), np.r_[clone, absent["index"]]
    order = np.lexsort((rows["time"], clone))
    rows = rows.take(order).reset_index(drop=True).assign(censored=lambda x: x["vaf"].isna())
    our_columns = [name for name in OWN_COLUMNS if name in rows]
    return rows[[*our_columns, *rows.columns.drop(our_columns)]], clone[order]


def with_uncalled_visits(cohort: Cohort, rule: Selection | None) -> Cohort:
    """If the table lists only calls, a person's known visit with no row was below their limit."""
    arrays, provenance = arrays_of(cohort), provenance_of(cohort)
    if provenance.has_uncalled_visits or (limit := calling_limit(arrays, rule)) is None:
        return cohort
    rows = with_uncalled_rows(cohort.to_frame(), provenance.empty_visits, limit, provenance.failed)[
        0
    ]
    rows.attrs = {}
    if "halved" in rows and "censored" in rows:
        rows.loc[rows["halved"] & (rows["detection_limit"] == limit), "detection_limit"] /= 2
    if len(rows) == len(arrays.visit):
        return cohort
    return Cohort(rows, arrays.scales, replace(provenance, has_uncalled_visits=True))


def may_lack_visits(cohort: Cohort, rule: Selection | None) -> bool:
    """Whether the table lists only calls, and so nothing of a visit at which a person had none."""
    arrays = arrays_of(cohort)
    is_ragged = arrays.clones["visits"].nunique() > 1
    has_list = provenance_of(cohort).empty_visits is not None
    return is_ragged and not has_list and calling_limit(arrays, rule) is not None
