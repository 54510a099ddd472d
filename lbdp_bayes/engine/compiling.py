"""A model as one compiled function, which serves cohorts of any size.

nutpie's own route for PyMC models writes the array sizes into the compiled code, so each new
cohort would be compiled afresh.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import Constant, clone_replace, graph_inputs, graph_replace, rewrite_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Alloc, ScalarFromTensor
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.sharedvar import TensorSharedVariable

from lbdp_bayes._errors import InputError
from lbdp_bayes.engine.coordinates import Coordinates, data
from lbdp_bayes.engine.native import Bound, NativeLinker
from lbdp_bayes.process.compiled import Floats

# These cost nothing, and PyTensor's rewrites need to see them.
_RESHAPING = Alloc | DimShuffle | Shape | Shape_i | ScalarFromTensor


@dataclass(frozen=True)
class Compiled:
    """A model's log-density as a native function of the joined point and of `arrays`."""

    function: Any
    arrays: list[Any]
    start: Floats
    jitter: Floats

    def bound(self, kept: int = 0) -> Bound:
        """It takes a point to its density, its gradient, and `kept` of the kept values, joined."""
        return Bound(self.function, self.arrays, kept)


type _Functions = tuple[Callable[..., Any], Callable[..., Any]]

# Functions compiled in this process, by the shape of their model. PyTensor's disk cache saves the
# compiling but not the rewriting of the graph, which takes longer than sampling a small cohort.
_COMPILED: dict[str, _Functions] = {}


def _joined_graph(coordinates: Coordinates, free: list[Any], point: Any, edges: Any) -> list[Any]:
    """The outputs of `Compiled.bound`. Scalars come first in the point, then the vectors."""
    rewrites = ["canonicalize", "stabilize", "local_remove_check_parameter"]
    # Rewritten together, so that they go on sharing their work.
    logp, *kept = rewrite_graph(coordinates.density(), include=rewrites)
    parts = pt.grad(logp, free), kept
    outputs = [logp, *(pt.concatenate([x.ravel() for x in part]) for part in parts)]
    pieces = {
        value: point[edges[index] : edges[index + 1]] if value.ndim else point[index]
        for index, value in enumerate(free)
    }
    return graph_replace(outputs, pieces)


def _fixed_parts(outputs: list[Any], point: Any) -> list[Any]:
    """The largest parts of a graph that do not depend on the point."""
    fixed = {x for x in graph_inputs(outputs) if x is not point}
    parts: dict[Any, None] = {}
    for node in toposort(outputs):
        reshapes = isinstance(node.op, _RESHAPING) or node.op == pt.second
        if fixed.issuperset(node.inputs) and not reshapes:
            fixed.update(node.outputs)
        else:
            parts |= {x: None for x in node.inputs if x in fixed and not isinstance(x, Constant)}
    return list(parts)


def _compile(outputs: list[Any], point: Any, given: list[Any]) -> _Functions:
    """A function of the point and the fixed parts, and one that works those out from the data."""
    fixed = _fixed_parts(outputs, point)
    # Single numbers travel together, since each argument of a compiled function costs time.
    numbers, joined = [part for part in fixed if not part.ndim], pt.vector("numbers")
    unpacked = {part: joined[index].astype(part.dtype) for index, part in enumerate(numbers)}
    arrays = {part: part.type() for part in fixed if part.ndim}
    function = pytensor.function(
        [point, joined, *arrays.values()],
        clone_replace(outputs, arrays | unpacked),
        mode=Mode(NativeLinker(), get_mode("NUMBA").provided_optimizer),
        on_unused_input="ignore",
    )
    inputs = {x: x.type() for x in given}
    prepare = pytensor.function(
        list(inputs.values()),
        clone_replace([pt.stack([x.astype(joined.dtype) for x in numbers]), *arrays], inputs),
        mode=Mode("py", None),
        on_unused_input="ignore",
    )
    return function.vm.jit_fn, prepare


def compile_density(coordinates: Coordinates) -> Compiled:
    model, free = coordinates.model, sorted(coordinates.free, key=lambda variable: variable.ndim)
    starts, jitters = zip(*(coordinates.free[variable] for variable in free), strict=True)
    sizes = [start.size for start in starts]

    observed = [model.rvs_to_values[variable] for variable in model.observed_RVs]
    roots = [*coordinates.kept, *model.observed_RVs, *observed, *coordinates.values.values()]
    roots += coordinates.log_densities
    given = [data(np.cumsum([0, *sizes]))]
    given += [x for x in graph_inputs(roots) if isinstance(x, TensorSharedVariable)]
    shape = re.sub(r"RNG\(.*?\)", "", pytensor.dprint(roots, file="str", print_type=True))
    if shape not in _COMPILED:
        point = pt.vector("point")
        outputs = _joined_graph(coordinates, free, point, edges=given[0])
        _COMPILED[shape] = _compile(outputs, point, given)
    function, prepare = _COMPILED[shape]
    arrays = [np.array(x, order="C") for x in prepare(*(x.get_value(borrow=True) for x in given))]
    jitter = np.repeat(jitters, sizes)
    compiled = Compiled(function, arrays, np.concatenate([x.ravel() for x in starts]), jitter)

    logp_at_start, gradient, _ = compiled.bound()(compiled.start)
    if not (np.isfinite(logp_at_start) and np.isfinite(gradient).all()):
        raise InputError(
            "The data are impossible at the model's starting point.",
            "Check any priors that you fixed or narrowed, or try likelihood='pseudo'.",
        )
    return compiled
