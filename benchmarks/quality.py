"""Simulated tables with false calls and faulty samples, fitted with the defaults on short chains.

Name faults to run only those, and give a number of cohorts for each row in place of five.
"""

import sys

import numpy as np
import pandas as pd
from common import SHORT, quiet, show

import lbdp_bayes as lb

DESIGNS = {
    "4 visits, 2,000×, 1%": (
        300,
        {"visits": 4, "interval": 3, "depth": 2000, "selection": lb.Selection(0.01)},
    ),
    "2 visits, 500×, 2%": (
        600,
        {"visits": 2, "interval": 6, "depth": 500, "selection": lb.Selection(0.02)},
    ),
}
# Each fault, and the column that a user would give as a sample covariate.
FAULTS = {
    "none": (lb.Faults(), None),
    "blips": (lb.Faults(blips=0.15), None),
    "recurrent sites": (lb.Faults(noisy_sites=0.3), None),
    "lone sites": (lb.Faults(noisy_sites=0.3, sites_recur=False), None),
    "germline": (lb.Faults(germline=0.05), None),
    "swaps": (lb.Faults(swaps=0.02), None),
    "myeloid share": (lb.Faults(myeloid_spread=0.09), "myeloid_fraction"),
    "new panel": (lb.Faults(new_panel=0.7), "panel"),
}


def check(design: str, fault: str, seed: int) -> dict[str, pd.DataFrame]:
    quiet()
    (people, options), (faults, column) = DESIGNS[design], FAULTS[fault]
    study = lb.simulate_population(people, faults=faults, seed=seed, **options)
    fit = lb.fit(study.cohort, sample_covariates=column, seed=seed, **SHORT)
    truth, genes = study.truth, fit.summary("gene")
    tables = {
        "calls": fit.summary("clone").join(truth["growth_rate"]),
        "genes": genes.assign(growth_rate=truth.groupby("gene")["growth_rate"].mean()),
        "samples": fit.sample_summary().assign(is_swapped=False),
    }
    if study.swaps is not None:
        swapped = pd.MultiIndex.from_frame(study.swaps[["individual", "time"]])
        tables["samples"]["is_swapped"] = tables["samples"].index.isin(swapped)
    return {name: x.assign(design=design, fault=fault) for name, x in tables.items()}


def is_covered(table: pd.DataFrame) -> pd.Series:
    return table["growth_rate"].between(table["lower"], table["upper"])


def summarise(calls: pd.DataFrame, genes: pd.DataFrame, samples: pd.DataFrame) -> dict[str, object]:
    is_real = calls["growth_rate"].notna()
    real, brier = calls[is_real], np.mean((calls["p_real"] - is_real) ** 2)
    swapped, is_left_out = samples["is_swapped"], ~samples["used"]
    return {
        "Design": calls["design"].iloc[0],
        "Fault": calls["fault"].iloc[0],
        "Real clones covered": f"{is_covered(real).mean():.3f}",
        "Bias": f"{(real['mean'] - real['growth_rate']).mean():+.4f}",
        "Genes covered": f"{is_covered(genes).sum()} of {len(genes)}",
        "Real called false": f"{(real['p_real'] < 0.5).mean():.1%}",
        "Brier skill": "" if is_real.all() else f"{1 - brier / is_real.var(ddof=0):.2f}",
        "Swaps left out": f"{(swapped & is_left_out).sum()} of {swapped.sum()}"
        * bool(swapped.any()),
        "Sound samples left out": int((is_left_out & ~swapped).sum()),
    }


def calibration(calls: pd.DataFrame) -> pd.DataFrame:
    bins = pd.cut(calls["p_real"], [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True)
    table = calls.assign(is_real=calls["growth_rate"].notna()).groupby(bins)
    named = {"Calls": ("p_real", "size"), "Mean p_real": ("p_real", "mean")}
    return table.agg(**named, Real=("is_real", "mean")).round(3).reset_index(drop=True)


if __name__ == "__main__":
    cohorts = next((int(x) for x in sys.argv[1:] if x.isdigit()), 5)
    names = [x for x in sys.argv[1:] if not x.isdigit()] or list(FAULTS)
    tasks = [{"design": x, "fault": y} for x in DESIGNS for y in names for _ in range(cohorts)]
    results = [x.value for x in lb.run_many(check, tasks, seed=cohorts)]
    rows = [results[k : k + cohorts] for k in range(0, len(results), cohorts)]
    show([summarise(**{x: pd.concat(y[x] for y in row) for x in row[0]}) for row in rows])
    show(calibration(pd.concat(x["calls"] for x in results)))
