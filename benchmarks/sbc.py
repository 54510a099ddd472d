"""Simulation-based calibration: the rank of the truth among its draws must be uniform.

Data are drawn from the prior by the NumPy and SciPy below, which follow the manual and share no
code with the model, except that `exact` uses the package's simulator. The arguments are the number
of fits and, optionally, which likelihoods.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import show
from scipy import special, stats

import lbdp_bayes as lb

GENE, MUTATION, PERSON = (
    [0, 0, 0, 1, 1, 1, 2, 2],
    [0, 0, 1, 2, 3, 3, 4, 5],
    [0, 1, 2, 0, 3, 4, 1, 4],
)
TIMES, DEPTH, CELLS = np.array([0.0, 2, 5, 7]), 2000, 200_000
LEVELS = {"gene": GENE, "mutation": MUTATION, "individual": PERSON, "clone": range(8)}
SHARED = {"cohort_rate": ("Normal", 0.05, 0.05)} | {
    f"{x}_scale": ("HalfNormal", 0.04) for x in LEVELS
}
PRIORS = {
    "exact": SHARED | {"turnover": ("LogNormal", 0, 0.4)},
    "gaussian": SHARED | {"turnover": ("LogNormal", 0, 0.4)},
    "reads": SHARED
    | {
        "turnover": ("LogNormal", 1.5, 0.7),
        "size_mean": ("Normal", -3.5, 0.5),
        "size_anchor": ("Normal", 0.5, 0.5),
        "size_spread": ("LogNormal", -0.2, 0.3),
        "error_floor": ("HalfNormal", 0.001),
        "overdispersion": ("HalfNormal", 0.02),
        "slowing": ("HalfNormal", 0.7),
        "shock": ("HalfNormal", 0.03),
        "rate_trend": ("Normal", 0, 0.005),
    },
}
TAILS = {"mutation_tail": 1.0, "clone_tail": 0.7}
FIXED = TAILS | {"size_group_spread": 0, "noisy_share": 0.15, "burst_ratio": 6}
RANKS = 100


def draw_counts(rng: np.random.Generator, likelihood: str, truth: dict) -> dict[str, np.ndarray]:
    rate = truth["growth_rate"]
    if likelihood == "exact":
        turnover = np.hypot(rate, truth["turnover"])
        return {
            "count": lb.simulate_counts(
                15, TIMES, (turnover + rate) / 2, (turnover - rate) / 2, seed=rng
            )
        }
    counts = [np.full(8, 3000.0)]
    for dt in np.diff(TIMES):
        mean = counts[-1] * np.exp(rate * dt)
        counts.append(
            rng.normal(mean, np.sqrt(mean * truth["turnover"] * np.expm1(rate * dt) / rate))
        )
    return {"count": np.array(counts).T}


def draw_reads(rng: np.random.Generator, truth: dict, factor: np.ndarray) -> dict[str, np.ndarray]:
    rate, middle, slowing = truth["growth_rate"], TIMES[-1] / 2, truth["slowing"]
    dts, normals = np.diff(TIMES), rng.normal(size=(len(TIMES) - 1, 8))
    shocks = rng.normal(0, np.outer(np.sqrt(dts), truth["shock"] * factor))
    shocks -= np.outer(dts / TIMES[-1], shocks.sum(axis=0))
    overall = rate * TIMES[-1]
    path = [rng.normal(truth["size_mean"] - truth["size_anchor"] * overall, truth["size_spread"])]
    for begin, dt, shock, z in zip(TIMES, dts, shocks, normals, strict=False):
        u = (rate + truth["rate_trend"] * (begin + dt / 2 - middle)) * dt + shock
        odds = np.exp(path[-1])
        drift = np.log1p(
            np.hypot(rate, truth["turnover"]) * dt * -np.expm1(-u) / u / (CELLS * odds + 1)
        )
        slowed = (
            u + slowing * odds - special.wrightomega(np.log(slowing * odds) + slowing * odds + u)
        )
        noise = z * np.sqrt(drift)
        path.append(path[-1] + slowed - drift / 2 + noise)
    floor, dispersion = truth["error_floor"], truth["overdispersion"] ** 2 + 1e-12
    p = floor + (1 - 2 * floor) * stats.logistic.cdf(np.array(path).T) / 2
    burst = FIXED["burst_ratio"] * dispersion * (rng.random(p.shape) < FIXED["noisy_share"])
    p, size = (p + burst) / (1 + burst), 1 / (dispersion + burst)
    return {
        "alt": rng.binomial(DEPTH, rng.beta(p * size, (1 - p) * size)),
        "depth": np.full(p.shape, DEPTH),
    }


def replicate(likelihood: str, seed: int) -> dict[str, int]:
    warnings.simplefilter("ignore")
    rng, priors = np.random.default_rng(seed), PRIORS[likelihood]
    samplers = {
        "Normal": rng.normal,
        "LogNormal": rng.lognormal,
        "HalfNormal": lambda s: abs(rng.normal(0, s)),
    }
    truth = {name: samplers[family](*values) for name, (family, *values) in priors.items()}
    effects = {level: rng.normal(0, truth[f"{level}_scale"], 8) for level in LEVELS}
    tail = FIXED["mutation_tail"] * (np.bincount(MUTATION, minlength=8) > 1)
    effects["mutation"] *= np.exp(tail * (rng.normal(size=8) - tail))
    factor = np.exp(FIXED["clone_tail"] * (rng.normal(size=8) - FIXED["clone_tail"]))
    from_shocks = rng.normal(0, truth.get("shock", 0) / np.sqrt(TIMES[-1]), 8)
    effects["clone"] = np.sqrt((1 + factor**2) / 2) * effects["clone"] + factor * from_shocks
    truth["growth_rate"] = truth["cohort_rate"] + sum(effects[x][list(LEVELS[x])] for x in LEVELS)

    measured = (
        draw_reads(rng, truth, factor)
        if likelihood == "reads"
        else draw_counts(rng, likelihood, truth)
    )
    rows = {level: np.repeat(codes, len(TIMES)) for level, codes in LEVELS.items()}
    rows |= {"time": np.tile(TIMES, 8), "copies": 2} | {
        name: x.ravel() for name, x in measured.items()
    }
    fit = lb.fit(
        lb.read_cohort(pd.DataFrame(rows)),
        likelihood,
        priors={
            name: f"{family}({str(values)[1:-1]})" for name, (family, *values) in priors.items()
        }
        | (FIXED if likelihood == "reads" else TAILS),
        selection="none",
        competition=False,  # its weights come from the data, so it has no prior to draw from
        chains=1,
        draws=1000,
        seed=seed,
        progress=False,
    )
    thinned = fit.idata["posterior"].isel(chain=0, draw=slice(10, None, 10), clone=0)
    return {name: int((thinned[name] < np.ravel(value)[0]).sum()) for name, value in truth.items()}


if __name__ == "__main__":
    replicates, rows = int(sys.argv[1]) if len(sys.argv) > 1 else 200, []
    for likelihood in sys.argv[2:] or PRIORS:
        outcomes = lb.run_many(replicate, [{"likelihood": likelihood}] * replicates, seed=1)
        ranks = pd.DataFrame([outcome.value for outcome in outcomes if outcome.ok])
        p = ranks.apply(lambda x: stats.chisquare(np.bincount(x * 5 // RANKS, minlength=5)).pvalue)
        rows.append(
            {
                "Likelihood": likelihood,
                "Fits": len(ranks),
                "Quantities": len(p),
                "p for a clone's rate": f"{p['growth_rate']:.2f}",
                "Smallest p": f"{p.min():.3f} ({p.idxmin()})",
                "Passes": p.min() > 0.05 / len(p),
            }
        )
    show(rows)
