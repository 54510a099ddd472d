"""Sampling the plain model whole, with every clone's path, as `pm.sample` does."""

from collections.abc import Mapping

import pymc as pm
import xarray as xr

from lbdp_bayes._errors import logger
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.sampling.posterior import Posterior
from lbdp_bayes.sampling.run import Run, Sampled
from lbdp_bayes.sampling.transforms import with_transforms

# The plain model has far more coordinates than the hierarchy, and simpler ones.
_LEAST = {"draws": 1500, "tune": 1000, "target_accept": 0.95}


def _raised(hierarchy: Hierarchy) -> Mapping[str, float]:
    chosen = hierarchy.problem.specification
    if chosen.draft:
        return {}
    raised = {name: max(value, getattr(chosen.sampler, name)) for name, value in _LEAST.items()}
    return raised if chosen.may_draw_more else raised | {"draws": chosen.sampler.draws}


def sample_plain(hierarchy: Hierarchy, model: pm.Model, run: Run) -> Sampled:
    """By PyMC's own NUTS if the user asked for it, and otherwise by nutpie."""
    usual = hierarchy.problem.specification.sampler
    settings = usual.updated(**_raised(hierarchy)).updated(**run.settings)
    Posterior(hierarchy, model).require_room(settings)
    library = "pymc" if run.sampler == "pymc" else "nutpie"
    logger.info("Compiling this model with PyTensor, which can take a minute or two.")
    drawn = pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        target_accept=settings.target_accept,
        cores=min(run.threads, settings.chains),
        model=with_transforms(model, hierarchy.problem),
        nuts_sampler=library,
        random_seed=run.seed,
        progressbar=run.progress,
        quiet=not run.progress,
        compute_convergence_checks=False,
    )
    groups = {name: drawn[name].to_dataset() for name in ("posterior", "sample_stats")}
    return Sampled(xr.DataTree.from_dict(groups), library, settings)
