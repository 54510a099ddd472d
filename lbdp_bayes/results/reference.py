"""`Reference`: what a cohort taught, to share, and to apply to new patients."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, some
from lbdp_bayes._files import PathLike, write_text
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results import transfer
from lbdp_bayes.results.fit import Fit, fit_of_new_clones, load
from lbdp_bayes.setup.arms import arms_of, gene_and_arm
from lbdp_bayes.setup.covariates import columns_of, design_matrix
from lbdp_bayes.setup.design import group_names
from lbdp_bayes.setup.priors import parse_prior
from lbdp_bayes.setup.problem import Setup
from lbdp_bayes.setup.reference import (
    ReferenceContent,
    as_json,
    is_a_reference,
    population_in_words,
    read_reference,
    unlike_population,
)
from lbdp_bayes.setup.reference_priors import require_like_scales
from lbdp_bayes.setup.specification import SamplerSettings, Specification, read_model_file


class Reference(ReferenceContent):
    """What a cohort taught, from `Fit.reference` or `load_reference`. It holds no person's data.

    Use it to assess new patients, as the pilot of `plan`, or as priors in `fit(model=...)`.

    Attributes
    ----------
    source
        Where it comes from, and whom to credit.
    population
        Its numbers of `people` and `clones`; and the 5%, 50% and 95% quantiles of `age`, `depth`
        and `follow_up`.
    """

    def apply(
        self,
        new: Cohort | PathLike | pd.DataFrame,
        *,
        seed: int | None = None,
        progress: bool = False,
    ) -> Fit:
        """Fit new clones alone, with the reference as their prior, as `Fit.apply` does.

        It warns of a patient who is unlike the population in age, depth or follow-up.

        Parameters
        ----------
        new
            A cohort, or a table to read. One visit is enough.
        seed, progress
            As for `fit`. The default seed is 0, so the same table gives the same answer.

        Returns
        -------
        A `Fit` that has `summary("clone")`, `predict`, `forecast`, `next_visit` and `onset`.

        Examples
        --------
        >>> new = pd.DataFrame({"gene": "TET2", "age": [68], "alt": 24, "depth": 1000})
        >>> lb.load_reference("sardinia").apply(new).forecast(5)
        """
        return fit_of_new_clones(_settle_new(self, new), 0 if seed is None else seed, progress)

    def save(self, path: PathLike) -> None:
        """Write it as a small JSON file, for `load_reference`.

        Parameters
        ----------
        path
            A file there is replaced only if it is a reference too.

        Examples
        --------
        >>> fit.reference().save("our_cohort.json")
        """
        target = Path(path)
        if target.is_file() and target.stat().st_size and not is_a_reference(target):
            cause = "The reference would replace a file that is no reference."
            raise InputError(cause, "Choose another path.", file=str(path))
        write_text(path, as_json(self))


def load_reference(path: PathLike) -> Reference:
    """Open a reference.

    Parameters
    ----------
    path
        A file that `Reference.save` wrote; or "sardinia", which ships with the package. That one is
        of older adults with no blood cancer, from the data of Fabre et al. (2022).

    Returns
    -------
    The `Reference`.

    Examples
    --------
    >>> print(lb.load_reference("sardinia"))
    """
    return Reference(**vars(read_reference(path)))


def _rate_prior(reference: ReferenceContent, new: CohortArrays) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each new clone's expected rate."""
    unseen, moments = reference.unseen, []
    for gene, mutation in new.clones[["gene", "mutation"]].to_numpy():
        if mutation in reference.mutations:
            (mean, sd), unknown = reference.mutations[mutation], []
        elif gene in reference.genes:
            (mean, sd), unknown = reference.genes[gene].rate, ["mutation"]
        else:
            (mean, sd), unknown = reference.cohort.rate, ["gene", "mutation"]
        moments.append((mean, sd**2 + sum(unseen[x] ** 2 for x in [*unknown, "individual"])))
    means, variances = np.array(moments).T

    terms = [effect.term for effect in reference.effects]
    groups = gene_and_arm(new, arms_of(new, terms, {}))
    variances += np.square([reference.group_spreads.get(x, unseen["arm"]) for x in groups])
    for effect, values in zip(reference.effects, design_matrix(new, terms).T, strict=True):
        other = effect.overall[0], np.hypot(effect.overall[1], effect.between_groups)
        names = group_names(new, effect.term.by or "gene")
        effect_mean, effect_sd = np.array([effect.by_group.get(x, other) for x in names]).T
        means, variances = means + values * effect_mean, variances + (values * effect_sd) ** 2
    return means, np.sqrt(variances)


def _settle_new(reference: ReferenceContent, source: Cohort | PathLike | pd.DataFrame) -> Setup:
    population = reference.population
    cohort = transfer.read_on_scales(source, population.scales, {})
    new, terms = arrays_of(cohort), [effect.term for effect in reference.effects]
    require_like_scales(reference, new)
    if population.depth and not new.has_reads:
        raise InputError("The reference is of reads, and the table has no depth.", "Give a depth.")
    if reference.likelihood == "exact" and new.sequencing is not None:
        raise InputError("The reference is of counted cells, and the table has VAF.")
    used = {*columns_of(terms), *(term.by for term in terms)}
    transfer.require_columns(new, used - {"gene", "mutation", "individual", "age", None})
    priors = {name: parse_prior(name, prior) for name, prior in reference.priors.items()}
    specification = Specification(
        reference.likelihood,
        ("clone",),
        priors,
        covariates=(),
        change_point=None,
        sampler=SamplerSettings(**read_model_file(None)["sampler"]),
        follow_up=population.follow_up[1],
        competition="crowding" in priors,
        may_draw_more=True,
        reference_source=reference.source,
    )
    rate_priors = {"expected_rate": _rate_prior(reference, new)}
    setup = transfer.setup_of_new_clones(cohort, specification, rate_priors)

    notes = [f"Priors come from a reference of people {population_in_words(population)}."]
    genes = new.clones["gene"]
    if len(unlisted := genes[~genes.isin(list(reference.genes)) & (genes != UNSPECIFIED)]):
        notes.append(
            f"The reference has no rate for {some(unlisted.unique())}, so "
            f"that of a typical gene stands in for {counted(len(unlisted), 'clone')}."
        )
    cautions = (*unlike_population(population, new), *setup.cautions)
    return setup._replace(notes=(*notes, *setup.notes), cautions=cautions).announced()


def as_reference(source: Fit | Reference | PathLike) -> Reference:
    """That of a fit, saved or not; or a reference itself, or its name or path."""
    if isinstance(source, str | os.PathLike):
        source = load(source) if Path(source).suffix == ".nc" else load_reference(source)
    if not isinstance(source, Fit | Reference):
        raise InputError(f"Expected a Fit or a Reference, not a {type(source).__name__}.")
    return source.reference() if isinstance(source, Fit) else source
