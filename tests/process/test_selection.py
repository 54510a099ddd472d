import numpy as np
import pytest
from scipy import special, stats

from lbdp_bayes.process import selection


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
    p, size = min(ratio * fewest / depth, 0.9), 1 / dispersion
    terms = stats.betabinom.logpmf(np.arange(depth + 1), depth, p * size, (1 - p) * size)
    enough, too_few = special.logsumexp(terms[fewest:]), special.logsumexp(terms[:fewest])
    found = log_kept(fewest, depth, p, [dispersion])[0][0]
    assert found == pytest.approx(max(enough, np.log(1e-280)), abs=1e-3, rel=1e-5)
    sample = float(fewest), float(depth), np.log(special.comb(depth, fewest)), p, size
    if np.isfinite(sample[2]):
        log_odds = selection.log_odds_of_enough(*sample)
        assert log_odds == pytest.approx(np.clip(enough - too_few, -300, 20), abs=1e-3)


def test_any_of_several_samples_is_enough():
    p = np.array([0.004, 0.012, 0.02])
    expected = np.log1p(-stats.binom.cdf(9, 500, p).prod())
    assert log_kept(10, 500, p, [0.0])[0][0] == pytest.approx(expected, abs=1e-6)
