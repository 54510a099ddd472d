"""`predict` and `forecast`: tables in, labelled draws and tables out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lbdp_bayes._errors import InputError, require_choice, tail_probabilities
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record


def _checked_rows(record: Record, table: pd.DataFrame) -> tuple[Ints, dict[str, Floats]]:
    names = record.arrays.clones.index
    if "time" not in table and "age" in table:
        table = table.rename(columns={"age": "time"})
    if "clone" not in table and len(names) == 1:
        table = table.assign(clone=names[0])
    if not {"clone", "time"} <= set(table) or table.empty:
        raise InputError("The table needs at least one row, and the columns 'clone' and 'time'.")
    clone = names.get_indexer(table["clone"].astype("str"))
    if (clone < 0).any():
        try:
            require_choice(table["clone"].iloc[clone.argmin()], names, "clone")
        except InputError as error:
            raise InputError(
                error.cause, f"{error.remedy} For a new clone, use Fit.apply."
            ) from None

    given = {}
    for name in [column for column in ("time", "depth", "alt", "count") if column in table]:
        if name == "count" and record.arrays.sequencing is not None:
            continue
        values = given[name] = pd.to_numeric(table[name], errors="coerce").to_numpy(float)
        bad = ~np.isfinite(values) | ((values < 0) & (name != "time"))
        if name in ("depth", "alt"):
            bad |= (values != np.round(values)) | (values > given.get("depth", np.inf))
        if bad.any():
            raise InputError(
                f"{table[name].iloc[bad.argmax()]!r} is not a valid {name}.",
                "Correct it, or leave out the row or the column.",
                row=int(bad.argmax()) + 1,
                column=name,
            )
    if "alt" in given and "depth" not in given:
        raise InputError("The table has 'alt' but no 'depth'.")
    return clone, given


def predict(record: Record, table: pd.DataFrame, seed: int | None) -> xr.Dataset:
    clone, given = _checked_rows(record, table)
    predictor, found = record.predictor(seed), {}
    involved = np.unique(clone)
    for block in record.blocks(len(involved)):
        rows = np.flatnonzero(np.isin(clone, involved[block]))
        part = predictor.predict(clone[rows], {name: x[rows] for name, x in given.items()})
        for name, values in part.items():
            if name not in found:
                found[name] = np.empty((len(values), len(clone)), values.dtype)
            found[name][:, rows] = values
    posterior = record.posterior
    return xr.Dataset(
        {
            name: (("chain", "draw", "row"), x.reshape(*record.shape, -1))
            for name, x in found.items()
        },
        coords={
            "chain": posterior["chain"],
            "draw": posterior["draw"],
            "row": np.arange(len(clone)),
            "clone": ("row", record.arrays.clones.index.to_numpy(object)[clone]),
            "time": ("row", given["time"]),
        },
    )


def forecast(
    record: Record,
    horizon: float,
    thresholds: Sequence[float] | None,
    ci_prob: float,
    seed: int | None,
) -> pd.DataFrame:
    clones, size = record.arrays.clones, record.arrays.size_name
    tails = tail_probabilities(ci_prob)
    if not 0 <= horizon < np.inf:
        raise InputError(
            f"horizon is {horizon}.", "Give a time of 0 or more, after the last visit."
        )
    limits = np.atleast_1d(
        ([0.02, 0.1] if size == "vaf" else []) if thresholds is None else thresholds
    )
    if size == "vaf" and not ((limits > 0) & (limits < 1)).all():
        raise InputError("A VAF threshold is a fraction.", "Give 0.02 for 2%.")
    table = clones[["individual", "gene", "mutation"]].assign(time=clones["last_time"] + horizon)
    predictor, parts = record.predictor(seed), []
    for block in record.blocks(len(table)):
        clone = np.arange(len(table))[block]
        found = predictor.predict(clone, {"time": table["time"].to_numpy()[block]})
        median, lower, upper = np.quantile(found[size], [0.5, *tails], axis=0)
        events = {f"p_above_{limit:g}": found[size] >= limit for limit in limits}
        if "count" in found:
            events["p_extinct"] = found["count"] == 0
        chances = {
            name: np.where(np.isnan(median), np.nan, x.mean(axis=0)) for name, x in events.items()
        }
        parts.append(pd.DataFrame({size: median, "lower": lower, "upper": upper, **chances}))
    return table.join(pd.concat(parts).set_axis(table.index))
