"""What the sampler needs of a compiled model, and how one chain of nutpie is run on it."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import nutpie
import pymc as pm
import xarray as xr

from lbdp_bayes._errors import InputError
from lbdp_bayes.process.compiled import Floats


def shapes_of_coordinates(guided: pm.Model) -> dict[Any, tuple[int, ...]]:
    """The shape of each free variable. A point is all of them, flattened and joined in order."""
    return {x: x.type.shape for x in guided.free_RVs}


def size_of_point(guided: pm.Model) -> int:
    """The number of coordinates."""
    return sum(map(math.prod, shapes_of_coordinates(guided).values()))


@dataclass(frozen=True)
class Leg:
    """One run of one chain: a warm-up from `start`, and then draws.

    `keep` is given each draw's point in turn, and `report` the number of steps made, warm-up
    included. The run ends early once `stop` is set. `options` go to `nutpie.sample`.
    """

    start: Floats
    tune: int
    draws: int
    options: Mapping[str, Any]
    keep: Callable[[Floats], None]
    report: Callable[[int], None]
    stop: threading.Event


class Backend(Protocol):
    """A guided model, compiled. Several threads may use it at once."""

    def run(self, leg: Leg) -> xr.DataTree:
        """nutpie's trace, of which only the sampler's statistics are used."""

    def values(self, point: Floats) -> Floats:
        """The guided model's deterministics at a point, flattened and joined in order."""


def run_nutpie(compiled: Any, leg: Leg) -> xr.DataTree:
    """One chain's trace, without its warm-up. The compiled model must start at `leg.start`."""
    sampler = nutpie.sample(
        compiled,
        draws=leg.draws,
        tune=leg.tune,
        chains=1,
        cores=1,
        save_warmup=False,
        progress_bar=False,
        progress_callback=lambda chains: leg.report(chains[0].finished_draws),
        progress_rate=500,
        blocking=False,
        **leg.options,
    )
    while not leg.stop.is_set():
        try:
            return sampler.wait(timeout=0.1)
        except TimeoutError:
            continue
        except RuntimeError as error:
            if "initialization" not in str(error).lower():
                raise
            raise InputError(
                "The data are impossible at the model's starting point.",
                "Check any priors that you fixed or narrowed, or try likelihood='pseudo'.",
            ) from error
    return sampler.abort()
