"""Coordinates for the clones' sizes, and for the location of those."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable

from lbdp_bayes.distributions.path import PathLaw
from lbdp_bayes.engine.coordinates import Coordinates
from lbdp_bayes.engine.guided import Evidence
from lbdp_bayes.model.parameters import constant
from lbdp_bayes.setup.observations import Reads
from lbdp_bayes.setup.trend import Trend


def guide_sizes(
    coordinates: Coordinates, reads: Reads, trend: Trend, law: PathLaw, evidence: Evidence
) -> TensorVariable:
    """Each clone's size at the anchor, given the `evidence` of its reads on that."""
    location, spread, clones = law.size_location, law.size_spread, len(reads.by_hand)
    size = location + coordinates.guided("size", spread, evidence.minus(location), clones)
    if reads.deciding is None:
        _guide_location(coordinates, evidence.on_mean(spread**2))
    else:
        _guide_location_beyond_an_edge(coordinates, trend, law, reads.is_used)
        coordinates.log_densities.append(law.log_edge_factor(size))
    return size


def _by_group(model: pm.Model, evidence: Evidence) -> Evidence:
    return evidence.pooled(model["size_group_of_clone"], model.dim_lengths["size_group"])


def _guide_location(coordinates: Coordinates, evidence: Evidence) -> None:
    model = coordinates.model
    if "size_group_effect" not in model:
        coordinates.guide("size_mean", evidence.total())
        return
    groups = _by_group(model, evidence)
    mean = coordinates.guide("size_mean", groups.on_mean(model["size_group_spread"] ** 2).total())
    coordinates.guide("size_group_effect", groups.minus(mean))


def _guide_location_beyond_an_edge(
    coordinates: Coordinates, trend: Trend, law: PathLaw, is_used: np.ndarray
) -> None:
    """Far out in a normal tail, sizes show only its location over its variance."""
    model, variance = coordinates.model, law.size_spread**2
    highest = pd.Series(trend.fitted).groupby(trend.clone).max().to_numpy()
    centre = highest[is_used].mean()
    if "size_group_effect" in model:
        effect = model["size_group_effect"]
        no_effect = pt.zeros(model.dim_lengths["size_group"])
        left_out = {effect: no_effect, model["size_mean"]: constant(0)}
        from_rates = graph_replace(law.size_location, left_out)
        # For each unit of that ratio, the kept clones' sizes move by their own variance.
        precision = is_used * max(highest[is_used].var(), 0.01) / variance**2
        evidence = Evidence(is_used * (highest - centre) / variance, precision).minus(from_rates)
        coordinates.guide("size_group_effect", _by_group(model, evidence))
        centre -= (effect[model["size_group_of_clone"]] * (is_used / is_used.sum())).sum()
    coordinates.rescale("size_mean", centre, variance / 10)
    coordinates.rescale("size_slope", 0.0, variance / (30 * trend.rates.mean_and_spread()[1]))
