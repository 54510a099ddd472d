"""Means and regressions of the clones' own rates, with intervals clustered by person."""

import numpy as np
import pandas as pd

from lbdp_bayes.estimators.intervals import jackknife, t_quantile
from lbdp_bayes.process.compiled import Floats, Ints

_ROUNDING = 1e-9


def _clustered(
    column: Floats, residual: Floats, person: Ints, group: Ints, groups: int
) -> tuple[Floats, Floats]:
    """In each group, the variance of the slope on one column, and its degrees of freedom."""
    stride = person.max() + 1
    keys, cluster = np.unique(group * stride + person, return_inverse=True)
    scores, information = (column * residual)[:, None], (column**2)[:, None, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        variance, degrees = jackknife(cluster, keys // stride, groups, scores, information)
    return variance[:, 0], degrees[:, 0]


def _table(estimate: Floats, variance: Floats, degrees: Floats, ci_prob: float) -> pd.DataFrame:
    se = np.sqrt(np.where(degrees > 0, variance, np.nan))
    margin = t_quantile(degrees, ci_prob) * se
    return pd.DataFrame(
        {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}
    )


def group_means(rate: Floats, group: Ints, person: Ints, ci_prob: float) -> pd.DataFrame:
    """A row for each group. One that has a single person gets no interval."""
    groups, known = int(group.max()) + 1, np.isfinite(rate)
    mean = pd.Series(rate).groupby(group).mean().to_numpy()
    residual = rate[known] - mean[group[known]]
    clustered = _clustered(np.ones(len(residual)), residual, person[known], group[known], groups)
    return _table(mean, *clustered, ci_prob)


def slopes(rate: Floats, design: Floats, gene: Ints, person: Ints, ci_prob: float) -> pd.DataFrame:
    """Least squares on the columns of `design`, with an intercept for each gene.

    A column that the others and the genes determine has no estimate. One whose estimate rests
    mostly on one clone has no interval, since no residual shows how far that clone could stray.
    """
    known = np.isfinite(rate)
    both = pd.DataFrame(np.column_stack([rate, design])[known])
    lengths = np.sqrt((design[known] ** 2).sum(axis=0))
    lengths[lengths == 0] = 1  # such as for a gene none of whose clones was exposed
    within = (both - both.groupby(gene[known]).transform("mean")).to_numpy()
    rate, design = within[:, 0], within[:, 1:] / lengths
    design[:, np.abs(design).max(axis=0) < _ROUNDING] = 0
    influence = np.linalg.pinv(design, rtol=_ROUNDING)
    estimate = influence @ rate
    residual = rate - design @ estimate

    is_determined = np.einsum("kc,ck->k", influence, design) > 1 - 1e-6
    variance, degrees = np.zeros((2, len(estimate)))
    for k in np.flatnonzero(is_determined):
        share = influence[k] ** 2 / (influence[k] ** 2).sum()
        if share.max() < 0.5 - _ROUNDING:
            # What is left of the column once the others have explained what they can.
            weights = influence[k] / (influence[k] ** 2).sum()
            one_group = np.zeros(len(weights), int)
            (variance[k],), (degrees[k],) = _clustered(
                weights, residual, person[known], one_group, 1
            )
    estimate = np.where(is_determined, estimate, np.nan)
    return _table(estimate / lengths, variance / lengths**2, degrees, ci_prob)
