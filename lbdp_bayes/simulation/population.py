"""Simulated studies as real ones arise: clones grow through life, and a rule keeps a few."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbdp_bayes._errors import DataWarning, InputError, require_choice
from lbdp_bayes.cohort.cells import WILD_TYPE_CELLS
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.cohort.selection import Selection
from lbdp_bayes.process.compiled import Ints
from lbdp_bayes.process.moments import birth_and_death
from lbdp_bayes.reading.read import read_cohort
from lbdp_bayes.simulation.assay import Assay
from lbdp_bayes.simulation.cohort import Simulation, labels, require_positive, spreads, visit_ages
from lbdp_bayes.simulation.faults import (
    Faults,
    false_calls,
    foreign_calls,
    sample_columns,
    swap_table,
    swapped_tubes,
)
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
_NO_FAULTS = Faults()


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
    faults: Faults = _NO_FAULTS,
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
    faults
        `Faults` to add: false calls, swapped tubes, and samples that read high or low.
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
    `treated`, and `exposures` has the table for `fit`. With faults, each call's `kind` is "real",
    "blip", "noisy_site", "germline" or "foreign", which is another person's variant.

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
    if not isinstance(faults, Faults):
        raise InputError(f"faults is {faults!r}.", "Give, for example, Faults(blips=0.15).")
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

    assay = Assay(rng, depth, error_floor, overdispersion, selection)
    factor, columns = sample_columns(rng, faults, ages)
    donor = swapped_tubes(rng, faults, ages.shape)
    alive = np.flatnonzero(share.any(axis=1))
    vaf = (share[alive] / 2 * factor[person[alive]]).clip(max=1)
    alt = assay.reads(vaf * (donor[person[alive]] == person[alive, None]))
    if not (kept := alive[is_kept := assay.keeps(alt)]).size:
        raise InputError("No variant met the rule.", "Screen more individuals.")

    names = pd.Series(list(genes), dtype="str")
    variants = pd.DataFrame({"person": person[alive], "gene": names.array.take(gene[alive])})
    variants["site"] = site[alive]
    parts = [
        (variants[is_kept].assign(kind="real"), alt[is_kept]),
        *foreign_calls(assay, variants, vaf, donor),
        *false_calls(assay, faults, variants[is_kept], ages.shape, first_site=_SITES),
    ]
    calls = pd.concat([x for x, _ in parts], ignore_index=True)
    alt, carrier = np.vstack([x for _, x in parts]), calls["person"].to_numpy()
    people = labels("P", np.arange(individuals if faults.swaps else carrier.max() + 1))

    truth = _truth(pool, kept, calls, people, turnover)
    rows = truth[["individual", "gene", "mutation"]].reset_index()
    rows = rows.loc[rows.index.repeat(visits)].assign(
        age=ages[carrier].ravel(),
        alt=alt.ravel(),
        depth=depth,
        copies=2,
        **{name: x[carrier].ravel() for name, x in columns.items()},
    )
    is_listed = assay.calls(alt).ravel() if calls_only else None
    cohort = _as_cohort(rows, is_listed, sample_sheet, list(columns), wild_type_cells)
    truth = truth.drop(columns="kind") if faults == _NO_FAULTS else truth
    swaps = swap_table(donor, ages, people) if faults.swaps else None
    if treatment is None:
        return Simulation(cohort, truth, swaps=swaps)
    start = ages[carrier, 0] + treatment.start
    courses = truth[["individual"]].assign(
        exposure="treatment", start=start, end=start + treatment.length
    )
    response = pd.Series(pool.response[kept], truth.index[: len(kept)])
    truth = truth.assign(response=response, treated=pool.is_treated[carrier])
    exposures = courses[truth["treated"]].drop_duplicates(ignore_index=True)
    return Simulation(cohort, truth, exposures, swaps)


def _as_cohort(
    rows: pd.DataFrame,
    is_listed: NDArray[np.bool_] | None,
    has_sheet: bool,
    of_samples: list[str],
    wild_type_cells: float,
) -> Cohort:
    """The table as a lab would hand it over: every row, or only those that `is_listed`."""
    sheet = None
    if is_listed is not None and has_sheet:
        in_sheet = ["individual", "age", *of_samples]
        sheet = rows[in_sheet].drop_duplicates()
        sheet["sample"] = sheet["individual"] + " at " + sheet["age"].astype("str")
        rows = rows[is_listed].merge(sheet).drop(columns=in_sheet)
    elif is_listed is not None:
        rows = rows[is_listed]
    # Clones that fill the blood look germline, which the cohort's notes will say.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return read_cohort(rows, wild_type_cells=wild_type_cells, samples=sheet)


def _truth(
    pool: StemCells, kept: Ints, calls: pd.DataFrame, people: pd.Series, turnover: float
) -> pd.DataFrame:
    """The first `calls` are the real clones that were `kept`. The rest have no rates."""
    names, rate, parent = labels("C", np.arange(len(calls))), pool.rate[kept], pool.parent[kept]
    while (unseen := (parent >= 0) & ~np.isin(parent, kept)).any():
        parent = np.where(unseen, pool.parent[parent], parent)
    birth, death = birth_and_death(rate, np.hypot(rate, turnover))
    identity = {
        "individual": people.array.take(calls["person"].to_numpy()),
        "gene": calls["gene"],
        "mutation": calls["gene"] + " " + labels("m", calls["site"]),
    }
    of_real_clones = {
        "growth_rate": rate,
        "birth": birth,
        "death": death,
        "gene_rate": pd.Series(rate).groupby(calls["gene"]).transform("mean"),
        "onset": pool.mutations.onset[kept],
        "parent": names[: len(kept)].set_axis(kept).reindex(parent).array,
    }
    truth = pd.DataFrame(identity).join(pd.DataFrame(of_real_clones)).assign(kind=calls["kind"])
    return truth.set_index(pd.Index(names, name="clone"))
