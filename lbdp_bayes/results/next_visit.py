"""How long to wait until another sample could show that a clone has changed."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.design import follow_up

_CHANCES = {"wait_50": 0.5, "wait_80": 0.8}
# The waits that are tried, as multiples of the cohort's follow-up.
LONGEST_WAIT = 3
_WAITS = np.geomspace(0.02, LONGEST_WAIT, 24)
_DRAWS = 2000


def _chances_of_a_change(alt: Floats) -> Floats:
    """By clone and wait, from reads by draw, clone and time. The first time is the last visit's."""
    lowest, highest = np.quantile(alt[:, :, :1], [0.025, 0.975], axis=0)
    return np.maximum.accumulate(((alt < lowest) | (alt > highest)).mean(axis=0)[:, 1:], axis=1)


def _first_to_reach(chance: float, chances: Floats, waits: Floats) -> list[float]:
    return [np.interp(chance, row, waits, right=np.inf) for row in chances]


@announces_wait("forecasting")
def next_visit(record: Record, depth: int | None, seed: int | None) -> pd.DataFrame:
    """The table of `Fit.next_visit`."""
    arrays, thinned = record.arrays, record.thinned(_DRAWS)
    if record.specification.likelihood != "reads" or arrays.sequencing is None:
        raise InputError("Only the reads likelihood knows a sample's noise.", "Fit with a depth.")
    if depth is not None and not (1 <= depth < np.inf and depth == round(depth)):
        raise InputError(f"depth is {depth!r}.", "Give a whole number of reads.")
    usual = pd.Series(arrays.sequencing.depth).groupby(arrays.clone[arrays.visit]).median()
    depths = usual.fillna(usual.median()).round().to_numpy() if depth is None else usual * 0 + depth
    waits = _WAITS * (record.specification.follow_up or follow_up(arrays))
    last, predictor = arrays.clones["last_time"].to_numpy(), thinned.predictor(seed)

    def part(clones: Ints) -> pd.DataFrame:
        clone = clones.repeat(len(waits) + 1)
        time = last[clone] + np.tile(np.r_[0, waits], len(clones))
        alt = predictor.predict(clone, {"time": time, "depth": np.asarray(depths)[clone]})["alt"]
        chances = _chances_of_a_change(alt.reshape(len(alt), len(clones), -1))
        columns = {name: _first_to_reach(x, chances, waits) for name, x in _CHANCES.items()}
        return pd.DataFrame(columns, arrays.clones.index[clones])

    blocks = thinned.blocks_of_people(np.arange(len(last)), len(waits))
    known = arrays.clones[["individual", "gene", "mutation"]].assign(depth=np.asarray(depths, int))
    return known.join(pd.concat(map(part, blocks)))
