"""Steps for the machine: written one by one, then put in passes and laid out in a work space."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lbdp_bayes.engine.quick import machine
from lbdp_bayes.engine.quick.machine import SPACES, STEP_WIDTH, TILE, Code
from lbdp_bayes.engine.quick.schedule import Array, Step, Use, Varying, needed, passes
from lbdp_bayes.process.compiled import Floats, Ints

# Which of a step's arrays it takes whole, counting from the one that it writes.
_WHOLE = {Code.SUM: 0, Code.ADD_AT: 0, Code.FILL: 1, Code.GATHER: 1, Code.SHIFT: 2, Code.SCALE: 2}
_CACHE_LINE = 64


@dataclass(frozen=True)
class Program:
    """A function from a point to a number and a vector. `held` keeps its addresses valid."""

    steps: Ints
    held: list[np.ndarray]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return machine.run(self.steps, point)


def _in_lines(size: int) -> int:
    return -(-size // _CACHE_LINE) * _CACHE_LINE


def _aligned(size: int) -> np.ndarray:
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :]


class _Layout:
    """Where each array is, in bytes. All start on a cache line, and finished blocks are reused."""

    def __init__(self, steps: list[Step]) -> None:
        fixed = [x for step in steps for x, _ in step.written + step.read]
        fixed = [x for x in fixed if not isinstance(x, Varying)]
        # One copy of each, and all in one array, for which NumPy asks for huge pages.
        memory, copies = _aligned(sum(_in_lines(x.nbytes) for x in fixed)), dict[bytes, int]()
        self.room, self.held, self._fixed = 0, [memory], dict[int, int]()
        for array in fixed:
            if (content := array.tobytes()) not in copies:
                memory[: len(content)] = np.frombuffer(content, np.uint8)
                copies[content], memory = memory.ctypes.data, memory[_in_lines(len(content)) :]
            self._fixed[id(array)] = copies[content]
        self._blocks, self._unused = dict[int, tuple[int, int]](), defaultdict[int, list[int]](list)

    def open(self, block: int, length: int) -> None:
        if block not in self._blocks:
            if not self._unused[size := _in_lines(8 * length)]:
                self._unused[size].append(self.room)
                self.room += size
            self._blocks[block] = self._unused[size].pop(), size

    def close(self, block: int) -> None:
        offset, size = self._blocks.pop(block)
        self._unused[size].append(offset)

    def place(self, array: Array) -> int:
        if isinstance(array, Varying):
            return self._blocks[array.block][0] + 8 * array.start
        return -self._fixed[id(array)]

    def row(self, step: Step, in_tiles: set[int]) -> list[int]:
        def place_and_stride(array: Array, walked: bool) -> tuple[int, int]:
            if isinstance(array, Varying):
                return self.place(array), 8 * (walked and array.block not in in_tiles)
            return self.place(array), array.itemsize * walked

        if step.kernel is None:
            arrays = [x for use in step.written + step.read for x in place_and_stride(*use)]
            return [step.code, step.length, *arrays, *arrays[-2:] * 2][:STEP_WIDTH]
        shapes = [x.array.shape for x in step.read] + [(x.array.size,) for x in step.written]
        table = [
            (*place_and_stride(*use), *((-1,) if use.walked else shape), 0)[:4]
            for use, shape in zip(step.read + step.written, shapes, strict=True)
        ]
        self.held.append(np.array(table, np.int64))
        return _padded(Code.CALL, step.length, step.kernel.address, self.held[-1].ctypes.data)


def _padded(*row: int) -> list[int]:
    return [*row, *[0] * (STEP_WIDTH - len(row))]


@dataclass
class ProgramWriter:
    """Collects steps, and the size of each block of the work space that they write."""

    sizes: list[int] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)

    def new(self, shape: tuple[int, ...]) -> Varying:
        """A new block of the work space."""
        self.sizes.append(math.prod(shape))
        return Varying(len(self.sizes) - 1, 0, shape)

    def write(self, code: Code, length: int, out: Varying, *read: Array) -> Varying:
        """Add a step over `length` elements, and return the array that it writes."""
        if length:
            uses = [Use(x, k != _WHOLE.get(code)) for k, x in enumerate((out, *read))]
            if uses[0].walked:
                uses[0] = Use(out._replace(shape=(length,)), True)
            self.steps.append(Step(code, length, uses[:1], uses[1:]))
        return out

    def call(self, kernel: Any, read: list[Array], shapes: list[Any], walked: int) -> list[Varying]:
        """If any inputs are `walked`, it is so many of the first, and the outputs are too."""
        written = [self.new(shape) for shape in shapes]
        if length := read[0].size if walked else 1:
            inputs = [Use(x, k < walked) for k, x in enumerate(read)]
            outputs = [Use(x, walked > 0) for x in written]
            self.steps.append(Step(Code.CALL, length, outputs, inputs, kernel))
        return written

    def finish(self, point: Varying, result: Varying) -> Program:
        """The program that takes `point` to `result`, without the steps that it does not need."""
        ordered = passes(kept := needed(self.steps, result))
        layout, rows = _Layout(kept), list[list[int]]()
        last_use = {
            use.array.block: (turn, number)
            for turn, steps in enumerate(ordered)
            for number, step in enumerate(steps)
            for use in step.varying()
        } | {result.block: (len(ordered), 0)}
        layout.open(point.block, point.size)
        for turn, steps in enumerate(ordered):
            made = (x.array for step in steps for x in step.written if x.walked)
            ending = {x.array.block for step in steps for x in step.varying()}
            ending = {x for x in ending if last_use[x][0] == turn}
            in_tiles = {x.block for x in made if x.size == self.sizes[x.block]} & ending
            for number, step in enumerate(steps):
                blocks = {x.array.block for x in step.varying()}
                for block in blocks:
                    size = self.sizes[block]
                    layout.open(block, min(size, TILE) if block in in_tiles else size)
                rows.append(layout.row(step, in_tiles))
                for block in (x for x in blocks & in_tiles if last_use[x][1] == number):
                    layout.close(block)
            rows.append(_padded(Code.REPEAT, steps[0].length, len(steps)))
            for block in ending - in_tiles:
                layout.close(block)
        spaces, is_taken = _aligned(SPACES * layout.room), np.zeros(SPACES, np.int64)
        header = len(rows), layout.place(result), result.size - 1, layout.room
        first = _padded(*header, spaces.ctypes.data, is_taken.ctypes.data)
        return Program(np.array([first, *rows], np.int64), [*layout.held, spaces, is_taken])
