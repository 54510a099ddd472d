import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import lbdp_bayes as lb
from lbdp_bayes.model.build import plain_model
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.results.preparing import prepare
from lbdp_bayes.sampling.extension import adds_only_to_rates

pytestmark = pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning")


def only_draws(fit, change=lambda posterior: posterior):
    groups = {"posterior": change(fit.idata["posterior"].to_dataset())}
    return xr.DataTree.from_dict(groups | {"sample_stats": fit.idata["sample_stats"].to_dataset()})


@pytest.mark.parametrize("name", ["reads_fit", "exact_fit"])
def test_the_same_draws_make_the_same_fit_in_any_order(request, name):
    fit = request.getfixturevalue(name)
    idata = only_draws(
        fit, lambda x: x.drop_vars("mutation_tail").isel(clone=slice(None, None, -1))
    )
    found = lb.Fit.from_idata(idata, fit.cohort, seed=fit.seed)
    pd.testing.assert_frame_equal(found.summary("mutation"), fit.summary("mutation"))
    pd.testing.assert_frame_equal(found.forecast(3), fit.forecast(3))
    assert found.diagnostics.max_r_hat == fit.diagnostics.max_r_hat
    assert set(idata.children) == {"posterior", "sample_stats"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop_vars("gene_effect"), "lack gene_effect"),
        (lambda x: x.isel(clone=slice(5)), "differ from the cohort in 'clone'"),
        (lambda x: x.assign(rate_change=x["growth_rate"]), "change_point is not given"),
        (lambda x: x.assign(turnover=x["growth_rate"]), "turnover must have the dimensions"),
    ],
)
def test_draws_of_another_model_are_refused(exact_fit, change, message):
    with pytest.raises(lb.InputError, match=message):
        lb.Fit.from_idata(only_draws(exact_fit, change), exact_fit.cohort)


def test_draws_for_other_observations_are_refused(reads_fit):
    rows = reads_fit.cohort.to_frame().drop(columns=["vaf", "count"])
    with pytest.raises(lb.InputError, match="for another 'alt'"):
        lb.Fit.from_idata(reads_fit.idata, lb.read_cohort(rows.assign(alt=rows["alt"] + 1)))


@pytest.mark.slow
def test_a_users_own_term_is_recovered_checked_and_saved(tmp_path):
    cohort = lb.simulate_cohort(
        60, depth=None, start_cells=2000, covariates={"smoking": 0.15}, seed=3
    ).cohort
    smokes = cohort.to_frame().groupby("clone")["smoking"].first().to_numpy()
    with lb.build_model(cohort, "gaussian") as model:
        term = pm.Normal("of_smoking", 0, 0.3) * (smokes - smokes.mean())
    model = pm.do(model, {"rate_offset": term})
    idata = pm.sample(400, chains=2, model=model, random_seed=1, progressbar=False)
    lb.Fit.from_idata(idata, cohort, "gaussian").save(tmp_path / "fit.nc")

    fit = lb.load(tmp_path / "fit.nc")
    effect = fit.idata["posterior"]["of_smoking"]
    assert abs(effect.mean() - 0.15) < 3 * effect.std() < 0.05
    np.testing.assert_allclose(
        fit.summary("clone")["mean"], idata["posterior"]["growth_rate"].mean(["chain", "draw"])
    )
    lb.write_report(fit, tmp_path / "report.html")
    assert "extended by the user" in (tmp_path / "report.html").read_text()
    effect.to_numpy()[0] += 1
    assert "disagree about of_smoking" in fit.diagnostics.advice


@pytest.mark.parametrize("is_whole", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_users_own_term_can_be_sampled_by_fit(is_whole, caplog, tmp_path):
    cohort = lb.simulate_cohort(
        60, depth=None, start_cells=2000, covariates={"smoking": 0.15}, seed=3
    ).cohort
    smokes = cohort.to_frame().groupby("clone")["smoking"].first().to_numpy()

    def add_smoking(model):
        with model:
            effects = pm.Normal("of_smoking", 0, 0.3, shape=1)
            if is_whole:  # the curves cannot carry a term that depends on a clone's own rate
                pm.Potential("near_zero", -(model["growth_rate"][0] ** 2))
        return pm.do(model, {"rate_offset": pm.math.tanh(effects[0]) * (smokes - smokes.mean())})

    fit = lb.fit(cohort, "gaussian", extend=add_smoking, seed=1, progress=False)
    assert fit.diagnostics.ok
    assert ("Compiling this model" in caplog.text) == is_whole
    fit.save(tmp_path / "fit.nc")
    effect = lb.load(tmp_path / "fit.nc").idata["posterior"]["of_smoking"]
    assert abs(effect.mean() - 0.15) < 3 * effect.std() < 0.05


@pytest.mark.parametrize(
    ("replaced", "is_only_a_term"),
    [("rate_offset", True), ("clone_scale", False), ("expected_rate", False), ("time", False)],
)
def test_only_a_term_of_the_rates_keeps_the_curves(sequenced, replaced, is_only_a_term):
    plain = plain_model(Hierarchy(prepare(sequenced.cohort).problem))
    with plain.copy() as model:
        term = pm.HalfNormal("term") * np.ones(model[replaced].shape.eval(mode="FAST_COMPILE"))
    assert adds_only_to_rates(plain, pm.do(model, {replaced: term})) == is_only_a_term


def test_an_extension_must_return_the_model(series_fit):
    with pytest.raises(lb.InputError, match="extend returned a str"):
        lb.fit(series_fit.cohort, extend=lambda model: "done")
