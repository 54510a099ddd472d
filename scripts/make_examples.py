"""Write the simulated cohorts in `data/`, with their true parameters."""

from pathlib import Path

import lbdp_bayes as lb

FOLDER = Path(__file__).parents[1] / "data"
EXAMPLES = {
    "simulated_chip": {
        "clones": 120,
        "genes": 6,
        "growth_rate": 0.14,
        "start_cells": 2500,
        "covariates": {"smoking": 0.03},
    },
    "simulated_counts": {
        "clones": 60,
        "genes": 4,
        "depth": None,
        "start_cells": 8,
        "interval": 1.0,
        "turnover": 1.0,
    },
}


def write_uncurated() -> None:
    faults = lb.Faults(blips=0.15, noisy_sites=0.2, germline=0.03, swaps=0.01, new_panel=0.7)
    design = {"visits": 4, "interval": 3, "depth": 2000, "selection": lb.Selection(0.01)}
    study = lb.simulate_population(130, faults=faults, seed=2, **design)
    rows = study.cohort.to_frame().rename(columns={"time": "age"})
    rows.drop(columns=["vaf", "count", "copies"]).to_csv(
        FOLDER / "simulated_uncurated.csv", index=False
    )
    study.truth.round(5).to_csv(FOLDER / "simulated_uncurated_truth.csv")


def write_trial() -> None:
    """The drug lasts from the first visit to the second."""
    genes = {
        "DNMT3A": (0.07, 0.5),
        "TET2": (0.09, 0.2),
        "TP53": (0.09, 0.15),
        "PPM1D": (0.09, 0.15),
    }
    drug = lb.Treatment({"TP53": 0.6, "PPM1D": 0.4}, start=0, length=2, variation=0.5)
    design = {"visits": 2, "interval": 1, "depth": 5000, "selection": lb.Selection(0.01, "first")}
    study = lb.simulate_population(
        300, genes=genes, treatment=drug, heavy_tail=0.1, seed=1, **design
    )
    rows = study.cohort.to_frame().rename(columns={"time": "age"})
    rows["arm"] = rows["clone"].map(study.truth["treated"]).map({True: "drug", False: "placebo"})
    rows.drop(columns=["vaf", "count", "copies"]).to_csv(
        FOLDER / "simulated_trial.csv", index=False
    )
    study.truth.round(5).to_csv(FOLDER / "simulated_trial_truth.csv")


if __name__ == "__main__":
    write_uncurated()
    write_trial()
    simulations = {name: lb.simulate_cohort(**design, seed=1) for name, design in EXAMPLES.items()}
    simulations["simulated_study"] = lb.simulate_population(
        110,
        visits=4,
        interval=3,
        selection=lb.Selection(0.01),
        competition=True,
        nesting=True,
        seed=1,
    )
    for name, simulation in simulations.items():
        rows = simulation.cohort.to_frame().rename(columns={"time": "age"})
        if "vaf" in rows:
            rows = rows.drop(columns=["vaf", "count", "copies"])
        if "smoking" in rows:
            rows["smoking"] = rows["smoking"].map({0: "no", 1: "yes"})
        rows.to_csv(FOLDER / f"{name}.csv", index=False)
        simulation.truth.round(5).to_csv(FOLDER / f"{name}_truth.csv")
