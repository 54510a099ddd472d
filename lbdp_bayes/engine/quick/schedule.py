"""The order of a program's steps: in passes, each of which walks its arrays once.

Steps of one length that use each other's results element by element can share a pass. The machine
takes a pass a tile at a time, so what is used only within it stays in the cache.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.engine.quick.machine import Code


class Varying(NamedTuple):
    """An array that depends on the point, as a part of one block of the work space."""

    block: int
    start: int
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


type Array = Varying | np.ndarray


class Use(NamedTuple):
    """An array that is `walked` gives a step its i-th element for the i-th. Others come whole."""

    array: Any
    walked: bool


class Step(NamedTuple):
    """One instruction of the machine, with the arrays that it writes and reads."""

    code: Code
    length: int
    written: list[Use]
    read: list[Use]
    kernel: Any = None

    def varying(self) -> Iterator[Use]:
        """Its arrays that depend on the point."""
        return (x for x in (*self.written, *self.read) if isinstance(x.array, Varying))


def needed(steps: list[Step], result: Varying) -> list[Step]:
    """The steps that lead to the result. An output that does not is left without elements."""
    kept, blocks = [], {result.block}
    for step in reversed(steps):
        if any(x.array.block in blocks for x in step.written):
            nothing = Use(np.empty(0), False)
            written = [x if x.array.block in blocks else nothing for x in step.written]
            kept.append(step._replace(written=written))
            blocks.update(x.array.block for x in kept[-1].varying())
    return kept[::-1]


def _waits(steps: list[Step]) -> Iterator[tuple[int, int, bool]]:
    """Each step with each that it waits for, and whether that must be in an earlier pass."""
    writers = defaultdict[int, list[tuple[int, Use]]](list)
    for later, step in enumerate(steps):
        for array, walked in step.read + step.written * (step.code == Code.ADD_AT):
            for earlier, made in writers[array.block] if isinstance(array, Varying) else ():
                in_step = (made.array.start, made.array.size) == (array.start, array.size)
                yield later, earlier, not (walked and made.walked and in_step)
        for use in (x for x in step.written if isinstance(x.array, Varying)):
            writers[use.array.block].append((later, use))


def passes(steps: list[Step]) -> list[list[Step]]:
    """Each step goes as early as it can, unless waiting would keep no more arrays alive."""
    turn, followers = [0] * len(steps), defaultdict(list)
    for later, earlier, gap in _waits(steps):
        turn[later] = max(turn[later], turn[earlier] + gap)
        followers[earlier].append((later, gap))
    for number in sorted(followers, reverse=True):
        written, read = steps[number].written, steps[number].read
        held = {x.array for x in read if x.walked and isinstance(x.array, Varying)}
        if steps[number].length > 1 and len(held) <= sum(x.walked for x in written):
            turn[number] = min(turn[later] - gap for later, gap in followers[number])
    together = defaultdict(list)
    for step_turn, step in zip(turn, steps, strict=True):
        together[step_turn, step.length].append(step)
    return [together[key] for key in sorted(together)]
