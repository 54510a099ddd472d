"""From a cohort and the user's options to a problem with just the priors that its model uses."""

from typing import Any

from lbdp_bayes._errors import announces_wait, some
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.model.hierarchy import Hierarchy, require_valid_priors
from lbdp_bayes.setup.options import ModelOptions
from lbdp_bayes.setup.priors import ZERO
from lbdp_bayes.setup.problem import Setup
from lbdp_bayes.setup.settling import settle


@announces_wait("setting up the model")
def prepare(cohort: Cohort, likelihood: str = "auto", **options: Any) -> Setup:
    """Settle the options against the cohort, and tell the user what came of them."""
    asked = ModelOptions(**options)
    setup = settle(cohort, likelihood, asked)
    priors, hierarchy = setup.problem.specification.priors, Hierarchy(setup.problem)
    require_valid_priors(hierarchy)
    accepted = hierarchy.used_priors | {name for name, prior in priors.items() if prior == ZERO}
    for unused in priors.keys() - hierarchy.used_priors:
        del priors[unused]  # in place, so that the problem keeps what it has worked out
    if idle := [name for name in asked.priors or () if name not in accepted]:
        caution = f"This model has no {some(idle)}, so that prior is not used."
        setup = setup._replace(cautions=(*setup.cautions, caution))
    return setup.announced()
