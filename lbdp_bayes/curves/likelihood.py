"""What a likelihood must supply in order to make curves."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from lbdp_bayes.curves.inputs import Inputs
from lbdp_bayes.curves.nodes import Groups
from lbdp_bayes.curves.records import Bends, Nodes
from lbdp_bayes.curves.rows import Sites
from lbdp_bayes.curves.sizes import SizesGivenReads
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
    pace, baseline, edge_shift
        By clone, what its pace has beyond its rate; the part of that which its rivals add, and
        which says nothing of its size; and what moves its edge.
    shift, basis
        The parts of what shifts each row, and the matrix from that to `Inputs.shift`.
    assay_slope
        The log-evidence's slope in the assay's parameters, beyond what their shifts give.
    """

    assay: list[Part]
    powers: Floats
    negligible: Floats
    pace: list[Part] = field(default_factory=list)
    baseline: list[Part] = field(default_factory=list)
    edge_shift: list[Part] = field(default_factory=list)
    shift: list[Part] = field(default_factory=list)
    basis: sparse.csr_array = field(default_factory=lambda: sparse.csr_array((0, 0)))
    assay_slope: Floats | float = 0.0


class UnderAssay(NamedTuple):
    """The likelihood under some parameters of the assay, by a method that is smooth in them.

    The first fields are by node, and `shift_slopes` has a row for each of its clone's shifts.
    The last three are by clone: the log-likelihood if errors alone made its reads,
    and where the rule's edge lies, with its width.
    """

    log_likelihood: Floats
    sizes: SizesGivenReads
    shift_slopes: Floats
    log_if_errors: Floats
    edge: Floats
    blur: Floats


@dataclass(frozen=True)
class Evaluated:
    """The likelihood at some nodes, at a centre of the hierarchy.

    `under_assay` is told which nodes are likely, since those need more care, and then the assay's
    parameters. `bends` is given the nodes' branches, and each node's share of its branch.
    `sites` are for drawing paths, where the likelihood has any. Only slopes in shifts that all
    clones share may follow the assay, since a clone's own shift could follow its slope without end.
    """

    nodes: Nodes
    log_likelihood: Floats
    under_assay: Callable[[np.ndarray, Floats], UnderAssay]
    bends: Callable[[Groups, Floats], Bends]
    sites: Sites | None = None
    has_shared_shifts: bool = False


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


def no_bends(branches: Groups, weight: Floats) -> Bends:
    """For paths that nothing bends."""
    nothing = np.zeros((0, len(branches.firsts)))
    return Bends(nothing, nothing, nothing, np.zeros((0, *nothing.shape)))


def all_real(clones: int) -> Floats:
    """The `log_weight` of calls that are not weighed."""
    return np.tile([0, -np.inf, -np.inf, -np.inf, -np.inf], (clones, 1))
