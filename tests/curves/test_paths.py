"""A clone's likelihood at one pace, against a Monte Carlo average over its paths."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import lbdp_bayes as lb
from lbdp_bayes.curves.likelihood import Places
from lbdp_bayes.curves.reads import ReadCurves
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.results.preparing import prepare
from lbdp_bayes.sampling.density import Density, first_coordinates
from lbdp_bayes.sampling.layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")

TIMES, DEPTH, FEWEST = np.array([0.0, 2, 5, 8]), 1000, 10
FLOOR, DISPERSION, SHOCK, MEAN, SPREAD = 3e-4, 0.015**2, 0.15, -3.8, 0.9
PRIORS = {"error_floor": FLOOR, "overdispersion": DISPERSION**0.5, "shock": SHOCK}
PRIORS |= {"size_mean": MEAN, "size_spread": SPREAD, "size_anchor": 0, "size_slope": 0}
PRIORS |= {"turnover": 1e-9, "rate_trend": 0}


def by_curves(alt, selection, pace):
    rows = pd.DataFrame({"time": TIMES, "alt": alt, "depth": DEPTH})
    cohort = lb.read_cohort(rows, wild_type_cells=1e12)
    problem = prepare(cohort, priors=PRIORS, selection=selection).problem
    maker = ReadCurves(hierarchy := Hierarchy(problem), problem.observations)
    layout = Layout(hierarchy, maker.needs)
    density = Density(layout, first_coordinates(layout, {}))
    centre = density.draws(np.zeros((1, density.size))).mean()
    with ThreadPoolExecutor(1) as threads:
        places = Places(np.zeros(1, int), np.zeros(1, int), np.array([pace]))
        found = maker.evaluate(centre, places, threads, is_rough=False)
    return found.log_likelihood.item()


def by_monte_carlo(alt, at, pace, draws=60_000):
    rng = np.random.default_rng(1)
    motion = np.cumsum(rng.normal(size=(draws, 4)) * SHOCK * np.diff(TIMES, prepend=0) ** 0.5, 1)
    first = rng.normal(MEAN, SPREAD, draws)
    path = first[:, None] + pace * TIMES + motion - motion[:, -1:] * TIMES / TIMES[-1]
    p = FLOOR + (1 - 2 * FLOOR) * special.expit(path) / 2
    shapes = DEPTH, p / DISPERSION, (1 - p) / DISPERSION
    likelihood = stats.betabinom.pmf(alt, *shapes).prod(axis=1)
    if at is None:
        return np.log(likelihood.mean())

    missed = sum(stats.betabinom.pmf(k, *shapes) for k in range(FEWEST))
    vaf = (FEWEST - 1 / 3) / DEPTH
    inflation = 1 + FLOOR / vaf + (FLOOR / vaf) ** 2
    edge = special.logit(2 * vaf) - np.log(inflation)
    blur, size = inflation * np.sqrt(1 / (FEWEST - 0.5) + DISPERSION / vaf), first
    if at == "any":
        width, change = 0.78 / np.sqrt(FEWEST - 0.5), pace * TIMES[-1]
        size = first + width * special.logsumexp(np.array([0, 0.5, 0.5, 1]) * change / width)
        blur = np.sqrt(blur**2 + SHOCK**2 * TIMES[-1] / 6)
    kept = 1 - (missed.prod(axis=1) if at == "any" else missed[:, 0])
    return np.log(np.average(likelihood / (kept + 1e-12), weights=stats.norm.cdf(size, edge, blur)))


@pytest.mark.parametrize(
    ("alt", "at", "pace"),
    [
        ([3, 0, 8, 21], None, 0.25),
        ([0, 0, 0, 1], None, 0.0),
        ([11, 7, 6, 2], "first", -0.1),
        ([6, 11, 7, 8], "any", 0.02),
        ([1, 2, 4, 10], "any", 0.2),
    ],
)
def test_a_curve_is_the_average_over_sizes_and_paths(alt, at, pace):
    selection = lb.Selection(FEWEST / DEPTH, at) if at else "none"
    assert by_curves(alt, selection, pace) == pytest.approx(by_monte_carlo(alt, at, pace), abs=0.06)


def test_a_batchs_gain_in_large_clones_has_the_posterior_of_a_grid(short_fit):
    rng, depth, laws = np.random.default_rng(1), 2000, ((0.2, 0.3), (0.1, 0.03))
    size, rate = (rng.normal(*law, 40) for law in laws)
    alt = rng.binomial(depth, special.expit(size[:, None] + np.outer(rate, [0, 2])) / 2)
    rows = pd.DataFrame({"clone": np.arange(40).repeat(2), "time": [0, 2] * 40, "alt": alt.ravel()})
    cohort = lb.read_cohort(rows.assign(depth=depth, batch=["A", "B"] * 40), wild_type_cells=1e12)
    priors = PRIORS | {"error_floor": 0, "overdispersion": 0, "shock": 0, "clone_tail": 0}
    priors |= {"size_mean": 0.2, "size_spread": 0.3, "cohort_rate": 0.1, "clone_scale": 0.03}
    priors |= {"cleared_odds": 0, "risen_odds": 0}
    options = {"sample_covariates": "batch", "selection": "none", "weigh_calls": False}
    fit = short_fit(cohort, priors=priors, draws=1500, **options)
    found = fit.idata["posterior"]["sample_effect"]

    z, effects = np.linspace(-5, 5, 121), np.linspace(-0.05, 0.05, 41)
    first = laws[0][0] + laws[0][1] * z[:, None]
    last = first + 2 * (laws[1][0] + laws[1][1] * z[::6])
    weight = np.outer(stats.norm.pdf(z), stats.norm.pdf(z[::6]))
    weight = weight * stats.binom.pmf(alt[:, 0, None, None], depth, special.expit(first) / 2)
    vafs = special.expit(last) / 2 * np.exp(effects)[:, None, None, None]
    by_clone = (weight * stats.binom.pmf(alt[:, 1, None, None], depth, vafs)).sum(axis=(2, 3))
    posterior = special.softmax(np.log(by_clone).sum(axis=1))
    mean = posterior @ effects
    deviation = np.sqrt(posterior @ (effects - mean) ** 2)
    assert found.mean() == pytest.approx(mean, abs=0.1 * deviation)
    assert found.std() == pytest.approx(deviation, rel=0.1)
