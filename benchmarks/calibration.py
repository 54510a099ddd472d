"""Coverage of true rates on cohorts from the exact simulator, with default settings."""

import sys

import pandas as pd
from common import quiet, show

import lbdp_bayes as lb

COUNTS = {"depth": None, "interval": 1.0, "turnover": 1.0}
WIDE = {"gene": 0.08, "mutation": 0.04, "individual": 0.04, "clone": 0.06}
DESIGNS = {
    "400 clones of 300 cells, pseudo": ("pseudo", {"clones": 400, "start_cells": 300, **COUNTS}),
    "400 clones of 300 cells, gaussian": (
        "gaussian",
        {"clones": 400, "start_cells": 300, **COUNTS},
    ),
    "400 clones of 300 cells, exact": ("exact", {"clones": 400, "start_cells": 300, **COUNTS}),
    "150 clones of 10 cells, exact": ("exact", {"clones": 150, "start_cells": 10, **COUNTS}),
    **{
        f"300 clones, depth {depth:,}, {visits} visits": (
            "reads",
            {
                "clones": 300,
                "depth": depth,
                "visits": visits,
                "interval": 3.0 if visits > 2 else 6.0,
            },
        )
        for visits in (5, 2)
        for depth in (100, 1000, 30_000)
    },
    "300 clones, depth 100, 2 visits, twice the spread": (
        "reads",
        {"clones": 300, "depth": 100, "visits": 2, "interval": 6.0, "scales": WIDE},
    ),
}


def check(likelihood: str, design: dict[str, float], seed: int) -> dict[str, float]:
    quiet()
    simulation = lb.simulate_cohort(**design, seed=seed)
    fit = lb.fit(simulation.cohort, likelihood, seed=seed, cores=1, progress=False)
    table, truth = fit.compare_mle(), simulation.truth["growth_rate"]
    finite = table["mle_status"] == "ok"
    return {
        "coverage": truth.between(table["lower"], table["upper"]).mean(),
        "posterior": ((table["mean"] - truth)[finite] ** 2).mean(),
        "mle": ((table["mle"] - truth)[finite] ** 2).mean(),
        "clean": fit.diagnostics.ok,
    }


def recover(seed: int) -> dict[str, float]:
    quiet()
    simulation = lb.simulate_cohort(
        200, start_cells=None, growth_rate=0.28, covariates={"smoking": 0.04}, seed=seed
    )
    fit = lb.fit(simulation.cohort, covariates="smoking", seed=seed, cores=1, progress=False)
    onset, truth, effect = fit.onset(), simulation.truth["onset"], fit.covariate_summary().iloc[0]
    return {
        "Onsets covered": truth.between(onset["lower"], onset["upper"]).mean(),
        "Median error, years": (onset["onset"] - truth).abs().median(),
        "Effect (true 0.04)": "{mean:.3f} ({lower:.3f}, {upper:.3f})".format(**effect),
        "Clean": fit.diagnostics.ok,
    }


def summarise(name: str, found: pd.DataFrame) -> dict[str, object]:
    coverage = found["coverage"]
    return {
        "Design": name,
        "Coverage": f"{coverage.mean():.1%}",
        "Range over cohorts": f"{coverage.min():.0%} to {coverage.max():.0%}",
        "RMSE": f"{found['posterior'].mean() ** 0.5:.4f}",
        "RMSE of the MLE": f"{found['mle'].mean() ** 0.5:.4f}",
        "Clean": f"{found['clean'].sum()} of {len(found)}",
    }


if __name__ == "__main__":
    cohorts = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    # Precise counts vary little from cohort to cohort, so fewer are needed.
    names = [
        name
        for name, (likelihood, _) in DESIGNS.items()
        for _ in range(cohorts if likelihood == "reads" else -(-cohorts // 5))
    ]
    tasks = [dict(zip(("likelihood", "design"), DESIGNS[name], strict=True)) for name in names]
    outcomes = zip(names, lb.run_many(check, tasks, seed=1), strict=True)
    results = pd.DataFrame([outcome.value | {"name": x} for x, outcome in outcomes if outcome.ok])
    show([summarise(*group) for group in results.groupby("name", sort=False)])
    show([outcome.value for outcome in lb.run_many(recover, [{}] * 4, seed=2) if outcome.ok])
