"""A small machine that runs a list of steps on arrays, as a C function that nutpie can call.

The machine and the kernels are compiled once. A model is only data to it, so a new model or cohort
needs no compiling. A step is a row of integers: its code, its length, and its arrays, of which the
first is written. An array is a place and a stride, in bytes. The place is an offset in the work
space or, if negative, minus a fixed address. Steps take one tile of their elements at a time, and
REPEAT goes back over the last few steps with the next tile.
"""

import ctypes
import functools
import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from lbdp_bayes.process.compiled import Floats, c_function, inlined, reordered

STEP_WIDTH = 10
# Elements taken at a time: few enough to stay in the cache, and enough to outweigh a step's cost.
TILE = 1024
# A program keeps work spaces for so many threads, as the system would have to clear each new one.
SPACES = 8
Code = IntEnum(
    "Code",
    # From SWITCH on, a step is a function of each element of its arrays.
    "REPEAT COPY FILL GATHER ADD_AT SUM SHIFT SCALE CALL ADD SUB MUL TRUEDIV "
    "SWITCH EXP EXPM1 LOG LOG1P SQRT SOFTPLUS SIGMOID ABS SIGN ISINF POW MAXIMUM MINIMUM "
    "LT LE GT GE EQ NEQ",
)
_DOUBLES, _INTEGERS = types.CPointer(types.double), types.CPointer(types.int64)
_RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


@intrinsic
def _pointer(_: Any, address: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic
def _call(_: Any, address: Any, table: Any, work: Any, start: Any, n: Any) -> tuple[Any, Any]:
    """Call a function of `entry_point`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 4)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(*[types.int64] * 5), generate


@intrinsic
def _swap(_: Any, address: Any, value: Any) -> tuple[Any, Any]:
    """Store an integer and return the one that was there, before any other thread can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        return builder.atomic_rmw("xchg", pointer, arguments[1], "acq_rel")

    return types.int64(types.int64, types.int64), generate


@inlined
def _tile(work: int, start: int, place: int, stride: int) -> int:
    return (-place if place < 0 else work + place) + start * stride


@inlined
def _floats(address: int, size: int) -> Floats:
    return carray(_pointer(address), size, np.float64)


@inlined
def _copy(target: Floats, source: Floats) -> None:
    for i in range(target.size):
        target[i] = source[i]


@reordered
def _sum(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@inlined
def _of_numbers(code: int, a: float, b: float, c: float) -> float:
    if code == Code.SWITCH:
        return b if a else c
    if code == Code.EXP:
        return math.exp(a)
    if code == Code.LOG:
        return math.log(a)
    if code == Code.EXPM1:
        return math.expm1(a)
    if code == Code.ISINF:
        return 1.0 if math.isinf(a) else 0.0
    if code == Code.LOG1P:
        return math.log1p(a)
    if code == Code.SQRT:
        return math.sqrt(a)
    if code == Code.SOFTPLUS:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
    if code == Code.SIGMOID:
        return 1 / (1 + math.exp(-a))
    if code == Code.ABS:
        return abs(a)
    if code == Code.SIGN:
        return np.sign(a)
    if code == Code.POW:
        return a**b
    if code == Code.MAXIMUM:
        return np.maximum(a, b)
    if code == Code.MINIMUM:
        return np.minimum(a, b)
    if code == Code.LT or code == Code.LE:
        return a < b or (code == Code.LE and a == b)
    if code == Code.GT or code == Code.GE:
        return a > b or (code == Code.GE and a == b)
    return (a == b) == (code == Code.EQ)


@inlined
def _take_step(code: int, start: int, n: int, target: int, x: int, y: int, z: int) -> None:
    out, a, b = _floats(target, n), _floats(x, n), _floats(y, n)
    if code == Code.MUL:
        for i in range(n):
            out[i] = a[i] * b[i]
    elif code == Code.ADD:
        for i in range(n):
            out[i] = a[i] + b[i]
    elif code == Code.SUB:
        for i in range(n):
            out[i] = a[i] - b[i]
    elif code == Code.TRUEDIV:
        for i in range(n):
            out[i] = a[i] / b[i]
    elif code == Code.SCALE:
        number = b[0]
        for i in range(n):
            out[i] = a[i] * number
    elif code == Code.SHIFT:
        number = b[0]
        for i in range(n):
            out[i] = a[i] + number
    elif code == Code.FILL:
        number = a[0]
        for i in range(n):
            out[i] = number
    elif code == Code.COPY:
        _copy(out, a)
    elif code == Code.SUM:
        out[0] = _sum(a) + (out[0] if start else 0.0)
    elif code == Code.GATHER:
        index = carray(_pointer(y), n, np.uint32)
        for i in range(n):
            out[i] = a[index[i]]
    elif code == Code.ADD_AT:
        index = carray(_pointer(y), n, np.uint32)
        for i in range(n):
            out[index[i]] += a[i]
    else:
        c = _floats(z, n)
        for i in range(n):
            out[i] = _of_numbers(code, a[i], b[i], c[i])


@inlined
def _take_steps(program: Any, work: int) -> bool:
    at, start = STEP_WIDTH, 0
    while at <= STEP_WIDTH * program[0]:
        code, n = program[at], min(program[at + 1] - start, TILE)
        if code == Code.REPEAT:
            start = start + n if start + n < program[at + 1] else 0
            at -= STEP_WIDTH * (program[at + 2] + 1) if start else 0
        elif code != Code.CALL:
            target = _tile(work, start, program[at + 2], program[at + 3])
            x = _tile(work, start, program[at + 4], program[at + 5])
            y = _tile(work, start, program[at + 6], program[at + 7])
            z = _tile(work, start, program[at + 8], program[at + 9])
            _take_step(code, start, n, target, x, y, z)
        elif not _call(program[at + 2], program[at + 3], work, start, n):
            return False
        at += STEP_WIDTH
    return True


def _run(size: int, point: Any, vector: Any, number: Any, program: Any) -> int:
    """nutpie's signature for a density, in which `vector` is the gradient and `number` the value.

    A program begins with its number of steps; the place of its result, which is `number` and then
    `vector`; the length of that vector; the size of a work space; and the addresses of the spaces
    and of whether each is taken. The point goes at the start of the space.
    """
    result, length, room = program[1], program[2], program[3]
    spaces, is_taken = program[4], program[5]
    space = 0
    while space < SPACES and _swap(is_taken + 8 * space, 1):
        space += 1
    spare = np.empty(1 if space < SPACES else room // 8)
    work: Any = spaces + space * room if space < SPACES else np.int64(spare.ctypes.data)
    length_given: Any = np.int64(size)
    _copy(_floats(work, length_given), carray(point, size))
    is_done, answer = _take_steps(program, work), _floats(work + result, 1 + length)
    number[0], finite = answer[0], np.isfinite(answer[0])
    for i in range(length):
        vector[i] = answer[1 + i]
        finite &= np.isfinite(answer[1 + i])
    if space < SPACES:
        _swap(is_taken + 8 * space, 0)
    spare[0] = 0  # numba would free it after its last use
    return (0 if finite else 3) if is_done else -1  # nutpie takes 3 for a divergence


@functools.cache
def machine() -> Any:
    """The machine as a C function, with nutpie's signature for a density."""
    return c_function(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _INTEGERS), _run)


def run(program: Any, point: Floats) -> tuple[float, Floats]:
    """A program's number and vector at a point, for callers in Python."""
    vector, number = np.full(program[0, 2], np.nan), np.full(1, np.nan)
    arrays = np.ascontiguousarray(point, float), vector, number, program
    _RUN(machine().address)(len(point), *(array.ctypes.data for array in arrays))
    return number[0], vector


@functools.cache
def entry_point(
    kernel: Callable[..., Any], inputs: tuple[tuple[str, int], ...], outputs: int, of_numbers: bool
) -> Any:
    """A kernel as a C function that a CALL can reach, given each input's dtype and dimensions.

    Its table has a row for each input and then each output: the array, and its shape, in which −1
    is the length of the tile. An output that is not needed has the length 0. It returns 1, since an
    exception would return 0.
    """
    lines = [f"table = carray(_pointer(address), ({len(inputs) + outputs}, 4), np.int64)"]
    for row, (dtype, ndim) in enumerate([*inputs, *[("float64", 1)] * outputs]):
        where = f"_tile(work, start, table[{row}, 0], table[{row}, 1])"
        sizes = (f"table[{row}, {2 + axis}]" for axis in range(ndim))
        shape = "".join(f"n if {size} < 0 else {size}, " for size in sizes)
        lines.append(f"x{row} = carray(_pointer({where}), ({shape}), np.{dtype})")
    names = [f"x{row}" for row in range(len(inputs) + outputs)]
    arguments, results = names[: len(inputs)], names[len(inputs) :]
    if of_numbers:
        lines += ["for i in range(x0.size):", f"    found = kernel({'[i], '.join(arguments)}[i])"]
        lines += [f"    if {x}.size: {x}[i] = found[{k}]" for k, x in enumerate(results)]
    else:
        lines.append(f"found = kernel({', '.join(arguments)}){',' * (outputs == 1)}")
        lines += [f"_copy({x}, found[{k}].ravel())" for k, x in enumerate(results)]
    name = "_".join(["enter", kernel.__name__, *(f"{dtype[0]}{ndim}" for dtype, ndim in inputs)])
    source = "\n    ".join([f"def {name}(address, work, start, n):", *lines, "return 1"])
    scope = globals() | {"kernel": kernel}
    exec(compile(source, __file__, "exec"), scope)  # numba caches only what has a file
    return c_function(numba.int64(*[numba.int64] * 4), scope[name])
