import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import lbdp_bayes as lb

METHODS = ["approx", "galton-watson", "gaussian", "saddlepoint", "exact"]
LIKELIHOODS = METHODS[2:]
TABLE_3 = {  # the mean, quantiles and saddlepoint mean, as printed
    "DNMT3A R736C": ("9.16", "0.35", "14.4", 9.19),
    "DNMT3A R736H": ("8.38", "6.82", "9.94", 8.39),
    "DNMT3A R882C": ("-0.006", "-1.60", "1.59", -0.005),
    "DNMT3A R882H": ("1.64", "-4.76", "10.5", 1.65),
}
visits = st.lists(st.tuples(st.floats(0.01, 30), st.integers(0, 10**6)), min_size=2, max_size=8)


def covers(table, truth):
    return ((table["lower"] < truth) & (truth < table["upper"])).mean()


@given(visits, st.floats(1e-6, 1e6))
def test_approximate_mle_solves_the_papers_equation_at_any_scale(cohort_of, series, scale):
    gaps, counts = np.array(series).T
    counts[[0, -1]] += 1
    dt, start, end = gaps[1:], counts[:-1], counts[1:]
    rate = lb.estimate(cohort_of(gaps.cumsum(), [counts]))["growth_rate"].item()

    def equation(a):
        with np.errstate(over="ignore"):
            return a * np.sum(dt * ((end - start) / np.expm1(a * dt) - start))

    width = 1e-7 * (1 + abs(rate))
    assert equation(rate - width) > 0 > equation(rate + width)
    scaled = lb.estimate(cohort_of(gaps.cumsum(), [counts * scale]))
    assert scaled["growth_rate"].item() == pytest.approx(rate, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("method", ["approx", "galton-watson", "exact"])
def test_equal_intervals_give_galton_watson(cohort_of, method):
    table = lb.estimate(cohort_of(np.arange(5) * 2.0, [[20, 31, 24, 50, 44]]), method)
    assert table["growth_rate"].item() == pytest.approx(np.log(149 / 125) / 2, abs=1e-6)


def test_standard_error_and_interval_follow_the_textbook(cohort_of):
    counts = np.array([20, 31, 24, 50, 44.0])
    row = lb.estimate(cohort_of(np.arange(5.0), [counts]), ci_prob=0.9).iloc[0]
    start, end, gain = counts[:-1], counts[1:], 149 / 125
    squares = np.sum((end - gain * start) ** 2 / start)
    se = np.sqrt(squares / 3 / start.sum()) / gain
    assert row["se"] == pytest.approx(se)
    assert row["upper"] == pytest.approx(np.log(gain) + stats.t.ppf(0.95, 3) * se)
    assert row["turnover"] == pytest.approx(squares / 4 * np.log(gain) / (gain * (gain - 1)))


def test_galton_watson_says_when_intervals_are_unequal(cohort_of):
    with pytest.warns(lb.DataWarning, match="unequal"):
        lb.estimate(cohort_of(np.array([0, 1, 5]), [[5, 9, 20]]), "galton-watson")


def test_says_why_there_is_no_finite_estimate(cohort_of):
    counts = [[0, 0, 4], [4, 0, 0], [0, 0, 0], [5, np.nan, np.nan], [5, 9, np.nan]]
    table = lb.estimate(cohort_of(np.arange(3), counts))
    np.testing.assert_allclose(table["growth_rate"], [np.inf, -np.inf, np.nan, np.nan, np.log(1.8)])
    assert table["status"].tolist() == [
        "seen only at the last visit",
        "seen only at the first visit",
        "never seen",
        "fewer than two usable visits",
        "ok",
    ]
    assert table[["se", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("by", ["clone", "gene", "cohort"])
def test_bad_clones_do_not_stop_a_cohort(cohort_of, method, by):
    counts = [
        [0, 0, 0, 0],
        [9, 0, 0, 0],
        [0, 0, 0, 9],
        [7, 7, 7, 7],
        [5, 0, 9, 7],
        [20, 31, 24, 50],
    ]
    table = lb.estimate(cohort_of(np.arange(4), counts, gene=list("aabbcc")), method, by)
    assert ((table["status"] == "ok") == np.isfinite(table["growth_rate"])).all()
    assert table["status"].iloc[-1] == "ok"


@pytest.mark.parametrize("method", LIKELIHOODS)
def test_finds_the_boundaries(cohort_of, method):
    table = lb.estimate(
        cohort_of(np.arange(5), [[100, 135, 183, 246, 333], [100, 74, 55, 40, 30]]), method
    )
    assert table["death"].iloc[0] == table["birth"].iloc[1] == 0
    np.testing.assert_allclose(table["growth_rate"], [0.3, -0.3], atol=0.005)


@pytest.mark.parametrize("method", ["gaussian", "exact"])
def test_no_general_optimiser_finds_a_higher_likelihood(cohort_of, method):
    times = np.array([0, 0.4, 2, 2.5, 4, 7])
    counts = lb.simulate_counts(12, times, 0.6, 0.5, size=25, seed=1)
    counts = counts[counts[:, 1] > 0]
    table = lb.estimate(cohort_of(times, counts), method)
    for series, (_, row) in zip(counts, table.iterrows(), strict=True):
        alive = series[:-1] > 0
        end, start, dt = series[1:][alive], series[:-1][alive], np.diff(times)[alive]

        def loglik(birth, death, end=end, start=start, dt=dt):
            if method == "exact":
                return lb.transition_logpmf(end, start, dt, birth, death).sum()
            gain = np.exp((birth - death) * dt)
            variance = start * gain * (gain - 1) * (birth + death) / (birth - death)
            return stats.norm.logpdf(end, start * gain, np.sqrt(variance)).sum()

        best = optimize.minimize(lambda x, f=loglik: -f(*x**2), [0.8, 0.7], method="Nelder-Mead")
        assert row["loglik"] == pytest.approx(loglik(row["birth"], row["death"]))
        assert row["loglik"] > -best.fun - 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover(cohort_of, method):
    rng = np.random.default_rng(2)
    times = (
        np.arange(10.0) if method == "galton-watson" else rng.uniform(0.3, 2, (3000, 10)).cumsum(1)
    )
    counts = lb.simulate_counts(100, times, 0.6, 0.5, size=3000, seed=rng)
    assert 0.93 < covers(lb.estimate(cohort_of(times, counts), method), 0.1) < 0.97


def test_pooled_intervals_allow_for_differences_between_people(cohort_of):
    rng, people = np.random.default_rng(3), np.arange(12_000)
    times = rng.uniform(1, 3, (len(people), 4)).cumsum(1)
    start, rate = rng.lognormal(7, 0.7, len(people)).round(), rng.normal(0.1, 0.04, len(people))
    counts = lb.simulate_counts(start, times, 1 + rate, 1, seed=rng)
    table = lb.estimate(cohort_of(times, counts, individual=people, gene=people // 8), by="gene")
    assert (table["interval"] == "between people").all()
    assert 0.93 < covers(table, 0.1) < 0.97


def test_suggests_the_method_or_level_meant(counted):
    with pytest.raises(lb.InputError, match="Did you mean 'saddlepoint'"):
        lb.estimate(counted.cohort, "sadlepoint")
    with pytest.raises(lb.InputError, match="Did you mean 'gene'"):
        lb.estimate(counted.cohort, by="genes")


@pytest.mark.filterwarnings("ignore:The variants seem to have been kept")
def test_reproduces_table_3(sardinia_file):
    cohort = lb.read_cohort(sardinia_file, vaf_transform="long-kimmel")
    approximate, saddlepoint = (
        100 * lb.carrier_summary(cohort, m) for m in ("approx", "saddlepoint")
    )
    for mutation, (*printed, saddlepoint_mean) in TABLE_3.items():
        for text, value in zip(printed, approximate.loc[mutation], strict=False):
            assert f"{value:.{len(text.split('.')[1])}f}" == text
        assert saddlepoint.loc[mutation, "mean"] == pytest.approx(saddlepoint_mean, abs=0.05)
    statuses = lb.estimate(cohort)["status"].value_counts()
    assert statuses.tolist() == [941, 28, 24, 1]


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        (
            "exact",
            {
                "birth": 0.28449,
                "death": 0.23498,
                "loglik": -48.93638,
                "birth_se": 0.0957,
                "death_se": 0.0956,
            },
        ),
        ("saddlepoint", {"birth": 0.28684, "death": 0.23733, "loglik": -48.97268}),
    ],
)
def test_black_robin(real_data, method, expected):
    row = lb.estimate(lb.read_cohort(real_data / "black_robin.csv"), method).iloc[0]
    pd.testing.assert_series_equal(
        row[list(expected)].astype(float), pd.Series(expected), atol=2e-5, rtol=0, check_names=False
    )
