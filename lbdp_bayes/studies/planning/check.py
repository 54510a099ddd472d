"""The power of designs by full fits of simulated trials."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import logger
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.cohort.selection import Selection
from lbdp_bayes.reading.read import read_cohort
from lbdp_bayes.results.fitting import fit
from lbdp_bayes.studies.planning.carriers import Screening, simulate_carriers
from lbdp_bayes.studies.planning.design import Design
from lbdp_bayes.studies.planning.pilot import Pilot
from lbdp_bayes.studies.runner import Outcome, run_many


def simulate_trial(pilot: Pilot, design: Design, people: int, seed: int) -> Cohort:
    """One trial, under one of the pilot's draws."""
    rng, arms = np.random.default_rng(seed), []
    screening = Screening.of(pilot, design, rng)
    draw = rng.integers(len(pilot.draws["control_rate"]))
    for arm, size in zip(("control", "treated"), design.arm_sizes(people), strict=True):
        draws, own_seed = np.full(size, draw), int(rng.integers(2**32))
        carriers = simulate_carriers(pilot, design, screening, draws, arm == "treated", own_seed)
        clone, visit = np.nonzero(~np.isnan(carriers.alt))
        rows = {
            "clone": [f"{arm} clone {x}" for x in clone],
            "individual": [f"{arm} {x}" for x in carriers.person[clone]],
            "time": np.array(design.visits)[visit],
            "alt": carriers.alt[clone, visit],
        }
        arms.append(pd.DataFrame(rows).assign(depth=design.depth, arm=arm))
    scales = pilot.reference.population.scales
    table = pd.concat(arms, ignore_index=True)
    return read_cohort(table, time_unit=scales.time_unit, wild_type_cells=scales.wild_type_cells)


def _fit_a_trial(
    pilot: Pilot, design: Design, people: int, options: Mapping[str, Any], seed: int
) -> tuple[float, float, bool]:
    """The ends of the effect's interval, and whether the sampling passed its checks."""
    rule = Selection(design.threshold, "first") if design.threshold else "none"
    usual: dict[str, Any] = {"covariates": "arm", "selection": rule, "cores": 1, "progress": False}
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):  # a failed fit is counted instead
            fitted = fit(
                simulate_trial(pilot, design, people, seed), seed=seed, **usual | dict(options)
            )
    finally:
        logger.setLevel(level)
    effect = fitted.covariate_summary().iloc[0]
    return effect["lower"], effect["upper"], fitted.diagnostics.ok


def _summary(outcomes: Sequence[Outcome]) -> dict[str, float]:
    """A fit that gave no interval has not found the effect."""
    lower, upper, is_ok = np.array([x.value or (np.nan, np.nan, 0) for x in outcomes]).T
    found, fits = np.sum((lower > 0) | (upper < 0)), len(outcomes)
    # Half a trial is added to each side, or a power of 0 or 1 would claim to have no error.
    chance = (found + 0.5) / (fits + 1)
    return {
        "power_of_fits": found / fits,
        "mc_error": np.sqrt(chance * (1 - chance) / fits),
        "width_of_fits": pd.Series(upper - lower).median(),
        "failed_fits": int(fits - is_ok.sum()),
    }


def check_by_fits(
    pilot: Pilot,
    trials: Sequence[tuple[Design, int]],
    fits: int,
    options: Mapping[str, Any],
    executor: Executor | None,
    seed: int,
) -> pd.DataFrame:
    """A row for each of the `trials`, which is a design and its number of people."""
    logger.info(f"Fitting {fits * len(trials):,} simulated trials.")
    tasks = [
        {"pilot": pilot, "design": design, "people": people, "options": options}
        for design, people in trials
        for _ in range(fits)
    ]
    outcomes = run_many(_fit_a_trial, tasks, executor=executor, seed=seed)
    return pd.DataFrame([_summary(outcomes[k : k + fits]) for k in range(0, len(tasks), fits)])
