"""How far a fit's interval reaches because some clones may have been cleared, or have risen.

An effect is a mean over all clones, so such a clone counts in full, however far out it lies. Even
a trial with no sudden clone has some that look like one: outliers, and those that fall to no reads.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import stats
from scipy.special import logit, ndtr, ndtri, softmax

from lbdp_bayes.model.variation import sudden_pace
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.priors import Prior
from lbdp_bayes.studies.planning.carriers import READ_SHARE, Carriers, own_variance

_DIRECTIONS = np.array([[-1], [1]])  # cleared, and risen
_LEAST_EVIDENCE = 0.01
_FULLEST = 0.98  # as a share of cells
# Where the end of an interval is sought, in the deviations that it has with no sudden clone.
_SCORES = np.array([-2, 0, 1, 1.5, 1.75, 2, 2.25, 2.5, 3, 3.5, 4, 5, 7, 10, 20])


def _measured(reads: Floats, depth: int) -> tuple[Floats, Floats]:
    """A clone's log odds, and their variance."""
    fraction = (reads / (READ_SHARE * depth)).clip(max=_FULLEST)
    return logit(fraction), (1 - READ_SHARE * fraction) / (reads * (1 - fraction) ** 2)


def _accounts(carriers: Carriers, rate: Floats, visit: Ints) -> Floats:
    """The last three fields of `Lookalikes` by direction and clone, from the first visit and this.

    `rate` is each clone's expected one.
    """
    named, design = carriers.named, carriers.design
    first, later, elapsed = carriers.reads_at_first_and(visit)
    # Fewer reads than these only bound a clone's size from above.
    fewest = 1 + named["error_floor"] * design.depth
    is_lost = later <= fewest
    sizes, noises = _measured(np.maximum([first, later], fewest), design.depth)
    pace, noise = (sizes[1] - sizes[0]) / elapsed, noises.sum(axis=0) / elapsed**2

    def likelihood(mean: Floats, variance: Floats | float) -> Floats:
        law = mean, np.sqrt(variance + noise)
        return np.where(is_lost, stats.norm.cdf(pace, *law), stats.norm.pdf(pace, *law))

    shares, factors = carriers.pilot.classes
    drift = carriers.drift.cumsum(axis=1)[np.arange(len(visit)), visit]
    variances = own_variance(named, factors[:, None]) + named["individual_scale"] ** 2
    variances += (factors[:, None] * named["shock"]) ** 2 / elapsed + drift / elapsed**2
    by_class = shares[:, None] * likelihood(rate, variances) + 1e-100
    speed, variance = sudden_pace(np.median(np.diff(design.visits)))
    evidence = likelihood(_DIRECTIONS * speed, variance) / by_class.sum(axis=0)
    excess = np.array([np.where(is_lost, pace.clip(max=-speed), pace), pace]) - rate

    precisions = 1 / (variances + noise)
    weight = np.average(precisions, axis=0, weights=by_class) / (shares @ precisions)
    return np.array(np.broadcast_arrays(evidence, excess, weight * (pace - rate)))


class Lookalikes(NamedTuple):
    """The clones of some carriers that might be sudden, each with its `person` and `draw`.

    `evidence` is the ratio of that account's likelihood to the ordinary one's. `excess` is what it
    would add to the clone's expected rate, and `pull` is what it counts for if it is ordinary.
    """

    person: Ints
    draw: Ints
    evidence: Floats
    excess: Floats
    pull: Floats

    @classmethod
    def among(cls, carriers: Carriers, rates: Floats) -> Self:
        """Given the arm's `rates` by draw. Both the second visit and the last must fit."""
        rate, last = rates[carriers.draw], carriers.last_visit
        evidence, excess, pull = _accounts(carriers, rate, last)
        evidence = np.minimum(evidence, _accounts(carriers, rate, last.clip(max=1))[0])
        direction, clone = np.argmax(evidence, axis=0), np.arange(len(rate))
        kept = evidence[direction, clone] > _LEAST_EVIDENCE
        fields = carriers.person, carriers.draw, *(x[direction, clone] for x in (evidence, excess))
        return cls._make(x[kept] for x in (*fields, pull[0]))

    def added_tails(self, prior_odds: Prior, clones: float, sd: Floats) -> Floats:
        """By clone and score, what it adds to the posterior's chance of lying above that score.

        The arm has so many `clones`, and by draw the posterior is otherwise normal with this `sd`.
        A negative one turns it round. The fit's bootstrap gives a clone an exponential weight.
        """
        odds = prior_odds.distribution.ppf(np.linspace(0.001, 0.999, 500))
        odds_if_others_are_ordinary = odds @ softmax(-clones * np.log1p(odds))
        chance = 1 - 1 / (1 + odds_if_others_are_ordinary * self.evidence[:, None])
        move, pull = ((x / (clones * sd[self.draw]))[:, None] for x in (self.excess, self.pull))
        below = stats.exponnorm.cdf(np.sign(move) * (_SCORES + pull), np.abs(move).clip(1e-3))
        return chance * (np.where(move > 0, 1 - below, below) - ndtr(-_SCORES))


def reach(added_tails: Floats, tail: float) -> Floats:
    """The factor by which the sum of some clones' `added_tails` moves the quantile of a `tail`."""
    as_normal = -ndtri((ndtr(-_SCORES) + added_tails).clip(1e-12, 1 - 1e-12))
    level, rise = -ndtri(tail), np.diff(as_normal).clip(1e-9)
    # This is linear interpolation: each gap between scores counts by its share below the level.
    shares = ((level - as_normal[..., :-1]) / rise).clip(0, 1)
    return (_SCORES[0] + shares @ np.diff(_SCORES)) / level
