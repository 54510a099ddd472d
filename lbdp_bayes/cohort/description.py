"""How a table was read, in words."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import counted, some
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.edges import calling_limit, shown_rule
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.cohort.selection import clones_that_meet

type Facts = list[tuple[str, str]]

OTHER_COLUMNS, WARNING = "Other columns", "Warning"
_CLONES_SHOWN, _VISITS_SHOWN = 3, 6


@dataclass(frozen=True)
class Provenance:
    """Where the rows came from, and what the reader made of them.

    `empty_visits` has the `individual` and `time` of visits that gave no row, if the table can show
    any. `has_uncalled_visits` says that the censored rows for those have been added. `origins`
    has every `individual`, and their time in years when the table's `date` or `elapsed` was 0.
    `failed` has the `clone` and `time` of assays with no read. `reading` has everything that was
    decided, as `reading/saved.py` describes. `substitutions` has each `clone` whose bases were
    given, and its `substitution`.
    """

    source: str
    columns: dict[str, str]
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    left_out: pd.DataFrame = field(repr=False)
    empty_visits: pd.DataFrame | None = field(default=None, repr=False)
    has_uncalled_visits: bool = False
    passed_over: tuple[str, ...] = ()
    origins: pd.DataFrame | None = field(default=None, repr=False)
    elapsed_unit: str | None = None
    failed: pd.DataFrame | None = field(default=None, repr=False)
    reading: dict[str, Any] | None = None
    substitutions: pd.DataFrame | None = field(default=None, repr=False)


def headline(arrays: CohortArrays, provenance: Provenance) -> str:
    """The cohort's size in a few words, such as "120 clones in 80 people"."""
    people, genes = (len(arrays.groups(level).names) for level in ("individual", "gene"))
    text = counted(len(arrays.clones), "clone")
    if "individual" in provenance.columns or people > 1:
        text += f" in {counted(people, 'person')}"
    if genes > 1:
        text += f" and {counted(genes, 'gene')}"
    return f"{text}, with {counted(len(arrays.visit), 'observation')}"


def _selection(arrays: CohortArrays) -> str:
    if arrays.sequencing is None:
        return ""
    rule, limit = shown_rule(arrays), calling_limit(arrays)
    calls = (
        f"; only VAFs of at least {100 * limit:.3g}% are listed"
        if limit and arrays.clones["visits"].nunique() > 1
        else ""
    )
    if rule is None:
        return f"no lower edge in the VAFs shows how the variants were chosen{calls}"
    others = int((~clones_that_meet(arrays, rule)).sum())
    share = f"all but {others:,}" if others else "all"
    return f"{share} of the clones have {rule}, which looks like the study's rule{calls}"


def _clone(arrays: CohortArrays, index: int) -> str:
    """Its name, and its size at each time."""
    sequencing, clone = arrays.sequencing, arrays.clones.iloc[index]

    def size(row: int) -> str:
        if sequencing is None:
            return f"{arrays.counts.count[arrays.visit[row]]:,.6g}"
        if sequencing.censored[row]:
            return f"<{100 * sequencing.detection_limit[row]:.3g}%"
        reads = (
            ""
            if np.isnan(sequencing.alt[row])
            else f" ({sequencing.alt[row]:.0f}/{sequencing.depth[row]:.0f})"
        )
        return f"{100 * sequencing.vaf[row]:.3g}%{reads}"

    rows = np.flatnonzero(arrays.clone[arrays.visit] == index)
    sizes = (f"{size(row)} at {arrays.time[arrays.visit[row]]:.6g}" for row in rows.tolist())
    name = str(clone.name)
    about = [x for x in clone[["individual", "mutation"]] if x != UNSPECIFIED and x not in name]
    return f"{name}{f' ({", ".join(about)})' if about else ''}: {some(sizes, _VISITS_SHOWN)}"


def facts(arrays: CohortArrays, provenance: Provenance, most_rows: int | None = 8) -> Facts:
    """Labelled lines, for the terminal and for HTML."""
    visits, scales = arrays.clones["visits"], arrays.scales
    kind = "counts"
    if arrays.sequencing is not None:
        kind = (
            f"{'read counts' if arrays.has_reads else 'VAF'}; cells by the {scales.vaf_transform} "
            f"transform, with {scales.wild_type_cells:,.0f} wild-type cells"
        )
    time = f"{scales.time_label}, from {arrays.time.min():.6g} to {arrays.time.max():.6g}"
    each = " to ".join(map(str, sorted({visits.min(), visits.max()})))
    lines = [
        ("Source", provenance.source),
        ("Columns", "; ".join(f"{role} = {name}" for role, name in provenance.columns.items())),
        *(("Passed over", text) for text in provenance.passed_over[:most_rows]),
        (OTHER_COLUMNS, some(arrays.covariates, 20)),
        ("Measurement", kind),
        ("Time", f"{time}; rates are {scales.rate_unit}"),
        ("Visits", f"{visits.sum():,}; {each} per clone"),
        *(("Clone", _clone(arrays, index)) for index in range(min(len(visits), _CLONES_SHOWN))),
        ("Selection", _selection(arrays)),
        *((WARNING, text) for text in provenance.cautions),
        *(("Note", text) for text in provenance.notes),
    ]
    for reason, left in provenance.left_out.groupby("reason", sort=False)["row"]:
        listed = some(left, most_rows or len(left))
        lines.append(("Left out", f"{counted(len(left), 'row')}, {reason}: {listed}"))
    return [(label, text) for label, text in lines if text]


def facts_text(title: str, lines: Facts, width: int = 15) -> str:
    """A title and labelled lines, for a terminal."""
    return "\n".join([title, *(f"  {label + ':':<{width}}{text}" for label, text in lines)])


def facts_html(title: str, lines: Facts) -> str:
    """The same as a table for a notebook, with all text escaped."""
    cell = 'style="text-align:left;vertical-align:top"'
    rows = "".join(
        f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(text)}</td></tr>"
        for label, text in lines
    )
    # The class keeps Jupyter from reading a pair of dollar signs as mathematics.
    return f'<div class="tex2jax_ignore"><b>{escape(title)}</b><table>{rows}</table></div>'
