import numpy as np
import pytest

import lbdp_bayes as lb

TIMES = np.array([0, 0.7, 2, 2.6, 4, 5.2, 6, 7.5, 8.3, 10])


def coverage(table, truth):
    expected = table.index.get_level_values("parameter").map(truth).to_numpy()
    inside = (table["lower"] < expected) & (expected < table["upper"])
    return inside.groupby("parameter").mean()


def test_constant_rates_give_the_approximate_mle(cohort_of):
    cohort = cohort_of(TIMES, lb.simulate_counts(80, TIMES, 0.6, 0.5, size=3, seed=1))
    constant = lb.VaryingRates(lambda t, p: 0.5 + p[0], lambda t, p: 0.5 - p[0], {"half": 0.0})
    found, expected = lb.estimate_varying(cohort, constant), lb.estimate(cohort)
    np.testing.assert_allclose(2 * found["estimate"], expected["growth_rate"], rtol=1e-6)
    np.testing.assert_allclose(2 * found["se"], expected["se"], rtol=1e-5)


@pytest.mark.slow
def test_linear_trend_covers(cohort_of):
    counts = lb.simulate_counts(
        300, TIMES, lambda t: 0.7 - 0.015 * t, lambda t: 0.5 + 0.015 * t, size=1000, seed=2
    )
    table = lb.estimate_varying(cohort_of(TIMES, counts), lb.linear_trend(origin=5))
    assert coverage(table, {"growth_rate": 0.05, "slope": -0.03}).between(0.93, 0.97).all()


@pytest.mark.slow
def test_change_point_between_visits_covers(cohort_of):
    def birth(t):
        return np.where(t < 4.5, 0.6, 0.45)

    counts = lb.simulate_counts(
        300, TIMES, birth, lambda t: 1 - birth(t), size=1000, jumps=[4.5], seed=3
    )
    table = lb.estimate_varying(cohort_of(TIMES, counts), lb.piecewise_constant(4.5))
    assert coverage(table, {"before": 0.2, "after": -0.1}).between(0.93, 0.97).all()


def test_each_person_can_have_their_own_change_point(cohort_of):
    change = np.tile([3, 6.5, np.nan], 4)
    late = np.nan_to_num(np.maximum(TIMES - change[:, None], 0))
    counts = 1000 * np.exp(0.1 * TIMES + 0.2 * late)
    cohort = cohort_of(TIMES, counts, individual=np.arange(12), therapy=change)
    table = lb.estimate_varying(cohort, lb.piecewise_constant("therapy"), by="cohort")
    np.testing.assert_allclose(table["estimate"], [0.1, 0.3], rtol=1e-6)


def test_says_when_the_root_is_not_unique(cohort_of):
    cohort = cohort_of(TIMES, [100 * np.exp(0.25 * TIMES)])
    squared = lb.VaryingRates(lambda t, p: 1 + p[0] ** 2, lambda t, p: 1, {"root": 0.3})
    with pytest.warns(lb.DataWarning, match="not unique"):
        row = lb.estimate_varying(cohort, squared).iloc[0]
    assert (row["roots"], row["status"]) == (2, "root not unique")
    assert row["estimate"] == pytest.approx(0.5)


def test_says_why_it_has_no_estimate(cohort_of):
    cohort = cohort_of(TIMES, [100 * np.exp(0.25 * TIMES), 9 * (TIMES == 0)])
    both = lb.VaryingRates(lambda t, p: p[0], lambda t, p: p[1], {"birth": 1, "death": 0.5})
    table = lb.estimate_varying(cohort, both)
    assert table["status"].unique().tolist() == ["parameters not identified", "too few transitions"]
    assert table["estimate"].isna().all()


def test_a_period_that_a_clone_never_saw_costs_only_its_own_parameter(cohort_of):
    change = np.array([np.nan, 10, 25, 0, 5])
    counts = 1000 * np.exp(0.1 * TIMES + 0.2 * np.nan_to_num((TIMES - change[:, None]).clip(0)))
    cohort = cohort_of(TIMES, counts, individual=np.arange(5), therapy=change)
    table = lb.estimate_varying(cohort, lb.piecewise_constant("therapy"))
    expected = [0.1, np.nan] * 3 + [np.nan, 0.3, 0.1, 0.3]
    np.testing.assert_allclose(table["estimate"], expected, rtol=1e-6)
    assert list(table["status"] == "ok") == list(np.isfinite(expected))


def test_a_negative_birth_rate_is_not_ok(cohort_of):
    cohort = cohort_of(TIMES, [1e6 * np.exp(rate * TIMES) for rate in (-0.7, -0.3)])
    table = lb.estimate_varying(
        cohort, lb.VaryingRates(lambda t, p: p[0], lambda t, p: 0.5, {"b": 1})
    )
    np.testing.assert_allclose(table["estimate"], [-0.2, 0.2], rtol=1e-6)
    assert list(table["status"]) == ["negative birth or death rate", "ok"]


def test_pools_have_the_interval_of_the_approximate_mle(counted):
    constant = lb.VaryingRates(lambda t, p: 1 + p[0] / 2, lambda t, p: 1 - p[0] / 2, {"rate": 0.0})
    found = lb.estimate_varying(counted.cohort, constant, by="gene")[["lower", "upper"]]
    np.testing.assert_allclose(
        found, lb.estimate(counted.cohort, by="gene")[list(found)], atol=1e-6
    )
