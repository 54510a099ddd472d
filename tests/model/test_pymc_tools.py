"""PyMC's and ArviZ's own tools give right answers on `build_model` with `Fit.idata`."""

from itertools import pairwise

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import special, stats

import lbdp_bayes as lb

PYTHON = {"compile_kwargs": {"mode": pytensor.compile.mode.Mode("py", None)}}
NO_SUDDEN = {"cleared_odds": 0, "risen_odds": 0}
QUIET = {"progressbar": False, **PYTHON}


@pytest.fixture(scope="module", params=["reads", "exact", "gaussian", "pseudo"])
def fit(request, counted, short_fit):
    if request.param in ("reads", "exact"):
        return request.getfixturevalue(f"{request.param}_fit")
    return short_fit(counted.cohort, request.param)


@pytest.fixture
def model(fit):
    return lb.build_model(fit.cohort, fit.likelihood)


def thinned(fit, step=6):
    return fit.idata.isel(draw=slice(None, None, step), missing_dims="ignore").copy()


def replicates(idata, model, **options):
    drawn = pm.sample_posterior_predictive(idata, model, random_seed=1, **QUIET, **options)
    return drawn["posterior_predictive"]


def moments(idata):
    """The mean and variance of each observation at each draw, from the manual."""
    draws, data = idata["posterior"].to_dataset(), idata["constant_data"].to_dataset()
    if "log_odds" in draws:
        fraction = special.expit(draws["log_odds"].isel(visit=data["visit_of_observation"]))
        p = draws["error_floor"] + (1 - 2 * draws["error_floor"]) * fraction / 2
        inflation = 1 + data["depth"] * draws["overdispersion"] ** 2
        return data["depth"] * p, data["depth"] * p * (1 - p) * inflation
    rate = draws["growth_rate"].sel(clone=data["clone_name"])
    gain = np.exp(rate * data["dt"])
    return gain * data["start"], gain * data["start"] * draws["turnover"] * (gain - 1) / rate


def assert_follows(drawn, mean, variance):
    residuals = ((drawn - mean) / np.sqrt(variance)).to_numpy()
    assert residuals.mean() == pytest.approx(0, abs=0.03)
    assert residuals.std() == pytest.approx(1, abs=0.07)


def test_the_fit_holds_every_variable_and_all_the_data(fit, model):
    derived = {"gene_rate", "mutation_rate", "gene_hotspot_effect", "mutation_spread"}
    derived |= {"clone_spread", "clone_kind", "passing_rate", "clone_shock"}
    stored = set(fit.idata["posterior"]) - derived
    assert {x.name for x in [*model.free_RVs, *model.deterministics]} == stored
    assert {"growth_rate", "gene_effect"} <= {x.name for x in model.free_RVs}
    for x in model.data_vars:
        group = "observed_data" if x.name.startswith("observed_") else "constant_data"
        np.testing.assert_array_equal(
            fit.idata[group][x.name.removeprefix("observed_")], x.get_value()
        )


def test_posterior_predictive(fit, model):
    idata = thinned(fit)
    (drawn,) = replicates(idata, model).values()
    assert_follows(drawn, *moments(idata))
    assert (
        np.corrcoef(drawn.mean(["chain", "draw"]), idata["observed_data"][drawn.name])[0, 1] > 0.9
    )


def test_prior_predictive(fit):
    held = {"shock": 0, "overdispersion": 0.002, **NO_SUDDEN} if fit.likelihood == "reads" else {}
    priors = {"cohort_rate": "Normal(0.05, 0.02)", "turnover": 1.5, "mutation_tail": 0, **held}
    priors |= {f"{level}_scale": 0.02 for level in ("gene", "mutation", "individual", "clone")}
    model = lb.build_model(fit.cohort, fit.likelihood, priors=priors)
    idata = pm.sample_prior_predictive(150, model=model, random_seed=1, **PYTHON)
    assert idata["prior"]["growth_rate"].std() == pytest.approx(0.02 * 5**0.5, rel=0.08)
    idata["posterior"], idata["constant_data"] = idata["prior"], fit.idata["constant_data"]
    assert_follows(*idata["prior_predictive"].values(), *moments(idata))


def test_do(fit, model):
    idata, name = thinned(fit), "log_odds" if fit.likelihood == "reads" else "growth_rate"
    value = np.linspace(-1, 0.5, idata["posterior"][name].shape[-1])
    frozen = [x.name for x in model.free_RVs if x.name == "conditioning"]
    (drawn,) = replicates(idata, pm.do(model, {name: value}), freeze_vars=frozen).values()
    idata["posterior"][name] = 0 * idata["posterior"][name] + value
    mean, variance = moments(idata)
    if fit.likelihood == "exact":  # its turnover rises with the rate
        rate = idata["posterior"][name].sel(clone=idata["constant_data"]["clone_name"])
        variance = variance * np.hypot(1, rate / idata["posterior"]["turnover"])
    assert_follows(drawn, mean, variance)


def test_do_on_the_rates_moves_the_paths(reads_fit):
    model = pm.do(lb.build_model(reads_fit.cohort), {"growth_rate": np.full(80, 0.2)})
    frozen = [x.name for x in model.free_RVs if x.name != "log_odds"]
    path = replicates(thinned(reads_fit), model, sample_vars=["log_odds"], freeze_vars=frozen)
    path, clones = path["log_odds"].to_numpy(), reads_fit.cohort.clones
    slope = (path[..., 4::5] - path[..., ::5]) / (
        clones["last_time"] - clones["first_time"]
    ).to_numpy()
    assert np.median(slope) == pytest.approx(0.2, abs=0.005)


def test_set_data(fit, model):
    idata, name = thinned(fit), "depth" if fit.likelihood == "reads" else "start"
    idata_for_moments = idata.copy()
    idata_for_moments["constant_data"][name] = more = 3 * idata["constant_data"][name]
    pm.set_data({name: more.to_numpy()}, model=model)
    assert_follows(*replicates(idata, model).values(), *moments(idata_for_moments))


def test_log_likelihood_and_loo(fit, model):
    (ours,) = fit.compute_log_likelihood().isel(draw=slice(None, None, 6)).values()
    idata = pm.compute_log_likelihood(
        thinned(fit).drop_nodes("log_likelihood"), model=model, **QUIET
    )
    found = idata["log_likelihood"][ours.name]
    np.testing.assert_allclose(found, ours, rtol=1e-6, atol=1e-6)
    if fit.likelihood == "gaussian":
        mean, variance = moments(idata)
        expected = stats.norm.logpdf(idata["observed_data"]["count"], mean, np.sqrt(variance))
        np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_loo_is_that_of_plain_importance_sampling_where_that_is_stable(fit, model):
    idata = thinned(fit, 2).drop_nodes("log_likelihood", errors="ignore")
    loo = az.loo(pm.compute_log_likelihood(idata, model=model, **QUIET), pointwise=True)
    (logp,) = idata["log_likelihood"].values()
    expected, stable = (
        -np.log(np.exp(-logp).mean(["chain", "draw"])),
        logp.max(["chain", "draw"]) - logp.min(["chain", "draw"]) < 3,
    )
    assert stable.mean() > 0.15
    np.testing.assert_allclose(loo.elpd_i[stable], expected[stable], atol=0.05)


def test_log_prior(fit, model):
    idata, clones = (
        pm.stats.compute_log_prior(thinned(fit, 30), model=model, **QUIET),
        fit.cohort.clones,
    )
    draws, found = idata["posterior"], idata["log_prior"]
    expected = draws["cohort_rate"].to_numpy()[..., None] + sum(
        draws[f"{level}_effect"].sel({level: clones[level].to_numpy()}).to_numpy()
        for level in ("gene", "mutation", "individual")
    )
    span = xr.DataArray((clones["last_time"] - clones["first_time"]).to_numpy(), dims="clone")
    between_genes = draws["gene_scale"].to_numpy()[..., None]
    logp = stats.norm.logpdf(draws["gene_effect"], 0, between_genes)
    np.testing.assert_allclose(found["gene_effect"], logp, atol=1e-4)

    further = np.zeros_like(expected)  # the clones of a hotspot have a further spread
    for name, members in clones.groupby("mutation").indices.items():
        if len(members) >= 5:
            score = draws["hotspot_score"].sel(recurrent_mutation=name)
            spread = 0.5 * draws["mutation_scale"] * np.exp(1.5 * (1 - 1 / len(members)) * score)
            further[..., members] = spread.to_numpy()[..., None] ** 2
    shares, squares = np.array([0.69, 0.28, 0.03]), np.exp(1.4 * np.array([0, 1.55, 3.1]))
    density, odds = 0, 1
    for share, square in zip(shares, squares / (shares @ squares), strict=True):
        own = (1 + square) / 2 * draws["clone_scale"] ** 2 + square * draws.get(
            "shock", 0
        ) ** 2 / span
        density += share * stats.norm.pdf(draws["growth_rate"], expected, np.sqrt(own + further))
    if fit.likelihood == "reads":  # sudden clones, whose paces are far from any of these
        odds += draws["cleared_odds"].to_numpy() + draws["risen_odds"].to_numpy()
    gap = found["growth_rate"] - np.log(density / odds)
    assert np.quantile(np.abs(gap), 0.9) < 1e-3
    sigma = fit.specification["priors"]["gene_scale"]["sigma"]
    np.testing.assert_allclose(
        found["gene_scale"], stats.halfnorm.logpdf(draws["gene_scale"], 0, sigma)
    )
    assert all(np.isfinite(values).all() for values in found.values())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated:FutureWarning")
def test_power_scaling_tells_a_prior_that_matters_from_one_that_does_not(fit, short_fit):
    def sensitivity(fit, priors):
        model, idata = lb.build_model(fit.cohort, fit.likelihood, priors=priors), thinned(fit, 2)
        pm.stats.compute_log_prior(idata, model=model, var_names=["cohort_rate"], **QUIET)
        pm.compute_log_likelihood(idata, model=model, **QUIET)
        return az.psense_summary(idata, var_names=["cohort_rate"]).loc["cohort_rate", "prior"]

    priors = {"cohort_rate": "Normal(0.5, 0.05)"}
    with pytest.warns(lb.DataWarning, match="overwhelm the prior for cohort_rate"):
        narrow = short_fit(fit.cohort, fit.likelihood, priors=priors)
    assert sensitivity(fit, None) < 0.05 < sensitivity(narrow, priors)


def test_the_graph_shows_the_models_own_structure(fit, model):
    lines = pm.model_to_graphviz(model).source.split()
    edges = {(lines[i - 1], lines[i + 1]) for i, word in enumerate(lines) if word == "->"}
    chain = ["gene_scale", "gene_effect", "expected_rate", "growth_rate"]
    chain += ["log_odds", "alt"] if fit.likelihood == "reads" else ["count"]
    assert set(pairwise(chain)) <= edges
    assert ("growth_rate", "gene_effect") not in edges


def test_censored_visits_are_observations_too():
    rows = (
        lb.simulate_cohort(6, start_cells=8000, seed=1)
        .cohort.to_frame()
        .drop(columns=["alt", "count"])
    )
    cohort = lb.read_cohort(
        rows.assign(vaf=rows["vaf"].where(rows["vaf"] >= 0.02)), detection_limit=0.02, depth=1000
    )
    model = lb.build_model(cohort, priors={"error_floor": 0, "overdispersion": 0}, selection="none")
    model = pm.do(model, {"log_odds": np.full(30, special.logit(0.04))})
    mode, chance = PYTHON["compile_kwargs"]["mode"], stats.binom.cdf(19, 1000, 0.02)
    logp = model.logp(model["below_limit"], sum=False)[0].eval(mode=mode)
    np.testing.assert_allclose(np.exp(logp), chance, rtol=1e-6)
    drawn = pm.draw(model["below_limit"], 500, random_seed=1, mode=mode)
    assert drawn.mean() == pytest.approx(chance, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["reads_fit", "exact_fit"])
def test_pm_sample_agrees_with_the_engine(request, name):
    fit = request.getfixturevalue(name)
    idata = pm.sample(
        2000, chains=2, model=lb.build_model(fit.cohort), random_seed=1, progressbar=False
    )
    found, expected = (
        az.summary(idata, var_names="growth_rate", round_to="none"),
        fit.summary("clone"),
    )
    assert idata["sample_stats"]["diverging"].sum() == 0
    assert found["ess_bulk"].min() > 200
    assert np.abs((found["mean"].to_numpy() - expected["mean"]) / expected["sd"]).max() < 0.25
    assert (found["sd"].to_numpy() / expected["sd"]).mean() == pytest.approx(1, abs=0.04)
