"""The records in which a cohort's curves are kept.

A real clone has a *branch* for each class that it may be of, and each branch has *nodes* in the
pace. The curves are worked out at a centre of the hierarchy.
"""

from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves.inputs import Inputs
from lbdp_bayes.curves.surface import Surface
from lbdp_bayes.process.compiled import Floats, Ints, Singles


class Branches(NamedTuple):
    """Each branch's clone, its number of nodes, the pace in their middle and the gap between them.

    The other fields are of its class.
    """

    clone: Ints
    length: Ints
    middle: Floats
    gap: Floats
    kind: Ints
    share: Floats
    factor: Floats
    pace: Floats
    pace_variance: Floats


class Nodes(NamedTuple):
    """A value for each node. Sizes are log odds where the rule judged.

    `rise` leads from the first visit to the anchor's far end. `mean_size` is that of the centre's
    law. At the `likely_size` the log-likelihood has this `slope`, and minus its curvature is the
    `precision`.
    """

    rise: np.ndarray
    mean_size: np.ndarray
    likely_size: np.ndarray
    slope: np.ndarray
    precision: np.ndarray


class Bends(NamedTuple):
    """How a clone's few shifts act. The last axis is the branch.

    Each acts in part `as_size` would. The rest is a quadratic: `slope` is its gradient at a pace
    of 0, which rises `by_pace`, and `precision` is minus its Hessian.
    """

    as_size: Floats
    slope: Floats
    by_pace: Floats
    precision: Floats


# The rows of `Following.of_branches`: how far the quadratic in the size moves, in the branch's
# middle and per gap; and the log of a factor on it.
MOVE, MOVE_BY_PACE, LOG_SHARPNESS = range(3)
# The rows of `Following.table`: the log of how far the log-likelihood of errors alone lies below 1;
# where the rule's edge lies, and the log of its width; and what is added to each slope in a shift.
LOG_DEPTH_OF_ERRORS, EDGE, LOG_BLUR, SHIFT_PULLS = range(4)


class Following(NamedTuple):
    """All that changes with the assay's parameters.

    At the centre and its likely size, each node's log-likelihood lies at some `depth` below its
    clone's `ceiling`. Noise shrinks a depth by a factor, so no sum of gains can lift a poor node
    past a good one. The `table` has a column for each clone.

    The last three have a row of coefficients for each term of the `surface`. Those `of_nodes` are
    for the log of the depth.
    """

    surface: Surface
    ceiling: Floats
    depth: Singles
    table: Floats
    of_nodes: Singles
    of_branches: Singles
    of_table: Singles


class Curves(NamedTuple):
    """Nodes are stored by rank: every branch's first, then every branch's second, and so on.

    Rank k begins at `ranks[k]`. The branches are in order of falling length, so those that have a
    node of some rank come first, and a loop over them is vectorised.

    `log_weight` is that of `Accounts`. `precision` is that with which each clone's own data show
    its pace. `assay_slope` is that of `Needs`.
    """

    centre: Inputs
    branches: Branches
    ranks: np.ndarray
    nodes: Nodes
    bends: Bends
    following: Following
    log_weight: Floats
    precision: Floats
    assay_slope: Floats
