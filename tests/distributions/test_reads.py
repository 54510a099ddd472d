from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from lbdp_bayes.distributions import kept, reads
from lbdp_bayes.distributions.path import ClonePath, PathLaw
from lbdp_bayes.process.reads import draw_reads, reads_logps

PYTHON = pytensor.compile.mode.Mode("py", None)
LENGTH, GROWTH, EVENTS = np.random.default_rng(2).uniform(0.1, 0.9, (3, 4))
CHANCE, SHOCK, LOCATION = np.array([0.7, 0.3]), np.array([0.2, 0.9]), np.array([-2.0, -1, 0])


def law_of():
    """Three clones: of four visits, of one, and of two. Each may be of two classes."""
    of_steps = np.array([0, 0, 0, 2], np.uint64), LENGTH, GROWTH, EVENTS
    by_class = np.tile(CHANCE, (3, 1)), np.tile(SHOCK, (3, 1)), np.tile(LOCATION[:, None], 2)
    given = (
        *of_steps,
        *by_class,
        np.array([-1.5, -4, -1e3]),
        np.array([0.3, 0.6, 1]),
        np.full(2, 0.8),
        300.0,
        1.0,
    )
    return PathLaw(*(pt.as_tensor(x, dtype=getattr(x, "dtype", "float64")) for x in given))


def check_gradient(function, *point):
    pytensor.gradient.verify_grad(
        function,
        point,
        rng=np.random.default_rng(1),
        mode=PYTHON,
        rel_tol=1e-5,
        abs_tol=1e-6,
        eps=1e-8,
    )


def noise_and_drift(path, steps):
    """Of some steps of one clone, from the manual."""
    u, before = GROWTH[steps], path[..., :-1]
    drift = np.log1p(EVENTS[steps] * -np.expm1(-u) / u / (300 * np.exp(before) + 1))
    return np.diff(path) - u + drift / 2, drift


def bridge(steps, shock):
    return shock**2 * (
        np.diag(LENGTH[steps]) - np.outer(LENGTH[steps], LENGTH[steps]) / LENGTH[steps].sum()
    )


def test_the_density_of_the_paths_is_a_mixture_of_multivariate_normal_ones():
    path, grid = (
        np.array([-1.2, -0.5, -0.9, 0.4, -1.1, 0.3, 0.8]),
        np.linspace(-9, 7, 4001)[:, None],
    )
    expected = np.log(
        kept_density(path[[0, 4, 5]]) / np.trapezoid(kept_density(grid), grid, axis=0)
    ).sum()
    for visits, steps in ((path[:4], [0, 1, 2]), (path[5:], [3])):
        noise, drift = noise_and_drift(visits, steps)
        laws = [stats.multivariate_normal(cov=np.diag(drift) + bridge(steps, x)) for x in SHOCK]
        expected += np.log(CHANCE @ [law.pdf(noise) for law in laws])
    assert pm.logp(ClonePath.dist(law_of()), path).eval(mode=PYTHON) == pytest.approx(expected)


def test_paths_are_drawn_with_that_covariance():
    paths = pm.draw(ClonePath.dist(law_of()), 3000, random_seed=1, mode=PYTHON)
    noise, drift = noise_and_drift(paths[:, :4], [0, 1, 2])
    expected = np.diag(drift.mean(axis=0)) + bridge([0, 1, 2], np.sqrt(CHANCE @ SHOCK**2))
    np.testing.assert_allclose(np.cov(noise.T), expected, atol=0.012)


def kept_density(size):
    return stats.norm.pdf(size, [-2, -1, 0], 0.8) * stats.norm.cdf(
        size, [-1.5, -4, -1e6], [0.3, 0.6, 1]
    )


def test_sizes_are_drawn_as_those_of_the_clones_that_are_kept():
    rng, grid = np.random.default_rng(1), np.linspace(-9, 7, 4001)
    given = rng.random((4000, 3)), rng.normal(size=(4000, 3))
    drawn = law_of().size_from((slice(None), 0), *map(pt.constant, given)).eval(mode=PYTHON)
    for sizes, density in zip(drawn.T, kept_density(grid[:, None]).T, strict=True):
        places = np.interp(sizes, grid, np.cumsum(density) / density.sum())
        assert stats.kstest(places, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "logp", [partial(reads.Uncalled.logp, np.array([1, 0, 1])), reads.MutantReads.logp]
)
def test_gradient_of_the_reads(logp):
    alt, depth = pt.constant([1, 7, 60]), pt.constant([100, 900, 200])
    point = (
        np.array([0.02, 0.004, 0.95]),
        np.array(0.003),
    )
    check_gradient(lambda *x: logp(alt, depth, *x), *point)


def kept_reads(p, noise):
    """Two selected clones, the first with a censored sample too, and one that was added by hand."""
    depth, position = np.array([30, 40, 25, 30]), np.array([0, 1, -1, 2])
    given = (
        np.array([0, 0, 0, 1], np.uint64),
        np.array([3.0, 4, 3, 5]),
        np.array([30.0, 40, 35, 25]),
    )
    rule = kept.Rule(*given, pt.as_tensor(p)[[0, 1, 4, 2]], position, np.array([1, 2], np.uint64))
    return kept.KeptReads.dist(depth, pt.as_tensor(p)[:4], noise, rule)


def test_kept_reads_are_free_reads_given_that_they_were_kept():
    p, noise, alt = (
        np.array([0.03, 0.05, 0.02, 0.04, 0.02]),
        0.02,
        np.array([1, 5, 6, 0]),
    )
    rng = np.random.default_rng(1)
    free = draw_reads(rng, np.array([30, 40, 25, 30, 35]), np.tile(p, (400_000, 1)), noise)
    first, second = (free[:, [0, 1, 4]] >= [3, 4, 3]).any(axis=1), free[:, 2] >= 5

    found = pm.logp(kept_reads(p, noise), alt).eval(mode=PYTHON)
    plain = reads_logps(alt, [30, 40, 25, 30], p[:4], noise)
    assert np.exp(plain - found) == pytest.approx([1, first.mean(), second.mean(), 1], rel=0.04)
    point, direction = np.r_[p, noise], pt.vector()
    total = pm.logp(kept_reads(direction[:5], direction[5]), alt).sum()
    both = pytensor.function([direction], [total, pt.grad(total, direction)], mode=PYTHON)
    central = [(both(point + x)[0] - both(point - x)[0]) / 2e-6 for x in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(both(point)[1], central, rtol=1e-5, atol=1e-5)

    drawn = pm.draw(kept_reads(p, noise), 4000, random_seed=2)
    for column, rows in enumerate([first, first, second, slice(None)]):
        expected = np.bincount(free[rows, column], minlength=41) / len(free[rows])
        assert np.abs(np.bincount(drawn[:, column], minlength=41) / 4000 - expected).max() < 0.025
