"""Effects of a six-month treatment by gene, in simulated trials chosen by a threshold."""

import sys

import pandas as pd
from common import SHORT, quiet, show

import lbdp_bayes as lb

TREATMENTS = {
    "No effect": lb.Treatment({}),
    "No effect; the treated start larger": lb.Treatment({}, favours_large=True),
    "1 a year on TET2": lb.Treatment({"TET2": 1.0}),
}
# Visits and their interval in years, and the rule, which the fit is not told.
DESIGNS = [
    {"visits": visits, "interval": interval, "selection": lb.Selection(0.01, at)}
    for at in ("first", "any")
    for visits, interval in ((2, 2.0), (3, 1.5), (4, 0.8))
]


def check(name: str, number: int, seed: int) -> pd.DataFrame:
    quiet()
    treatment = TREATMENTS[name]
    study = lb.simulate_population(
        350,
        depth=2000,
        competition=True,
        nesting=True,
        treatment=treatment,
        seed=seed,
        **DESIGNS[number % len(DESIGNS)],
    )
    fit = lb.fit(study.cohort, exposures=study.exposures, seed=seed, **SHORT)
    table = fit.exposure_summary("gene").loc["treatment"]
    truth = [treatment.effects.get(gene, 0.0) for gene in table.index]
    return table.assign(name=name, truth=truth, clones=len(study.truth))


def summarise(key: tuple[str, float], found: pd.DataFrame) -> dict[str, object]:
    error = found["mean"] - key[1]
    return {
        "Trial": key[0],
        "True effect": key[1],
        "Intervals": len(found),
        "Coverage": f"{found['truth'].between(found['lower'], found['upper']).mean():.3f}",
        "Bias": f"{error.mean():+.3f}",
        "RMSE": f"{(error**2).mean() ** 0.5:.3f}",
        "Clones": f"{found['clones'].min()}-{found['clones'].max()}",
    }


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 12
    tasks = [{"name": name, "number": k} for name in TREATMENTS for k in range(trials)]
    results = pd.concat([x.value for x in lb.run_many(check, tasks, seed=1)])
    show([summarise(*group) for group in results.groupby(["name", "truth"], sort=False)])
