"""The curves against NUTS on the plain model, on small cohorts of each kind."""

import numpy as np
import pymc as pm
import pytest

import lbdp_bayes as lb

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")]
RULE = lb.Selection(0.01)
# NUTS cannot cross between a real and a false call, nor to a sudden clone.
ONE_MODE = {"weigh_calls": False, "priors": {"cleared_odds": 0, "risen_odds": 0}}


def rivals_under_a_rule():
    study = lb.simulate_population(25, visits=4, selection=RULE, competition=True, seed=1)
    return study.cohort, {"selection": RULE, **ONE_MODE}


def a_trial_in_batches():
    design = {"visits": 3, "interval": 2, "calls_only": True, "depth": 2000, "selection": RULE}
    study = lb.simulate_population(30, treatment=lb.Treatment({"TET2": 0.5}), seed=2, **design)
    rows = study.cohort.to_frame()
    rows["batch"] = np.where(np.random.default_rng(1).random(len(rows)) < 0.5, "A", "B")
    options = {"exposures": study.exposures, "sample_covariates": "batch", "selection": RULE}
    return lb.read_cohort(rows), options | ONE_MODE


def counts_with_a_covariate():
    design = {"depth": None, "start_cells": 20, "interval": 1, "turnover": 1}
    study = lb.simulate_cohort(20, covariates={"smoking": 0.1}, seed=3, **design)
    return study.cohort, {"covariates": "smoking"}


def assert_agree(found, expected):
    """To four times the Monte Carlo error, and a twentieth of a deviation for the quadrature."""
    error = np.sqrt(1 / found["ess"] + 1 / expected["ess"])
    assert ((found["mean"] - expected["mean"]).abs() / expected["sd"] < 4 * error + 0.05).all()
    assert (found["sd"] / expected["sd"]).mean() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("case", [rivals_under_a_rule, a_trial_in_batches, counts_with_a_covariate])
def test_the_curves_give_the_plain_models_posterior(short_fit, case):
    cohort, options = case()
    # The plain model's draws differ between processes. With 1,000, chance moves one effect's
    # deviation by half of what is allowed.
    ours = short_fit(cohort, draws=4000, **options)
    plain = short_fit(cohort, draws=2500, tune=500, sampler="compiled", **options)
    assert plain.summary("clone")["ess"].min() > 100
    for level in ("clone", "gene"):
        assert_agree(ours.summary(level), plain.summary(level))
    if "exposures" in options:
        assert_agree(ours.exposure_summary("gene"), plain.exposure_summary("gene"))
        assert_agree(ours.covariate_summary("sample"), plain.covariate_summary("sample"))


def test_a_users_term_is_the_same_over_the_curves_and_in_the_plain_model(short_fit):
    def with_labs(model):
        with model:
            of_lab = pm.Normal("of_lab", 0, pm.HalfNormal("spread_of_labs", 0.05), shape=3)
            pm.Potential("near_zero", -(of_lab.sum() ** 2))
        return pm.do(model, {"rate_offset": of_lab[np.arange(20) % 3]})

    cohort = counts_with_a_covariate()[0]
    ours = short_fit(cohort, extend=with_labs, draws=1500)
    plain = short_fit(cohort, extend=with_labs, draws=1500, tune=500, sampler="compiled")
    assert "inference_library" not in ours.idata["posterior"].attrs
    assert_agree(ours.summary("clone"), plain.summary("clone"))
    found, expected = (x.idata["posterior"]["of_lab"] for x in (ours, plain))
    assert abs(found.mean(["chain", "draw"]) - expected.mean(["chain", "draw"])).max() < 0.005
