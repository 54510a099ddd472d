from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from lbdp_bayes.distributions import kept, reads
from lbdp_bayes.distributions.path import ClonePath, PathLaw
from lbdp_bayes.engine import guided
from lbdp_bayes.process.reads import Noise, draw_reads, reads_logps

PYTHON = pytensor.compile.mode.Mode("py", None)


def law_of(growth, events, shock, shared, version=2.0, to_highest=1.0):
    """Three clones: of four visits, of one, and of two."""
    sizes = np.array([-2.0, -1, 0]), np.array([-1.5, -4, -1e6]), np.array([0.3, 0.6, 1])
    given = np.array([0, 0, 0, 2], np.uint64), growth, events, shock, *sizes
    given += 0.8, shared[0], to_highest, shared[1], 300.0, version
    return PathLaw(*(pt.as_tensor(x, dtype=getattr(x, "dtype", "float64")) for x in given))


POINT = [*np.random.default_rng(2).uniform(0.1, 0.9, (3, 4)), np.array([0.7, 0.4])]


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


@pytest.mark.parametrize("options", [(1.0, 0.0), (2.0, 1.0)])
def test_gradients_of_the_path_and_of_its_density(options):
    first, z = np.array([-2.0, 0.3, 0.5]), np.array([0.4, -1.2, 0.1, 0.8])
    check_gradient(lambda first, z, *x: law_of(*x, *options).follow(first, z), first, z, *POINT)
    path = law_of(*POINT, *options).follow(first, z).eval(mode=PYTHON)
    check_gradient(
        lambda path, *x: pm.logp(ClonePath.dist(law_of(*x, *options)), path), path, *POINT
    )


def test_the_density_of_the_paths_is_that_of_their_draws():
    """A path is a function of its sizes and z, so their Jacobian gives its density."""
    law, given = law_of(*POINT), pt.vector()
    draw = pytensor.function([given], law.anchored(given[:3], given[3:]), mode=PYTHON)
    point = np.random.default_rng(5).normal(size=7)
    jacobian = [(draw(point + nudge) - draw(point - nudge)) / 2e-5 for nudge in 1e-5 * np.eye(7)]
    grid = np.linspace(-9, 7, 4001)[:, None]
    sizes = kept_density(point[:3]) / np.trapezoid(kept_density(grid), grid, axis=0)
    expected = np.log(sizes).sum() + stats.norm.logpdf(point[3:]).sum()
    found = pm.logp(ClonePath.dist(law), draw(point)).eval(mode=PYTHON)
    assert found == pytest.approx(expected - np.linalg.slogdet(jacobian)[1], abs=1e-5)


def kept_density(size):
    return stats.norm.pdf(size, [-2, -1, 0], 0.8) * stats.norm.cdf(
        size, [-1.5, -4, -1e6], [0.3, 0.6, 1]
    )


def test_sizes_are_drawn_as_those_of_the_clones_that_are_kept():
    rng, grid = np.random.default_rng(1), np.linspace(-9, 7, 4001)
    given = rng.random((4000, 3)), rng.normal(size=(4000, 3))
    drawn = law_of(*POINT).size_from(*map(pt.constant, given)).eval(mode=PYTHON)
    for sizes, density in zip(drawn.T, kept_density(grid[:, None]).T, strict=True):
        places = np.interp(sizes, grid, np.cumsum(density) / density.sum())
        assert stats.kstest(places, "uniform").pvalue > 0.01


def test_gradient_of_the_chance_of_a_mutant_read():
    share, point = np.array([0.5, 1.0]), (np.array([-2.0, 1]), np.array(0.01))
    check_gradient(lambda x, floor: reads.mutant_chance(x, share, floor), *point)


def test_a_guided_effect_is_normal_with_its_scale():
    def effect_and_logp(raw, scale, *evidence):
        return guided.effect_and_logp(raw, scale, guided.Evidence(*evidence))

    raw, scale, weighted, precision = point = np.random.default_rng(3).uniform(0.2, 2, (4, 5))
    check_gradient(lambda *x: pt.concatenate(effect_and_logp(*x)), *point)
    (effect, logp), (shifted, _) = (
        pt.stack(effect_and_logp(*map(pt.constant, (x, scale, weighted, precision)))).eval(
            mode=PYTHON
        )
        for x in (raw, raw + 1)
    )
    assert logp == pytest.approx(stats.norm.logpdf(effect, 0, scale) + np.log(shifted - effect))


@pytest.mark.parametrize(
    "logp", [partial(reads.Uncalled.logp, np.array([1, 0, 1])), reads.MutantReads.logp]
)
def test_gradient_of_the_reads(logp):
    alt, depth = pt.constant([1, 7, 60]), pt.constant([100, 900, 200])
    point = (
        np.array([0.02, 0.004, 0.95]),
        np.array(0.003),
        np.array(0.01),
        np.array(0.1),
    )
    check_gradient(lambda *x: logp(alt, depth, *x), *point)


def kept_reads(p, *noise):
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
        (0.01, 0.03, 0.2),
        np.array([1, 5, 6, 0]),
    )
    rng = np.random.default_rng(1)
    free = draw_reads(rng, np.array([30, 40, 25, 30, 35]), np.tile(p, (400_000, 1)), Noise(*noise))
    first, second = (free[:, [0, 1, 4]] >= [3, 4, 3]).any(axis=1), free[:, 2] >= 5

    found = pm.logp(kept_reads(p, *noise), alt).eval(mode=PYTHON)
    plain = reads_logps(alt, [30, 40, 25, 30], p[:4], *noise)
    assert np.exp(plain - found) == pytest.approx([1, first.mean(), second.mean(), 1], rel=0.04)
    point, direction = np.r_[p, noise], pt.vector()
    total = pm.logp(kept_reads(direction[:5], *(direction[i] for i in (5, 6, 7))), alt).sum()
    both = pytensor.function([direction], [total, pt.grad(total, direction)], mode=PYTHON)
    central = [(both(point + x)[0] - both(point - x)[0]) / 2e-6 for x in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(both(point)[1], central, rtol=1e-5, atol=1e-5)

    drawn = pm.draw(kept_reads(p, *noise), 4000, random_seed=2)
    for column, rows in enumerate([first, first, second, slice(None)]):
        expected = np.bincount(free[rows, column], minlength=41) / len(free[rows])
        assert np.abs(np.bincount(drawn[:, column], minlength=41) / 4000 - expected).max() < 0.025
