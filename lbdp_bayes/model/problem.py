"""Everything that defines a model: a cohort, and choices that have been settled against it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lbdp_bayes._errors import logger, warn
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.cohort.covariates import change_points
from lbdp_bayes.model.design import Term
from lbdp_bayes.model.likelihoods import LIKELIHOODS, Likelihood
from lbdp_bayes.model.observations import Counts, Reads, observations_of
from lbdp_bayes.model.specification import Specification
from lbdp_bayes.process.compiled import Floats


@dataclass(frozen=True)
class Problem:
    """`rate_priors` stands in for the hierarchy in `Fit.apply`.

    It has each clone's prior mean and standard deviation of `growth_rate`, and of `rate_change`.
    `typical_rate` then has the mean rate of the fitted cohort's clones.
    """

    arrays: CohortArrays
    specification: Specification
    terms: tuple[Term, ...]
    rate_priors: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    typical_rate: float = 0.0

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
