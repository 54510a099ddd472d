"""Sampling the plain model whole, with every clone's path, as `pm.sample` does."""

from collections.abc import Mapping

import numpy as np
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


class PlainSampler:
    """Each call of `draw` lengthens the chains. NUTS is PyMC's own on request, or else nutpie's."""

    def __init__(self, hierarchy: Hierarchy, model: pm.Model, run: Run) -> None:
        usual = hierarchy.problem.specification.sampler
        self.settings = usual.updated(**_raised(hierarchy)).updated(**run.settings)
        self._posterior, self._run = Posterior(hierarchy, model), run
        self._model = with_transforms(model, hierarchy)
        self._rng = np.random.default_rng(run.seed)
        self._parts: list[xr.DataTree] = []

    def draw(self, draws: int) -> Sampled:
        """The chains at this length, which includes whatever they have drawn before."""
        self._posterior.require_room(settings := self.settings.updated(draws=draws))
        run, library = self._run, "pymc" if self._run.sampler == "pymc" else "nutpie"
        if not self._parts:
            logger.info("Compiling this model with PyTensor, which can take a minute or two.")
        part = pm.sample(
            draws - sum(x["posterior"].sizes["draw"] for x in self._parts),
            tune=settings.tune,
            chains=settings.chains,
            target_accept=settings.target_accept,
            cores=min(run.threads, settings.chains),
            model=self._model,
            nuts_sampler=library,
            random_seed=self._rng,
            progressbar=run.progress,
            quiet=not run.progress,
            compute_convergence_checks=False,
        )
        if self._parts and part["posterior"].sizes["chain"] < settings.chains:
            raise KeyboardInterrupt
        self._parts.append(part)
        groups = {name: self._joined(name) for name in ("posterior", "sample_stats")}
        return Sampled(xr.DataTree.from_dict(groups), library, settings)

    def _joined(self, group: str) -> xr.Dataset:
        joined = xr.concat([part[group].to_dataset() for part in self._parts], "draw")
        return joined.assign_coords(draw=np.arange(joined.sizes["draw"]))
