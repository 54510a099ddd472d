"""The reads likelihood: a hidden birth-death path for each clone, and reads drawn around it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import clone_get_equiv

from lbdp_bayes.distributions.conditioning import Conditioning
from lbdp_bayes.distributions.kept import KeptReads
from lbdp_bayes.distributions.path import ClonePath, PathLaw, log_joint_by_class
from lbdp_bayes.distributions.reads import MutantReads, Uncalled
from lbdp_bayes.model.emission import LARGEST_LOG_ODDS
from lbdp_bayes.model.growth import Growth
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.linear import total
from lbdp_bayes.model.parameters import constant
from lbdp_bayes.model.rates import add_growth_rates
from lbdp_bayes.model.reads_data import add_rivals, add_rule, add_samples, add_visits, follow_up_of
from lbdp_bayes.model.sample_effects import SampleEffects
from lbdp_bayes.model.sizes import Sizes
from lbdp_bayes.model.transition import Transition
from lbdp_bayes.model.variation import ORDINARY, Classes
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.quality.clues import BLIP, ERRORS_ALONE, GERMLINE, NOISY_SITE, REAL
from lbdp_bayes.setup.stretch import Stretch

# A call that the screening finds this sure has no term for being false. That term is negligible,
# but it is level, and a chain that began on it would never find the reads.
_SURELY_REAL = 0.99


def add_reads(hierarchy: Hierarchy, named: dict[str, Any], reads: Reads) -> None:
    """Add each clone's `growth_rate`, its path `log_odds`, and the reads to the current model."""
    model, problem = pm.modelcontext(None), hierarchy.problem
    clone, time = add_visits(reads)
    pm.Data("wild_type_cells", float(reads.wild_type_cells))
    steps, follow_up = Stretch.between_visits(clone, time), follow_up_of(clone, time)
    transition, scalars = Transition(problem, follow_up), model.named_vars

    # A clone's pace is its rate, plus the mean slope of all else that acts on it.
    from_rivals = problem.pool and add_rivals(problem.pool, steps)
    nothing, exposures = pt.zeros(len(problem.spans)), len(problem.terms_of("exposure"))
    added = Growth.of({**scalars, "growth_rate": nothing}, exposures, pt).over(steps)
    added += transition.added_growth(scalars, steps, from_rivals)
    if "mean_shock" in named:
        added += named["mean_shock"][steps.clone] * steps.length
    span = pt.switch(follow_up.length > 0, follow_up.length, 1)
    beside_rate = nothing[steps.clone].inc(added) / span
    crowded = 0.0 if from_rivals is None else scalars["crowding"] * from_rivals
    by_rivals = nothing[steps.clone].inc(crowded) / span
    rate, by_class = add_growth_rates(hierarchy, named, beside_rate)

    step = transition.step(scalars, steps, rate, rate[steps.clone] * steps.length + added)
    pace, sizes = rate + beside_rate, Sizes(problem, pt)
    change = pace * follow_up.length
    to_rule = sizes.rise_to_rule(change, slice(None))
    edge, blur = sizes.edge_and_blur(scalars)
    if reads.deciding is not None and reads.sample_design.size:
        edge -= SampleEffects(scalars, reads.sample_categories, pt).shift(
            reads.design_where_decided
        )
    chance, classes = pt.ones((len(problem.spans), 1)), Classes.of(hierarchy)
    if by_class is not None:
        chance = pt.special.softmax(log_joint_by_class(rate, *by_class), axis=1)
    law = PathLaw(
        clone=steps.clone,
        length=steps.length,
        growth=step.growth,
        events=step.events,
        chance=chance,
        shock=(model["shock"] + nothing)[:, None] * classes.factor,
        size_location=_size_location(hierarchy, named, pace - by_rivals, change),
        size_edge=edge - to_rule,
        size_blur=blur + nothing,
        size_spread=sizes.spread(model["size_spread"], classes.kind != ORDINARY),
        wild_type_cells=step.wild_type_cells,
        least_cells=constant(step.least_cells),
    )
    log_odds = ClonePath("log_odds", law, dims="visit")

    as_real = _observe(reads, log_odds)
    if problem.quality and problem.quality.accounts and "blip_odds" in named:
        log_weight = problem.quality.accounts.log_weight.copy()
        log_weight[problem.p_real > _SURELY_REAL, REAL + 1 :] = -np.inf
        Conditioning("conditioning", _allowing_for_false_calls(log_weight, as_real).sum())


def _size_location(hierarchy: Hierarchy, named: dict[str, Any], own_pace: Any, change: Any) -> Any:
    """By clone and class, the mean of its first log odds. `own_pace` is without its rivals."""
    sizes, every = Sizes(hierarchy.problem, pt), slice(None)
    if_ordinary = -named["size_anchor"] * sizes.rise(change, every)
    if "size_slope" in named:
        baseline = total(hierarchy.baseline, named, pm.modelcontext(None).named_vars.get("design"))
        if_ordinary += named["size_slope"] * (own_pace - baseline)
    if_sudden, size = -sizes.rise_if_sudden(change, every), total(hierarchy.size, named)
    kinds = Classes.of(hierarchy).kind
    return pt.stack([size + (if_ordinary if x == ORDINARY else if_sudden) for x in kinds], axis=1)


def _observe(reads: Reads, log_odds: Any) -> Any:
    """Add the called reads, given that their clones were kept; and the censored visits.

    This returns each clone's log-probability of those, given its path.
    """
    model, nothing = pm.modelcontext(None), pt.zeros(len(reads.by_hand))
    floor, dispersion = model["error_floor"], model["overdispersion"] ** 2
    called = *add_samples(reads, reads.called, "observation", log_odds, floor), dispersion
    alt = pm.Data("observed_alt", reads.alt[reads.called].astype(np.int64), dims="observation")
    owner, log_kept = model["clone_of_visit"], nothing
    if reads.deciding is None:
        MutantReads("alt", *called, observed=alt, dims="observation")
    else:
        rule = add_rule(reads, reads.deciding, log_odds, floor)
        KeptReads("alt", *called, rule, observed=alt, dims="observation")
        log_kept = nothing[np.flatnonzero(~reads.by_hand)].set(rule.log_kept(dispersion))
    logp = (-log_kept)[owner[model["visit_of_observation"]]].inc(MutantReads.logp(alt, *called))
    if (rows := reads.censored).size:
        censored = *add_samples(reads, rows, "censored", log_odds, floor), dispersion
        fewest = pm.Data("fewest_called", reads.alt[rows], dims="censored")
        below = pm.Data("observed_below_limit", np.ones_like(rows), dims="censored")
        Uncalled("below_limit", fewest, *censored, observed=below, dims="censored")
        logp = logp[owner[model["visit_of_censored"]]].inc(Uncalled.logp(below, fewest, *censored))
    return logp


def _replaced(graph: Any, replacements: dict[Any, Any]) -> Any:
    """A copy of a graph of the current model, whose data are held at their present values.

    Whether a call is false goes by its real reads, whatever `pm.set_data` then changes.
    """
    model = pm.modelcontext(None)
    held = {x: pt.constant(x.get_value()) for x in model.data_vars} | replacements
    kept = [*model.free_RVs, *held]
    return clone_get_equiv(kept, [graph], copy_inputs=False, copy_orphans=False, memo=held)[graph]


def _allowing_for_false_calls(log_weight: np.ndarray, given_path: Any) -> Any:
    """By clone, the log of its reads' probability under every kind, less that `given_path`."""
    model, log_weight = pm.modelcontext(None), log_weight.clip(-1e10)
    as_real = _replaced(given_path, {})
    # Each account's odds, and what its log-weight lacks.
    accounts = {
        REAL: (1.0, as_real),
        BLIP: (model["blip_odds"], 0.0),
        GERMLINE: (model["germline_odds"], 0.0),
    }
    if "error_odds" in model:
        no_cells = pt.full(len(model.coords["visit"]), -LARGEST_LOG_ODDS)
        held = {
            model["log_odds"]: no_cells,
            model["overdispersion"]: pt.constant(0.0, dtype="float64"),
        }
        from_errors = _replaced(given_path, held)
        accounts[ERRORS_ALONE] = model["error_odds"], from_errors
    total_odds = sum(odds for odds, _ in accounts.values())
    kinds = [
        log_weight[:, kind] + pt.log(odds / total_odds + 1e-100) + (of_reads - as_real)
        for kind, (odds, of_reads) in accounts.items()
    ]
    return pt.logsumexp(pt.stack([*kinds, log_weight[:, NOISY_SITE] - as_real]), axis=0)
