"""A fit against its own observations: log-likelihoods, replicates and LOO."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from lbdp_bayes._errors import InputError, announces_wait, some
from lbdp_bayes.model.emission import Emission
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.record import USER, Record
from lbdp_bayes.setup.observations import Reads

_FEWEST_FOR_LOO, _HIGHEST_PARETO_K = 40, 0.7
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
    if isinstance(known, Reads):
        record.require_its_density("The law of the observed reads")
    if isinstance(known, Reads) and known.deciding is not None:
        clone = known.clone[known.visit[known.called]]
        edges = np.unique(np.searchsorted(clone, clone[edges]))
    parts = [compute(slice(*pair)) for pair in pairwise([*edges, observed.size])]
    return _group(record, observed, np.hstack(parts))


def log_likelihood(record: Record) -> xr.Dataset:
    """ArviZ's group, over (chain, draw, observation), for the observations that were called."""
    return _for_all(record, record.predictor().log_likelihood)


def posterior_predictive(record: Record, seed: int | None) -> xr.Dataset:
    """ArviZ's group of replicates, shaped like `log_likelihood`."""
    return _for_all(record, record.predictor(seed).replicate).astype(_observed(record).dtype)


@announces_wait("drawing from the prior")
def prior_predictive(record: Record, draws: int, seed: int | None) -> xr.DataTree:
    """ArviZ's groups `prior` and `prior_predictive`."""
    import pymc as pm

    from lbdp_bayes.model.build import plain_model
    from lbdp_bayes.model.parameters import in_double_precision

    if not record.has_hierarchy:
        raise InputError("A fit made by `apply` has the cohort's posterior for its prior.")
    if record.sampler == USER:
        raise InputError("This fit's priors are in your model.", "Use pm.sample_prior_predictive.")
    record.require_its_density("A draw from the prior")
    model = plain_model(record.hierarchy)
    with in_double_precision():
        return pm.sample_prior_predictive(draws, model=model, random_seed=record.generator(seed))


def _pointwise(record: Record, **values: Floats) -> dict[str, xr.Dataset]:
    """Groups for ArviZ, each with one variable, from matrices of draws by observations."""
    dims = "chain", "draw", "observation"
    return {
        group: xr.Dataset({"y": (dims, x.reshape(*record.shape, -1))})
        for group, x in values.items()
    }


def leave_one_out_pit(record: Record, most: int = 2000) -> Floats:
    """The PIT of evenly spaced observations, each left out by importance sampling.

    That of a censored one is uniform up to its chance of lying below the limit.
    """
    import arviz as az

    if np.prod(record.shape) < _FEWEST_FOR_LOO:
        raise InputError(f"Leaving observations out needs at least {_FEWEST_FOR_LOO} draws.")
    predictor, parts = record.predictor(), []
    stride = -(-predictor.observation_count // most)
    for block in record.blocks(-(-predictor.observation_count // stride)):
        which = slice(block.start * stride, block.stop * stride, stride)
        observed, replicates, logp = predictor.leave_one_out(which)
        groups = _pointwise(
            record,
            posterior=logp.sum(axis=1),  # ArviZ reads from this only how correlated the draws are
            log_likelihood=logp,
            posterior_predictive=replicates,
        )
        as_observed = observed.astype(_observed(record).dtype)
        groups["observed_data"] = xr.Dataset({"y": ("observation", as_observed)})
        with warnings.catch_warnings(action="ignore"):  # about single observations' tails
            pit = az.loo_pit(xr.DataTree.from_dict(groups), random_state=predictor.rng)
        parts.append(pit["y"].to_numpy())
    return np.concatenate(parts)


def unreliable_share(record: Record, most: int = 200) -> float:
    """The share of evenly spaced observations that importance sampling cannot leave out.

    An observation that all but fixes its own visit's size has a high Pareto k. Its prediction then
    still leans on it, and its PIT is too near one half.
    """
    import arviz as az

    predictor = record.predictor()
    logp = predictor.leave_one_out(slice(0, None, -(-predictor.observation_count // most)))[2]
    groups = _pointwise(record, posterior=logp.sum(axis=1), log_likelihood=logp)
    with warnings.catch_warnings(action="ignore"):  # about those very observations
        loo = az.loo(xr.DataTree.from_dict(groups), pointwise=True)
    return float((loo.pareto_k > _HIGHEST_PARETO_K).mean())


def fresh_follow_ups(
    record: Record, seed: int | None, most_clones: int = 5000, draws: int = 200
) -> tuple[Floats, Floats, Floats]:
    """`Predictor.follow_afresh`, for evenly spaced clones and draws."""
    count, predictor = len(record.arrays.clones), record.thinned(draws).predictor(seed)
    return predictor.follow_afresh(np.arange(0, count, -(-count // most_clones)))


def _conditioned_on(record: Record) -> list[Floats]:
    """The observations, and what they are conditioned on. Fits that are ranked must share these."""
    known = record.problem.observations
    if isinstance(known, Reads):
        assert record.arrays.sequencing is not None
        return [known.depth, known.alt, record.arrays.sequencing.censored.astype(float)]
    return [known.transitions.start, known.transitions.end]


def _require_comparable(records: Mapping[str, Record]) -> None:
    if improper := [name for name, x in records.items() if not x.problem.likelihood.is_density]:
        raise InputError(
            f"{some(improper)}: the pseudo-likelihood is not a normalised density, so LOO "
            "cannot rank it.",
            _USE_HOLDOUT,
        )
    are_alike = (
        _observed(one).name == _observed(other).name
        and all(map(np.array_equal, _conditioned_on(one), _conditioned_on(other)))
        for one, other in pairwise(records.values())
    )
    if len(records) < 2 or not all(are_alike):
        raise InputError(
            "LOO needs two or more fits of the same observations. The reads likelihood models "
            "reads and the others model counts, so those cannot be ranked.",
            _USE_HOLDOUT,
        )
    rules = {name: x.specification.selection for name, x in records.items()}
    if len(set(rules.values())) > 1:
        listed = "; ".join(f"{name} has {rule or 'none'}" for name, rule in rules.items())
        raise InputError(
            f"The fits have different rules of selection: {listed}. A rule changes what the "
            "likelihood is conditioned on, so LOO cannot rank them.",
            f"Give each the same selection=. {_USE_HOLDOUT}",
        )


def _for_ranking(record: Record, others: Iterable[Record]) -> xr.DataTree:
    """The posterior, with the log-likelihood of each observation that all the fits have used."""
    # A user's model may have a likelihood of its own. Ours follows the draws as they are now.
    if record.sampler != USER or "log_likelihood" not in record.idata.children:
        record.idata["log_likelihood"] = log_likelihood(record)
    stored, known = record.idata["log_likelihood"], record.problem.observations
    parts = [stored[record.problem.likelihood.observed].to_numpy()]
    if isinstance(known, Reads) and known.censored.size:
        below = Emission(known, record.draws).log_density(known.censored)
        parts.append(below.reshape(*record.shape, -1))
    scores = np.concatenate(parts, axis=2)
    if isinstance(known, Reads):
        used = [x.used_rows for y in others if isinstance(x := y.problem.observations, Reads)]
        scores = scores[
            ..., np.isin(np.r_[known.called, known.censored], reduce(np.intersect1d, used))
        ]
    groups = _pointwise(record, log_likelihood=scores)
    return xr.DataTree.from_dict({"posterior": record.posterior, **groups})


@announces_wait("ranking the fits")
def rank(records: Mapping[str, Record]) -> pd.DataFrame:
    """What `compare` gives."""
    import arviz as az

    _require_comparable(records)
    return az.compare(
        {name: _for_ranking(record, records.values()) for name, record in records.items()}
    )
