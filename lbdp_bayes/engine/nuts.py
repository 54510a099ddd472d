"""Sampling a compiled model with nutpie.

nutpie's own route for PyMC models stores every free variable and all of the warm-up, and jitters
initial values by ±1. This one keeps only the draws that users read.
"""

import ctypes
import itertools
import threading
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import loky
import numpy as np
import nutpie
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel

from lbdp_bayes.engine.compiling import Compiled
from lbdp_bayes.engine.machine import machine
from lbdp_bayes.model.specification import SamplerSettings
from lbdp_bayes.process.compiled import Floats

type Groups = dict[str, xr.Dataset]

# nutpie's signature for turning a point into what it stores.
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_EXPAND = ctypes.CFUNCTYPE(
    ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, _DOUBLES, _DOUBLES, ctypes.c_void_p
)


class _Recorder:
    """Writes each draw's kept variables straight into `stores`, and gives nutpie only the slot.

    nutpie does not say which chain a draw is of, but a thread runs one chain after another. So
    each chain takes the next free slot, and they are put in order afterwards.
    """

    def __init__(self, compiled: Compiled, stores: list[Floats], settings: SamplerSettings) -> None:
        self._stores, self._settings = stores, settings
        self.last_points = np.tile(compiled.start, (settings.chains, 1))
        self._edges = np.cumsum([0, *(store[0, 0].size for store in stores)])
        self._free_slots = itertools.count()
        self._kept = compiled.kept
        self._threads: defaultdict[int, Iterator[tuple[int, int]]] = defaultdict(self._places)
        self._callback = _EXPAND(self._record)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def _places(self) -> Iterator[tuple[int, int]]:
        while True:
            yield from itertools.repeat((-1, -1), self._settings.tune)
            yield from zip(itertools.repeat(next(self._free_slots)), range(self._settings.draws))

    def _record(self, size: int, _: int, point: Any, slot_out: Any, __: Any) -> int:
        slot, draw = next(self._threads[threading.get_ident()])
        slot_out[0] = np.nan  # an error in a callback is only printed, so mark the draw as lost
        if slot >= 0:
            self.last_points[slot] = np.ctypeslib.as_array(point, (size,))
            kept = self._kept(self.last_points[slot])[1]
            for store, values in zip(self._stores, np.split(kept, self._edges[1:-1]), strict=True):
                store[slot, draw] = values.reshape(store.shape[2:])
        slot_out[0] = slot
        return 0


def _for_nutpie(compiled: Compiled, recorder: _Recorder) -> CompiledPyMCModel:
    def initial_point(chain_seed: int) -> Floats:
        shifts = np.random.default_rng(chain_seed).uniform(-1, 1, compiled.start.size)
        return compiled.start + compiled.jitter * shifts

    return CompiledPyMCModel(
        compiled_logp_func=machine(),
        user_data=compiled.density.steps,
        logp_func=compiled.density,
        compiled_expand_func=recorder,
        expand_func=None,
        initial_point_func=initial_point,
        _n_dim=compiled.start.size,
        n_expanded=1,
        shape_info=(["slot"], None, [()]),
        _shapes={"slot": ()},
        dims={},
        _coords={},
        shared_data={},
        shared_var_keys={},
    )


@dataclass(frozen=True)
class Nuts:
    """A compiled model, and how to run it."""

    compiled: Compiled
    settings: SamplerSettings
    longest_step: float
    cores: int | None

    def start(
        self, stores: list[Floats], seed: int, progress: bool, blocking: bool = True
    ) -> tuple[Any, Floats]:
        """nutpie's result, and the array in which each slot's latest point is kept."""
        recorder, settings = _Recorder(self.compiled, stores, self.settings), self.settings
        started = nutpie.sample(
            _for_nutpie(self.compiled, recorder),
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            target_accept=settings.target_accept,
            cores=self.cores,
            seed=seed,
            save_warmup=False,
            exact_normal_trajectory=True,  # exact for a standard normal, which we are near
            max_step_size=self.longest_step,
            step_size_jitter=0.03,
            progress_bar=progress,
            blocking=blocking,
        )
        return started, recorder.last_points

    def sample(self, posterior: xr.Dataset, seed: int, progress: bool) -> tuple[Groups, Floats]:
        """Fill `posterior`, and give each chain's last point too. Ctrl-C cuts the draws short."""
        stores = [variable.to_numpy() for variable in posterior.data_vars.values()]
        trace, points = self.start(stores, seed, progress)
        if "posterior" not in trace.children or not trace["posterior"].sizes.get("draw"):
            raise KeyboardInterrupt("Stopped during warm-up, so there are no draws to keep.")
        _put_chains_in_order([*stores, points], trace["posterior"]["slot"].to_numpy()[:, 0])
        stores.clear()  # the recorder is in a cycle, and would go on holding the draws
        return _finished_part(posterior, trace), points

    def go_on(
        self, posterior: xr.Dataset, seed: int, points: Floats
    ) -> tuple[Groups, Floats] | None:
        """As `sample`, with each chain starting from its own point. None after Ctrl-C."""
        seeds = np.random.SeedSequence(seed).generate_state(len(points))
        settings, running, stats, ends = self.settings.updated(chains=1), [], [], []
        try:
            for batch in itertools.batched(range(len(points)), self.cores or loky.cpu_count()):
                # nutpie does not say which chain it is starting, so each gets its own sampler.
                for chain in batch:
                    resumed = replace(self.compiled, start=points[chain], jitter=0 * points[chain])
                    one = replace(self, compiled=resumed, settings=settings)
                    stores = [x.to_numpy()[chain : chain + 1] for x in posterior.data_vars.values()]
                    sampler, end = one.start(stores, int(seeds[chain]), False, blocking=False)
                    running.append((sampler, end, stores))
                while running:
                    stats.append(_statistics(running[0][0].wait()))
                    _, end, stores = running.pop(0)
                    ends.append(end[0])
                    stores.clear()
        except KeyboardInterrupt:
            for sampler, *_ in running:
                sampler.cancel()
            return None
        joined = xr.concat(stats, "chain").assign_coords(chain=posterior["chain"])
        return {"posterior": posterior, "sample_stats": joined}, np.array(ends)


def _statistics(trace: xr.DataTree) -> xr.Dataset:
    stats = trace["sample_stats"].to_dataset()
    # Statistics that exist only for some draws, such as a divergence's message, cannot be saved.
    stats = stats[[name for name, x in stats.items() if x.ndim == 2 and x.dtype.kind in "biuf"]]
    return stats.rename(depth="tree_depth", logp="lp")


def _put_chains_in_order(stores: list[Floats], slot_of_chain: Floats) -> None:
    """By swaps, which need room for only two chains of one variable."""
    holds = list(range(len(stores[0])))
    for chain in np.flatnonzero(~np.isnan(slot_of_chain)).tolist():
        place = holds.index(int(slot_of_chain[chain]))
        if place != chain:
            holds[chain], holds[place] = holds[place], holds[chain]
            for store in stores:
                store[[chain, place]] = store[[place, chain]]


def _finished_part(posterior: xr.Dataset, trace: xr.DataTree) -> Groups:
    """The largest block of chains by draws that was filled."""
    made = trace["posterior"]["slot"].notnull().sum("draw").to_numpy()
    draws = max(made, key=lambda length: length * (made >= length).sum())
    groups = {"posterior": posterior, "sample_stats": _statistics(trace)}
    if (made < posterior.sizes["draw"]).any() or len(made) < posterior.sizes["chain"]:
        block = {"chain": np.flatnonzero(made >= draws), "draw": slice(draws)}
        groups = {name: group.isel(block) for name, group in groups.items()}
    return groups
