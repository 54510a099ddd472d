"""Simulation-based calibration: the rank of the truth among its draws must be uniform.

Data are drawn from the prior by the NumPy and SciPy below, which follow the manual and share no
code with the model, except that `exact` uses the package's simulator. The arguments are the number
of fits and, optionally, which models.
"""

import sys

import numpy as np
import pandas as pd
from common import quiet, show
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
        "shock": ("HalfNormal", 0.03),
        "rate_trend": ("Normal", 0, 0.005),
    },
}
# The default model: clones are kept if they reach a threshold at any visit.
PRIORS["rule"] = {x: prior for x, prior in PRIORS["reads"].items() if x != "size_anchor"} | {
    "size_mean": ("Normal", -4, 0.5),
    "size_slope": ("Normal", 0, 5),
}
THRESHOLD = 0.01
TAILS = {"mutation_tail": 1.5, "clone_tail": 0.7}
FIXED = TAILS | {"size_group_spread": 0, "cleared_odds": 0, "risen_odds": 0}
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


def draw_kept_sizes(rng: np.random.Generator, truth: dict, baseline: float) -> np.ndarray:
    """From the normal law of all sizes, times the chance of passing the blurred edge."""
    fewest, rate = THRESHOLD * DEPTH, truth["growth_rate"]
    vaf = (fewest - 1 / 3) / DEPTH
    inflation = 1 + truth["error_floor"] / vaf + (truth["error_floor"] / vaf) ** 2
    edge = special.logit(2 * vaf) - np.log(inflation)
    blur = inflation * np.sqrt(1 / (fewest - 0.5) + truth["overdispersion"] ** 2 / vaf)
    blur = np.sqrt(blur**2 + truth["shock"] ** 2 * TIMES[-1] / 6)
    location = truth["size_mean"] + truth["size_slope"] * (rate - baseline)
    grid = np.linspace(-12, 6, 20_001)
    kept = stats.norm.cdf(grid, edge, blur)
    densities = kept * stats.norm.pdf(grid, location[:, None], truth["size_spread"])
    return np.array([rng.choice(grid, p=x / x.sum()) for x in densities])


def draw_paths(
    rng: np.random.Generator, truth: dict, factor: np.ndarray, baseline: float
) -> np.ndarray:
    """The log odds, by clone and visit."""
    rate, middle = truth["growth_rate"], TIMES[-1] / 2
    dts = np.diff(TIMES)[:, None]
    shocks = rng.normal(0, np.sqrt(dts) * truth["shock"] * factor)
    shocks -= dts / TIMES[-1] * shocks.sum(axis=0)
    growth = (rate + truth["rate_trend"] * (TIMES[:-1, None] + dts / 2 - middle)) * dts + shocks
    if "size_anchor" in truth:
        size = rng.normal(truth["size_mean"], truth["size_spread"], 8)
        path = [size - truth["size_anchor"] * growth.sum(axis=0)]
    else:
        line, width = (
            np.outer([0, 0.5, 0.5, 1], rate * TIMES[-1]),
            0.78 / np.sqrt(THRESHOLD * DEPTH - 0.5),
        )
        path = [
            draw_kept_sizes(rng, truth, baseline) - width * special.logsumexp(line / width, axis=0)
        ]
    for dt, u in zip(dts, growth, strict=True):
        odds = np.exp(path[-1])
        events = np.hypot(rate, truth["turnover"]) * dt
        drift = np.log1p(events * -np.expm1(-u) / u / (CELLS * odds + CELLS / DEPTH))
        path.append(rng.normal(path[-1] + u - drift / 2, np.sqrt(drift)))
    return np.array(path).T


def draw_reads(
    rng: np.random.Generator, truth: dict, path: np.ndarray, fewest: float
) -> np.ndarray:
    """One clone's mutant reads, drawn again and again until some visit has the `fewest`."""
    floor, dispersion = truth["error_floor"], truth["overdispersion"] ** 2 + 1e-12
    p = floor + (1 - 2 * floor) * stats.logistic.cdf(path) / 2
    while True:
        alt = rng.binomial(DEPTH, rng.beta(p / dispersion, (1 - p) / dispersion, (1000, len(p))))
        if (is_kept := alt.max(axis=1) >= fewest).any():
            return alt[is_kept.argmax()]


def replicate(case: str, seed: int) -> dict[str, int]:
    quiet()
    rng, priors = np.random.default_rng(seed), PRIORS[case]
    likelihood, threshold = ("reads", THRESHOLD) if case == "rule" else (case, 0)
    samplers = {
        "Normal": rng.normal,
        "LogNormal": rng.lognormal,
        "HalfNormal": lambda s: abs(rng.normal(0, s)),
    }
    truth = {name: samplers[family](*values) for name, (family, *values) in priors.items()}
    effects = {level: rng.normal(0, truth[f"{level}_scale"], 8) for level in LEVELS}
    tail = FIXED["mutation_tail"] * (1 - 1 / np.bincount(MUTATION, minlength=8).clip(1))
    effects["mutation"] *= np.exp(tail * rng.normal(size=8))
    shares, factors = [0.69, 0.28, 0.03], np.exp(FIXED["clone_tail"] * np.array([0, 1.55, 3.1]))
    factor = rng.choice(factors / np.sqrt(shares @ factors**2), 8, p=shares)
    from_shocks = rng.normal(0, truth.get("shock", 0) / np.sqrt(TIMES[-1]), 8)
    effects["clone"] = np.sqrt((1 + factor**2) / 2) * effects["clone"] + factor * from_shocks
    truth["growth_rate"] = truth["cohort_rate"] + sum(effects[x][list(LEVELS[x])] for x in LEVELS)

    if likelihood == "reads":
        # Every gene here has over a tenth of the clones, so all count in the baseline.
        paths = draw_paths(rng, truth, factor, truth["cohort_rate"] + effects["gene"][GENE].mean())
        alt = np.array([draw_reads(rng, truth, path, threshold * DEPTH) for path in paths])
        measured = {"alt": alt, "depth": np.full(alt.shape, DEPTH)}
    else:
        measured = draw_counts(rng, likelihood, truth)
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
        selection=lb.Selection(threshold) if threshold else "none",
        competition=False,  # its weights come from the data, so it has no prior to draw from
        weigh_calls=False,
        chains=1,
        draws=400,
        seed=seed,
        progress=False,
    )
    thinned = fit.idata["posterior"].isel(chain=0, draw=slice(4, None, 4), clone=0)
    return {name: int((thinned[name] < np.ravel(value)[0]).sum()) for name, value in truth.items()}


if __name__ == "__main__":
    replicates, rows = int(sys.argv[1]) if len(sys.argv) > 1 else 100, []
    for case in sys.argv[2:] or PRIORS:
        outcomes = lb.run_many(replicate, [{"case": case}] * replicates, seed=1)
        ranks = pd.DataFrame([outcome.value for outcome in outcomes if outcome.ok])
        p = ranks.apply(lambda x: stats.chisquare(np.bincount(x * 5 // RANKS, minlength=5)).pvalue)
        rows.append(
            {
                "Model": case,
                "Fits": len(ranks),
                "Quantities": len(p),
                "p for a clone's rate": f"{p['growth_rate']:.2f}",
                "Smallest p": f"{p.min():.3f} ({p.idxmin()})",
                "Passes": p.min() > 0.05 / len(p),
            }
        )
    show(rows)
