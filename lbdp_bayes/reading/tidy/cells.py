"""Cells that hold more than a number: "980,20", "2% (20/1000)" or "<LOD"."""

import numpy as np
import pandas as pd

from lbdp_bayes.reading.advice import column_option, option
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.labels import as_words
from lbdp_bayes.reading.options import Options

_VAF = r"[<≤]?\s*[\d.,]+(?:[eE][-+]?\d+)?\s*%?"
_READS = r"(?P<alt>\d[\d,]*)\s*(?:/|of)\s*(?P<depth>\d[\d,]*)"
_VAF_AND_READS = (
    rf"^(?:(?P<before>{_VAF})\s*[(\[]\s*)?{_READS}(?: ?reads)?\s*"
    rf"(?:[)\]]|[(\[](?P<after>{_VAF})[)\]])?$"
)
_UNDETECTED = (
    r"([<≤]|below )\s*(l?lo[dq]|dl|(the )?(detection )?limit.*)"
    "|bl[dq]|bdl|bql|neg(ative)?|undetect(ed|able)"
)


def with_cells_split(roles: dict[str, Column], options: Options) -> dict[str, Column]:
    """The roles, with a column for each part of a cell such as "2% (20/1000)" or "<0.02"."""
    roles = dict(roles)
    if "allele_depths" in roles and "alt" not in roles:
        roles["ref"], roles["alt"] = _split_allele_depths(roles.pop("allele_depths"))
    for role in roles.keys() & {"vaf", "cell_fraction", "alt"}:
        column = roles[role]
        if (is_below := column.matches(_UNDETECTED)).any():
            limit = roles.get("detection_limit")
            column.refuse(
                is_below & (not options.detection_limit) & (limit.is_missing() if limit else True),
                "{value} is below a limit that is not given.",
                f"Give it as a fraction, as in {option('detection_limit', 0.02)}.",
            )
            roles[role] = column.holding(column.labels().mask(is_below))
    role = "vaf" if "vaf" in roles else "alt"
    if role in roles and roles[role].matches(r".*\d\s*(/|of)\s*\d.*").any():
        roles |= _split_reads(roles, role, options)
    return roles


def _split_reads(roles: dict[str, Column], role: str, options: Options) -> dict[str, Column]:
    """The reads are finer than a rounded VAF beside them, which only checks them."""
    column = roles[role]
    parts = column.labels().str.extract(_VAF_AND_READS)
    alt, depth = (column.holding(parts[x].str.replace(",", "")) for x in ("alt", "depth"))
    named = [x for x in as_words(column.header).split() if x in ("ref", "wt", "alt", "mut")]
    if {"ref", "wt"} & set(named):  # the two numbers are of the two alleles
        total = column.holding(pd.Series(alt.rough_numbers(None) + depth.rough_numbers(None)))
        alt, depth = depth if named[0] in ("ref", "wt") else alt, total
    shown = column.holding(parts["before"].fillna(parts["after"]))
    with np.errstate(all="ignore"):
        vaf, reads = (
            alt.rough_numbers(None) / depth.rough_numbers(None),
            shown.rough_numbers(options.decimal),
        )
        decimals = shown.labels().str.extract(r"[.,](\d+)")[0].str.len().fillna(0).to_numpy()
        apart = [np.abs(scale * vaf - reads) > 10.0**-decimals + 0.03 * reads for scale in (1, 100)]
    column.refuse(
        apart[0] & apart[1] & ~shown.matches("[<≤].*"),
        "In {value}, the VAF is not the first number of reads over the second.",
        "Write the alt reads over the depth, or give them columns of their own.",
    )
    has_reads = parts["alt"].notna()
    if role == "alt":
        return {
            "alt": column.holding(alt.values.where(has_reads, column.labels())),
            "depth": roles.get("depth", depth),
        }
    split = {"vaf": column.holding(column.labels().mask(has_reads))}
    return (
        {"alt": alt, "depth": depth} | split | {x: roles[x] for x in ("alt", "depth") if x in roles}
    )


def _split_allele_depths(column: Column) -> tuple[Column, Column]:
    text = column.text()
    column.refuse(
        text.notna() & ~text.str.fullmatch(r"\d+\s*,\s*\d+"),
        "{value} is not 'ref,alt'.",
        f"If the column holds alt reads alone, give {column_option('alt')}.",
    )
    ref, alt = (text.str.replace(part, "", regex=True) for part in (r"\s*,.*", r".*,\s*"))
    return column.holding(ref), column.holding(alt)
