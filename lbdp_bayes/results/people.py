"""A person's clones together: which lie within which."""

import pandas as pd

from lbdp_bayes._errors import announces_wait
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.pool import matches
from lbdp_bayes.setup.structure import VERDICT, relation_chances


@announces_wait("weighing how the clones nest")
def clonal_structure(record: Record) -> pd.DataFrame:
    """The table of `Fit.clonal_structure`."""
    forests, (person, people) = record.forests, record.arrays.groups("individual")
    (first, second), names = matches(person, person), record.arrays.clones.index
    first, second = first[first < second], second[first < second]
    table = relation_chances(record.problem, forests, first, second).add_prefix("p_")
    likeliest = (
        table.idxmax(axis=1).str.removeprefix("p_") if len(table) else pd.Series(dtype="str")
    )
    return table.assign(
        verdict=likeliest.where(table.max(axis=1) >= VERDICT, "cannot tell"),
        individual=people[person[first]],
    ).set_axis(pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"]))
