"""A fit against its own observations: log-likelihoods, replicates and LOO."""

import warnings
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from lbdp_bayes._errors import InputError, announces_wait, some
from lbdp_bayes.model.observations import Reads
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.record import USER, Record

_FEWEST_FOR_LOO = 40
_USE_HOLDOUT = "Compare predictions with `holdout` instead."


def _observed(record: Record) -> xr.DataArray:
    return record.idata["observed_data"].to_dataset()[record.problem.likelihood.observed]


def _group(record: Record, observed: xr.DataArray, values: Floats) -> xr.Dataset:
    """Shaped like some of `observed_data`, with a value for every draw."""
    return xr.Dataset(
        {observed.name: (("chain", "draw", *observed.dims), values.reshape(*record.shape, -1))},
        coords={dim: record.posterior[dim] for dim in ("chain", "draw")} | dict(observed.coords),
    )


@announces_wait("going through the observations")
def _for_all(record: Record, compute: Callable[[slice], Floats]) -> xr.Dataset:
    """Blocks hold whole clones, whose reads depend on each other if they were selected."""
    observed, known = _observed(record), record.problem.observations
    edges = np.array([block.start for block in record.blocks(observed.size)])
    if isinstance(known, Reads) and known.deciding is not None:
        clone = known.clone[known.visit[known.called]]
        edges = np.unique(np.searchsorted(clone, clone[edges]))
    parts = [compute(slice(*pair)) for pair in pairwise([*edges, observed.size])]
    return _group(record, observed, np.hstack(parts))


def log_likelihood(record: Record) -> xr.Dataset:
    return _for_all(record, record.predictor().log_likelihood)


def posterior_predictive(record: Record, seed: int | None) -> xr.Dataset:
    return _for_all(record, record.predictor(seed).replicate).astype(_observed(record).dtype)


@announces_wait("drawing from the prior")
def prior_predictive(record: Record, draws: int, seed: int | None) -> xr.DataTree:
    import pymc as pm

    from lbdp_bayes.model.build import plain_model

    if not record.has_hierarchy:
        raise InputError("A fit made by `apply` has the cohort's posterior for its prior.")
    if record.sampler == USER:
        raise InputError("This fit's priors are in your model.", "Use pm.sample_prior_predictive.")
    model = plain_model(record.problem)
    return pm.sample_prior_predictive(draws, model=model, random_seed=record.generator(seed))


def leave_one_out_pit(record: Record, most: int = 2000) -> Floats:
    """The PIT of evenly spaced observations, each left out by importance sampling."""
    import arviz as az

    if np.prod(record.shape) < _FEWEST_FOR_LOO:
        raise InputError(f"Leaving observations out needs at least {_FEWEST_FOR_LOO} draws.")
    predictor, observed = record.predictor(), _observed(record)
    stride, parts = -(-len(observed) // most), []
    for block in record.blocks(len(observed[::stride])):
        which = slice(block.start * stride, block.stop * stride, stride)
        part, logp = observed[which], predictor.log_likelihood(which)
        groups = {
            # ArviZ reads from this only how correlated the draws are.
            "posterior": _group(record, part[:1], logp.sum(axis=1)),
            "log_likelihood": _group(record, part, logp),
            "posterior_predictive": _group(record, part, predictor.replicate(which)),
            "observed_data": part.to_dataset(),
        }
        with warnings.catch_warnings(action="ignore"):  # about single observations' tails
            pit = az.loo_pit(xr.DataTree.from_dict(groups), random_state=predictor.rng)
        parts.append(pit[observed.name].to_numpy())
    return np.concatenate(parts)


def fresh_follow_ups(
    record: Record, seed: int | None, most_clones: int = 5000, draws: int = 200
) -> tuple[Floats, Floats, Floats]:
    """`Predictor.follow_afresh`, for evenly spaced clones and draws."""
    count, predictor = len(record.arrays.clones), record.thinned(draws).predictor(seed)
    return predictor.follow_afresh(np.arange(0, count, -(-count // most_clones)))


@announces_wait("ranking the fits")
def rank(records: Mapping[str, Record]) -> pd.DataFrame:
    import arviz as az

    if improper := [name for name, x in records.items() if not x.problem.likelihood.is_density]:
        raise InputError(
            f"{some(improper)}: the pseudo-likelihood is not a normalised density, so LOO "
            "cannot rank it.",
            _USE_HOLDOUT,
        )
    observed = [_observed(record) for record in records.values()]
    if len(records) < 2 or not all(one.equals(observed[0]) for one in observed):
        raise InputError(
            "LOO needs two or more fits of the same observations. The reads likelihood models "
            "reads and the others model counts, so those cannot be ranked.",
            _USE_HOLDOUT,
        )
    for record in records.values():
        # A user's model may have a likelihood of its own. Ours follows the draws as they are now.
        if record.sampler != USER or "log_likelihood" not in record.idata.children:
            record.idata["log_likelihood"] = log_likelihood(record)
    return az.compare({name: x.idata for name, x in records.items()}, var_name=observed[0].name)
