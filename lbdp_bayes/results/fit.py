"""`Fit`: the public face of a fitted model."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lbdp_bayes._errors import InputError, some, warn
from lbdp_bayes._files import PathLike
from lbdp_bayes.cohort.cohort import Cohort, facts_html
from lbdp_bayes.inference.diagnostics import Diagnostics, diagnose
from lbdp_bayes.results import predictions, storage, summaries
from lbdp_bayes.results.record import Record

_ROWS_SHOWN = 10


class Fit:
    """A fitted model, as returned by `fit` or `load`.

    Rates are per unit of the cohort's time. Intervals are equal-tailed, and hold `ci_prob`. Methods
    that draw random numbers use the fit's seed unless they are given another.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._summaries: dict[tuple[str, float], pd.DataFrame] = {}

    @property
    def idata(self) -> xr.DataTree:
        """The draws for ArviZ, with `growth_rate` over the dimension `clone`."""
        return self._record.idata

    @property
    def cohort(self) -> Cohort:
        return self._record.cohort

    @property
    def likelihood(self) -> str:
        """The name of the likelihood that was used."""
        return self._record.specification.likelihood

    @property
    def specification(self) -> dict[str, Any]:
        """The likelihood, levels, priors in the data's units, covariates and sampler settings."""
        return self._record.specification.to_dict()

    @property
    def seed(self) -> int:
        return self._record.seed

    @property
    def notes(self) -> tuple[str, ...]:
        """What the model chose, and what it did with awkward observations."""
        return self._record.notes

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self.idata, self._record.specification.sampler, self._record.clone_checks)

    def summary(self, level: str = "gene", *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Growth rates by "clone", "mutation", "gene", "individual" or "cohort".

        The columns are `mean, sd, lower, upper, p_growing, clones, ess, r_hat`. A gene's rate is
        cohort + gene, a mutation's adds its own effect, and an individual's is cohort + individual.
        """
        if (level, ci_prob) not in self._summaries:
            self._summaries[level, ci_prob] = summaries.summary(self._record, level, ci_prob)
        return self._summaries[level, ci_prob].copy()

    def compare_mle(
        self, level: str = "clone", method: str = "approx", *, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """The posterior beside any method of `estimate`.

        `shrinkage` is the share of the way from the MLE to the cohort's rate that the posterior
        mean has moved. It can leave 0 to 1, since a clone is drawn to its own gene and person.
        """
        return summaries.compare_mle(
            self._record, self.summary(level, ci_prob=ci_prob), method, ci_prob
        )

    def contrast(
        self, first: str, second: str, level: str | None = None, *, ci_prob: float = 0.95
    ) -> pd.Series:
        """The rate of `first` minus that of `second`, and `p_faster`, the chance of being above 0.

        Each is a gene, mutation, individual or clone, looked up in that order unless `level` says.
        """
        return summaries.contrast(self._record, first, second, level, ci_prob)

    def covariate_summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each covariate's effect on the growth rate, per unit or against its `reference`."""
        return summaries.covariate_summary(self._record, ci_prob)

    def change_summary(self, level: str = "gene", *, ci_prob: float = 0.95) -> pd.DataFrame:
        """What the change point adds to the growth rate, by "cohort", "gene" or "clone"."""
        return summaries.change_summary(self._record, level, ci_prob)

    def variance_summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each level's `scale` (a standard deviation of rates) and `share` of their variance."""
        return summaries.variance_summary(self._record, ci_prob)

    def predict(self, table: pd.DataFrame, *, seed: int | None = None) -> xr.Dataset:
        """Draws over `chain, draw, row` for a table with the columns `clone` and `time`.

        The result has `vaf` (or `count`). It has `alt` if the table has `depth`, and the
        `log_density` of the given reads if the table has `alt` too (or of a given later `count`).
        """
        return predictions.predict(self._record, table, seed)

    def forecast(
        self,
        horizon: float,
        thresholds: Sequence[float] | None = None,
        *,
        ci_prob: float = 0.95,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Each clone's size at `horizon` after its last visit: the median and an interval.

        `p_above_0.02` and so on give the chance of being at or above each threshold by then: a
        VAF (by default 2% and 10%) or a count. Count likelihoods add `p_extinct`.
        """
        return predictions.forecast(self._record, horizon, thresholds, ci_prob, seed)

    def onset(self, *, ci_prob: float = 0.95, seed: int | None = None) -> pd.DataFrame:
        """The age at which each clone began from one cell, if its rate was always what it is now.

        `p_within_lifetime` is the chance that a surviving clone founded at birth would have reached
        this size. Below 0.5 the `status` is doubtful, and below 0.05 no age is given.
        """
        return predictions.onset(self._record, ci_prob, seed)

    def apply(
        self,
        new: Cohort | PathLike | pd.DataFrame,
        *,
        seed: int | None = None,
        progress: bool = False,
    ) -> "Fit":
        """Fit new clones alone, with this cohort's posterior as their prior.

        One visit is enough, and the gene or mutation may be one that the cohort lacks. The result
        has `summary("clone")`, `predict`, `forecast` and `onset`.
        """
        from lbdp_bayes.results.fitting import run  # these import PyMC
        from lbdp_bayes.results.transfer import build_for_new

        built = build_for_new(self._record, new)
        for caution in built.likelihood.cautions:
            warn(caution)
        # Few parameters are cheap to sample, so small steps cost little.
        settings = built.specification.sampler
        settings = settings.updated(target_accept=max(settings.target_accept, 0.95))
        return run(built, settings, self.seed if seed is None else seed, None, progress)

    def compute_log_likelihood(self) -> xr.Dataset:
        """Add the pointwise log-likelihood to `idata`, for `az.loo`, and return it."""
        record = self._record
        group = predictions.per_observation(
            record, lambda which: record.likelihood.log_likelihood(record.draws, which)
        )
        self.idata["log_likelihood"] = xr.DataTree(group)
        return group

    def sample_posterior_predictive(self, *, seed: int | None = None) -> xr.Dataset:
        """Add replicates of the observations to `idata`, and return them."""
        record, rng = self._record, self._record.generator(seed)
        kind = self.idata["observed_data"][record.likelihood.observed].dtype
        group = predictions.per_observation(
            record, lambda which: record.likelihood.replicate(record.draws, which, rng).astype(kind)
        )
        self.idata["posterior_predictive"] = xr.DataTree(group)
        return group

    def sample_prior_predictive(self, draws: int = 500, *, seed: int | None = None) -> xr.Dataset:
        """Add the groups `prior` and `prior_predictive` to `idata`, and return the second."""
        import pymc as pm

        from lbdp_bayes.inference.model import assemble

        record = self._record
        if not record.has_hierarchy:
            raise InputError("A fit made by `apply` has the cohort's posterior for its prior.")
        built = assemble(record.likelihood, record.specification, record.terms)
        with warnings.catch_warnings():
            # The only potential is the likelihood of censored visits, which has no part in a prior.
            warnings.filterwarnings("ignore", "The effect of Potentials")
            drawn = pm.sample_prior_predictive(
                draws,
                model=built.model,
                var_names=[*built.build.kept, record.likelihood.observed],
                random_seed=record.generator(seed),
            )
        for name in ("prior", "prior_predictive"):
            self.idata[name] = xr.DataTree(drawn[name].to_dataset())
        return self.idata["prior_predictive"].to_dataset()

    def save(self, path: PathLike) -> None:
        """Write one netCDF file. If that fails, an earlier file at `path` is left whole."""
        storage.save(self._record, path)

    @property
    def _levels(self) -> tuple[str, ...]:
        """The levels at which there are rates to show."""
        if not self._record.has_hierarchy:
            return ("clone",)
        present, cohort = self._record.specification.levels, self.cohort
        return tuple(
            level
            for level in ("cohort", "gene", "mutation", "individual", "clone")
            if level == "clone"
            or len(cohort._groups(level)[1]) == 1
            or any(summaries.same_groups(cohort, level, other) for other in present)
        )

    @property
    def _main_level(self) -> str:
        several = (
            x for x in self._levels if x != "individual" and len(self.cohort._groups(x)[1]) > 1
        )
        return next(several, "clone")

    def _headline_table(self) -> tuple[str, pd.DataFrame]:
        table = self.summary(self._main_level)
        shown = table.nlargest(_ROWS_SHOWN, "clones").sort_values("mean", ascending=False)
        title = f"Growth rate {self.cohort._rate_unit}, with 95% interval"
        if len(shown) < len(table):
            title += f" ({len(shown)} of {len(table):,}, those with most clones)"
        return title, shown[["mean", "lower", "upper", "p_growing", "clones"]]

    def _facts(self) -> list[tuple[str, str]]:
        chains, draws = self._record.shape
        return [
            (
                "Model",
                f"{self.likelihood} likelihood; {chains} × {draws:,} draws; seed {self.seed}",
            ),
            ("Checks", str(self.diagnostics)),
            *(("Note", note) for note in self.notes),
        ]

    def __repr__(self) -> str:
        title, table = self._headline_table()
        facts = [f"  {label + ':':<8}{text}" for label, text in self._facts()]
        return "\n".join(
            [
                f"Fit of {self.cohort._headline}",
                *facts,
                "",
                title,
                table.to_string(float_format=_brief),
            ]
        )

    def _repr_html_(self) -> str:
        title, table = self._headline_table()
        facts = facts_html(f"Fit of {self.cohort._headline}", self._facts())
        rates = table.to_html(float_format=_brief)
        return f'{facts}<div class="tex2jax_ignore"><p>{title}</p>{rates}</div>'


def _brief(value: float) -> str:
    return f"{value:.3f}" if value == 0 or abs(value) >= 0.001 else f"{value:.2e}"


def load(path: PathLike) -> Fit:
    """Open a fit written by `Fit.save` or `lbdp fit`, in this or any earlier release."""
    return Fit(storage.load(path))


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits by LOO with `az.compare`, refusing the comparisons that mean nothing."""
    import arviz as az

    if improper := [name for name, one in fits.items() if not one._record.likelihood.is_density]:
        raise InputError(
            f"{some(improper)}: the pseudo-likelihood is not a normalised density, so LOO "
            "cannot rank it.",
            "Compare predictions with `holdout` instead.",
        )
    observed = [one.idata["observed_data"].to_dataset() for one in fits.values()]
    if len(fits) < 2 or not all(np.all(one.equals(observed[0])) for one in observed):
        raise InputError(
            "LOO needs two or more fits of the same observations. The reads likelihood models "
            "reads and the others model counts, so those cannot be ranked.",
            "Compare predictions with `holdout` instead.",
        )
    for one in fits.values():
        if "log_likelihood" not in one.idata.children:
            one.compute_log_likelihood()
    return az.compare({name: one.idata for name, one in fits.items()})
