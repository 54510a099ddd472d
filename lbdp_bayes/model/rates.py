"""Each clone's growth rate, in the plain model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lbdp_bayes.distributions.path import CloneRate
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.linear import total
from lbdp_bayes.model.variation import Variation


def add_growth_rates(
    hierarchy: Hierarchy, named: dict[str, Any], beside_rate: Any = 0.0
) -> tuple[TensorVariable, tuple[Any, Any, Any] | None]:
    """Add `growth_rate`. Return it, and its law by class if clones have rates of their own."""
    problem = hierarchy.problem
    if problem.rate_priors:
        expected = named["expected_rate"]
    else:
        dims = "clone", "covariate"
        design = pm.Data("design", hierarchy.design, dims=dims) if problem.terms else None
        offset = pm.Data("rate_offset", np.zeros(len(problem.spans)), dims="clone")
        expected = total(hierarchy.expected, named, design) + offset
        expected = pm.Deterministic("expected_rate", expected, dims="clone")
    if not problem.specification.has_own_rates:
        # PyMC would merge two names for one tensor when it copies the model.
        return pm.Deterministic("growth_rate", expected + 0, dims="clone"), None
    by_class = Variation(hierarchy, named, pt).by_class(expected, beside_rate)
    return CloneRate("growth_rate", *by_class, dims="clone"), by_class
