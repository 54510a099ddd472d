import numpy as np
import pytest
from scipy import special, stats

from lbdp_bayes.process import selection, sizes


def log_kept(fewest, depth, p, noise):
    fewest, depth, p = (
        np.array(x, float) for x in np.broadcast_arrays(fewest, depth, np.atleast_1d(p))
    )
    ways = selection.log_ways(depth, fewest)
    return selection.log_kept(np.zeros(len(p), np.uint64), fewest, depth, ways, p, np.array(noise))


@pytest.mark.parametrize(
    ("fewest", "depth"), [(1, 50), (4, 200), (20, 1000), (600, 30_000), (30, 30)]
)
@pytest.mark.parametrize("ratio", [1e-4, 0.3, 0.9, 1.1, 2, 8])
@pytest.mark.parametrize("dispersion", [1e-6, 1e-3])
def test_the_chance_of_being_kept_is_the_upper_tail(fewest, depth, ratio, dispersion):
    p, burst, share = min(ratio * fewest / depth, 0.9), 3 * dispersion, 0.15
    means, totals = (
        np.array([[p], [(p + burst) / (1 + burst)]]),
        1 / np.array([[dispersion], [4 * dispersion]]),
    )
    terms = stats.betabinom.logpmf(
        np.arange(fewest, depth + 1), depth, means * totals, (1 - means) * totals
    )
    expected = special.logsumexp(terms, b=[[1 - share], [share]])
    found = log_kept(fewest, depth, p, [dispersion, burst, share])[0][0]
    assert found == pytest.approx(max(expected, np.log(1e-280)), abs=1e-3, rel=1e-5)


def test_any_of_several_samples_is_enough():
    p = np.array([0.004, 0.012, 0.02])
    expected = np.log1p(-stats.binom.cdf(9, 500, p).prod())
    assert log_kept(10, 500, p, [0.0, 0, 0])[0][0] == pytest.approx(expected, abs=1e-6)


def test_the_log_of_the_normal_cdf_holds_far_into_the_tail():
    a = np.array([-300, -40, -29, -3, 0, 2, 7.5, 9.0])
    value, slope = sizes.log_normal_cdf(a)
    np.testing.assert_allclose(value, special.log_ndtr(a), rtol=1e-7, atol=1e-15)
    expected = np.exp(stats.norm.logpdf(a) - special.log_ndtr(a))
    np.testing.assert_allclose(slope, expected, rtol=1e-6, atol=1e-15)


def test_the_way_to_the_highest_visit_is_a_smooth_maximum():
    clone, moved = np.array([0, 0, 0, 2], np.uint64), np.array([0.5, 0.2, -0.4, -300])
    highest = [special.logsumexp(4 * np.array([0, 0.5, 0.7, 0.3])) / 4, 0, 0]
    assert sizes.rise_to_anchor(clone, moved, np.array([3.0, 1]))[0] == pytest.approx(highest)
    assert sizes.rise_to_anchor(clone, moved, np.array([3.0, 0]))[0] == pytest.approx(
        [0.3, 0, -300]
    )
