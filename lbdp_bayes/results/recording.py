"""The two ways to a `Record`: sampling a problem, and taking over a user's draws."""

import math
import secrets
from contextlib import closing
from dataclasses import replace
from numbers import Integral

import pymc as pm
import xarray as xr
from pytensor.compile.mode import Mode

from lbdp_bayes._errors import InputError, counted, logger, require_choice, some
from lbdp_bayes.engine.sampling import SAMPLERS, Run, Sampled, may_go_on, sample
from lbdp_bayes.model.build import data_groups, plain_model
from lbdp_bayes.model.priors import FIXED
from lbdp_bayes.model.problem import Problem, Settled
from lbdp_bayes.results.convergence import divergences, has_mixed
from lbdp_bayes.results.record import USER, Record

_CAREFUL = (0.95, 0.99)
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


def checked_seed(seed: int | None) -> int:
    seed = secrets.randbits(32) if seed is None else seed
    if not isinstance(seed, Integral) or not 0 <= seed < 2**64:
        raise InputError(f"seed is {seed!r}.", "Give a whole number, at least 0.")
    return int(seed)


def _record(settled: Settled, found: Sampled, seed: int) -> Record:
    cohort, problem, notes, cautions = settled
    sizes, settings = found.idata["posterior"].sizes, found.settings
    return Record(
        found.idata,
        cohort,
        replace(problem, specification=replace(problem.specification, sampler=settings)),
        seed,
        (*notes, *found.notes),
        cautions,
        found.sampler,
        complete=(sizes["chain"], sizes["draw"]) == (settings.chains, settings.draws),
    )


def _sampled_until_mixed(settled: Settled, run: Run) -> tuple[Record, bool]:
    """One run, and whether it was left to us to mend. It ends early if it diverges."""
    can_mend = may_go_on(settled.problem, run)
    with closing(sample(settled.problem, run)) as rounds:
        for found in rounds:
            record = _record(settled, found, run.seed)
            if not (can_mend and record.complete and found.settings.chains > 1):
                return record, False
            try:
                if divergences(record) or has_mixed(record):
                    break
            except KeyboardInterrupt:
                return replace(record, complete=False), False
    return record, run.may_shorten_steps


def record_sampling(settled: Settled, run: Run) -> Record:
    """Unless the user chose how to sample, draw until the checks are met."""
    require_choice(run.sampler, SAMPLERS, "sampler")
    if run.cores is not None and run.cores < 1:
        raise InputError(f"cores is {run.cores!r}.", "Give at least 1.")
    record, can_restart = _sampled_until_mixed(settled, run)
    stricter = [x for x in _CAREFUL if x > record.specification.sampler.target_accept]
    if can_restart and stricter and (diverged := divergences(record)):
        return _restarted(settled, run, record, diverged, stricter[0])
    return record


def _restarted(
    settled: Settled, run: Run, earlier: Record, diverged: int, target_accept: float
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
        record = record_sampling(settled._replace(notes=(*settled.notes, note)), again)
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


def record_draws(idata: xr.DataTree, settled: Settled, seed: int | None) -> Record:
    problem = settled.problem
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
    noted = settled._replace(notes=(_USERS_MODEL, *settled.notes))
    return _record(noted, Sampled(idata, USER, settings), checked_seed(seed))
