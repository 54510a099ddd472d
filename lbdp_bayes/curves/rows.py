"""The records of a cohort's reads, as the kernels of `curves.paths` take them."""

from typing import NamedTuple

import numpy as np

from lbdp_bayes.process.compiled import Floats, Ints, inlined
from lbdp_bayes.process.elementary import exp
from lbdp_bayes.process.reads import mutant_chance, with_gain

# What a row holds. Each clone's first row is the size that meets the edge of the study's rule.
UNUSED, CALLED, CENSORED, EDGE = range(4)
# Gauss-Hermite quadrature under a standard normal law.
POINTS, WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
WEIGHTS = WEIGHTS / WEIGHTS.sum()

_mutant_chance, _with_gain = inlined(mutant_chance), inlined(with_gain)


class Rows(NamedTuple):
    """Clone c has the rows from `start[c]` to `start[c + 1]`.

    `fewest` is the number of mutant reads that would have got the clone kept, or 0 where the rule
    did not look. `log_ways` is the log of the binomial coefficient of that number.
    """

    start: Ints
    status: Ints
    elapsed: Floats
    alt: Floats
    depth: Floats
    read_share: Floats
    fewest: Floats
    log_ways: Floats


class Conditions(NamedTuple):
    """What the parameters make of each row; then of each clone's edge; then of all of them.

    `bend` is how far the mean path is from its straight line. A row that ends a step has that one's
    `events` per cell, and a rough value of the log odds `before` it.
    """

    bend: Floats
    events: Floats
    before: Floats
    floor: Floats
    gain: Floats
    edge: Floats
    blur: Floats
    beta_size: float
    shock: float
    wild_type_cells: float
    least_cells: float


class Lines(NamedTuple):
    """Straight paths, each with its class's factor.

    The first log odds of each have the mean `first` and the deviation `size_spread`.
    """

    clone: Ints
    factor: Floats
    pace: Floats
    first: Floats
    size_spread: Floats
    rise_to_rule: Floats


class Sites(NamedTuple):
    """Line k has those from `start[k]` on, one for each of its clone's rows."""

    start: Ints
    value: Floats
    variance: Floats


@inlined
def chance_of_a_read(log_odds: float, read_share: float, gain: float, floor: float) -> float:
    """The chance that a read is mutant, strictly between 0 and 1."""
    vaf = _with_gain(read_share / (1 + exp(-log_odds)), gain)
    return min(_mutant_chance(vaf, 1.0, floor), 1 - 1e-12) + 1e-30
