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

if __name__ == "__main__":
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
