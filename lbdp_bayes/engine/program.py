"""Steps for the machine: written one by one, then pruned and laid out in one work space."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.engine import machine
from lbdp_bayes.engine.machine import STEP_WIDTH, Code
from lbdp_bayes.process.compiled import Floats, Ints


class Varying(NamedTuple):
    """An array that depends on the point, as a part of one block of the work space."""

    block: int
    start: int
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


type Array = Varying | np.ndarray


class _Step(NamedTuple):
    code: Code
    length: int
    written: list[Varying]
    read: list[Array]
    kernel: Any


@dataclass(frozen=True)
class Program:
    """A function from a point to a number and a vector. `held` keeps its addresses valid."""

    steps: Ints
    held: list[np.ndarray]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return machine.run(self.steps, point)


@dataclass
class Draft:
    sizes: list[int] = field(default_factory=list)
    steps: list[_Step] = field(default_factory=list)

    def new(self, shape: tuple[int, ...]) -> Varying:
        self.sizes.append(int(np.prod(shape)))
        return Varying(len(self.sizes) - 1, 0, shape)

    def write(self, code: Code, length: int, out: Varying, *read: Array) -> Varying:
        if length:
            self.steps.append(_Step(code, length, [out], list(read), None))
        return out

    def call(self, kernel: Any, read: list[Array], shapes: list[Any]) -> list[Varying]:
        written = [self.new(shape) for shape in shapes]
        self.steps.append(_Step(Code.CALL, 0, written, read, kernel))
        return written

    def _needed(self, result: Varying) -> tuple[list[_Step], dict[int, int]]:
        """The steps that lead to the result; and for each block, how many follow its last use."""
        steps: list[_Step] = []
        last_use = {result.block: -1}
        for step in reversed(self.steps):
            if written := [x for x in step.written if x.block in last_use]:
                for array in (x for x in (*step.read, *written) if isinstance(x, Varying)):
                    last_use.setdefault(array.block, len(steps))
                steps.append(step)
        return steps[::-1], last_use

    def finish(self, point: Varying, result: Varying) -> Program:
        """Blocks are reused, so that the work space stays in the processor's cache."""
        (steps, last_use), rows, held = self._needed(result), [], []
        offsets, room = {point.block: 0}, point.size
        unused, ending = defaultdict[int, list[int]](list), defaultdict(list)
        for block, following in last_use.items():
            ending[len(steps) - 1 - following].append(block)

        def place(array: Array) -> int:
            if isinstance(array, Varying):
                return offsets.get(array.block, 0) + array.start
            held.append(np.require(array, requirements=["C", "W"]))
            return -held[-1].ctypes.data

        for number, step in enumerate(steps):
            for block in (x.block for x in step.written if x.block in last_use):
                if block not in offsets and unused[self.sizes[block]]:
                    offsets[block] = unused[self.sizes[block]].pop()
                elif block not in offsets:
                    offsets[block], room = room, room + self.sizes[block]
            if step.kernel:
                table = [(place(x), *x.shape, 0, 0)[:3] for x in step.read]
                table += [(place(x), x.size * (x.block in last_use), 0) for x in step.written]
                arrays = [step.kernel.address, -place(np.array(table, np.int64))]
            else:
                arrays = [place(x) for x in (*step.written, *step.read)]
            rows.append([step.code, step.length, *arrays, *arrays[-1:] * 2][:STEP_WIDTH])
            for block in ending[number]:
                unused[self.sizes[block]].append(offsets[block])
        header = [len(rows), room, 0, place(result), result.size - 1, 0]
        return Program(np.array([header, *rows], np.int64), held)
