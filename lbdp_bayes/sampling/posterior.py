"""The draws of every variable, under the plain model's names and axes."""

import math

import numpy as np
import pymc as pm
import xarray as xr

from lbdp_bayes._errors import InputError
from lbdp_bayes.model.build import dims_of, labels_of
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.variables import is_ours, place_of, variable_named
from lbdp_bayes.model.variation import PARTS_OF_CLONES
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.sampling.memory import available_memory
from lbdp_bayes.setup.specification import SamplerSettings

# Summaries and saving work on copies of some variables.
_HEADROOM = 2


class Posterior:
    """Arrays over (chain, draw, ...), which are filled a block of draws at a time."""

    def __init__(self, hierarchy: Hierarchy, model: pm.Model) -> None:
        stored = [*model.free_RVs, *(x for x in model.deterministics if is_ours(x.name))]
        self._dims = {x.name: dims_of(model, x.name) for x in stored}
        if "log_odds" in model:
            self._dims |= dict.fromkeys(PARTS_OF_CLONES, ("clone",))
        self._labels = labels_of(model, [dim for dims in self._dims.values() for dim in dims])
        self._shapes = {
            name: tuple(len(self._labels[dim]) for dim in dims)
            if set(dims) <= self._labels.keys()
            else tuple(model[name].shape.eval(mode="FAST_COMPILE"))  # a user's own
            for name, dims in self._dims.items()
        }
        self._hierarchy, self.length = hierarchy, 0
        self._arrays: dict[str, np.ndarray] = {}

    def require_room(self, settings: SamplerSettings) -> None:
        """Raise an `InputError` if chains of this length would not fit in memory."""
        per_draw = sum(
            math.prod(shape) * np.dtype(variable_named(name).dtype).itemsize
            for name, shape in self._shapes.items()
        )
        needed, free = _HEADROOM * per_draw * settings.chains * settings.draws, available_memory()
        if needed > free:
            raise InputError(
                f"The draws would need {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
                "is free.",
                f"Ask for at most {int(settings.draws * free / needed):,} draws, use fewer "
                "chains, or fit fewer genes at a time.",
            )

    def lengthen(self, chains: int, draws: int) -> None:
        """Make room for so many more draws in each chain."""
        for name, shape in self._shapes.items():
            longer = np.empty((chains, self.length + draws, *shape), variable_named(name).dtype)
            if self.length:
                longer[:, : self.length] = self._arrays[name]
            self._arrays[name] = longer
        self.length += draws

    def write(
        self, chain: int, start: int, named: dict[str, Floats], rng: np.random.Generator
    ) -> None:
        """Store a block, and with it the variables that only the plain model needs."""
        draws = len(named["growth_rate"])
        named = named | {"conditioning": rng.normal(size=draws)}
        for name in self._hierarchy.variables:
            if place_of(name) in self._arrays:
                prior = self._hierarchy.prior_of(name)
                lower, upper = prior.parameters["lower"], prior.parameters["upper"]
                named[place_of(name)] = (named[name] - lower) / (upper - lower)
        for name, values in self._arrays.items():
            values[chain, start : start + draws] = named[name].reshape(draws, *self._shapes[name])

    def dataset(self) -> xr.Dataset:
        """ArviZ's group `posterior`."""
        chains = len(self._arrays["growth_rate"])
        return xr.Dataset(
            {name: (("chain", "draw", *self._dims[name]), x) for name, x in self._arrays.items()},
            {"chain": np.arange(chains), "draw": np.arange(self.length)} | self._labels,
        )
