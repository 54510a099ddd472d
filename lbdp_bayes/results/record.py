"""Everything that a fit consists of, and views of its draws."""

import platform
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from lbdp_bayes import __version__
from lbdp_bayes._errors import InputError
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort, provenance_of
from lbdp_bayes.cohort.description import headline
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.prediction.counts import CountsPredictor
from lbdp_bayes.prediction.pool import PoolPredictor
from lbdp_bayes.prediction.predictor import Predictor
from lbdp_bayes.prediction.reads import ReadsPredictor
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.design import Term
from lbdp_bayes.setup.forests import Forests
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.specification import Specification
from lbdp_bayes.setup.structure import forests_of

# The `sampler` of draws that are from a user's own model.
USER = "user"
# Work on draws is done in blocks of about this many numbers, so that memory stays bounded.
_BLOCK = 1_000_000
_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas")


def _versions() -> dict[str, str]:
    ours = {"lbdp_bayes": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


@dataclass(frozen=True)
class Inherited:
    """How to read draws that an earlier release made, which keep their numbers in `idata`.

    The `retired` variables have no part in today's model. Each of the `factors` gives a variable
    today's meaning. Scales that are not `comparable` cannot be lent to another study.
    """

    retired: list[str]
    factors: dict[str, float]
    comparable: bool


@dataclass(frozen=True)
class Record:
    """What is saved. Everything else is worked out on demand, from `idata` as it then is."""

    idata: xr.DataTree
    cohort: Cohort
    problem: Problem
    seed: int
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    sampler: str
    complete: bool
    versions: dict[str, str] = field(default_factory=_versions)
    inherited: Inherited | None = None
    _remembered: dict[tuple[object, ...], Any] = field(default_factory=dict, repr=False)

    @property
    def arrays(self) -> CohortArrays:
        return self.problem.arrays

    @property
    def headline(self) -> str:
        """The cohort's size in a few words."""
        return headline(self.arrays, provenance_of(self.cohort))

    @property
    def specification(self) -> Specification:
        return self.problem.specification

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.problem.terms

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.problem)

    @cached_property
    def forests(self) -> Forests:
        """A fit of clones apart had no need of any."""
        return self.problem.forests or forests_of(self.problem)

    @property
    def posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws."""
        return self.idata["posterior"].sizes["chain"], self.idata["posterior"].sizes["draw"]

    @property
    def draws(self) -> dict[str, Floats]:
        """Each variable as a matrix with a row per draw."""
        posterior, rows = self.posterior.transpose("chain", "draw", ...), int(np.prod(self.shape))
        for level in self.arrays.levels.keys() & posterior.indexes.keys():
            if not posterior.indexes[level].equals(self.arrays.groups(level).names):
                raise InputError(
                    f"The draws no longer have every {level} of the cohort, in its order.",
                    "Select from the tables, and leave `idata` whole.",
                )
        draws = {str(name): x.to_numpy().reshape(rows, -1) for name, x in posterior.items()}
        if self.inherited:
            draws |= {name: draws[name] * x for name, x in self.inherited.factors.items()}
            return {name: x for name, x in draws.items() if name not in self.inherited.retired}
        return draws

    @property
    def has_hierarchy(self) -> bool:
        """False for the result of `Fit.apply`, which knows its clones alone."""
        return "cohort_rate" in self.specification.priors

    def over_chains[Result](self, statistic: Callable[[Floats], Result], draws: Floats) -> Result:
        """A statistic of (chain, draw, quantity), such as R-hat, for a matrix with a row per draw.

        These are slow, so they are remembered: by the draws' content, which may change.
        """
        chains = np.ascontiguousarray(draws).reshape(*self.shape, -1)
        key = statistic.__name__, chains.shape, zlib.crc32(chains.data)
        if key not in self._remembered:
            self._remembered[key] = statistic(chains)
        return self._remembered[key]

    def blocks(self, length: int) -> Iterator[slice]:
        """Slices of so many quantities, each small enough to hold for all the draws."""
        size = max(_BLOCK // int(np.prod(self.shape)), 1)
        return (slice(start, start + size) for start in range(0, max(length, 1), size))

    def blocks_of_people(self, clones: Ints, each: int = 1) -> Iterator[Ints]:
        """These clones in blocks of whole people, allowing for `each` rows of every clone."""
        person = self.arrays.groups("individual").codes
        load = np.bincount(person) * np.isin(np.arange(person.max() + 1), person[clones]) * each
        block = ((np.cumsum(load) - load) * np.prod(self.shape) // _BLOCK)[person[clones]]
        return (clones[block == number] for number in np.unique(block))

    def blocks_of_clones(self, clones: Ints, each: int = 1) -> Iterator[Ints]:
        """Clones that compete must be predicted together."""
        if self.specification.competition:
            return self.blocks_of_people(clones, each)
        return (clones[block] for block in self.blocks(len(clones)))

    def thinned(self, draws: int) -> "Record":
        """With about so many, for figures that need no more."""
        stride = max(int(np.prod(self.shape)) // draws, 1)
        return replace(self, idata=self.idata.isel(draw=slice(None, None, stride)))

    def generator(self, seed: int | None) -> np.random.Generator:
        """By default the fit's own seed is used, so a fit always gives the same answers."""
        return np.random.default_rng(self.seed if seed is None else seed)

    def predictor(self, seed: int | None = None, problem: Problem | None = None) -> Predictor:
        """One for this fit's likelihood. `problem` is given if it has other exposures."""
        arguments = problem or self.problem, self.draws, self.generator(seed)
        if self.specification.likelihood != "reads":
            return CountsPredictor(*arguments)
        return (PoolPredictor if self.specification.competition else ReadsPredictor)(*arguments)

    def require_its_density(self, purpose: str) -> None:
        """Raise an `InputError` if the fit was drawn under equations that this release lacks."""
        if self.inherited:
            raise InputError(
                f"{purpose} needs the model of the release that made this fit.",
                "Fit its cohort again: lb.fit(fit.cohort).",
            )
