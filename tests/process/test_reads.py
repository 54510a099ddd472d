import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

from lbdp_bayes.process import elementary, path, reads, rising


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
@pytest.mark.parametrize("share", [0, 0.03])
def test_reads_are_a_mixture_of_two_beta_binomials(alt, depth, p, dispersion, share):
    with mpmath.workdps(50):
        noisy = beta_binomial(alt, depth, (p + 0.004) / 1.004, dispersion + 0.004)
        expected = float(
            mpmath.log((1 - share) * beta_binomial(alt, depth, p, dispersion) + share * noisy)
        )
    found = reads.reads_logps(alt, depth, p, dispersion, 0.004, share)
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-8)
    given = np.array([[alt], [depth], [p]])
    sampled = reads.exactly(*given, np.array([dispersion, 0.004, share]))[0]
    assert sampled + rising.log_choose(float(depth), float(alt)) == pytest.approx(
        expected, rel=1e-9, abs=1e-8
    )


@pytest.mark.parametrize(
    ("fewest", "depth", "p"),
    [(1, 50, 0.01), (20, 1000, 0.015), (600, 30_000, 0.2), (600, 30_000, 1e-4)],
)
def test_censoring_is_the_distribution_function(fewest, depth, p):
    found = reads.fewer_than(*np.array([[fewest], [depth], [p]]), np.array([1e-4, 0, 0]))[0][0]
    terms = stats.betabinom.logpmf(np.arange(fewest), depth, p / 1e-4, (1 - p) / 1e-4)
    assert found == pytest.approx(np.logaddexp.reduce(terms), rel=1e-7, abs=1e-8)


def test_drawn_reads_follow_their_density():
    drawn = reads.draw_reads(
        np.random.default_rng(2),
        np.array(200),
        np.full(30_000, 0.01),
        reads.Noise(0.002, 0.03, 0.2),
    )
    pmf = np.exp(reads.reads_logps(np.arange(25), 200, 0.01, 0.002, 0.03, 0.2))
    seen = np.bincount(np.minimum(drawn, 25))
    assert stats.chisquare(seen, len(drawn) * np.r_[pmf, 1 - pmf.sum()]).pvalue > 0.001


def slowed(start, growth, slowing):
    """Where a step ends if it has no births or deaths to make it drift."""
    return path.PathStep(growth, 0.0, 0.0, slowing, 1.0, 2).centre_and_drift(start)[0]


def test_a_step_has_the_moments_of_the_birth_death_process():
    cells, total, rate, turnover, dt = 3000, 200_000, 0.2, 5.0, 3.0
    start = np.log(cells / total)
    step = path.PathStep(rate * dt, turnover * dt, 0.0, 0.0, total, 2)
    centre, variance = step.centre_and_drift(start)
    size, gain = stats.lognorm(np.sqrt(variance), scale=total * np.exp(centre)), np.exp(rate * dt)
    assert size.mean() == pytest.approx(cells * gain)
    assert size.var() == pytest.approx(cells**2 / (cells + 1) * turnover / rate * gain * (gain - 1))


@pytest.mark.parametrize("slowing", [0, 1e-6, 0.4, 30])
@pytest.mark.parametrize("start", [-12, -3, 0, 4])
@pytest.mark.parametrize("growth", [-9, -0.5, 0, 1e-3, 2, 25])
def test_slowed_growth_solves_its_differential_equation(slowing, start, growth):
    solved = integrate.solve_ivp(
        lambda _, x: growth / (1 + slowing * np.exp(x)), (0, 1), [start], rtol=1e-12, atol=1e-12
    )
    assert slowed(start, growth, slowing) == pytest.approx(solved.y[0, -1], abs=1e-8)


def test_two_halves_make_the_whole_and_going_back_undoes_it():
    start, growth = np.meshgrid(np.linspace(-8, 3, 23), np.linspace(-6, 6, 25))
    half, whole = (slowed(start, x, 0.7) for x in (growth / 2, growth))
    np.testing.assert_allclose(slowed(half, growth / 2, 0.7), whole, atol=1e-8)
    np.testing.assert_allclose(slowed(whole, -growth, 0.7), start, atol=1e-7)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("copies", "reach"), [(1, 1), (250, 0.3)])  # several batches of clones
def test_paths_follow_the_equation_in_the_manual(version, copies, reach):
    rng = np.random.default_rng(3)
    clone = np.repeat(np.arange(3 * copies, dtype=np.uint64), [3, 0, 1] * copies)
    events, shock = rng.uniform(0.5, 2, (2, clone.size))
    growth, z = reach * rng.normal(size=(2, clone.size))
    first, slowing, cells, expected = np.tile([-3.0, 1.0, 0.5], copies), 0.4, 500, []
    for who, x in enumerate(first):
        expected.append(x)
        for step in np.flatnonzero(clone == who):
            u, odds = growth[step], slowing * np.exp(x)
            drift = np.log1p(events[step] * -np.expm1(-u) / u / (cells * np.exp(x) + 1))
            if version == 1:
                x += u - np.log((1 + odds * np.exp(u)) / (1 + odds))
            else:
                x = np.log(special.lambertw(odds * np.exp(odds + u)).real / slowing)
            x += z[step] * np.sqrt(drift + shock[step] * (1 + z[step] ** 2 / 2) ** 2) - drift / 2
            expected.append(x)
    shared = np.array([slowing, cells, version])
    assert path.follow(clone, first, growth, events, shock, z, shared)[0] == pytest.approx(expected)


@pytest.mark.parametrize(("variance", "shock"), [(0.01, 0.03), (0.5, 1e-4), (0.2, 0), (1e-9, 0.1)])
def test_the_noise_gives_back_its_z(variance, shock):
    z = np.linspace(-9, 9, 1001)
    noise = z * np.sqrt(variance + shock * (1 + z**2 / 2) ** 2)
    standardised = path.PathStep._field_defaults["kernels"].standardised
    np.testing.assert_allclose(standardised(noise, variance, shock), z, atol=1e-10)
