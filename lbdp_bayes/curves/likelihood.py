"""What a likelihood must supply in order to make curves."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from lbdp_bayes.curves.inputs import Inputs
from lbdp_bayes.curves.records import Bends, Edges, Nodes
from lbdp_bayes.curves.rows import Sites
from lbdp_bayes.model.linear import Part
from lbdp_bayes.model.variation import Classes
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.trend import RoughRates

# Stands for the log of no chance at all.
IMPOSSIBLE = -1e10


@dataclass(frozen=True)
class Needs:
    """What a likelihood takes from the hierarchy, beyond each clone's rate and size.

    Attributes
    ----------
    assay, powers, negligible
        Each element of `Inputs.assay`, and what `Surface.around` needs to know of it.
    pace, edge_shift
        By clone, what its pace has beyond its rate, and what moves its edge.
    shift, basis
        The parts of what shifts each row, and the matrix from that to `Inputs.shift`.
    slopes_follow_assay
        Whether the slopes in the shifts change with the assay. A clone's own shift could follow
        such a slope without end, so this is only for shifts that all clones share.
    """

    assay: list[Part]
    powers: Floats
    negligible: Floats
    pace: list[Part] = field(default_factory=list)
    edge_shift: list[Part] = field(default_factory=list)
    shift: list[Part] = field(default_factory=list)
    basis: sparse.csr_array = field(default_factory=lambda: sparse.csr_array((0, 0)))
    slopes_follow_assay: bool = False


@dataclass(frozen=True)
class Evaluated:
    """The likelihood at some nodes, at a centre of the hierarchy.

    `values_at` gives `Curves.values` for other parameters of the assay, by a method that is smooth
    in them; and each node's slopes in its clone's shifts, from which `bends` are made. It is first
    told which nodes are likely, since those need more care.
    `sites` are for drawing paths, where the likelihood has any.
    """

    nodes: Nodes
    edges: Edges
    log_likelihood: Floats
    values_at: Callable[[np.ndarray, Floats], tuple[Floats, Floats]]
    bends: Callable[[Ints, Floats, Floats], Bends]
    sites: Sites | None = None


class Places(NamedTuple):
    """Nodes, each of which has a clone, a class and a pace."""

    clone: Ints
    of_class: Ints
    pace: Floats


class CurveMaker(Protocol):
    """One likelihood for one problem. `log_weight` is that of `Accounts`."""

    needs: Needs
    classes: Classes
    rough: RoughRates
    log_weight: Floats

    def evaluate(self, centre: Inputs, at: Places, threads: Executor, is_rough: bool) -> Evaluated:
        """The likelihood at these places. A rough value is enough for placing nodes."""


def no_bends(branch: Ints, weight: Floats, slopes: Floats) -> Bends:
    """For paths that nothing bends."""
    nothing = np.zeros((branch[-1] + 1, 0))
    return Bends(nothing, nothing, nothing, np.zeros((len(nothing), 0, 0)))


def all_real(clones: int) -> Floats:
    """The `log_weight` of calls that are not weighed."""
    return np.tile([0, -np.inf, -np.inf, -np.inf, -np.inf], (clones, 1))
