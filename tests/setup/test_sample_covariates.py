"""Columns of the samples change the measured VAF, and not the growth."""

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.results.preparing import prepare


@pytest.fixture(scope="module")
def study():
    design = {"visits": 4, "interval": 3, "depth": 2000, "selection": lb.Selection(0.01)}
    return lb.simulate_population(120, faults=lb.Faults(new_panel=0.7), seed=31, **design)


@pytest.fixture(scope="module")
def fit(study, short_fit):
    return short_fit(study.cohort, sample_covariates="panel", draws=200, tune=150)


def test_a_new_panel_is_measured_and_does_not_bias_the_rates(fit, study):
    effect = fit.covariate_summary("sample").loc["panel[B]"]
    assert abs(effect["mean"] - np.log(0.7)) < 3 * effect["sd"] < 0.15
    assert abs((fit.summary("clone")["mean"] - study.truth["growth_rate"]).mean()) < 0.012


def test_a_prediction_follows_the_sample_that_it_is_for(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    last = fit.cohort.to_frame().nlargest(20, "vaf").iloc[-1]
    table = pd.DataFrame({"clone": last["clone"], "time": last["time"], "panel": ["A", "B"]})
    old, new = lb.load(tmp_path / "fit.nc").predict(table)["vaf"].mean(["chain", "draw"])
    assert new / old == pytest.approx(0.7, abs=0.06)


def test_an_unused_column_that_explains_the_reads_is_pointed_out(study):
    with pytest.warns(lb.DataWarning, match="move with the column panel"):
        prepare(study.cohort)


def test_a_column_that_goes_with_time_gets_a_warning():
    rows = lb.simulate_cohort(30, visits=2, seed=1).cohort.to_frame()
    cohort = lb.read_cohort(rows.assign(batch=["first", "second"] * 30))
    with pytest.warns(lb.DataWarning, match=r"cannot tell the effect of batch\[second\]"):
        prepare(cohort, sample_covariates="batch")
