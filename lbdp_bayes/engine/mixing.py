"""R-hat and ESS as Vehtari et al. (2021) define them, for many quantities at once.

ArviZ gives the same numbers one quantity at a time, which takes as long as a draft's sampling.
Arrays here are shaped (quantity, chain, draw).
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from lbdp_bayes.process.compiled import Floats

_FEWEST_DRAWS = 4


def _normal_scores(draws: Floats) -> Floats:
    """Blom's, of the ranks over all chains. Ties share their mean rank."""
    ranks = rankdata(draws.reshape(len(draws), -1), axis=1).astype(float)
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within a chain, and over all chains."""
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: Floats) -> Floats:
    within, overall = _variances(draws)
    return np.sqrt(overall / within)


def _ess(draws: Floats) -> Floats:
    """By Geyer's rule: add autocorrelations in pairs, while those are positive and falling."""
    (within, overall), (_, chains, length) = _variances(draws), draws.shape
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, : max((length - 1) // 2, 1) * 2] / length
    correlation = 1 - (within[:, None] - covariance) / overall[:, None]
    correlation[:, 0] = 1
    even, pairs = correlation[:, ::2], correlation[:, ::2] + correlation[:, 1::2]
    is_counted = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = (np.minimum.accumulate(pairs[:, :-1], axis=1) * is_counted).sum(axis=1)
    end = np.arange(len(pairs)), is_counted.sum(axis=1)
    half_pair = np.where(pairs[end] >= 0, even[end], np.maximum(even[end], 0))
    time = np.maximum(2 * total - 1 + half_pair, 1 / np.log10(chains * length))
    return chains * length / np.where(np.ptp(draws, axis=(1, 2)) > 0, time, 1)


def _halves(draws: Floats) -> Floats:
    """From (chain, draw, quantity) to this file's axes, with each chain split in two."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    return np.ascontiguousarray(halves.transpose(2, 0, 1))


def tail_ess(draws: Floats) -> Floats:
    """The lower of the ESS of the 5% and 95% quantiles, of (chain, draw, quantity)."""
    if draws.shape[1] < _FEWEST_DRAWS or not draws.shape[2]:
        return np.full(draws.shape[2], np.nan)
    is_below = (draws <= end for end in np.quantile(draws, [0.05, 0.95], axis=(0, 1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(*(_ess(_halves(x.astype(float))) for x in is_below))


def r_hat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised R-hat and bulk ESS of (chain, draw, quantity), or NaN if too few."""
    unknown, (chains, length, count) = np.full(draws.shape[2], np.nan), draws.shape
    if length < _FEWEST_DRAWS or not count:
        return unknown, unknown
    halves = _halves(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk = _normal_scores(halves)
        tails = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        r_hat = np.fmax(_r_hat(bulk), _r_hat(tails)) if chains > 1 else unknown
        has_gap = np.isnan(draws).any(axis=(0, 1))
        return np.where(has_gap, np.nan, r_hat), np.where(has_gap, np.nan, _ess(bulk))
