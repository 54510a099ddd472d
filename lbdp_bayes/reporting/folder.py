"""The files that `lbdp fit` writes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait
from lbdp_bayes._files import csv_text, require_writable, write_text
from lbdp_bayes.cohort.arrays import LEVELS
from lbdp_bayes.reporting.report import write_report
from lbdp_bayes.results.effects import effect_summary, groupings, main_change_level
from lbdp_bayes.results.fit import Fit, record_of
from lbdp_bayes.results.scales import Shown


def _by_group(fit: Fit, kind: str, shown: Shown) -> pd.DataFrame:
    record = record_of(fit)
    parts = {x: effect_summary(record, kind, x, shown) for x in groupings(record, kind)}
    if len(parts) < 2:
        return next(iter(parts.values()), pd.DataFrame())
    return pd.concat(parts, names=["by", kind, "group"])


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
        Shown(scale=scale, margin=margin)  # refuses a bad margin
        if forecast is not None and not forecast >= 0:
            raise InputError(f"forecast is {forecast}.", "Give a time of 0 or more.")
        effect = Shown(scale=scale if scale == "percent" else "rate")
        self._path = path
        self._tables: dict[str, Callable[[Fit], pd.DataFrame]] = {
            f"summary_{level}": partial(Fit.summary, level=level, scale=scale, margin=margin)
            for level in LEVELS
        } | {
            "compare_mle": Fit.compare_mle,
            "compare_mle_gene": partial(Fit.compare_mle, level="gene"),
            "compare_mle_effects": partial(Fit.compare_mle, effects=True),
            "covariates": partial(Fit.covariate_summary, scale=effect.scale),
            "exposures": partial(Fit.exposure_summary, scale=effect.scale),
            "covariates_by_group": partial(_by_group, kind="covariate", shown=effect),
            "exposures_by_group": partial(_by_group, kind="exposure", shown=effect),
            "change_point": lambda fit: fit.change_summary(
                main_change_level(record_of(fit)), scale=effect.scale
            ),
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
        for name in ("fit.nc", "report.html", *(f"{x}.csv" for x in self._tables)):
            require_writable(path / name)

    @announces_wait("writing the fit, its tables and the report")
    def write(self, fit: Fit) -> None:
        fit.save(self._path / "fit.nc")
        for name, make in self._tables.items():
            try:
                table = make(fit)
            except InputError:
                table = pd.DataFrame()
            if table.empty:  # this model has no such table, so one from an earlier fit must go
                (self._path / f"{name}.csv").unlink(missing_ok=True)
            else:
                marked = table.assign(draft=True) if fit.specification["draft"] else table
                write_text(self._path / f"{name}.csv", csv_text(marked))
        write_report(fit, self._path / "report.html")
