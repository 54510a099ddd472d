"""The kernels of `process` as PyTensor operations, differentiable and compiled by numba."""

import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.scalar import ScalarOp
from pytensor.tensor import TensorVariable, as_tensor
from pytensor.tensor.elemwise import Elemwise

from lbdp_bayes import process


@cache
def _kernel_version() -> int:
    """Part of the cache key, so that compiled code never outlives a change to a kernel."""
    folders = Path(process.__file__).parent, Path(__file__).parent
    files = sorted(path for folder in folders for path in folder.glob("*.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in files))


def is_connected(cotangent: Any) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


class KernelOp(ScalarOp):
    """A scalar kernel that returns its value, then its derivative in each input of `smooth_in`.

    The gradient reuses those outputs, so one pass gives both.
    """

    __props__ = ("name", "nin", "smooth_in")

    def __init__(self, kernel: Callable[..., Any], nin: int, smooth_in: Sequence[int]) -> None:
        self.kernel, self.nin, self.smooth_in = kernel, nin, tuple(smooth_in)
        self.nout = 1 + len(self.smooth_in)
        self.name = kernel.__name__

    def resolve_dtypes(self, input_dtypes: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return ("float64",) * self.nin, ("float64",) * self.nout

    def impl(self, *inputs: float) -> tuple[float, ...]:
        return self.kernel(*map(float, inputs))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if any(map(is_connected, cotangents[1:])):
            return [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        partials = dict(zip(self.smooth_in, outputs[1:], strict=True))
        return [
            cotangents[0] * partials[i] if i in partials else grad_undefined(self, i, x)
            for i, x in enumerate(inputs)
        ]


def register_kernel(op_type: type) -> None:
    """Have numba call the operation's `kernel`, and cache the result."""

    @register_funcify_and_cache_key(op_type)
    def compile_kernel(op: Any, **_: Any) -> tuple[Callable[..., Any], str]:
        return op.kernel, f"lbdp_bayes_{op.kernel.__name__}_{_kernel_version()}"


register_kernel(KernelOp)


def elementwise(
    kernel: Callable[..., Any], nin: int, smooth_in: Sequence[int]
) -> Callable[..., TensorVariable]:
    """The kernel's value as a broadcasting function of tensors."""
    op = Elemwise(KernelOp(kernel, nin, smooth_in))
    return lambda *inputs: op(*(as_tensor(x).astype("float64") for x in inputs))[0]
