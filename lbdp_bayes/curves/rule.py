"""What the study's rule adds to the log-likelihood of a path: −log P(the clone is kept | its path).

That is no sum over rows. So each row gets its change while the others stay at their means, and a
term of second order stands for the pairs of rows.
"""

import math

from lbdp_bayes.curves.rows import POINTS, Conditions, Rows, chance_of_a_read
from lbdp_bayes.process.compiled import Floats, borrowing
from lbdp_bayes.process.elementary import exp, log1p
from lbdp_bayes.process.selection import log_odds_of_enough, sureness

_SURE, _SPACING, _LARGEST_FOR_PAIRS = 6.0, math.sqrt(3), 0.5


@borrowing
def score_rule(
    rows: Rows,
    given: Conditions,
    low: int,
    posterior: Floats,
    inverse: Floats,
    changes: Floats,
    known: Floats,
) -> float:
    """The value at the means, with the pairs' term. Each row's `changes` at its points are written.

    `posterior` has the means, standard deviations and sites' variances of the rows from `low` on.
    `inverse` is that of their prior covariance plus the sites' variances. `known` is for work.
    """
    n, size, sure = changes.shape[0], given.beta_size, 0.0
    for i in range(n):
        for g in range(POINTS.size):
            changes[i, g] = 0.0
        row = low + i
        if rows.fewest[row] > 0:
            p = chance_of_a_read(
                posterior[0, i], rows.read_share[row], given.gain[row], given.floor[row]
            )
            sure += sureness(rows.fewest[row], rows.depth[row], p, 1 / size) + 1e-9
    if not 0 < sure < _SURE:
        return 0.0

    # The log odds that each row is enough, at three points; and then its odds at the middle one.
    for i in range(n):
        known[i, 0] = known[i, 3] = 0.0
        row = low + i
        if rows.fewest[row] > 0:
            for point in range(3):
                log_odds = posterior[0, i] + (point - 1) * _SPACING * posterior[1, i]
                p = chance_of_a_read(
                    log_odds, rows.read_share[row], given.gain[row], given.floor[row]
                )
                sample = rows.fewest[row], rows.depth[row], rows.log_ways[row], p, size
                known[i, point] = log_odds_of_enough(*sample)
            known[i, 3] = exp(known[i, 1])

    odds = of_pairs = 0.0
    for i in range(n):
        odds += known[i, 3] * (1 + odds)
    at_means = log1p(1 / odds)
    for i in range(n):
        if rows.fewest[low + i] == 0:
            continue
        others, below, here, above = 0.0, known[i, 0], known[i, 1], known[i, 2]
        for j in range(n):
            others += known[j, 3] * (1 + others) * (j != i)
        slope, bend = (
            (above - below) / (2 * _SPACING),
            (above - 2 * here + below) / (2 * _SPACING**2),
        )
        for g in range(POINTS.size):
            # Beyond the three points a parabola could plunge, so it goes on straight.
            within = min(max(POINTS[g], -_SPACING), _SPACING)
            own = exp(min(here + POINTS[g] * (slope + within * bend), 40.0))
            changes[i, g] = log1p(1 / (others + own * (1 + others))) - at_means
        # From here on, this row's first number is what it brings to each pair.
        known[i, 0] = known[i, 3] / (1 + known[i, 3]) * slope * posterior[2, i] / posterior[1, i]
        for j in range(i):
            of_pairs -= known[i, 0] / odds * known[j, 0] / odds * inverse[i, j]
    return at_means + min(max(of_pairs * (1 + odds), -_LARGEST_FOR_PAIRS), _LARGEST_FOR_PAIRS)
