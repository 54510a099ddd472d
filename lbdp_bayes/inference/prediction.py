"""A clone's size at any time, from its sizes at the known visits."""

import numpy as np
import pandas as pd

from lbdp_bayes.inference.likelihood import Draws, Likelihood, Stretch
from lbdp_bayes.process.compiled import Floats, Ints


def cells_at(
    likelihood: Likelihood, draws: Draws, clone: Ints, time: Floats, rng: np.random.Generator
) -> Floats:
    """Draws of the size at each (clone, time). Within a draw, a clone's rows lie on one path.

    A clone with no known visit gets NaN.
    """
    known = pd.DataFrame({"clone": likelihood.known_clone, "time": likelihood.known_time})
    known = known[known["clone"].between(clone.min(), clone.max())].reset_index(names="visit")
    asked = pd.DataFrame({"clone": clone, "time": time})
    points = pd.concat([known[known["clone"].isin(clone)], asked]).drop_duplicates(
        ["clone", "time"]
    )
    points = points.sort_values(["clone", "time"], ignore_index=True)
    owner, at = points["clone"].to_numpy(), points["time"].to_numpy()

    is_known, position = points["visit"].notna().to_numpy(), np.arange(len(points))
    anchors = pd.Series(np.where(is_known, position, np.nan)).groupby(owner)
    previous, following = anchors.ffill().to_numpy(), anchors.bfill().to_numpy()
    cells = np.full((len(draws["growth_rate"]), len(points)), np.nan)
    cells[:, is_known] = likelihood.known_cells(draws, points["visit"][is_known].to_numpy(int))

    def stretch(begin: Ints, end: Ints) -> Stretch:
        return Stretch(owner[begin], at[begin], at[end])

    # Points are filled in by their distance from a known visit, each from its neighbour.
    distance = np.where(np.isnan(previous), following - position, position - previous)
    for steps in range(1, int(np.nan_to_num(distance).max()) + 1):
        due = distance == steps
        if (now := np.flatnonzero(due & np.isnan(following))).size:
            cells[:, now] = likelihood.advance(draws, cells[:, now - 1], stretch(now - 1, now), rng)
        if (now := np.flatnonzero(due & np.isnan(previous))).size:
            cells[:, now] = likelihood.rewind(draws, cells[:, now + 1], stretch(now, now + 1), rng)
        if (now := np.flatnonzero(due & ~np.isnan(previous + following))).size:
            later = following[now].astype(int)
            ends, halves = (
                (cells[:, now - 1], cells[:, later]),
                (stretch(now - 1, now), stretch(now, later)),
            )
            cells[:, now] = likelihood.bridge(draws, ends, halves, rng)
    rows = pd.MultiIndex.from_arrays([owner, at]).get_indexer(pd.MultiIndex.from_frame(asked))
    return cells[:, rows]
