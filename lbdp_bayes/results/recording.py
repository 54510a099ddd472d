"""The two ways to a `Record`: sampling a problem, and taking over a user's draws."""

import secrets
from dataclasses import replace
from numbers import Integral

import pymc as pm
import xarray as xr
from pytensor.compile.mode import Mode

from lbdp_bayes._errors import InputError, logger, require_choice, some
from lbdp_bayes.engine.sampling import SAMPLERS, Run, sample
from lbdp_bayes.model.build import data_groups, plain_model
from lbdp_bayes.model.priors import FIXED
from lbdp_bayes.model.problem import Problem, Settled
from lbdp_bayes.model.specification import SamplerSettings, read_model_file
from lbdp_bayes.results.record import USER, Record
from lbdp_bayes.results.summaries import diagnostics

_CAREFUL = 0.95
_SAME_ARGUMENTS = "Give the cohort and the arguments that build_model was given."
_USERS_MODEL = (
    "The draws are from the user's own model. Rates by level leave out any term that it adds, and "
    "predictions use the package's equations with its draws."
)


def checked_seed(seed: int | None) -> int:
    seed = secrets.randbits(32) if seed is None else seed
    if not isinstance(seed, Integral) or not 0 <= seed < 2**64:
        raise InputError(f"seed is {seed!r}.", "Give a whole number, at least 0.")
    return int(seed)


def record_sampling(settled: Settled, run: Run) -> Record:
    """Unless the user chose how to sample, mend a run that fails its checks."""
    cohort, problem, notes, cautions = settled
    require_choice(run.sampler, SAMPLERS, "sampler")
    if run.cores is not None and run.cores < 1:
        raise InputError(f"cores is {run.cores!r}.", "Give at least 1.")
    is_default = problem.specification.sampler == SamplerSettings(
        **read_model_file(None)["sampler"]
    )
    can_mend = is_default and run.settings.get("draws") is None
    for found in sample(problem, run):
        sizes, settings = found.idata["posterior"].sizes, found.settings
        record = Record(
            found.idata,
            cohort,
            replace(problem.specification, sampler=settings),
            problem.terms,
            run.seed,
            (*notes, *found.notes),
            cautions,
            found.sampler,
            complete=(sizes["chain"], sizes["draw"]) == (settings.chains, settings.draws),
        )
        if not (can_mend and record.complete and settings.chains > 1):
            break
        checks = diagnostics(record)
        is_first_round = settings.draws == problem.specification.sampler.draws
        if checks.divergences and is_first_round and run.settings.get("target_accept") is None:
            note = f"The sampler diverged, so it began again with target_accept={_CAREFUL}."
            logger.info(note)
            again = replace(run, settings={**run.settings, "target_accept": _CAREFUL})
            return record_sampling(settled._replace(notes=(*notes, note)), again)
        if checks.ok or checks.divergences:
            break
    return record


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
    for name, argument in {"covariate_effect": "covariates", "rate_change": "change_point"}.items():
        if name in posterior and name not in needed:
            raise InputError(
                f"The draws have {name}, but {argument} is not given.", _SAME_ARGUMENTS
            )
    return posterior.transpose("chain", "draw", ...)


def record_draws(idata: xr.DataTree, settled: Settled, seed: int | None) -> Record:
    cohort, problem, notes, cautions = settled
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
    specification = replace(problem.specification, sampler=settings)
    notes, seed = (_USERS_MODEL, *notes), checked_seed(seed)
    return Record(
        idata, cohort, specification, problem.terms, seed, notes, cautions, USER, complete=True
    )
