import numpy as np
import pytest
from scipy import integrate, stats

import lbdp_bayes as lb
from lbdp_bayes.process.onset import Period, draw_clone_age
from lbdp_bayes.process.varying import varying_moments

METHODS = ["exact", "gillespie", "tau-leap"]


def chi_square_p(drawn, pmf):
    common = len(drawn) * pmf > 10
    seen = np.bincount(drawn, minlength=len(pmf))[: len(pmf)][common]
    expected = len(drawn) * pmf[common]
    return stats.chisquare(
        np.r_[seen, len(drawn) - seen.sum()], np.r_[expected, len(drawn) - expected.sum()]
    ).pvalue


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("birth", "death"), [(0.6, 0.4), (0.5, 0.5), (0.2, 0.7), (0.3, 0)])
def test_agrees_with_the_exact_law_across_irregular_visits(method, birth, death):
    counts = lb.simulate_counts(6, [0, 0.3, 1.5], birth, death, size=8000, method=method, seed=1)
    pmf = np.exp(lb.transition_logpmf(np.arange(200), 6, 1.5, birth, death))
    assert chi_square_p(counts[:, -1], pmf) > 0.001


@pytest.mark.parametrize("method", METHODS)
def test_varying_rates_agree_with_the_forward_equation(method):
    def birth(t):
        return np.where(t < 1, 0.8, 0.2)

    def death(t):
        return 0.2 + 0.3 * t

    cells = np.arange(150)

    def forward(t, p):
        up, down = birth(t) * cells * p, death(t) * cells * p
        return np.r_[0, up[:-1]] + np.r_[down[1:], 0] - up - down

    pmf = integrate.solve_ivp(forward, (0, 2), 1.0 * (cells == 5), rtol=1e-9, atol=1e-12).y[:, -1]
    counts = lb.simulate_counts(
        5, [0, 2], birth, death, size=8000, method=method, jumps=[1], seed=2
    )
    assert chi_square_p(counts[:, -1], pmf) > 0.001
    mean, variance = varying_moments(birth, death, np.zeros(1), np.full(1, 2.0), [1])
    assert 5 * mean[0] == pytest.approx(pmf @ cells, rel=1e-6)
    assert 5 * variance[0] == pytest.approx(pmf @ cells**2 - (pmf @ cells) ** 2, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_is_seeded_and_takes_rates_and_visits_per_trajectory(method):
    def run():
        return lb.simulate_counts([50, 50], [[0, 1], [0, 3]], [1, 0], [0, 1], method=method, seed=3)

    assert (run() == run()).all()
    assert run()[0, 1] > 80
    assert run()[1, 1] < 15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [1, 0]}, "in order"),
        ({"start": 1.5}, "whole number"),
        ({"birth": -1}, "at least 0"),
        ({"method": "gilespie"}, "gillespie"),
        ({"birth": 60}, "grow past"),
        ({"start": 1e9, "method": "gillespie"}, "events"),
    ],
)
def test_refuses_what_it_cannot_simulate(change, message):
    with pytest.raises(lb.InputError, match=message):
        lb.simulate_counts(**{"start": 5, "times": [0, 1], "birth": 1, "death": 1} | change)


@pytest.mark.parametrize(("birth", "death"), [(1.1, 0.9), (1.0, 1.0), (0.98, 1.0)])
def test_clone_age_has_the_density_of_the_transition_from_one_cell(birth, death):
    grid = np.linspace(1e-6, 50, 20001)
    density = np.exp(lb.transition_logpmf(60, 1, grid, birth, death))
    cumulative = integrate.cumulative_trapezoid(density, grid, initial=0)
    rate = np.full(5000, birth - death)
    periods = Period(50.0, rate, birth), Period(0.0, rate, birth)
    age, weight = draw_clone_age(np.random.default_rng(4), 60.0, *periods)
    assert (
        stats.kstest(age, lambda t: np.interp(t, grid, cumulative / cumulative[-1])).pvalue > 0.001
    )
    sizes = np.exp(lb.transition_logpmf(np.arange(61), 1, 50, birth, death))
    assert weight[0] == pytest.approx((1 - sizes.sum()) / (1 - sizes[0]))


def test_the_age_of_a_clone_allows_for_a_change_of_rates():
    """Against clones grown event by event from founders, which arise in proportion to births."""
    rng, founders = np.random.default_rng(5), 200_000
    born = rng.uniform(0, 12, founders)
    born = born[rng.random(founders) < np.where(born < 8, 0.3 / 0.7, 1)]
    cells = lb.simulate_counts(
        1,
        np.c_[born, np.full(len(born), 12)],
        lambda t: np.where(t < 8, 0.3, 0.7),
        0.25,
        method="gillespie",
        jumps=[8],
        seed=rng,
    )[:, 1]
    periods = Period(8.0, np.full(20_000, 0.05), 0.3), Period(4.0, np.full(20_000, 0.45), 0.7)
    drawn, _ = draw_clone_age(rng, 10.0, *periods)
    assert (cells == 10).sum() > 1000
    assert stats.ks_2samp(drawn, 12 - born[cells == 10]).pvalue > 0.001
