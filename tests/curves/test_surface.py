"""The polynomial that follows the assay, against functions that are known."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

from lbdp_bayes.curves.surface import Surface, evaluate_terms

# The error floor, overdispersion, shock and turnover.
MIDDLE, POWERS = np.array([1e-4, 0.01, 0.1, 2.0]), np.array([1.0, 2.0, 2.0, 1.0])
DRAWS = MIDDLE * np.exp(np.random.default_rng(1).normal(0, 0.05, (48, 4)))
SURFACE = Surface.around(DRAWS, POWERS, np.zeros(4), reach=3.2, is_detailed=False)
PAIRS = list(itertools.combinations(range(4), 2))


def exact_and_followed(pair):
    def log_likelihood(assay):
        """Only the sum of two variances is known."""
        return -((((assay / MIDDLE) ** POWERS)[list(pair)].sum() - 2) ** 2)

    points, to_coefficients = SURFACE.design()
    at_middle = log_likelihood(SURFACE.parameters_at(np.zeros(4), MIDDLE))
    changes = [log_likelihood(SURFACE.parameters_at(x, MIDDLE)) - at_middle for x in points]

    def followed(assay):
        return evaluate_terms(SURFACE, assay)[0][:-1] @ to_coefficients @ changes

    return lambda assay: log_likelihood(assay) - at_middle, followed


@pytest.mark.parametrize("pair", PAIRS)
def test_the_surface_is_near_the_likelihood_at_the_draws(pair):
    expected, found = (np.array([f(x) for x in DRAWS]) for f in exact_and_followed(pair))
    assert np.median(np.abs(found - expected)) < 0.05 * expected.std()


@pytest.mark.parametrize("pair", PAIRS)
def test_two_kinds_of_noise_can_stand_in_for_each_other(pair):
    log_likelihood, followed = exact_and_followed(pair)

    def interaction(function):
        first, second = 1 + 0.1 * np.eye(4)[list(pair)]
        corners = [function(MIDDLE * x) for x in (first * second, first, second, 1)]
        return np.dot(corners, [1, -1, -1, 1])

    assert interaction(followed) == pytest.approx(interaction(log_likelihood), rel=0.15)


@pytest.mark.parametrize("doubt", [0.3, 0.4, 0.5, 0.6])
def test_a_floor_in_wide_doubt_is_followed_to_the_end_of_the_reach(doubt):
    draws = 3e-4 * np.exp(np.random.default_rng(1).normal(0, [doubt, 0.05, 0.05, 0.05], (48, 4)))
    surface = Surface.around(draws, POWERS, np.full(4, 6e-4), reach=3.2, is_detailed=False)

    def log_depth(point):
        """Of two reads in 500 that errors alone gave."""
        floor = surface.parameters_at(point, draws[0])[0]
        return np.log(1 - binom.logpmf(2, 500, floor))

    points, to_coefficients = surface.design()
    changes = [log_depth(x) - log_depth(np.zeros(4)) for x in points]
    far = np.array([2.8, 0, 0, 0])
    terms = np.prod(far[surface.terms[:, ::2]] ** surface.terms[:, 1::2], axis=1)
    expected = log_depth(far) - log_depth(np.zeros(4))
    assert terms @ to_coefficients @ changes == pytest.approx(expected, abs=0.05)


def test_the_penalty_beyond_the_reach_keeps_falling_but_is_no_wall():
    logs = np.linspace(0.3, 12, 60)
    penalty = [evaluate_terms(SURFACE, MIDDLE * np.exp([0, x, 0, 0]))[0][-1] for x in logs]
    slopes = np.diff(penalty) / np.diff(logs)
    assert penalty[5] < -20
    assert slopes.max() < 0
    assert slopes[10:].min() > -15
