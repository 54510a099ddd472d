"""A fit in a few lines, for the terminal and for notebooks."""

import pandas as pd

from lbdp_bayes.cohort.description import Facts, facts_html, facts_text
from lbdp_bayes.results import summaries
from lbdp_bayes.results.convergence import diagnostics
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions

_ROWS_SHOWN = 10


def _title(record: Record) -> str:
    return f"{'DRAFT fit' if record.specification.draft else 'Fit'} of {record.headline}"


def _facts(record: Record) -> Facts:
    (chains, draws), name = record.shape, record.specification.likelihood
    return [
        ("Model", f"{name} likelihood; {chains} × {draws:,} draws; seed {record.seed}"),
        ("Checks", str(diagnostics(record))),
        *(("Note", note) for note in (*record.cautions, *record.notes)),
    ]


def _rates(record: Record) -> tuple[str, pd.DataFrame]:
    table = summaries.summary(record, summaries.main_level(record), SummaryOptions())
    shown = table.nlargest(_ROWS_SHOWN, "clones").sort_values("mean", ascending=False)
    title = f"Growth rate {record.arrays.scales.rate_unit}, with 95% interval"
    if len(shown) < len(table):
        title += f" ({len(shown)} of {len(table):,}, those with most clones)"
    return title, shown[["mean", "lower", "upper", "p_growing", "clones"]]


def _brief(value: float) -> str:
    return f"{value:.3f}" if value == 0 or abs(value) >= 0.001 else f"{value:.2e}"


def as_text(record: Record) -> str:
    """The checks, the notes and the main rates, for a terminal."""
    title, table = _rates(record)
    facts = facts_text(_title(record), _facts(record), width=8)
    return f"{facts}\n\n{title}\n{table.to_string(float_format=_brief)}"


def as_html(record: Record) -> str:
    """The same for a notebook."""
    title, table = _rates(record)
    facts = facts_html(_title(record), _facts(record))
    rates = table.to_html(float_format=_brief)
    return f'{facts}<div class="tex2jax_ignore"><p>{title}</p>{rates}</div>'
