"""The age at which each clone began."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait, tail_probabilities, warn
from lbdp_bayes.prediction.predictor import Predictor
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.moments import birth_and_death
from lbdp_bayes.process.onset import Period, draw_clone_age
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.stretch import Stretch

# A clone is dated if at least this share of its posterior can reach its size within a lifetime.
_LEAST_EXPLAINED = 0.05


def require_datable(record: Record) -> None:
    """Raise an `InputError` unless this fit can give ages at onset."""
    arrays = record.arrays
    if arrays.scales.time_is_age is False or (arrays.time <= 0).any():
        raise InputError(
            "An age at onset needs ages, but this cohort's time does not count from birth.",
            "Add an age, a baseline age or a birth date to the table.",
        )
    if arrays.sequencing is not None and record.specification.likelihood != "reads":
        raise InputError(
            "This likelihood mistakes sequencing noise for turnover, so it cannot date clones.",
            "Fit with likelihood='reads', giving read_cohort a nominal depth if need be.",
        )


def _weighted_onsets(predictor: Predictor, clone: Ints) -> tuple[Floats, Floats]:
    known = predictor.problem.observations
    first = np.searchsorted(known.clone, clone).clip(max=len(known.clone) - 1)
    age = np.where(known.clone[first] == clone, known.time[first], np.nan)
    early = late = predictor.lasting_rate[:, clone]
    after = np.zeros(len(clone))
    if predictor.problem.change_time is not None:
        change = predictor.growth.exposures[0]
        after = change.windows.dose_over(Stretch(clone, after, age))
        late = early + change.effect_on(clone)
    periods = (
        Period(
            length, rate, birth_and_death(rate, np.maximum(predictor.turnover(rate), abs(rate)))[0]
        )
        for length, rate in ((age - after, early), (after, late))
    )
    cells = np.maximum(predictor.cells_at(first), 1)
    elapsed, weight = draw_clone_age(predictor.rng, cells, *periods)
    return age - elapsed, np.nan_to_num(weight)


@announces_wait("dating the clones")
def onset(record: Record, ci_prob: float, seed: int | None) -> pd.DataFrame:
    """The table of `Fit.onset`."""
    require_datable(record)
    if record.arrays.scales.time_is_age is None:
        warn("The table's time column is taken to be the age. If it is not, the onsets are wrong.")
    table = record.arrays.clones[["individual", "gene", "mutation"]]
    predictor, quantiles, parts = record.predictor(seed), [0.5, *tail_probabilities(ci_prob)], []
    for block in record.blocks(len(table)):
        onsets, weight = _weighted_onsets(predictor, np.arange(len(table))[block])
        explained = weight.mean(axis=0)
        ages = np.quantile(onsets, quantiles, 0, weights=weight + 1e-300, method="inverted_cdf")
        part = pd.DataFrame(
            np.where(explained >= _LEAST_EXPLAINED, ages, np.nan).T,
            columns=["onset", "lower", "upper"],
        )
        slowest = np.quantile(predictor.growth.rate[:, block], quantiles[1], axis=0)
        doubts = {
            "too large for its rate": explained < _LEAST_EXPLAINED,
            "doubtful: its rate barely explains its size": explained < 0.5,
            "doubtful: it may not be growing": slowest <= 0,
        }
        status = np.select(list(doubts.values()), list(doubts), "ok")
        parts.append(part.assign(p_within_lifetime=explained, status=status))
    return table.join(pd.concat(parts).set_axis(table.index))
