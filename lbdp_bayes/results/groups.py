"""The rates of any set of clones, such as a class of genes, and of each in each arm of a trial.

A level of the hierarchy has its own rate in the model. Any other set has the mean of its clones'
rates, each counted by its chance of being real. Its people are weighted anew in each draw (a
Bayesian bootstrap), so that the interval holds for such clones in general and not just for these.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, require_choice, warn
from lbdp_bayes.cohort.arrays import LEVELS, CohortArrays, Groups
from lbdp_bayes.model.growth import all_effects
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions, describe
from lbdp_bayes.results.summaries import from_covariates, level_draws
from lbdp_bayes.setup.covariates import NO, YES, as_labels, design_matrix
from lbdp_bayes.setup.design import effect_places, group_names

CODON = "codon"
# With more values than this, a column is a measurement and not a set of arms.
_MOST_ARMS = 12


def groups_of(arrays: CohortArrays, name: str) -> Groups:
    """Those of a level, of a column that is constant within each clone, or of codons."""
    if name in LEVELS:
        return arrays.groups(name)
    require_choice(name, [*LEVELS, CODON, *arrays.covariates], "level or column")
    if name in arrays.covariates:
        labels = as_labels(arrays, name).fillna(group_names(arrays, name))
    else:
        labels = arrays.clones["mutation"].str.replace(
            r"((?:^| )[A-Z]\d+)\D\S*$", r"\1", regex=True
        )
    codes, names = labels.factorize(sort=True)
    return Groups(codes, names.rename(name))


def _mean_of_clones(record: Record, clones: Ints, rates: Floats) -> Floats:
    """By draw. The same people get the same weights in every call, so that contrasts are paired."""
    people, person = np.unique(
        record.arrays.groups("individual").codes[clones], return_inverse=True
    )
    if len(record.arrays.people) == 1:  # the table does not say whose each clone is
        people, person = clones, np.arange(len(clones))
    streams = (np.random.default_rng([record.seed, int(x)]) for x in people)
    weights = np.column_stack([x.standard_exponential(len(rates)) for x in streams])[:, person]
    return np.average(rates, axis=1, weights=weights * record.problem.p_real[clones] + 1e-12)


def rate_of_group(record: Record, level: str, group: int, is_adjusted: bool = False) -> Floats:
    """Its draws. A level's rate is for average covariates, and so is any that `is_adjusted`."""
    if level in LEVELS and not (level == "clone" and is_adjusted):
        return level_draws(record, level, np.array([group]))[:, 0]
    clones = np.flatnonzero(groups_of(record.arrays, level).codes == group)
    rates = record.draws["growth_rate"][:, clones]
    if is_adjusted and record.terms:
        rates = rates - from_covariates(record.terms, record.draws, record.arrays, clones)
    return _mean_of_clones(record, clones, rates)


@dataclass(frozen=True)
class Arms:
    """The values of a column, or not having and having an exposure.

    If the model has that effect, `added` has the axes (arm, term). It is the mean value of each
    term of its `kind`, were the whole cohort in that arm.
    """

    record: Record
    groups: Groups
    kind: str | None = None
    added: Floats | None = None

    @classmethod
    def of(cls, record: Record, by: str, warns: bool = True) -> Self:
        """The arms of a covariate, an exposure or any other column."""
        problem, arrays = record.problem, record.arrays
        exposures = [term.label for term in problem.terms_of("exposure")]
        if by in exposures:
            dose = problem.mean_doses[exposures.index(by) - len(exposures)]
            groups = Groups((dose != 0).astype(int), pd.Index([NO, YES], name=by))
            return cls(record, groups, "exposure", np.outer([0, 1], np.equal(exposures, by)))
        require_choice(by, [*arrays.covariates, *exposures], "column or exposure")
        groups = groups_of(arrays, by)
        if len(groups.names) > _MOST_ARMS:
            raise InputError(
                f"It has {len(groups.names):,} values, which are too many for arms.",
                "Add a column that puts them in a few classes.",
                column=by,
            )
        if by not in {term.covariate for term in record.terms}:
            if warns:
                warn(
                    f"{by} is not in the model, so these are means of clones that were drawn "
                    f"together, and the arms may differ more. Fit with covariates='{by} | gene'."
                )
            return cls(record, groups)
        values = arrays.covariates[by].groupby(arrays.clone[arrays.visit]).first()
        as_if = (
            replace(arrays, covariates=arrays.covariates.assign(**{by: values.iloc[clone]}))
            for clone in groups.first_clone
        )
        means = [design_matrix(cohort, record.terms).mean(axis=0) for cohort in as_if]
        return cls(record, groups, "covariate", np.array(means))

    def rates(self, level: str, group: int) -> Floats:
        """One group's draws, by draw and arm. An arm that says nothing of it has NaN."""
        record = self.record
        clones = np.flatnonzero(groups_of(record.arrays, level).codes == group)
        if self.kind is None or self.added is None:
            return np.column_stack(
                [self._mean_in(clones, arm) for arm in range(len(self.groups[1]))]
            )
        places = effect_places(record.arrays, record.problem.terms_of(self.kind))[clones]
        effects, weights = (
            all_effects(record.draws, self.kind),
            record.problem.p_real[clones],
        )
        shares = [np.bincount(x, weights + 1e-12, effects.shape[1]) for x in places.T]
        of_terms = effects @ (np.array(shares) / (weights + 1e-12).sum()).T
        rate = rate_of_group(record, level, group, True)
        if level in LEVELS and level != "clone" and "gene_sudden_effect" in record.draws:
            gene = record.arrays.groups("gene").codes[clones]
            rate = rate + record.draws["gene_sudden_effect"][:, gene].mean(axis=1)
        return rate[:, None] + of_terms @ self.added.T

    def _mean_in(self, clones: Ints, arm: int) -> Floats:
        rates, clones = self.record.draws["growth_rate"], clones[self.groups.codes[clones] == arm]
        if not clones.size:
            return np.full(len(rates), np.nan)
        return _mean_of_clones(self.record, clones, rates[:, clones])


def draws_of_groups(record: Record, level: str, by: str | None) -> tuple[Floats, pd.DataFrame]:
    """A column of draws for each group, or each group and arm; and each one's count of `clones`."""
    codes, names = groups_of(record.arrays, level)
    if by is None:
        draws = np.column_stack([rate_of_group(record, level, k) for k in range(len(names))])
        index: pd.Index = names
    elif by == level:
        raise InputError(f"The level and by are both {by!r}.", "Give level='cohort'.")
    else:
        arms = Arms.of(record, by)
        draws = np.hstack([arms.rates(level, k) for k in range(len(names))])
        index = pd.MultiIndex.from_product([names, arms.groups.names])
        codes = codes * len(arms.groups.names) + arms.groups.codes
    counts = pd.DataFrame({"clones": np.bincount(codes, minlength=len(index))}, index)
    if record.problem.quality is not None:
        counts["real_clones"] = np.bincount(codes, record.problem.p_real, len(index))
    is_known = ~np.isnan(draws[0])
    return draws[:, is_known], counts[is_known]


def group_summary(
    record: Record, level: str, by: str | None, shown: SummaryOptions
) -> pd.DataFrame:
    """The table of `Fit.summary`, for a column or by arm."""
    draws, counts = draws_of_groups(record, level, by)
    table = describe(record, draws, "p_growing", shown).set_axis(counts.index)
    table.insert(table.shape[1] - 2, "clones", counts.pop("clones"))
    return table.join(counts)


def find_groups(
    record: Record, names: Sequence[str], levels: Sequence[str]
) -> tuple[str, Ints, Floats]:
    """The first of the `levels` that has the names; their places in it; their shares of clones."""
    known = {level: groups_of(record.arrays, level) for level in levels}
    for level, (codes, labels) in known.items():
        if names[0] in labels:
            for name in names:
                require_choice(name, labels, level)
            places = labels.get_indexer(list(dict.fromkeys(names)))
            clones = np.bincount(codes, record.problem.p_real + 1e-12)[places]
            return level, places, clones / clones.sum()
    every = [label for groups in known.values() for label in groups.names]
    require_choice(names[0], every, levels[0] if len(levels) == 1 else "name")
    raise AssertionError("unreachable: the name is not among the choices")


def main_arms(record: Record) -> str | None:
    """The first covariate that makes arms, or else the first exposure."""
    covariates = sorted(record.terms, key=lambda term: term.by is None)
    names = [x.covariate for x in covariates if x.reference is not None]
    return next(iter([*names, *(x.label for x in record.problem.terms_of("exposure"))]), None)
