"""Everything that a fit consists of, and views of its draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.inference.design import Term
from lbdp_bayes.inference.diagnostics import r_hat_and_ess
from lbdp_bayes.inference.specification import Specification
from lbdp_bayes.process.compiled import Floats

if TYPE_CHECKING:
    from lbdp_bayes.inference.likelihood import Likelihood

# Work on draws is done in blocks of about this many numbers, so that memory stays bounded.
_BLOCK = 1_000_000


@dataclass(frozen=True)
class Record:
    """What is saved. Everything else is worked out from it on demand."""

    idata: xr.DataTree
    cohort: Cohort
    specification: Specification
    terms: tuple[Term, ...]
    seed: int
    notes: tuple[str, ...]
    versions: dict[str, str]

    @property
    def posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @property
    def shape(self) -> tuple[int, int]:
        return self.idata["posterior"].sizes["chain"], self.idata["posterior"].sizes["draw"]

    @property
    def draws(self) -> dict[str, Floats]:
        """Each variable as a matrix with a row per draw."""
        rows = int(np.prod(self.shape))
        return {str(name): x.to_numpy().reshape(rows, -1) for name, x in self.posterior.items()}

    @property
    def has_hierarchy(self) -> bool:
        """False for the result of `Fit.apply`, which knows its clones alone."""
        return "cohort_rate" in self.posterior

    @cached_property
    def clone_checks(self) -> tuple[Floats, Floats]:
        rates = self.posterior["growth_rate"].to_numpy()
        parts = [r_hat_and_ess(rates[..., block]) for block in self.blocks(rates.shape[-1])]
        r_hat, ess = np.hstack(parts)
        return r_hat, ess

    @cached_property
    def likelihood(self) -> "Likelihood":
        from lbdp_bayes.inference.model import bind_likelihood  # imports PyMC

        return bind_likelihood(self.cohort, self.specification)

    def blocks(self, length: int) -> Iterator[slice]:
        size = max(_BLOCK // int(np.prod(self.shape)), 1)
        return (slice(start, start + size) for start in range(0, max(length, 1), size))

    def generator(self, seed: int | None) -> np.random.Generator:
        """By default the fit's own seed is used, so a fit always gives the same answers."""
        return np.random.default_rng(self.seed if seed is None else seed)
