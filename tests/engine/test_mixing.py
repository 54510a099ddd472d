import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from lbdp_bayes.engine.mixing import r_hat_and_ess, tail_ess


@pytest.mark.parametrize("shape", [(1, 40), (2, 4), (2, 7), (3, 10), (2, 13), (2, 100), (4, 651)])
@pytest.mark.parametrize(("dtype", "error"), [("f8", 1e-9), ("f4", 1e-5)])  # ArviZ's own
def test_r_hat_and_ess_are_those_of_arviz(shape, dtype, error):
    rng, chain = np.random.default_rng(1), np.arange(shape[0])[:, None, None]
    walks = [lfilter([1], [1, -x], rng.normal(size=shape)) for x in np.linspace(-0.9, 1, 40)]
    usual = np.dstack(walks)
    gap = np.where(np.arange(shape[1])[:, None] == 2, np.nan, usual[..., :1])
    odd = [usual.round(), usual + chain, usual * (1 + chain), 0 * usual[..., :1], gap]
    draws = np.dstack([usual, *odd]).astype(dtype)
    r_hat, ess = r_hat_and_ess(draws)
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        expected = array_stats.rhat(draws, **axes)
        np.testing.assert_allclose(ess, array_stats.ess(draws, method="bulk", **axes), rtol=error)
    # Chains that never move have an infinite R-hat, which rounding can leave merely huge.
    np.testing.assert_allclose(r_hat.clip(max=1e6), expected.clip(max=1e6), rtol=error)


@pytest.mark.parametrize("shape", [(1, 40), (2, 100), (4, 651)])
def test_tail_ess_is_that_of_arviz(shape):
    rng = np.random.default_rng(1)
    draws = np.dstack([lfilter([1], [1, -x], rng.normal(size=shape)) for x in (-0.5, 0, 0.5, 0.95)])
    expected = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(tail_ess(draws), expected)


def test_too_few_draws_give_no_verdict():
    assert np.isnan(r_hat_and_ess(np.ones((2, 3, 5)))).all()
