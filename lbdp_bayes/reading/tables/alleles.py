"""One allele's reads, from whichever fields its caller writes."""

from collections.abc import Mapping
from typing import Any

from lbdp_bayes.reading.tables.annotations import listed

type Fields = Mapping[str, Any]

# These stand for no variant of their own.
NO_ALLELE = ("*", "<*>", "<NON_REF>", "<X>")


def numbers_in(data: Fields, key: str) -> list[Any]:
    """A field that the header does not declare comes as text. A percent stays text."""
    values = [x for each in listed(data.get(key)) for x in str(each).split(",")]
    return [None if x in (".", "None") else x if x.endswith("%") else float(x) for x in values]


def _first(data: Fields, key: str) -> Any:
    return next(iter(numbers_in(data, key)), None)


def _counted(
    data: Fields, alternates: str, reference: str, allele: int, alleles: int
) -> tuple[Any, Any] | None:
    """The reads of one allele, and of all."""
    counts, others = numbers_in(data, alternates), numbers_in(data, reference)
    if len(counts) == alleles - 1:  # many callers count REF apart
        counts = [sum(others) if others and None not in others else None, *counts]
    if len(counts) == alleles and counts[allele] is not None:
        return counts[allele], None if None in counts else sum(counts)
    return None


def _with_own_depth(data: Fields, allele: int, bases: list[str]) -> tuple[Any, Any] | None:
    """Ion Torrent and Strelka define a VAF by these counts alone. Their DP counts other reads."""
    if (flow := _counted(data, "FAO", "FRO", allele, len(bases))) and flow[1] is not None:
        return flow
    # Strelka counts each base, or the indel and the rest, first for its stricter tier.
    keys = ("TAR", "TIR") if "TIR" in data else (f"{bases[0]}U", f"{bases[allele]}U")
    counts = [_first(data, key) for key in keys]
    return None if None in counts else (counts[1], sum(counts))


def _reads(data: Fields, allele: int, bases: list[str]) -> tuple[Any, Any] | None:
    for keys in (("AD", "RD"), ("AO", "RO"), ("VD", "RD")):
        if counts := _counted(data, *keys, allele, len(bases)):
            return counts
    strands = numbers_in(data, "DP4")
    if len(bases) == 2 and len(strands) == 4 and None not in strands:
        return sum(strands[2:]), sum(strands)
    return None


def measurement(data: Fields, allele: int, bases: list[str]) -> tuple[Any, ...] | None:
    """Alt reads, depth and VAF. A caller's VAF is an estimate, so it is used only without reads."""
    if reads := _with_own_depth(data, allele, bases):
        return *reads, None
    depth = _first(data, "DP")
    if reads := _reads(data, allele, bases):
        return reads[0], max((x for x in (depth, reads[1]) if x is not None), default=None), None
    for key in ("AF", "VAF", "VF", "FA", "FREQ"):
        if len(fractions := numbers_in(data, key)) == len(bases) - 1:
            return None if fractions[allele - 1] is None else (None, depth, fractions[allele - 1])
    return None


def clean_depth(data: Fields) -> float | None:
    """The depth of a site or block with no allele, unless some of its reads were not reference."""
    if any(numbers_in(data, "AD")[1:]) or any(numbers_in(data, "VD")):
        return None
    return next((x for key in ("MIN_DP", "DP", "AD") if (x := _first(data, key)) is not None), None)
