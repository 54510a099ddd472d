"""Fits of a simulated study that kept the variants at 2% or more at their first visit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest

import lbdp_bayes as lb
from lbdp_bayes.results.checks import leave_one_out_pit
from lbdp_bayes.results.fit import record_of
from lbdp_bayes.setup.observations import NO_EDGE

RULE = lb.Selection(0.02, "first")
PYTHON = {"compile_kwargs": {"mode": pytensor.compile.mode.Mode("py", None)}, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore:Possibly germline", "ignore:No finite cell count")


@pytest.fixture(scope="module")
def study():
    return lb.simulate_population(500, interval=3, depth=300, selection=RULE, seed=7)


@pytest.fixture(scope="module")
def fit(study, short_fit):
    return short_fit(study.cohort)


def test_rates_are_unbiased_and_the_floor_stays_low(study, fit):
    table, truth = fit.summary("clone"), study.truth["growth_rate"]
    assert truth.between(table["lower"], table["upper"]).mean() > 0.88
    mean_rate = fit.idata["posterior"]["growth_rate"].mean("clone")
    assert abs(mean_rate.mean() - truth.mean()) < 3 * mean_rate.std() < 0.03
    assert fit.idata["posterior"]["error_floor"].mean() < 0.002


def test_the_rule_is_saved_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = lb.load(tmp_path / "fit.nc")
    assert lb.Selection(**loaded.specification["selection"]) == RULE
    lb.write_report(loaded, tmp_path / "report.html")
    assert f"rates of detected clones: those with {RULE}" in (tmp_path / "report.html").read_text()


def test_replicates_and_log_likelihoods_follow_the_rule_in_both_interfaces(fit):
    idata, model = (
        fit.idata.isel(draw=slice(0, None, 10), missing_dims="ignore"),
        lb.build_model(fit.cohort),
    )
    observed = fit.idata["observed_data"]["alt"]
    for alt in (
        fit.sample_posterior_predictive()["alt"],
        pm.sample_posterior_predictive(idata, model, random_seed=1, **PYTHON)[
            "posterior_predictive"
        ]["alt"],
    ):
        assert alt[..., ::3].min() == 6 > alt[..., 1::3].min()
        assert (alt[..., ::3] <= 7).mean() == pytest.approx(
            (observed[::3] <= 7).mean().item(), abs=0.05
        )
    prior = pm.sample_prior_predictive(
        20, model=model, random_seed=1, compile_kwargs=PYTHON["compile_kwargs"]
    )
    assert prior["prior_predictive"]["alt"][..., ::3].min() == 6
    theirs = pm.compute_log_likelihood(idata, model=model, **PYTHON)["log_likelihood"]["alt"]
    np.testing.assert_allclose(fit.compute_log_likelihood()["alt"][:, ::10], theirs, atol=1e-6)


@pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning", "ignore:The data overwhelm")
def test_a_hidden_visit_does_not_leak_through_the_rule():
    rule = lb.Selection(0.02)
    rows = (
        lb.simulate_population(150, selection=rule, seed=8)
        .cohort.to_frame()
        .drop(columns=["vaf", "count"])
    )
    changed = rows.assign(alt=rows["alt"].where(rows.index % 3 < 2, 300))
    first, second = (
        lb.holdout(
            lb.read_cohort(x), selection=rule, draws=50, tune=100, chains=2, seed=1, progress=False
        )
        for x in (rows, changed)
    )
    assert first.fit.idata["posterior"].equals(second.fit.idata["posterior"])
    expected = rows["alt"].to_numpy().reshape(-1, 3)[:, :2].max(axis=1) < 20
    np.testing.assert_array_equal(first.table["kept_by_hidden"], expected)
    edges = record_of(first.fit).problem.observations.edges
    np.testing.assert_array_equal(edges.log_odds == NO_EDGE, expected)


def test_fits_under_different_rules_are_not_ranked(fit):
    record = record_of(fit)
    specification = replace(record.specification, selection=None)
    unruled = lb.Fit(replace(record, problem=replace(record.problem, specification=specification)))
    with pytest.raises(lb.InputError, match="different rules of selection"):
        lb.compare({"ruled": fit, "unruled": unruled})


def test_each_read_left_out_is_calibrated_under_the_rule(fit):
    assert leave_one_out_pit(record_of(fit))[::3].mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning")  # the chains are short
def test_a_new_patients_risk_has_no_step_at_the_threshold(fit):
    alt = [10, 19, 20, 40]
    new = pd.DataFrame({"individual": alt, "gene": "TET2", "age": 65, "alt": alt, "depth": 1000})
    applied = fit.apply(new)
    rates, later = applied.summary("clone"), applied.forecast(5)["vaf"].to_numpy()
    assert applied.specification["selection"] is None
    assert np.ptp(rates["mean"]) < rates["sd"].min() / 2
    assert later[0] < later[1] < later[3]
    assert later[1] == pytest.approx(later[2] * 19 / 20, rel=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning")
def test_new_clones_like_the_cohorts_are_still_covered(study, fit):
    new = lb.simulate_population(300, interval=3, depth=300, selection=RULE, seed=9)
    table, truth = fit.apply(new.cohort).summary("clone"), new.truth["growth_rate"]
    assert truth.between(table["lower"], table["upper"]).mean() > 0.88
    uncertainty = fit.idata["posterior"]["growth_rate"].mean("clone").std()
    assert abs((table["mean"] - truth).mean()) < 3 * uncertainty
