"""A clone's size at any time, from its sizes at the known visits."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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
    cells = np.full((len(draws["growth_rate"]), len(points)), np.nan)
    cells[:, is_known] = likelihood.known_cells(draws, points["visit"][is_known].to_numpy(int))

    def stretch(begin: Ints, end: Ints) -> Stretch:
        return Stretch(owner[begin], at[begin], at[end])

    def neighbours(filled: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        anchors = pd.Series(np.where(filled, position, np.nan)).groupby(owner)
        return anchors.ffill().to_numpy(), anchors.bfill().to_numpy()

    # Outside the visits, points are filled in by their distance, each from its neighbour.
    previous, following = neighbours(is_known)
    beyond = np.where(np.isnan(following), position - previous, 0)
    before = np.where(np.isnan(previous), following - position, 0)
    for steps in range(1, int(np.nan_to_num([beyond, before]).max()) + 1):
        if (now := np.flatnonzero(beyond == steps)).size:
            cells[:, now] = likelihood.advance(draws, cells[:, now - 1], stretch(now - 1, now), rng)
        if (now := np.flatnonzero(before == steps)).size:
            cells[:, now] = likelihood.rewind(draws, cells[:, now + 1], stretch(now, now + 1), rng)

    # Gaps are halved. Filled from one end, each short step would leave a shock to the long rest.
    filled = is_known.copy()
    while (now := np.flatnonzero(~filled & (position == (previous + following) // 2))).size:
        earlier, later = previous[now].astype(int), following[now].astype(int)
        ends = cells[:, earlier], cells[:, later]
        halves = stretch(earlier, now), stretch(now, later)
        cells[:, now], filled[now] = likelihood.bridge(draws, ends, halves, rng), True
        previous, following = neighbours(filled)
    rows = pd.MultiIndex.from_arrays([owner, at]).get_indexer(pd.MultiIndex.from_frame(asked))
    return cells[:, rows]
