"""Chains of NUTS on a compiled model, which can be looked at and sent on.

nutpie reserves memory for every draw that it is asked for, so it is never asked for more than are
needed now. A chain that goes on starts a new leg from its last point, with a new warm-up.
"""

import threading
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lbdp_bayes.engine.backend import Backend, Leg
from lbdp_bayes.engine.memory import longest_leg
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.specification import SamplerSettings

# Each coordinate of a chain starts within this of 0.
JITTER = 0.3


@dataclass
class _Chain:
    """`point` is where it stands. `warming` counts the steps of its present warm-up."""

    rng: np.random.Generator
    point: Floats
    draws: int = 0
    warming: int = 0
    reported_draws: int = 0
    statistics: list[pd.DataFrame] = field(default_factory=list)


class Chains:
    """A chain's draws depend on the seed alone, and not on the number of cores.

    `size` is the number of coordinates, and `tuning` has options of nutpie.
    """

    def __init__(
        self,
        backend: Backend,
        size: int,
        settings: SamplerSettings,
        tuning: Mapping[str, Any],
        seed: int,
        cores: int,
    ) -> None:
        self._backend, self._tune, self._cores = backend, settings.tune, cores
        self._options = {
            "target_accept": settings.target_accept,
            "exact_normal_trajectory": True,  # exact for a standard normal, which we are near
            "step_size_jitter": 0.03,
            **tuning,
        }
        generators = np.random.default_rng(seed).spawn(settings.chains)
        self._chains = [_Chain(rng, rng.uniform(-JITTER, JITTER, size)) for rng in generators]
        self._stores: list[Floats] = []
        self._attributes: dict[Any, Any] = {}
        self._stop = threading.Event()

    def fill(
        self, posterior: xr.Dataset, show: Callable[[float, float], None]
    ) -> dict[str, xr.Dataset]:
        """ArviZ's two groups, with the earlier draws and as many more as `posterior` has room for.

        `show` is given the chains' mean numbers of warm-up steps and of draws. Ctrl-C cuts the
        chains short, and what they had made is returned.
        """
        stores, length = [x.to_numpy() for x in posterior.values()], posterior.sizes["draw"]
        for earlier, store in zip(self._stores, stores, strict=False):
            store[:, : earlier.shape[1]] = earlier
        self._stores = stores
        for chain in self._chains:
            chain.warming = 0
        most = longest_leg(self._chains[0].point.size, self._tune, self._cores)
        # Filters of warnings are shared by all threads, so only this one may save and restore them.
        with warnings.catch_warnings(), ThreadPoolExecutor(self._cores) as pool:
            running = [pool.submit(self._advance, k, length, most) for k in range(len(stores[0]))]
            try:
                while (state := wait(running, 0.2, FIRST_EXCEPTION)).not_done:
                    for finished in state.done:
                        finished.result()
                    show(*np.mean([(x.warming, x.reported_draws) for x in self._chains], axis=0))
            except KeyboardInterrupt:
                warnings.simplefilter("ignore")  # nutpie warns that a chain may have no draws
                self._stop.set()
            except BaseException:
                self._stop.set()
                raise
        for finished in running:
            finished.result()
        return self._finished_part(posterior)

    def _advance(self, number: int, length: int, longest: int) -> None:
        """Take one chain on to `length` draws, in legs of at most `longest`."""
        chain = self._chains[number]
        while chain.draws < length and not self._stop.is_set():
            self._run_leg(number, min(length - chain.draws, longest))

    def _run_leg(self, number: int, draws: int) -> None:
        chain, before = self._chains[number], self._chains[number].draws

        def keep(point: Floats) -> None:
            rest = self._backend.values(point)
            for store in self._stores:
                values, rest = np.split(rest, [store[0, 0].size])
                store[number, chain.draws] = values.reshape(store.shape[2:])
            chain.point, chain.draws = point, chain.draws + 1

        def report(steps: int) -> None:
            chain.warming = min(steps, self._tune)
            chain.reported_draws = before + steps - chain.warming

        options = self._options | {"seed": int(chain.rng.integers(2**63))}
        leg = Leg(chain.point, self._tune, draws, options, keep, report, self._stop)
        statistics = self._backend.run(leg)["sample_stats"].to_dataset()
        self._attributes = statistics.attrs
        # What only some draws have, such as a divergence's message, cannot be saved.
        columns = {
            name: x.to_numpy()[0]
            for name, x in statistics.items()
            if x.ndim == 2 and x.dtype.kind in "biuf"
        }
        chain.statistics.append(pd.DataFrame(columns))
        chain.draws = min(chain.draws, before + len(chain.statistics[-1]))  # after Ctrl-C
        report(self._tune + chain.draws - before)

    def _finished_part(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        """The largest block of chains by draws that was filled."""
        made = np.array([chain.draws for chain in self._chains])
        if self._stop.is_set() and made.max() < 2:
            raise KeyboardInterrupt("Stopped in warm-up, so there are no draws.")
        draws = max(made, key=lambda length: length * (made >= length).sum())
        kept = np.flatnonzero(made >= draws)
        if made.min() < posterior.sizes["draw"]:
            posterior = posterior.isel(chain=kept, draw=slice(draws))

        tables = [pd.concat(self._chains[k].statistics)[:draws] for k in kept]
        statistics = xr.Dataset(
            {x: (("chain", "draw"), np.stack([table[x] for table in tables])) for x in tables[0]},
            {x: posterior[x] for x in ("chain", "draw")},
            self._attributes,
        ).rename(depth="tree_depth", logp="lp")
        statistics["reached_max_treedepth"] = statistics["maxdepth_reached"]  # ArviZ's name
        return {"posterior": posterior, "sample_stats": statistics}
