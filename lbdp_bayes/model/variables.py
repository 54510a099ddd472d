"""One record for each variable of the model. Nothing else goes by the spelling of a name.

A variable's prior is in `models/default.toml`, and its formula is in the file of its term.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

_UNBOUNDED, _SHARE = (-math.inf, math.inf), (0.0, 1.0)


@dataclass(frozen=True)
class Variable:
    """How the package treats a variable. The defaults suit a parameter of the reads likelihood.

    Attributes
    ----------
    bounds
        The range that a prior must stay within.
    start
        The rough estimate at which chains start, if not at the prior's median.
    check
        How strictly its convergence is checked. None is for one that is checked through the rates
        or effects that it makes.
    dtype
        How its draws are stored. Single precision is far finer than their Monte Carlo error.
    is_lent
        Whether `Fit.apply` takes its posterior for a prior.
    may_exceed_prior
        True if a posterior far beyond the prior needs no warning.
    is_a_number
        True for one that sets a shape, and cannot be learnt.
    prior
        The name of its prior, if that is not its own name.
    sentence
        What `Fit.methods_text` says of a fit that has the term. A name in braces is filled in.
    """

    bounds: tuple[float, float] = (0.0, math.inf)
    start: (
        Literal[
            "mean rate",
            "spread of rates",
            "turnover",
            "high floor",
            "blips",
            "germline",
            "small size",
        ]
        | None
    ) = None
    check: Literal["main", "clone", "nuisance"] | None = "nuisance"
    dtype: Literal["i1", "f4", "f8"] = "f8"
    is_lent: bool = True
    may_exceed_prior: bool = False
    is_a_number: bool = False
    prior: str | None = None
    sentence: str = ""

    def says(self, sentence: str) -> "Variable":
        """The same record, with this sentence for the methods paragraph."""
        return replace(self, sentence=sentence)


_REPORTED = Variable(check="main", is_lent=False)
_EFFECT = replace(_REPORTED, bounds=_UNBOUNDED)
_SCALE = replace(_REPORTED, start="spread of rates")
_PART = Variable(check=None, is_lent=False)
_LARGE_PART = replace(_PART, dtype="f4")
_SHAPE = Variable(is_lent=False, is_a_number=True)
_ODDS = Variable(is_lent=False, may_exceed_prior=True)
# Its prior is meant to let a few groups go far beyond it.
_SPREAD_IN_A_GROUP = Variable(is_lent=False, may_exceed_prior=True)

VARIABLES = {
    # The levels of the rates
    "cohort_rate": replace(_EFFECT, start="mean rate").says(
        "Rates were drawn around a mean for the cohort."
    ),
    "gene_scale": _SCALE.says(
        "Each gene had its own effect on the rate, partially pooled with the others."
    ),
    "gene_effect": _PART,
    "gene_rate": _PART,
    "gene_hotspot_effect": _PART,
    "gene_sudden_effect": _PART,
    "mutation_scale": _SCALE.says("Mutations differed within their gene."),
    "mutation_tail": _SHAPE.says("A recurrent mutation could stand out from the rest."),
    "hotspot_spread": _SHAPE.says("Its clones could then differ more too."),
    "hotspot_score": _LARGE_PART,
    "mutation_effect": _LARGE_PART,
    "mutation_rate": _LARGE_PART,
    "mutation_spread": _PART,
    "individual_scale": _SCALE.says("The clones of one person shared an effect."),
    "individual_effect": _LARGE_PART,
    "expected_rate": _LARGE_PART,
    # A clone's own rate
    "clone_scale": replace(_SCALE, is_lent=True).says("Each clone also had an effect of its own."),
    "clone_tail": Variable(is_a_number=True).says(
        "That effect had heavy tails, and a clone's rate is its average over its follow-up."
    ),
    "clone_spread": _PART,
    "group_spread": _SPREAD_IN_A_GROUP.says(
        "The clones of one gene could differ more in one arm than in another."
    ),
    "growth_rate": _PART,
    "cleared_odds": _ODDS.says("A clone could be cleared between two visits."),
    "risen_odds": _ODDS.says("A clone could rise from nothing between two visits."),
    "clone_kind": replace(_PART, dtype="i1"),
    "passing_rate": _LARGE_PART,
    "fading_rate": _LARGE_PART,  # what a migrated fit's clones lose after their last visit
    "clone_shock": _LARGE_PART,
    # Covariates
    "scaled_covariate_effect": replace(_PART, prior="covariate_effect").says(
        "The rate depended linearly on {covariates}. Unless a covariate was randomised, its "
        "effect is an association."
    ),
    "covariate_effect": _EFFECT,
    "covariate_scale": _SCALE.says(
        "We estimated the effect of {covariate_groups}, with partial pooling."
    ),
    "covariate_tail": _SHAPE,
    "covariate_score": _PART,
    "scaled_covariate_group_effect": _PART,
    "covariate_group_effect": _EFFECT,
    # Exposures
    "scaled_exposure_effect": replace(_PART, prior="exposure_effect").says(
        "While a person was exposed to {exposures}, an effect times the dose was added to their "
        "clones' rates. Unless an exposure was randomised, its effect is an association."
    ),
    "exposure_effect": _EFFECT,
    "exposure_scale": _SCALE.says("That effect differed by {exposures_by}, with partial pooling."),
    "exposure_tail": _SHAPE,
    "exposure_score": _PART,
    "scaled_exposure_group_effect": _PART,
    "exposure_group_effect": _EFFECT,
    "response_spread": _SPREAD_IN_A_GROUP.says(
        "Clones could differ in their response, so an effect is a mean over clones."
    ),
    "own_response": _PART,
    # A change point
    "cohort_change": _EFFECT.says("Rates could change at each person's {change_point}."),
    "gene_change_scale": _SCALE,
    "gene_change_effect": _EFFECT,
    "clone_change_scale": _SCALE,
    "rate_change": replace(_EFFECT, check="clone"),
    # The path
    "turnover": Variable(start="turnover"),
    "rate_trend": Variable(_UNBOUNDED).says("All rates could drift linearly over the follow-up."),
    "crowding": Variable(_SHARE).says(
        "A person's clones competed for one pool of cells, allowing for their likely nesting, so "
        "a rate is the advantage over wild-type cells."
    ),
    "shock": Variable().says("Random shocks made each path wander about its average rate."),
    "mean_shock": _LARGE_PART,
    "log_odds": _LARGE_PART,
    # The sizes. They say nothing of growth, except through `size_slope`, whose prior is narrow so
    # that sizes cannot set the rates.
    "size_mean": Variable(_UNBOUNDED, start="small size", may_exceed_prior=True),
    "size_spread": Variable(may_exceed_prior=True),
    "size_slope": Variable(_UNBOUNDED, may_exceed_prior=True),
    "size_anchor": Variable(_UNBOUNDED),
    "size_group_spread": Variable(is_lent=False),
    "size_group_effect": _PART,
    "size_arm_effect": _PART,
    # The reads
    "error_floor": Variable((0.0, 0.25), start="high floor").says(
        "Sequencing errors gave a floor of mutant reads, which was learnt."
    ),
    "overdispersion": Variable(),
    "blip_odds": replace(_ODDS, start="blips"),
    "error_odds": replace(_ODDS, start="blips", is_lent=False),
    "germline_odds": replace(_ODDS, start="germline"),
    "scaled_sample_effect": replace(_PART, prior="sample_effect").says(
        "The measured VAF, but not the growth, depended on {sample_covariates}."
    ),
    "sample_effect": _EFFECT,
    "sample_floor_effect": Variable(_UNBOUNDED, is_lent=False),
    # What is observed
    "alt": _PART,
    "below_limit": _PART,
    "count": _PART,
    "conditioning": _PART,
}


def place_of(name: str) -> str:
    """The name of the Beta variable that says where a `ScaledBeta` one lies in its range."""
    return f"{name}_place"


_PLACES = {place_of(name): replace(_PART, prior=x.prior or name) for name, x in VARIABLES.items()}


def is_ours(name: str) -> bool:
    """False for a variable that a user added to the model."""
    return name in VARIABLES or name in _PLACES


def variable_named(name: str) -> Variable:
    """Its record. A variable that a user added is checked like an effect."""
    return VARIABLES.get(name) or _PLACES.get(name, _EFFECT)


def variable_with_prior(prior: str) -> str:
    """The name of the variable that is drawn from this prior."""
    return next((name for name, x in VARIABLES.items() if x.prior == prior), prior)
