"""The reads likelihood's arrays, as named data of the current model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from lbdp_bayes.distributions.kept import Rule
from lbdp_bayes.model.parameters import positions
from lbdp_bayes.model.sample_effects import SampleEffects
from lbdp_bayes.process.reads import mutant_chance
from lbdp_bayes.setup.observations import Deciding, Reads
from lbdp_bayes.setup.pool import Pool
from lbdp_bayes.setup.stretch import Stretch


def add_visits(reads: Reads) -> tuple[Any, Any]:
    """Each visit's clone and time."""
    pm.modelcontext(None).add_coord("visit", np.arange(len(reads.time)))
    return (
        positions("clone_of_visit", reads.clone, "visit"),
        pm.Data("time", reads.time, dims="visit"),
    )


def follow_up_of(clone: Any, time: Any) -> Stretch:
    """From each clone's first visit to its last, so that it follows `pm.set_data`."""
    (before_next,) = pt.neq(clone[1:], clone[:-1]).nonzero()
    first, last = pt.concatenate([[0], before_next + 1]), pt.concatenate([before_next, [-1]])
    return Stretch(clone[first], time[first], time[last])


def add_rivals(pool: Pool, steps: Stretch) -> Any:
    """What rivals add to each step between visits, if `crowding` is 1."""
    added = pool.added_growth(Stretch.between_visits(pool.arrays.clone, pool.arrays.time))
    pm.modelcontext(None).add_coord("step", np.arange(len(added)))
    check = Assert("What rivals add belongs to the cohort's visits. Use competition=False.")
    return check(
        pm.Data("from_rivals", added, dims="step"), pt.eq(steps.clone.shape[0], len(added))
    )


def add_samples(reads: Reads, rows: Any, dims: str, log_odds: Any, floor: Any) -> tuple[Any, Any]:
    """The depth of some of the cohort's rows, and the chance that one of their reads is mutant."""
    pm.modelcontext(None).add_coord(dims, rows)
    prefix = "" if dims == "observation" else f"{dims}_"
    visit = positions(f"visit_of_{dims}", reads.visit[rows], dims)
    share = pm.Data(f"{prefix}read_share", reads.read_share[rows], dims=dims)
    depth = pm.Data(f"{prefix}depth", reads.depth[rows], dims=dims)
    if not reads.sample_design.size:
        return depth, mutant_chance(pt.sigmoid(log_odds[visit]), share, floor)
    without_errors = mutant_chance(pt.sigmoid(log_odds[visit]), share, 0)
    effects = SampleEffects(pm.modelcontext(None), reads.sample_categories, pt)
    return depth, effects.chance(without_errors, reads.sample_design[rows])


def add_rule(reads: Reads, deciding: Deciding, log_odds: Any, floor: Any) -> Rule:
    """The samples at which each selected clone could have been kept."""
    model, observation = pm.modelcontext(None), np.full(len(reads.visit), -1)
    observation[reads.called] = np.arange(len(reads.called))
    depth, p = add_samples(reads, deciding.row, "deciding", log_odds, floor)
    as_called = pm.Data("observation_of_deciding", observation[deciding.row], dims="deciding")
    model.add_coord("selected", np.flatnonzero(~reads.by_hand))
    return Rule(
        clone=positions("selected_of_deciding", deciding.clone, "deciding"),
        fewest=pm.Data("fewest_kept", deciding.fewest, dims="deciding"),
        depth=pt.switch(
            as_called >= 0, model["depth"][as_called], depth
        ),  # so that it follows `pm.set_data`
        p=p,
        observation=as_called,
        kept_at=positions("kept_at", observation[deciding.kept_at], "selected"),
    )
