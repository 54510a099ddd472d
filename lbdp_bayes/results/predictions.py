"""`predict` and `forecast`: tables in, labelled draws and tables out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lbdp_bayes._errors import (
    InputError,
    announces_wait,
    counted,
    logger,
    require_choice,
    some,
    tail_probabilities,
    warn,
)
from lbdp_bayes.prediction.predictor import Predictor
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.reading.exposures import read_exposures
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.tables.load import Source
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.covariates import columns_of
from lbdp_bayes.setup.design import follow_up
from lbdp_bayes.setup.sample_terms import sample_design
from lbdp_bayes.setup.stretch import Stretch

# An effect that is carried on for this many times as long as it was seen gets a warning.
_FAR_BEYOND = 2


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

    numbers = {}
    for name in [column for column in ("time", "depth", "alt", "count") if column in table]:
        if name == "count" and record.arrays.sequencing is not None:
            continue
        values = numbers[name] = pd.to_numeric(table[name], errors="coerce").to_numpy(float)
        bad = ~np.isfinite(values) | ((values < 0) & (name != "time"))
        if name in ("depth", "alt"):
            bad |= (values != np.round(values)) | (values > numbers.get("depth", np.inf))
        if bad.any():
            raise InputError(
                f"{table[name].iloc[bad.argmax()]!r} is not a valid {name}.",
                "Correct it, or leave out the row or the column.",
                row=int(bad.argmax()) + 1,
                column=name,
            )
    if "alt" in numbers and "depth" not in numbers:
        raise InputError("The table has 'alt' but no 'depth'.")
    if terms := record.problem.sample_terms:
        numbers["design"] = sample_design(table, terms)
    return clone, numbers


def _predictor(record: Record, seed: int | None, schedule: Source | None) -> Predictor:
    problem, log = record.problem, ReadingLog()
    if schedule is None:
        return record.predictor(seed)
    if problem.exposures is None:
        raise InputError("The model has no exposures.", "Fit with exposures=.")
    planned = read_exposures(schedule, record.cohort, log)
    if (
        past := planned["end"] <= planned["individual"].map(record.arrays.people["last_time"])
    ).any():
        log.cautions.append(
            f"A schedule counts from each person's last visit, so {counted(past.sum(), 'window')} "
            "that ended by then can change nothing."
        )
    for note in log.notes:
        logger.info(note)
    for caution in log.cautions:
        warn(caution)
    exposures = problem.exposures.followed_by(record.arrays, planned)
    return record.predictor(seed, replace(problem, exposures=exposures))


@announces_wait("predicting")
def predict(
    record: Record, table: pd.DataFrame, seed: int | None, schedule: Source | None
) -> xr.Dataset:
    """The draws of `Fit.predict`, made a block of clones at a time."""
    clone, columns = _checked_rows(record, table)
    predictor, predicted = _predictor(record, seed, schedule), {}
    involved = np.unique(clone)
    for block in record.blocks_of_clones(involved, len(clone) // len(involved)):
        rows = np.flatnonzero(np.isin(clone, block))
        part = predictor.predict(clone[rows], {name: x[rows] for name, x in columns.items()})
        for name, values in part.items():
            if name not in predicted:
                predicted[name] = np.empty((len(values), len(clone)), values.dtype)
            predicted[name][:, rows] = values
    posterior = record.posterior
    return xr.Dataset(
        {
            name: (("chain", "draw", "row"), x.reshape(*record.shape, -1))
            for name, x in predicted.items()
        },
        coords={
            "chain": posterior["chain"],
            "draw": posterior["draw"],
            "row": np.arange(len(clone)),
            "clone": ("row", record.arrays.clones.index.to_numpy(object)[clone]),
            "time": ("row", columns["time"]),
        },
    )


@announces_wait("forecasting")
def forecast(
    record: Record,
    horizon: float,
    thresholds: Sequence[float] | None,
    ci_prob: float,
    seed: int | None,
    level: str = "clone",
    schedule: Source | None = None,
) -> pd.DataFrame:
    """The table of `Fit.forecast`."""
    require_choice(level, ["clone", "individual"], "level of a forecast")
    arrays, size = record.arrays, record.arrays.size_name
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
    (codes, names), every = arrays.groups(level), np.arange(len(arrays.clones))
    known = arrays.clones if level == "clone" else arrays.people
    table = known.filter(["individual", "gene", "mutation"]).assign(
        time=known["last_time"] + horizon
    )
    predictor, parts = _predictor(record, seed, schedule), []
    for clone in (record.blocks_of_clones if level == "clone" else record.blocks_of_people)(every):
        predicted = predictor.predict(clone, {"time": table["time"].to_numpy()[codes[clone]]})
        extra: dict[str, Any] = {}
        if level == "individual":
            predicted, extra = _largest(predicted, size, codes[clone], arrays.clones.index[clone])
        median, lower, upper = np.quantile(predicted[size], [0.5, *tails], axis=0)
        events = {f"p_above_{limit:g}": predicted[size] >= limit for limit in limits}
        if "count" in predicted:
            events["p_extinct"] = predicted["count"] == 0
        chances = {
            name: np.where(np.isnan(median), np.nan, x.mean(axis=0)) for name, x in events.items()
        }
        columns = {size: median, "lower": lower, "upper": upper, **chances, **extra}
        parts.append(pd.DataFrame(columns, names[np.unique(codes[clone])]))
    return table.join(pd.concat(parts))


def carried_effects(record: Record, horizon: float, has_schedule: bool) -> Iterator[str]:
    """A caution for each treatment that a forecast continues for far longer than was seen."""
    problem, unit = record.problem, record.arrays.scales.time_unit or "units of time"
    seen, columns = follow_up(record.arrays) if record.terms else np.inf, columns_of(record.terms)
    if horizon > _FAR_BEYOND * seen:
        yield (
            f"This forecast carries the effect of {some(columns)} on for {horizon:.3g} {unit}, "
            f"though clones were followed for about {seen:.2g}. If that is a treatment which ends, "
            "fit it as an exposure."
        )
    terms, whole = problem.terms_of("exposure"), Stretch.of_follow_up(record.arrays)
    for term, windows in zip(
        terms, problem.windows[len(problem.windows) - len(terms) :], strict=True
    ):
        is_open = windows._replace(dose=windows.dose != 0)
        past, ahead = is_open.dose_over(whole), Stretch(whole.clone, whole.end, whole.end + horizon)
        longest = is_open.dose_over(ahead).max()
        if not has_schedule and past.any() and longest > _FAR_BEYOND * np.median(past[past > 0]):
            yield (
                f"This forecast carries {term.label} on for up to {longest:.3g} {unit}, though its "
                f"effect was seen over about {np.median(past[past > 0]):.2g}. To end it sooner, "
                "give the forecast a schedule as exposures=."
            )


def _largest(
    predicted: dict[str, Floats], size: str, person: Ints, clones: pd.Index
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """Draws of each person's largest clone, and which that is most often."""
    largest = {
        name: pd.DataFrame(x.T).groupby(person).max().to_numpy().T for name, x in predicted.items()
    }
    is_largest = predicted[size] == largest[size][:, np.unique(person, return_inverse=True)[1]]
    chance = pd.Series(is_largest.mean(axis=0), clones).groupby(person)
    return largest, {"largest": chance.idxmax().array, "p_largest": chance.max().array}
