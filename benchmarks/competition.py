"""Populations whose clones compete and nest: coverage of rates, and calibration of structures.

Name parts to run only those: "rates" or "structure". A number is that of the cohorts for rates.
"""

import sys

import numpy as np
import pandas as pd
from common import SHORT, quiet, show

import lbdp_bayes as lb

STUDY = {"visits": 5, "interval": 3, "depth": 1000, "selection": lb.Selection(0.005)}
CASES = {
    "Competing and nested": (True, True),
    "The same, with competition=False": (True, False),
    "No competition": (False, True),
}


def rates(name: str, seed: int) -> pd.DataFrame:
    quiet()
    competing, modelled = CASES[name]
    study = lb.simulate_population(
        240, competition=competing, nesting=competing, seed=seed, **STUDY
    )
    fit = lb.fit(study.cohort, competition=modelled, seed=seed, **SHORT)
    table, truth = fit.summary("clone"), study.truth
    share = 2 * study.cohort.to_frame().groupby("clone")["vaf"].mean()
    return pd.DataFrame(
        {
            "name": name,
            "covered": truth["growth_rate"].between(table["lower"], table["upper"]),
            "error": table["mean"] - truth["growth_rate"],
            "crowded": share.groupby(truth["individual"]).transform("sum") - share > 0.2,
            "crowding": float(fit.idata["posterior"].get("crowding", np.zeros(1)).mean()),
        }
    )


def summarise(name: str, found: pd.DataFrame) -> dict[str, object]:
    crowded = found[found["crowded"]]
    return {
        "Population": name,
        "Clones (crowded)": f"{len(found):,} ({len(crowded)})",
        "Coverage": f"{found['covered'].mean():.3f}",
        "Bias": f"{found['error'].mean():+.4f}",
        "Crowded: coverage": f"{crowded['covered'].mean():.3f}",
        "Crowded: bias": f"{crowded['error'].mean():+.4f}",
        "`crowding`": f"{found['crowding'].mean():.2f}",
    }


def structure(seed: int) -> pd.DataFrame:
    """The structure does not depend on the draws, so the fit can be a token one."""
    quiet()
    study = lb.simulate_population(2500, competition=True, nesting=True, seed=seed, **STUDY)
    token = {"draws": 1, "tune": 1, "chains": 1, "progress": False}
    pairs = lb.fit(study.cohort, seed=seed, **token).clonal_structure()
    parent = study.truth["parent"].dropna().to_dict()

    def lies_in(inner: str | None, outer: str) -> bool:
        return inner is not None and (inner == outer or lies_in(parent.get(inner), outer))

    return pairs.assign(nested=[lies_in(a, b) or lies_in(b, a) for a, b in pairs.index])


if __name__ == "__main__":
    cohorts = next((int(x) for x in sys.argv[1:] if x.isdigit()), 5)
    parts = [x for x in sys.argv[1:] if not x.isdigit()] or ["rates", "structure"]
    if "rates" in parts:
        tasks = [{"name": name, "seed": seed} for name in CASES for seed in range(1, cohorts + 1)]
        results = pd.concat([x.value for x in lb.run_many(rates, tasks)])
        show([summarise(*group) for group in results.groupby("name", sort=False)])
    if "structure" in parts:
        pairs = pd.concat([x.value for x in lb.run_many(structure, [{}] * 6, seed=1)])
        chance = 1 - pairs["p_separate"]
        bins = pairs.assign(chance=chance).groupby(
            pd.cut(chance.to_numpy(), [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True)
        )
        columns = {"Pairs": ("chance", "size"), "Given": ("chance", "mean")}
        show(bins.agg(**columns, Nested=("nested", "mean")).round(3))
        skill = 1 - ((chance - pairs["nested"]) ** 2).mean() / pairs["nested"].var()
        print(f"Brier skill {skill:.2f}")
