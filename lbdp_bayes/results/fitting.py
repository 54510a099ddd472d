"""The two ways in: `fit` for a result, and `build_model` for the model alone."""

from typing import Any

import pymc as pm

from lbdp_bayes._errors import checked_seed
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.model.build import plain_model
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.results.fit import Fit, checked_fit
from lbdp_bayes.results.preparing import prepare
from lbdp_bayes.results.recording import record_sampling
from lbdp_bayes.sampling.run import Extension, Run
from lbdp_bayes.sampling.transforms import with_transforms
from lbdp_bayes.setup.options import takes_model_options


@takes_model_options
def fit(
    cohort: Cohort,
    likelihood: str = "auto",
    *,
    extend: Extension | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    cores: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    log_likelihood: bool = False,
    sampler: str = "auto",
    **options: Any,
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
    {model options}
    extend
        A function that is given the `pm.Model`, and returns it with terms of your own. Terms
        in `rate_offset` keep the usual speed. With any other change the model is sampled whole.
    draws, tune, chains, target_accept
        Settings of the sampler. The defaults are in `models/default.toml`. Unless `draws` is given,
        chains go on until they meet the checks, to at most 6,000 draws each.
    cores
        Chains to run at once; by default, as many as there are cores.
    seed
        The same seed gives the same draws on any number of cores. Without one, one is chosen and
        kept as `Fit.seed`. If the model is sampled whole, another process may give others.
    progress
        Whether to show a progress bar.
    log_likelihood
        Whether to store the pointwise log-likelihood, which `az.loo` needs.
    sampler
        "auto" sums each clone out, and samples only the hierarchy. The others sample the model of
        `build_model` whole, which is far slower: "compiled" by nutpie, and "pymc" by PyMC's NUTS.

    Returns
    -------
    A `Fit`. Look at its `diagnostics` before its numbers.

    Examples
    --------
    >>> fit = lb.fit(lb.example_cohort(), covariates="smoking", seed=1)
    >>> fit.summary("gene")
    """
    setup = prepare(cohort, likelihood, **options)
    settings = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    run = Run(checked_seed(seed), sampler, cores, progress, settings, extend)
    result = checked_fit(record_sampling(setup, run))
    if log_likelihood:
        result.compute_log_likelihood()
    return result


@takes_model_options
def build_model(cohort: Cohort, likelihood: str = "auto", **options: Any) -> pm.Model:
    """The model that `fit` samples, as a plain, generative PyMC model to inspect or extend.

    Parameters
    ----------
    cohort, likelihood
        As for `fit`.
    {model options}

    Returns
    -------
    A `pm.Model` whose variables are those of `Fit.idata`, so PyMC's tools take the two together.
    To add a term to the growth rates, put it in the place of `rate_offset` with `pm.do`. Do that in
    `fit(extend=...)`, or sample it yourself and give the draws to `Fit.from_idata`.

    Examples
    --------
    >>> model = lb.build_model(fit.cohort)
    >>> pm.sample_posterior_predictive(fit.idata, model)
    """
    problem = prepare(cohort, likelihood, **options).problem
    hierarchy = Hierarchy(problem)
    return with_transforms(plain_model(hierarchy), hierarchy)
