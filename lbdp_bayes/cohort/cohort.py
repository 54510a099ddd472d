"""The validated, immutable cohort."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbdp_bayes._errors import InputError
from lbdp_bayes.cohort.arrays import CohortArrays, Scales
from lbdp_bayes.cohort.description import Provenance, facts, facts_html, facts_text, headline
from lbdp_bayes.cohort.rows import OWN_COLUMNS, looks_germline

FRAME_ATTRIBUTE = "lbdp_bayes"


class Cohort:
    """Clones followed over time, as returned by `read_cohort`. It cannot be changed.

    Print it, or show it in a notebook, to see how the table was understood.
    """

    def __init__(self, rows: pd.DataFrame, scales: Scales, provenance: Provenance) -> None:
        self._rows, self._scales, self._provenance = rows, scales, provenance

    def to_frame(self) -> pd.DataFrame:
        """The cohort as a tidy table.

        Returns
        -------
        A copy, with one row per observation. `read_cohort` reads any subset of the rows back.

        Examples
        --------
        >>> rows = cohort.to_frame()
        >>> lb.read_cohort(rows[rows["gene"] == "GENE1"])
        """
        frame = self._rows.copy()
        frame.attrs[FRAME_ATTRIBUTE] = {
            "time_unit": self.time_unit,
            "is_age": self._scales.time_is_age,
            "time_range": [float(frame["time"].min()), float(frame["time"].max())],
        }
        return frame

    @property
    def clones(self) -> pd.DataFrame:
        """One row per clone: who and what it is, its visits, and whether it looks germline."""
        arrays = self._arrays
        clones = arrays.clones.copy()
        if arrays.sequencing is not None:
            clones["looks_germline"] = looks_germline(self._rows, arrays.clone[arrays.visit])
        return clones

    @property
    def covariates(self) -> list[str]:
        """The table's other columns, any of which `fit` can use."""
        return [name for name in self._rows if name not in OWN_COLUMNS]

    @property
    def left_out(self) -> pd.DataFrame:
        """Every row of the table that was not used, with the reason."""
        return self._provenance.left_out.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader assumed or noticed, warnings first."""
        return self._provenance.cautions + self._provenance.notes

    @property
    def time_unit(self) -> str | None:
        """The unit of `time`, and so of every rate; None if the table did not say."""
        return self._scales.time_unit

    @cached_property
    def _arrays(self) -> CohortArrays:
        return CohortArrays.of(self._rows, self._scales)

    def __repr__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        read = self._arrays, self._provenance
        return facts_html(f"Cohort of {headline(*read)}", facts(*read))


# What the other layers may ask of a cohort. As methods, these would be public for good.


def arrays_of(cohort: Cohort) -> CohortArrays:
    """A cohort's arrays, for the inner layers. As an attribute they would be public for good."""
    if not isinstance(cohort, Cohort):
        raise InputError(f"Expected a Cohort, not a {type(cohort).__name__}.", "Use read_cohort.")
    return cohort._arrays


def provenance_of(cohort: Cohort) -> Provenance:
    """The record of how a cohort was read."""
    return cohort._provenance


def subset(cohort: Cohort, kept: NDArray[np.bool_]) -> Cohort:
    """The rows that go are hidden, and must not come back as uncalled visits."""
    provenance = replace(cohort._provenance, has_uncalled_visits=True)
    return Cohort(cohort._rows[kept].reset_index(drop=True), cohort._scales, provenance)


def with_cautions(cohort: Cohort, cautions: tuple[str, ...]) -> Cohort:
    """A copy that has these cautions before its own."""
    provenance = replace(cohort._provenance, cautions=(*cautions, *cohort._provenance.cautions))
    return Cohort(cohort._rows, cohort._scales, provenance)


def describe(cohort: Cohort, most_rows: int | None = 8) -> str:
    """The text that `lbdp check` prints. It names at most `most_rows` rows that were left out."""
    read = cohort._arrays, cohort._provenance
    return facts_text(f"Cohort of {headline(*read)}", facts(*read, most_rows))
