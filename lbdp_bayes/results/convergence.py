"""Which of a fit's quantities are checked for convergence."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lbdp_bayes._errors import announces_wait
from lbdp_bayes.engine.diagnostics import Diagnostics, diagnose, kind_of_variable, needs_ess
from lbdp_bayes.engine.mixing import r_hat_and_ess, tail_ess
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import distinct_levels, level_draws


def _columns(values: Floats, which: slice) -> Floats:
    return values[:, which]


def _table(
    record: Record, kind: str, labels: Sequence[str], take: Callable[[slice], Floats]
) -> pd.DataFrame:
    """For quantities of one kind, whose draws `take` gives a block at a time."""
    parts = []
    for block in record.blocks(len(labels)):
        r_hat, ess = record.over_chains(r_hat_and_ess, draws := take(block))
        tails = record.over_chains(tail_ess, draws) if needs_ess(kind) else np.nan
        parts.append(pd.DataFrame({"r_hat": r_hat, "ess": ess, "tail_ess": tails}))
    return pd.concat(parts).set_axis(labels).assign(kind=kind)


def checked_quantities(record: Record) -> pd.DataFrame:
    """The `kind`, `r_hat`, `ess` and `tail_ess` of each parameter and each group's rate."""
    tables = []
    for name, values in record.draws.items():
        if (kind := kind_of_variable(name, values.shape[1])) is None:
            continue
        if (values := values[:, np.ptp(values, axis=0) != 0]).size:  # it is not fixed
            tables.append(_table(record, kind, [name] * values.shape[1], partial(_columns, values)))
    for level in distinct_levels(record):
        names = record.arrays.groups(level).names
        tables.append(_table(record, level, names, partial(level_draws, record, level)))
    return pd.concat(tables)


def divergences(record: Record) -> int | None:
    """Their number after warm-up, or None if the draws came with no record of them."""
    stats = record.idata.children.get("sample_stats")
    return int(stats["diverging"].sum()) if stats and "diverging" in stats else None


@announces_wait("checking convergence")
def diagnostics(record: Record) -> Diagnostics:
    """What `Fit.diagnostics` gives."""
    checked = checked_quantities(record)
    return diagnose(checked, divergences(record), record.specification, record.complete)
