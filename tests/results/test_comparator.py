"""The clones' own MLEs beside the posterior, and the warnings that a fit can earn."""

import copy

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb

EFFECT = 0.4


@pytest.fixture(scope="module")
def rows():
    """Two genes in two arms, read at two visits. The drug speeds up gene A."""
    rng = np.random.default_rng(1)
    clones = pd.DataFrame({"individual": range(80), "gene": ["A", "B"] * 40})
    clones["arm"] = ["control", "control", "drug", "drug"] * 20
    rate = rng.normal(0.05, 0.08, 80) + EFFECT * clones.eval("gene == 'A' and arm == 'drug'")
    odds = np.exp(rng.normal(-3.5, 0.5, (80, 1)) + np.outer(rate, [0, 2]))
    alt = rng.binomial(4000, odds / (1 + odds) / 2).ravel()
    return clones.loc[clones.index.repeat(2)].assign(age=[60, 62] * 80, alt=alt, depth=4000)


@pytest.fixture(scope="module")
def log_ratios(rows):
    log_odds = np.log(rows["alt"] / (2000 - rows["alt"]))
    return rows[1::2].assign(rate=np.diff(log_odds)[::2] / 2)


@pytest.fixture(scope="module")
def fit(rows, short_fit):
    return short_fit(lb.read_cohort(rows), covariates="arm | gene", selection="none")


def test_a_gene_has_the_mean_of_its_clones_mles(fit, log_ratios):
    found = fit.compare_mle("gene")
    expected = log_ratios.groupby("gene")["rate"].agg(["mean", "sem"])
    np.testing.assert_allclose(found[["mean_mle", "mean_mle_se"]], expected)
    assert "mean_mle" not in fit.compare_mle()


def test_an_effect_has_their_regression(fit, log_ratios):
    arms = log_ratios.groupby(["arm", "gene"])["rate"].mean()
    by_gene = fit.compare_mle(effects=True).loc["arm[drug]"]
    np.testing.assert_allclose(by_gene["mle"], arms["drug"] - arms["control"])
    assert by_gene.loc["A", "mle_lower"] < EFFECT < by_gene.loc["A", "mle_upper"]
    assert by_gene.loc["A", "mean"] == pytest.approx(by_gene.loc["A", "mle"], abs=0.03)
    overall = fit.compare_mle("cohort", effects=True)["mle"].item()
    assert overall == pytest.approx(by_gene["mle"].mean())


def test_a_course_between_two_visits_is_regressed_on_its_share_of_the_time(rows, fit, short_fit):
    treated = rows.query("arm == 'drug'")[["individual"]].drop_duplicates()
    courses = treated.assign(exposure="drug", start_age=60.5, end_age=61)
    timed = short_fit(lb.read_cohort(rows.drop(columns="arm")), exposures=courses, draws=50)
    expected = 4 * fit.compare_mle(effects=True)["mle"]
    np.testing.assert_allclose(timed.compare_mle(effects=True)["mle"], expected)


def test_a_fit_with_no_effects_says_so(series_fit):
    with pytest.raises(lb.InputError, match="no effects"):
        series_fit.compare_mle(effects=True)


def test_a_sound_fit_passes_the_check(fit, log_ratios):
    found = fit.mle_check()
    expected = log_ratios.groupby(["gene", "arm"])["rate"].mean()
    np.testing.assert_allclose(found["mean"], expected)
    assert found["mean"].between(found["model_mean_lower"], found["model_mean_upper"]).all()
    assert (found["misfit"] == "none").all()


def test_a_fit_that_misses_the_effect_warns_and_its_report_repeats_that(rows, short_fit, tmp_path):
    held = {"covariate_effect": 0, "covariate_scale": 0.001, "covariate_tail": 0, "group_spread": 0}
    held |= {"risen_odds": 0}
    with pytest.warns(lb.DataWarning, match="In A with arm drug, the MLEs of 20 clones average"):
        bent = short_fit(lb.read_cohort(rows), covariates="arm | gene", priors=held)
    assert "does not match what some clones did" in bent.notes[0]
    lb.write_report(bent, tmp_path / "report.html")
    findings = (tmp_path / "report.html").read_text(encoding="utf-8").split("</ul>")[0]
    assert "In A with arm drug, the MLEs of 20 clones average" in findings


def test_the_check_sees_clones_that_differ_less_than_the_model_says(fit):
    wider = copy.deepcopy(fit)
    wider.idata["posterior"]["clone_scale"].to_numpy()[...] = 1.0
    assert (wider.mle_check()["misfit"] == "spread").all()


def test_the_plots_show_the_comparator(fit):
    by_gene = fit.compare_mle("gene").sort_values("mean")
    diamonds = [x for x in lb.plots.forest(fit).lines if x.get_marker() == "D"]
    np.testing.assert_allclose(diamonds[0].get_xdata(), by_gene["mean_mle"])
    effects = fit.compare_mle(effects=True).sort_values("mean")
    diamonds = [x for x in lb.plots.effects(fit).lines if x.get_marker() == "D"]
    np.testing.assert_allclose(diamonds[0].get_xdata()[1:], effects["mle"])


@pytest.mark.parametrize("days", [2, 4])
def test_counts_that_rise_a_hundredfold_a_day_are_fitted_or_warned_of(short_fit, recwarn, days):
    rows = pd.DataFrame({"day": range(days + 1), "count": 10 * 100 ** np.arange(days + 1)})
    fit = short_fit(lb.read_cohort(rows, time_unit="days"), "pseudo")
    mle, found = lb.estimate(fit.cohort)["growth_rate"].item(), fit.summary("clone").iloc[0]
    is_warned = any("overwhelm the prior for cohort_rate" in str(x.message) for x in recwarn)
    assert is_warned or found["mean"] == pytest.approx(mle, rel=0.05)


def test_a_cohort_of_zeros_gets_a_warning_and_no_finding(rows, short_fit, tmp_path):
    with pytest.warns(lb.DataWarning, match="No clone was ever seen"):
        fit = short_fit(lb.read_cohort(rows[:24].assign(alt=0)), draws=50)
    lb.write_report(fit, tmp_path / "report.html")
    findings = (tmp_path / "report.html").read_text(encoding="utf-8").split("</ul>")[0]
    assert findings.count("<li>") == 1
    assert "No clone was ever seen" in findings
