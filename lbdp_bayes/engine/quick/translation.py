"""A PyTensor graph as a `Program`.

PyTensor's own back ends compile each new graph, which takes far longer than sampling a small
cohort. Here the data are known, so whatever depends on them alone is worked out at once. What is
left is arithmetic, moving elements about, and our kernels.

Only the operations in `ELEMENTWISE` and `MOVING`, and sums, are accepted. A property test compares
each of them with PyTensor. Do not add more: the stock back end takes whatever is declined here.
"""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.graph import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import basic as scalar
from pytensor.scalar import math as special
from pytensor.tensor import basic, math, subtensor
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from lbdp_bayes.distributions.ops import ArrayKernelOp, KernelOp
from lbdp_bayes.engine.quick.machine import Code, entry_point
from lbdp_bayes.engine.quick.program import Program, ProgramWriter
from lbdp_bayes.engine.quick.schedule import Array, Varying

_ARITHMETIC = (
    *(scalar.Add, scalar.Sub, scalar.Mul, scalar.TrueDiv, scalar.Neg, scalar.Abs, scalar.Sign),
    *(scalar.Sqr, scalar.Sqrt, scalar.Pow, scalar.Exp, scalar.Expm1, scalar.Log, scalar.Log1p),
    *(special.Log1mexp, special.Softplus, special.Sigmoid, scalar.Maximum, scalar.Minimum),
    *(scalar.Switch, scalar.Second, scalar.Identity, scalar.Cast),
)
_LOGIC = (
    *(scalar.LT, scalar.LE, scalar.GT, scalar.GE, scalar.EQ, scalar.NEQ),
    *(scalar.IsInf, scalar.AND, scalar.OR),
)
# The machine holds only doubles, so each is accepted only for this type of result.
ELEMENTWISE = dict.fromkeys(_ARITHMETIC, "float64") | dict.fromkeys(_LOGIC, "bool")
# How many of the first inputs hold the elements that are moved; None is all. The rest are places.
MOVING = {
    **dict.fromkeys([basic.Join, basic.MakeVector]),
    **dict.fromkeys([basic.Alloc, basic.Split, DimShuffle, Reshape, SpecifyShape], 1),
    **dict.fromkeys([subtensor.Subtensor, subtensor.AdvancedSubtensor], 1),
    **dict.fromkeys([subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor], 2),
}
_PART_OF = {
    subtensor.IncSubtensor: subtensor.Subtensor,
    subtensor.AdvancedIncSubtensor: subtensor.AdvancedSubtensor,
}
_SAME_AS = {"AND": "MINIMUM", "OR": "MAXIMUM"}
# Operands that leave the other one as it is.
_IDLE = {"ADD": 0, "SUB": 0, "MUL": 1, "TRUEDIV": 1, "POW": 1}


class DeclinedError(Exception):
    """The graph has an operation that the interpreter is not tested on."""


def _performed(node: Apply, inputs: Sequence[Any]) -> list[np.ndarray]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, list(inputs), outputs)
    return [np.asarray(x[0]) for x in outputs]


def _is_all(array: Array, number: float) -> bool:
    return not isinstance(array, Varying) and bool((array == number).all())


def _floats(array: Array) -> Array:
    return array if isinstance(array, Varying) else np.asarray(array, float)


def _positions(array: Array, first: int = 0) -> np.ndarray:
    return np.arange(first, first + array.size, dtype=float).reshape(array.shape)


class _Translator(ProgramWriter):
    def joined(self, parts: Sequence[Array]) -> Varying:
        out = place = self.new((sum(x.size for x in parts),))
        for part in parts:
            self.write(Code.COPY, part.size, place, _floats(part))
            place = place._replace(start=place.start + part.size)
        return out

    def taken(self, source: Varying, positions: np.ndarray) -> Varying:
        index = positions.ravel().astype(np.uint32)
        if not index.size or (np.diff(index.astype(int)) == 1).all():
            return Varying(source.block, source.start + int(index[:1].sum()), positions.shape)
        if source.size == 1:
            return self.write(Code.FILL, index.size, self.new(positions.shape), source)
        return self.write(Code.GATHER, index.size, self.new(positions.shape), source, index)

    def spread(self, array: Array, to: tuple[int, ...]) -> Array:
        if array.shape == to:
            return _floats(array)
        if isinstance(array, Varying):
            return self.taken(array, np.broadcast_to(_positions(array), to))
        return np.broadcast_to(_floats(array), to)

    def added_at(self, base: Array, positions: np.ndarray, values: Array) -> Varying:
        out, index = self.joined([base])._replace(shape=base.shape), positions.astype(np.uint32)
        return self.write(Code.ADD_AT, index.size, out, self.spread(values, index.shape), index)

    def moved(self, node: Apply, inputs: list[Array]) -> list[Array]:
        """To see where an operation puts its elements, give it their positions in their place."""
        moved = inputs[: MOVING[type(node.op)]]
        places = inputs[len(moved) :]
        is_exact = node.outputs[0].dtype == "float64" or isinstance(node.op, DimShuffle)
        is_odd = getattr(node.op, "ignore_duplicates", False)
        if not is_exact or is_odd or any(isinstance(x, Varying) for x in places):
            raise DeclinedError(str(node))
        if type(node.op) in _PART_OF and not node.op.set_instead_of_inc:
            part = _PART_OF[type(node.op)](node.op.idx_list)(node.inputs[0], *node.inputs[2:])
            positions = _performed(part.owner, [_positions(moved[0]), *places])[0]
            return [self.added_at(moved[0], positions, moved[1])]
        firsts = np.cumsum([0, *(x.size for x in moved)])
        stand_ins = [*map(_positions, moved, firsts), *places]
        source = moved[0] if len(moved) == 1 else self.joined(moved)
        assert isinstance(source, Varying)
        return [self.taken(source, positions) for positions in _performed(node, stand_ins)]

    def summed(self, array: Varying, axes: tuple[int, ...] | None) -> Array:
        total = _positions(array).sum(axis=axes, keepdims=True)
        zeros = np.zeros(total.squeeze(axes).shape)
        if total.size == array.size:
            return array._replace(shape=zeros.shape)
        if total.size == 1 and array.size:
            return self.write(Code.SUM, array.size, self.new(zeros.shape), array)
        return self.added_at(zeros, np.broadcast_to(_positions(total), array.shape), array)

    def applied(self, name: str, *operands: Any) -> Array:
        """A function of each element, by the name of its scalar operation."""
        inputs = [_floats(x) for x in operands]
        to = np.broadcast_shapes(*(x.shape for x in inputs))
        if name in ("ADD", "MUL"):  # fixed parts and single numbers go first, to be joined cheaply
            if len(inputs) > 2:
                inputs.sort(key=lambda x: (x.size > 1, isinstance(x, Varying)))
                return reduce(lambda a, b: self.applied(name, a, b), inputs)
            inputs.sort(key=lambda x: (x.size == 1, not isinstance(x, Varying)))
            if not any(isinstance(x, Varying) for x in inputs):
                return (np.add if name == "ADD" else np.multiply)(*map(np.asarray, inputs))
            # As in PyTensor's own rewrites, a fixed 0 cancels even a NaN.
            if name == "MUL" and any(_is_all(x, 0) for x in inputs):
                return np.zeros(to)
            if _is_all(inputs[0], _IDLE[name]):
                return self.spread(inputs[1], to)
        a, b, size = inputs[0], inputs[-1], int(np.prod(to))
        is_by_number = b.size == 1 < size == a.size
        match name:
            case "CAST" | "IDENTITY" | "SECOND":
                return self.spread(b, to)
            case _ if name in _IDLE and _is_all(b, _IDLE[name]):
                return self.spread(a, to)
            case "SWITCH" if _is_all(a, 0) or _is_all(a, 1):
                return self.spread(b if _is_all(a, 0) else inputs[1], to)
            case "NEG":
                return self.applied("MUL", a, -1)
            case "LOG1MEXP":
                return self.applied("LOG", self.applied("NEG", self.applied("EXPM1", a)))
            case "SQR" | "POW" if name == "SQR" or _is_all(b, 2):
                return self.applied("MUL", a, a)
            case "POW" if _is_all(b, 0.5):
                return self.applied("SQRT", a)
            case "POW" if _is_all(b, -0.5):
                return self.applied("TRUEDIV", 1, self.applied("SQRT", a))
            case "SUB" if is_by_number:
                return self.applied("ADD", a, self.applied("NEG", b))
            case "ADD" | "MUL" if is_by_number:
                code = Code.SHIFT if name == "ADD" else Code.SCALE
                return self.write(code, size, self.new(to), a, b)
        code = Code[_SAME_AS.get(name, name)]
        return self.write(code, size, self.new(to), *(self.spread(x, to) for x in inputs))

    def kernel(self, node: Apply, inputs: list[Array]) -> list[Varying]:
        op = getattr(node.op, "scalar_op", node.op)
        if of_numbers := isinstance(op, KernelOp):
            shapes = [np.broadcast_shapes(*(x.shape for x in inputs))] * op.nout
            inputs = [self.spread(x, shapes[0]) for x in inputs]
            inputs = [
                x._replace(shape=(x.size,)) if isinstance(x, Varying) else x.ravel() for x in inputs
            ]
        else:  # the shapes of its results never depend on the values that vary
            trial = [np.full(x.shape, 0.5) if isinstance(x, Varying) else x for x in inputs]
            shapes = [x.shape for x in _performed(node, trial)]
        kinds = tuple((str(getattr(x, "dtype", "float64")), len(x.shape)) for x in inputs)
        entry = entry_point(op.kernel, kinds, len(shapes), of_numbers)
        return self.call(entry, inputs, shapes, len(inputs) if of_numbers else op.per_element)

    def node(self, node: Apply, inputs: list[Any]) -> Sequence[Array]:
        """The outputs of an operation of which some input varies."""
        op, scalar_op = node.op, getattr(node.op, "scalar_op", None)
        if isinstance(op, ViewOp):
            return inputs
        if isinstance(op, CheckAndRaise) and all(map(_is_all, inputs[1:], [1] * len(inputs))):
            return inputs[:1]
        if isinstance(op, Shape | Shape_i):
            return _performed(node, [np.broadcast_to(0.0, inputs[0].shape)])
        if isinstance(op, ArrayKernelOp) or isinstance(scalar_op, KernelOp):
            return self.kernel(node, inputs)
        if type(op) is Elemwise and ELEMENTWISE.get(type(scalar_op)) == node.outputs[0].dtype:
            return [self.applied(type(scalar_op).__name__.upper(), *inputs)]
        if type(op) is math.Sum and node.outputs[0].dtype == "float64":
            return [self.summed(inputs[0], op.axis)]
        if type(op) in MOVING:
            return self.moved(node, inputs)
        raise DeclinedError(f"{node}, of type {node.outputs[0].type}")


def _identity(array: Array) -> object:
    if not isinstance(array, np.ndarray):
        return array
    return array.dtype, array.shape, hashlib.sha1(array.tobytes()).digest()


def translate(shapes: Mapping[Any, tuple[int, ...]], *functions: Sequence[Any]) -> list[Program]:
    """A program for each list of outputs. Its point is the variables of `shapes`, joined."""
    writer, known, done = _Translator(), dict[Any, Array](), dict[Any, Sequence[Array]]()
    point = place = writer.new((sum(int(np.prod(x)) for x in shapes.values()),))
    for variable, shape in shapes.items():
        known[variable] = place._replace(shape=shape)
        place = place._replace(start=place.start + known[variable].size)

    def value(x: Any) -> Any:
        if x in known:
            return known[x]
        data = x.data if isinstance(x, Constant) else x.get_value(borrow=True)
        return None if data is None else np.asarray(data)

    results = [x for outputs in functions for x in outputs]
    nodes = [node for node in toposort(results, blockers=shapes) if node.outputs[0] not in shapes]
    uses = Counter([*results, *(x for node in nodes for x in node.inputs)])
    for node in nodes:
        inputs = [value(x) for x in node.inputs]
        if not any(isinstance(x, Varying) for x in inputs):
            known.update(zip(node.outputs, _performed(node, inputs), strict=True))
        else:
            if (key := (node.op, *map(_identity, inputs))) not in done:
                done[key] = writer.node(node, inputs)
            known.update(zip(node.outputs, done[key], strict=True))
        # What is worked out from the data can be large, such as every window's dose in every step.
        uses.subtract(node.inputs)
        for finished in (x for x in node.inputs if not uses[x]):
            known.pop(finished, None)
    return [writer.finish(point, writer.joined([value(x) for x in each])) for each in functions]
