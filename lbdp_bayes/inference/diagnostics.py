"""Whether the draws can be trusted, in numbers and in plain words."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from lbdp_bayes._errors import counted, some
from lbdp_bayes.inference.specification import SamplerSettings
from lbdp_bayes.process.compiled import Floats

MAX_R_HAT = 1.01
MAX_CLONE_R_HAT = 1.02
MIN_ESS = 400
# A likelihood's own parameters are not reported, but stuck ones would spoil what is.
MAX_NUISANCE_R_HAT = 1.05

_FEWEST_DRAWS = 4


@dataclass(frozen=True)
class Diagnostics:
    """The convergence checks of a fit.

    Attributes
    ----------
    ok
        No divergence; R-hat at most 1.01 and bulk ESS at least 400 for the cohort rate, the scales
        and covariate effects; R-hat at most 1.02 for every clone and 1.05 for the likelihood's
        own parameters; and sampling ran to its end.
    divergences
        Divergent transitions after warm-up.
    max_r_hat, min_ess
        The worst values among the cohort rate, the scales, covariate effects and the clones.
    advice
        What is wrong and what to do about it. Empty when `ok`.
    complete
        False if sampling was interrupted.
    """

    ok: bool
    divergences: int
    max_r_hat: float
    min_ess: float
    advice: str
    complete: bool

    def __str__(self) -> str:
        figures = (
            f"{counted(self.divergences, 'divergence')}, R-hat at most {self.max_r_hat:.3f}, "
            f"ESS at least {self.min_ess:,.0f}"
        )
        verdict = "passed" if self.ok else "FAILED"
        return f"Sampling {verdict} its checks: {figures}. {self.advice}".strip()


def r_hat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised R-hat and bulk ESS of draws shaped (chain, draw, ...). NaN if too few."""
    unknown = np.full(draws.shape[2:], np.nan)
    if draws.shape[1] < _FEWEST_DRAWS:
        return unknown, unknown
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = array_stats.rhat(draws, chain_axis=0, draw_axis=1) if len(draws) > 1 else unknown
        return r_hat, array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")


def diagnose(
    idata: xr.DataTree, settings: SamplerSettings, clones: tuple[Floats, Floats]
) -> Diagnostics:
    """`clones` is `r_hat_and_ess` of the growth rates, which summaries need as well."""
    posterior = idata["posterior"].to_dataset()
    checked = {
        str(name): r_hat_and_ess(values.to_numpy())
        for name, values in posterior.data_vars.items()
        if (values.ndim == 2 or name == "covariate_effect") and np.ptp(values.to_numpy()) > 0
    }
    main = {
        name: found
        for name, found in checked.items()
        if name.startswith(("cohort_", "covariate_")) or name.endswith("_scale")
    }
    unmixed = [
        name
        for name, (r_hat, _) in checked.items()
        if np.max(r_hat) > (MAX_R_HAT if name in main else MAX_NUISANCE_R_HAT)
    ]
    unmixed += list(posterior["clone"].to_numpy()[clones[0] > MAX_CLONE_R_HAT])
    thin = [name for name, (_, ess) in main.items() if not np.min(ess) >= MIN_ESS]
    r_hat, ess = (np.hstack(found) for found in zip(clones, *main.values(), strict=True))
    divergences = int(idata["sample_stats"]["diverging"].sum())
    complete = (posterior.sizes["chain"], posterior.sizes["draw"]) == (
        settings.chains,
        settings.draws,
    )

    advice = []
    if not complete:
        advice.append("Sampling was interrupted, so this fit is incomplete. Run it to the end.")
    if divergences:
        stricter = max(0.95, 1 - (1 - settings.target_accept) / 5)
        advice.append(
            f"The sampler diverged {counted(divergences, 'time')}, so it may have missed part of "
            "the posterior and the intervals may be too narrow. Refit with "
            f"target_accept={stricter:.3g}, or narrow the priors of the scales."
        )
    if np.isnan(r_hat).any():
        advice.append("Convergence cannot be checked with one chain or so few draws.")
    if unmixed:
        advice.append(f"The chains disagree about {some(unmixed)} (R-hat is too high).")
    if thin:
        advice.append(f"There are too few effective draws (under {MIN_ESS}) of {some(thin)}.")
    if complete and (unmixed or thin):
        draws, tune = max(2 * settings.draws, 2000), max(2 * settings.tune, 500)
        advice.append(f"Refit with draws={draws} and tune={tune}.")
    return Diagnostics(
        not advice, divergences, float(r_hat.max()), float(ess.min()), " ".join(advice), complete
    )
