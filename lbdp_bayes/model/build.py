"""From a cohort and the user's choices to a plain PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pymc as pm
import xarray as xr

from lbdp_bayes._errors import require_choice, some
from lbdp_bayes._files import PathLike
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.rows import has_fraction
from lbdp_bayes.cohort.selection import Selection
from lbdp_bayes.model.chosen import SelectionLike, settle_selection
from lbdp_bayes.model.counts import add_counts
from lbdp_bayes.model.design import covariate_terms, follow_up, present_levels
from lbdp_bayes.model.hierarchy import Rates, add_rates
from lbdp_bayes.model.likelihoods import LIKELIHOODS
from lbdp_bayes.model.observations import Reads, observations_of
from lbdp_bayes.model.parameters import Parameters
from lbdp_bayes.model.priors import FIXED, Prior, PriorLike, time_units
from lbdp_bayes.model.problem import Problem, Settled
from lbdp_bayes.model.reads import add_reads
from lbdp_bayes.model.specification import read_model_file, specify


def plain_model(problem: Problem) -> pm.Model:
    arrays, specification, observed = problem.arrays, problem.specification, problem.observations
    parameters = Parameters(specification.priors)
    with pm.Model(coords={"clone": arrays.clones.index}, model=None) as model:
        if has_change := problem.change_time is not None:
            pm.Data("change_time", problem.change_time, dims="clone")
        if problem.rate_priors:
            given = {
                name: pm.Normal(name, *prior, dims="clone")
                for name, prior in problem.rate_priors.items()
            }
            rates = Rates(given["growth_rate"], given.get("rate_change"), problem.typical_rate)
        else:
            rates = add_rates(parameters, arrays, specification.levels, problem.terms, has_change)
        if isinstance(observed, Reads):
            add_reads(parameters, observed, rates, specification)
        else:
            add_counts(parameters, observed, rates)
    return model


def data_groups(problem: Problem, model: pm.Model) -> dict[str, xr.Dataset]:
    """ArviZ's two groups of data. PyMC takes any data that they lack to have been changed."""

    def dataset(named: Mapping[str, Any]) -> xr.Dataset:
        dims = {name: model.named_vars_to_dims.get(name, ()) for name in named}
        coords = {dim: list(model.coords[dim]) for own in dims.values() for dim in own}
        return xr.Dataset({name: (dims[name], x.get_value()) for name, x in named.items()}, coords)

    constants = dataset({x.name: x for x in model.data_vars if not x.name.startswith("observed_")})
    clone = constants.get("clone_of_visit", constants.get("clone_of_transition"))
    assert clone is not None
    constants["clone_name"] = clone.dims, problem.arrays.clones.index.to_numpy(object)[clone]
    name = problem.likelihood.observed
    return {"observed_data": dataset({name: model[f"observed_{name}"]}), "constant_data": constants}


def _automatic_likelihood(arrays: CohortArrays) -> tuple[str, str]:
    if arrays.has_reads:
        return "reads", "the table has read counts"
    if arrays.sequencing is not None:
        return "pseudo", "the table has VAF but no depth"
    if has_fraction(arrays.counts.count).any():
        return "pseudo", "the sizes are not whole numbers"
    return "exact", "the table has whole counts"


def _size_priors(
    priors: dict[str, Prior], rule: Selection | None, given: set[str]
) -> dict[str, Prior]:
    """A rule fixes the anchor, and with none sizes have no slope, unless the user gives a prior."""
    if rule is None:
        return {key: x for key, x in priors.items() if key != "size_slope" or key in given}
    anchor = Prior(FIXED, {"value": float(rule.at != "first")})
    return priors if "size_anchor" in given else priors | {"size_anchor": anchor}


def resolve(
    cohort: Cohort,
    likelihood: str = "auto",
    model: PathLike | None = None,
    priors: Mapping[str, PriorLike] | None = None,
    covariates: str | Sequence[str] | None = None,
    change_point: str | None = None,
    selection: SelectionLike = "auto",
) -> Settled:
    """Settle every choice against the data, and say what was settled."""
    settings, notes = read_model_file(model), []
    name = settings["likelihood"] if likelihood == "auto" else likelihood
    require_choice(name, ["auto", *LIKELIHOODS], "likelihood")
    if name == "auto":
        name, reason = _automatic_likelihood(arrays_of(cohort))
        notes.append(f"Using the {name} likelihood, since {reason}.")
    asked = specify(settings, name, priors, covariates, change_point)
    chosen = settle_selection(
        cohort, settings["selection"] if selection == "auto" else selection, name
    )

    arrays = arrays_of(chosen.cohort)
    span, observed = follow_up(arrays), observations_of(arrays, name, chosen.rule)
    units = time_units(span) | observed.prior_units(arrays)
    scaled = {key: prior.in_data_units(units) for key, prior in asked.priors.items()}
    scaled = _size_priors(scaled, chosen.rule, {*(priors or ()), *settings.get("stated", ())})
    if arrays.clones["visits"].max() < 3:  # it takes three visits to see a trend
        scaled.pop("rate_trend", None)
    levels = present_levels(arrays, asked.levels)
    if (dropped := [x for x in asked.levels if x not in levels]) and len(arrays.clones) > 1:
        notes.append(
            f"Levels that the data cannot tell from another are left out: {some(dropped)}."
        )
    specification = replace(
        asked, levels=levels, priors=scaled, follow_up=span, selection=chosen.rule
    )
    problem = Problem(arrays, specification, covariate_terms(arrays, asked.covariates))
    variables = plain_model(problem).named_vars
    used = {key: prior for key, prior in scaled.items() if key in variables}

    notes, cautions = (
        [*notes, *chosen.notes, *observed.notes],
        [*observed.cautions, *chosen.cautions],
    )
    if idle := [key for key in priors or () if key not in used]:
        cautions.append(f"This model has no {some(idle)}, so that prior is not used.")
    problem = replace(problem, specification=replace(specification, priors=used))
    return Settled(chosen.cohort, problem, tuple(notes), tuple(cautions)).announced()
