"""The kernels of `process` as PyTensor operations, differentiable and compiled by numba."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.scalar import ScalarOp
from pytensor.tensor import TensorVariable, as_tensor, tensor
from pytensor.tensor.elemwise import Elemwise

from lbdp_bayes.process.compiled import source_key


def _is_connected(cotangent: Any) -> bool:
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
        if any(map(_is_connected, cotangents[1:])):
            return [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        partials = dict(zip(self.smooth_in, outputs[1:], strict=True))
        return [
            cotangents[0] * partials[i] if i in partials else grad_undefined(self, i, x)
            for i, x in enumerate(inputs)
        ]


class ArrayKernelOp(Op):
    """A kernel from arrays to arrays of floats.

    `gradient` takes the inputs, outputs and cotangents to the gradients by input position.
    """

    __props__ = ("name",)

    def __init__(
        self,
        kernel: Callable[..., Any],
        ndims: Sequence[int],
        gradient: Callable[..., dict[int, Any]] | None = None,
    ) -> None:
        self.kernel, self.ndims, self.gradient = kernel, ndims, gradient
        self.name = kernel.__name__

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.ndims]
        return Apply(self, [as_tensor(x) for x in inputs], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        results = self.kernel(*map(np.ascontiguousarray, inputs))
        for storage, value in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            storage[0] = value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        pairs = zip(cotangents, outputs, strict=True)
        filled = [
            cotangent if _is_connected(cotangent) else output.zeros_like()
            for cotangent, output in pairs
        ]
        gradients = self.gradient(inputs, outputs, filled) if self.gradient else {}
        return [gradients.get(i, grad_not_implemented(self, i, x)) for i, x in enumerate(inputs)]


@register_funcify_and_cache_key(KernelOp)
def _compile_scalar_kernel(op: KernelOp, **_: Any) -> tuple[Callable[..., Any], str]:
    return op.kernel, f"lbdp_bayes_{op.name}_{source_key()}"


@register_funcify_and_cache_key(ArrayKernelOp)
def _compile_array_kernel(
    op: ArrayKernelOp, node: Apply, **_: Any
) -> tuple[Callable[..., Any], str]:
    """Loops are vectorised only over arrays known to be contiguous, which PyTensor's may not be."""
    names = [f"x{index}" for index in range(len(node.inputs))]
    arguments = ", ".join(f"np.ascontiguousarray({name})" for name in names)
    scope = {"np": np, "kernel": op.kernel}
    exec(f"def {op.name}({', '.join(names)}): return kernel({arguments})", scope)
    return numba_njit(scope[op.name]), f"lbdp_bayes_{op.name}_{source_key()}"


def elementwise(
    kernel: Callable[..., Any], nin: int, smooth_in: Sequence[int]
) -> Callable[..., TensorVariable]:
    """The kernel's value as a broadcasting function of tensors."""
    op = Elemwise(KernelOp(kernel, nin, smooth_in))
    return lambda *inputs: op(*(as_tensor(x).astype("float64") for x in inputs))[0]
