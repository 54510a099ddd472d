"""How a user asks for draws, and what a sampler gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import loky
import pymc as pm
import xarray as xr

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes.setup.specification import SamplerSettings

CALL_CHANCES, LARGEST_MOVE = "call_chances", "largest_move"

type Extension = Callable[[pm.Model], pm.Model | None]


@dataclass(frozen=True)
class Run:
    """The arguments of `fit` that say how to sample. `settings` has None for any not given."""

    seed: int
    sampler: str = "auto"
    cores: int | None = None
    progress: bool = False
    settings: Mapping[str, float | None] = field(default_factory=dict)
    extend: Extension | None = None

    def __post_init__(self) -> None:
        require_choice(self.sampler, ("auto", "compiled", "pymc"), "sampler")
        if self.cores is not None and self.cores < 1:
            raise InputError(f"cores is {self.cores!r}.", "Give at least 1.")

    @property
    def threads(self) -> int:
        return self.cores or loky.cpu_count()


@dataclass(frozen=True)
class Sampled:
    """The draws, the library that made them, and the settings that were used.

    If the sampler weighed the calls, `sample_stats` has `CALL_CHANCES` by clone and kind. If it
    checked its curves, the attribute `LARGEST_MOVE` says how far finer ones would move a result.
    """

    idata: xr.DataTree
    sampler: str
    settings: SamplerSettings
