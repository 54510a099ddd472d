"""Where a clone's size is expected to lie, such that no group's rate can bend to fit it.

Among peers, which are the clones of one gene that were treated alike, the faster are the larger.
That need not hold between genes or between arms, since a treatment can favour small clones.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import orth

from lbdp_bayes.model.arms import large_groups
from lbdp_bayes.model.covariates import design_matrix
from lbdp_bayes.model.parameters import Parameters, positions
from lbdp_bayes.model.problem import Problem
from lbdp_bayes.process.compiled import Floats, Ints

# A mutation with this many carriers has a rate of its own to protect, as a gene does.
_CARRIERS_OF_A_HOTSPOT = 5


def add_size_location(parameters: Parameters, problem: Problem, rate: Any) -> Any:
    location = parameters.add("size_mean") + pt.zeros_like(rate)
    if "size_slope" in parameters:
        location += parameters.add("size_slope") * _lead(problem, rate)
    if parameters.is_present("size_group_spread"):
        # Otherwise the anchor would move, and the rates with it, until the groups' sizes met.
        codes, names = large_groups(problem.arrays, problem.arms)
        if len(names) > 1:
            pm.modelcontext(None).add_coord("size_group", names)
            effect = parameters.normal("size_group_effect", 0, "size_group_spread", "size_group")
            location += effect[positions("size_group_of_clone", codes, "clone")]
    return location


def _lead(problem: Problem, rate: Any) -> Any:
    """How much faster than others each clone is, as far as its size may speak of that."""
    if problem.rate_priors:  # its peers are in the fitted cohort
        return rate - problem.rate_priors["expected_rate"][0]
    if problem.specification.model_version < 3:
        return rate - rate.mean()
    # Genes show the slope better than anything within a gene does. Their rough rates are data, so
    # the sizes cannot move them.
    of_gene = problem.rough_gene_rates(problem.trend.rates)
    of_gene = pm.Data("rough_lead_of_gene", of_gene - of_gene.mean(), dims="clone")
    return of_gene + _lead_over_peers(problem, rate)


def _lead_over_peers(problem: Problem, rate: Any) -> Any:
    """The residuals of a regression of the rates on the design, within each gene or hotspot.

    No change of a gene's rate or of an effect changes them.
    """
    (gene, genes), mutation = (problem.arrays.groups(x) for x in ("gene", "mutation"))
    is_hotspot = np.bincount(mutation.codes)[mutation.codes] >= _CARRIERS_OF_A_HOTSPOT
    named = np.where(is_hotspot, len(genes) + mutation.codes, gene)
    group = np.unique(named, return_inverse=True)[1]

    design = _orthonormal_design(problem, group)
    pm.modelcontext(None).add_coord("peer_term", np.arange(design.shape[1]))
    basis = pm.Data("peer_design", design, dims=("clone", "peer_term"))
    peers = positions("peer_group", group, "clone")
    slopes = pt.zeros((group.max() + 1, design.shape[1]))[peers].inc(basis * rate[:, None])
    return rate - (basis * slopes[peers]).sum(axis=1)


def _orthonormal_design(problem: Problem, group: Ints) -> Floats:
    """A constant, the covariates and the mean doses, made orthonormal within each group."""
    covariates = design_matrix(problem.arrays, problem.terms)
    design = np.column_stack([np.ones(len(group)), covariates, *problem.mean_doses])
    basis = np.zeros_like(design)
    for members in np.split(np.argsort(group), np.cumsum(np.bincount(group))[:-1]):
        columns = orth(design[members], rcond=1e-9)
        basis[members, : columns.shape[1]] = columns
    return basis
