"""`Fit`: the public face of a fitted model. Modules that import PyMC are imported on use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

import lbdp_bayes
from lbdp_bayes._errors import ConvergenceWarning, checked_seed, logger, require_choice, warn
from lbdp_bayes._files import PathLike
from lbdp_bayes.cohort.arrays import LEVELS
from lbdp_bayes.cohort.cohort import Cohort
from lbdp_bayes.cohort.edges import uncorrected
from lbdp_bayes.reading.tables.load import Source
from lbdp_bayes.results import (
    checks,
    comparator,
    contrasts,
    convergence,
    display,
    effects,
    exporting,
    groups,
    methods_text,
    mle_check,
    next_visit,
    onset,
    people,
    predictions,
    quality,
    storage,
    summaries,
    tidy_draws,
    transfer,
)
from lbdp_bayes.results.doubts import doubts
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions
from lbdp_bayes.sampling.diagnostics import Diagnostics
from lbdp_bayes.setup.options import takes_model_options
from lbdp_bayes.setup.problem import Setup


class Fit:
    """A fitted model, as returned by `fit`, `load` or `Fit.from_idata`.

    Rates are per unit of the cohort's time. Intervals are equal-tailed, and hold `ci_prob`. Methods
    that draw random numbers use the fit's seed unless they are given another.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @classmethod
    @takes_model_options
    def from_idata(
        cls,
        idata: xr.DataTree,
        cohort: Cohort,
        likelihood: str = "auto",
        *,
        seed: int | None = None,
        **options: Any,
    ) -> "Fit":
        """Take over draws that you made yourself, from `build_model` or an extension of it.

        Your own variables are kept, checked and saved. Predictions use the package's equations,
        so they hold for a term in the growth rates, but not if you changed the paths or the reads.

        Parameters
        ----------
        idata
            What `pm.sample` returned. It is not changed.
        cohort, likelihood
            As they were given to `build_model`, like all the options of the model.
        {model options}
        seed
            For later predictions.

        Returns
        -------
        A `Fit`, with a `ConvergenceWarning` if the draws fail the checks.

        Examples
        --------
        >>> idata = pm.sample(model=lb.build_model(cohort), random_seed=1)
        >>> lb.Fit.from_idata(idata, cohort).summary("gene")
        """
        from lbdp_bayes.results.preparing import prepare
        from lbdp_bayes.results.recording import record_draws

        return checked_fit(record_draws(idata, prepare(cohort, likelihood, **options), seed))

    @property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ and for PyMC's tools. Every result follows changes made to them."""
        return self._record.idata

    @property
    def cohort(self) -> Cohort:
        """The cohort that was fitted, with a censored row for each visit taken as uncalled."""
        return self._record.cohort

    @property
    def likelihood(self) -> str:
        """The name of the likelihood that was used."""
        return self._record.specification.likelihood

    @property
    def specification(self) -> dict[str, Any]:
        """The model as used, with its priors in the data's units and its `model_version`."""
        return self._record.specification.to_dict()

    @property
    def seed(self) -> int:
        """The seed of the sampler, and by default of every later random number."""
        return self._record.seed

    @property
    def notes(self) -> tuple[str, ...]:
        """What the model chose, and what it did with awkward observations."""
        return self._record.cautions + self._record.notes

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the draws can be trusted. Read this first."""
        return convergence.diagnostics(self._record)

    def summary(
        self,
        level: str = "gene",
        *,
        by: str | None = None,
        ci_prob: float = 0.95,
        scale: str = "rate",
        margin: float | None = None,
    ) -> pd.DataFrame:
        """Growth rates at one level.

        Parameters
        ----------
        level
            "clone", "mutation", "gene", "individual" or "cohort". A mutation's rate is
            cohort + gene + mutation, and an individual's is cohort + individual. A gene's is the
            mean over its clones: cohort + gene, and its recurrent mutations by their shares.
            Each is the rate of the clones that were detected, which tend to be the faster ones.

            It can also be "codon", as in DNMT3A R882, or any column that is constant within a
            clone, such as a class of genes. Such a group has the mean rate of its clones.
        by
            A covariate or an exposure, to give each group's rate in each arm. The other covariates
            are held as they are in the whole cohort.
        ci_prob
            The probability that the interval holds.
        scale
            "rate"; "percent", the per cent by which a clone grows in a year; or "doubling_time",
            which is infinite for a rate of 0 or less.
        margin
            A rate within this of 0 counts as static, and `p_static` and `p_shrinking` are added.

        Returns
        -------
        A row per group, with `mean, sd, lower, upper, p_growing, clones, ess, r_hat`. Doubling
        times have a `median` in place of `mean` and `sd`. If calls were weighed, a clone has its
        rate if real and its `p_real`, and a group has its expected number of `real_clones`.

        Examples
        --------
        >>> fit.summary("mutation").nlargest(5, "mean")
        """
        shown = SummaryOptions(ci_prob, scale, margin)
        if level in LEVELS and by is None:
            return summaries.summary(self._record, level, shown)
        return groups.group_summary(self._record, level, by, shown)

    def draws(
        self, level: str = "clone", *, most: int | None = None, by: str | None = None
    ) -> pd.DataFrame:
        """Draws of growth rates as a tidy table, to carry their uncertainty into another model.

        Parameters
        ----------
        level, by
            As for `summary`. The level can also be "fastest", for each person's fastest real clone
            in each draw; or "effects", for those of the covariates and exposures.
        most
            Keep only so many draws, evenly spaced.

        Returns
        -------
        A row per draw and group, with `chain, draw`, the group, and `growth_rate`. "fastest" has
        both `individual` and `clone`. "effects" has each `effect`, its `group` and its `value`.

        Examples
        --------
        >>> fit.draws("fastest", most=100).groupby(["chain", "draw"])
        """
        return tidy_draws.tidy_draws(self._record, level, most, by)

    def call_summary(self) -> pd.DataFrame:
        """Which calls are real clones: the posterior probability of each kind.

        A blip is high in one sample only. A noisy site stays near the study's threshold, often in
        several people. Real clones include those that are static, shrink or newly appear.

        Returns
        -------
        A row per clone, with `p_real`, `p_blip`, `p_noisy_site` and `p_germline`. The `verdict` is
        "cannot tell" unless one of them reaches 0.9, and for any likely blip with only two visits.
        Each call counts by its `p_real`. `used` is False only where your own verdict rules it out.

        Examples
        --------
        >>> fit.call_summary().nsmallest(5, "p_real")
        """
        return quality.call_summary(self._record)

    def sample_summary(self) -> pd.DataFrame:
        """Which samples may hold another person's blood. No sample is ever reassigned.

        Returns
        -------
        A row per person and visit, with `p_suspect` and its `reason`. A swap may have a likely
        `partner` and `partner_time`. From a chance of 0.3, the sample's reads are not `used`.

        Examples
        --------
        >>> fit.sample_summary().query("p_suspect > 0.1")
        """
        return quality.sample_summary(self._record)

    def clonal_structure(self) -> pd.DataFrame:
        """Which of each person's variants are in the same cells.

        Returns
        -------
        A row per pair of a person's clones, indexed by `first` and `second`, with `p_separate`,
        `p_same`, `p_first_contains` and `p_second_contains`. "Same" includes a subclone that has
        filled its parent. The `verdict` is "cannot tell" unless one of them reaches 0.9.

        Examples
        --------
        >>> fit.clonal_structure().nsmallest(5, "p_separate")
        """
        return people.clonal_structure(self._record)

    def compare_mle(
        self,
        level: str | None = None,
        method: str = "approx",
        *,
        ci_prob: float = 0.95,
        effects: bool = False,
    ) -> pd.DataFrame:
        """The posterior beside a frequentist estimate.

        Means and regressions are of each clone's own approximate MLE, with intervals clustered by
        person. There a zero counts as half a read or cell, and a censored value as half its limit.

        Parameters
        ----------
        level, ci_prob
            As for `summary`, or for `covariate_summary` with `effects`. The default level is
            "clone", or the groups that the effects were fitted by.
        method
            Any method of `estimate`.
        effects
            Whether to compare the effects of covariates and exposures, and not the rates.

        Returns
        -------
        The summary, with `mle, mle_se, mle_lower, mle_upper`. For effects, those come from a
        regression on all the terms, with an intercept for each gene.

        For rates, `mle` pools a group's clones, so the largest weigh most. Compare a group with
        `mean_mle` instead, which has `mean_mle_se, mean_mle_lower, mean_mle_upper` and
        `clones_with_zeros`. Rates also have `mle_status` and `shrinkage`: the share of the way from
        `mle` to the cohort's rate that the posterior mean has moved. That can leave 0 to 1, since
        a clone is drawn to its own gene and person.

        Examples
        --------
        >>> fit.compare_mle("gene")[["mean", "mean_mle"]]
        """
        record = self._record
        if rule := record.specification.selection:
            logger.info(uncorrected(rule, "The MLE"))
        if not effects:
            return comparator.compare_rates(record, level or "clone", method, ci_prob)
        require_choice(method, ["approx"], "method for effects")
        level = level or comparator.main_effect_level(record)
        return comparator.compare_effects(record, level, ci_prob)

    def mle_check(self, *, ci_prob: float = 0.95, seed: int | None = None) -> pd.DataFrame:
        """Whether the model matches what the clones of each gene and arm did. `fit` warns if not.

        The mean and spread of their own MLEs are set among those of 1,000 replicates of the study,
        with new clones, paths and reads, which meet the study's rule.

        Parameters
        ----------
        ci_prob, seed
            The share of replicates that an interval holds, and a seed in place of the fit's.

        Returns
        -------
        A row for each of the 20 largest groups that have five clones or more. The observed `mean`
        and `spread` (median absolute deviation) each have the `model_` median and interval, and a
        `p_` value. `misfit` is "mean", "spread" or "none", allowing for the number of groups.

        Examples
        --------
        >>> fit.mle_check().query("misfit != 'none'")
        """
        return mle_check.mle_check(self._record, ci_prob, seed)

    def contrast(
        self,
        first: contrasts.Names,
        second: contrasts.Names,
        level: str | None = None,
        *,
        effect: str | None = None,
        within: contrasts.Names | None = None,
        scale: str = "difference",
        ci_prob: float = 0.95,
    ) -> pd.Series:
        """The rate of `first` against that of `second`.

        Parameters
        ----------
        first, second
            Each is a gene, mutation, individual, clone, arm, codon or value of a column, looked up
            in that order. A list is a set of them, whose members count by their numbers of clones.
        level, ci_prob
            The one level, column or exposure to look in, and the probability that the interval
            holds. The arms of an exposure, or of a column of 0 and 1, are "yes" and "no".
        effect
            A covariate or exposure that was fitted by group, to compare its effects on the two.
        within
            For two arms, the genes or other groups to compare them in. By default it is all clones.
        scale
            "difference" is first − second. "reduction" is the per cent by which the first is lower.

        Returns
        -------
        The difference as in `summary`, with `p_faster`, the chance that it is above 0. A reduction
        has a `median` in place of `mean` and `sd`.

        Examples
        --------
        >>> fit.contrast(["GENE1", "GENE2"], "GENE3")["p_faster"]
        """
        return contrasts.contrast(
            self._record, (first, second), level, effect, within, scale, ci_prob
        )

    def covariate_summary(
        self, level: str = "cohort", *, ci_prob: float = 0.95, scale: str = "rate"
    ) -> pd.DataFrame:
        """Each covariate's effect on the growth rate.

        Parameters
        ----------
        level
            "cohort" for the overall effects, or the group after the bar of "therapy | gene".
            "sample" is for the `sample_covariates`, whose effects are on the log of the measured
            VAF. That table also has each effect as a `vaf_ratio`, and each category's floor.
        ci_prob, scale
            As for `summary`. As "percent", it is how much more a clone grows in a year.

        Returns
        -------
        A row per number or category (and group), with its effect per unit or against `reference`.

        Examples
        --------
        >>> lb.fit(cohort, covariates="smoking").covariate_summary()
        """
        if level == "sample" and level not in effects.groupings(self._record, "covariate"):
            return quality.sample_effect_summary(self._record, ci_prob)
        return effects.effect_summary(
            self._record, "covariate", level, SummaryOptions(ci_prob, scale)
        )

    def exposure_summary(
        self, level: str = "cohort", *, ci_prob: float = 0.95, scale: str = "rate"
    ) -> pd.DataFrame:
        """What one unit of each exposure's dose adds to the growth rate, while it lasts.

        Parameters
        ----------
        level
            "cohort" for the effect on a typical group; or "gene", or whatever `exposures_by` was.
        ci_prob, scale
            As for `covariate_summary`.

        Returns
        -------
        A row per exposure (and group), with `p_positive` and the number of `exposed_clones`.

        Examples
        --------
        >>> lb.fit(cohort, exposures="therapy.csv").exposure_summary("gene")
        """
        return effects.effect_summary(
            self._record, "exposure", level, SummaryOptions(ci_prob, scale)
        )

    def change_summary(
        self, level: str = "gene", *, ci_prob: float = 0.95, scale: str = "rate"
    ) -> pd.DataFrame:
        """What the change point adds to the growth rate.

        Parameters
        ----------
        level
            "cohort", "gene" or "clone".
        ci_prob, scale
            As for `covariate_summary`.

        Returns
        -------
        A row per group, as in `summary`, with `p_positive`.

        Examples
        --------
        >>> lb.fit(treated, change_point="therapy_age").change_summary("cohort")
        """
        return effects.change_summary(self._record, level, SummaryOptions(ci_prob, scale))

    def variance_summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Where the differences between clones lie.

        Parameters
        ----------
        ci_prob
            The probability that the intervals hold.

        Returns
        -------
        Each level's `scale` (a standard deviation of rates) and `share` of their variance.

        Examples
        --------
        >>> fit.variance_summary()["share"]
        """
        return summaries.variance_summary(self._record, ci_prob)

    def predict(
        self, table: pd.DataFrame, *, exposures: Source | None = None, seed: int | None = None
    ) -> xr.Dataset:
        """Draw clones' sizes at any times.

        Parameters
        ----------
        table
            With the columns `clone` and `time`, and optionally `depth`, `alt` or `count`. It may
            have the fit's `sample_covariates` too, and is otherwise for reference samples.
        exposures, seed
            As for `forecast`.

        Returns
        -------
        `vaf` (or `count`) over `chain, draw, row`. It has `alt` if the table has `depth`, and the
        `log_density` of the given reads if the table has `alt` too (or of a given later `count`).
        A fit of reads adds `cell_fraction`. Clones that compete move together within each draw.

        Examples
        --------
        >>> fit.predict(pd.DataFrame({"clone": "C001", "time": [80, 85]}))["vaf"]
        """
        return predictions.predict(self._record, table, seed, exposures)

    def forecast(
        self,
        horizon: float,
        thresholds: Sequence[float] | None = None,
        *,
        level: str = "clone",
        exposures: Source | None = None,
        ci_prob: float = 0.95,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Each clone's size at some time after its last visit.

        Parameters
        ----------
        horizon
            How long after, in the cohort's unit of time.
        thresholds
            VAFs (by default 2% and 10%) or counts.
        level
            "clone", or "individual" for each person's largest clone, whichever that then is.
        exposures
            A schedule in the form that `fit` takes, which holds from each person's last visit on.
            An empty table means none. By default the fitted windows run their course.
        ci_prob, seed
            The probability that the interval holds, and a seed in place of the fit's.

        Returns
        -------
        A row per clone, with the median, an interval, and the chance of being at or above each
        threshold by then, as `p_above_0.02` and so on. Count likelihoods add `p_extinct`.
        A person's row names the clone most likely to be the `largest`, with `p_largest`.

        Examples
        --------
        >>> fit.forecast(5, [0.1]).nlargest(5, "p_above_0.1")
        """
        record = self._record
        table = predictions.forecast(record, horizon, thresholds, ci_prob, seed, level, exposures)
        for caution in predictions.carried_effects(record, horizon, exposures is not None):
            warn(caution)
        return table

    def next_visit(self, *, depth: int | None = None, seed: int | None = None) -> pd.DataFrame:
        """How long after its last visit another sample could show that each clone has changed.

        A sample shows a change if it lies outside the 95% range of samples taken at the last visit.

        Parameters
        ----------
        depth, seed
            The new sample's depth, by default the clone's usual one; and a seed as for `forecast`.

        Returns
        -------
        A row per clone. `wait_50` is the wait that gives an even chance of that, and `wait_80` a
        chance of 80%. A wait is infinite if it is over three times the cohort's follow-up.

        Examples
        --------
        >>> fit.next_visit().nsmallest(5, "wait_80")
        """
        return next_visit.next_visit(self._record, depth, seed)

    def onset(self, *, ci_prob: float = 0.95, seed: int | None = None) -> pd.DataFrame:
        """The age at which each clone began from one cell.

        It is taken to have always grown at `growth_rate`, plus `rate_change` after a change point.

        Parameters
        ----------
        ci_prob, seed
            As for `forecast`.

        Returns
        -------
        A row per clone, with the median `onset` and an interval. `p_within_lifetime` is the chance
        that a surviving clone founded at birth would have reached this size. Below 0.5 the `status`
        is doubtful, and below 0.05 no age is given. It is doubtful too if the rate's interval
        reaches 0.

        Examples
        --------
        >>> fit.onset().query("status == 'ok'")
        """
        return onset.onset(self._record, ci_prob, seed)

    def apply(
        self,
        new: Cohort | PathLike | pd.DataFrame,
        *,
        exposures: Source | None = None,
        seed: int | None = None,
        progress: bool = False,
    ) -> "Fit":
        """Fit new clones alone, with this cohort's posterior as their prior.

        Parameters
        ----------
        new
            A cohort, or a table to read. One visit is enough, and the gene or mutation may be one
            that the cohort lacks. The cohort's rule of selection does not apply to them.
        exposures, seed, progress
            As for `fit`.

        Returns
        -------
        A `Fit` that has `summary("clone")`, `predict`, `forecast`, `next_visit` and `onset`.

        Examples
        --------
        >>> new = pd.DataFrame({"gene": "GENE1", "age": [68], "alt": 24, "depth": 1000})
        >>> fit.apply(new).forecast(5)
        """
        record = self._record
        setup = transfer.settle_new(record, new, exposures)
        return fit_of_new_clones(setup, self.seed if seed is None else seed, progress)

    def reference(self, source: str | None = None) -> "lbdp_bayes.Reference":
        """What this cohort taught, in a form that can be shared.

        It has no person's rows, rate or name, and no gene, mutation or category that fewer than
        three people have. Its rates are those with no exposure, and before any change point.

        Parameters
        ----------
        source
            What the cohort is, and whom to credit. By default it is only the cohort's size.

        Returns
        -------
        A `Reference`, to `save`, to `apply`, to plan from, or to use as priors.

        Examples
        --------
        >>> fit.reference("Our ageing cohort, 2015 to 2025").save("our_cohort.json")
        """
        # A reference makes fits in its turn, so its module cannot be imported from here.
        return lbdp_bayes.Reference(**vars(exporting.reference_content(self._record, source)))

    def methods_text(self) -> str:
        """A draft of a paper's methods: what this fit assumed, and how it was checked.

        Returns
        -------
        Plain text, with versions and numbered citations. The priors are in `specification`.

        Examples
        --------
        >>> print(fit.methods_text())
        """
        return methods_text.methods_text(self._record)

    def compute_log_likelihood(self) -> xr.Dataset:
        """Add the pointwise log-likelihood to `idata`.

        Returns
        -------
        The new group `log_likelihood`.

        Examples
        --------
        >>> fit.compute_log_likelihood()
        >>> az.loo(fit.idata)
        """
        group = checks.log_likelihood(self._record)
        self.idata["log_likelihood"] = xr.DataTree(group)
        return group

    def sample_posterior_predictive(self, *, seed: int | None = None) -> xr.Dataset:
        """Add replicates of the observations to `idata`.

        Parameters
        ----------
        seed
            In place of the fit's.

        Returns
        -------
        The new group `posterior_predictive`.

        Examples
        --------
        >>> fit.sample_posterior_predictive()["alt"].mean(["chain", "draw"])
        """
        group = checks.posterior_predictive(self._record, seed)
        self.idata["posterior_predictive"] = xr.DataTree(group)
        return group

    def sample_prior_predictive(self, draws: int = 500, *, seed: int | None = None) -> xr.Dataset:
        """Add the groups `prior` and `prior_predictive` to `idata`.

        Parameters
        ----------
        draws, seed
            How many to make, and a seed in place of the fit's.

        Returns
        -------
        The new group `prior_predictive`.

        Examples
        --------
        >>> fit.sample_prior_predictive(100)["alt"].quantile([0.05, 0.95])
        """
        drawn = checks.prior_predictive(self._record, draws, seed)
        for name in ("prior", "prior_predictive"):
            self.idata[name] = drawn[name].to_dataset()
        return self.idata["prior_predictive"].to_dataset()

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which holds the cohort's rows too.

        Parameters
        ----------
        path
            An earlier file there keeps its permissions, and is left whole if saving fails. A full
            disk raises `OSError`, and the fit can then be saved elsewhere.

        Examples
        --------
        >>> fit.save("fit.nc")
        """
        storage.save(self._record, path)

    def __repr__(self) -> str:
        return display.as_text(self._record)

    def _repr_html_(self) -> str:
        return display.as_html(self._record)


def record_of(fit: Fit) -> Record:
    """For the layers below. As an attribute, it would be public for good."""
    return fit._record


def checked_fit(record: Record) -> Fit:
    """Warn of faults in the sampling, and then of any in the model, which the notes keep."""
    if (verdict := convergence.diagnostics(record)).advice:
        warn(str(verdict), ConvergenceWarning)
    try:
        said = doubts(record, mle_check.check_if_possible(record)) if record.complete else []
    except KeyboardInterrupt:
        said = ["The checks of the model were interrupted. Fit.mle_check() makes the main one."]
    for doubt in said:
        warn(doubt)
    return Fit(replace(record, cautions=(*record.cautions, *said)))


def fit_of_new_clones(setup: Setup, seed: int, progress: bool) -> Fit:
    """Sample the problem that `apply` has set up."""
    from lbdp_bayes.results.recording import record_sampling
    from lbdp_bayes.sampling.run import Run

    return checked_fit(record_sampling(setup, Run(checked_seed(seed), progress=progress)))


def load(path: PathLike) -> Fit:
    """Open a saved fit. Its draws, rows, notes and summaries keep their numbers.

    Parameters
    ----------
    path
        A file written by `Fit.save` or `lbdp fit`, in this or any earlier release.

    Returns
    -------
    The `Fit`.

    Examples
    --------
    >>> lb.load("fit.nc").summary("gene")
    """
    return Fit(storage.load(path))


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits by LOO, refusing the comparisons that mean nothing.

    Parameters
    ----------
    fits
        Two or more fits of the same observations under the same rule of selection, by name.

    Returns
    -------
    The table of `az.compare`, best first.

    Examples
    --------
    >>> lb.compare({"default": fit, "by gene": lb.fit(cohort, model="by_gene")})
    """
    return checks.rank({name: record_of(fit) for name, fit in fits.items()})
