"""The usual sampler: curves, then NUTS on the hierarchy alone, and then the clones."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr

from lbdp_bayes._errors import logger
from lbdp_bayes.curves.counts import CountCurves
from lbdp_bayes.curves.likelihood import CurveMaker
from lbdp_bayes.curves.reads import ReadCurves
from lbdp_bayes.curves.tabulating import Tabulated, tabulate
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.sampling.chains import Chains, run_chains
from lbdp_bayes.sampling.clones import CloneSampler
from lbdp_bayes.sampling.density import Density
from lbdp_bayes.sampling.extension import RateOffset
from lbdp_bayes.sampling.layout import Layout
from lbdp_bayes.sampling.pilot import draws_for_curves, recentred, run_pilot
from lbdp_bayes.sampling.posterior import Posterior
from lbdp_bayes.sampling.quadrature import USUAL_EFFORT, chains_on_checked_curves
from lbdp_bayes.sampling.run import CALL_CHANCES, LARGEST_MOVE, Run, Sampled
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.quality.clues import KINDS

_MOST_TRIALS = 6
_TRIAL = {"chains": 2, "tune": 25, "draws": 50, "target_accept": 0.7}
# Clones are drawn in blocks of about so many visits, each with a seed of its own.
_BLOCK = 200_000


def has_curves(problem: Problem) -> bool:
    """False for counts on which an exposure acts, whose law is no function of one pace."""
    return isinstance(problem.observations, Reads) or not problem.windows


def curve_maker(hierarchy: Hierarchy) -> CurveMaker:
    """The one for the problem's likelihood."""
    if isinstance(observed := hierarchy.problem.observations, Reads):
        return ReadCurves(hierarchy, observed)
    return CountCurves(hierarchy, observed)


class CurveSampler:
    """Each call of `draw` lengthens the chains. `model` is the plain one, which names the axes."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        model: pm.Model,
        offset: RateOffset | None,
        run: Run,
        threads: Executor,
    ) -> None:
        self.settings = hierarchy.problem.specification.sampler.updated(**run.settings)
        self._posterior = Posterior(hierarchy, model)
        self._posterior.require_room(self.settings)
        self._run, self._threads, self._maker = run, threads, curve_maker(hierarchy)
        self._seeds = np.random.SeedSequence(run.seed)
        self._stats: list[xr.Dataset] = []
        self._chances: Floats | float = 0.0
        self._move = np.nan
        if run.progress:
            logger.info("Working out each clone's likelihood, which is slow only the first time.")
        layout = Layout(hierarchy, self._maker.needs)
        self._density = run_pilot(layout, self._maker, offset, threads)
        self._tabulated = self._tabulate_after_trials()

    def _tabulate_after_trials(self) -> Tabulated:
        """Short chains show the posterior better than its mode does, so the curves follow them.

        The last trial is one that stays where its own curves were worked out.
        """
        trial, quietly = self.settings.updated(**_TRIAL), replace(self._run, progress=False)
        tabulated: Tabulated | None = None
        for _ in range(_MOST_TRIALS):
            if not (chains := run_chains(self._density, trial, quietly, self._seed())).is_complete:
                raise KeyboardInterrupt
            points = np.concatenate(chains.points)
            draws = draws_for_curves(self._density, points)
            has_stayed = tabulated and tabulated.curves.following.surface.holds(draws.assay)
            tabulated = tabulate(self._maker, draws, USUAL_EFFORT, self._threads)
            self._density = recentred(replace(self._density, curves=tabulated.curves), points)
            if has_stayed:
                break
        assert tabulated is not None
        return tabulated

    def _seed(self) -> int:
        return int(self._seeds.spawn(1)[0].generate_state(1)[0])

    def draw(self, draws: int) -> Sampled:
        """The chains at this length, which includes whatever they have drawn before."""
        self._posterior.require_room(settings := self.settings.updated(draws=draws))
        if self._stats:
            chains = self._chains(self._density, draws - self._posterior.length)
            if len(chains.points) < settings.chains:
                raise KeyboardInterrupt
        else:
            chains, self._density, self._tabulated, self._move = chains_on_checked_curves(
                self._density,
                self._tabulated,
                partial(self._chains, draws=draws),
                partial(tabulate, self._maker, threads=self._threads),
            )
        self._add_clones(chains.points)
        self._stats.append(chains.stats)

        posterior = self._posterior.dataset()
        if isinstance(offset := self._density.offset, RateOffset):
            posterior = offset.with_deterministics(posterior)
        stats = xr.concat(self._stats, "draw").assign_coords(posterior[["chain", "draw"]].coords)
        stats.attrs[LARGEST_MOVE] = float(self._move)
        if self._density.layout.hierarchy.problem.quality:
            chances = self._chances / stats["diverging"].size
            labels = {"clone": posterior["clone"], "kind": list(KINDS)}
            stats[CALL_CHANCES] = xr.DataArray(chances, labels)
        idata = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})
        return Sampled(idata, "nutpie", settings)

    def _chains(self, density: Density, draws: int) -> Chains:
        return run_chains(density, self.settings.updated(draws=draws), self._run, self._seed())

    def _add_clones(self, points: Floats) -> None:
        density = replace(self._density, curves=self._tabulated.curves)
        sampler = CloneSampler(self._maker, density, self._tabulated)
        chains, draws, _ = points.shape
        first, visits = self._posterior.length, len(density.layout.hierarchy.problem.arrays.time)
        size = min(max(_BLOCK // visits, 1), draws)
        blocks = [(chain, start) for chain in range(chains) for start in range(0, draws, size)]

        def draw_block(block: tuple[int, int], seed: np.random.SeedSequence) -> Floats:
            chain, start = block
            own, rng = points[chain, start : start + size], np.random.default_rng(seed)
            named, chances = sampler.draw(rng, own)
            if isinstance(offset := self._density.offset, RateOffset):
                named |= offset.variables(own[:, own.shape[1] - offset.size :])
            self._posterior.write(chain, first + start, named, rng)
            return chances

        self._posterior.lengthen(chains, draws)
        self._chances += sum(self._threads.map(draw_block, blocks, self._seeds.spawn(len(blocks))))
