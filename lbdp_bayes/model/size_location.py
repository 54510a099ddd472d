"""Where a clone's size is expected to lie.

Among clones that a threshold kept, the faster are the larger, and the model needs that to undo the
selection. But a treatment can favour small clones, and a fast gene can have only young ones. So
sizes say nothing of effects, and each gene and arm may have sizes of its own.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import orth

from lbdp_bayes.model.parameters import Parameters, positions
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.arms import large_groups
from lbdp_bayes.setup.covariates import design_matrix
from lbdp_bayes.setup.problem import Problem


def add_size_location(parameters: Parameters, problem: Problem, rate: Any) -> Any:
    """By clone, size_mean + size_slope · lead + the effect of its gene and arm."""
    location = parameters.add("size_mean") + pt.zeros_like(rate)
    if "size_slope" in parameters:
        location += parameters.add("size_slope") * _lead(problem, rate)
    if parameters.is_present("size_group_spread"):
        codes, names = large_groups(problem.arrays, problem.arms)
        if len(names) > 1:
            pm.modelcontext(None).add_coord("size_group", names)
            effect = parameters.normal("size_group_effect", 0, "size_group_spread", "size_group")
            location += effect[positions("size_group_of_clone", codes, "clone")]
    return location


def _lead(problem: Problem, rate: Any) -> Any:
    """How much faster than the cohort each clone is, apart from how it was treated."""
    if problem.rate_priors:  # the cohort is the one that was fitted
        return rate - problem.rate_priors["expected_rate"][0]
    lead = rate - rate.mean()
    if problem.specification.model_version < 3 or not (problem.terms or problem.windows):
        return lead
    # The residuals of a regression on the terms, within each gene. No effect can change them.
    gene, genes = problem.arrays.groups("gene")
    contrasts = _contrasts_within_genes(problem, gene)
    pm.modelcontext(None).add_coord("contrast", np.arange(contrasts.shape[1]))
    basis = pm.Data("contrasts_within_genes", contrasts, dims=("clone", "contrast"))
    slopes = pt.zeros((len(genes), contrasts.shape[1]))[gene].inc(basis * rate[:, None])
    return lead - (basis * slopes[gene]).sum(axis=1)


def _contrasts_within_genes(problem: Problem, gene: Ints) -> Floats:
    """The covariates and the mean doses, centred and made orthonormal within each gene."""
    design = np.column_stack([design_matrix(problem.arrays, problem.terms), *problem.mean_doses])
    design /= np.abs(design).max(axis=0) + 1e-300
    basis = np.zeros_like(design)
    for members in np.split(np.argsort(gene), np.cumsum(np.bincount(gene))[:-1]):
        # Rounding keeps a column that is constant in the gene from passing for a contrast.
        columns = orth((design[members] - design[members].mean(axis=0)).round(9), rcond=1e-6)
        basis[members, : columns.shape[1]] = columns
    return basis
