import _thread
import copy
import signal
import subprocess
import sys
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytensor
import pytest
import xarray as xr
from scipy import stats

import lbdp_bayes as lb
from lbdp_bayes.curves.tabulating import Effort
from lbdp_bayes.sampling import chains, diagnostics, memory, over_curves, quadrature
from lbdp_bayes.sampling.density import Density


def test_a_single_series_matches_numerical_integration(series_fit):
    priors, counts = (
        series_fit.specification["priors"],
        series_fit.cohort.to_frame()["count"].to_numpy(),
    )
    rate, log_kappa = np.meshgrid(np.linspace(-0.2, 0.4, 241), np.linspace(-9, 3, 161))
    turnover = np.hypot(rate, np.exp(log_kappa))
    birth, death = ((turnover + sign * rate)[..., None] / 2 for sign in (1, -1))
    log_density = lb.transition_logpmf(counts[1:], counts[:-1], 1, birth, death).sum(axis=-1)
    for values, prior in ((rate, priors["cohort_rate"]), (log_kappa, priors["turnover"])):
        log_density -= ((values - prior["mu"]) / prior["sigma"]) ** 2 / 2
    mean = np.average(rate, weights=np.exp(log_density))
    sd = np.sqrt(np.average((rate - mean) ** 2, weights=np.exp(log_density)))
    found = series_fit.summary("clone").iloc[0]
    assert series_fit.diagnostics.ok
    assert found["mean"] == pytest.approx(mean, abs=sd / 12)
    assert found["sd"] == pytest.approx(sd, rel=0.06)


def test_the_turnover_of_a_few_clones_matches_numerical_integration(cohort_of, short_fit):
    rng, rates = np.random.default_rng(2), np.linspace(-0.3, 0.3, 600)[:, None, None]

    def step(start, rate, turnover):
        mean = start * np.exp(2 * rate)
        return stats.norm(mean, np.sqrt(mean * turnover * np.expm1(2 * rate) / rate))

    counts, truth = [np.full(8, 3000.0)], rng.normal(0.05, 0.05, 8)
    for _ in range(3):
        counts.append(step(counts[-1], truth, 1.0).rvs(random_state=rng))
    counts, logs = np.array(counts), np.linspace(-1.5, 1.5, 61)
    by_rate = [step(counts[:-1], rates, np.exp(x)).pdf(counts[1:]).prod(axis=1) for x in logs]
    by_clone = stats.norm.pdf(rates.ravel(), 0.05, 0.05) @ np.array(by_rate)
    weight = by_clone.prod(axis=1) * stats.norm.pdf(logs, 0, 0.4)
    mean, sd = np.average(logs, weights=weight), np.sqrt(np.cov(logs, aweights=weight, ddof=0))

    priors = {"turnover": "LogNormal(0, 0.4)", "cohort_rate": 0.05, "clone_scale": 0.05}
    cohort = cohort_of(2.0 * np.arange(4), counts.T)
    fit = short_fit(cohort, "gaussian", priors=priors | {"clone_tail": 0}, draws=1500)
    found = np.log(fit.idata["posterior"]["turnover"].to_numpy())
    assert found.mean() == pytest.approx(mean, abs=sd / 10)
    assert found.std() == pytest.approx(sd, rel=0.08)


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(series_fit, short_fit):
    again = short_fit(series_fit.cohort, draws=1000, chains=4, cores=1)
    xr.testing.assert_equal(again.idata["posterior"], series_fit.idata["posterior"])
    other = short_fit(series_fit.cohort, draws=1000, chains=4, seed=2)
    assert not other.idata["posterior"].equals(series_fit.idata["posterior"])


def test_hours_and_years_give_the_same_answer(counted, exact_fit, short_fit):
    frame = counted.cohort.to_frame()
    in_hours = short_fit(lb.read_cohort(frame.assign(time=frame["time"] * 8766))).summary("clone")
    in_years = exact_fit.summary("clone")
    assert ((in_hours["mean"] * 8766 - in_years["mean"]).abs() < 0.35 * in_years["sd"]).all()
    assert (in_hours["sd"] * 8766 / in_years["sd"]).mean() == pytest.approx(1, abs=0.07)


def test_a_short_run_warns_in_plain_words(series_fit):
    with pytest.warns(lb.ConvergenceWarning, match="too few effective draws.*Refit with draws="):
        fit = lb.fit(series_fit.cohort, draws=40, seed=1, progress=False)
    assert not fit.diagnostics.ok


def test_a_fit_too_large_for_memory_is_refused_before_it_starts(counted):
    with pytest.raises(lb.InputError, match=r"GB of memory.*at most"):
        lb.fit(counted.cohort, draws=10**11)


def test_ctrl_c_keeps_the_draws_so_far(series_fit, monkeypatch, tmp_path, request):
    # A background job inherits an ignored SIGINT.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    evaluate, calls = Density.__call__, iter(range(10**9))

    def interrupting(density, point):
        if next(calls) == 40_000:
            _thread.interrupt_main()
        return evaluate(density, point)

    monkeypatch.setattr(Density, "__call__", interrupting)
    with pytest.warns(lb.ConvergenceWarning, match="interrupted"):
        fit = lb.fit(series_fit.cohort, draws=100_000, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    assert not lb.load(tmp_path / "fit.nc").diagnostics.complete
    assert 100 < fit.idata["posterior"].sizes["draw"] < 100_000
    pd.testing.assert_series_equal(fit.summary()["mean"], series_fit.summary()["mean"], atol=0.01)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "0::/jobs/7",
            {
                "jobs/memory.max": 900,
                "jobs/memory.current": 500,
                "jobs/memory.stat": "anon 1\ninactive_file 100",
                "jobs/7/memory.max": "max",
                "jobs/7/memory.current": 400,
            },
        ),
        ("0::/docker/abc", {"memory.max": 800, "memory.current": 300}),
        (
            "4:memory:/job",
            {"memory/job/memory.limit_in_bytes": 700, "memory/job/memory.usage_in_bytes": 200},
        ),
    ],
    ids=["limit on a parent", "container", "version 1"],
)
def test_free_memory_is_within_the_cgroups_limit(tmp_path, line, files):
    assert memory.available_memory(tmp_path) > 1e6
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": f"3:cpu:/other\n{line}"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory.available_memory(tmp_path) == 500


def assert_agrees(fit, other):
    found, expected = (one.summary("clone").iloc[0] for one in (fit, other))
    assert found["mean"] == pytest.approx(expected["mean"], abs=expected["sd"] / 4)
    assert found["sd"] == pytest.approx(expected["sd"], rel=0.2)


def test_pymcs_sampler_agrees(series_fit, short_fit):
    fit = short_fit(series_fit.cohort, cores=1, sampler="pymc")
    assert fit.idata["posterior"].attrs["inference_library"] == "pymc"
    assert_agrees(fit, series_fit)


def test_data_that_the_priors_rule_out_are_an_error():
    rows = pd.DataFrame({"time": range(4), "count": [5, 9, 4, 8]})
    with pytest.raises(lb.InputError, match="impossible at the model's starting point"):
        lb.fit(lb.read_cohort(rows), "gaussian", priors={"turnover": 0}, progress=False)


def test_single_precision_in_pytensor_changes_nothing(sequenced, reads_fit, short_fit):
    with pytensor.config.change_flags(floatX="float32"):
        fit = short_fit(sequenced.cohort)
    xr.testing.assert_equal(fit.idata["posterior"], reads_fit.idata["posterior"])


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated:FutureWarning")
def test_arviz_finds_the_tree_depth_and_the_rates_of_groups(reads_fit):
    checks = az.diagnose(reads_fit.idata, var_names=["cohort_rate"], return_diagnostics=True)[1]
    assert (
        checks["treedepth"]["n_max"]
        == reads_fit.idata["sample_stats"]["reached_max_treedepth"].sum()
    )
    for level in ("gene", "mutation"):
        means = reads_fit.idata["posterior"][f"{level}_rate"].mean(["chain", "draw"]).to_series()
        expected = reads_fit.summary(level)["mean"]
        np.testing.assert_allclose(means[expected.index], expected, atol=1e-6)


def test_tails_that_mix_slowly_fail_the_checks(series_fit):
    """The lowest draws all come together, which leaves the bulk as it was."""
    fit, rng = copy.deepcopy(series_fit), np.random.default_rng(1)
    drawn = rng.normal(size=(4, 1000))
    for chain in drawn:
        is_low = chain < -1.6
        chain[:] = np.concatenate([chain[is_low], chain[~is_low]])
        chain[:] = np.concatenate([chain[0::2], chain[1::2]])
    fit.idata["posterior"]["cohort_rate"].to_numpy()[...] = drawn
    assert fit.diagnostics.min_tail_ess < 400
    assert "too few effective draws of cohort_rate" in fit.diagnostics.advice


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the limit works differently elsewhere")
def test_a_fit_stays_within_a_limit_on_reserved_memory():
    code = """
import resource, psutil, lbdp_bayes as lb
lb.fit(lb.simulate_cohort(9, visits=3, seed=1).cohort, draws=5, tune=5, progress=False)
limit = psutil.Process().memory_info().data + 1_500_000_000
resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
cohort = lb.simulate_cohort(1000, visits=3, seed=1).cohort
print(lb.fit(cohort, "reads", chains=1, tune=100, seed=1, progress=False).diagnostics.complete)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True"


def test_chains_go_on_until_they_pass_unless_draws_are_given(series_fit, monkeypatch):
    options = {"seed": 1, "target_accept": 0.95}
    monkeypatch.setitem(diagnostics._LIMITS, "main", (1.01, 2500, 400))
    longer, again = (lb.fit(series_fit.cohort, cores=cores, **options) for cores in (1, 2))
    draws = longer.idata["posterior"].sizes["draw"]
    assert 500 < draws == longer.specification["sampler"]["draws"] < 6000
    assert longer.diagnostics.min_ess > 2500
    xr.testing.assert_equal(longer.idata["posterior"], again.idata["posterior"])
    with pytest.warns(lb.ConvergenceWarning, match="too few effective draws"):
        short = lb.fit(series_fit.cohort, draws=500, **options)
    beginning = longer.idata["posterior"].isel(draw=slice(500))
    xr.testing.assert_equal(short.idata["posterior"], beginning)


def test_chains_that_could_never_pass_do_not_go_on(series_fit, monkeypatch):
    monkeypatch.setitem(diagnostics._LIMITS, "main", (1.01, 10**6, 400))
    with pytest.warns(lb.ConvergenceWarning, match="too few effective draws"):
        fit = lb.fit(series_fit.cohort, seed=1, progress=False)
    assert fit.idata["posterior"].sizes["draw"] == 500


def test_chains_whose_tails_are_slow_go_on(series_fit, monkeypatch):
    monkeypatch.setitem(diagnostics._LIMITS, "main", (1.01, 400, 10**6))
    monkeypatch.setattr("lbdp_bayes.results.recording._LONGEST", 2)
    with pytest.warns(lb.ConvergenceWarning, match="too few effective draws"):
        fit = lb.fit(series_fit.cohort, seed=1, progress=False)
    assert fit.idata["posterior"].sizes["draw"] == 1000


def test_a_divergence_is_reported_and_never_restarts_a_fit(series_fit, monkeypatch):
    monkeypatch.setattr(chains, "_LONGEST_STEPS", (3, 3))
    with pytest.warns(lb.ConvergenceWarning, match="diverged"):
        fit = lb.fit(series_fit.cohort, target_accept=0.02, draws=200, seed=1, progress=False)
    assert fit.specification["sampler"]["target_accept"] == 0.02


def gaps(fit, other, level="clone"):
    """How far the means lie apart in standard deviations, and the ratio of those."""
    found, expected = fit.summary(level), other.summary(level)
    return (found["mean"] - expected["mean"]).abs() / expected["sd"], found["sd"] / expected["sd"]


def test_too_few_nodes_are_found_and_refined(sequenced, reads_fit, short_fit, monkeypatch):
    moves, largest_moves = [], quadrature.largest_moves

    def recorded(*arguments, **named):
        moves.append(largest_moves(*arguments, **named))
        return moves[-1]

    monkeypatch.setattr(quadrature, "largest_moves", recorded)
    for module in (over_curves, quadrature):
        monkeypatch.setattr(module, "USUAL_EFFORT", Effort(0.4, 4.5))
    fit = short_fit(sequenced.cohort)
    assert max(moves[0]) > 0.1 >= moves[-1].hierarchy
    assert gaps(fit, reads_fit)[0].max() < 0.25


def test_sums_that_never_settle_fail_the_checks_even_once_saved(series_fit, monkeypatch, tmp_path):
    monkeypatch.setattr(quadrature, "largest_moves", lambda *_, **__: quadrature.Moves(0.25, 0.0))
    monkeypatch.setattr(quadrature, "_MOST_RUNS", 2)
    with pytest.warns(lb.ConvergenceWarning, match="did not settle.* 0.25 standard"):
        fit = lb.fit(series_fit.cohort, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    loaded = lb.load(tmp_path / "fit.nc").diagnostics
    assert not loaded.ok
    assert loaded.advice.startswith("The likelihood's sums did not settle")


@pytest.mark.slow
def test_renaming_people_and_genes_moves_nothing(short_fit):
    faults = lb.Faults(blips=0.15, noisy_sites=0.1)
    study = lb.simulate_population(60, faults=faults, selection=lb.Selection(0.01), seed=3)
    rows = study.cohort.to_frame()
    backwards = {x: rows[x].str[::-1] + "x" for x in ("individual", "gene", "clone")}
    with warnings.catch_warnings(action="ignore", category=lb.DataWarning):
        cohorts = study.cohort, lb.read_cohort(rows.assign(**backwards))
        # One clone is sudden in 0.2% of its draws, which short chains can miss altogether.
        first, second = (short_fit(x, draws=3000).summary("clone") for x in cohorts)
    second = second.set_axis(second.index.str[-2::-1]).loc[first.index]
    assert ((first["mean"] - second["mean"]).abs() / first["sd"]).max() < 0.25
    assert (first["p_real"] - second["p_real"]).abs().max() < 0.03


def test_a_draft_is_near_the_fit_and_never_passes_for_one(sequenced, reads_fit, tmp_path):
    draft = lb.fit(sequenced.cohort, model="draft", seed=2, progress=False)
    found, full = draft.summary("clone"), reads_fit.summary("clone")
    assert (((found["mean"] - full["mean"]) / full["sd"]) ** 2).mean() ** 0.5 < 0.25
    assert (found["sd"] / full["sd"]).median() == pytest.approx(1, abs=0.15)
    draft.save(tmp_path / "fit.nc")
    loaded = lb.load(tmp_path / "fit.nc")
    assert loaded.diagnostics.draft
    assert not loaded.diagnostics.ok
    assert repr(loaded).startswith("DRAFT")
    assert "DRAFT" in [text.get_text() for text in lb.plots.forest(loaded).texts]
    loaded.idata["posterior"]["growth_rate"][0] += 1
    assert "chains disagree" in loaded.diagnostics.advice


def test_a_draft_combines_with_another_model_and_with_arguments(counted):
    fit = lb.fit(counted.cohort, model=["by_gene", "draft"], chains=3, seed=1, progress=False)
    assert fit.specification["levels"] == ["gene", "clone"]
    assert fit.idata["posterior"]["cohort_rate"].shape == (3, 100)
    assert fit.diagnostics.draft
