import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import lbdp_bayes as lb
from lbdp_bayes.cohort.cohort import arrays_of
from lbdp_bayes.results.fit import record_of


def test_predict_gives_what_the_table_asks_for(reads_fit):
    rows = reads_fit.cohort.to_frame().iloc[[7, 3, 7]]
    assert list(reads_fit.predict(rows[["clone", "time"]])) == ["vaf", "cell_fraction"]
    assert list(reads_fit.predict(rows[["clone", "time", "depth"]]))[2:] == ["alt"]
    found = reads_fit.predict(rows)
    assert dict(found.sizes) == {"chain": 2, "draw": 300, "row": 3}
    assert found["clone"].to_numpy().tolist() == rows["clone"].tolist()
    np.testing.assert_array_equal(found["vaf"][..., 0], found["vaf"][..., 2])
    np.testing.assert_allclose(
        found["log_density"], reads_fit.compute_log_likelihood()["alt"][..., [7, 3, 7]]
    )


def test_the_density_of_reads_sums_to_one_and_matches_their_draws(reads_fit):
    clone = reads_fit.cohort.clones.iloc[0]
    table = pd.DataFrame(
        {"clone": clone.name, "time": clone["last_time"] + 4, "depth": 200, "alt": range(201)}
    )
    found = reads_fit.predict(table)
    pmf = np.exp(found["log_density"])
    np.testing.assert_allclose(pmf.sum("row"), 1)
    assert found["alt"].mean() == pytest.approx(
        pmf.mean(["chain", "draw"]).to_numpy() @ np.arange(201), rel=0.02
    )


def test_the_path_is_continuous_around_the_visits(reads_fit):
    first = reads_fit.cohort.to_frame().iloc[0]
    table = pd.DataFrame(
        {"clone": first["clone"], "time": first["time"] + np.array([-1e-6, 0, 1e-6, -10])}
    )
    vaf = reads_fit.predict(table)["vaf"].to_numpy()
    np.testing.assert_allclose(vaf[..., [0, 2]], vaf[..., [1, 1]], rtol=0.01)
    assert np.log(vaf[..., 3]).std() > np.log(vaf[..., 1]).std()


def test_a_jump_between_visits_is_as_likely_early_as_late(sequenced, short_fit):
    frame = sequenced.cohort.to_frame()
    frame = frame[["clone", "individual", "gene", "mutation", "time", "alt", "depth", "copies"]]
    frame.loc[:4, "alt"] = [30, 30, 30, 600, 600]
    fit = short_fit(lb.read_cohort(frame))
    grid = np.linspace(*frame["time"][2:4], 21)
    drawn = fit.predict(pd.DataFrame({"clone": frame["clone"][0], "time": grid}), seed=1)
    path = np.log(drawn["vaf"].to_numpy()).reshape(-1, 21)
    done = (path - path[:, :1]) / (path[:, -1:] - path[:, :1])
    np.testing.assert_allclose(done.mean(axis=0), np.linspace(0, 1, 21), atol=0.08)


def test_forecast_summarises_the_predictions(reads_fit):
    table = reads_fit.forecast(5, [0.05])
    vaf = reads_fit.predict(table.reset_index()[["clone", "time"]], seed=2)["vaf"]
    np.testing.assert_allclose(table["time"], reads_fit.cohort.clones["last_time"] + 5)
    np.testing.assert_allclose(
        table["p_above_0.05"], (vaf >= 0.05).mean(["chain", "draw"]), atol=0.09
    )
    assert {"p_above_0.02", "p_above_0.1"} <= set(reads_fit.forecast(5))


def test_extinction_follows_the_exact_law(exact_fit):
    last = exact_fit.cohort.to_frame().groupby("clone")["count"].last().to_numpy()
    posterior = exact_fit.idata["posterior"]
    rate = posterior["growth_rate"].to_numpy()
    turnover = np.hypot(rate, posterior["turnover"].to_numpy()[..., None])
    expected = np.exp(
        lb.transition_logpmf(0, last, 12, (turnover + rate) / 2, (turnover - rate) / 2)
    )
    np.testing.assert_allclose(
        exact_fit.forecast(12)["p_extinct"], expected.mean(axis=(0, 1)), atol=0.08
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"clone": ["nobody"], "time": 70}, "Fit.apply"),
        ({"clone": ["C01"]}, "'time'"),
        ({"clone": ["C01"], "time": "soon"}, "not a valid time"),
        ({"clone": ["C01"], "time": 70, "depth": 10, "alt": 11}, "not a valid alt"),
        ({"clone": ["C01"], "time": 70, "alt": 1}, "no 'depth'"),
    ],
)
def test_predict_refuses_bad_rows(reads_fit, rows, message):
    with pytest.raises(lb.InputError, match=message):
        reads_fit.predict(pd.DataFrame(rows))


def test_onset_is_recovered_and_impossible_clones_are_flagged(short_fit):
    simulation = lb.simulate_cohort(80, start_cells=None, growth_rate=0.25, depth=5000, seed=5)
    frame = simulation.cohort.to_frame().drop(columns=["vaf", "count"])
    frame.loc[frame["clone"] == "C01", "alt"] = 500
    table = short_fit(lb.read_cohort(frame)).onset()
    assert table.loc["C01", "status"] == "too large for its rate"
    assert np.isnan(table.loc["C01", "onset"])
    dated, truth = table.drop("C01"), simulation.truth["onset"].drop("C01")
    assert truth.between(dated["lower"], dated["upper"]).mean() > 0.87
    assert (dated["lower"] >= 0).all()
    assert stats.spearmanr(truth, dated["onset"]).statistic > 0.6


def test_an_onset_is_doubtful_if_the_clone_may_not_be_growing(reads_fit):
    fit = copy.deepcopy(reads_fit)
    rate = fit.idata["posterior"]["growth_rate"].to_numpy()
    rate[...] = 0.4
    rate[:, :20, 0] = -0.01
    status = fit.onset()["status"]
    assert status.iloc[0] == "doubtful: it may not be growing"
    assert (status.iloc[1:] == "ok").all()


def test_onset_needs_ages(series_fit):
    with pytest.raises(lb.InputError, match="needs ages"):
        series_fit.onset()


def with_draws(fit, repeats=1, **values):
    """A copy whose draws are repeated, with some parameters set."""
    fit = copy.deepcopy(fit)
    posterior = fit.idata["posterior"].to_dataset()
    posterior = posterior.isel(draw=np.repeat(posterior["draw"].to_numpy(), repeats))
    fit.idata["posterior"] = posterior.assign({k: 0 * posterior[k] + x for k, x in values.items()})
    return fit


@pytest.mark.parametrize(
    ("name", "visit", "offset"),
    [
        ("reads_fit", 0, -9),
        ("reads_fit", 1, 0.4),
        ("reads_fit", 4, 12),
        ("exact_fit", 1, 0.2),
        ("exact_fit", 4, 3),
    ],
)
def test_a_prediction_does_not_depend_on_the_other_times_asked_for(request, name, visit, offset):
    held = {"clone_shock": 0.1, "rate_trend": -0.01} if name == "reads_fit" else {}
    fit = with_draws(request.getfixturevalue(name), 30, **held)
    rows = fit.cohort.to_frame()
    row = rows[rows["clone"] == rows["clone"][rows["count"].idxmax()]].iloc[visit]
    times = row["time"] + offset * np.r_[1, np.linspace(0.01, 0.9, 25), 1.1]
    alone, among = (
        next(
            iter(
                fit.predict(pd.DataFrame({"clone": row["clone"], "time": x}), seed=len(x)).values()
            )
        )
        for x in (times[:1], times)
    )
    assert stats.ks_2samp(alone[..., 0].data.ravel(), among[..., 0].data.ravel()).pvalue > 0.001


def test_without_noise_a_path_follows_its_differential_equation(reads_fit):
    noiseless = {
        "clone_shock": 0,
        "passing_rate": 0,
        "turnover": 0,
        "error_floor": 0,
        "rate_trend": 0.004,
        "crowding": 0,
    }
    fit = with_draws(reads_fit, growth_rate=0.2, log_odds=0.5, **noiseless)
    alone = fit.cohort.clones.drop_duplicates("individual", keep=False)
    clone, reach = alone.iloc[0], fit.specification["follow_up"] / 2
    first, last = clone["first_time"], clone["last_time"]

    def slope(time, x):
        since = np.clip(time, first - reach, last + reach) - (first + last) / 2
        return 0.2 + 0.004 * since

    for begin, end in ((last, last + 15), (first, first - 10)):
        expected = integrate.solve_ivp(slope, (begin, end), [0.5], rtol=1e-8).y[0, -1]
        vaf = fit.predict(pd.DataFrame({"clone": [clone.name], "time": end}))["vaf"]
        assert special.logit(2 * vaf.median()) == pytest.approx(expected, abs=0.003)


def test_onset_allows_for_a_change_before_the_first_visit(fixtures):
    """Growing at 0.2 and then at 0.6 for five years is like growing at 0.2 for ten years more."""
    saved = lb.load(fixtures / "saved" / "model_1_reads_change.nc")
    held = {"growth_rate": 0.2, "rate_change": 0.4, "log_odds": -4, "turnover": 2}
    record, rows = record_of(with_draws(saved, 40, **held)), saved.cohort.to_frame()
    first = rows.groupby("individual")["time"].transform("min")
    cohorts = (lb.read_cohort(rows.assign(therapy=first + x)) for x in (-5, 1))
    early, late = (
        lb.Fit(
            replace(record, cohort=x, problem=replace(record.problem, arrays=arrays_of(x)))
        ).onset()
        for x in cohorts
    )
    np.testing.assert_allclose(early["onset"] - late["onset"], 10, atol=0.3)
