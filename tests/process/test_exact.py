import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import lbdp_bayes as lb
from lbdp_bayes.model.growth import Exposure, Growth, Windows
from lbdp_bayes.process.exact import exact_logp
from lbdp_bayes.process.moments import birth_and_death, growth_integrals
from lbdp_bayes.process.saddlepoint import saddlepoint_logp
from lbdp_bayes.setup.stretch import Stretch

rates = st.floats(0, 1).map(lambda value: round(value, 3))


def transition_matrix(dt, birth, death, size=300):
    cells = np.arange(size)
    generator = np.diag(birth * cells[:-1], 1) + np.diag(death * cells[1:], -1)
    return linalg.expm((generator - np.diag((birth + death) * cells)) * dt)


def test_matches_the_60_digit_reference(fixtures):
    table = pd.read_csv(fixtures / "transition_logpmf.csv")
    found = lb.transition_logpmf(table.end, table.start, table.dt, table.birth, table.death)
    assert list(found) == pytest.approx(list(table.logpmf), rel=1e-9, abs=1e-9)


@given(st.integers(0, 12), rates, rates)
def test_matches_the_matrix_exponential(start, birth, death):
    found = np.exp(lb.transition_logpmf(np.arange(40), start, 0.8, birth, death))
    expected = transition_matrix(0.8, birth, death, size=120)[start, :40]
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_has_no_cap_on_counts():
    start, mean = 10**8, 10**8 * np.exp(0.3)
    sd = np.sqrt(mean * np.expm1(0.3) / 0.2)
    ends = np.round(mean + sd * np.array([-2, 0, 1]))
    found = lb.transition_logpmf(ends, start, 1.5, 0.6, 0.4)
    np.testing.assert_allclose(found, stats.norm.logpdf(ends, mean, sd), atol=1e-3)


@pytest.mark.parametrize(("end", "start"), [(9, 4), (4, 4), (1, 1)])
def test_gradient_at_pure_birth_is_the_one_sided_limit(end, start):
    matrices = [transition_matrix(1.0, 0.3, death, 60) for death in (0, 1e-7)]
    expected = np.diff([np.log(matrix[start, end]) for matrix in matrices])[0] / 1e-7
    assert exact_logp(float(end), float(start), 1.0, 0.3, 0.0)[3] == pytest.approx(expected, 1e-4)


def test_broadcasts_and_gives_impossible_ends_no_probability():
    found = lb.transition_logpmf([[-1], [2.5], [3]], [2, 0], 1, 0.5, 0.5)
    assert np.isfinite(found).tolist() == [[False, False], [False, False], [True, False]]


@pytest.mark.parametrize(
    "bad", [(1, -1, 1, 1, 1), (1, 1.5, 1, 1, 1), (1, 1, -1, 1, 1), (1, 1, 1, np.nan, 1)]
)
def test_refuses_bad_parameters(bad):
    with pytest.raises(lb.InputError):
        lb.transition_logpmf(*bad)


def test_overlapping_exposures_join_into_one_constant_rate_transition():
    def exposure(effect, *window):
        return Exposure(np.array([effect]), Windows(*np.reshape(window, (3, 1, 1))))

    acting = exposure(-0.35, 0.3, 0.7, 2.0), exposure(0.2, 0.5, np.inf, 1.0)
    whole = Stretch(np.array([0]), np.array([0.0]), np.array([1.2]))
    joined = Growth(np.array([0.3]), acting).constant_rates(
        whole, lambda rate: 0.8 + rate / 4, growth_integrals
    )
    found = np.exp(lb.transition_logpmf(np.arange(30), 5, 1.2, *birth_and_death(*joined)))
    periods = {0.3: 0.3, -0.4: 0.2, -0.2: 0.2, 0.5: 0.5}
    matrices = [transition_matrix(t, *birth_and_death(r, 0.8 + r / 4)) for r, t in periods.items()]
    expected = np.linalg.multi_dot(matrices)[5, :30]
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("end", "start", "birth", "death"),
    [(40, 30, 0.6, 0.4), (3, 30, 0.2, 0.9), (90, 5, 0.3, 0.01), (9000, 7000, 900.1, 900)],
)
def test_saddlepoint_matches_its_definition(end, start, birth, death):
    with mpmath.workdps(40):
        gain = mpmath.exp(mpmath.mpf(birth) - death)
        a = death * (gain - 1) / (birth * gain - death)
        b = a * birth / death

        def cumulant(theta):
            s = mpmath.exp(theta)
            return start * mpmath.log(a + (1 - a) * (1 - b) * s / (1 - b * s))

        bracket = (-20, -mpmath.log(b) - 1e-9)
        root = mpmath.findroot(
            lambda x: mpmath.diff(cumulant, x) - end,
            bracket,
            solver="bisect",
            tol=1e-30,
            maxsteps=200,
            verify=False,
        )
        curvature = mpmath.diff(cumulant, root, 2)
        expected = cumulant(root) - root * end - mpmath.log(2 * mpmath.pi * curvature) / 2
    found = saddlepoint_logp(float(end), float(start), 1.0, float(birth), float(death))
    assert found == pytest.approx(float(expected), rel=1e-9)
