import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lbdp_bayes as lb


def test_predict_gives_what_the_table_asks_for(reads_fit):
    rows = reads_fit.cohort.to_frame().iloc[[7, 3, 7]]
    assert list(reads_fit.predict(rows[["clone", "time"]])) == ["vaf"]
    assert list(reads_fit.predict(rows[["clone", "time", "depth"]])) == ["vaf", "alt"]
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
    grid = np.linspace(*frame["time"][2:4], 17)
    drawn = fit.predict(pd.DataFrame({"clone": frame["clone"][0], "time": grid}), seed=1)
    path = np.log(drawn["vaf"].to_numpy()).reshape(-1, 17)
    done = (path - path[:, :1]) / (path[:, -1:] - path[:, :1])
    np.testing.assert_allclose(done.mean(axis=0), np.linspace(0, 1, 17), atol=0.08)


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


def test_onset_needs_ages(series_fit):
    with pytest.raises(lb.InputError, match="needs ages"):
        series_fit.onset()


@pytest.mark.slow
def test_a_new_person_borrows_from_the_cohort(reads_fit):
    genes = reads_fit.summary("gene")
    fast = genes["mean"].idxmax()
    new = pd.DataFrame(
        [
            ("one visit", fast, 70, 30),
            ("unseen gene", "OTHER", 70, 30),
            *(("measured", fast, 70 + 3 * visit, 300) for visit in range(5)),
        ],
        columns=["individual", "gene", "age", "alt"],
    ).assign(mutation="new", depth=3000)
    applied = reads_fit.apply(new)
    measured, one_visit, unseen = (row for _, row in applied.summary("clone").iterrows())
    assert applied.diagnostics.ok
    assert one_visit["mean"] == pytest.approx(genes["mean"].max(), abs=0.01)
    assert unseen["mean"] == pytest.approx(reads_fit.summary("cohort")["mean"].item(), abs=0.01)
    assert unseen["sd"] > one_visit["sd"] > measured["sd"]
    assert measured["mean"] == pytest.approx(0, abs=0.04)
    assert (applied.forecast(5)["vaf"] > 0.01).all()
