"""Sampling a problem, with the fast engine or with `pm.sample`."""

from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version

import numpy as np
import pymc as pm
import xarray as xr

from lbdp_bayes._errors import InputError, logger
from lbdp_bayes.engine.coordinates import Coordinates
from lbdp_bayes.engine.counts import guide_counts
from lbdp_bayes.engine.memory import allocate, most_draws
from lbdp_bayes.engine.progress import Progress
from lbdp_bayes.engine.reads import guide_reads
from lbdp_bayes.engine.transforms import model_for_pymc
from lbdp_bayes.model.build import data_groups, plain_model
from lbdp_bayes.model.observations import Reads
from lbdp_bayes.model.problem import Problem
from lbdp_bayes.model.specification import SamplerSettings

SAMPLERS = ("auto", "pymc")
# A change in how nutpie calls a compiled model would crash Python, and cannot be probed for.
_KNOWN_NUTPIE = "0.16."
# Our coordinates are near standard normal, where a trajectory turns back after a time of π. NUTS
# doubles it until then: to 15 steps of 0.3, or to 31 of 0.2, which carries slow directions
# further. Small cohorts would take longer steps if they could, and diverge.
_LONGEST_STEP, _LONGEST_STEP_FOR_READS = 0.3, 0.2
# Only the first, tiny steps of warm-up would take more doublings.
_TUNING = {"maxdepth": 8}
# A draft's work per draw is fixed. Its warm-up is mostly the way in from the start, which would
# spoil the mass matrix if it were not soon forgotten.
_TUNING_OF_A_DRAFT = {"maxdepth": 5, "mass_matrix_switch_freq": 10}
# Chains that may go on are looked at when they reach these multiples of their first length.
_LENGTHS = (1, 1.3, 1.6, 2, 2.5, 3, 4, 5, 6, 8, 10, 12)
# Near a threshold the posterior is far from normal, and the usual steps would diverge now and then.
_LEAST_UNDER_A_RULE = {"target_accept": 0.8}
# PyMC's NUTS has the simpler coordinates, and learns their scales more slowly.
_LEAST_FOR_PYMC = {"draws": 1500, "tune": 1000, "target_accept": 0.9}


@dataclass(frozen=True)
class Run:
    """How to sample. `settings` holds only those that the user gave."""

    seed: int
    sampler: str = "auto"
    cores: int | None = None
    progress: bool = False
    settings: Mapping[str, float | None] = field(default_factory=dict)
    may_shorten_steps: bool = True


@dataclass(frozen=True)
class Sampled:
    idata: xr.DataTree
    sampler: str
    settings: SamplerSettings
    notes: tuple[str, ...] = ()


def guided_coordinates(problem: Problem) -> Coordinates:
    coordinates, observed = Coordinates(plain_model(problem)), problem.observations
    priors, levels = problem.specification.priors, problem.specification.levels
    if isinstance(observed, Reads):
        rough, starts = guide_reads(coordinates, problem, observed), {}
    else:
        rough = guide_counts(coordinates, problem, observed)
        starts = {"turnover": observed.rough.turnover}
    starts["cohort_rate"], spread = rough.mean_and_spread()
    for name, prior in priors.items():
        if name.endswith("_scale"):
            share = spread / np.sqrt(len(levels))
            starts[name] = np.clip(share, prior.quantile(0.1), prior.quantile(0.999))
    coordinates.keep_the_rest(priors, starts)
    return coordinates


def may_go_on(problem: Problem, run: Run) -> bool:
    return problem.specification.may_draw_more and run.settings.get("draws") is None


def _settings(problem: Problem, run: Run, least: Mapping[str, float]) -> SamplerSettings:
    """The model file's, raised to `least`; but whatever `fit` was given stands."""
    usual = problem.specification.sampler
    raised = {name: max(value, getattr(usual, name)) for name, value in least.items()}
    if not problem.specification.may_draw_more:
        raised.pop("draws", None)
    return usual.updated(**raised).updated(**run.settings)


def _with_engine(problem: Problem, run: Run) -> Generator[Sampled]:
    if not (found := version("nutpie")).startswith(_KNOWN_NUTPIE):
        raise ImportError(f"nutpie is {found}, and not {_KNOWN_NUTPIE}x")
    from lbdp_bayes.engine import compiling, nuts  # these alone import private names

    chosen = problem.specification
    is_careful = chosen.selection and not chosen.draft
    settings = _settings(problem, run, _LEAST_UNDER_A_RULE if is_careful else {})
    if run.progress:
        logger.info("Preparing the sampler, which is slow only the first time.")
    coordinates = guided_coordinates(problem)
    posterior, given = (
        allocate(coordinates.model, settings),
        data_groups(problem, coordinates.model),
    )
    step = _LONGEST_STEP
    if isinstance(problem.observations, Reads):
        step = _LONGEST_STEP_FOR_READS
        compiling.compile_kernels_of_rules()
    compiled = compiling.compile_density(coordinates)
    most = most_draws(compiled.start.size, settings.chains) * may_go_on(problem, run)
    lengths = [n for x in _LENGTHS if (n := int(x * settings.draws)) <= most or x == 1]
    tuning = {"max_step_size": step, **(_TUNING_OF_A_DRAFT if chosen.draft else _TUNING)}
    chains = nuts.Chains(compiled, settings.updated(draws=lengths[-1]), tuning, run.seed, run.cores)
    progress = Progress(settings.tune, run.progress)
    try:
        for length in lengths:
            so_far = settings.updated(draws=length)
            if length > settings.draws:
                try:
                    posterior = allocate(coordinates.model, so_far)
                except InputError:
                    return
            groups = chains.fill(posterior, partial(progress.show, aim=so_far.draws))
            progress.show(groups["posterior"].sizes["draw"], so_far.draws)
            yield Sampled(xr.DataTree.from_dict(groups | given), "nutpie", so_far)
    finally:
        progress.end()
        chains.close()


def _with_pymc(problem: Problem, run: Run) -> Sampled:
    settings, model = _settings(problem, run, _LEAST_FOR_PYMC), model_for_pymc(problem)
    allocate(model, settings)  # only to refuse a fit that is too large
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


def sample(problem: Problem, run: Run) -> Generator[Sampled]:
    """The draws; and then, for as long as the caller asks and the engine can, longer chains."""
    if run.sampler == "pymc":
        yield _with_pymc(problem, run)
        return
    with closing(_with_engine(problem, run)) as rounds:
        try:
            yield next(rounds)
        except (ImportError, AttributeError, TypeError, NotImplementedError) as error:
            note = (
                f"The fast sampler does not work with the installed nutpie and PyTensor ({error}). "
                "Using sampler='pymc', which fits the same model more slowly."
            )
            logger.warning(note)
            yield replace(_with_pymc(problem, run), notes=(note,))
        yield from rounds
