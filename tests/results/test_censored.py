"""Checks of a right model on simulated data, half of whose visits are below a limit."""

import copy

import arviz as az
import numpy as np
import pytest
from scipy import stats

import lbdp_bayes as lb
from lbdp_bayes.results.checks import fresh_follow_ups, leave_one_out_pit
from lbdp_bayes.results.fit import record_of

LIMIT = 0.02
pytestmark = pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning")


@pytest.fixture(scope="module")
def cohort():
    rows = lb.simulate_cohort(100, visits=4, depth=500, seed=21).cohort.to_frame()
    rows = rows.assign(vaf=rows["vaf"].where(rows["vaf"] >= LIMIT)).drop(columns=["alt", "count"])
    assert 0.3 < rows["vaf"].isna().mean() < 0.7
    return lb.read_cohort(rows, detection_limit=LIMIT)


@pytest.fixture(scope="module")
def fit(cohort, short_fit):
    return short_fit(cohort, selection="none")


def test_every_visit_has_a_pit_and_they_are_uniform(fit):
    pit = leave_one_out_pit(record_of(fit))
    assert len(pit) == 400
    assert stats.kstest(pit, "uniform").pvalue > 0.01


def test_the_predictive_check_censors_its_replicates_as_the_data_were(fit):
    _, observed, simulated = fresh_follow_ups(record_of(fit), seed=1)
    is_censored = fit.cohort.to_frame()["censored"]
    np.testing.assert_array_equal(observed < 0.9 * LIMIT, is_censored)
    assert (simulated < 0.9 * LIMIT).mean() == pytest.approx(is_censored.mean(), abs=0.03)
    assert np.unique(simulated[simulated < 0.9 * LIMIT]) == pytest.approx([LIMIT / 2], rel=0.06)


def test_a_hold_out_scores_the_censored_visits(cohort):
    options = {"draws": 300, "chains": 2, "seed": 1, "progress": False}
    check = lb.holdout(cohort, "middle", selection="none", **options)
    np.testing.assert_array_equal(check.table["censored"], cohort.to_frame()["censored"][2::4])
    assert stats.kstest(check.table["pit"], "uniform").pvalue > 0.01
    below = check.table[check.table["censored"]]
    assert (below["pit"] <= np.exp(below["log_density"])).all()
    assert check.scores["mae"] < check.scores["mae_last_value"]


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_a_ranking_counts_the_censored_visits(fit):
    """The two differ only in that one puts the clones far too high wherever they were not seen."""
    good, bad = copy.deepcopy(fit), copy.deepcopy(fit)
    bad.idata["posterior"]["log_odds"].to_numpy()[..., fit.cohort.to_frame()["censored"]] += 2
    table = lb.compare({"good": good, "bad": bad})
    assert az.loo(bad.idata).elpd == pytest.approx(az.loo(good.idata).elpd, abs=1)
    assert table.loc["good", "elpd"] > table.loc["bad", "elpd"] + 100
