import copy
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lbdp_bayes as lb
from lbdp_bayes.results.fit import record_of

LEVELS = ["cohort", "gene", "mutation", "individual", "clone"]


@pytest.mark.parametrize(
    ("simulation", "fit"), [("sequenced", "reads_fit"), ("counted", "exact_fit")]
)
def test_recovers_the_truth_better_than_the_mle(request, simulation, fit):
    truth, table = (
        request.getfixturevalue(simulation).truth["growth_rate"],
        request.getfixturevalue(fit).compare_mle(),
    )
    assert truth.between(table["lower"], table["upper"]).mean() > 0.87
    finite = table["mle_status"] == "ok"
    assert (table["mean"] - truth)[finite].std() < (table["mle"] - truth)[finite].std()
    assert table["shrinkage"].isna().equals(~finite)


def test_summaries_add_up_the_documented_effects(reads_fit):
    posterior, clones = reads_fit.idata["posterior"], reads_fit.cohort.clones
    gene, mutation, person = clones.iloc[0][["gene", "mutation", "individual"]]
    gene_rate = posterior["cohort_rate"] + posterior["gene_effect"].sel(gene=gene)
    of_gene = clones.loc[clones["gene"] == gene, "mutation"]
    p_real = reads_fit.summary("clone")["p_real"][of_gene.index]
    real_clones = p_real.groupby(of_gene).sum()
    shares = real_clones / p_real.sum() * (real_clones - 1).clip(0, 1)
    from_hotspots = (posterior["mutation_effect"] * shares.to_xarray()).sum("mutation")
    expected = {
        ("gene", gene): gene_rate + from_hotspots,
        ("mutation", mutation): gene_rate + posterior["mutation_effect"].sel(mutation=mutation),
        ("individual", person): posterior["cohort_rate"]
        + posterior["individual_effect"].sel(individual=person),
    }
    for (level, name), draws in expected.items():
        row = reads_fit.summary(level, ci_prob=0.8).loc[name]
        assert list(row.index) == [
            "mean",
            "sd",
            "lower",
            "upper",
            "p_growing",
            "clones",
            "ess",
            "r_hat",
            "real_clones",
        ]
        assert row["mean"] == pytest.approx(draws.mean())
        assert row["lower"] == pytest.approx(draws.quantile(0.1))
        assert row["ess"] == pytest.approx(az.ess(draws))
        assert row["clones"] == (clones[level] == name).sum()


def test_every_level_of_a_single_series_is_its_rate(series_fit):
    assert len({round(series_fit.summary(level)["mean"].item(), 12) for level in LEVELS}) == 1


def test_contrasts_use_the_joint_draws(reads_fit):
    rates = reads_fit.idata["posterior"]["gene_rate"]
    difference = rates.sel(gene="GENE1") - rates.sel(gene="GENE2")
    found = reads_fit.contrast("GENE1", "GENE2")
    assert found["mean"] == pytest.approx(difference.mean())
    assert found["p_faster"] == pytest.approx((difference > 0).mean())
    with pytest.raises(lb.InputError, match="Did you mean 'GENE1'"):
        reads_fit.contrast("gene1", "GENE2")


def test_compares_with_any_estimator(exact_fit):
    found = exact_fit.compare_mle("gene", "saddlepoint")["mle"]
    assert found.equals(lb.estimate(exact_fit.cohort, "saddlepoint", "gene")["growth_rate"])


def test_log_likelihood_is_the_exact_law_and_feeds_loo(series_fit):
    found = series_fit.compute_log_likelihood()["count"].isel(chain=1, draw=7)
    point, counts = (
        series_fit.idata["posterior"].isel(chain=1, draw=7),
        series_fit.cohort.to_frame()["count"].to_numpy(),
    )
    rate = point["growth_rate"].item()
    turnover = np.hypot(rate, point["turnover"].item())
    expected = lb.transition_logpmf(
        counts[1:], counts[:-1], 1, (turnover + rate) / 2, (turnover - rate) / 2
    )
    np.testing.assert_allclose(found, expected)
    every = np.exp(-series_fit.idata["log_likelihood"]["count"]).mean(["chain", "draw"])
    assert az.loo(series_fit.idata).elpd == pytest.approx(-np.log(every).sum().item(), abs=0.15)


def test_compare_ranks_by_loo(series_fit, short_fit):
    with pytest.warns(lb.DataWarning, match="overwhelm the prior for cohort_rate"):
        wrong = short_fit(series_fit.cohort, priors={"cohort_rate": "Normal(-0.3, 0.001)"})
    table = lb.compare({"wrong": wrong, "default": series_fit})
    assert list(table.index) == ["default", "wrong"]
    assert table.loc["wrong", "elpd"] == pytest.approx(az.loo(wrong.idata).elpd, abs=0.5)
    assert table.loc["default", "elpd"] > table.loc["wrong", "elpd"] + 5


def test_refuses_rankings_that_mean_nothing(series_fit, reads_fit, short_fit):
    with pytest.raises(lb.InputError, match="not a normalised density"):
        lb.compare({"exact": series_fit, "pseudo": short_fit(series_fit.cohort, "pseudo")})
    with pytest.raises(lb.InputError, match="same observations"):
        lb.compare({"exact": series_fit, "reads": reads_fit})


@pytest.mark.parametrize("name", ["reads_fit", "exact_fit"])
def test_replicates_are_as_likely_as_their_density_says(request, name):
    """The share of replicates that equal an observation is that observation's mean likelihood."""
    fit = request.getfixturevalue(name)
    (drawn,), (logp,) = (
        fit.sample_posterior_predictive().values(),
        fit.compute_log_likelihood().values(),
    )
    equal = drawn == fit.idata["observed_data"][drawn.name]
    found, expected = (x.mean(["chain", "draw"]) for x in (equal, np.exp(logp)))
    assert found.mean() == pytest.approx(expected.mean().item(), rel=0.03)
    assert np.corrcoef(found, expected)[0, 1] > 0.9


def test_prior_predictive_draws_follow_the_prior(series_fit):
    assert series_fit.sample_prior_predictive(400)["count"].shape == (1, 400, 11)
    prior = series_fit.specification["priors"]["cohort_rate"]
    rates = series_fit.idata["prior"]["growth_rate"].to_numpy().ravel()
    assert stats.kstest(rates, stats.norm(prior["mu"], prior["sigma"]).cdf).pvalue > 0.001


def test_results_follow_changes_to_the_draws(exact_fit):
    fit = copy.deepcopy(exact_fit)
    before, checks = fit.summary("clone"), fit.diagnostics
    fit.idata["posterior"]["growth_rate"].to_numpy()[0] += 1
    np.testing.assert_allclose(fit.summary("clone")["mean"], before["mean"] + 0.5)
    assert fit.diagnostics.max_r_hat > 1.5 > checks.max_r_hat
    fit.idata["posterior"] = fit.idata["posterior"].isel(chain=[1], draw=slice(100))
    assert fit.summary("clone")["ess"].max() < 250 < before["ess"].median()
    fit.idata["posterior"] = fit.idata["posterior"].isel(clone=slice(None, None, -1))
    with pytest.raises(lb.InputError, match="every clone of the cohort, in its order"):
        fit.summary("clone")


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        (None, ""),
        ("gene_scale", "disagree about gene_scale"),
        ("turnover", "disagree about turnover"),
        ("gene_effect", "disagree about GENE1"),
        ("mutation_effect", "GENE1 m01 (R-hat is too high)"),
        ("individual_effect", "disagree about P"),
        ("growth_rate", "disagree about C01"),
        ("diverging", "diverged 1 time"),
    ],
)
def test_each_check_can_fail_a_fit(exact_fit, fault, advice):
    fit, rng = copy.deepcopy(exact_fit), np.random.default_rng(1)
    for name in ("posterior", "sample_stats"):
        fit.idata[name] = fit.idata[name].isel(draw=np.arange(2000) % 300)
    for name, values in fit.idata["posterior"].items():
        values.to_numpy()[...] = rng.normal(size=values.shape)
        values.to_numpy()[0].reshape(2000, -1)[:, 0] += 1.5 * (name == fault)
    fit.idata["sample_stats"]["diverging"].to_numpy()[...] = False
    fit.idata["sample_stats"]["diverging"].to_numpy()[0, 0] = fault == "diverging"
    assert fit.diagnostics.ok == (fault is None)
    assert advice in fit.diagnostics.advice


def test_a_change_by_gene_needs_a_gene_level(fixtures):
    record = record_of(lb.load(fixtures / "saved" / "model_1_exact_change.nc"))
    specification = replace(record.specification, levels=("clone",))
    fit = lb.Fit(replace(record, problem=replace(record.problem, specification=specification)))
    with pytest.raises(lb.InputError, match="no gene level"):
        fit.change_summary("gene")
    assert len(fit.change_summary("cohort")) == 1


def test_counts_above_two_billion_do_not_wrap_round(short_fit):
    counts = np.round(1e9 * np.exp(np.arange(4)) + np.array([0, 3e4, -9e4, 5e4]))
    cohort = lb.read_cohort(pd.DataFrame({"year": range(2000, 2004), "count": counts}))
    fit = short_fit(cohort, "exact", draws=30, tune=60, chains=1)
    assert fit.summary("clone")["mean"].item() == pytest.approx(1, abs=0.01)
    np.testing.assert_array_equal(fit.idata["observed_data"]["count"], counts[1:])
    assert (fit.sample_posterior_predictive()["count"] > 2e9).all()
