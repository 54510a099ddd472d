"""ArviZ's R-hat and ESS, for arrays with the axes (chain, draw, quantity)."""

import numpy as np

from lbdp_bayes.process.compiled import Floats

_FEWEST_DRAWS, _BATCHES = 4, 4


def _unknown(draws: Floats) -> Floats:
    return np.full(draws.shape[2], np.nan)


def _ess(draws: Floats, method: str) -> Floats:
    import arviz as az

    if draws.shape[1] < _FEWEST_DRAWS or not draws.shape[2]:
        return _unknown(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        return az.ess(draws, method=method, prob=(0.05, 0.95) if method == "tail" else None)


def r_hat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised R-hat and bulk ESS, or NaN where the draws are too few."""
    import arviz as az

    if len(draws) < 2 or draws.shape[1] < _FEWEST_DRAWS or not draws.shape[2]:
        return _unknown(draws), _ess(draws, "bulk")
    with np.errstate(divide="ignore", invalid="ignore"):
        return az.rhat(draws), _ess(draws, "bulk")


def tail_ess(draws: Floats) -> Floats:
    """The lower of the ESS of the 5% and 95% quantiles."""
    return _ess(draws, "tail")


def slowness(draws: Floats) -> Floats:
    """The share of the variance that lies between batches of the chains. It is quick to find."""
    batches = np.array_split(draws, min(_BATCHES, draws.shape[1]), axis=1)
    between = np.vstack([batch.mean(axis=1) for batch in batches]).var(axis=0)
    return np.nan_to_num(between / (draws.var(axis=(0, 1)) + 1e-300), nan=np.inf)
