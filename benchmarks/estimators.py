"""The estimators against SciPy and BirDePy: warm, through the public interface, in one run."""

import warnings

import birdepy
import numpy as np
import pandas as pd
from common import show, timed
from scipy.optimize import brentq

import lbdp_bayes as lb

rng = np.random.default_rng(1)


def simulated(series: int, start: int) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    times = rng.uniform(0.3, 1.7, (series, 10)).cumsum(axis=1)
    counts = lb.simulate_counts(start, times, 0.6, 0.5, seed=rng)
    clone = [f"{number:06d}" for number in range(series)]
    rows = {"clone": np.repeat(clone, 10), "time": times.ravel(), "count": counts.ravel()}
    return times, counts, pd.DataFrame(rows)


def row(
    work: str, peer: str, ours: float, theirs: float, target: int, gap: float
) -> dict[str, object]:
    return {
        "Work": work,
        "Peer": peer,
        "Ours, s": ours,
        "Peer, s": theirs,
        "Ratio": f"{theirs / ours:,.0f}x",
        "Target": f"{target:,}x",
        "Largest difference": f"{gap:.0e}",
    }


def time_estimate(rows: pd.DataFrame, method: str) -> tuple[float, pd.DataFrame]:
    """Each repeat gets a new cohort, so that nothing it has worked out is reused."""
    cohorts = [lb.read_cohort(rows) for _ in range(5)]
    return timed(lambda: lb.estimate(cohorts.pop(), method), 5)


def approximate() -> dict[str, object]:
    times, counts, rows = simulated(100_000, 100)

    def equation(rate: float, end: np.ndarray, start: np.ndarray, dt: np.ndarray) -> float:
        return rate * np.sum(dt * ((end - start) / np.expm1(rate * dt) - start))

    def loop() -> list[float]:
        pairs = zip(counts.astype(float), np.diff(times), strict=True)
        return [brentq(equation, -5, 5.1, (x[1:], x[:-1], dt)) for x, dt in pairs]

    (ours, table), (theirs, roots) = time_estimate(rows, "approx"), timed(loop)
    gap = np.abs(table["growth_rate"] - roots).max()
    return row("Approximate MLE, 100,000 series", "SciPy `brentq` loop", ours, theirs, 100, gap)


def by_likelihood(method: str, peer: str) -> dict[str, object]:
    times, counts, rows = simulated(100, 50)

    def one(time: np.ndarray, count: np.ndarray) -> list[float]:
        options = {
            "model": "linear",
            "framework": "dnm",
            "likelihood": peer,
            "se_type": "asymptotic",
        }
        return birdepy.estimate(list(time), list(count), [0.6, 0.5], [[1e-6, 10]] * 2, **options).p

    one(times[0], counts[0])
    ours, table = time_estimate(rows, method)
    theirs, rates = timed(
        lambda: np.array([one(*pair) for pair in zip(times, counts, strict=True)])
    )
    gap = np.abs(table["growth_rate"] - (rates[:, 0] - rates[:, 1])).max()
    return row(
        f"{method.capitalize()} MLE, 100 series", f"BirDePy `{peer}`", ours, theirs, 100, gap
    )


def probabilities() -> dict[str, object]:
    starts, ends = np.arange(495, 505), np.arange(545, 555)
    ours, logp = timed(lambda: lb.transition_logpmf(ends, starts[:, None], 1.0, 0.6, 0.5), 200)
    peers = {}
    for method in ("gwa", "expm", "uniform"):
        options = {"model": "linear", "method": method}
        seconds, found = timed(
            lambda o=options: birdepy.probability(starts, ends, 1.0, [0.6, 0.5], **o), 3
        )
        gap = np.abs(found / np.exp(logp) - 1).max()
        print(f"BirDePy {method}: {seconds:.3g} s, relative difference {gap:.0e}")
        if gap < 1e-6:
            peers[method] = seconds, gap
    best = min(peers, key=lambda method: peers[method])
    return row(
        "100 exact probabilities near 500",
        f"BirDePy `{best}`",
        ours,
        peers[best][0],
        1000,
        peers[best][1],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    show(
        [
            approximate(),
            by_likelihood("exact", "gwa"),
            by_likelihood("saddlepoint", "gwasa"),
            probabilities(),
        ]
    )
