"""Simulated cohorts with known truth: the exact process, then read sampling."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lbdp_bayes._errors import InputError
from lbdp_bayes.cohort.cells import WILD_TYPE_CELLS, Floats, fraction_from_cells
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.process.draws import cell_moments, draw_exact
from lbdp_bayes.process.moments import birth_and_death
from lbdp_bayes.process.simulate import simulate_counts
from lbdp_bayes.reading.read import read_cohort

_SCALES = {"gene": 0.04, "mutation": 0.02, "individual": 0.02, "clone": 0.03}
_FIRST_AGE = (55, 75)
_MOST_ATTEMPTS = 20_000


@dataclass(frozen=True)
class Simulation:
    """A simulated cohort and its truth.

    Attributes
    ----------
    cohort
        What a lab would see.
    truth
        A row per clone: `growth_rate, birth, death`, the `gene_rate`, `mutation_rate` and
        `individual_rate` that `Fit.summary` estimates, and `onset` if clones grew from one cell.
        `simulate_population` describes its own.
    exposures
        Who was treated and when, in a simulated trial.
    swaps
        The `individual`, `time` and `partner` of each tube that `Faults` swapped.
    """

    cohort: Cohort
    truth: pd.DataFrame
    exposures: pd.DataFrame | None = None
    swaps: pd.DataFrame | None = None


def simulate_cohort(
    clones: int = 200,
    *,
    visits: int = 5,
    interval: float = 3.0,
    depth: int | None = 1000,
    start_cells: float | None = 4000,
    genes: int = 8,
    individuals: int | None = None,
    growth_rate: float = 0.08,
    scales: Mapping[str, float] | None = None,
    turnover: float = 2.0,
    covariates: Mapping[str, float] | None = None,
    wild_type_cells: float = WILD_TYPE_CELLS,
    method: str = "exact",
    seed: int | None = None,
) -> Simulation:
    """Simulate a cohort, with time as age in years.

    Parameters
    ----------
    clones, genes, individuals
        How many of each. By default there are half as many people as clones.
    visits, interval
        Each person's visits, with gaps of 0.5 to 1.5 times `interval`.
    depth
        Reads per visit. With None, the cohort holds the exact cell counts.
    start_cells
        The median size at the first visit (the log has a standard deviation of 0.7). With None,
        each clone grows from one cell at a random age, and only those that reach a VAF of 0.1%
        to 25% by the first visit are kept, as in a real study.
    growth_rate, scales
        The cohort's mean rate, and the standard deviation at "gene", "mutation", "individual"
        and "clone" level (by default 0.04, 0.02, 0.02 and 0.03).
    turnover
        Birth plus death for a clone that does not grow; for rate α it is √(α² + turnover²).
    covariates
        Names and effects of exposures that each person has (1) or lacks (0) with equal chance.
    method
        As for `simulate_counts`.
    wild_type_cells, seed
        The number of wild-type stem cells, and the seed of the random numbers.

    Returns
    -------
    The `cohort` that a lab would see, and its `truth`.

    Examples
    --------
    >>> lb.simulate_cohort(100, visits=3, depth=500, seed=1).truth
    """
    people = individuals or max(clones // 2, 1)
    require_positive(clones=clones, genes=genes, individuals=people, visits=visits - 1)
    require_positive(depth=1 if depth is None else depth, interval=interval, turnover=turnover)
    spread, rng = spreads(_SCALES, scales), np.random.default_rng(seed)

    person, gene = rng.integers(people, size=clones), rng.integers(genes, size=clones)
    # A few hotspots recur, and most mutations are seen once.
    site = np.minimum(rng.zipf(1.3, size=clones), 10 * clones)
    mutation = np.unique(gene * (10 * clones + 1) + site, return_inverse=True)[1]
    ages = visit_ages(rng, interval * rng.uniform(0.5, 1.5, (people, visits - 1)))[person]

    exposures = {name: rng.integers(2, size=people)[person] for name in covariates or {}}
    exposed = sum((covariates or {})[name] * (has - has.mean()) for name, has in exposures.items())
    gene_rate = growth_rate + rng.normal(0, spread["gene"], genes)[gene]
    mutation_rate = gene_rate + rng.normal(0, spread["mutation"], clones)[mutation]
    personal = rng.normal(0, spread["individual"], people)[person]
    rate = mutation_rate + personal + exposed + rng.normal(0, spread["clone"], clones)
    birth, death = birth_and_death(rate, np.hypot(rate, turnover))
    truth = pd.DataFrame(
        {
            "individual": labels("P", person),
            "gene": labels("GENE", gene),
            "mutation": labels("GENE", gene) + " " + labels("m", mutation),
            "growth_rate": rate,
            "birth": birth,
            "death": death,
            "gene_rate": gene_rate,
            "mutation_rate": mutation_rate,
            "individual_rate": growth_rate + personal,
        }
    ).set_index(pd.Index(labels("C", np.arange(clones)), name="clone"))

    if start_cells is None:
        truth["onset"], start = _grow_from_one_cell(
            rng, rate, birth + death, ages[:, 0], wild_type_cells
        )
    else:
        start = np.ceil(rng.lognormal(np.log(start_cells), 0.7, clones))
    cells = simulate_counts(start, ages, birth, death, method=method, seed=rng).ravel()

    rows = truth[["individual", "gene", "mutation"]].assign(**exposures).reset_index()
    rows = rows.loc[rows.index.repeat(visits)].assign(age=ages.ravel())
    if depth is None:
        rows["count"] = cells
    else:
        vaf = fraction_from_cells(cells, wild_type_cells, "exact") / 2
        rows = rows.assign(alt=rng.binomial(depth, vaf), depth=depth, copies=2)
    return Simulation(read_cohort(rows, wild_type_cells=wild_type_cells), truth)


def require_positive(**sizes: float) -> None:
    """Raise an `InputError` that names the first size which is not above 0."""
    for name, size in sizes.items():
        if not size > 0:
            raise InputError(f"{name} is too small.", "Give at least 2 visits, and sizes above 0.")


def spreads(defaults: dict[str, float], changes: Mapping[str, float] | None) -> dict[str, float]:
    """The default scales, with the user's changes."""
    if unknown := set(changes or ()) - set(defaults):
        raise InputError(f"Unknown scales {sorted(unknown)}.", f"Choices: {', '.join(defaults)}.")
    return defaults | dict(changes or {})


def visit_ages(rng: np.random.Generator, gaps: Floats) -> Floats:
    """Ages by person and visit, from a random first age and the `gaps` between visits."""
    return np.cumsum(np.c_[rng.uniform(*_FIRST_AGE, len(gaps)), gaps], axis=1).round(4)


def labels(prefix: str, numbers: ArrayLike) -> pd.Series:
    """Names such as C001 for numbers from 0, padded so that they sort in order."""
    text = pd.Series(np.add(numbers, 1)).astype("str")
    return prefix + text.str.zfill(text.str.len().max())


def _grow_from_one_cell(
    rng: np.random.Generator, rate: Floats, turnover: Floats, age: Floats, wild_type_cells: float
) -> tuple[Floats, Floats]:
    """Try onsets until each clone is of a size that a study would pick up."""
    onset, cells = np.zeros(len(rate)), np.zeros(len(rate))
    waiting = np.arange(len(rate))
    for _ in range(_MOST_ATTEMPTS):
        tried = rng.uniform(0, age[waiting])
        # A clone this far past the ceiling is rejected anyway, and would overflow.
        elapsed = np.minimum(age[waiting] - tried, 28 / np.maximum(rate[waiting], 1e-9))
        grown = draw_exact(rng, 1, *cell_moments(elapsed, rate[waiting], turnover[waiting]))
        onset[waiting], cells[waiting] = tried, grown
        waiting = waiting[(grown < 0.002 * wild_type_cells) | (grown > wild_type_cells)]
        if not waiting.size:
            return onset, cells
    raise InputError(
        f"{waiting.size} clones grow too slowly to be seen within a lifetime.",
        "Raise growth_rate or lower the scales.",
    )
