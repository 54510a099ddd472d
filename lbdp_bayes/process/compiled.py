"""How the numerical kernels are compiled and cached."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

type Floats = NDArray[np.float64]
type Singles = NDArray[np.float32]
type Ints = NDArray[np.int64]


@functools.cache
def source_key() -> str:
    """A digest of all the package's source that can end up in compiled code."""
    here = Path(__file__).parent
    sources = {path: path.read_bytes() for path in sorted(here.parent.glob("*/**/*.py"))}
    compiled = (
        text
        for path, text in sources.items()
        if path.parent == here
        or re.search(rb"@(kernel|inlined|fused|borrowing|vectorised)|import .*numba", text)
    )
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


def _compile(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    # numba names a cache after its function, and checks only that function's own file. A kernel
    # would then keep an old copy of those that it calls.
    function.__qualname__ = f"{function.__name__}_{source_key()}"
    try:
        return compiler(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to
        return compiler(**options)(function)


def kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile with numba.

    `fastmath` is spelled out because a kernel would otherwise inherit it from PyTensor's calling
    code, and reassociation harms the sums that cancel.
    """
    return _compile(numba.njit, function, fastmath=False, error_model="numpy", nogil=True)


def inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """A branch-free part of a loop that is to be vectorised. It may fuse multiplies and adds."""
    options = {"fastmath": {"contract"}, "error_model": "numpy", "forceinline": True}
    return _compile(numba.njit, function, **options)


def fused[Function: Callable[..., Any]](function: Function) -> Function:
    """A `kernel` that may fuse multiplies and adds, for loops whose speed sets a fit's."""
    return _compile(numba.njit, function, fastmath={"contract"}, error_model="numpy", nogil=True)


def borrowing[Function: Callable[..., Any]](function: Function) -> Function:
    """A `fused` kernel that allocates nothing, and so need not count references to its arrays."""
    options = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True, "_nrt": False}
    return _compile(numba.njit, function, **options)


def reordered[Function: Callable[..., Any]](function: Function) -> Function:
    """A sum whose terms may be taken in any order, so that it is vectorised."""
    return _compile(numba.njit, function, fastmath={"reassoc", "contract"}, error_model="numpy")


def typed_once[Function: Callable[..., Any]](function: Function) -> Function:
    """A kernel that will only be given the types of its first call, and does not check them again.

    For nested records and a small cohort, that check takes longer than the kernel.
    """
    compiled, dispatcher = None, cast(Any, function)

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            types = tuple(map(numba.typeof, arguments))
            if types not in dispatcher.signatures:
                dispatcher.compile(types)
            compiled = dispatcher.get_overload(types)
        return compiled(*arguments)

    return cast(Function, call)


def vectorised(function: Callable[..., float]) -> Callable[..., Floats]:
    """A kernel of numbers as a NumPy ufunc. It is given only floats, so it is compiled once."""
    ufunc = _compile(numba.vectorize, function)

    @functools.wraps(function)
    def call(*arguments: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):  # a log-probability of −inf is no error
            return ufunc(*(np.asarray(x, dtype=float) for x in arguments))

    return call
