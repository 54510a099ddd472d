"""Everything that defines a model: a cohort, and choices that have been settled against it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from lbdp_bayes._errors import logger, warn
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.cohort.covariates import change_points
from lbdp_bayes.model.design import Term
from lbdp_bayes.model.exposures import Exposures
from lbdp_bayes.model.forests import Forests
from lbdp_bayes.model.growth import Windows, windows_in
from lbdp_bayes.model.likelihoods import LIKELIHOODS, Likelihood
from lbdp_bayes.model.observations import Counts, Reads, observations_of
from lbdp_bayes.model.pool import Pool
from lbdp_bayes.model.specification import Specification
from lbdp_bayes.model.trend import Trend, fit_trend
from lbdp_bayes.process.compiled import Floats


@dataclass(frozen=True)
class Problem:
    """`terms` are those of the covariates.

    In `Fit.apply`, `rate_priors` stands in for the hierarchy, with the prior means and standard
    deviations of its results. `typical_rate` then has the mean rate of the fitted cohort's clones.
    """

    arrays: CohortArrays
    specification: Specification
    terms: tuple[Term, ...] = ()
    exposures: Exposures | None = None
    forests: Forests | None = None
    rate_priors: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    typical_rate: float = 0.0

    def terms_of(self, kind: str) -> tuple[Term, ...]:
        """Those of the "covariate"s or of the "exposure"s."""
        return self.terms if kind == "covariate" else self.exposures.terms if self.exposures else ()

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.specification.likelihood]

    @cached_property
    def observations(self) -> Reads | Counts:
        return observations_of(
            self.arrays, self.specification.likelihood, self.specification.selection
        )

    @cached_property
    def change_time(self) -> Floats | None:
        column = self.specification.change_point
        return None if column is None else change_points(self.arrays, column)

    @cached_property
    def timing(self) -> dict[str, Any]:
        """The data that `Growth.of` looks for."""
        found = {} if self.change_time is None else {"change_time": self.change_time}
        return found | (self.exposures.data(self.arrays) if self.exposures else {})

    @cached_property
    def windows(self) -> list[Windows]:
        return windows_in(self.timing, len(self.terms_of("exposure")))

    @cached_property
    def trend(self) -> Trend:
        assert isinstance(self.observations, Reads)
        return fit_trend(self.observations)

    @cached_property
    def pool(self) -> Pool | None:
        if self.forests is None or not self.specification.competition:
            return None
        return Pool(self.arrays, self.trend, self.forests)


class Settled(NamedTuple):
    """A problem, its cohort, and what the user should know. Cautions deserve a warning."""

    cohort: Cohort
    problem: Problem
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    def announced(self) -> "Settled":
        for note in self.notes:
            logger.info(note)
        for caution in self.cautions:
            warn(caution)
        return self
