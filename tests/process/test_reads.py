import mpmath
import numpy as np
import pytest
from scipy import stats

from lbdp_bayes.process import elementary, path, reads, rising


def test_exp_in_single_precision_is_good_to_its_last_places():
    for x in np.linspace(-30, 30, 601, dtype=np.float32):
        assert elementary.single_exp(x) == pytest.approx(np.exp(float(x)), rel=2e-6, abs=0)


def test_elementary_functions_match_the_c_library():
    rng = np.random.default_rng(1)
    for x in np.exp(rng.uniform(-40, 40, 500)):
        assert elementary.log(x) == pytest.approx(np.log(x), rel=2e-15)
        assert elementary.log1p(x) == pytest.approx(np.log1p(x), rel=2e-15, abs=0)
    for x in rng.uniform(-700, 700, 500):
        assert elementary.exp(x) == pytest.approx(np.exp(x), rel=2e-15, abs=0)
    assert np.isnan([f(np.nan) for f in (elementary.log, elementary.log1p, elementary.exp)]).all()


def beta_binomial(alt, depth, p, dispersion):
    size = 1 / (mpmath.mpf(dispersion) + 1e-12)
    a, b = p * size, (1 - mpmath.mpf(p)) * size
    return (
        mpmath.binomial(depth, alt)
        * mpmath.rf(a, alt)
        * mpmath.rf(b, depth - alt)
        / mpmath.rf(size, depth)
    )


@pytest.mark.parametrize(("alt", "depth"), [(0, 100), (3, 1000), (100, 100), (900, 30_000)])
@pytest.mark.parametrize(
    ("p", "dispersion"), [(0.03, 0.0), (1e-6, 0.005), (0.4, 1e-4), (0.999, 0.01), (0.2, 2.0)]
)
def test_reads_are_beta_binomial(alt, depth, p, dispersion):
    with mpmath.workdps(50):
        expected = float(mpmath.log(beta_binomial(alt, depth, p, dispersion)))
    found = reads.reads_logps(alt, depth, p, dispersion)
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-8)
    given = np.array([[alt], [depth], [p]])
    sampled = reads.exactly(*given, np.array([dispersion]))[0]
    assert sampled + rising.log_choose(float(depth), float(alt)) == pytest.approx(
        expected, rel=1e-9, abs=1e-8
    )


@pytest.mark.parametrize(
    ("fewest", "depth", "p"),
    [(1, 50, 0.01), (20, 1000, 0.015), (600, 30_000, 0.2), (600, 30_000, 1e-4)],
)
def test_censoring_is_the_distribution_function(fewest, depth, p):
    found = reads.fewer_than(*np.array([[fewest], [depth], [p]]), np.array([1e-4]))[0][0]
    terms = stats.betabinom.logpmf(np.arange(fewest), depth, p / 1e-4, (1 - p) / 1e-4)
    assert found == pytest.approx(np.logaddexp.reduce(terms), rel=1e-7, abs=1e-8)


def test_drawn_reads_follow_their_density():
    drawn = reads.draw_reads(
        np.random.default_rng(2),
        np.array(200),
        np.full(30_000, 0.01),
        0.01,
    )
    pmf = np.exp(reads.reads_logps(np.arange(25), 200, 0.01, 0.01))
    seen = np.bincount(np.minimum(drawn, 25))
    assert stats.chisquare(seen, len(drawn) * np.r_[pmf, 1 - pmf.sum()]).pvalue > 0.001


def test_a_step_has_the_moments_of_the_birth_death_process():
    cells, total, rate, turnover, dt = 3000, 200_000, 0.2, 5.0, 3.0
    start = np.log(cells / total)
    step = path.PathStep(rate * dt, turnover * dt, total, 1)
    centre, variance = step.centre_and_drift(start)
    size, gain = stats.lognorm(np.sqrt(variance), scale=total * np.exp(centre)), np.exp(rate * dt)
    assert size.mean() == pytest.approx(cells * gain)
    assert size.var() == pytest.approx(cells**2 / (cells + 1) * turnover / rate * gain * (gain - 1))


def test_paths_follow_the_equation_in_the_manual():
    rng, clone = np.random.default_rng(3), np.array([0, 0, 0, 2], np.uint64)
    events, (growth, shock, z) = rng.uniform(0.5, 2, 4), rng.normal(size=(3, 4))
    first, cells, expected = np.array([-3.0, 1.0, 0.5]), np.array([500.0, 2]), []
    for who, x in enumerate(first):
        expected.append(x)
        for step in np.flatnonzero(clone == who):
            u = growth[step]
            drift = np.log1p(events[step] * -np.expm1(-u) / u / (500 * np.exp(x) + 2))
            x += u + shock[step] + z[step] * np.sqrt(drift) - drift / 2
            expected.append(x)
    found = path.follow(clone, first, np.array([growth, events]), cells, shock, z)
    assert found == pytest.approx(expected)
