"""The files that `lbdp fit` writes."""

import os
from collections.abc import Callable, Container
from functools import partial
from pathlib import Path

import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait, warn
from lbdp_bayes._files import csv_text, replacing, require_writable, write_text
from lbdp_bayes.cohort.arrays import LEVELS
from lbdp_bayes.reporting.ownership import claim_table, names_for, our_files
from lbdp_bayes.reporting.report import write_report
from lbdp_bayes.results.comparator import compare_effects, compare_rates, main_effect_level
from lbdp_bayes.results.effects import effect_summary, groupings, main_change_level
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.groups import main_arms
from lbdp_bayes.results.quality import sample_effect_summary
from lbdp_bayes.results.scales import SummaryOptions


def _on_scale(table: Callable[..., pd.DataFrame], name: str, scale: str, fit: Fit) -> pd.DataFrame:
    """A table that cannot be put on the scale that was asked for is written as rates."""
    try:
        return table(fit, scale=scale)
    except InputError as error:
        as_rates = table(fit, scale="rate")
        warn(f"{name}.csv has plain rates. {error.cause}")
        return as_rates


def _change(fit: Fit, scale: str) -> pd.DataFrame:
    return fit.change_summary(main_change_level(record_of(fit)), scale=scale)


def _by_group(fit: Fit, kind: str, scale: str) -> pd.DataFrame:
    record, shown = record_of(fit), SummaryOptions(scale=scale)
    parts = {x: effect_summary(record, kind, x, shown) for x in groupings(record, kind)}
    if len(parts) < 2:
        return next(iter(parts.values()), pd.DataFrame())
    return pd.concat(parts, names=["by", kind, "group"])


def _compare_effects(fit: Fit) -> pd.DataFrame:
    return compare_effects(record_of(fit), main_effect_level(record_of(fit)), 0.95)


def _by_arm(fit: Fit, scale: str) -> pd.DataFrame:
    by = main_arms(record_of(fit))
    return pd.DataFrame() if by is None else fit.summary("gene", by=by, scale=scale)


def _if_weighed(table: Callable[[Fit], pd.DataFrame], fit: Fit) -> pd.DataFrame:
    return pd.DataFrame() if record_of(fit).problem.quality is None else table(fit)


class Folder:
    """Made before the fit, so that what cannot be written is found before the wait."""

    def __init__(
        self,
        path: Path,
        scale: str = "rate",
        margin: float | None = None,
        export_draws: str | None = None,
        forecast: float | None = None,
    ) -> None:
        SummaryOptions(scale=scale, margin=margin)  # refuses a bad margin
        if forecast is not None and not forecast >= 0:
            raise InputError(f"forecast is {forecast}.", "Give a time of 0 or more.")
        self._path = path
        of_rates = {f"summary_{x}": partial(Fit.summary, level=x, margin=margin) for x in LEVELS}
        of_effects: dict[str, Callable[..., pd.DataFrame]] = {
            "covariates": Fit.covariate_summary,
            "exposures": Fit.exposure_summary,
            "covariates_by_group": partial(_by_group, kind="covariate"),
            "exposures_by_group": partial(_by_group, kind="exposure"),
            "change_point": _change,
        }
        effect_scale = scale if scale == "percent" else "rate"
        self._tables: dict[str, Callable[[Fit], pd.DataFrame]] = {
            **{name: partial(_on_scale, x, name, scale) for name, x in of_rates.items()},
            **{name: partial(_on_scale, x, name, effect_scale) for name, x in of_effects.items()},
            "compare_mle": lambda fit: compare_rates(record_of(fit), "clone", "approx", 0.95),
            "compare_mle_gene": lambda fit: compare_rates(record_of(fit), "gene", "approx", 0.95),
            "compare_mle_effects": _compare_effects,
            "summary_gene_by_arm": partial(_on_scale, _by_arm, "summary_gene_by_arm", scale),
            "call_summary": partial(_if_weighed, Fit.call_summary),
            "sample_summary": partial(_if_weighed, Fit.sample_summary),
            "sample_effects": lambda fit: sample_effect_summary(record_of(fit), 0.95),
            "clonal_structure": lambda fit: (
                fit.clonal_structure() if record_of(fit).problem.forests else pd.DataFrame()
            ),
        }
        if export_draws:
            self._tables["draws"] = partial(Fit.draws, level=export_draws, most=1000)
        for level in () if forecast is None else ("clone", "individual"):
            self._tables[f"forecast_{level}"] = partial(
                Fit.forecast, horizon=forecast or 0, level=level
            )
        require_writable(path / ".lbdp")

    def _place_for(self, name: str, ours: Container[Path] = ()) -> Path:
        places = (self._path / x for x in names_for(name))
        place = next(x for x in places if x in ours or not os.path.lexists(x))
        if place.name != name:
            warn(
                f"{self._path / name} is not a file that lbdp wrote, so it is left as it is. "
                f"The result is in {place.name}."
            )
        return place

    def _table(self, name: str, fit: Fit) -> pd.DataFrame:
        """Empty if this model has no such table. One that the user asked for gets a reason."""
        try:
            table = self._tables[name](fit)
        except InputError as error:
            if name == "draws" or name.startswith("forecast"):
                warn(f"{name}.csv could not be made: {error}")
            return pd.DataFrame()
        return table.assign(draft=True) if fit.specification["draft"] else table

    @announces_wait("writing the fit, its tables and the report")
    def write(self, fit: Fit) -> None:
        """Whenever this stops, the folder has the results of just one fit."""
        earlier = {path: path.stat() for path in our_files(self._path)}
        saved = self._place_for("fit.nc", earlier)
        with replacing(saved) as scratch:
            fit.save(scratch)
            for path in earlier.keys() - {saved}:
                path.unlink()
        for name in self._tables:
            if not (table := self._table(name, fit)).empty:
                path, text = self._place_for(f"{name}.csv"), csv_text(table)
                claim_table(path, text)
                write_text(path, text, earlier.get(path))
        report = self._place_for("report.html")
        with replacing(report, earlier.get(report)) as scratch:
            write_report(fit, scratch)
