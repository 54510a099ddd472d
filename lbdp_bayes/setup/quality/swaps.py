"""Samples that may hold another person's blood.

In such a sample the person's own variants are absent, whatever their paths. Other variants appear,
which are absent from the person's other samples. Two samples that show each other's variants, at
like sizes, are likely to have been swapped.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit, softmax

from lbdp_bayes._errors import counted
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.quality.clues import BLIP, REAL
from lbdp_bayes.setup.quality.levels import Levels
from lbdp_bayes.setup.quality.mixture import Calls, Weighed

# The share of samples that are swapped is learnt, starting from this, which counts as so many.
_USUAL_SHARE, _SAMPLES_IN_THE_PRIOR = 0.002, 300
# The share of swaps whose other tube is in the table too.
_PARTNER_IS_LISTED = 0.5
# How far the log of one variant's size differs between visits, and between carriers.
_SPREAD_IN_A_PERSON, _SPREAD_BETWEEN_PEOPLE = 0.6, 1.5
_WEIGHT_OF_FURTHER_CALLS = 0.5
_LEAST_CHANCE_OF_A_ROLE = 0.5
_MOST_PAIRS_AT_A_SITE = 10_000
_WORTH_A_REASON = 0.05
_ROUNDS = 12
# Log odds are held below this, so that one can be taken out of their sum again.
_SURE = 25.0


@dataclass(frozen=True)
class Swaps:
    """`table` is that of `Fit.sample_summary`, and `sample` has the row there of each visit.

    `if_swapped` has the axes (visit, kind): the chances of that visit's call if its sample is
    another person's. That person's variants count as blips.
    """

    table: pd.DataFrame
    sample: Ints
    if_swapped: Floats


def _likelihood_ratios(levels: Levels, calls: Calls, weighed: Weighed) -> tuple[Floats, Floats]:
    """By visit, how much likelier its call is as a variant that vanished, and as a foreign one."""
    paths, mixture, clone = calls.paths, weighed.mixture, levels.clone
    per_call = mixture.shares[REAL] / weighed.total

    owner, vanished = clone[paths.absent], np.zeros(len(clone))
    given_slope = (paths.chance_if_absent @ mixture.size_law) / (
        paths.kept[owner] @ mixture.size_law
    )
    slope_law = mixture.slope_laws().sum(axis=0)[calls.group[owner]]
    as_own = (given_slope * slope_law).sum(axis=1)
    vanished[paths.absent] = as_own * (per_call * mixture.clue[:, REAL])[owner]

    # A foreign variant has the size of any real clone at any visit.
    sizes = weighed.chances[clone, REAL] @ softmax(levels.log_chance, axis=1) + 1e-3
    if_absent = levels.log_chance[:, 0]
    elsewhere = np.exp(levels.by_clone(if_absent)[clone] - if_absent)
    as_foreign = elsewhere * (np.exp(levels.log_chance) @ (sizes / sizes.sum()))
    return vanished, as_foreign * (per_call * calls.clues.allowed[:, BLIP])[clone]


def _evidence_of_samples(arrays: CohortArrays, sample: Ints, log_ratio: Floats) -> Floats:
    """Each sample's log likelihood ratio, from those of its calls.

    At a person's first or last visit, one cause such as a therapy can raise or clear all their
    clones together. There the strongest call counts in full, and the others only in part.
    """
    person = arrays.groups("individual").codes[arrays.clone]
    first, last = (arrays.people[x].to_numpy()[person] for x in ("first_time", "last_time"))
    is_at_an_end = np.bincount(sample, (arrays.time == first) | (arrays.time == last)) > 0
    strongest = pd.Series(log_ratio).groupby(sample).max().to_numpy()
    total = np.bincount(sample, log_ratio)
    discounted = strongest + _WEIGHT_OF_FURTHER_CALLS * (total - strongest)
    return np.where(is_at_an_end, np.minimum(total, discounted), total)


def _matches(visits: pd.DataFrame, log_ratio: Floats) -> pd.DataFrame:
    """Pairs of samples in which one shows a variant that the other lost, with their evidence."""
    appeared = visits[visits["foreign"] > _LEAST_CHANCE_OF_A_ROLE]
    lost = visits[visits["vanished"] > _LEAST_CHANCE_OF_A_ROLE]
    at_site = appeared["site"].value_counts().mul(lost["site"].value_counts())
    lost = lost[lost["site"].map(at_site) <= _MOST_PAIRS_AT_A_SITE]
    pairs = appeared.merge(lost, on="site", suffixes=("", "_of_owner"))
    pairs = pairs[pairs["person"] != pairs["person_of_owner"]]
    gap = (pairs["size"] - pairs["size_elsewhere_of_owner"]).to_numpy()

    def log_density(spread: float) -> Floats:
        return -((gap / spread) ** 2) / 2 - np.log(spread)

    alike = log_density(_SPREAD_IN_A_PERSON) - log_density(_SPREAD_BETWEEN_PEOPLE)
    ends = np.sort(pairs[["sample", "sample_of_owner"]].to_numpy(), axis=1)
    evidence = pd.Series(alike - np.log(pairs["site_share"].to_numpy()))
    by_pair = evidence.groupby([*ends.T]).sum().rename_axis(["sample", "partner"])
    table = by_pair.rename("evidence").reset_index()
    table["evidence"] += log_ratio[table["sample"]] + log_ratio[table["partner"]]
    return pd.concat([table, table.rename(columns={"sample": "partner", "partner": "sample"})])


def _visits(arrays: CohortArrays, levels: Levels, site: Ints, sample: Ints) -> pd.DataFrame:
    """What pairing needs to know of each visit. Sizes are in log odds."""
    clone, size = arrays.clone, levels.log_odds[levels.log_chance.argmax(axis=1)]
    others = np.maximum(np.bincount(clone)[clone] - 1, 1)
    return pd.DataFrame(
        {
            "sample": sample,
            "person": arrays.groups("individual").codes[clone],
            "site": site[clone],
            "site_share": (np.bincount(site) / len(site))[site[clone]],
            "size": size,
            "size_elsewhere": (np.bincount(clone, size)[clone] - size) / others,
        }
    )


def _with_one_partner_each(pairs: pd.DataFrame, alone: Floats) -> pd.DataFrame:
    """Each pair's evidence on its first sample, less the other ways to explain the partner.

    This is belief propagation on the matching. `pairs` has each pair one way round, and then each
    the other way round.
    """
    sample, partner = pairs["sample"].to_numpy(), pairs["partner"].to_numpy()
    evidence, prior = pairs["evidence"].to_numpy(float), logit(_USUAL_SHARE)
    # Odds are against both samples having no partner, which keeps them within `_SURE`.
    unpaired = np.logaddexp(0, prior + alone)
    weight = np.exp((prior + evidence - unpaired[sample] - unpaired[partner]).clip(max=_SURE))
    odds = np.zeros(len(pairs))
    for _ in range(_ROUNDS):
        others = np.bincount(sample, odds, len(alone))[partner] - np.roll(odds, len(pairs) // 2)
        odds = weight / (1 + others.clip(0))
    left = np.log(odds + 1e-300) + unpaired[sample] - prior
    return pairs.assign(evidence=left).sort_values("evidence")


def _chances_of_swaps(evidence: Floats, person: Ints) -> Floats:
    """Under the share of swaps that suits the cohort. A person has at most one such sample."""
    share, ratio = _USUAL_SHARE, np.exp(evidence.clip(max=300))
    for _ in range(_ROUNDS):
        chance = share * ratio / (1 + np.bincount(person, share * ratio))[person]
        expected = chance.sum() + _USUAL_SHARE * _SAMPLES_IN_THE_PRIOR
        share = expected / (len(evidence) + _SAMPLES_IN_THE_PRIOR)
    return chance


def _reason(vanished: int, appeared: int, partner: object, returns: bool) -> str:
    parts = []
    if vanished:
        then = "vanished here and then returned" if returns else "of other visits absent here"
        parts.append(f"{counted(vanished, 'variant')} {then}")
    if appeared:
        whose = f", as carried by {partner}" if isinstance(partner, str) else ""
        parts.append(f"{counted(appeared, 'variant')} seen only here{whose}")
    return "; ".join(parts) or "its variants are unlike those of the other visits"


def weigh_samples(arrays: CohortArrays, levels: Levels, calls: Calls, weighed: Weighed) -> Swaps:
    """The chance that each sample is another person's, with the reason and the likely partner."""
    person, people = arrays.groups("individual")
    sample, index = pd.MultiIndex.from_arrays([person[arrays.clone], arrays.time]).factorize(True)
    vanished, foreign = _likelihood_ratios(levels, calls, weighed)
    if_swapped = weighed.chances[arrays.clone]
    if_swapped[:, REAL] = vanished
    if_swapped[:, BLIP] += foreign
    ratio = if_swapped.sum(axis=1) + 1e-300
    if_swapped /= ratio[:, None]

    # Another person's blood would bring about this many variants, so bringing none counts against.
    brought = weighed.chances[:, REAL].sum() / len(people) / 2
    log_ratio = _evidence_of_samples(arrays, sample, np.log(ratio)) - brought
    visits = _visits(arrays, levels, calls.clues.site, sample)
    visits = visits.assign(vanished=vanished / ratio, foreign=foreign / ratio)
    pairs, alone = _matches(visits, log_ratio), log_ratio + np.log1p(-_PARTNER_IS_LISTED)
    pairs["evidence"] += np.log(_PARTNER_IS_LISTED / len(index))
    pairs = _with_one_partner_each(pairs, alone)
    paired = np.full(len(index), -np.inf)
    np.logaddexp.at(paired, pairs["sample"].to_numpy(int), pairs["evidence"].to_numpy())

    whose, time = (index.get_level_values(k).to_numpy() for k in (0, 1))
    has_others = (np.bincount(whose) > 1)[whose] & (len(people) > 1)
    chance = _chances_of_swaps(np.where(has_others, np.logaddexp(alone, paired), -np.inf), whose)
    best = pairs.groupby("sample")["partner"].last()
    best = best[(paired > alone)[best.index] & (chance >= _WORTH_A_REASON)[best.index]]
    table = pd.DataFrame(
        {
            "individual": people.array.take(whose),
            "time": time,
            "p_suspect": chance,
            "reason": "",
            "partner": pd.Series(people.array.take(whose[best]), best.index),
            "partner_time": pd.Series(time[best], best.index),
            "variants": np.bincount(sample),
        },
        pd.RangeIndex(len(index)),
    )
    roles = (visits[["vanished", "foreign"]] > _LEAST_CHANCE_OF_A_ROLE).groupby(sample).sum()
    is_inside = (np.diff(whose, prepend=-1) == 0) & (np.diff(whose, append=-1) == 0)
    for k in np.flatnonzero(chance >= _WORTH_A_REASON):
        lost, appeared = roles.loc[k]
        table.loc[k, "reason"] = _reason(lost, appeared, table.loc[k, "partner"], is_inside[k])
    return Swaps(table, sample, if_swapped)
