"""Sampling a problem: by nutpie in guided coordinates, or by `pm.sample`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import loky
import pymc as pm
import xarray as xr

from lbdp_bayes._errors import InputError, logger
from lbdp_bayes.engine.backend import Backend, size_of_point
from lbdp_bayes.engine.chains import Chains
from lbdp_bayes.engine.guides import guide
from lbdp_bayes.engine.memory import allocate, available_memory, layout_of
from lbdp_bayes.engine.progress import Progress
from lbdp_bayes.engine.quick import interpret
from lbdp_bayes.engine.stock import Stock
from lbdp_bayes.engine.transforms import model_for_pymc
from lbdp_bayes.model.build import data_groups, plain_model
from lbdp_bayes.model.parameters import in_double_precision
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.specification import SamplerSettings

SAMPLERS = ("auto", "compiled", "pymc")
# Our coordinates are near standard normal, where a trajectory turns back after a time of π. NUTS
# doubles it until then: to 15 steps of 0.3, or to 31 of 0.2, which carries slow directions
# further. Small cohorts would take longer steps if they could, and diverge.
_LONGEST_STEP, _LONGEST_STEP_FOR_READS = 0.3, 0.2
# Only the first, tiny steps of warm-up would take more doublings.
_TUNING = {"maxdepth": 8}
# A draft's work per draw is fixed. Its warm-up is mostly the way in from the start, which would
# spoil the mass matrix if it were not soon forgotten.
_TUNING_OF_A_DRAFT = {"maxdepth": 5, "mass_matrix_switch_freq": 10}
# Near a threshold the posterior is far from normal, and the usual steps would diverge now and then.
_LEAST_UNDER_A_RULE = {"target_accept": 0.8}
# PyMC's NUTS has the simpler coordinates, and learns their scales more slowly.
_LEAST_FOR_PYMC = {"draws": 1500, "tune": 1000, "target_accept": 0.9}
# Compiling pays once a core has this many coordinates times steps of the chains to go through.
_WORK_WORTH_COMPILING = 1e8
# The stock back end holds about so many copies of a running chain's coordinates.
_COPIES_IN_STOCK = 4

type Extension = Callable[[pm.Model], pm.Model | None]


@dataclass(frozen=True)
class Run:
    """How to sample. `settings` holds only those that the user gave."""

    seed: int
    sampler: str = "auto"
    cores: int | None = None
    progress: bool = False
    settings: Mapping[str, float | None] = field(default_factory=dict)
    may_shorten_steps: bool = True
    extend: Extension | None = None


@dataclass(frozen=True)
class Sampled:
    """The draws, which library made them, and the settings that were used."""

    idata: xr.DataTree
    sampler: str
    settings: SamplerSettings


def _settings(problem: Problem, run: Run, least: Mapping[str, float]) -> SamplerSettings:
    """The model file's, raised to `least`; but whatever `fit` was given stands."""
    usual = problem.specification.sampler
    raised = {name: max(value, getattr(usual, name)) for name, value in least.items()}
    if not problem.specification.may_draw_more:
        raised.pop("draws", None)
    return usual.updated(**raised).updated(**run.settings)


def _extended(model: pm.Model, run: Run) -> pm.Model:
    """With the user's terms. Their function may change the model in place."""
    if run.extend is None or (extended := run.extend(model)) is None:
        return model
    if not isinstance(extended, pm.Model):
        raise InputError(f"extend returned a {type(extended).__name__}.", "Return the pm.Model.")
    return extended


def _backend(guided: pm.Model, run: Run, settings: SamplerSettings, cores: int) -> Backend:
    """The interpreter, unless it declines the model, or compiling would be faster overall."""
    per_chain = size_of_point(guided) * (settings.tune + settings.draws)
    has_room = 8 * _COPIES_IN_STOCK * per_chain * cores < available_memory() / 2
    is_large = per_chain * settings.chains / cores > _WORK_WORTH_COMPILING and has_room
    if run.sampler == "auto" and not is_large and (interpreted := interpret(guided)):
        return interpreted
    logger.info("Compiling this model with PyTensor, which can take a minute or two.")
    return Stock(guided)


class GuidedSampler:
    """nutpie's NUTS on a problem's guided model. `settings` has the length of the first draws."""

    @in_double_precision()
    def __init__(self, problem: Problem, run: Run) -> None:
        specification = problem.specification
        is_careful = specification.selection and not specification.draft
        self.settings = _settings(problem, run, _LEAST_UNDER_A_RULE if is_careful else {})
        if run.progress:
            logger.info("Preparing the sampler, which is slow only the first time.")
        model = _extended(plain_model(problem), run)
        self._layout, self._data = layout_of(model), data_groups(problem, model)
        allocate(self._layout, self.settings)  # to refuse a fit that is too large, before any wait

        guided, cores = guide(model, problem), run.cores or loky.cpu_count()
        cores = min(cores, self.settings.chains)
        has_reads = isinstance(problem.observations, Reads)
        tuning = {
            "max_step_size": _LONGEST_STEP_FOR_READS if has_reads else _LONGEST_STEP,
            **(_TUNING_OF_A_DRAFT if specification.draft else _TUNING),
        }
        backend, size = _backend(guided, run, self.settings, cores), size_of_point(guided)
        self._chains = Chains(backend, size, self.settings, tuning, run.seed, cores)
        self._progress = Progress(self.settings.tune, run.progress)

    def draw(self, draws: int) -> Sampled:
        """The chains at this length, which includes whatever they have drawn before."""
        settings, show = self.settings.updated(draws=draws), partial(self._progress.show, aim=draws)
        try:
            groups = self._chains.fill(allocate(self._layout, settings), show)
            show(settings.tune, groups["posterior"].sizes["draw"])
        finally:
            self._progress.end()
        return Sampled(xr.DataTree.from_dict(groups | self._data), "nutpie", settings)


@in_double_precision()
def sample_with_pymc(problem: Problem, run: Run) -> Sampled:
    """`pm.sample` with PyMC's own NUTS, on the model that `build_model` gives."""
    settings = _settings(problem, run, _LEAST_FOR_PYMC)
    model = _extended(model_for_pymc(problem), run)
    allocate(layout_of(model), settings)  # only to refuse a fit that is too large
    drawn = pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        target_accept=settings.target_accept,
        cores=run.cores,
        model=model,
        nuts_sampler="pymc",
        random_seed=run.seed,
        progressbar=run.progress,
        quiet=not run.progress,
        compute_convergence_checks=False,
    )
    groups = {name: drawn[name].to_dataset() for name in ("posterior", "sample_stats")}
    return Sampled(xr.DataTree.from_dict(groups | data_groups(problem, model)), "pymc", settings)
