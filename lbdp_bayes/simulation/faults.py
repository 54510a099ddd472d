"""What goes wrong between the blood and the table: false calls, swapped tubes and batches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbdp_bayes._errors import InputError
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.simulation.assay import Assay

# The log of a false call's VAF over the study's threshold: its mean and standard deviation.
_BLIP_LEVEL, _SITE_LEVEL = (0.2, 0.4), (-0.2, 0.3)
_CARRIERS_OF_A_SITE, _SPREAD_WITHIN_A_SITE = 8, 0.1
_GERMLINE_VAF = (0.49, 0.015)
_MYELOID_SHARE_AT_65, _MYELOID_RISE_PER_YEAR = 0.6, 0.004
# So many candidates are made for each false call that is wanted, since the rule keeps only some.
_CANDIDATES = 20

# Each call's `person`, `gene`, `site` and `kind`; and its mutant reads at each visit.
type Calls = tuple[pd.DataFrame, Ints]


@dataclass(frozen=True, kw_only=True)
class Faults:
    """Faults of real tables, for `simulate_population`. By default there are none.

    Attributes
    ----------
    blips, noisy_sites, germline
        The share of the table's variants that are each kind of false call. A blip is high in one
        sample. A noisy site stays near the threshold. A germline variant stays near one half.
    sites_recur
        Whether a noisy site is called in several people.
    swaps
        The share of samples whose tube was swapped with that of another person's same visit.
    new_panel
        How high a new panel reads, such as 0.7. It comes in at a random visit of each person, and
        the table gets the column `panel`.
    myeloid_spread
        The standard deviation of a sample's share of myeloid cells, such as 0.09. VAF follows that
        share, which also rises with age, and the table gets the column `myeloid_fraction`.
    """

    blips: float = 0.0
    noisy_sites: float = 0.0
    germline: float = 0.0
    sites_recur: bool = True
    swaps: float = 0.0
    new_panel: float = 1.0
    myeloid_spread: float = 0.0

    def __post_init__(self) -> None:
        shares = self.blips, self.noisy_sites, self.germline
        if not (all(x >= 0 for x in shares) and sum(shares) < 1):
            raise InputError("The shares of false calls must be at least 0, and sum to under 1.")
        if not (0 <= self.swaps <= 1 and 0 <= self.myeloid_spread <= 1):
            raise InputError("swaps and myeloid_spread must be from 0 to 1.")
        if not 0 < self.new_panel < np.inf:
            raise InputError(f"new_panel is {self.new_panel}.", "Give a ratio, such as 0.7.")


def sample_columns(
    rng: np.random.Generator, faults: Faults, ages: Floats
) -> tuple[Floats, dict[str, NDArray[np.generic]]]:
    """By person and visit, the factor on each VAF, and the table's columns that explain it."""
    factor, columns = np.ones(ages.shape), dict[str, NDArray[np.generic]]()
    if faults.new_panel != 1:
        is_new = np.arange(ages.shape[1]) >= rng.integers(1, ages.shape[1] + 1, (len(ages), 1))
        factor *= np.where(is_new, faults.new_panel, 1)
        columns["panel"] = np.where(is_new, "B", "A")
    if faults.myeloid_spread:
        usual = _MYELOID_SHARE_AT_65 + _MYELOID_RISE_PER_YEAR * (ages - 65)
        share = rng.normal(usual, faults.myeloid_spread).clip(0.2, 0.95).round(3)
        factor *= share / _MYELOID_SHARE_AT_65
        columns["myeloid_fraction"] = share
    return factor, columns


def swapped_tubes(rng: np.random.Generator, faults: Faults, shape: tuple[int, ...]) -> Ints:
    """By person and visit, whose blood was in the tube."""
    people, visits = shape
    donor = np.tile(np.arange(people)[:, None], visits)
    for visit in range(visits if faults.swaps else 0):
        pairs = rng.binomial(people // 2, faults.swaps)
        first, second = rng.choice(people, (2, pairs), replace=False)
        donor[first, visit], donor[second, visit] = second, first
    return donor


def _candidates(
    rng: np.random.Generator, kind: str, wanted: int, threshold: float, visits: int, recur: bool
) -> tuple[Ints, Floats]:
    """Each candidate's site, and its VAF at each visit. Those of a site come together."""
    count = _CANDIDATES * wanted
    site, vaf = np.arange(count), np.zeros((count, visits))
    if kind == "blip":
        vaf[site, rng.integers(visits, size=count)] = threshold * rng.lognormal(*_BLIP_LEVEL, count)
    elif kind == "germline":
        vaf[:] = rng.normal(*_GERMLINE_VAF, (count, 1))
    else:
        site //= _CARRIERS_OF_A_SITE if recur else 1
        level = threshold * rng.lognormal(*_SITE_LEVEL, count)[site]
        vaf[:] = (level * rng.lognormal(0, _SPREAD_WITHIN_A_SITE, count))[:, None]
    return site, vaf.clip(max=1)


def false_calls(
    assay: Assay, faults: Faults, real: pd.DataFrame, shape: tuple[int, ...], first_site: int
) -> Iterator[Calls]:
    """Those of each kind, in the genes of the `real` clones. `shape` is (people, visits)."""
    shares = {"blip": faults.blips, "noisy_site": faults.noisy_sites, "germline": faults.germline}
    total, rng = len(real) / (1 - sum(shares.values())), assay.rng
    for kind, share in shares.items():
        if not (wanted := round(share * total)):
            continue
        site, vaf = _candidates(
            rng, kind, wanted, assay.rule.threshold, shape[1], faults.sites_recur
        )
        alt = assay.reads(vaf)
        kept = np.flatnonzero(assay.keeps(alt))[:wanted]
        site = np.unique(site[kept], return_inverse=True)[1]
        calls = {
            "person": rng.integers(shape[0], size=len(kept)),
            "gene": real["gene"].array.take(rng.integers(len(real), size=len(kept))[site]),
            "site": first_site + site,
        }
        first_site += wanted
        yield pd.DataFrame(calls).assign(kind=kind), alt[kept]


def foreign_calls(
    assay: Assay, variants: pd.DataFrame, vaf: Floats, donor: Ints
) -> Iterator[Calls]:
    """The `variants` that a swapped tube brings under another person's name, if they are kept."""
    owner = variants["person"].to_numpy()
    # Swaps are mutual, so a person's blood went to the one whose blood is in their tube.
    variant, visit = np.nonzero(donor[owner] != owner[:, None])
    if variant.size:
        alt = assay.reads(vaf[variant] * (np.arange(vaf.shape[1]) == visit[:, None]))
        moved = variants.iloc[variant].assign(person=donor[owner[variant], visit], kind="foreign")
        yield moved[is_kept := assay.keeps(alt)], alt[is_kept]


def swap_table(donor: Ints, ages: Floats, names: pd.Series) -> pd.DataFrame:
    """The `individual` and `time` of each swapped tube, and the `partner` whose blood it held."""
    person, visit = np.nonzero(donor != np.arange(len(donor))[:, None])
    who, partner = (names.array.take(x) for x in (person, donor[person, visit]))
    return pd.DataFrame({"individual": who, "time": ages[person, visit], "partner": partner})
