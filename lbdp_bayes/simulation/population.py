"""Simulated studies as real ones arise: clones grow through life, and a rule keeps a few."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from lbdp_bayes._errors import DataWarning, InputError
from lbdp_bayes.cohort.cells import WILD_TYPE_CELLS
from lbdp_bayes.cohort.selection import NEARLY, Selection
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.process.draws import cell_moments, draw_exact
from lbdp_bayes.process.moments import birth_and_death
from lbdp_bayes.reading.read import read_cohort
from lbdp_bayes.simulation.cohort import Simulation, labels, require_positive, spreads, visit_ages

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
_STEPS_BEFORE_VISITS, _STEPS_BETWEEN_VISITS = 150, 12
_USUAL_RULE = Selection(0.02)


@dataclass(frozen=True)
class _Mutations:
    """Every driver mutation that arises, nearly all of which die out. `advantage` is its own."""

    person: Ints
    onset: Floats
    advantage: Floats


class _Pool:
    """Everyone's stem cells. `cells` has those whose latest mutation is each one."""

    def __init__(self, mutations: _Mutations, people: int, wild_type_cells: float) -> None:
        self.mutations, self.rate = mutations, mutations.advantage.copy()
        self.cells, self.parent = np.zeros(len(self.rate)), np.full(len(self.rate), -1)
        self.wild_type = np.full(people, float(wild_type_cells))

    def by_person(self, values: Floats) -> Floats:
        return np.bincount(self.mutations.person, values, len(self.wild_type))

    def total(self) -> Floats:
        return self.wild_type + self.by_person(self.cells)

    def nest(self, rng: np.random.Generator, new: Ints) -> None:
        """Each new mutation strikes one of its person's cells at random, and adds to its rate."""
        person, running = self.mutations.person[new], np.cumsum(self.cells)
        mutant = self.by_person(self.cells)
        place = rng.uniform(0, self.total()[person])
        inside = place < mutant[person]
        found = np.searchsorted(running, (np.cumsum(mutant) - mutant)[person] + place, "right")
        self.parent[new[inside]] = found[inside]
        self.rate[new[inside]] += self.rate[found[inside]]

    def with_descendants(self) -> Floats:
        carrying, ancestor = self.cells.copy(), self.parent
        while (nested := ancestor >= 0).any():
            np.add.at(carrying, ancestor[nested], self.cells[nested])
            ancestor = np.where(nested, self.parent[ancestor], -1)
        return carrying


def _grow(
    rng: np.random.Generator,
    pool: _Pool,
    ages: Floats,
    turnover: float,
    competition: bool,
    nesting: bool,
) -> Floats:
    """The share of its person's cells that carries each mutation, at each visit."""
    (person, onset), shares = (pool.mutations.person, pool.mutations.onset), []
    for visit, (begin, end) in enumerate(zip([0 * ages[:, 0], *ages.T], ages.T, strict=False)):
        edges = np.linspace(
            begin, end, 1 + (_STEPS_BETWEEN_VISITS if visit else _STEPS_BEFORE_VISITS)
        )
        for now, then in pairwise(edges):
            new = np.flatnonzero((now[person] < onset) & (onset <= then[person]))
            if nesting:
                pool.nest(rng, new)
            pool.cells[new] = 1
            # In a pool of fixed size, every cell loses the mean advantage.
            mean = competition * pool.by_person(pool.rate * pool.cells) / pool.total()
            alive = np.flatnonzero(pool.cells)
            who, rate = person[alive], pool.rate[alive]
            dt, rate = then[who] - np.maximum(now[who], onset[alive]), rate - mean[who]
            moments = cell_moments(dt, rate, np.hypot(rate, turnover))
            # A clone that has long filled the blood would overflow.
            pool.cells[alive] = draw_exact(rng, np.minimum(pool.cells[alive], 1e12), *moments)
            pool.wild_type *= np.exp(-mean * (then - now))
        carrying = pool.with_descendants()
        others = pool.total()[person] - carrying if competition else pool.wild_type[person]
        shares.append(carrying / (carrying + others))
    return np.array(shares).T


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
    error_floor: float = 0.0,
    overdispersion: float = 0.0,
    genes: Mapping[str, tuple[float, float]] | None = None,
    scales: Mapping[str, float] | None = None,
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
    error_floor, overdispersion
        The chance of a false mutant read, and the beta-binomial noise of reads, as in the model.
    genes
        Each gene's growth rate and its relative share of mutations. By default there are five,
        with real names and invented rates of 0.055 to 0.155 a year.
    scales
        Standard deviations of rates by "mutation", "individual" and "clone": by default 0.015,
        0.01 and 0.02.
    mutations_per_year, turnover, wild_type_cells
        For each person: new drivers, birth plus death of a cell at rest, and stem cells.
    seed
        The same seed gives the same study.

    Returns
    -------
    The `cohort` of variants that were kept. Its `truth` has each clone's `growth_rate` (its
    advantage over wild-type cells), `birth`, `death` and `onset`; the nearest kept clone that it
    lies in, as `parent`; and `gene_rate`, the mean rate of its gene's kept clones.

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
    mutations = _Mutations(person, rng.uniform(0, ages[person, -1]), advantage)
    pool = _Pool(mutations, individuals, wild_type_cells)
    share = _grow(rng, pool, ages, turnover, competition, nesting)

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
    return Simulation(cohort, truth)


def _truth(pool: _Pool, kept: Ints, gene: pd.Series, site: Ints, turnover: float) -> pd.DataFrame:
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
