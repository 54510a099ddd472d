"""Whether the draws can be trusted, in numbers and in plain words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from lbdp_bayes._errors import counted, some
from lbdp_bayes.model.specification import SamplerSettings, Specification
from lbdp_bayes.process.compiled import Floats

MIN_ESS = 400
# The highest R-hat and the lowest ESS of each kind of quantity. Among hundreds, chance alone takes
# a few past 1.01. A likelihood's own parameters are not reported, but stuck ones spoil what is.
_LIMITS = {
    "main": (1.01, MIN_ESS),
    "gene": (1.01, MIN_ESS),
    "mutation": (1.02, MIN_ESS),
    "individual": (1.02, 0),
    "clone": (1.02, 0),
    "nuisance": (1.05, 0),
}
# These are checked through the rates that they make.
_PARTS_OF_RATES = {
    *("growth_rate", "gene_effect", "mutation_effect", "individual_effect"),
    *("hotspot_score", "scaled_covariate_effect", "log_odds"),
}
_MANY = 100
_FEWEST_DRAWS = 4


@dataclass(frozen=True)
class Diagnostics:
    """The convergence checks of a fit.

    Attributes
    ----------
    ok
        No divergence, and sampling ran to its end. R-hat is at most 1.01 for the cohort rate, the
        scales, covariate effects and genes; 1.02 for mutations, people and clones; and 1.05 for the
        likelihood's own parameters. Bulk ESS is at least 400 for the first group and for mutations.
    divergences
        Divergent transitions after warm-up.
    max_r_hat, min_ess
        The worst values among all of those but the likelihood's own parameters.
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


def kind_of_variable(name: str, size: int, specification: Specification) -> str | None:
    """How strictly to check a variable, which may be one that a user added."""
    if name in _PARTS_OF_RATES or name.removesuffix("_place") in specification.priors.keys() - {
        name
    }:
        return None
    if name == "rate_change" or size > _MANY:
        return "clone"
    is_reported = name.startswith(("cohort_", "covariate_")) or name.endswith("_scale")
    return "nuisance" if name in specification.priors and not is_reported else "main"


def diagnose(
    checked: pd.DataFrame, divergences: int | None, settings: SamplerSettings, complete: bool
) -> Diagnostics:
    """`checked` has the `kind`, `r_hat` and `ess` of each quantity, by its name."""
    highest, lowest = np.array([_LIMITS[kind] for kind in checked["kind"]]).T
    unmixed = list(checked.index[checked["r_hat"] > highest].unique())
    thin = list(checked.index[(lowest > 0) & ~(checked["ess"] >= lowest)].unique())
    r_hat, ess = checked.loc[checked["kind"] != "nuisance", ["r_hat", "ess"]].to_numpy().T

    advice = []
    if not complete:
        advice.append("Sampling was interrupted, so this fit is incomplete. Run it to the end.")
    if divergences is None:
        advice.append("The draws come with no record of divergences.")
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
    worst = float(r_hat.max()), float(ess.min())
    return Diagnostics(not advice, divergences or 0, *worst, " ".join(advice), complete)
