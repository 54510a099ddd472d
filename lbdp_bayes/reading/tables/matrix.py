"""A matrix with a column for each sample, or several for each, as a row for each of its cells."""

import re
from dataclasses import replace

import numpy as np

from lbdp_bayes.cohort.rows import has_fraction
from lbdp_bayes.reading.column import Column, Table
from lbdp_bayes.reading.headers import recognise
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.vocabulary import MEASUREMENTS, VARIANT_ROLES

_JOINT = r"[\s._:|-]+"


def _sample_and_field(header: str, samples: set[str]) -> tuple[str, str] | None:
    """From "S1", "S1.AD" or "DP_S1". A bare name has the field ""."""
    if header in samples:
        return header, ""
    for joint in re.finditer(_JOINT, header):
        before, after = header[: joint.start()], header[joint.end() :]
        for sample, field in ((before, after), (after, before)):
            if sample in samples and (known := recognise(field)) and known.role in MEASUREMENTS:
                return sample, field
    return None


def _bare_cells(cells: Column, others: Table, options: Options) -> Table:
    """No header says what they are. Whole numbers are counts, unless the rows are variants."""
    has_variants = any((known := recognise(x)) and known.role in VARIANT_ROLES for x in others)
    is_whole = not has_fraction(cells.rough_numbers(options.decimal)).any()
    is_vaf = has_variants or options.vaf_unit or options.depth or cells.matches(".*%").any()
    header, role = ("count", "count") if is_whole and not is_vaf else ("VAF", "vaf")
    return {header: replace(cells, role=role, label=header)}


def with_samples_down(calls: Table, samples: set[str], options: Options) -> Table:
    """A table with a column for each of these samples, as one with a row for each."""
    across = {key: x for x in calls if (key := _sample_and_field(x, samples))}
    names = list(dict.fromkeys(sample for sample, _ in across))
    if len(names) < 2:
        return calls
    template = calls[next(iter(across.values()))]
    again = np.tile(np.arange(len(template.rows)), len(names))
    table = {x: column.take(again) for x, column in calls.items() if x not in across.values()}
    table["sample"] = Column.stack([template.constant(name, "sample") for name in names])
    for field in dict.fromkeys(field for _, field in across):
        parts = [calls.get(across.get((x, field), "")) or template.constant(np.nan) for x in names]
        cells = Column.stack(parts)
        table |= (
            {field: replace(cells, label=field)} if field else _bare_cells(cells, table, options)
        )
    return table
