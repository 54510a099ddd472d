"""A compiled graph as a C function, which nutpie can call from any thread without Python."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.linker import NumbaLinker

from lbdp_bayes.process.compiled import Floats, kernel, source_key

# nutpie's signature for a density. The last argument is ours: the table made by `Bound`.
_DOUBLES = types.CPointer(types.double)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.voidptr))
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
# Any positive result tells nutpie that the trajectory diverged.
_SOURCE = """
def density(size, point, gradient, logp, table):
    lengths = carray(table[0], {count}, np.int64)
    logp[0] = np.nan  # an exception would be printed, and 0 returned
    found = graph(carray(point, size), {arrays})
    logp[0] = found[0][()]
    _deliver(found[2], carray(table[1], lengths[0], np.float64))
    return 0 if _deliver(found[1], carray(gradient, size)) and np.isfinite(logp[0]) else 3
"""


@kernel
def _deliver(source: Floats, target: Floats) -> bool:
    """Fill `target`, and say whether it is all finite."""
    finite = True
    for i in range(target.size):
        target[i] = source[i]
        finite &= np.isfinite(source[i])
    return finite


class NativeLinker(NumbaLinker):
    """For a graph from a point and some arrays to a density, its gradient and one more vector."""

    def jit_compile(self, fn_and_cache: tuple[Any, str | None]) -> Any:
        graph, key = fn_and_cache
        arrays, count = [], 1
        for slot, array in enumerate(self.fgraph.inputs[1:], start=2):
            shape = "".join(f"lengths[{count + axis}], " for axis in range(array.ndim))
            arrays.append(f"carray(table[{slot}], ({shape}), np.dtype('{array.dtype}'))")
            count += array.ndim
        source = _SOURCE.format(count=count, arrays=", ".join(arrays))
        names = globals() | {"carray": numba.carray, "graph": graph}
        function = compile_numba_function_src(
            source, "density", names, cache_key=key and f"{key}_{source_key()}"
        )
        return numba.cfunc(_SIGNATURE, cache=key is not None)(function)


class Bound:
    """A function from `NativeLinker` with its arrays, and room for `extra` of the last vector."""

    def __init__(self, function: Any, arrays: Sequence[Any], extra: int = 0) -> None:
        self.function, self._extra = function, np.empty(extra)
        lengths = np.array([extra, *(n for array in arrays for n in array.shape)], np.int64)
        self._arrays = [lengths, self._extra, *arrays]  # held, so that the addresses stay valid
        self.table = np.array([array.ctypes.data for array in self._arrays], np.uintp)

    def __call__(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The density, its gradient, and the last vector, which the next call overwrites."""
        gradient, logp = np.full(len(point), np.nan), np.full(1, np.nan)
        given = np.ascontiguousarray(point, float), gradient, logp, self.table
        _CALL(self.function.address)(len(point), *(array.ctypes.data for array in given))
        return logp[0], gradient, self._extra
