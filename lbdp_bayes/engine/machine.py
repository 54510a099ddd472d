"""A small machine that runs a list of steps on arrays, as a C function that nutpie can call.

The machine and the kernels are compiled once. A model is only data to it, so a new model or cohort
needs no compiling. A step is a row of integers: its code, its length, and its arrays, of which the
first is written. An array is an offset in the work space or, if negative, minus a fixed address.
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

STEP_WIDTH = 6
Code = IntEnum(
    "Code",
    # From SWITCH on, a step is a function of each element of its arrays.
    "COPY FILL GATHER ADD_AT SUM SHIFT SCALE CALL ADD SUB MUL TRUEDIV "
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
def _call(_: Any, address: Any, work: Any, table: Any) -> tuple[Any, Any]:
    """Call a function of `entry_point`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 2)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(types.int64, types.int64, types.int64), generate


@inlined
def _floats(work: int, array: int, size: int) -> Floats:
    return carray(_pointer(-array if array < 0 else work + 8 * array), size, np.float64)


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
        return max(a, b)
    if code == Code.MINIMUM:
        return min(a, b)
    if a == b:
        return code in (Code.LE, Code.GE, Code.EQ)
    return code == Code.NEQ or code in ((Code.LT, Code.LE) if a < b else (Code.GT, Code.GE))


@inlined
def _take_step(work: int, code: int, n: int, target: int, x: int, y: int, z: int) -> None:
    out, a, b = _floats(work, target, n), _floats(work, x, n), _floats(work, y, n)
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
        out[0] = _sum(a)
    elif code == Code.GATHER:
        index = carray(_pointer(-y), n, np.uint32)
        for i in range(n):
            out[i] = a[index[i]]
    elif code == Code.ADD_AT:
        index = carray(_pointer(-y), n, np.uint32)
        for i in range(n):
            out[index[i]] += a[i]
    else:
        c = _floats(work, z, n)
        for i in range(n):
            out[i] = _of_numbers(code, a[i], b[i], c[i])


def _run(size: int, point: Any, vector: Any, number: Any, program: Any) -> int:
    """nutpie's signature for a density, in which `vector` is the gradient and `number` the value.

    A program begins with its number of steps, the size of its work space, and where in that the
    point and the result are. The result is `number`, then `vector`.
    """
    steps, room, given, result, length = program[0], program[1], program[2], program[3], program[4]
    space, finite = np.empty(room), True
    work: Any = np.int64(space.ctypes.data)
    length_given: Any = np.int64(size)
    _copy(_floats(work, given, length_given), carray(point, size))
    for at in range(STEP_WIDTH, STEP_WIDTH * (steps + 1), STEP_WIDTH):
        code, n, target, x = program[at], program[at + 1], program[at + 2], program[at + 3]
        if code != Code.CALL:
            _take_step(work, code, n, target, x, program[at + 4], program[at + 5])
        elif not _call(target, work, x):
            return -1
    number[0] = space[result]
    for i in range(length):
        vector[i] = space[result + 1 + i]
        finite &= np.isfinite(vector[i])
    return 0 if finite and np.isfinite(number[0]) else 3  # nutpie takes that for a divergence


@functools.cache
def machine() -> Any:
    return c_function(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _INTEGERS), _run)


def run(program: Any, point: Floats) -> tuple[float, Floats]:
    vector, number = np.full(program[0, 4], np.nan), np.full(1, np.nan)
    given = np.ascontiguousarray(point, float), vector, number, program
    _RUN(machine().address)(len(point), *(array.ctypes.data for array in given))
    return number[0], vector


@functools.cache
def entry_point(
    kernel: Callable[..., Any], inputs: tuple[tuple[str, int], ...], outputs: int, of_numbers: bool
) -> Any:
    """A kernel as a C function that a CALL can reach, given each input's dtype and dimensions.

    Its table has a row for each input and then each output: the array, and its shape. An output
    that is not needed has the length 0. It returns 1, since an exception would return 0.
    """
    lines = [f"table = carray(_pointer(address), ({len(inputs) + outputs}, 3), np.int64)"]
    for row, (dtype, ndim) in enumerate([*inputs, *[("float64", 1)] * outputs]):
        where = f"-table[{row}, 0] if table[{row}, 0] < 0 else work + 8 * table[{row}, 0]"
        shape = "".join(f"table[{row}, {1 + axis}], " for axis in range(ndim))
        lines.append(f"x{row} = carray(_pointer({where}), ({shape}), np.{dtype})")
    names = [f"x{row}" for row in range(len(inputs) + outputs)]
    given, found = names[: len(inputs)], names[len(inputs) :]
    if of_numbers:
        lines += ["for i in range(x0.size):", f"    found = kernel({'[i], '.join(given)}[i])"]
        lines += [f"    if {x}.size: {x}[i] = found[{k}]" for k, x in enumerate(found)]
    else:
        lines.append(f"found = kernel({', '.join(given)}){',' * (outputs == 1)}")
        lines += [f"_copy({x}, found[{k}].ravel())" for k, x in enumerate(found)]
    name = "_".join(["enter", kernel.__name__, *(f"{dtype[0]}{ndim}" for dtype, ndim in inputs)])
    source = "\n    ".join([f"def {name}(work, address):", *lines, "return 1"])
    scope = globals() | {"kernel": kernel}
    exec(compile(source, __file__, "exec"), scope)  # numba caches only what has a file
    return c_function(numba.int64(numba.int64, numba.int64), scope[name])
