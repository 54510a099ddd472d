"""All that the curves take from the hierarchy, as one vector."""

from typing import NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats

# The rows of `Inputs.clones`. STEADY and HEAVY are variances, and the last two are odds.
PACE, STEADY, HEAVY, BASELINE, SIZE, EDGE_SHIFT, CLEARED_ODDS, RISEN_ODDS = range(8)
PER_CLONE = 8
# The parameters in `Inputs.shared`. One that the model lacks is 0.
SHARED = ("size_spread", "size_slope", "size_anchor", "blip_odds", "germline_odds", "error_odds")
SIZE_SPREAD, SIZE_SLOPE, SIZE_ANCHOR, BLIP_ODDS, GERMLINE_ODDS, ERROR_ODDS = range(len(SHARED))


class Inputs(NamedTuple):
    """Views of that vector, or of several along a first axis.

    `assay` has the parameters that change the curves themselves. `shift` has what bends the paths
    or the samples' reads, as a few numbers for each clone in turn.
    """

    clones: Floats
    shared: Floats
    assay: Floats
    shift: Floats

    @classmethod
    def of(cls, vector: Floats, clones: int, assay: int) -> "Inputs":
        """Split the vector of a cohort with so many clones, and so many parameters in `assay`."""
        first = PER_CLONE * clones
        second = first + len(SHARED)
        by_clone = vector[..., :first].reshape(*vector.shape[:-1], PER_CLONE, clones)
        rest = vector[..., second : second + assay], vector[..., second + assay :]
        return cls(by_clone, vector[..., first:second], *rest)

    def mean(self) -> "Inputs":
        """That over the first axis."""
        return Inputs(*(np.mean(part, axis=0, dtype=float) for part in self))
