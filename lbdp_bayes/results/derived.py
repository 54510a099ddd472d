"""What a fit stores beside the model's own variables, for ArviZ and for its summaries."""

import numpy as np
from scipy import sparse

from lbdp_bayes.model.linear import Effect
from lbdp_bayes.model.variables import variable_named
from lbdp_bayes.model.variation import Variation
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.sudden import effects_with_sudden_clones
from lbdp_bayes.results.summaries import level_draws, levels_with_rates

_RATES_OF_GROUPS = {"gene": "gene_rate", "mutation": "mutation_rate"}
_DRAWS_AT_ONCE = 100


def store(record: Record, name: str, dim: str | None, draws: Floats) -> None:
    """Put a variable, which has a row for each draw, into the record's posterior."""
    posterior, values = record.posterior, draws.astype(variable_named(name).dtype, copy=False)
    if dim is None:
        posterior[name] = ("chain", "draw"), values.reshape(record.shape)
    else:
        posterior[name] = ("chain", "draw", dim), values.reshape(*record.shape, -1)
        if dim not in posterior.coords:
            posterior[dim] = list(record.arrays.groups(dim).names)
    record.idata["posterior"] = posterior


def _in_blocks(record: Record) -> list[dict[str, Floats]]:
    draws, starts = record.draws, range(0, int(np.prod(record.shape)), _DRAWS_AT_ONCE)
    return [{name: x[k : k + _DRAWS_AT_ONCE] for name, x in draws.items()} for k in starts]


def _add_parts_of_clones(record: Record) -> None:
    """For draws from the plain model, in which each clone's class is summed out."""
    rng, parts = record.generator(None), []
    for draws in _in_blocks(record):
        variation, own = (
            Variation(record.hierarchy, draws),
            draws["growth_rate"] - draws["expected_rate"],
        )
        parts.append(variation.draw_parts(rng, variation.draw_classes(rng), own))
    for name in parts[0]:
        store(record, name, "clone", np.vstack([part[name] for part in parts]))


def from_hotspots(record: Record, is_real: np.ndarray) -> Floats:
    """By draw and gene, the effects of its recurrent mutations, each by its share of the clones.

    A gene's next clones will have those mutations about as often. Any other mutation will be a new
    one, whose effect is 0 on average. Each clone counts by its weight in `is_real`.
    """
    (gene, names), (mutation, sites) = (record.arrays.groups(x) for x in ("gene", "mutation"))
    share = is_real / np.bincount(gene, is_real).clip(1)[gene]
    share *= (np.bincount(mutation, is_real) - 1).clip(0, 1)[mutation]
    weights = sparse.csc_array((share, (mutation, gene)), (len(sites), len(names)))
    weights.eliminate_zeros()
    recurrent = np.unique(weights.indices)
    return record.draws["mutation_effect"][:, recurrent] @ weights[recurrent]


def _add_spreads(record: Record) -> None:
    """That of mutations includes the hotspots, and that of clones their shocks and arms."""
    hierarchy, blocks = record.hierarchy, _in_blocks(record)
    if isinstance(effect := hierarchy.variables.get("mutation_effect"), Effect):
        variance = [np.mean(effect.scale.value(draws) ** 2, axis=1) for draws in blocks]
        store(record, "mutation_spread", None, np.sqrt(np.concatenate(variance)))
    if record.specification.has_own_rates:
        variations = (Variation(hierarchy, draws) for draws in blocks)
        variance = [np.mean(x.lasting_variance(1) + x.passing_variance(1), 1) for x in variations]
        store(record, "clone_spread", None, np.sqrt(np.concatenate(variance)))


def add_derived_variables(record: Record) -> None:
    """Complete the posterior of a new fit, in place."""
    if "log_odds" in record.posterior and "passing_rate" not in record.posterior:
        _add_parts_of_clones(record)
    if not record.has_hierarchy:
        return
    _add_spreads(record)
    if "mutation" in record.specification.levels:
        store(record, "gene_hotspot_effect", "gene", from_hotspots(record, record.problem.p_real))
    if record.terms and record.hierarchy.sudden:
        for (name, dim), draws in effects_with_sudden_clones(record).items():
            store(record, name, dim, draws)
    for level, name in _RATES_OF_GROUPS.items():
        if level in levels_with_rates(record):
            store(record, name, level, level_draws(record, level))
