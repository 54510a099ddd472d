"""The two ways in: `fit` for a result, and `build_model` for the model alone."""

from collections.abc import Mapping, Sequence

import pymc as pm

from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.engine.sampling import Run
from lbdp_bayes.engine.transforms import model_for_pymc
from lbdp_bayes.model.choices import choices_among, resolve
from lbdp_bayes.model.chosen import SelectionLike
from lbdp_bayes.model.priors import PriorLike
from lbdp_bayes.model.specification import ModelLike
from lbdp_bayes.reading.tables.load import Source
from lbdp_bayes.results.fit import Fit, checked_fit
from lbdp_bayes.results.recording import checked_seed, record_sampling


def fit(
    cohort: Cohort,
    likelihood: str = "auto",
    *,
    model: ModelLike = None,
    priors: Mapping[str, PriorLike] | None = None,
    covariates: str | Sequence[str] | None = None,
    reference: Mapping[str, object] | None = None,
    exposures: Source | None = None,
    exposures_by: str | None = "gene",
    change_point: str | None = None,
    selection: SelectionLike = "auto",
    competition: bool | None = None,
    structure: Source | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    log_likelihood: bool = False,
    sampler: str = "auto",
) -> Fit:
    """Fit the hierarchical model by NUTS, starting near the approximate MLE.

    Convergence is checked afterwards, with a `ConvergenceWarning` if it fails. Ctrl-C returns the
    draws made so far, marked as incomplete.

    Parameters
    ----------
    cohort
        From `read_cohort`.
    likelihood
        "reads", "exact", "pseudo" or "gaussian". "auto" picks "reads" for read counts, "exact"
        for whole counts, and "pseudo" for VAF alone or other sizes, and says which.
    model
        The name of a file in `models/`, or the path of your own; or a list, laid one over another.
        "draft" is a short run for a first look.
    priors
        Priors by name, in the data's units, such as `{"gene_scale": "HalfNormal(0.05)"}`. A number
        fixes the parameter.
    covariates
        Columns, numeric or categorical, that shift the growth rate. "age" is age at first visit.
        "therapy | gene" gives each gene, or each group of any other column, its own effect.
    reference
        The category that each covariate's others are compared with, as in `{"smoking": "never"}`.
        By default it is the one that sorts first.
    exposures
        A table or file of `individual, exposure, start, end` and perhaps `dose`. While a window is
        open, the exposure's effect times the dose is added to the rates of that person's clones.
    exposures_by
        The groups that each have their own effect of an exposure, or None for one effect on all.
    change_point
        A column with the time at which each person's rates change, or blank if they do not.
    selection
        How the study chose its variants: a `Selection`, or "none". "auto" reads the rule off the
        table if its VAFs have a lower edge, and says what it found.
    competition
        Whether a person's clones share one pool of cells. By default they do, for read counts.
    structure
        What is known of pairs of clones, as a table or file of `first, second, relation`. The
        relation is "separate", "same", "first_contains" or "second_contains".
    draws, tune, chains, target_accept
        Settings of the sampler. The defaults are in `models/default.toml`. Unless `draws` is given,
        chains go on until they meet the checks, to at most 6,000 draws each. Unless `draws` or
        `target_accept` is given, chains that diverge begin again with smaller steps.
    cores
        Chains to run at once; by default, as many as there are cores.
    seed
        The same seed gives the same draws. Without one, one is chosen and kept as `Fit.seed`.
    progress
        Whether to show a progress bar.
    log_likelihood
        Whether to store the pointwise log-likelihood, which `az.loo` needs.
    sampler
        "auto" is the fast engine, if the installed nutpie and PyTensor are as it expects. "pymc" is
        `pm.sample` with PyMC's own NUTS, on the model of `build_model`. It is several times slower.

    Returns
    -------
    A `Fit`. Look at its `diagnostics` before its numbers.

    Examples
    --------
    >>> fit = lb.fit(lb.example_cohort(), covariates="smoking", seed=1)
    >>> fit.summary("gene")
    """
    settled = resolve(cohort, **choices_among(locals()))
    settings = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    run = Run(checked_seed(seed), sampler, cores, progress, settings, target_accept is None)
    result = checked_fit(record_sampling(settled, run))
    if log_likelihood:
        result.compute_log_likelihood()
    return result


def build_model(
    cohort: Cohort,
    likelihood: str = "auto",
    *,
    model: ModelLike = None,
    priors: Mapping[str, PriorLike] | None = None,
    covariates: str | Sequence[str] | None = None,
    reference: Mapping[str, object] | None = None,
    exposures: Source | None = None,
    exposures_by: str | None = "gene",
    change_point: str | None = None,
    selection: SelectionLike = "auto",
    competition: bool | None = None,
    structure: Source | None = None,
) -> pm.Model:
    """The model that `fit` samples, as a plain, generative PyMC model to inspect or extend.

    Parameters
    ----------
    cohort, likelihood, model, priors, covariates, reference, exposures, exposures_by, change_point
        As for `fit`.
    selection, competition, structure
        As for `fit`.

    Returns
    -------
    A `pm.Model` whose variables are those of `Fit.idata`, so PyMC's tools take the two together.
    To add a term to the growth rates, put it in the place of `rate_offset` with `pm.do`, sample,
    and give the draws to `Fit.from_idata`.

    Examples
    --------
    >>> model = lb.build_model(fit.cohort)
    >>> pm.sample_posterior_predictive(fit.idata, model)
    """
    settled = resolve(cohort, **choices_among(locals()))
    return model_for_pymc(settled.problem)
