"""For counts, the columns that tell one culture from another."""

import itertools

import numpy as np
import pandas as pd

from lbdp_bayes._errors import some
from lbdp_bayes.reading.advice import column_option
from lbdp_bayes.reading.codes import repeats, together, values_in_group
from lbdp_bayes.reading.column import NUMBER, Codes, Column
from lbdp_bayes.reading.headers import header_words
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.proposal import Proposal, joined
from lbdp_bayes.reading.vocabulary import CULTURE

# Repeated counts of one culture differ by less than this, on the log scale.
_COUNTING_ERROR = 0.15
_MOST_COLUMNS_TRIED = 12


def _labels(proposal: Proposal, series: Codes, log: ReadingLog) -> list[Column]:
    """The fewest columns that leave no series with two counts at one time."""
    rows = proposal.measured
    series, moment = series[rows], proposal.moment[rows]
    whole = [x for x in proposal.spare.values() if not x.is_missing()[rows].any()]
    known = [x for x in whole if header_words(x.header) & CULTURE and len(x.examples) > 1]

    def fits(*columns: Column) -> bool:
        culture = together(series, proposal.codes(*columns)[rows])
        return (
            bool((values_in_group(culture, moment) > 1).mean() > 0.5)
            and not repeats(culture, moment).any()
        )

    if not repeats(series, moment).any():
        return [] if proposal.best("clone") else list(filter(fits, known))[:1]
    others = [x for x in whole if not (proposal.is_wide and x.mostly(NUMBER))]
    for pool in (known, others):
        sets = (itertools.combinations(pool[:_MOST_COLUMNS_TRIED], size) for size in (1, 2, 3))
        if fitting := next((list(x) for x in itertools.chain(*sets) if fits(*x)), []):
            if pool is others:
                log.cautions.append(
                    f"Counts at one time are told apart by {some(x.header for x in fitting)}, so "
                    "that names the series. If they are repeated counts of one, give "
                    f"{column_option('replicate', fitting[-1].header)}."
                )
            return fitting
    return []


def _keep_their_sizes(replicate: Column, count: pd.Series, series: Codes, moment: Codes) -> bool:
    """Counts of one culture scatter around each other."""
    if said := header_words(replicate.header) & {"technical", "biological"}:
        return "biological" in said
    size = np.log(count.clip(0, 1e300) + 5)
    apart = size - size.groupby(together(series, moment)).transform("mean")
    means = apart.groupby(together(series, replicate.distinct[0])).mean()
    return bool(means.abs().max() > _COUNTING_ERROR)


def with_cultures(
    roles: dict[str, Column], proposal: Proposal, options: Options, log: ReadingLog
) -> dict[str, Column]:
    """The roles of a table of counts, in which each culture or well is a series of its own."""
    if options.is_complete or "clone" in options.columns or not proposal.measured.size:
        return roles
    roles, replicate = dict(roles), roles.get("replicate")
    series = together(proposal.codes(roles.get("individual")), proposal.variant)
    named = (
        _labels(proposal, together(series, proposal.codes(replicate)), log)
        if proposal.spare
        else []
    )
    if replicate and "replicate" not in options.columns:
        count = pd.Series(roles["count"].rough_numbers(options.decimal))
        if _keep_their_sizes(
            replicate, count, together(series, proposal.codes(*named)), proposal.moment
        ):
            named.append(roles.pop("replicate"))
            note, other = "keep sizes of their own, so each is a separate culture", "replicate"
        else:
            note, other = "differ little, so they are repeated counts of one culture", "clone"
        remedy = f" If not, give {column_option(other, replicate.header)}." * bool(replicate.header)
        log.notes.append(f"The replicates {note}.{remedy}")
    if named:
        roles["clone"] = joined([*filter(None, [roles.get("clone")]), *named])
    return roles
