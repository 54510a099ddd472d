"""A VCF as a table, with a row for each allele of each record in each sample that has reads."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.reading.column import Column, Table
from lbdp_bayes.reading.limits import require_shape, require_within
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.tables.alleles import NO_ALLELE, clean_depth, measurement
from lbdp_bayes.reading.tables.annotations import annotate, annotation_fields, listed

_ROLES = {
    **{"sample": "sample", "CHROM": "chromosome", "POS": "position"},
    **{"REF": "ref_allele", "ALT": "alt_allele"},
    **{"gene": "gene", "HGVSp": "mutation", "HGVSc": "cdna"},
    **{"FILTER": "filter", "genotype": "genotype"},
    **{"alt reads": "alt", "depth": "depth", "AF": "vaf"},
}
# The cells of a row that say where the allele is, and those and its names.
_SITE, _VARIANT = slice(1, 5), slice(1, 8)
# Callers that are not told the samples' names give them these.
_UNNAMED = re.compile(r"(?i)tumou?r|sample ?1?|unknown")
_NORMAL = re.compile(r"(?i)normal|germline")
# In a pair, as VarDict's "-match".
_NORMAL_OF_A_PAIR = re.compile(r"(?i).*[-_. ](match(ed)?|normal|germline)")
# No other line of a header bears on the reads, and the parser refuses some valid ones.
_NEEDED_LINES = ("##fileformat", "##INFO", "##FORMAT", "#CHROM")
# From version 4.4 a genotype may begin with its phasing.
_LEADING_PHASE = re.compile(r"\t[/|](?=[\d.])")


def is_vcf(content: bytes) -> bool:
    """Whether the content begins as a VCF must."""
    return content.startswith(b"##fileformat=VCF")


def file_stem(name: str) -> str:
    """A file's name, without its folder and the suffixes of its format."""
    suffixes = r"(?i)(\.(b?gz|(g\.?)?vcf|maf|tsv|csv|txt|xlsx))+$"
    return re.sub(suffixes, "", re.split(r"[/\\]", name)[-1])


@dataclass
class Vcf:
    """`rows` have the cells of `_ROLES`, and `numbers` the line that each came from.

    `covered` lists, by sample and chromosome, the stretches that had reference reads alone: their
    first and last positions, depth and line. `unread` has the lines that gave no row.
    """

    file: str
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    covered: dict[tuple[str, str], list[tuple[int, int, float, int]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    unread: list[int] = field(default_factory=list)

    def add_zeros(self, variants: pd.DataFrame) -> None:
        """A row with no mutant read for each of the `variants` at a site that a sample covers."""
        present = {(row[0], *row[_SITE]) for row in self.rows}
        for (sample, chromosome), stretches in self.covered.items():
            first, last, depth, line = np.array(sorted(stretches)).T
            on_chromosome = variants[variants[0] == chromosome]
            place = np.searchsorted(first, on_chromosome[1].to_numpy(float), "right") - 1
            is_inside = (place >= 0) & (on_chromosome[1].to_numpy(float) <= last[place])
            for variant, at in zip(
                on_chromosome[is_inside].to_numpy(), place[is_inside], strict=True
            ):
                if (sample, *variant[:4]) not in present:
                    self.rows.append((sample, *variant, "PASS", "not called", 0.0, depth[at], None))
                    self.numbers.append(int(line[at]))
            require_shape(len(self.rows), len(_ROLES))

    def table(self, log: ReadingLog) -> Table:
        """It has no columns if the file has no records."""
        if self.unread and not self.rows and not self.covered:
            raise InputError(
                "No sample has read counts or a VAF.",
                "The VCF needs AD, or AF, among its FORMAT fields.",
                file=self.file,
            )
        log.leave_out(np.setdiff1d(self.unread, self.numbers), "no allele with reads")
        frame = pd.DataFrame(self.rows, columns=list(_ROLES), dtype=object)
        numbers = np.array(self.numbers)
        return {
            header: replace(Column.of(cells, header, numbers, self.file), role=_ROLES[header])
            for header, cells in frame.dropna(axis=1, how="all").items()
        }


def add_covered_sites(files: list[Vcf]) -> None:
    """A variant that one sample has is 0, and not missing, in another that covers its site."""
    if any(vcf.covered for vcf in files):
        variants = {row[_SITE]: row[_VARIANT] for vcf in files for row in vcf.rows}
        for vcf in files if variants else ():
            vcf.add_zeros(pd.DataFrame(list(variants.values()), dtype=object))


def _failed_filters(record: Any, allele: int) -> list[str]:
    """Mutect2 lets a site pass if any allele does, and lists each allele's own verdict apart."""
    by_allele = ",".join(map(str, listed(record.INFO.get("AS_FilterStatus")))).split("|")
    of_allele = by_allele[allele - 1].split(",") if len(by_allele) == len(record.ALT) else []
    return [
        x for x in dict.fromkeys([*record.FILTER, *of_allele]) if x not in ("PASS", "SITE", "", ".")
    ]


def _calls(record: Any, samples: dict[str, str]) -> Iterator[tuple[str, Any, Any]]:
    """Each sample's name, fields and genotype. INFO serves only a file with no samples."""
    calls = [(x.sample, x.data, x.gt_alleles) for x in record.calls or ()]
    for sample, data, genotype in calls or [("", record.INFO, None)]:
        if sample in samples:
            yield samples[sample], data, genotype


def _rows(record: Any, samples: dict[str, str], fields: dict[str, list[str]]) -> Iterator[tuple]:
    bases = [record.REF, *(allele.serialize() for allele in record.ALT)]
    for allele, alt in enumerate(bases[1:], start=1):
        if alt in NO_ALLELE:
            continue
        variant = record.CHROM, record.POS, record.REF, alt
        names = annotate(record.INFO, fields, bases, allele)
        at_site = _failed_filters(record, allele)
        for sample, data, genotype in _calls(record, samples):
            if measured := measurement(data, allele, bases):
                failed = [*at_site, *(x for x in listed(data.get("FT")) if x != "PASS")]
                called = "called" if not genotype or allele in genotype else "not called"
                yield sample, *variant, *names, ";".join(failed) or "PASS", called, *measured


def _add_record(
    vcf: Vcf, record: Any, line: int, samples: dict[str, str], fields: dict[str, list[str]]
) -> None:
    rows = list(_rows(record, samples, fields))
    vcf.rows += rows
    vcf.numbers += [line] * len(rows)
    vcf.unread += [] if rows else [line]
    if all(allele.serialize() in NO_ALLELE for allele in record.ALT):
        last = int(next(iter(listed(record.INFO.get("END"))), record.POS))
        for sample, data, _ in _calls(record, samples):
            if (depth := clean_depth(data)) is not None:
                vcf.covered[sample, record.CHROM].append((record.POS, last, depth, line))


def _normals(names: list[str], head: Iterable[str]) -> set[str]:
    """The matched normals, by the header's word or by their names."""
    said = defaultdict(set)
    for key, _, value in (line[2:].partition("=") for line in head):
        said[key].add(value.strip())
    if len(names) == 1:
        return set()
    normals = {x for x in names if x in said["normal_sample"] or _NORMAL.fullmatch(x)}
    if len(names) == 2 and not normals:
        others = set(names) - said["tumor_sample"]
        normals = others if len(others) == 1 else set(filter(_NORMAL_OF_A_PAIR.fullmatch, names))
    return normals if len(normals) < len(names) else set()


def _samples(names: list[str], head: list[str], file: str, log: ReadingLog) -> dict[str, str]:
    """The name to use for each sample that is read."""
    if len(set(names)) < len(names):
        raise InputError("Two samples have the same name.", "Rename one.")
    if normals := _normals(names, head):
        log.notes.append(f"The matched normal is not read: {some(sorted(normals))}.")
        log.normals |= normals
        names = [name for name in names if name not in normals]
    is_unnamed = len(names) == 1 and (not names[0] or _UNNAMED.fullmatch(names[0]))
    return {name: file_stem(file) if is_unnamed else name for name in names}


def parse_vcf(content: bytes, file: str, log: ReadingLog) -> Vcf:
    """The rows of one VCF, for every sample but a matched normal."""
    import vcfpy

    lines = content.decode().split("\n")
    # A record has eight tabs before its samples, and then one for each.
    require_within("genotypes", sum(max(line.count("\t") - 8, 0) for line in lines))
    start = next((i for i, line in enumerate(lines) if line.strip() and line[0] != "#"), len(lines))
    vcf, number = Vcf(file), None
    try:
        with warnings.catch_warnings(action="ignore"):  # about fields that the header lacks
            needed = "".join(f"{x}\n" for x in lines[:start] if x.startswith(_NEEDED_LINES))
            reader = vcfpy.Reader.from_stream(io.StringIO(needed))
            samples = _samples(reader.header.samples.names or [""], lines[:start], file, log)
            fields = annotation_fields(reader.header)
            for number, line in enumerate(lines[start:], start=start + 1):
                if record := reader.parser.parse_line(_LEADING_PHASE.sub("\t", line)):
                    _add_record(vcf, record, number, samples, fields)
                    require_shape(len(vcf.rows), len(_ROLES))
    except InputError:
        raise
    except Exception as error:  # the parser's errors for damaged files share no base class
        cause = str(error).split("\n")[0][:200]
        raise InputError(
            f"This is not valid VCF ({cause}).", "Write it again.", row=number
        ) from error
    return vcf
