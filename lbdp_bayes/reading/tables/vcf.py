"""A VCF as a table, with a row for each allele of each record in each sample that has reads."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.reading.account import Account
from lbdp_bayes.reading.column import Column, Table
from lbdp_bayes.reading.limits import require_shape, require_within
from lbdp_bayes.reading.tables.annotations import annotate, annotation_fields, listed

_ROLES = {
    **{"sample": "sample", "CHROM": "chromosome", "POS": "position"},
    **{"REF": "ref_allele", "ALT": "alt_allele", "FILTER": "filter", "genotype": "genotype"},
    **{"gene": "gene", "HGVSp": "mutation", "HGVSc": "cdna"},
    **{"alt reads": "alt", "depth": "depth", "AF": "vaf"},
}
# Callers that are not told the samples' names give them these.
_UNNAMED = re.compile(r"(?i)tumou?r|sample ?1?|unknown")


def is_vcf(content: bytes) -> bool:
    return content.startswith(b"##fileformat=VCF")


def file_stem(name: str) -> str:
    return re.sub(r"(?i)(\.(b?gz|vcf|maf|tsv|csv|txt|xlsx))+$", "", re.split(r"[/\\]", name)[-1])


def _numbers(data: Mapping[str, Any], key: str) -> list[Any]:
    """A field that the header does not declare comes as text. A percent stays text."""
    values = [x for each in listed(data.get(key)) for x in str(each).split(",")]
    return [None if x in (".", "None") else x if x.endswith("%") else float(x) for x in values]


def _reads(data: Mapping[str, Any], allele: int, bases: list[str]) -> tuple[Any, Any] | None:
    """The reads of one of `bases`, and of all, from whichever fields the caller has."""
    for all_alleles, reference in (("AD", "RD"), ("AO", "RO"), ("VD", "RD")):
        counts, others = _numbers(data, all_alleles), _numbers(data, reference)
        if len(counts) == len(bases) - 1:  # VarScan, FreeBayes and VarDict count REF apart
            counts = [sum(others) if others and None not in others else None, *counts]
        if len(counts) == len(bases) and counts[allele] is not None:
            return counts[allele], None if None in counts else sum(counts)
    if len(bases) == 2:
        strands = _numbers(data, "DP4")
        # Strelka counts each base, or the indel and the rest, first for its stricter tier.
        keys = ("TAR", "TIR") if "TIR" in data else [f"{base}U" for base in bases]
        counts = [next(iter(_numbers(data, key)), None) for key in keys]
        if len(strands) == 4 and None not in strands:
            return sum(strands[2:]), sum(strands)
        if None not in counts:
            return counts[1], sum(counts)
    return None


def _measurement(data: Mapping[str, Any], allele: int, bases: list[str]) -> tuple[Any, ...] | None:
    """Alt reads, depth and VAF. A caller's VAF is an estimate, so it is used only without reads."""
    depth = next(iter(_numbers(data, "DP")), None)
    if reads := _reads(data, allele, bases):
        return reads[0], max((x for x in (depth, reads[1]) if x is not None), default=None), None
    for key in ("AF", "VAF", "VF", "FA", "FREQ"):
        if len(fractions := _numbers(data, key)) == len(bases) - 1:
            return None if fractions[allele - 1] is None else (None, depth, fractions[allele - 1])
    return None


def _rows(record: Any, samples: dict[str, str], fields: dict[str, list[str]]) -> Iterator[tuple]:
    bases = [record.REF, *(allele.serialize() for allele in record.ALT)]
    # INFO's AF and DP are of a population or of all samples, unless the file has no samples.
    calls = [(x.sample, x.data, x.gt_alleles) for x in record.calls or ()]
    for allele, alt in enumerate(bases[1:], start=1):
        if alt in ("*", "<*>", "<NON_REF>"):  # these stand for no variant of their own
            continue
        names = annotate(record.INFO, fields, bases, allele)
        for sample, data, genotype in calls or [("", record.INFO, None)]:
            if sample in samples and (measured := _measurement(data, allele, bases)):
                failed = [x for x in (*record.FILTER, *listed(data.get("FT"))) if x != "PASS"]
                is_called = not genotype or allele in genotype
                site = samples[sample], record.CHROM, record.POS, record.REF, alt
                verdicts = ";".join(failed) or "PASS", "called" if is_called else "not called"
                yield *site, *verdicts, *names, *measured


def _samples(header: Any, file: str, account: Account) -> dict[str, str]:
    """The name to use for each sample that is read."""
    normal = {line.value for line in header.lines if line.key == "normal_sample"} | {"NORMAL"}
    names = header.samples.names or [""]
    if len(set(names)) < len(names):
        raise InputError("Two samples have the same name.", "Rename one.")
    if len(names) == 2 and (matched := normal.intersection(names)):
        account.notes.append(f"The matched normal is not read: {some(sorted(matched))}.")
        names = [name for name in names if name not in matched]
    is_unnamed = len(names) == 1 and (not names[0] or _UNNAMED.fullmatch(names[0]))
    return {name: file_stem(file) if is_unnamed else name for name in names}


def table_of_vcf(content: bytes, file: str, account: Account) -> Table:
    """It has no columns if the file has no records."""
    import vcfpy

    lines = content.decode().split("\n")
    # A record has eight tabs before its samples, and then one for each.
    require_within("genotypes", sum(max(line.count("\t") - 8, 0) for line in lines))
    start = next((i for i, line in enumerate(lines) if line.strip() and line[0] != "#"), len(lines))
    rows, numbers, number, unread = [], [], None, []
    try:
        with warnings.catch_warnings(action="ignore"):  # about fields that the header lacks
            head = io.StringIO("\n".join(filter(str.strip, lines[:start])) + "\n")
            reader = vcfpy.Reader.from_stream(head)
            samples, fields = (
                _samples(reader.header, file, account),
                annotation_fields(reader.header),
            )
            for number, line in enumerate(lines[start:], start=start + 1):
                if record := reader.parser.parse_line(line):
                    found = list(_rows(record, samples, fields))
                    rows += found
                    numbers += [number] * len(found)
                    unread += [] if found else [number]
                    require_shape(len(rows), len(_ROLES))
    except InputError:
        raise
    except Exception as error:  # the parser's errors for damaged files share no base class
        cause = str(error).split("\n")[0][:200]
        raise InputError(
            f"This is not valid VCF ({cause}).", "Write it again.", row=number
        ) from error
    if unread and not rows:
        raise InputError(
            "No sample has read counts or a VAF.",
            "The VCF needs AD, or AF, among its FORMAT fields.",
        )
    account.leave_out(unread, "no allele with reads")
    frame = pd.DataFrame(rows, columns=list(_ROLES), dtype=object).dropna(axis=1, how="all")
    return {
        header: replace(
            Column.of(frame[header], header, np.array(numbers), file), role=_ROLES[header]
        )
        for header in frame
    }
