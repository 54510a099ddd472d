"""The curves under a study's rule, against sums over a grid of sizes."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile.mode import Mode
from scipy import special, stats

import lbdp_bayes as lb
from lbdp_bayes.curves.inputs import SIZE, SIZE_SPREAD
from lbdp_bayes.curves.likelihood import Places
from lbdp_bayes.curves.reads import ReadCurves
from lbdp_bayes.curves.tabulating import Effort, tabulate
from lbdp_bayes.model.build import plain_model
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.results.preparing import prepare
from lbdp_bayes.sampling.density import Density, first_coordinates
from lbdp_bayes.sampling.layout import Layout
from lbdp_bayes.setup.quality.clues import ERRORS_ALONE, NOISY_SITE, REAL

pytestmark = pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")

DEPTH, FEWEST, YEARS, FLOOR = 1000, 20, 3.0, 3e-4
RULE = lb.Selection(FEWEST / DEPTH, "first")
STRAIGHT = {"shock": 0, "turnover": 1e-9, "size_slope": 0, "error_floor": FLOOR}


def one_clone(alt, priors, selection=RULE, copies=1):
    rows = pd.DataFrame({"time": np.linspace(0, YEARS, len(alt)), "alt": alt, "depth": DEPTH})
    rows = pd.concat(rows.assign(clone=k) for k in range(copies))
    cohort = lb.read_cohort(rows, wild_type_cells=1e12)
    problem = prepare(cohort, priors=STRAIGHT | priors, selection=selection).problem
    maker = ReadCurves(hierarchy := Hierarchy(problem), problem.observations)
    layout = Layout(hierarchy, maker.needs)
    return maker, Density(layout, first_coordinates(layout, {}))


def on_a_grid(alt, pace, mean, spread, overdispersion):
    """The log-probability of two visits' reads, given that the first met the rule."""
    size, dispersion = np.linspace(-14, 8, 2201), overdispersion**2
    p = FLOOR + (1 - 2 * FLOOR) * special.expit(size[:, None] + [0, pace * YEARS]) / 2
    shapes = DEPTH, p / dispersion, (1 - p) / dispersion
    kept = 1 - sum(stats.betabinom.pmf(k, *shapes)[:, 0] for k in range(FEWEST))
    vaf = (FEWEST - 1 / 3) / DEPTH
    inflation = 1 + FLOOR / vaf + (FLOOR / vaf) ** 2
    edge = special.logit(2 * vaf) - np.log(inflation)
    blur = inflation * np.sqrt(1 / (FEWEST - 0.5) + dispersion / vaf)
    law = stats.norm.pdf(size, mean, spread) * stats.norm.cdf(size, edge, blur)
    likelihood = stats.betabinom.pmf(alt, *shapes).prod(axis=1)
    return np.log(np.average(likelihood / kept.clip(1e-10), weights=law))


def at_the_origin(maker, density, pace):
    centre = density.draws(np.zeros((1, density.size))).mean()
    with ThreadPoolExecutor(1) as threads:
        places = Places(np.zeros(1, int), np.zeros(1, int), np.array([pace]))
        return centre, maker.evaluate(centre, places, threads, is_rough=False)


def test_a_large_clone_with_very_noisy_reads_is_not_made_likelier_by_the_rule():
    priors = {"size_mean": -6, "size_spread": 2, "overdispersion": 0.15}
    found = at_the_origin(*one_clone([163, 421], priors), pace=0.0)[1].log_likelihood.item()
    assert found == pytest.approx(on_a_grid([163, 421], 0.0, -6, 2, 0.15), abs=0.06)


@pytest.mark.parametrize(("mean", "spread"), [(-5, 0.9), (-2, 1.2), (-7, 2.5)])
def test_a_curve_follows_the_law_of_sizes_across_the_edge(mean, spread):
    """The curve is worked out for a mean of −3.5 and a spread of 1.5."""
    alt, pace = [22, 31], 0.1
    priors = {"size_mean": -3.5, "size_spread": 1.5, "overdispersion": 0.04}
    priors |= {"cohort_rate": pace, "clone_scale": 1e-4, "cleared_odds": 0, "risen_odds": 0}
    maker, density = one_clone(alt, priors)
    vector = density.state_and_inputs(np.zeros(density.size))[1]
    with ThreadPoolExecutor(1) as threads:
        draws = density.draws(np.zeros((2, density.size)))
        density = replace(density, curves=tabulate(maker, draws, Effort(1, 3), threads).curves)
    at_centre = density.weighed(vector)[0].log_evidence
    inputs = density.layout.inputs(vector)
    inputs.clones[SIZE], inputs.shared[SIZE_SPREAD] = mean, spread
    expected = on_a_grid(alt, pace, mean, spread, 0.04) - on_a_grid(alt, pace, -3.5, 1.5, 0.04)
    assert density.weighed(vector)[0].log_evidence - at_centre == pytest.approx(expected, abs=0.05)


def test_the_assay_and_the_law_of_sizes_act_together():
    """More noise and a wider law explain the same misfit, so their gains must not be added."""
    alt, pace, usual, noisier = [100, 130], 0.1, 0.03, 0.05
    centre, wider = (-1.7, 0.05), (-1.65, 0.25)
    priors = {"size_mean": centre[0], "size_spread": centre[1], "overdispersion": usual}
    priors |= {"cohort_rate": pace, "clone_scale": 1e-4, "cleared_odds": 0, "risen_odds": 0}
    maker, density = one_clone(alt, priors)
    vector = density.state_and_inputs(np.zeros(density.size))[1]
    draws = density.draws(np.zeros((40, density.size)))
    draws.assay[:, 1] *= np.exp(0.35 * stats.norm.ppf(np.linspace(0.02, 0.98, 40)))
    with ThreadPoolExecutor(1) as threads:
        density = replace(density, curves=tabulate(maker, draws, Effort(1, 3), threads).curves)

    def by_curves(*parameters):
        inputs = density.layout.inputs(vector)
        inputs.clones[SIZE], inputs.shared[SIZE_SPREAD], inputs.assay[1] = parameters
        return density.weighed(vector)[0].log_evidence

    def interaction(logp):
        gains = [logp(*law, noisier) - logp(*law, usual) for law in (centre, wider)]
        return gains[1] - gains[0]

    expected = interaction(partial(on_a_grid, alt, pace))
    assert expected < -1
    assert interaction(by_curves) == pytest.approx(expected, rel=0.15)


def test_errors_alone_are_binomial_reads_at_the_floor_that_met_the_rule():
    alt, floor = [1, 0, 5, 2], 0.001
    maker, density = one_clone(alt, {"error_floor": floor}, lb.Selection(0.005), copies=2)
    centre, found = at_the_origin(maker, density, pace=0.0)
    reads = stats.binom(DEPTH, floor)
    expected = reads.logpmf(alt).sum() - np.log1p(-(reads.cdf(4) ** 4))
    under_assay = found.under_assay(np.ones(1, bool), centre.assay)
    assert under_assay.log_if_errors[-1] == pytest.approx(expected)


def test_the_plain_model_weighs_errors_alone_against_a_real_clone(monkeypatch):
    monkeypatch.setattr("lbdp_bayes.model.reads._SURELY_REAL", 1.0)
    alt, floor, vaf = [1, 0, 5, 2], 0.001, 0.0004
    priors = {"error_floor": floor, "overdispersion": 0, "blip_odds": 0, "germline_odds": 0}
    hierarchy = one_clone(alt, priors, lb.Selection(0.005), copies=2)[1].layout.hierarchy
    model = remove_value_transforms(plain_model(hierarchy))
    logp = model.compile_logp(model["conditioning"], mode=Mode("py", None))
    point = {x.name: np.full(x.shape.eval(mode="FAST_COMPILE"), 0.1) for x in model.free_RVs}
    point["log_odds"] = np.full(8, special.logit(2 * vaf))

    def given_kept(p):
        reads = stats.binom(DEPTH, p)
        return reads.pmf(alt).prod() / (1 - reads.cdf(4) ** 4)

    def expected(odds):
        weight = np.exp(hierarchy.problem.quality.accounts.log_weight).T
        as_real = weight[REAL] * given_kept(floor + (1 - 2 * floor) * vaf)
        as_errors = odds * weight[ERRORS_ALONE] * given_kept(floor)
        return np.log((as_real + as_errors) / (1 + odds) + weight[NOISY_SITE]).sum()

    found = [logp(point | {"error_odds": np.array(odds)}) for odds in (0.01, 3.0)]
    assert abs(found[1] - found[0]) > 0.05
    assert found[1] - found[0] == pytest.approx(expected(3.0) - expected(0.01), abs=1e-4)


@pytest.mark.slow
def test_a_floor_that_can_reach_the_threshold_is_found_and_does_not_slow_the_clones(short_fit):
    design = {"visits": 5, "interval": 3, "depth": 1000, "selection": lb.Selection(0.005)}
    study = lb.simulate_population(100, error_floor=0.001, seed=11, **design)
    fit = short_fit(study.cohort)
    table, truth = fit.summary("clone"), study.truth["growth_rate"]
    assert fit.idata["posterior"]["error_floor"].mean() > 0.0004
    assert truth.between(table["lower"], table["upper"]).mean() > 0.9
    assert abs((table["mean"] - truth).mean()) < 0.012
