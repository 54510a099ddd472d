"""The four likelihoods: what each is, and how those of counts score and draw arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lbdp_bayes.process import draws
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.exact import exact_logps
from lbdp_bayes.process.moments import birth_and_death, gaussian_logps, viable_turnover
from lbdp_bayes.process.quasi import quasi_logps


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """What the methods paragraph says of a likelihood, and the name of its observed variable."""

    name: str
    sentence: str
    observed: str = "count"
    is_density: bool = True


@dataclass(frozen=True, kw_only=True)
class CountLaw(Likelihood):
    """`draw_future` must not go negative, and must be able to end in extinction."""

    logp: Callable[..., Floats]
    draw_observed: Callable[..., Floats]
    draw_future: Callable[..., Floats] = draws.draw_diffusion
    whole_counts: bool = False
    can_start_from_zero: bool = False

    def turnover(self, growth_rate: Any, parameter: Any) -> Any:
        """Only the exact law needs birth and death to stay positive."""
        return viable_turnover(growth_rate, parameter) if self.whole_counts else parameter


def _exact_logp(end: Floats, start: Floats, dt: Floats, rate: Floats, turnover: Floats) -> Floats:
    return exact_logps(end, start, dt, *birth_and_death(rate, turnover))


READS = Likelihood(
    name="reads",
    sentence="Its true size followed a hidden path, and its mutant reads were beta-binomial "
    "around the VAF of that path.",
    observed="alt",
)
COUNT_LAWS = {
    "gaussian": CountLaw(
        name="gaussian",
        sentence="Sizes were taken as exact, under the Gaussian approximation to that process.",
        logp=gaussian_logps,
        draw_observed=draws.draw_gaussian,
    ),
    "pseudo": CountLaw(
        name="pseudo",
        sentence="Sizes were taken as exact, under the extended quasi-likelihood [nelder] of Long "
        "and Kimmel's estimating equation.",
        is_density=False,
        logp=quasi_logps,
        draw_observed=draws.draw_diffusion,
        can_start_from_zero=True,
    ),
    "exact": CountLaw(
        name="exact",
        sentence="Counts were taken as exact, under the exact law of that process.",
        logp=_exact_logp,
        draw_observed=draws.draw_exact,
        draw_future=draws.draw_exact,
        whole_counts=True,
    ),
}
LIKELIHOODS: dict[str, Likelihood] = {**COUNT_LAWS, "reads": READS}
