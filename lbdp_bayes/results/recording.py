"""The two ways to a `Record`: sampling a problem, and taking over a user's draws."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.compile.mode import Mode

from lbdp_bayes._errors import InputError, checked_seed, logger, some
from lbdp_bayes.model.build import data_groups, plain_model
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.parameters import in_double_precision
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.convergence import checked_quantities
from lbdp_bayes.results.derived import add_derived_variables
from lbdp_bayes.results.record import USER, Record
from lbdp_bayes.sampling.diagnostics import shortfall
from lbdp_bayes.sampling.extension import RateOffset, adds_only_to_rates
from lbdp_bayes.sampling.over_curves import CurveSampler, has_curves
from lbdp_bayes.sampling.plain import PlainSampler
from lbdp_bayes.sampling.run import CALL_CHANCES, Extension, Run, Sampled
from lbdp_bayes.setup.priors import FIXED
from lbdp_bayes.setup.problem import Problem, Setup
from lbdp_bayes.setup.quality.weighing import false_calls_in_words

# Chains that fail the checks grow by a factor in this range, to a multiple of so many draws, and to
# at most so many times their usual length. Each time costs a warm-up, so they grow in long strides.
_LENGTHENING, _ROUNDED_TO, _LONGEST = (1.5, 2), 50, 12
# They stop if they would need so many times that length. The tails do not count in that, since one
# rare excursion lowers their ESS at any length.
_HOPELESS = 3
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


def _call_chances(idata: xr.DataTree) -> Floats | None:
    """By clone and kind, or None for draws of the plain model, which cannot weigh the calls."""
    stats = idata.children.get("sample_stats")
    if stats is None or CALL_CHANCES not in stats:
        return None
    return stats[CALL_CHANCES].sel(clone=idata["posterior"]["clone"]).to_numpy()


def _record(setup: Setup, sampled: Sampled, seed: int) -> Record:
    cohort, problem, notes, cautions = setup
    sizes, settings = sampled.idata["posterior"].sizes, sampled.settings
    record = Record(
        sampled.idata,
        cohort,
        problem.settled(settings, _call_chances(sampled.idata)),
        seed,
        (_USERS_MODEL, *notes) if sampled.sampler == USER else notes,
        cautions,
        sampled.sampler,
        complete=(sizes["chain"], sizes["draw"]) == (settings.chains, settings.draws),
    )
    add_derived_variables(record)
    return record


def _with_note_on_calls(record: Record) -> Record:
    quality = record.problem.quality
    if quality is None or (1 - record.problem.p_real).sum() < 0.5:
        return record
    note = f"{false_calls_in_words(quality)} Each call counts by its p_real; see call_summary()."
    logger.info(note)
    return replace(record, notes=(*record.notes, note))


def _extended(model: pm.Model, extend: Extension) -> pm.Model:
    """With the user's terms. Their function may change the model in place."""
    if (extended := extend(model)) is None:
        return model
    if not isinstance(extended, pm.Model):
        raise InputError(f"extend returned a {type(extended).__name__}.", "Return the pm.Model.")
    return extended


def _drawn_until_mixed(
    sampler: CurveSampler | PlainSampler, recorded: Callable[[Sampled], Record], most: int
) -> Record:
    """The chains go on until they meet the checks, or cannot within the `most` draws."""
    draws = sampler.settings.draws
    record = recorded(sampler.draw(draws))
    try:
        while record.complete and record.shape[0] > 1 and draws < most:
            factor = shortfall(checked := checked_quantities(record))
            needed = draws * shortfall(checked.assign(tail_ess=np.inf))
            if not factor > 1 or needed > _HOPELESS * most:
                break
            wanted = draws * np.clip(factor, *_LENGTHENING)
            draws = min(_ROUNDED_TO * math.ceil(wanted / _ROUNDED_TO), most)
            record = recorded(sampler.draw(draws))
    except KeyboardInterrupt:
        return replace(record, complete=False)
    except InputError as error:  # there is no room for longer chains
        logger.info(f"The chains cannot go on. {error.cause}")
    return record


@in_double_precision()
def record_sampling(setup: Setup, run: Run) -> Record:
    """Sample over the curves, or the plain model whole where those cannot serve."""
    problem, hierarchy = setup.problem, Hierarchy(setup.problem)
    model = plain = plain_model(hierarchy)
    if run.extend:
        model = _extended(plain.copy(), run.extend)
    data = data_groups(problem, model)

    def recorded(sampled: Sampled) -> Record:
        for name, group in data.items():
            sampled.idata[name] = group
        if run.extend:
            sampled.idata["posterior"] = _completed(sampled.idata, problem, plain)
            sampled = replace(sampled, sampler=USER)
        return _record(setup, sampled, run.seed)

    chosen = problem.specification
    is_open = chosen.may_draw_more and run.settings.get("draws") is None
    most = _LONGEST * chosen.sampler.draws if is_open else 0
    uses_curves = run.sampler == "auto" and has_curves(problem)
    with ThreadPoolExecutor(run.threads) as threads:
        sampler: CurveSampler | PlainSampler
        if not uses_curves or (run.extend and not adds_only_to_rates(plain, model)):
            sampler = PlainSampler(hierarchy, model, run)
        else:
            offset = RateOffset(plain, model) if run.extend else None
            sampler = CurveSampler(hierarchy, model, offset, run, threads)
        return _with_note_on_calls(_drawn_until_mixed(sampler, recorded, most))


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
        if prior.family == FIXED and name in model and not model[name].ndim:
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
    model, idata = plain_model(Hierarchy(problem)), idata.copy()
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
    return _with_note_on_calls(_record(setup, Sampled(idata, USER, settings), checked_seed(seed)))
