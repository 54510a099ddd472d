"""Everything that defines a model: a cohort, and choices that have been settled against it."""

from dataclasses import dataclass, field
from functools import cached_property

from lbdp_bayes.cohort.arrays import CohortArrays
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
    """

    arrays: CohortArrays
    specification: Specification
    terms: tuple[Term, ...]
    rate_priors: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.specification.likelihood]

    @cached_property
    def observations(self) -> Reads | Counts:
        return observations_of(self.arrays, self.specification.likelihood)

    @cached_property
    def change_time(self) -> Floats | None:
        column = self.specification.change_point
        return None if column is None else change_points(self.arrays, column)
