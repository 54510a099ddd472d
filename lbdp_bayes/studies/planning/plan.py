"""`plan`: from a pilot to the power of two-armed trials."""

import bisect
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait, checked_seed, warn
from lbdp_bayes._files import PathLike
from lbdp_bayes.results.fit import Fit
from lbdp_bayes.results.reference import Reference, as_reference
from lbdp_bayes.studies.planning.carriers import Screening
from lbdp_bayes.studies.planning.design import (
    FEWEST_IN_AN_ARM,
    Design,
    as_list,
    designs,
    share,
    whole_number,
)
from lbdp_bayes.studies.planning.pilot import Pilot
from lbdp_bayes.studies.planning.power import Approximation

_SIZES = range(2 * FEWEST_IN_AN_ARM, 1_000_000)
_USUAL_POWER = 0.8


def _people_for(approximation: Approximation, power: float) -> int:
    place = bisect.bisect_left(_SIZES, power, key=lambda x: approximation.power_and_width(x)[0])
    if place == len(_SIZES):
        raise InputError(
            f"No trial of under a million people has a power of {power:g} for an effect of "
            f"{approximation.design.effect}.",
            "Give a larger effect, or the numbers of people to try.",
        )
    return _SIZES[place]


def _screened(pilot: Pilot, screening: Screening, people: int) -> float:
    """NaN unless the pilot's table listed the people who had no variant."""
    if (listed := pilot.reference.population.people_screened) is None:
        return np.nan
    return math.ceil(people * listed / (pilot.carriers * screening.share_who_enter))


@announces_wait("planning")
def _approximate(
    pilot: Pilot, design: Design, sizes: list[int], powers: list[float], seed: int
) -> list[dict[str, Any]]:
    screening = Screening.of(pilot, design, np.random.default_rng([seed, 1]))
    approximation, rows = Approximation.of(pilot, design, screening, seed), []
    for people in sizes or [_people_for(approximation, x) for x in powers]:
        power, width = approximation.power_and_width(people)
        rows.append(
            {
                "people": people,
                "effect": design.effect,
                "visits": ", ".join(f"{x:g}" for x in design.visits),
                "depth": design.depth,
                "threshold": design.threshold,
                "power": power,
                "interval_width": width,
                "power_log_ratios": approximation.power_of_log_ratios(people),
                "screened": _screened(pilot, screening, people),
                "control_rate": pilot.draws["control_rate"].mean(),
                "added_rate": approximation.effect.mean(),
            }
        )
    return rows


def plan(
    pilot: Fit | Reference | PathLike,
    *,
    gene: str | Sequence[str] | None = None,
    effect: float | str | Sequence[float | str],
    people: int | Sequence[int] | None = None,
    power: float | Sequence[float] | None = None,
    visits: Sequence[float] | Sequence[Sequence[float]],
    depth: int | Sequence[int] | None = None,
    threshold: float | Sequence[float] | None = None,
    dropout: float = 0.0,
    treated_share: float = 0.5,
    check: int = 0,
    check_options: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """The power of randomised trials of a treatment that changes how fast clones grow.

    The clones' sizes, their spread and the assay's noise come from the pilot, and the power is
    averaged over the pilot's uncertainty. Give lists to compare designs: every combination gets a
    row. You are warned of a design that the pilot cannot speak for.

    Parameters
    ----------
    pilot
        A `Fit` or a `Reference`, or the name or path of one. If it has arms, its control arm is the
        reference category of its first covariate.
    gene
        The gene whose clones are followed, or a set of genes. By default it is any gene.
    effect
        What the treatment adds to the rate, per year or other unit of the pilot's time. Text such
        as "50%" is a reduction of the control arm's rate.
    people, power
        The number of carriers in both arms together; or the power to find that number for. With
        neither, it is found for a power of 0.8.
    visits
        The times of the visits, such as `[0, 0.5]`. Treatment lasts from the first to the last.
    depth
        The reads in a sample. By default it is the pilot's median.
    threshold
        The VAF that a clone needs at the first visit. By default it is that of the pilot's rule.
    dropout, treated_share
        The shares of people who leave before the last visit, and who are randomised to treatment.
    check
        How many simulated trials of each design to fit in full, as a check. Each takes seconds.
    check_options, executor
        For that check, further arguments of `fit`, and the executor of `run_many`.
    seed
        The same seed gives the same table.

    Returns
    -------
    A row per design. `power` is the chance that the effect's 95% interval excludes 0, and
    `interval_width` is that interval's typical width. `power_log_ratios` is the power of a t-test
    on each person's mean log-ratio. `screened` is how many to screen, if the pilot lists its people
    with no variant. A check adds `power_of_fits` with its `mc_error`, `width_of_fits`, and the
    number of `failed_fits`, which raised an error or did not pass the sampler's checks.

    Examples
    --------
    >>> lb.plan("sardinia", gene="TET2", effect="50%", people=[100, 200], visits=[0, 5], seed=1)
    """
    if people is not None and power is not None:
        raise InputError("Both people and power are given.", "Give one, and get the other.")
    sizes = [] if people is None else as_list("people", people)
    sizes = [whole_number("people", x, _SIZES[0]) for x in sizes]
    powers = as_list("power", _USUAL_POWER if power is None else power)
    powers = [share("power", x, "0.8", may_be_zero=False) for x in powers]
    fits, seed, reference = whole_number("check", check, 0), checked_seed(seed), as_reference(pilot)
    genes = None if gene is None else as_list("gene", gene)
    known = Pilot.of(reference, genes, np.random.default_rng([seed, 0]))
    if depth is None and reference.population.depth:
        depth = round(reference.population.depth[1])
    if threshold is None:
        threshold = rule.threshold if (rule := reference.population.selection) else 0.0
    grid = list(designs(effect, visits, depth, threshold, dropout, treated_share))

    for caution in dict.fromkeys(x for design in grid for x in known.cautions(design)):
        warn(caution)
    rows = [(x, row) for x in grid for row in _approximate(known, x, sizes, powers, seed)]
    table = pd.DataFrame([row for _, row in rows])
    if not fits:
        return table
    from lbdp_bayes.studies.planning.check import check_by_fits

    trials = [(design, row["people"]) for design, row in rows]
    return table.join(check_by_fits(known, trials, fits, check_options or {}, executor, seed))
