"""Everything that defines a model: a cohort, and choices that have been settled against it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbdp_bayes._errors import logger, warn
from lbdp_bayes.cohort.arrays import CohortArrays, Groups
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.cohort.covariates import change_points
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.setup.arms import arms_of, large_groups
from lbdp_bayes.setup.design import Term
from lbdp_bayes.setup.exposures import Exposures
from lbdp_bayes.setup.forests import Forests
from lbdp_bayes.setup.likelihoods import COUNT_LAWS, LIKELIHOODS, Likelihood
from lbdp_bayes.setup.observations import Counts, Reads
from lbdp_bayes.setup.pool import Pool
from lbdp_bayes.setup.quality.weighing import Quality
from lbdp_bayes.setup.specification import SamplerSettings, Specification
from lbdp_bayes.setup.stretch import Stretch
from lbdp_bayes.setup.trend import Trend, fit_trend
from lbdp_bayes.setup.windows import Windows, windows_in


def least_visible_cells(wild_type_cells: float, depth: float) -> float:
    """The size that gives half a mutant read, and at least one cell."""
    return max(wild_type_cells / depth, 1.0)


@dataclass(frozen=True)
class Problem:
    """`terms` are those of the covariates. `quality` is None if every row is taken as it came.

    In `Fit.apply`, `rate_priors` stands in for the levels above the clone, with the prior means and
    standard deviations of their results.
    """

    arrays: CohortArrays
    specification: Specification
    terms: tuple[Term, ...] = ()
    exposures: Exposures | None = None
    forests: Forests | None = None
    rate_priors: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    quality: Quality | None = None
    sample_terms: tuple[Term, ...] = ()

    def settled(self, settings: SamplerSettings, chances: Floats | None) -> "Problem":
        """With the sampler's `settings`, and the posterior `chances` of each kind of call."""
        quality = self.quality
        if quality is not None and chances is not None:
            quality = quality.with_chances(chances)
        specification = replace(self.specification, sampler=settings)
        return replace(self, specification=specification, quality=quality)

    def terms_of(self, kind: str) -> tuple[Term, ...]:
        """Those of the "covariate"s or of the "exposure"s."""
        return self.terms if kind == "covariate" else self.exposures.terms if self.exposures else ()

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.specification.likelihood]

    @cached_property
    def spans(self) -> Floats:
        """How long each clone was followed. One that was seen once gets the cohort's median."""
        length = Stretch.of_follow_up(self.arrays).length
        return np.where(length > 0, length, self.specification.follow_up or 1.0)

    @cached_property
    def observations(self) -> Reads | Counts:
        """The data, as the likelihood takes them."""
        arrays, chosen, quality = self.arrays, self.specification, self.quality
        if chosen.likelihood != "reads":
            return Counts.of(arrays, COUNT_LAWS[chosen.likelihood])
        is_trusted = None if quality is None else quality.used_visits(arrays)
        return Reads.of(arrays, chosen.selection, is_trusted, self.sample_terms)

    @cached_property
    def p_real(self) -> Floats:
        """Each call's chance of being a real clone. It is 1 if calls were not weighed."""
        if self.quality is None:
            return np.ones(len(self.arrays.clones))
        return self.quality.calls["p_real"].to_numpy()

    @property
    def is_likely_real(self) -> np.ndarray:
        """The calls that figures, checks and references take for clones."""
        return self.p_real >= 0.5

    @cached_property
    def in_pool(self) -> np.ndarray:
        """The calls that have cells to crowd others with. This is settled before the fit."""
        if self.quality is None:
            return np.ones(len(self.arrays.clones), bool)
        return self.quality.calls["in_pool"].to_numpy()

    @cached_property
    def change_time(self) -> Floats | None:
        """Each clone's change point, which is +inf where it has none."""
        column = self.specification.change_point
        return None if column is None else change_points(self.arrays, column)

    @cached_property
    def timing(self) -> dict[str, Any]:
        """The data that `Growth.of` looks for."""
        change = {} if self.change_time is None else {"change_time": self.change_time}
        return change | (self.exposures.data(self.arrays) if self.exposures else {})

    @cached_property
    def windows(self) -> list[Windows]:
        """Those of the change point, if there is one, and then of each exposure."""
        return windows_in(self.timing, len(self.terms_of("exposure")))

    @cached_property
    def mean_doses(self) -> list[Floats]:
        """For each of the `windows`, each clone's mean dose over its follow-up."""
        whole = Stretch.of_follow_up(self.arrays)
        return [windows.dose_over(whole) / self.spans for windows in self.windows]

    @cached_property
    def arms(self) -> pd.Series:
        """Each clone's arm in words, from its covariates and its exposures."""
        names = [self.specification.change_point, *(x.label for x in self.terms_of("exposure"))]
        doses = dict(zip(filter(None, names), self.mean_doses, strict=True))
        return arms_of(self.arrays, self.terms, doses)

    @cached_property
    def spread_groups(self) -> Groups | None:
        """Only covariates make arms here, since responses to an exposure have their own spread."""
        arms = arms_of(self.arrays, self.terms, {})
        return large_groups(self.arrays, arms) if arms.nunique() > 1 else None

    @cached_property
    def least_visible_cells(self) -> float:
        """The size, at the median depth, below which drift levels off, since no read shows it."""
        reads = self.observations
        assert isinstance(reads, Reads)
        return least_visible_cells(reads.wild_type_cells, float(np.median(reads.depth)))

    @cached_property
    def trend(self) -> Trend:
        """The rough fit of each clone's reads."""
        assert isinstance(self.observations, Reads)
        return fit_trend(self.observations, self.in_pool)

    @cached_property
    def pool(self) -> Pool | None:
        """Who crowds whom, or None if the clones are fitted apart."""
        if self.forests is None or not self.specification.competition:
            return None
        return Pool(self.arrays, self.trend, self.forests, self.in_pool)


class Setup(NamedTuple):
    """A problem, its cohort, and what the user should know. Cautions deserve a warning."""

    cohort: Cohort
    problem: Problem
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    def announced(self) -> "Setup":
        """Itself, once its notes are logged and its cautions are given as warnings."""
        for note in self.notes:
            logger.info(note)
        for caution in self.cautions:
            warn(caution)
        return self
