"""Confidence intervals, for one clone and for pools of clones that differ in rate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from lbdp_bayes._errors import tail_probabilities
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.transitions import Transitions
from lbdp_bayes.process.compiled import Floats, Ints


@dataclass(frozen=True)
class Grouped:
    """Transitions ordered by group. Group g is `bounds[g]:bounds[g + 1]`."""

    transitions: Transitions
    bounds: Ints

    @classmethod
    def of(cls, transitions: Transitions, group_of_clone: Ints, groups: int) -> "Grouped":
        """The transitions in order of their clones' groups."""
        group = group_of_clone[transitions.clone]
        if (group[1:] < group[:-1]).any():
            transitions = transitions.take(np.argsort(group, kind="stable"))
        return cls(transitions, np.r_[0, np.cumsum(np.bincount(group, minlength=groups))])

    @property
    def sizes(self) -> Ints:
        """The number of transitions in each group."""
        return np.diff(self.bounds)

    @property
    def group(self) -> Ints:
        """Each transition's group."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def total(self, values: Floats) -> Floats:
        """For each group, the sum of a value over its transitions."""
        totals = np.zeros(len(self.sizes))
        filled = self.sizes > 0
        totals[filled] = np.add.reduceat(values, self.bounds[:-1][filled])
        return totals


def t_quantile(degrees: Floats, ci_prob: float) -> Floats:
    """NaN with no degrees of freedom."""
    distinct, which = np.unique(degrees, return_inverse=True)
    return stdtrit(np.where(distinct > 0, distinct, np.nan), tail_probabilities(ci_prob)[1])[which]


def independent_units(arrays: CohortArrays, grouped: Grouped) -> tuple[Ints, Ints]:
    """Each transition's cluster, and each cluster's group.

    The clusters are people, or clones in a group that has only one person.
    """
    clone, group = grouped.transitions.clone, grouped.group
    person, stride = arrays.groups("individual").codes[clone], len(arrays.clones)
    people = np.bincount(np.unique(group * stride + person) // stride)
    keys, cluster = np.unique(
        group * stride + np.where(people[group] > 1, person, clone), return_inverse=True
    )
    return cluster, keys // stride


def _sums(values: Floats, owner: Ints, owners: int) -> Floats:
    totals = np.zeros((owners, *values.shape[1:]))
    np.add.at(totals, owner, values)
    return totals


def jackknife(
    cluster: Ints, group: Ints, groups: int, scores: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """The variance between clusters of each group's parameters, and its degrees of freedom.

    Each transition has a `cluster`, a vector of `scores` and a matrix of `information`; each
    cluster has a `group`. Leaving out a cluster is taken as one scoring step. Large clones weigh
    far more than small ones, so the clusters are counted by Kish's effective number. One cluster
    gives 0 degrees of freedom.
    """
    of_cluster = _sums(information, cluster, len(group))
    total = _sums(of_cluster, group, groups)[group]
    inverse, without = (np.linalg.pinv(x, hermitian=True) for x in (total, total - of_cluster))
    shift = np.einsum("cij,cj->ci", without, _sums(scores, cluster, len(group)))
    share = np.einsum("cij,cjk,cki->ci", inverse, of_cluster, inverse)
    concentration = _sums(share**2, group, groups) / _sums(share, group, groups) ** 2
    several = _sums(share > 0, group, groups) > 1
    return (
        _sums(shift**2, group, groups) * (1 - concentration),
        np.where(several, np.maximum(1 / concentration - 1, 1), 0),
    )
