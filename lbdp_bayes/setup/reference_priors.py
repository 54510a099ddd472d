"""A reference as the priors of a new study.

It lends only what is biology: the rates of genes and mutations, and how far clones differ. Each is
widened, since studies differ in their people and their rules. The assay's noise is learnt afresh.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lbdp_bayes._errors import InputError
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.setup.priors import Prior
from lbdp_bayes.setup.reference import ReferenceContent, bundled_references, read_reference
from lbdp_bayes.setup.specification import MODEL_LEVELS, ModelLike, Specification

# The standard deviation of the log of a scale, between studies.
_SCALES_DIFFER = 0.4
# That of a gene's effect between studies, as a share of that between genes.
_GENES_DIFFER = 0.5


def split_off_reference(model: Any) -> tuple[ModelLike, ReferenceContent | None]:
    """The model files among what `model=` was given, and the reference if there is one."""
    given = list(model) if isinstance(model, list | tuple) else [model] * (model is not None)
    files, references = list[Any](), list[ReferenceContent]()
    for one in given:
        is_named = isinstance(one, str) and one in bundled_references()
        if is_named or (isinstance(one, str | Path) and Path(one).suffix == ".json"):
            references.append(read_reference(one))
        else:
            (references if isinstance(one, ReferenceContent) else files).append(one)
    if len(references) > 1:
        raise InputError("model has more than one reference.", "Give one.")
    return files, next(iter(references), None)


def require_like_scales(reference: ReferenceContent, arrays: CohortArrays) -> None:
    """Rates can be lent only between tables of the same kind, in the same unit of time."""
    theirs, ours = reference.population.scales.time_unit, arrays.scales.time_unit
    if theirs != ours:
        raise InputError(
            f"The reference has time in {theirs or 'no stated unit'}, and the table in "
            f"{ours or 'no stated unit'}.",
            "Give the table's time_unit, or use another reference.",
        )


def _log_normal(draws: list[float]) -> Prior:
    """Centred on the draws' root mean square, since those of a scale may reach down to 0."""
    squares = np.square(draws)
    uncertainty = np.std(draws) / np.mean(draws)
    centre, spread = np.log(squares.mean()) / 2, np.hypot(uncertainty, _SCALES_DIFFER)
    return Prior("LogNormal", {"mu": float(centre), "sigma": float(spread)})


def _effects(
    reference: ReferenceContent, arrays: CohortArrays
) -> dict[str, dict[str, list[float]]]:
    """For the cohort's genes and mutations that it lists: the mean, and a factor on the scale."""
    cohort_rate, between_genes = reference.cohort.rate[0], reference.unseen["gene"]
    genes, mutations = {}, {}
    for name in arrays.groups("gene").names.intersection(list(reference.genes)):
        mean, sd = reference.genes[name].rate
        factor = min(np.hypot(sd / (between_genes or np.inf), _GENES_DIFFER), 1)
        genes[name] = [mean - cohort_rate, float(factor)]
    for gene, name in arrays.clones[["gene", "mutation"]].drop_duplicates().to_numpy():
        if name in reference.mutations and gene in genes:
            mutations[name] = [reference.mutations[name][0] - reference.genes[gene].rate[0], 1.0]
    return {"gene": genes, "mutation": mutations}


def with_reference(
    chosen: Specification, reference: ReferenceContent, arrays: CohortArrays, stated: set[str]
) -> Specification:
    """With the reference's priors, but for those that the user `stated`.

    `chosen` has every level that was asked for. The priors tell levels apart where the data cannot,
    so a level drops out only if it has a single group, whose effect then joins the cohort's rate.
    """
    require_like_scales(reference, arrays)
    effects, (mean, sd) = _effects(reference, arrays), reference.cohort.rate
    variance = sd**2 + (reference.unseen["gene"] or abs(mean)) ** 2
    levels = [x for x in chosen.levels if len(arrays.groups(x).names) > 1]
    spreads = reference.unseen | {"clone": np.mean(reference.draws["clone_scale"])}
    for level in (x for x in MODEL_LEVELS if len(arrays.groups(x).names) == 1):
        shift, factor = next(iter(effects.get(level, {}).values()), (0, 1))
        mean, variance = mean + shift, variance + float(factor * spreads[level]) ** 2
    priors = {"cohort_rate": Prior("Normal", {"mu": mean, "sigma": variance**0.5})}
    for name in (f"{level}_scale" for level in MODEL_LEVELS):
        if np.any(reference.draws.get(name, 0)):
            priors[name] = _log_normal(reference.draws[name])
    return replace(
        chosen,
        levels=tuple(levels),
        priors=chosen.priors | {name: x for name, x in priors.items() if name not in stated},
        reference_source=reference.source,
        reference_effects={level: x for level, x in effects.items() if x and level in levels},
    )
