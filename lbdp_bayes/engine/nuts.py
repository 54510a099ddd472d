"""Chains of nutpie's NUTS on a compiled model, which can be halted, looked at and sent on.

nutpie's own route for PyMC models stores every free variable and all of the warm-up, and jitters
initial values by ±1. This one keeps only the draws that users read.
"""

import contextlib
import ctypes
import threading
import warnings
from collections.abc import Callable, Mapping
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
    """What each chain's thread calls after a draw. It stores the draw, or waits for leave to.

    Draws count from −`tune`. nutpie does not say which chain calls, so each thread takes a number
    and gives it to nutpie as its draw, and `chain_of_thread` is read off the first of those.
    """

    def __init__(self, compiled: Compiled, settings: SamplerSettings, cores: int) -> None:
        self.stores: list[Floats] = []
        self.chain_of_thread = np.arange(settings.chains)
        self.made = [-settings.tune] * settings.chains
        self.halted = threading.Event()
        self._limit, self._waiting, self._is_closed = -settings.tune, 0, False
        self._kept, self._threads = compiled.kept, dict[int, int]()
        self._gate, self._cores = threading.Condition(), threading.Semaphore(cores)
        self._callback = _EXPAND(self._record)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def allow(self, draws: int) -> None:
        with self._gate:
            self.halted.clear()
            self._limit, self._waiting = draws, 0
            self._gate.notify_all()

    def close(self) -> None:
        self._is_closed, self.stores = True, []
        self._cores.release(len(self.made))
        self.allow(2**62)

    def _wait_at_limit(self, thread: int) -> None:
        with self._gate:
            if self.made[thread] < self._limit:
                return
            self._cores.release()
            self._waiting += 1
            if self._waiting == len(self.made):
                self.halted.set()
            self._gate.wait_for(lambda: self.made[thread] < self._limit)
        self._cores.acquire()

    def _record(self, size: int, _: int, point: Any, out: Any, __: Any) -> int:
        out[0] = np.nan  # an error in a callback is only printed, so mark the draw as lost
        if (identity := threading.get_ident()) not in self._threads:
            with self._gate:
                self._threads[identity] = len(self._threads)
            self._cores.acquire()
        self._wait_at_limit(thread := self._threads[identity])
        stores, draw, chain = self.stores, self.made[thread], self.chain_of_thread[thread]
        if self._is_closed:
            return 0
        self.made[thread] += 1
        if draw >= 0:
            kept = self._kept(np.ctypeslib.as_array(point, (size,)))[1]
            for store in stores:
                values, kept = np.split(kept, [store[0, 0].size])
                store[chain, draw] = values.reshape(store.shape[2:])
        out[0] = thread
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
        shape_info=(["thread"], None, [()]),
        _shapes={"thread": ()},
        dims={},
        _coords={},
        shared_data={},
        shared_var_keys={},
    )


class Chains:
    """They can make up to `settings.draws`, and where they halt does not change a draw.

    `tuning` has options of nutpie.
    """

    def __init__(
        self,
        compiled: Compiled,
        settings: SamplerSettings,
        tuning: Mapping[str, Any],
        seed: int,
        cores: int | None,
    ) -> None:
        self._tune, self._is_begun = settings.tune, False
        self._recorder = _Recorder(compiled, settings, cores or loky.cpu_count())
        self._sampler = nutpie.sample(
            _for_nutpie(compiled, self._recorder),
            draws=settings.draws + 1,  # a chain halts on making one too many
            tune=settings.tune,
            chains=settings.chains,
            target_accept=settings.target_accept,
            cores=settings.chains,  # a thread for each; the recorder rations the cores
            seed=seed,
            exact_normal_trajectory=True,  # exact for a standard normal, which we are near
            step_size_jitter=0.03,
            progress_bar=False,
            blocking=False,
            **tuning,
        )

    def _run(self, draws: int, show: Callable[[float], None]) -> xr.DataTree:
        self._recorder.allow(draws)
        while not self._recorder.halted.wait(0.2):
            show(float(np.mean(self._recorder.made)))
            with contextlib.suppress(TimeoutError):
                self._sampler.wait(timeout=0.001)  # raises the error of a chain that failed
        return self._trace()

    def _trace(self) -> xr.DataTree:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Found chain dimension to be longer than draw")
            return self._sampler.inspect()

    def fill(self, posterior: xr.Dataset, show: Callable[[float], None]) -> Groups:
        """Put the draws so far in `posterior`, and make the rest. Ctrl-C cuts them short."""
        recorder, stores = self._recorder, [x.to_numpy() for x in posterior.data_vars.values()]
        for earlier, store in zip(recorder.stores, stores, strict=False):
            store[:, : earlier.shape[1]] = earlier
        recorder.stores = stores
        if not self._is_begun:
            first = self._run(1 - self._tune, show)["warmup_posterior"].dataset["thread"][:, 0]
            recorder.chain_of_thread, self._is_begun = np.argsort(first.to_numpy()), True
        try:
            trace = self._run(posterior.sizes["draw"], show)
        except KeyboardInterrupt:
            if max(recorder.made) < 2:
                raise KeyboardInterrupt("Stopped in warm-up, so there are no draws.") from None
            trace = self._trace()
        return _finished_part(posterior, trace)

    def close(self) -> None:
        self._recorder.close()
        with contextlib.suppress(ValueError):  # it has already failed
            self._sampler.cancel()


def _finished_part(posterior: xr.Dataset, trace: xr.DataTree) -> Groups:
    """The largest block of chains by draws that was filled."""
    stats = trace["sample_stats"].to_dataset()
    # Statistics that exist only for some draws, such as a divergence's message, cannot be saved.
    stats = stats[[name for name, x in stats.items() if x.ndim == 2 and x.dtype.kind in "biuf"]]
    groups = {"posterior": posterior, "sample_stats": stats.rename(depth="tree_depth", logp="lp")}
    made = trace["posterior"]["thread"].notnull().sum("draw").to_numpy()
    if (made < posterior.sizes["draw"]).any():
        draws = max(made, key=lambda length: length * (made >= length).sum())
        block = {"chain": np.flatnonzero(made >= draws), "draw": slice(draws)}
        groups = {name: group.isel(block) for name, group in groups.items()}
    return groups
