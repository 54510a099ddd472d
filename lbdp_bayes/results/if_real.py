"""The rate and path that each call which was set aside would have, if it were real.

The sampler gives such a call only draws from the prior of clones like it. Here each of those draws
is conditioned on the call's own reads, as weighed on a grid of straight paths. So the call keeps
its line in every table, and still has no say in the rates of others.
"""

import numpy as np
from scipy.interpolate import make_interp_spline

from lbdp_bayes.model.variation import Variation
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.quality.weighing import IfReal

_SLOPES = 109
# A clone's own effect is close to this Student's t, whose scale is this share of its deviation.
_DEGREES_OF_FREEDOM, _SCALE_OVER_DEVIATION = 4, 0.8
_NUMBERS_AT_ONCE = 4_000_000


def _draw_slopes(
    rng: np.random.Generator, if_real: IfReal, clones: Ints, centre: Floats, scale: Floats
) -> Floats:
    """By draw and clone, given the `centre` and `scale` of each one's prior."""
    coarse = np.arange(len(if_real.slopes))
    fine = np.linspace(0, coarse[-1], 2 * _SLOPES + 1)
    edges = make_interp_spline(coarse, if_real.slopes)(fine[::2])
    slopes, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    log_likelihood = np.log(if_real.likelihood[clones])
    log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(make_interp_spline(coarse, log_likelihood, 1, axis=1)(fine[1::2]))

    squares = ((slopes - centre[..., None]) / scale[..., None]) ** 2
    prior = (1 + squares / _DEGREES_OF_FREEDOM) ** (-(_DEGREES_OF_FREEDOM + 1) / 2)
    so_far = np.cumsum(prior * (likelihood * widths), axis=2)
    cell = (so_far < rng.random((*centre.shape, 1)) * so_far[..., -1:]).sum(axis=2)
    return edges[cell] + widths[cell] * rng.random(centre.shape)


def _draw_paths(
    rng: np.random.Generator, record: Record, if_real: IfReal, clones: Ints, slope: Floats
) -> tuple[Ints, Floats]:
    """The visits of these clones, and the log odds at each by draw."""
    nearest = ((if_real.slopes[1:] + if_real.slopes[:-1]) / 2).searchsorted(slope)
    size = rng.normal(if_real.size[clones, nearest], if_real.size_spread[clones, nearest])
    anchor = np.where(slope > 0, if_real.anchor_times[1][clones], if_real.anchor_times[0][clones])
    visits = np.flatnonzero(np.isin(record.arrays.clone, clones))
    owner = clones.searchsorted(record.arrays.clone[visits])
    since = record.arrays.time[visits] - anchor[:, owner]
    return visits, size[:, owner] + slope[:, owner] * since


def condition_calls_set_aside(record: Record) -> None:
    """Replace their `growth_rate` and `log_odds` in the record's posterior."""
    problem, quality = record.problem, record.problem.quality
    if quality is None or quality.if_real is None or quality.is_used.all():
        return
    draws, rng, aside = record.draws, record.generator(None), np.flatnonzero(~quality.is_used)
    rate, log_odds = draws["growth_rate"].copy(), draws["log_odds"].copy()
    timed = list(zip(record.predictor().growth.exposures, problem.mean_doses, strict=True))
    if has_own_rates := problem.specification.has_own_rates:
        variation = Variation(draws, problem)
        scale = _SCALE_OVER_DEVIATION * np.sqrt(variation.usual_variance + variation.group_variance)

    blocks = min(-(-len(aside) * len(rate) * _SLOPES // _NUMBERS_AT_ONCE), len(aside))
    for clones in np.array_split(aside, blocks):
        from_doses = sum(x.effect_on(clones) * dose[clones] for x, dose in timed)
        if has_own_rates:
            centre = draws["expected_rate"][:, clones] + from_doses
            slope = _draw_slopes(rng, quality.if_real, clones, centre, scale[:, clones])
            rate[:, clones] = slope - from_doses
        visits, paths = _draw_paths(
            rng, record, quality.if_real, clones, rate[:, clones] + from_doses
        )
        log_odds[:, visits] = paths

    posterior = record.posterior
    record.idata["posterior"] = posterior.assign(
        {
            name: posterior[name].copy(data=values.reshape(posterior[name].shape))
            for name, values in {"growth_rate": rate, "log_odds": log_odds}.items()
        }
    )
