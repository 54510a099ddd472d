"""Which of a fit's quantities are checked for convergence."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lbdp_bayes._errors import announces_wait
from lbdp_bayes.engine.diagnostics import Diagnostics, diagnose, failures, kind_of_variable
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.summaries import distinct_levels, level_draws


def _columns(values: Floats, which: slice) -> Floats:
    return values[:, which]


def _checked(record: Record) -> Iterator[pd.DataFrame]:
    """The quick ones come first."""

    def table(kind: str, labels: Sequence[str], take: Callable[[slice], Floats]) -> pd.DataFrame:
        found = [record.r_hat_and_ess(take(block)) for block in record.blocks(len(labels))]
        return pd.DataFrame(np.hstack(found).T, labels, ["r_hat", "ess"]).assign(kind=kind)

    for name, values in record.draws.items():
        if (kind := kind_of_variable(name, values.shape[1], record.specification)) is None:
            continue
        if (values := values[:, np.ptp(values, axis=0) != 0]).size:  # it is not fixed
            yield table(kind, [name] * values.shape[1], partial(_columns, values))
    for level in distinct_levels(record):
        yield table(level, record.arrays.groups(level).names, partial(level_draws, record, level))


def divergences(record: Record) -> int | None:
    stats = record.idata.children.get("sample_stats")
    return int(stats["diverging"].sum()) if stats and "diverging" in stats else None


def has_mixed(record: Record) -> bool:
    return not any(any(failures(table, False)) for table in _checked(record))


@announces_wait("checking convergence")
def diagnostics(record: Record) -> Diagnostics:
    checked = pd.concat(_checked(record))
    return diagnose(checked, divergences(record), record.specification, record.complete)
