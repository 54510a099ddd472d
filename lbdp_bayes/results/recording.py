"""The two ways to a `Record`: sampling a problem, and taking over a user's draws."""

import math
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.compile.mode import Mode

from lbdp_bayes._errors import InputError, checked_seed, counted, logger, require_choice, some
from lbdp_bayes.engine.diagnostics import shortfall
from lbdp_bayes.engine.sampling import SAMPLERS, GuidedSampler, Run, Sampled, sample_with_pymc
from lbdp_bayes.model.build import data_groups, plain_model
from lbdp_bayes.model.variables import variable_named
from lbdp_bayes.results.convergence import checked_quantities, divergences
from lbdp_bayes.results.if_real import condition_calls_set_aside
from lbdp_bayes.results.record import USER, Record
from lbdp_bayes.results.summaries import level_draws, levels_with_rates
from lbdp_bayes.setup.priors import FIXED
from lbdp_bayes.setup.problem import Problem, Setup

_CAREFUL = (0.95, 0.99)
# Chains that fail the checks grow by a factor in this range, to a multiple of so many draws, and to
# at most so many times their first length. Each time costs a warm-up, so they grow in long strides.
_LENGTHENING, _ROUNDED_TO, _LONGEST = (1.4, 3), 50, 12
_RATES_OF_GROUPS = {"gene": "gene_rate", "mutation": "mutation_rate"}
_SAME_ARGUMENTS = "Give the cohort and the arguments that build_model was given."
_MADE_BY = {
    "covariate_effect": "covariates",
    "exposure_effect": "exposures",
    "rate_change": "change_point",
}
_USERS_MODEL = (
    "The draws are from the user's own model. Rates by level leave out any term that it adds, and "
    "predictions use the package's equations with its draws."
)


def _record(setup: Setup, sampled: Sampled, seed: int) -> Record:
    cohort, problem, notes, cautions = setup
    sizes, settings = sampled.idata["posterior"].sizes, sampled.settings
    return Record(
        sampled.idata,
        cohort,
        replace(problem, specification=replace(problem.specification, sampler=settings)),
        seed,
        notes,
        cautions,
        sampled.sampler,
        complete=(sizes["chain"], sizes["draw"]) == (settings.chains, settings.draws),
    )


def _record_of_run(setup: Setup, sampled: Sampled, run: Run) -> Record:
    if run.extend is None:
        return _record(setup, sampled, run.seed)
    sampled.idata["posterior"] = _completed(
        sampled.idata, setup.problem, plain_model(setup.problem)
    )
    noted = setup._replace(notes=(_USERS_MODEL, *setup.notes))
    return _record(noted, replace(sampled, sampler=USER), run.seed)


def _finished(record: Record) -> Record:
    """With the calls that were set aside, and with the rates of groups for ArviZ's plots."""
    condition_calls_set_aside(record)
    for level, name in _RATES_OF_GROUPS.items():
        if level in levels_with_rates(record) and record.has_hierarchy:
            rates = level_draws(record, level).astype(variable_named(name).dtype)
            labels = {level: list(record.arrays.groups(level).names)}
            drawn = ("chain", "draw", level), rates.reshape(*record.shape, -1)
            record.idata["posterior"] = record.posterior.assign({name: drawn}).assign_coords(labels)
    return record


def _sampled_until_mixed(setup: Setup, run: Run) -> tuple[Record, bool]:
    """One run, and whether it was left to us to mend. It ends early if it diverges."""
    if run.sampler == "pymc":
        record = _record_of_run(setup, sample_with_pymc(setup.problem, run), run)
        return record, _is_ours_to_mend(record, run) and run.may_shorten_steps
    sampler = GuidedSampler(setup.problem, run)
    draws, most = sampler.settings.draws, _LONGEST * sampler.settings.draws
    record = _record_of_run(setup, sampler.draw(draws), run)
    try:
        while _is_ours_to_mend(record, run) and not divergences(record) and draws < most:
            if not (factor := shortfall(checked_quantities(record))) > 1:
                break
            wanted = draws * np.clip(factor, *_LENGTHENING)
            draws = min(_ROUNDED_TO * math.ceil(wanted / _ROUNDED_TO), most)
            record = _record_of_run(setup, sampler.draw(draws), run)
    except KeyboardInterrupt:
        return replace(record, complete=False), False
    except InputError as error:  # there is no room for longer chains
        logger.info(f"The chains cannot go on. {error.cause}")
    return record, _is_ours_to_mend(record, run) and run.may_shorten_steps


def _is_ours_to_mend(record: Record, run: Run) -> bool:
    """Whether the user left the number of draws open, and the chains can be checked."""
    is_open = record.specification.may_draw_more and run.settings.get("draws") is None
    return is_open and record.complete and record.shape[0] > 1


def record_sampling(setup: Setup, run: Run) -> Record:
    """Unless the user chose how to sample, draw until the checks are met."""
    require_choice(run.sampler, SAMPLERS, "sampler")
    if run.cores is not None and run.cores < 1:
        raise InputError(f"cores is {run.cores!r}.", "Give at least 1.")
    record, can_restart = _sampled_until_mixed(setup, run)
    stricter = [x for x in _CAREFUL if x > record.specification.sampler.target_accept]
    if can_restart and stricter and (diverged := divergences(record)):
        record = _restarted(setup, run, record, diverged, stricter[0])
    return _finished(record)


def _restarted(
    setup: Setup, run: Run, earlier: Record, diverged: int, target_accept: float
) -> Record:
    """A run with smaller steps. The `earlier` one stands unless this one is completed."""
    note = (
        f"The sampler diverged {counted(diverged, 'time')} in {math.prod(earlier.shape):,} draws, "
        f"which can make intervals too narrow. So it began again with {target_accept=}, which "
        "takes smaller steps."
    )
    logger.info(f"{note} Ctrl-C now returns the earlier run.")
    again = replace(run, settings={**run.settings, "target_accept": target_accept})
    try:
        record = record_sampling(setup._replace(notes=(*setup.notes, note)), again)
        if record.complete:
            return record
        reason = "was interrupted."
    except KeyboardInterrupt:
        reason = "was interrupted."
    except InputError as error:  # there is no room for both
        reason = f"could not be made. {error.cause}"
    kept = f"These are the draws of the earlier run, since the new one {reason}"
    logger.info(kept)
    return replace(earlier, notes=(*earlier.notes, note, kept))


def _completed(idata: xr.DataTree, problem: Problem, model: pm.Model) -> xr.Dataset:
    """The posterior, in the cohort's order, with the parameters that were held constant."""
    posterior = idata["posterior"].to_dataset()
    for dim in (dim for dim in model.coords if dim in posterior.dims):
        if set(posterior[dim].to_numpy()) != set(model.coords[dim]):
            raise InputError(f"The draws differ from the cohort in {dim!r}.", _SAME_ARGUMENTS)
        if list(posterior[dim].to_numpy()) != list(model.coords[dim]):
            posterior = posterior.sel({dim: list(model.coords[dim])})
    # `pm.do` turns a parameter into data.
    held = dict(idata["constant_data"].data_vars) if "constant_data" in idata.children else {}
    for name, prior in problem.specification.priors.items():
        if prior.family == FIXED and not model[name].ndim:
            held.setdefault(name, xr.DataArray(model[name].eval(mode=Mode("py", None))))
    needed = [x.name for x in (*model.free_RVs, *model.deterministics)]
    for name in (name for name in needed if name not in posterior and name in held):
        posterior[name] = held[name].broadcast_like(posterior["chain"] * posterior["draw"])
    if missing := [name for name in needed if name not in posterior]:
        raise InputError(f"The draws lack {some(missing)}.", _SAME_ARGUMENTS)
    for name in needed:
        dims = {"chain", "draw", *model.named_vars_to_dims.get(name, ())}
        if set(posterior[name].dims) != dims:
            raise InputError(f"{name} must have the dimensions {some(sorted(dims))}.")
    for name, argument in _MADE_BY.items():
        if name in posterior and name not in needed:
            raise InputError(
                f"The draws have {name}, but {argument} is not given.", _SAME_ARGUMENTS
            )
    return posterior.transpose("chain", "draw", ...)


def record_draws(idata: xr.DataTree, setup: Setup, seed: int | None) -> Record:
    """A record of the user's own draws, once they are found to suit the problem."""
    problem = setup.problem
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError("Expected what pm.sample returns, with a group 'posterior'.")
    model, idata = plain_model(problem), idata.copy()
    idata["posterior"] = posterior = _completed(idata, problem, model)
    for name, ours in data_groups(problem, model).items():
        theirs = idata[name].to_dataset() if name in idata.children else xr.Dataset()
        for shared in {problem.likelihood.observed, "time"} & ours.keys() & theirs.keys():
            if not ours[shared].variable.equals(theirs[shared].variable):
                raise InputError(f"The draws are for another {shared!r}.", _SAME_ARGUMENTS)
        idata[name] = ours.merge(theirs, compat="override", join="left")
    sizes = {"chains": posterior.sizes["chain"], "draws": posterior.sizes["draw"]}
    settings = problem.specification.sampler.updated(
        **sizes, tune=int(posterior.attrs.get("tuning_steps", 0)) or None
    )
    noted = setup._replace(notes=(_USERS_MODEL, *setup.notes))
    record = _record(noted, Sampled(idata, USER, settings), checked_seed(seed))
    return _finished(record)
