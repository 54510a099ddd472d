"""Naming one variant as the field does, from whatever notation the table uses."""

import re
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

from lbdp_bayes.cohort.genes import KNOWN, PREFERRED_TRANSCRIPTS

UNSPECIFIED = "unspecified"

_THREE_LETTERS = (
    "ala arg asn asp cys gln glu gly his ile leu lys met phe pro ser thr trp tyr val ter"
)
_ONE_LETTER = dict(zip(_THREE_LETTERS.split(), "ARNDCQEGHILKMFPSTWYVX", strict=True))
_RESIDUE = re.compile("|".join(_ONE_LETTER) + r"|delins|del|ins|dup|fs|ext|[a-z*]", re.IGNORECASE)
_AMINO = rf"(?:{'|'.join(_ONE_LETTER)}|[a-z*])"
_PROTEIN = re.compile(
    rf"{_AMINO}\d+(?:_{_AMINO}\d+)?(?:{_AMINO}|=|{_AMINO}?(?:del|ins|dup|fs|ext)[\w*?]*)",
    re.IGNORECASE,
)
_ONE_LETTER_CHANGE = re.compile(r"(?:p\.)?([A-Z][0-9]+[A-Z])")
_MARKED_PROTEIN = re.compile(r"(?<![a-z0-9])p\.\s?\(?([\w*=?>]+)", re.IGNORECASE)
_MARKED_CDNA = re.compile(r"(?<![a-z0-9])c\.([\w*+>-]+)", re.IGNORECASE)
_TRANSCRIPT = re.compile(r"(?:N[MR]_|ENST)(\d{1,12})")
_ANNOVAR_GENE = re.compile(r"([\w.-]+):(?:N[MR]_|ENST|uc)")
_LOCUS = re.compile(r"(?:chr)?(\d{1,2}|X|Y)[:_-](?:g\.)?\d{4,}", re.IGNORECASE)
# These describe a kind of variant, and tell no two of them apart.
_NO_IDENTITY = re.compile(
    r"p\.\(?[?=]?\)?|p\.spl\??|none|unknown|unspecified|(essential.)?splic[a-z_ -]*"
    r"|frameshift[a-z_ -]*|intron(ic)?|missense|nonsense|stopgain|indel|truncating",
    re.IGNORECASE,
)


class Variant(NamedTuple):
    """`key` is equal only for the same variant, and None if the row does not identify one.

    `detail` tells apart different variants that have the same `mutation`.
    """

    gene: str
    mutation: str
    key: Hashable
    detail: str
    chromosome: str


def _one_letter(change: str) -> str:
    def shorten(match: re.Match[str]) -> str:
        word = match[0].lower()
        return _ONE_LETTER.get(word) or (word if len(word) > 1 else word.upper().replace("*", "X"))

    return _RESIDUE.sub(shorten, change)


def _transcript_order(entry: str) -> tuple[bool, float]:
    transcript = _TRANSCRIPT.search(entry)
    if transcript is None:
        return True, float("inf")
    return transcript[0] not in PREFERRED_TRANSCRIPTS, int(transcript[1])


@lru_cache(maxsize=65536)
def _parse(text: str, gene: str) -> tuple[str, str, str]:
    """The gene, the protein change (or the user's own label), and the cDNA change."""
    if plain := _ONE_LETTER_CHANGE.fullmatch(text):  # by far the commonest, so it goes first
        return gene, plain[1], ""
    if len(_TRANSCRIPT.findall(text)) > 1:
        text = min(sorted(re.split("[,;]", text)), key=_transcript_order).strip()
    if annovar := _ANNOVAR_GENE.match(text):
        gene = gene or annovar[1]
    elif prefixed := re.fullmatch(r"([^\s:_]+)[\s:_-]+(.+)", text):
        first, rest = prefixed.groups()
        is_gene = not gene and (
            first.upper() in KNOWN or _PROTEIN.fullmatch(rest.removeprefix("p."))
        )
        if first.upper() == gene.upper() or (is_gene and not _PROTEIN.fullmatch(text)):
            gene, text = gene or first, rest

    protein, cdna = _MARKED_PROTEIN.search(text), _MARKED_CDNA.search(text)
    change = f"c.{cdna[1]}" if cdna else ""
    if protein and re.search(r"\d", protein[1]):
        return gene, _one_letter(protein[1]), change
    if cdna or _NO_IDENTITY.fullmatch(text):
        return gene, "", change
    return gene, _one_letter(text) if _PROTEIN.fullmatch(text) else text, ""


def name_variant(
    gene: str, mutation: str, cdna: str, chromosome: str, position: str, ref: str, alt: str
) -> Variant:
    """Each argument is a cell of the table, or empty."""
    gene, protein, listed_cdna = _parse(mutation, gene)
    gene = gene.upper() if gene.upper() in KNOWN else gene
    cdna = (_parse(cdna, gene)[2] or cdna) if cdna else listed_cdna
    chromosome = chromosome.upper().removeprefix("CHR")
    locus = f"{chromosome}:{position}".lstrip(":") if position else ""
    if locus and (ref or alt):
        locus += f" {ref or '-'}>{alt or '-'}".upper()
    if not chromosome and (written := _LOCUS.match(protein)):
        chromosome = written[1].upper()

    key: Hashable = (gene, protein, cdna, locus) if protein or cdna or locus else None
    if chromosome and position and alt:
        key = locus
    change = re.sub(r"(?<=\d)[A-Z]?fs[X\d?]*$", "fs", protein) if "fs" in protein else protein
    change = change or cdna or locus or UNSPECIFIED
    named = gene and gene != UNSPECIFIED
    return Variant(
        gene or UNSPECIFIED,
        f"{gene} {change}" if named else change,
        key,
        cdna or locus or protein,
        chromosome,
    )
