"""Sizes in the future and the past, and draws of replicated data."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from lbdp_bayes._errors import InputError, require_choice, tail_probabilities, warn
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.moments import birth_and_death
from lbdp_bayes.process.onset import draw_clone_age
from lbdp_bayes.results.record import Record

# A clone is dated if at least this share of its posterior can reach its size within a lifetime.
_LEAST_EXPLAINED = 0.05
_ONSET_STATUSES = ("ok", "doubtful: its rate barely explains its size", "too large for its rate")


def _checked_rows(record: Record, table: pd.DataFrame) -> tuple[Ints, dict[str, Floats]]:
    names = record.cohort._clones.index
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
        if name == "count" and record.cohort._is_sequenced:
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


def _measured(
    record: Record, clone: Ints, given: dict[str, Floats], rng: np.random.Generator
) -> dict[str, Floats]:
    from lbdp_bayes.inference.prediction import cells_at  # imports PyMC

    likelihood, draws = record.likelihood, record.draws
    cells = cells_at(likelihood, draws, clone, given["time"], rng)
    return likelihood.measure(draws, cells, clone, given, rng)


def predict(record: Record, table: pd.DataFrame, seed: int | None) -> xr.Dataset:
    clone, given = _checked_rows(record, table)
    rng, found = record.generator(seed), {}
    involved = np.unique(clone)
    for block in record.blocks(len(involved)):
        rows = np.flatnonzero(np.isin(clone, involved[block]))
        part = _measured(record, clone[rows], {name: x[rows] for name, x in given.items()}, rng)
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
            "clone": ("row", record.cohort._clones.index.to_numpy(object)[clone]),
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
    cohort, tails = record.cohort, tail_probabilities(ci_prob)
    if not 0 <= horizon < np.inf:
        raise InputError(
            f"horizon is {horizon}.", "Give a time of 0 or more, after the last visit."
        )
    size = "vaf" if cohort._is_sequenced else "count"
    limits = np.atleast_1d(
        ([0.02, 0.1] if size == "vaf" else []) if thresholds is None else thresholds
    )
    if size == "vaf" and not ((limits > 0) & (limits < 1)).all():
        raise InputError("A VAF threshold is a fraction.", "Give 0.02 for 2%.")
    table = cohort._clones[["individual", "gene", "mutation"]].assign(
        time=cohort._clones["last_time"] + horizon
    )
    rng, parts = record.generator(seed), []
    for block in record.blocks(len(table)):
        clone = np.arange(len(table))[block]
        found = _measured(record, clone, {"time": table["time"].to_numpy()[block]}, rng)
        median, lower, upper = np.quantile(found[size], [0.5, *tails], axis=0)
        events = {f"p_above_{limit:g}": found[size] >= limit for limit in limits}
        if "count" in found:
            events["p_extinct"] = found["count"] == 0
        chances = {
            name: np.where(np.isnan(median), np.nan, x.mean(axis=0)) for name, x in events.items()
        }
        parts.append(pd.DataFrame({size: median, "lower": lower, "upper": upper, **chances}))
    return table.join(pd.concat(parts).set_axis(table.index))


def onset(record: Record, ci_prob: float, seed: int | None) -> pd.DataFrame:
    cohort, tails = record.cohort, tail_probabilities(ci_prob)
    if cohort._scales.time_is_age is False or (cohort._clones["first_time"] <= 0).any():
        raise InputError(
            "An age at onset needs ages, but this cohort's time does not count from birth.",
            "Add an age, a baseline age or a birth date to the table.",
        )
    if not record.likelihood.can_date_clones:
        raise InputError(
            "This likelihood mistakes sequencing noise for turnover, so it cannot date clones.",
            "Fit with likelihood='reads', giving read_cohort a nominal depth if need be.",
        )
    if cohort._scales.time_is_age is None:
        warn("The table's time column is taken to be the age. If it is not, the onsets are wrong.")
    rng, draws, parts = record.generator(seed), record.draws, []
    table = cohort._clones[["individual", "gene", "mutation"]]
    for block in record.blocks(len(table)):
        clone = np.arange(len(table))[block]
        age, cells, turnover = record.likelihood.founding(draws, clone)
        rate = draws["growth_rate"][:, clone]
        birth, _ = birth_and_death(rate, turnover)
        elapsed, weight = draw_clone_age(rng, np.maximum(cells, 1), rate, birth, age)
        weight = np.nan_to_num(weight)
        explained = weight.mean(axis=0)
        found = np.quantile(
            age - elapsed, [0.5, *tails], axis=0, weights=weight + 1e-300, method="inverted_cdf"
        )
        part = pd.DataFrame(
            np.where(explained >= _LEAST_EXPLAINED, found, np.nan).T,
            columns=["onset", "lower", "upper"],
        )
        status = np.take(
            _ONSET_STATUSES, (explained < 0.5).astype(int) + (explained < _LEAST_EXPLAINED)
        )
        parts.append(part.assign(p_within_lifetime=explained, status=status))
    return table.join(pd.concat(parts).set_axis(table.index))


def per_observation(record: Record, compute: Callable[[slice], Floats]) -> xr.Dataset:
    """A group shaped like `observed_data`, with a value for every draw."""
    name = record.likelihood.observed
    observed = record.idata["observed_data"][name]
    values = np.hstack([compute(block) for block in record.blocks(observed.size)])
    return xr.Dataset(
        {name: (("chain", "draw", *observed.dims), values.reshape(*record.shape, -1))},
        coords={dim: record.posterior[dim] for dim in ("chain", "draw")} | dict(observed.coords),
    )


def randomised_pit(
    drawn: Floats, observed: Floats, rng: np.random.Generator, weights: Floats | None = None
) -> Floats:
    """Where each observation falls among its draws, with ties broken at random."""
    below, tied = (
        np.average(x, axis=0, weights=weights) for x in (drawn < observed, drawn == observed)
    )
    return below + rng.random(len(observed)) * tied


def leave_one_out_pit(record: Record, most: int = 2000) -> Floats:
    """The PIT of evenly spaced observations, each left out by importance sampling (PSIS)."""
    likelihood, draws, rng = record.likelihood, record.draws, record.generator(None)
    observed = record.idata["observed_data"][likelihood.observed].to_numpy()
    stride, parts = -(-len(observed) // most), []
    for block in record.blocks(len(observed[::stride])):
        which = slice(block.start * stride, block.stop * stride, stride)
        with warnings.catch_warnings(action="ignore"):  # about single observations' tails
            log_weights, _ = array_stats.psislw(likelihood.log_likelihood(draws, which).T)
        weights = np.nan_to_num(np.exp(log_weights.T), nan=1.0)
        parts.append(
            randomised_pit(likelihood.replicate(draws, which, rng), observed[which], rng, weights)
        )
    return np.concatenate(parts)
