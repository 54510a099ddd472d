"""Whether the draws can be trusted, in numbers and in plain words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbdp_bayes._errors import counted, some
from lbdp_bayes.model.specification import Specification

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
# A draft is too short for those. Past these, its chains are in different places altogether.
_DRAFT_R_HAT, _DRAFT_R_HAT_OF_PARAMETERS, _DRAFT_DIVERGENT_SHARE = 1.5, 2.0, 0.02
# These are checked through the rates that they make.
_PARTS_OF_RATES = {
    *("growth_rate", "gene_effect", "mutation_effect", "individual_effect"),
    *("hotspot_score", "covariate_score", "exposure_score", "clone_score"),
    *("expected_rate", "own_response", "size_group_effect", "step_shock", "log_odds"),
}
_SCALED_EFFECTS = {
    f"scaled_{x}{y}_effect" for x in ("covariate", "exposure") for y in ("", "_group")
}
_MANY = 100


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
        What is wrong and what to do about it. Empty when `ok`, and for a draft that shows no fault.
    complete
        False if sampling was interrupted.
    draft
        True for `model="draft"`, which is never `ok`.
    """

    ok: bool
    divergences: int
    max_r_hat: float
    min_ess: float
    advice: str
    complete: bool
    draft: bool = False

    def __str__(self) -> str:
        figures = (
            f"{counted(self.divergences, 'divergence')}, R-hat at most {self.max_r_hat:.3f}, "
            f"ESS at least {self.min_ess:,.0f}"
        )
        if self.draft:
            purpose = "a short run for a first look, and not for publication"
            return f"This is a DRAFT, {purpose}: {figures}. {self.advice}".strip()
        verdict = "passed" if self.ok else "FAILED"
        return f"Sampling {verdict} its checks: {figures}. {self.advice}".strip()


def kind_of_variable(name: str, size: int, specification: Specification) -> str | None:
    """How strictly to check a variable, which may be one that a user added."""
    inner = {f"{x}_place" for x in specification.priors} | _SCALED_EFFECTS
    if name in _PARTS_OF_RATES | inner:
        return None
    if name == "rate_change" or size > _MANY:
        return "clone"
    is_reported = name.startswith(("cohort_", "covariate_", "exposure_")) or name.endswith("_scale")
    return "nuisance" if name in specification.priors and not is_reported else "main"


def failures(checked: pd.DataFrame, is_draft: bool) -> tuple[list[str], list[str]]:
    """The quantities whose R-hat is too high, and those whose ESS is too low.

    `checked` has the `kind`, `r_hat` and `ess` of each, by its name.
    """
    highest, lowest = np.array([_LIMITS[kind] for kind in checked["kind"]]).T
    if is_draft:
        is_parameter = checked["kind"].isin(["main", "nuisance"])
        highest, lowest = np.where(is_parameter, _DRAFT_R_HAT_OF_PARAMETERS, _DRAFT_R_HAT), 0
    unmixed, thin = checked["r_hat"] > highest, (lowest > 0) & ~(checked["ess"] >= lowest)
    return list(checked.index[unmixed].unique()), list(checked.index[thin].unique())


def diagnose(
    checked: pd.DataFrame, divergences: int | None, specification: Specification, complete: bool
) -> Diagnostics:
    settings, is_draft = specification.sampler, specification.draft
    unmixed, thin = failures(checked, is_draft)
    r_hat, ess = checked.loc[checked["kind"] != "nuisance", ["r_hat", "ess"]].to_numpy().T

    advice = []
    if not complete:
        advice.append("Sampling was interrupted, so this fit is incomplete. Run it to the end.")
    if divergences is None:
        advice.append("The draws come with no record of divergences.")
    if (
        divergences
        and divergences > is_draft * _DRAFT_DIVERGENT_SHARE * settings.draws * settings.chains
    ):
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
        longer = "out model='draft'" if is_draft else f" draws={draws} and tune={tune}"
        advice.append(f"Refit with{longer}.")
    ok, worst = not (advice or is_draft), (float(r_hat.max()), float(ess.min()))
    return Diagnostics(ok, divergences or 0, *worst, " ".join(advice), complete, is_draft)
