"""Weighing a cohort's calls and samples, and choosing what the fit will learn from.

Keeping every call that is likelier real than not would drop the real clones that look like noise,
and so bias the rates. Doubtful calls are therefore taken in proportion to their chance of being
real: of ten alike calls with a chance of 0.3, the fit learns from three.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from lbdp_bayes._errors import counted, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.selection import Selection
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.arms import gene_and_arm
from lbdp_bayes.setup.design import follow_up
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.quality.artefacts import Artefacts
from lbdp_bayes.setup.quality.clues import KINDS, NOISY_SITE, REAL, Clues, Verdicts
from lbdp_bayes.setup.quality.levels import Levels
from lbdp_bayes.setup.quality.mixture import Calls, Weighed, learn_mixture
from lbdp_bayes.setup.quality.paths import Paths
from lbdp_bayes.setup.quality.swaps import Swaps, weigh_samples

CHANCES = [f"p_{kind}" for kind in KINDS]
CANNOT_TELL = "cannot tell"
# A call that has this chance of being real is always used, and a kind that has it is the verdict.
_SURE = 0.9
# A sample is left out at this chance of being another person's. One wrong sample does more harm
# than the loss of a right one.
_SUSPECT = 0.3
# With fewer real clones than this, the mixture has too little to go on, and sets no call aside.
_FEWEST_REAL = 10
# With no rule, this share of noisy sites is reason to try another account of the sizes.
_MANY_NOISY = 0.02


class IfReal(NamedTuple):
    """What each call's reads say of its path, if it is real. Tables are by clone and slope."""

    slopes: Floats
    likelihood: Floats
    size: Floats
    size_spread: Floats
    anchor_times: tuple[Floats, Floats]


@dataclass(frozen=True)
class Quality:
    """The tables behind `Fit.call_summary` and `Fit.sample_summary`, which are saved with a fit.

    `calls` has a row for each clone. Its `background` and `steady` are the VAFs that the call will
    go on to show if it is a blip, and if it is noise or germline. `if_real` is not saved.
    """

    calls: pd.DataFrame
    samples: pd.DataFrame
    if_real: IfReal | None = field(default=None, repr=False)

    @property
    def is_used(self) -> np.ndarray:
        """Which clones the fit learns from."""
        return self.calls["used"].to_numpy()

    def used_visits(self, arrays: CohortArrays) -> np.ndarray:
        """Which visits are from samples that the fit trusts."""
        left_out = self.samples.loc[~self.samples["used"], ["individual", "time"]]
        person = arrays.clones["individual"].array.take(arrays.clone)
        visits = pd.MultiIndex.from_arrays([person, arrays.time])
        return ~visits.isin(pd.MultiIndex.from_frame(left_out))


def _allowing_for_swaps(weighed: Weighed, swaps: Swaps, clone: Ints, clues: Clues) -> Floats:
    """Each call's chances, averaged over whether one of its samples is another person's."""
    swapped = swaps.table["p_suspect"].to_numpy()[swaps.sample]
    chances = weighed.chances * (1 - np.bincount(clone, swapped)).clip(0)[:, None]
    np.add.at(chances, clone, swaps.if_swapped * swapped[:, None])
    chances = (chances + 1e-12) * clues.allowed
    return chances / chances.sum(axis=1, keepdims=True)


def _in_proportion(p_real: Floats, group: Ints, slope: Floats) -> np.ndarray:
    """A systematic sample, in order of slope within each group, so that it is balanced on both."""
    is_used = p_real >= _SURE
    doubtful = np.lexsort((slope, group))
    doubtful = doubtful[~is_used[doubtful]]
    so_far = np.floor(np.cumsum(p_real[doubtful]) + 0.5)
    is_used[doubtful] = np.diff(so_far, prepend=0) > 0
    return is_used


def _if_real(paths: Paths, weighed: Weighed) -> IfReal:
    law = weighed.mixture.size_law
    total, first, second = (paths.chance @ (law * paths.bumps**k) for k in range(3))
    size = first / (total + 1e-300)
    spread = np.sqrt(np.maximum(second / (total + 1e-300) - size**2, 0))
    return IfReal(paths.slopes, weighed.mixture.given_slope, size, spread, paths.anchor_times)


def _verdicts(chances: Floats, calls: Calls, arrays: CohortArrays) -> np.ndarray:
    """With two visits, a variant that is absent at one of them could be real or a blip."""
    verdict = np.array([kind.replace("_", " ") for kind in KINDS])[chances.argmax(axis=1)]
    is_seen_once = np.isin(np.arange(len(chances)), arrays.clone[calls.paths.absent])
    is_seen_once &= arrays.clones["visits"].to_numpy() <= 2
    is_open = (chances.max(axis=1) < _SURE) | (is_seen_once & (verdict == "blip"))
    return np.where(is_open & ~calls.clues.is_judged, CANNOT_TELL, verdict)


def weigh(
    cohort: Cohort, rule: Selection | None, arms: pd.Series, verdicts: Verdicts | None = None
) -> Quality:
    """Weigh a cohort's calls and samples. Real clones may differ by gene and by their `arms`."""
    arrays, clues = arrays_of(cohort), Clues.of(cohort, verdicts)
    reads = Reads.of(arrays, rule)
    levels, group = Levels.of(reads), gene_and_arm(arrays, arms).factorize()[0]
    paths = Paths.of(levels, follow_up(arrays), rule.at if rule else "any")
    calls = Calls(paths, Artefacts.of(levels), clues, group)
    weighed = learn_mixture(calls)
    if rule is None and weighed.chances[:, NOISY_SITE].mean() > _MANY_NOISY:
        # If clones were chosen by their first size, the slow ones stay small and look like noise.
        by_first = replace(calls, paths=Paths.of(levels, follow_up(arrays), "first"))
        if (other := learn_mixture(by_first)).log_likelihood > weighed.log_likelihood:
            paths, calls, weighed = by_first.paths, by_first, other
    swaps = weigh_samples(arrays, levels, calls, weighed)
    chances = _allowing_for_swaps(weighed, swaps, arrays.clone, clues)

    given_slope = weighed.mixture.given_slope
    slope = given_slope @ np.arange(len(paths.slopes)) / given_slope.sum(axis=1)
    is_used = _in_proportion(chances[:, REAL], group, slope)
    if chances[:, REAL].sum() < _FEWEST_REAL:
        is_used = clues.allowed[:, REAL]
    owner = arrays.clone[arrays.visit]
    alt = np.where(np.isin(np.arange(len(owner)), reads.censored), reads.alt / 2, reads.alt)
    table = pd.DataFrame(chances, columns=CHANCES).assign(
        verdict=_verdicts(chances, calls, arrays),
        used=is_used,
        substitution=clues.substitution.array,
        background=expit(calls.artefacts.background[weighed.mixture.blip_law]) / 2,
        steady=(np.bincount(owner, alt) + 0.5) / (np.bincount(owner, reads.depth) + 1),
    )
    samples = swaps.table.assign(used=swaps.table["p_suspect"] < _SUSPECT)
    return Quality(table, samples, _if_real(paths, weighed))


def false_calls_in_words(quality: Quality) -> str:
    """Such as "About 170 of 994 calls look false: 150 blips, 20 at noisy sites."."""
    expected = quality.calls[CHANCES[1:]].sum().round().astype(int)
    if not expected.any():
        return "No call looks false."
    blips, noisy, germline = expected
    parts = [counted(blips, "blip"), f"{noisy:,} at noisy sites", f"{germline:,} germline"]
    listed = ", ".join(part for part, count in zip(parts, expected, strict=True) if count)
    verb = "looks" if expected.sum() == 1 else "look"
    return f"About {expected.sum():,} of {len(quality.calls):,} calls {verb} false: {listed}."


def suspect_samples_in_words(quality: Quality) -> str:
    """The samples that are left out, or nothing if there are none."""
    suspect = quality.samples[~quality.samples["used"]]
    names = (f"{row.individual} at {row.time:.4g}" for row in suspect.itertuples())
    said = f"{counted(len(suspect), 'sample')} may hold another person's blood: {some(names)}."
    return said if len(suspect) else ""
