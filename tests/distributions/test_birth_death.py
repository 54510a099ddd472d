import mpmath
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import optimize, stats

import lbdp_bayes as lb

ALL = [lb.BirthDeath, lb.GaussianBirthDeath, lb.PseudoBirthDeath]
PYTHON = pytensor.compile.mode.Mode("py", None)


def logp(distribution, end, *parameters):
    return pm.logp(distribution.dist(*parameters), end).eval(mode=PYTHON)


def test_exact_matches_the_reference_when_compiled(fixtures):
    table = pd.read_csv(fixtures / "transition_logpmf.csv")
    rate = pt.vector()
    dist = lb.BirthDeath.dist(table.start, table.dt, rate, table.birth + table.death)
    found = pm.logp(dist, table.end).eval({rate: (table.birth - table.death).to_numpy()})
    assert list(found) == pytest.approx(list(table.logpmf), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("rate", [-3, -0.2, -1e-9, 0, 1e-9, 0.0666, 0.2, 3])
def test_gaussian_is_normal_and_smooth_through_zero(rate):
    growth = np.expm1(1.5 * rate) / rate if rate else 1.5
    mean = 200 * np.exp(1.5 * rate)
    expected = stats.norm.logpdf(230, mean, np.sqrt(mean * 4 * growth))
    assert logp(lb.GaussianBirthDeath, 230, 200, 1.5, rate, 4) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("end", "start"), [(230, 200), (3, 900), (0, 7), (7, 0)])
@pytest.mark.parametrize("rate", [-4, -0.3, 0, 0.9, 1.1, 6])
def test_pseudo_is_the_integral_of_the_papers_score(end, start, rate):
    def score(a):
        return 1.5 * a * (end - start * mpmath.exp(1.5 * a)) / mpmath.expm1(1.5 * a)

    best = (mpmath.log(end) - mpmath.log(start)) / 1.5
    path = [best, 1e-30, rate] if best * rate < 0 else [best, rate]
    expected = float(mpmath.quad(score, path)) / 4 - np.log(4) / 2
    assert logp(lb.PseudoBirthDeath, end, start, 1.5, rate, 4) == pytest.approx(expected, rel=1e-10)


def test_zero_to_zero_says_nothing():
    assert [logp(distribution, 0, 0, 1, 0.3, 2) for distribution in ALL] == [0, 0, 0]


def test_pseudo_peaks_at_the_approximate_mle():
    times, counts = np.array([0, 1, 4.5, 5, 9]), np.array([30, 0, 55, 41, 160])
    mle = lb.estimate(lb.read_cohort(pd.DataFrame({"time": times, "count": counts})))
    peak = optimize.minimize_scalar(
        lambda rate: (
            -logp(lb.PseudoBirthDeath, counts[1:], counts[:-1], np.diff(times), rate, 2).sum()
        )
    )
    assert peak.x == pytest.approx(mle["growth_rate"].item(), abs=1e-6)


@pytest.mark.parametrize("distribution", ALL)
def test_gradients_match_finite_differences(distribution):
    rates, rng = np.array([0, 1e-7, 0.2, -0.9]), np.random.default_rng(1)
    fixed = [np.array([1.5, 1, 9, 2]), rates, np.array(1.2)]
    start, end = np.array([30.0, 4, 7, 500]), np.array([40.0, 0, 7, 90])

    def of_rates(*parameters):
        return pm.logp(distribution.dist(start, *parameters), end)

    pytensor.gradient.verify_grad(of_rates, fixed, rng=rng, mode=PYTHON)
    if distribution is not lb.BirthDeath:

        def of_sizes(start, end):
            return pm.logp(distribution.dist(start, *fixed), end)

        pytensor.gradient.verify_grad(of_sizes, [start, end + 1], rng=rng, mode=PYTHON)


@pytest.mark.parametrize("distribution", ALL)
def test_draws_have_the_moments_of_the_process(distribution):
    dist = distribution.dist([[30], [0]], 1.5, [0.2, 0.0], 1.0, shape=(20_000, 2, 2))
    drawn = pm.draw(dist, random_seed=2)
    assert (drawn[:, 1] == 0).all()
    gain = np.exp(0.3)
    np.testing.assert_allclose(drawn[:, 0].mean(axis=0), [30 * gain, 30], rtol=0.01)
    np.testing.assert_allclose(drawn[:, 0].var(axis=0), [150 * gain * (gain - 1), 45], rtol=0.04)


def test_exact_draws_follow_the_exact_law():
    drawn = pm.draw(lb.BirthDeath.dist(3, 1.5, 0.2, 1.0, shape=20_000), random_seed=3)
    pmf = np.exp(lb.transition_logpmf(np.arange(12), 3, 1.5, 0.6, 0.4))
    seen = np.bincount(np.minimum(drawn, 12))
    assert stats.chisquare(seen, len(drawn) * np.r_[pmf, 1 - pmf.sum()]).pvalue > 0.001


@pytest.mark.parametrize("distribution", ALL)
def test_support_point_is_the_mean(distribution):
    dist = distribution.dist([10, 20], 1, np.log(2), 3, shape=(3, 2))
    point = pm.distributions.distribution.support_point(dist).eval(mode=PYTHON)
    np.testing.assert_allclose(point, [[20, 40]] * 3)


@pytest.mark.parametrize(
    ("distribution", "parameters"),
    [(one, bad) for one in ALL for bad in [(-1, 1, 0, 1), (5, 0, 0, 1), (5, 1, 0, -1)]]
    + [(lb.BirthDeath, (5, 1, 0.5, 0.4)), (lb.BirthDeath, (5.5, 1, 0, 1))],
)
def test_checks_its_parameters(distribution, parameters):
    with pytest.raises(ParameterValueError):
        logp(distribution, 5, *parameters)


def test_draws_do_not_overflow_at_large_sizes():
    start, rate = (
        np.array([3e9, 1e15, 1e18, 100, 1e19, 100, 1]),
        np.array([0.1] * 3 + [38, 0.1, 45, 800]),
    )
    for distribution in (lb.BirthDeath, lb.PseudoBirthDeath):
        dist = distribution.dist(start, 1, rate, rate + 1, shape=(4000, 7))
        drawn = pm.draw(dist, random_seed=1).astype(float)
        mean = start[:4] * np.exp(rate[:4])
        variance = mean * (rate[:4] + 1) * np.expm1(rate[:4]) / rate[:4]
        np.testing.assert_allclose(drawn[:, :4].mean(axis=0), mean, rtol=0.01)
        np.testing.assert_allclose((drawn[:, :4] - mean).var(axis=0), variance, rtol=0.08)
        assert (drawn >= 0).all()
        assert (np.median(drawn[:, 4:], axis=0) >= 9e18).all()


@pytest.mark.parametrize(
    ("start", "birth", "death"),
    [(0, 1, 1), (1, 2, 0.1), (7, 0.6, 0.4), (7, 0.3, 0), (7, 0, 0.3), (400, 1, 1.2)],
)
def test_the_exact_distribution_function_is_the_sum_of_the_probabilities(start, birth, death):
    dist, ends = lb.BirthDeath.dist(start, 1.5, birth - death, birth + death), np.arange(6000)
    logp = lb.transition_logpmf(ends, start, 1.5, birth, death)
    asked = np.array([0, 1, 6, 7, 20, 300, 900])
    for function, expected in (
        (pm.logcdf, np.logaddexp.accumulate(logp)[asked]),
        (pm.logccdf, np.logaddexp.accumulate(logp[::-1])[::-1][asked + 1]),
    ):
        found, possible = function(dist, asked + 0.5).eval(mode=PYTHON), expected > -np.inf
        np.testing.assert_allclose(found[possible], expected[possible], rtol=1e-8, atol=1e-10)
        assert (found[~possible] < -30).all()
    assert pm.logcdf(dist, -1).eval(mode=PYTHON) == -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("distribution", ALL[:2])
def test_censoring_and_truncation(distribution):
    rate, sd = 0.2, np.sqrt(150 * np.exp(0.3) * np.expm1(0.3))
    if distribution is lb.BirthDeath:
        pmf = np.exp(lb.transition_logpmf(np.arange(999), 30, 1.5, 0.6, 0.4))
        low, high, inside = pmf[:36].sum(), pmf[45:].sum(), pmf[40] / pmf[35:46].sum()
    else:
        law = stats.norm(30 * np.exp(0.3), sd)
        low, high, inside = law.cdf(35), law.sf(45), law.pdf(40) / (law.cdf(45) - law.cdf(35))

    def bounded(kind, rate):
        return kind.dist(distribution.dist(30, 1.5, rate, 1.0), lower=35, upper=45)

    def censored(rate):
        return pm.logp(bounded(pm.Censored, rate), np.array([35, 45]))

    assert np.exp(censored(rate).eval(mode=PYTHON)) == pytest.approx([low, high])
    pytensor.gradient.verify_grad(
        censored, [np.array(rate)], rng=np.random.default_rng(1), mode=PYTHON
    )
    truncated = bounded(pm.Truncated, rate)
    assert np.exp(pm.logp(truncated, 40).eval(mode=PYTHON)) == pytest.approx(inside)
    drawn = pm.draw(truncated, 30, random_seed=1, mode=PYTHON)
    assert 35 <= drawn.min() < 37 < 43 < drawn.max() <= 45


def test_the_pseudo_likelihood_says_why_it_has_no_distribution_function():
    with pytest.raises(NotImplementedError, match="not normalised"):
        pm.logcdf(lb.PseudoBirthDeath.dist(30, 1, 0.1, 1), 30)


@pytest.mark.slow
@pytest.mark.parametrize("distribution", ALL)
def test_samples_under_nutpie_in_a_users_model(distribution):
    """A fall back to object mode warns, and warnings are errors here."""
    counts = lb.simulate_counts(300, range(30), 0.55, 0.5, seed=4)[0]
    with pm.Model():
        rate = pm.Normal("rate", 0, 1)
        turnover = pt.sqrt(rate**2 + pm.HalfNormal("kappa", 3) ** 2)
        distribution("next", counts[:-1], 1, rate, turnover, observed=counts[1:])
        idata = pm.sample(chains=2, nuts_sampler="nutpie", random_seed=5, progressbar=False)
    galton_watson = np.log(counts[1:].sum() / counts[:-1].sum())
    assert idata.posterior["rate"].mean() == pytest.approx(galton_watson, abs=0.002)
