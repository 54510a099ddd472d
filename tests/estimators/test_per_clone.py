"""Per-clone MLEs, their means and their regression, against formulas worked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lbdp_bayes as lb
from lbdp_bayes.cohort.cohort import arrays_of
from lbdp_bayes.estimators.per_clone import CloneMLEs
from lbdp_bayes.estimators.regression import group_means, slopes


def mles(rows, **options):
    return CloneMLEs.of(arrays_of(lb.read_cohort(pd.DataFrame(rows), **options)))


def log_odds(vaf):
    return np.log(2 * vaf / (1 - 2 * vaf))


def test_no_mutant_read_counts_as_half_a_read():
    found = mles(
        {
            "clone": list("aabbcc"),
            "age": [60, 62] * 3,
            "alt": [10, 40, 0, 40, 10, 0],
            "depth": [1000, 2000] * 3,
        }
    )
    first, last = np.array([10, 0.5, 10]) / 1000, np.array([40, 40, 0.5]) / 2000
    np.testing.assert_allclose(found.rate, (log_odds(last) - log_odds(first)) / 2)
    assert found.has_zero.tolist() == [False, True, True]


def test_a_censored_visit_counts_as_half_its_limit():
    rows = {"clone": list("aabb"), "age": [60, 64] * 2, "vaf": [np.nan, 0.08, 0.03, 0.06]}
    found = mles(rows, detection_limit=0.02)
    expected = (log_odds(np.array([0.08, 0.06])) - log_odds(np.array([0.01, 0.03]))) / 4
    np.testing.assert_allclose(found.rate, expected)


def test_a_count_of_zero_is_half_a_cell_and_one_visit_has_no_rate():
    found = mles(
        {"clone": list("aaab"), "day": [0, 1, 3, 0], "count": [6, 2, 0, 9]}, time_unit="days"
    )
    start, end = np.array([6, 2]), np.array([2, 0.5])

    def score(rate):
        u = rate * found.steps.dt
        return (end * u / np.expm1(u) + start * u / np.expm1(-u)).sum()

    assert found.rate[0] == pytest.approx(
        optimize.brentq(score, -500 / found.steps.dt.sum(), -1e-3)
    )
    assert np.isnan(found.rate[1])


def test_with_one_clone_a_person_the_mean_has_students_interval():
    rate, group = np.random.default_rng(1).normal(size=13), np.r_[[0] * 12, 1]
    found = group_means(rate, group, np.arange(13), 0.9)
    expected = stats.ttest_1samp(rate[:12], 0).confidence_interval(0.9)
    assert found.loc[0, ["lower", "upper"]].tolist() == pytest.approx(expected)
    assert found.loc[1, "estimate"] == rate[12]
    assert np.isnan(found.loc[1, "lower"])


def test_copies_of_a_persons_clone_do_not_narrow_the_interval():
    rate, person = np.random.default_rng(2).normal(size=10), np.arange(10)
    once = group_means(rate, np.zeros(10, int), person, 0.95)
    thrice = group_means(rate.repeat(3), np.zeros(30, int), person.repeat(3), 0.95)
    pd.testing.assert_frame_equal(once, thrice)


def test_slopes_are_least_squares_and_their_intervals_cover_with_clustered_errors():
    rng, person, covered = np.random.default_rng(3), np.arange(40).repeat(3), []
    gene = rng.integers(0, 4, 120)
    design = np.c_[person % 2, 1000 * rng.normal(size=120)]
    for _ in range(300):
        rate = 0.5 * design[:, 0] + gene + rng.normal(size=40)[person] + rng.normal(0, 0.3, 120)
        found = slopes(rate, design, gene, person, 0.95)
        covered.append(found.loc[0, "lower"] < 0.5 < found.loc[0, "upper"])
    expected = np.linalg.lstsq(np.c_[design, np.eye(4)[gene]], rate)[0][:2]
    np.testing.assert_allclose(found["estimate"], expected)
    assert 0.92 < np.mean(covered) < 0.98


def test_a_slope_that_the_data_cannot_show_is_left_blank():
    gene, rate = np.arange(12) % 2, np.random.default_rng(4).normal(size=12)
    design = np.c_[gene * 0.3, np.arange(12) == 0]
    found = slopes(rate, design, gene, np.arange(12), 0.95)
    assert found["estimate"].isna().tolist() == [True, False]
    assert found["lower"].isna().all()


@pytest.mark.filterwarnings("error")
def test_a_column_of_zeros_has_no_estimate_and_raises_no_warning():
    dose, person = np.arange(12.0), np.arange(12)
    design = np.column_stack([dose, np.zeros(12)])
    found = slopes(0.5 * dose, design, np.zeros(12, int), person, 0.95)["estimate"]
    np.testing.assert_allclose(found, [0.5, np.nan])
