"""Compiling a model and sampling it with nutpie.

nutpie's own route for PyMC models writes the array sizes into the compiled code, stores every
free variable and all of the warm-up, and jitters initial values by ±1. This one compiles a
function that serves cohorts of any size, and keeps only the draws that users read.
"""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import psutil
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import graph_inputs, graph_replace, rewrite_graph
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.linker import NumbaLinker
from pytensor.tensor.sharedvar import TensorSharedVariable

from lbdp_bayes._errors import InputError
from lbdp_bayes.inference.specification import SamplerSettings
from lbdp_bayes.inference.variables import Builder, data
from lbdp_bayes.process.compiled import Floats

# The hidden paths are most of a fit's size, and 7 digits are far beyond their Monte Carlo error.
_SINGLE_PRECISION_DIMS = {"visit"}
# Summaries and saving work on copies of some variables.
_MEMORY_HEADROOM = 2


class _ThreadedLinker(NumbaLinker):
    """Releases the interpreter's lock, so that chains run in parallel."""

    def jit_compile(self, fn_and_cache: tuple[Any, str | None]) -> Any:
        function, key = fn_and_cache
        return numba_njit(function.py_func, final_function=True, cache=key is not None, nogil=True)


@dataclass(frozen=True)
class Compiled:
    """`evaluate` takes a point to its log-density, its gradient, and the kept variables joined."""

    evaluate: Callable[[Floats], tuple[Floats, Floats, Floats]]
    start: Floats
    jitter: Floats


# Functions compiled in this process, by the shape of their model. With each is the position of its
# every input among the model's data. PyTensor's disk cache saves the compiling but not the
# rewriting of the graph, which takes longer than sampling a small cohort.
_COMPILED: dict[str, tuple[Callable[..., Any], list[int]]] = {}


def _compile(
    model: pm.Model, free: list[Any], kept: list[Any], given: list[Any]
) -> tuple[Callable[..., Any], list[int]]:
    """`given[0]` holds where each free variable starts in the joined point."""
    values = [model.rvs_to_values[variable] for variable in free]
    rewrites = ["canonicalize", "stabilize", "local_remove_check_parameter"]
    logp = rewrite_graph(model.logp(), include=rewrites)
    parts = pt.grad(logp, values), model.replace_rvs_by_values(kept)
    outputs = [logp, *(pt.concatenate([x.ravel() for x in part]) for part in parts)]
    point, edges = pt.vector("point"), given[0]
    pieces = {
        value: point[edges[index] : edges[index + 1]] if value.ndim else point[index]
        for index, value in enumerate(values)
    }
    mode = Mode(_ThreadedLinker(), get_mode("NUMBA").provided_optimizer)
    function = pytensor.function([point], graph_replace(outputs, pieces), mode=mode)
    return function.vm.jit_fn, [given.index(shared) for shared in function.get_shared()]


def compile_model(model: pm.Model, build: Builder) -> Compiled:
    free = sorted(model.free_RVs, key=lambda variable: variable.ndim)
    starts = [_unconstrained(model, variable, build.starts[variable.name][0]) for variable in free]
    sizes, kept = [start.size for start in starts], [model[name] for name in build.kept]

    observed = [model.rvs_to_values[variable] for variable in model.observed_RVs]
    roots = [*free, *kept, *model.observed_RVs, *observed, *model.potentials]
    given = [data(np.cumsum([0, *sizes]))]
    given += [x for x in graph_inputs(roots) if isinstance(x, TensorSharedVariable)]
    shape = re.sub(r"RNG\(.*?\)", "", pytensor.dprint(roots, file="str", print_type=True))
    if shape not in _COMPILED:
        _COMPILED[shape] = _compile(model, free, kept, given)
    function, positions = _COMPILED[shape]
    inputs = [given[position].get_value(borrow=True) for position in positions]

    start = np.concatenate([start.ravel() for start in starts])
    logp_at_start, gradient, _ = function(start, *inputs)
    if not (np.isfinite(logp_at_start) and np.isfinite(gradient).all()):
        raise InputError(
            "The data are impossible at the model's starting point.",
            "Check any priors that you fixed or narrowed, or try likelihood='pseudo'.",
        )
    jitter = np.repeat([build.starts[variable.name][1] for variable in free], sizes)
    return Compiled(lambda at: function(at, *inputs), start, jitter)


def _unconstrained(model: pm.Model, variable: Any, value: Floats) -> Floats:
    transform = model.rvs_to_transforms[variable]
    if transform is None:
        return np.asarray(value, dtype=float)
    moved = transform.forward(pt.as_tensor(value, dtype="float64"), *variable.owner.inputs)
    return np.asarray(moved.eval(mode=Mode("py", None)))


def allocate(model: pm.Model, build: Builder, settings: SamplerSettings) -> xr.Dataset:
    """Room for the draws, or an error if there is none. Pages are claimed only when written."""
    layout = {}
    for name in build.kept:
        dims = tuple(model.named_vars_to_dims.get(name, ()))
        shape = (settings.chains, settings.draws, *(len(model.coords[dim]) for dim in dims))
        layout[name] = dims, shape, np.dtype("f4" if _SINGLE_PRECISION_DIMS & set(dims) else "f8")
    size = sum(np.prod(shape, dtype=float) * dtype.itemsize for _, shape, dtype in layout.values())
    needed, available = _MEMORY_HEADROOM * size, psutil.virtual_memory().available
    if needed > available:
        raise InputError(
            f"The draws would need {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            "is free.",
            f"Ask for at most {int(settings.draws * available / needed):,} draws, use fewer "
            "chains, or fit fewer genes at a time.",
        )
    coords = {dim: list(model.coords[dim]) for dims, *_ in layout.values() for dim in dims}
    return xr.Dataset(
        {
            name: (("chain", "draw", *dims), np.empty(shape, dtype))
            for name, (dims, shape, dtype) in layout.items()
        },
        coords={"chain": np.arange(settings.chains), "draw": np.arange(settings.draws), **coords},
    )


def sample(
    compiled: Compiled,
    posterior: xr.Dataset,
    settings: SamplerSettings,
    seed: int,
    cores: int | None,
    progress: bool,
) -> xr.DataTree:
    """Fill `posterior`. After Ctrl-C it is cut to the draws that were made."""
    stores = [variable.to_numpy() for variable in posterior.data_vars.values()]
    edges = np.cumsum([0, *(store[0, 0].size for store in stores)])

    def logp_and_gradient(point: Floats) -> tuple[float, Floats]:
        logp, gradient, _ = compiled.evaluate(point)
        return float(logp), gradient

    free_slots = itertools.count()

    def make_recorder(*_: int) -> Callable[[Floats], Any]:
        """nutpie does not say which chain this is, so it takes a slot and reports that."""
        counter, slot = itertools.count(-settings.tune), -1

        def record(point: Floats) -> dict[str, Floats]:
            nonlocal slot
            draw = next(counter)
            slot = next(free_slots) if draw == 0 else slot
            if draw >= 0:
                kept = compiled.evaluate(point)[2]
                for store, first, last in zip(stores, edges, edges[1:], strict=False):
                    store[slot, draw] = kept[first:last].reshape(store.shape[2:])
            return {"slot": np.array(float(slot))}

        return record

    def initial_point(chain_seed: int) -> Floats:
        shifts = np.random.default_rng(chain_seed).uniform(-1, 1, compiled.start.size)
        return compiled.start + compiled.jitter * shifts

    target = from_pyfunc(
        compiled.start.size,
        lambda: logp_and_gradient,
        make_recorder,
        [np.dtype(float)],
        [()],
        ["slot"],
        make_initial_point_fn=initial_point,
    )
    trace = nutpie.sample(
        target,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        target_accept=settings.target_accept,
        cores=cores,
        seed=seed,
        progress_bar=progress,
        save_warmup=False,
    )
    if "posterior" not in trace.children or not trace["posterior"].sizes.get("draw"):
        raise KeyboardInterrupt("Stopped during warm-up, so there are no draws to keep.")
    _put_chains_in_order(stores, trace["posterior"]["slot"].to_numpy()[:, 0])
    return _finished_part(posterior, trace)


def _put_chains_in_order(stores: list[Floats], slot_of_chain: Floats) -> None:
    """By swaps, which need room for only two chains of one variable."""
    holds = list(range(len(stores[0])))
    for chain in np.flatnonzero(~np.isnan(slot_of_chain)).tolist():
        place = holds.index(int(slot_of_chain[chain]))
        if place != chain:
            holds[chain], holds[place] = holds[place], holds[chain]
            for store in stores:
                store[[chain, place]] = store[[place, chain]]


def _finished_part(posterior: xr.Dataset, trace: xr.DataTree) -> xr.DataTree:
    """The largest block of chains by draws that was filled."""
    made = trace["posterior"]["slot"].notnull().sum("draw").to_numpy()
    draws = max(made, key=lambda length: length * (made >= length).sum())
    stats = trace["sample_stats"].to_dataset()
    # Statistics that exist only for some draws, such as a divergence's message, cannot be saved.
    stats = stats[[name for name, x in stats.items() if x.ndim == 2 and x.dtype.kind in "biuf"]]
    stats = stats.rename(depth="tree_depth", logp="lp")
    groups = {"posterior": posterior, "sample_stats": stats}
    if (made < posterior.sizes["draw"]).any() or len(made) < posterior.sizes["chain"]:
        block = {"chain": np.flatnonzero(made >= draws), "draw": slice(draws)}
        groups = {name: group.isel(block) for name, group in groups.items()}
    return xr.DataTree.from_dict(groups)
