"""The records in which a cohort's curves are kept.

A real clone has a *branch* for each class that it may be of, and each branch has *nodes* in the
pace. The curves are worked out at a centre of the hierarchy.
"""

from typing import NamedTuple

import numpy as np

from lbdp_bayes.curves.inputs import Inputs
from lbdp_bayes.curves.surface import Surface
from lbdp_bayes.process.compiled import Floats, Ints


class Branches(NamedTuple):
    """Each branch's clone and the gap between its nodes. The other fields are of its class."""

    clone: Ints
    gap: Floats
    kind: Ints
    share: Floats
    factor: Floats
    pace: Floats
    pace_variance: Floats


class Nodes(NamedTuple):
    """A value for each node.

    `rise` leads from the first visit to the anchor's far end. `at_rule` is the mean log odds where
    the rule judged. Then come the log-likelihood's slope in the mean size, and minus its curvature.
    Those leave out the rule's edge. `of_edge` is what that adds to the log at the centre.
    """

    pace: Floats
    rise: Floats
    at_rule: Floats
    size_slope: Floats
    size_precision: Floats
    of_edge: Floats


class Edges(NamedTuple):
    """By clone, where the rule's edge lies in a reference sample, and its width."""

    log_odds: Floats
    blur: Floats


class Bends(NamedTuple):
    """By branch, the log-likelihood as a quadratic in its clone's few shifts.

    `slope` is the gradient at a pace of 0, and `by_pace` and `by_size` say how that rises with the
    pace and falls with the mean size. `precision` is minus the Hessian.
    """

    slope: Floats
    by_pace: Floats
    by_size: Floats
    precision: Floats


class Curves(NamedTuple):
    """Nodes are stored by rank: every branch's first, then every branch's second, and so on.

    Rank k begins at `ranks[k]`. The branches are in order of falling length, so those that have a
    node of some rank come first, and a loop over them is vectorised.

    `values` has each node's log-likelihood, and then each clone's if errors alone made its reads.
    Last, and with no ceiling, comes what the assay adds to each clone's slopes in its shifts.
    `coefficients` has a row like that for each term of the `surface`, which can raise no value
    past its `ceiling`. `log_weight` is that of `Accounts`. `precision` is that with which each
    clone's own data show its pace.
    """

    centre: Inputs
    branches: Branches
    ranks: np.ndarray
    nodes: Nodes
    edges: Edges
    bends: Bends
    surface: Surface
    values: Floats
    ceiling: Floats
    coefficients: np.ndarray
    log_weight: Floats
    precision: Floats
    has_rule: bool
