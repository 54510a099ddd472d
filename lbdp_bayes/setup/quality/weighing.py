"""Screening a cohort's calls and samples before the fit.

This learns what the table's false calls look like, which the model then sets against its real
clones. It leaves out no call. Its own chances serve `lbdp check`, and say who can be a rival.
"""

from dataclasses import dataclass, field, replace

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
from lbdp_bayes.setup.quality.clues import BLIP, KINDS, NOISY_SITE, REAL, Clues, Verdicts
from lbdp_bayes.setup.quality.levels import Levels
from lbdp_bayes.setup.quality.mixture import RARE, Calls, Weighed, learn_mixture, noise_at_sites
from lbdp_bayes.setup.quality.paths import Paths
from lbdp_bayes.setup.quality.swaps import Swaps, weigh_samples

CHANCES = [f"p_{kind}" for kind in KINDS]
CANNOT_TELL = "cannot tell"
# A call that has this chance of being real is always used, and a kind that has it is the verdict.
_SURE = 0.9
# A sample is left out at this chance of being another person's. One wrong sample does more harm
# than the loss of a right one.
_SUSPECT = 0.3
# With fewer real clones than this, the table cannot show what its false calls look like.
_FEWEST_REAL = 10
# With no rule, this share of noisy sites is reason to try another account of the sizes.
_MANY_NOISY = 0.02


@dataclass(frozen=True)
class Accounts:
    """What the model needs in order to weigh each call.

    Attributes
    ----------
    log_weight
        By clone, for each kind and then for `ERRORS_ALONE`: the log-probability of the call's
        reads and clues, given that it was kept. A noisy site's includes its odds. The first and
        the last have only the clues, since the model scores their reads.
    is_judged
        Which calls have a verdict of the user's.
    is_seen_once
        Which are absent at one of only two visits, and so could be real or a blip.
    lacks_a_sample
        Which have a visit that is left out as another person's.
    """

    log_weight: Floats
    is_judged: np.ndarray
    is_seen_once: np.ndarray
    lacks_a_sample: np.ndarray


@dataclass(frozen=True)
class Quality:
    """The tables behind `Fit.call_summary` and `Fit.sample_summary`, which are saved with a fit.

    `calls` has a row for each clone. Its `background` and `steady` are the VAFs that the call will
    go on to show if it is a blip, and if it is noise or germline. `accounts` is not saved.
    """

    calls: pd.DataFrame
    samples: pd.DataFrame
    accounts: Accounts | None = field(default=None, repr=False)

    def with_chances(self, chances: Floats) -> "Quality":
        """With these chances, by clone and kind, and the verdicts that follow from them.

        A call that lacks a sample keeps the screening's, which allow that the sample may be sound.
        """
        assert self.accounts is not None
        chances = np.where(self.accounts.lacks_a_sample[:, None], self.calls[CHANCES], chances)
        verdict = np.array([kind.replace("_", " ") for kind in KINDS])[chances.argmax(axis=1)]
        is_open = chances.max(axis=1) < _SURE
        is_open |= self.accounts.is_seen_once & (verdict == "blip")
        verdict = np.where(is_open & ~self.accounts.is_judged, CANNOT_TELL, verdict)
        columns = dict(zip(CHANCES, chances.T, strict=True))
        return replace(self, calls=self.calls.assign(**columns, verdict=verdict))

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


def _log_weights(
    calls: Calls,
    weighed: Weighed,
    artefacts: Artefacts,
    allowed: np.ndarray,
    is_selected: np.ndarray,
) -> Floats:
    """Those of `Accounts`. A kind that is not `allowed` has none."""
    mixture, (noise_odds, level_law) = weighed.mixture, noise_at_sites(calls, weighed)
    if weighed.chances[:, REAL].sum() < _FEWEST_REAL:
        noise_odds = np.minimum(noise_odds, RARE[NOISY_SITE])
    as_noise = noise_odds * (artefacts.steady * level_law).sum(axis=1)
    kinds = [
        np.ones(len(allowed)),
        artefacts.blip[:, mixture.blip_law],
        as_noise,
        artefacts.germline,
    ]
    log_clue = np.where(allowed, np.log(mixture.clue), -np.inf)
    of_errors = np.where(is_selected, log_clue[:, BLIP], -np.inf)
    return np.column_stack([np.log(np.column_stack(kinds) + 1e-300) + log_clue, of_errors])


def weigh(
    cohort: Cohort, rule: Selection | None, arms: pd.Series, verdicts: Verdicts | None = None
) -> Quality:
    """Weigh a cohort's calls and samples. Real clones may differ by gene and by their `arms`."""
    arrays, clues = arrays_of(cohort), Clues.of(cohort, verdicts)
    reads = Reads.of(arrays, rule)
    levels, group = Levels.of(reads), gene_and_arm(arrays, arms).factorize()[0]
    paths = Paths.of(levels, follow_up(arrays), rule.at if rule else "any")
    calls = Calls(paths, Artefacts.of(levels, levels.threshold), clues, group)
    weighed = learn_mixture(calls)
    if rule is None and weighed.chances[:, NOISY_SITE].mean() > _MANY_NOISY:
        # If clones were chosen by their first size, the slow ones stay small and look like noise.
        by_first = replace(calls, paths=Paths.of(levels, follow_up(arrays), "first"))
        if (other := learn_mixture(by_first)).log_likelihood > weighed.log_likelihood:
            paths, calls, weighed = by_first.paths, by_first, other
    swaps = weigh_samples(arrays, levels, calls, weighed)
    chances = _allowing_for_swaps(weighed, swaps, arrays.clone, clues)

    owner = arrays.clone[arrays.visit]
    alt = np.where(np.isin(np.arange(len(owner)), reads.censored), reads.alt / 2, reads.alt)
    table = pd.DataFrame(chances, columns=CHANCES).assign(
        verdict=CANNOT_TELL,
        used=clues.allowed[:, REAL],
        substitution=clues.substitution.array,
        in_pool=chances[:, REAL] >= 0.5,
        background=expit(calls.artefacts.background[weighed.mixture.blip_law]) / 2,
        steady=(np.bincount(owner, alt) + 0.5) / (np.bincount(owner, reads.depth) + 1),
    )
    quality = Quality(table, swaps.table.assign(used=swaps.table["p_suspect"] < _SUSPECT))

    allowed, artefacts = clues.allowed.copy(), calls.artefacts
    if not (is_trusted := quality.used_visits(arrays)).all():
        artefacts = Artefacts.of(Levels.of(Reads.of(arrays, rule, is_trusted)), levels.threshold)
        # A variant that only a suspect sample shows is the other person's.
        is_foreign = (
            ~is_trusted & (swaps.if_swapped[:, REAL] < 0.5) & ~clues.is_judged[arrays.clone]
        )
        allowed[arrays.clone[is_foreign], REAL] = False
    is_seen_once = np.isin(np.arange(len(chances)), arrays.clone[paths.absent])
    is_seen_once &= arrays.clones["visits"].to_numpy() <= 2
    log_weight = _log_weights(calls, weighed, artefacts, allowed, levels.is_selected)
    lacks_a_sample = np.bincount(arrays.clone, ~is_trusted) > 0
    accounts = Accounts(log_weight, clues.is_judged, is_seen_once, lacks_a_sample)
    return replace(quality, accounts=accounts).with_chances(chances)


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
