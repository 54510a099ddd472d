"""A clone's rate is what it did, only part of it lasts, and sizes do not set it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy.special import expit, logit

import lbdp_bayes as lb
from lbdp_bayes.distributions.path import PathLaw

PYTHON = pytensor.compile.mode.Mode("py", None)
CLEAN = {"turnover": 1e-6, "error_floor": 0, "overdispersion": 0}
SIZE_IS_LEAD = {"size_mean": 0, "size_slope": 1, "size_anchor": 0, "size_group_spread": 0}


def two_visits(first, rate, depth, seed, years=2, **columns):
    """Straight paths from the `first` log odds, read at both ends."""
    log_odds = first[:, None] + np.outer(rate, [0, years])
    clones = pd.DataFrame({"clone": [f"c{k:03}" for k in range(len(rate))], **columns})
    alt = np.random.default_rng(seed).binomial(depth, expit(log_odds) / 2).ravel()
    rows = clones.loc[clones.index.repeat(2)]
    return lb.read_cohort(rows.assign(age=[60, 60 + years] * len(rate), alt=alt, depth=depth))


def test_one_fast_clone_among_slow_ones_is_reported_fast(short_fit):
    rate = np.r_[1.5, np.random.default_rng(1).normal(0.05, 0.05, 59)]
    fit = short_fit(two_visits(np.full(60, -3.0), rate, 1000, seed=2), selection="none")
    fast = fit.summary("clone").iloc[0]
    assert fast["lower"] < 1.5 < fast["upper"] < fast["lower"] + 0.6
    assert fit.summary("cohort")["mean"].item() < 0.12


def test_a_forecast_carries_only_the_part_of_a_rate_that_lasts(short_fit):
    """Over 2 years, shocks of 0.3 add 0.045 to the variance of a rate whose own is 0.015."""
    rate = np.array([0.5, -0.3, 0.1])
    priors = CLEAN | {"cohort_rate": 0.1, "clone_scale": 0.015**0.5, "shock": 0.3, "clone_tail": 0}
    cohort = two_visits(np.full(3, -4.0), rate, 10**7, seed=1)
    fit = short_fit(cohort, priors=priors, selection="none", draws=1500)
    np.testing.assert_allclose(fit.summary("clone")["mean"], rate, atol=0.01)
    later = fit.predict(pd.DataFrame({"clone": cohort.clones.index, "time": 66}))["cell_fraction"]
    rise = logit(later).to_numpy().reshape(-1, 3) - (-4 + 2 * rate)
    np.testing.assert_allclose(rise.mean(axis=0), 4 * (0.1 + (rate - 0.1) / 4), atol=0.06)
    np.testing.assert_allclose(rise.var(axis=0), 4 * 0.3**2 + 4**2 * 0.015 * 3 / 4, rtol=0.12)


def expected_sizes(model, given):
    node = model["log_odds"].owner
    location = PathLaw(*node.op.dist_params(node)).size_location[:, 0]
    return location.eval({model[name]: value for name, value in given.items()}, mode=PYTHON)


def test_no_effect_changes_the_sizes_that_are_expected():
    rng = np.random.default_rng(1)
    gene, treated = rng.choice(["A", "B"], 40), rng.choice([0, 1], 40)
    cohort = two_visits(np.full(40, -2.0), np.zeros(40), 500, seed=1, gene=gene, treated=treated)
    options = {"covariates": "treated | gene", "priors": SIZE_IS_LEAD, "selection": "none"}
    model, own = lb.build_model(cohort, **options), rng.normal(size=40)
    for effects in rng.normal(size=(2, 2)):
        rate = 0.1 + effects[1 * (gene == "B")] * (treated - treated.mean()) + own
        given = {"scaled_covariate_group_effect": effects, "size_arm_effect": np.zeros(2)}
        given |= {"growth_rate": rate, "cohort_rate": 0.1, "gene_effect": np.zeros(2)}
        np.testing.assert_allclose(expected_sizes(model, given), own, atol=1e-8)


def test_sizes_go_with_a_clones_lead_over_the_common_genes():
    gene = np.repeat(["A", "B", "rare"], [15, 5, 1])
    cohort = two_visits(np.full(21, -2.0), np.zeros(21), 500, seed=1, gene=gene)
    model = lb.build_model(cohort, priors=SIZE_IS_LEAD, selection="none")
    rate = np.linspace(0, 0.4, 21)
    given = {"growth_rate": rate, "cohort_rate": 0.1, "gene_effect": [0.04, 0.2, 5.0]}
    np.testing.assert_allclose(expected_sizes(model, given), rate - 0.18, atol=1e-8)


def test_rivals_change_no_size_that_is_expected():
    cohort = two_visits(np.array([0.5, -3.0]), np.array([0.2, 0.0]), 5000, seed=1, individual="P")
    model = lb.build_model(cohort, priors=SIZE_IS_LEAD, selection="none")
    assert model["from_rivals"].get_value().min() < -0.1
    given = {"growth_rate": [0.3, 0.2], "cohort_rate": 0.1, "crowding": 1.0}
    np.testing.assert_allclose(expected_sizes(model, given), [0.2, 0.1], atol=1e-8)


def test_responses_are_drawn_around_the_effect_with_their_spread():
    cohort = lb.simulate_cohort(12, genes=1, seed=1).cohort
    people = cohort.clones[["individual"]].drop_duplicates()
    exposures = people[::2].assign(exposure="drug", start=0, end=np.nan, dose=4.0)
    model = lb.build_model(cohort, exposures=exposures, priors={"response_spread": 0.2})
    own = pm.draw(model["own_response"], 400, random_seed=1, mode=PYTHON)
    assert own.std() == pytest.approx(0.2 / 4, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("selection", ["none", lb.Selection(0.02)], ids=["no rule", "rule"])
def test_fast_genes_with_small_clones_keep_their_rates(short_fit, selection):
    rng = np.random.default_rng(7)
    gene = rng.integers(0, 4, 240 if selection == "none" else 400)
    rate = np.array([0.03, 0.06, 0.2, 0.35])[gene] + rng.normal(0, 0.03, len(gene))
    first = np.array([-1.8, -2.5, -4.2, -5])[gene] + rng.normal(0, 0.8, len(gene))
    cohort = two_visits(first, rate, 500, seed=8, years=3, gene=[f"G{x}" for x in gene])
    rows = cohort.to_frame()
    if selection != "none":
        rows = rows[rows.groupby("clone")["vaf"].transform("max") >= 0.02]
    fit = short_fit(lb.read_cohort(rows), selection=selection, tune=200, chains=1)
    kept = cohort.clones.assign(rate=rate).loc[rows["clone"].unique()]
    found, truth = fit.summary("gene"), kept.groupby("gene")["rate"].mean()
    assert ((found["mean"] - truth).abs() < 2.5 * found["sd"]).all()
    assert (found["sd"] < 0.05).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The design cannot tell the effect of drug from that of treated")
def test_a_skewed_effect_is_its_mean_as_a_covariate_and_as_an_exposure(short_fit):
    """With 200 responders, pooling towards the other genes takes little from the effect."""
    rng = np.random.default_rng(5)
    gene, treated = rng.choice(["A", "B", "C"], 1200), rng.choice([0, 1], 1200)
    rate = 0.15 * rng.standard_t(3, 1200) + treated * (gene == "A") * rng.gamma(1, 0.6, 1200)
    people = [f"p{k}" for k in range(1200)]
    first = rng.normal(-4.5, 0.5, 1200)
    cohort = two_visits(first, rate, 3000, seed=6, gene=gene, treated=treated, individual=people)
    courses = pd.DataFrame({"individual": people, "exposure": "drug", "start": 0, "end": 99})
    options = {"selection": "none", "tune": 200, "chains": 1}
    found = [
        short_fit(cohort, covariates="treated | gene", **options).covariate_summary("gene"),
        short_fit(cohort, exposures=courses[treated == 1], **options).exposure_summary("gene"),
    ]
    covariate, exposure = (table.droplevel(0).loc["A"] for table in found)
    arms = pd.Series(rate)[gene == "A"].groupby(treated[gene == "A"]).mean()
    assert covariate["mean"] == pytest.approx(arms[1] - arms[0], rel=0.12)
    assert exposure["mean"] == pytest.approx(covariate["mean"], abs=covariate["sd"])
