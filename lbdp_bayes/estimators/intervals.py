"""Confidence intervals, for one clone and for pools of clones that differ in rate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from lbdp_bayes._errors import tail_probabilities
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.cohort.transitions import Transitions
from lbdp_bayes.process.compiled import Floats, Ints


@dataclass(frozen=True)
class Grouped:
    """Transitions ordered by group. Group g is `bounds[g]:bounds[g + 1]`."""

    transitions: Transitions
    bounds: Ints

    @classmethod
    def of(cls, transitions: Transitions, group_of_clone: Ints, groups: int) -> "Grouped":
        group = group_of_clone[transitions.clone]
        if (group[1:] < group[:-1]).any():
            transitions = transitions.take(np.argsort(group, kind="stable"))
        return cls(transitions, np.r_[0, np.cumsum(np.bincount(group, minlength=groups))])

    @property
    def sizes(self) -> Ints:
        return np.diff(self.bounds)

    @property
    def group(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def total(self, values: Floats) -> Floats:
        totals = np.zeros(len(self.sizes))
        filled = self.sizes > 0
        totals[filled] = np.add.reduceat(values, self.bounds[:-1][filled])
        return totals


def t_quantile(degrees: Floats, ci_prob: float) -> Floats:
    """NaN with no degrees of freedom."""
    distinct, which = np.unique(degrees, return_inverse=True)
    return stdtrit(np.where(distinct > 0, distinct, np.nan), tail_probabilities(ci_prob)[1])[which]


def independent_units(cohort: Cohort, clone: Ints, group: Ints) -> tuple[Ints, Ints]:
    """Each transition's cluster, and each cluster's group.

    The clusters are people, or clones in a group that has only one person.
    """
    person = cohort._groups("individual")[0][clone]
    stride = len(cohort._clones)
    people = np.bincount(np.unique(group * stride + person) // stride)
    keys, cluster = np.unique(
        group * stride + np.where(people[group] > 1, person, clone), return_inverse=True
    )
    return cluster, keys // stride


def cluster_robust(
    cohort: Cohort, grouped: Grouped, scores: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """The variance of each pooled rate between people, and its degrees of freedom.

    The pooled rate is a weighted mean of the clusters' own, and large clones weigh far more than
    small ones. So this is the jackknife, one scoring step from leaving out each cluster, with
    Kish's effective number of clusters for their count. One cluster gives 0 degrees of freedom.
    """
    groups = len(grouped.sizes)
    cluster, group = independent_units(cohort, grouped.transitions.clone, grouped.group)
    total = grouped.total(information)[group]
    weight = np.bincount(cluster, information) / total
    shift = np.bincount(cluster, scores) / total / np.maximum(1 - weight, 1e-12)
    concentration = np.bincount(group, weight**2, groups)
    variance = np.bincount(group, shift**2, groups) * (1 - concentration)
    effective = 1 / concentration
    several = np.bincount(group, weight > 0, groups) > 1
    return variance, np.where(several, np.maximum(effective - 1, 1), 0)
