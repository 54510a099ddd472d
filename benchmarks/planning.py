"""The planner against full fits of simulated trials, and against the real trilaciclib trials.

Give the number of fits of each design, by default 100, and perhaps the pilots to check.
The fits use one short chain each.
"""

import sys

import pandas as pd
from common import SHORT, quiet, show, timed
from real import therapy, trilaciclib

import lbdp_bayes as lb

# The pilot, and the arguments of `plan`.
DESIGNS = [
    (
        "sardinia",
        {"gene": "TET2", "effect": "50%", "people": 120, "visits": [0, 5], "threshold": 0.02},
    ),
    ("sardinia", {"gene": "DNMT3A", "effect": -0.1, "people": 40, "visits": [0, 2, 4, 6]}),
    (
        "sardinia",
        {"gene": "SF3B1", "effect": "75%", "people": 80, "visits": [0, 3, 6], "dropout": 0.3},
    ),
    (
        "therapy",
        {"gene": "DNMT3A", "effect": 0.25, "people": 60, "visits": [0, 2], "treated_share": 0.67},
    ),
    ("trilaciclib", {"gene": "TP53", "effect": -1.5, "people": 60, "visits": [0, 0.4]}),
    (
        "trilaciclib",
        {"gene": "PPM1D", "effect": "75%", "people": 30, "visits": [0, 0.4], "threshold": 0.002},
    ),
    ("sardinia", {"gene": "TET2", "effect": 0, "people": 60, "visits": [0, 5], "threshold": 0.02}),
    ("trilaciclib", {"gene": "TP53", "effect": 0, "people": 40, "visits": [0, 0.4]}),
]


def against_the_real_trials(fit: lb.Fit, pilot: lb.Reference) -> list[dict[str, object]]:
    clones, effects = fit.cohort.clones, fit.covariate_summary("gene").droplevel(0)
    visits, rows = [0, (clones["last_time"] - clones["first_time"]).median()], []
    for gene in ("DNMT3A", "TET2", "PPM1D", "TP53"):
        people = clones.loc[clones["gene"] == gene, "individual"].nunique()
        planned = lb.plan(pilot, gene=gene, effect=-1, people=people, visits=visits, seed=1)
        width, real = planned["interval_width"].item(), effects.eval("upper - lower")[gene]
        rows.append(
            {
                "Gene": gene,
                "Carriers": people,
                "Planned": width,
                "Real": real,
                "Ratio": width / real,
            }
        )
    return rows


if __name__ == "__main__":
    quiet()
    fits = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    pilots = {"sardinia": lb.load_reference("sardinia")}
    for name, read in {"therapy": therapy, "trilaciclib": trilaciclib}.items():
        cohort, options = read()
        fit = lb.fit(cohort, seed=1, progress=False, draws=300, chains=2, **options)
        pilots[name] = fit.reference()
    show(against_the_real_trials(fit, pilots["trilaciclib"]))

    grid = {"effect": ["25%", "50%", "75%"], "people": range(50, 1001, 50), "depth": [500, 2000]}
    seconds, table = timed(lambda: lb.plan("sardinia", gene="TET2", visits=[0, 5], seed=1, **grid))
    print(f"A grid of {len(table)} designs takes {seconds:.1f} s.\n")

    short, tables = SHORT | {"draws": 300}, []
    for seed, (name, design) in enumerate(DESIGNS, 1):
        if name not in (sys.argv[2:] or pilots):
            continue
        table = lb.plan(pilots[name], check=fits, check_options=short, seed=seed, **design)
        tables.append(table.assign(pilot=name, gene=design["gene"]))
    shown = ["pilot", "gene", "effect", "people", "visits", "power", "power_of_fits", "mc_error"]
    show(
        pd.concat(tables)[[*shown, "power_log_ratios", "interval_width", "width_of_fits"]].round(3)
    )
