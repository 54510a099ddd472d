"""Grouping rows by the integer codes of their cells."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.cohort.rows import starts_run
from lbdp_bayes.reading.column import Codes


def combine(codes: Sequence[Codes], length: int) -> tuple[Codes, Codes]:
    """One code for each distinct combination, and the first row that has it."""
    # A clone's rows are mostly together, so only the first of each run is looked up.
    heads = np.flatnonzero(starts_run(*codes)) if codes else np.zeros(min(length, 1), np.int64)
    combined = np.zeros(len(heads), dtype=np.int64)
    for part in (part[heads] for part in codes):
        radix = int(part.max(initial=0)) + 2
        if int(combined.max(initial=0)) * radix >= 2**62:
            combined = pd.factorize(combined)[0]
        combined = combined * radix + (part + 1)
    combined = pd.factorize(combined)[0]
    # Codes are given in order of appearance, so each new one raises the running maximum.
    first = np.flatnonzero(np.diff(np.maximum.accumulate(combined), prepend=-1))
    return np.repeat(combined, np.diff(heads, append=length)), heads[first]


def together(*codes: Codes) -> Codes:
    """One code for each distinct combination of these codes."""
    return combine(codes, len(codes[0]))[0]


def groups(*codes: Codes) -> int:
    """How many combinations there are."""
    return len(combine(codes, len(codes[0]))[1])


def repeats(*codes: Codes) -> NDArray[np.bool_]:
    """The rows whose combination an earlier row has."""
    is_repeat = np.ones(len(codes[0]), bool)
    is_repeat[combine(codes, len(is_repeat))[1]] = False
    return is_repeat


def values_in_group(group: Codes, value: Codes) -> Codes:
    """For each row, how many different values its group has."""
    return np.bincount(group[combine([group, value], len(group))[1]])[group]


def lowest(values: Floats, group: Codes) -> Floats:
    """For each row, the lowest value in its group that is not missing."""
    minima = np.full(group.max() + 1, np.nan)
    np.fmin.at(minima, group, values)
    return minima[group]


def spread(values: Floats, group: Codes) -> Floats:
    """The highest less the lowest of the values, within each group."""
    return -lowest(-values, group) - lowest(values, group)
