"""Whether the draws can be trusted, in numbers and in plain words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbdp_bayes._errors import counted, some
from lbdp_bayes.model.variables import variable_named
from lbdp_bayes.setup.specification import Specification

MIN_ESS = 400
# How far finer curves may move a result, in posterior standard deviations.
MOST_MOVE = 0.1
# The highest R-hat, and the lowest bulk and tail ESS, of each kind of quantity. Among hundreds,
# chance alone takes a few past the usual limits. A likelihood's own parameters are not reported,
# but stuck ones spoil what is.
_LIMITS = {
    "main": (1.01, MIN_ESS, MIN_ESS),
    "gene": (1.01, MIN_ESS, MIN_ESS),
    "mutation": (1.02, MIN_ESS, MIN_ESS / 2),
    "individual": (1.02, 0, 0),
    "clone": (1.02, 0, 0),
    "nuisance": (1.05, 0, 0),
}
# A draft is too short for those. Past these, its chains are in different places altogether.
_DRAFT_R_HAT, _DRAFT_R_HAT_OF_PARAMETERS, _DRAFT_DIVERGENT_SHARE = 1.5, 2.0, 0.02
# A reported variable with more elements than this is checked as clones are.
_MANY = 100


@dataclass(frozen=True)
class Diagnostics:
    """The convergence checks of a fit.

    Attributes
    ----------
    ok
        No divergence, and sampling ran to its end. R-hat is at most 1.01 for the cohort rate, the
        scales, covariate effects and genes; 1.02 for mutations, people and clones; and 1.05 for the
        likelihood's own parameters. Bulk ESS is at least 400 for the first group and for mutations,
        and tail ESS at least 400 and 200. Finer curves move no result by over 0.1
        standard deviations.
    divergences
        Divergent transitions after warm-up.
    max_r_hat, min_ess
        The worst values among all of those but the likelihood's own parameters. At a level with
        over 100 groups, the 100 that mix most slowly are checked.
    advice
        What is wrong and what to do about it. Empty when `ok`, and for a draft that shows no fault.
    complete
        False if sampling was interrupted.
    draft
        True for `model="draft"`, which is never `ok`.
    min_tail_ess
        The lowest ESS of a 5% or 95% quantile, on which the ends of an interval depend.
    """

    ok: bool
    divergences: int
    max_r_hat: float
    min_ess: float
    advice: str
    complete: bool
    draft: bool = False
    min_tail_ess: float = np.nan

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


def kind_of_variable(name: str, size: int) -> str | None:
    """How strictly to check a variable with `size` elements, or None for not at all."""
    kind = variable_named(name).check
    return "clone" if kind == "main" and size > _MANY else kind


def needs_ess(kind: str) -> bool:
    """Whether quantities of this kind must reach an effective sample size."""
    return _LIMITS[kind][1] > 0


def _against_limits(checked: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """For each quantity, R-hat − 1 over its limit, and the ESS it needs over the ESS it has."""
    highest, *lowest = np.array([_LIMITS[kind] for kind in checked["kind"]]).T
    by_ess = np.column_stack(lowest) / checked[["ess", "tail_ess"]]
    return (checked["r_hat"] - 1) / (highest - 1), by_ess.max(axis=1)


def _failures(checked: pd.DataFrame, is_draft: bool) -> tuple[list[str], list[str]]:
    """The quantities whose R-hat is too high, and those whose bulk or tail ESS is too low."""
    if is_draft:
        is_parameter = checked["kind"].isin(["main", "nuisance"])
        highest = np.where(is_parameter, _DRAFT_R_HAT_OF_PARAMETERS, _DRAFT_R_HAT)
        return list(checked.index[checked["r_hat"] > highest].unique()), []
    by_r_hat, by_ess = _against_limits(checked)
    thin = checked["kind"].map(needs_ess) & ~(by_ess <= 1)
    return list(checked.index[by_r_hat > 1].unique()), list(checked.index[thin].unique())


def shortfall(checked: pd.DataFrame) -> float:
    """About how many times longer the chains must be to pass. It is at most 1 if they do.

    `checked` has the `kind`, `r_hat`, `ess` and `tail_ess` of each quantity, by its name. ESS grows
    in step with the length, and R-hat − 1 falls in step with it.
    """
    by_r_hat, by_ess = _against_limits(checked)
    return float(np.fmax(by_r_hat.max(), by_ess.max()))


def diagnose(
    checked: pd.DataFrame,
    divergences: int | None,
    specification: Specification,
    complete: bool,
    move: float = np.nan,
) -> Diagnostics:
    """The verdict on a fit's draws, from the table that `shortfall` describes.

    `move` is how far finer curves would move a result.
    """
    settings, is_draft = specification.sampler, specification.draft
    unmixed, thin = _failures(checked, is_draft)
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
    if move > MOST_MOVE:
        advice.append(
            f"The likelihood's sums did not settle: finer ones move a result by {move:.2f} "
            "standard deviations. State the assay's error_floor as a prior if you know it, or "
            "refit with sampler='compiled', which has no such sums."
        )
    if np.isnan(r_hat).any():
        advice.append("Convergence cannot be checked with one chain or so few draws.")
    if unmixed:
        advice.append(f"The chains disagree about {some(unmixed)} (R-hat is too high).")
    if thin:
        advice.append(f"There are too few effective draws of {some(thin)}.")
    if complete and (unmixed or thin):
        draws, tune = max(2 * settings.draws, 2000), max(2 * settings.tune, 500)
        longer = "out model='draft'" if is_draft else f" draws={draws} and tune={tune}"
        advice.append(f"Refit with{longer}.")
    ok, worst = not (advice or is_draft), (float(r_hat.max()), float(ess.min()))
    tail_ess = float(checked["tail_ess"].min())
    return Diagnostics(ok, divergences or 0, *worst, " ".join(advice), complete, is_draft, tail_ess)
