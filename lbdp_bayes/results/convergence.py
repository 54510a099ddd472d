"""Which of a fit's quantities are checked for convergence."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lbdp_bayes._errors import announces_wait
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import distinct_levels, level_draws
from lbdp_bayes.sampling.diagnostics import Diagnostics, diagnose, kind_of_variable, needs_ess
from lbdp_bayes.sampling.mixing import r_hat_and_ess, slowness, tail_ess
from lbdp_bayes.sampling.run import LARGEST_MOVE

# Of more quantities of one kind than this, only the slowest so many are checked.
_MOST_CHECKED = 100


def _columns(values: Floats, which: slice | Ints) -> Floats:
    return values[:, which]


def _table(
    record: Record, kind: str, labels: Sequence[str], take: Callable[[slice | Ints], Floats]
) -> pd.DataFrame:
    """For quantities of one kind, whose draws `take` gives a block at a time."""
    chosen = np.arange(len(labels))
    if len(labels) > _MOST_CHECKED:
        blocks = (take(block).reshape(*record.shape, -1) for block in record.blocks(len(labels)))
        chosen = np.sort(np.argsort(np.hstack([slowness(x) for x in blocks]))[-_MOST_CHECKED:])
    r_hat, ess = record.over_chains(r_hat_and_ess, draws := take(chosen))
    tails = record.over_chains(tail_ess, draws) if needs_ess(kind) else np.nan
    columns = {"r_hat": r_hat, "ess": ess, "tail_ess": tails, "kind": kind}
    return pd.DataFrame(columns, np.asarray(labels)[chosen])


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
    stats = record.idata.children.get("sample_stats")
    move = stats.attrs.get(LARGEST_MOVE, np.nan) if stats else np.nan
    checked = checked_quantities(record)
    return diagnose(checked, divergences(record), record.specification, record.complete, move)
