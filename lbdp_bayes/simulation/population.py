"""Simulated studies as real ones arise: clones grow through life, and a rule keeps a few."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from lbdp_bayes._errors import DataWarning, InputError, require_choice
from lbdp_bayes.cohort.cells import WILD_TYPE_CELLS
from lbdp_bayes.cohort.selection import NEARLY, Selection
from lbdp_bayes.process.compiled import Ints
from lbdp_bayes.process.moments import birth_and_death
from lbdp_bayes.reading.read import read_cohort
from lbdp_bayes.simulation.cohort import Simulation, labels, require_positive, spreads, visit_ages
from lbdp_bayes.simulation.stem_cells import Mutations, StemCells, Treatment, grow

# Each gene's growth rate per year, and its share of new mutations. The fitter ones are rarer.
_GENES = {
    "DNMT3A": (0.055, 0.62),
    "TET2": (0.08, 0.24),
    "ASXL1": (0.1, 0.08),
    "JAK2": (0.125, 0.04),
    "SRSF2": (0.155, 0.02),
}
_SCALES = {"mutation": 0.015, "individual": 0.01, "clone": 0.02}
_SITES = 200
_USUAL_RULE = Selection(0.02)


def simulate_population(
    individuals: int = 500,
    *,
    visits: int = 3,
    interval: float = 5.0,
    depth: int = 1000,
    selection: Selection = _USUAL_RULE,
    calls_only: bool = False,
    sample_sheet: bool = True,
    competition: bool = False,
    nesting: bool = False,
    treatment: Treatment | None = None,
    error_floor: float = 0.0,
    overdispersion: float = 0.0,
    genes: Mapping[str, tuple[float, float]] | None = None,
    scales: Mapping[str, float] | None = None,
    heavy_tail: float = 0.0,
    mutations_per_year: float = 2.0,
    turnover: float = 2.0,
    wild_type_cells: float = WILD_TYPE_CELLS,
    seed: int | None = None,
) -> Simulation:
    """Simulate people's blood through life, and a study that keeps the variants it can see.

    Mutations arise in single cells, and grow or die out by the exact birth-death law. Unlike
    `simulate_cohort`, this shares no assumption on clones' sizes with the fitted model.

    Parameters
    ----------
    individuals
        People screened, first between the ages of 55 and 75. Not all will have a variant.
    visits, interval, depth
        Each person's visits, their gaps (0.8 to 1.2 times `interval`, in years), and their reads.
    selection
        The study's rule.
    calls_only
        Whether the table lists only the visits at which a variant reached the threshold.
    sample_sheet
        With `calls_only`, whether the cohort still knows of every visit, as from a sample sheet.
    competition
        Whether a person's clones share a pool of fixed size, rather than each growing alone.
    nesting
        Whether a mutation can arise within a clone. It then adds to that clone's rate, and its
        cells count in that clone's VAF.
    treatment
        A `Treatment`, which makes the study a trial.
    error_floor, overdispersion
        The chance of a false mutant read, and the beta-binomial noise of reads, as in the model.
    genes
        Each gene's growth rate and its relative share of mutations. By default there are five,
        with real names and invented rates of 0.055 to 0.155 a year.
    scales
        Standard deviations of rates by "mutation", "individual" and "clone": by default 0.015,
        0.01 and 0.02.
    heavy_tail
        From the first visit on, each clone's rate gains this times a Student's t with 3 degrees of
        freedom. Patients' clones differ about as much as 0.15 to 0.2 makes them.
    mutations_per_year, turnover, wild_type_cells
        For each person: new drivers, birth plus death of a cell at rest, and stem cells.
    seed
        The same seed gives the same study.

    Returns
    -------
    The `cohort` of variants that were kept. Its `truth` has each clone's `growth_rate` (its
    advantage over wild-type cells during the study), `birth`, `death` and `onset`; the nearest kept
    clone that it lies in, as `parent`; and `gene_rate`, the mean rate of its gene's kept clones.
    With a treatment, `truth` has the `response` that each clone would have and whether it was
    `treated`, and `exposures` has the table for `fit`.

    Examples
    --------
    >>> study = lb.simulate_population(300, selection=lb.Selection(0.02, at="first"), seed=1)
    >>> study.truth.groupby("gene")["gene_rate"].first()
    """
    require_positive(
        individuals=individuals,
        visits=visits - 1,
        interval=interval,
        depth=depth,
        mutations_per_year=mutations_per_year,
        turnover=turnover,
        wild_type_cells=wild_type_cells,
    )
    if not (0 <= error_floor < 0.25 and overdispersion >= 0):
        raise InputError("error_floor must be from 0 to 0.25, and overdispersion at least 0.")
    if not 0 <= heavy_tail < np.inf:
        raise InputError(f"heavy_tail is {heavy_tail}.", "Give a rate of 0 or more, such as 0.15.")
    if not isinstance(selection, Selection):
        raise InputError(f"selection is {selection!r}.", "Give a rule, such as Selection(0.02).")
    spread, rng, genes = spreads(_SCALES, scales), np.random.default_rng(seed), genes or _GENES
    gene_rates, shares = np.array(list(genes.values()), float).T

    ages = visit_ages(rng, interval * rng.uniform(0.8, 1.2, (individuals, visits - 1)))
    person = np.repeat(np.arange(individuals), rng.poisson(mutations_per_year * ages[:, -1]))
    gene = rng.choice(len(genes), len(person), p=shares / shares.sum())
    site = (rng.zipf(1.3, len(person)) - 1) % _SITES  # a few hotspots recur
    advantage = (
        gene_rates[gene]
        + rng.normal(0, spread["mutation"], (len(genes), _SITES))[gene, site]
        + rng.normal(0, spread["individual"], individuals)[person]
        + rng.normal(0, spread["clone"], len(person))
    )
    effects = treatment.effects if treatment else {}
    for name in effects:
        require_choice(name, genes, "gene")
    response = np.array([effects.get(name, 0.0) for name in genes])[gene]
    response = treatment.responses(rng, response) if treatment else response
    gain = heavy_tail * rng.standard_t(3, len(person)) if heavy_tail else np.zeros(len(person))
    mutations = Mutations(person, rng.uniform(0, ages[person, -1]), advantage, response, gain)
    pool = StemCells(mutations, individuals, wild_type_cells)
    share = grow(rng, pool, ages, turnover, competition, nesting, treatment)

    alive = np.flatnonzero(share.any(axis=1))
    chance = error_floor + (1 - 2 * error_floor) * share[alive] / 2
    if overdispersion:
        chance = rng.beta(chance / overdispersion**2 + 1e-300, (1 - chance) / overdispersion**2)
    alt = rng.binomial(depth, chance)
    called = (alt >= NEARLY * selection.threshold * depth) & (alt >= selection.min_reads)
    is_kept = {"first": called[:, 0], "last": called[:, -1], "any": called.any(axis=1)}[
        selection.at
    ]
    if not (kept := alive[is_kept]).size:
        raise InputError("No variant met the rule.", "Screen more individuals.")

    names = pd.Series(list(genes), dtype="str").take(gene[kept]).reset_index(drop=True)
    truth = _truth(pool, kept, names, site[kept], turnover)
    rows = truth[["individual", "gene", "mutation"]].reset_index()
    rows = rows.loc[rows.index.repeat(visits)].assign(
        age=ages[person[kept]].ravel(), alt=alt[is_kept].ravel(), depth=depth, copies=2
    )
    if calls_only:
        sheet = rows[["individual", "age"]].drop_duplicates()
        rows = rows[called[is_kept].ravel()]
        if sample_sheet:
            sheet["sample"] = sheet["individual"] + " at " + sheet["age"].astype("str")
            rows = rows.merge(sheet).drop(columns=["individual", "age"])
    samples = sheet if calls_only and sample_sheet else None
    # Clones that fill the blood look germline, which the cohort's notes will say.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        cohort = read_cohort(rows, wild_type_cells=wild_type_cells, samples=samples)
    if treatment is None:
        return Simulation(cohort, truth)
    start = ages[person[kept], 0] + treatment.start
    courses = truth[["individual"]].assign(
        exposure="treatment", start=start, end=start + treatment.length
    )
    truth = truth.assign(response=pool.response[kept], treated=pool.is_treated[person[kept]])
    return Simulation(cohort, truth, courses[truth["treated"]].drop_duplicates(ignore_index=True))


def _truth(
    pool: StemCells, kept: Ints, gene: pd.Series, site: Ints, turnover: float
) -> pd.DataFrame:
    names, rate, parent = labels("C", np.arange(len(kept))), pool.rate[kept], pool.parent[kept]
    while (unseen := (parent >= 0) & ~np.isin(parent, kept)).any():
        parent = np.where(unseen, pool.parent[parent], parent)
    birth, death = birth_and_death(rate, np.hypot(rate, turnover))
    return pd.DataFrame(
        {
            "individual": labels("P", pool.mutations.person[kept]),
            "gene": gene,
            "mutation": gene + " " + labels("m", site),
            "growth_rate": rate,
            "birth": birth,
            "death": death,
            "gene_rate": pd.Series(rate).groupby(gene).transform("mean"),
            "onset": pool.mutations.onset[kept],
            "parent": names.set_axis(kept).reindex(parent).array,
        }
    ).set_index(pd.Index(names, name="clone"))
