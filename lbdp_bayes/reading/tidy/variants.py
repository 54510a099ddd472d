"""Naming variants as the field does, from whatever notation the table uses."""

import re

import numpy as np
import pandas as pd

from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.reading.genes import KNOWN, TRANSCRIPT, transcript_order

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
_ALREADY_SHORT = r"(?:p\.)?[A-Z][0-9]+(?:[A-Z]|fs)|"
_MARKED_PROTEIN = re.compile(r"(?<![a-z0-9])p\.\s?\(?([\w*=?>]+)", re.IGNORECASE)
_MARKED_CDNA = re.compile(r"(?<![a-z0-9])c\.([\w*+>-]+)", re.IGNORECASE)
_ANNOVAR_GENE = re.compile(r"([\w.-]+):(?:N[MR]_|ENST|uc)")
_LOCUS = r"(?i)(?:chr)?(\d{1,2}|X|Y)[:_-](?:g\.)?\d{4,}"
# These describe a kind of variant, and tell no two of them apart.
_NO_IDENTITY = re.compile(
    r"p\.\(?[?=]?\)?|p\.spl\??|none|unknown|unspecified|(essential.)?splic[a-z_ -]*"
    r"|frameshift[a-z_ -]*|intron(ic)?|missense|nonsense|stopgain|indel|truncating",
    re.IGNORECASE,
)


def _one_letter(change: str) -> str:
    def shorten(match: re.Match[str]) -> str:
        word = match[0].lower()
        return _ONE_LETTER.get(word) or (word if len(word) > 1 else word.upper().replace("*", "X"))

    return _RESIDUE.sub(shorten, change)


def _parse(text: str, gene: str) -> tuple[str, str, str]:
    """The gene, the protein change (or the user's own label), and the cDNA change."""
    if len(TRANSCRIPT.findall(text)) > 1:
        text = min(sorted(re.split("[,;]", text)), key=transcript_order).strip()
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


def _parse_all(text: pd.Series, gene: pd.Series) -> tuple[pd.Series, pd.Series, pd.Series]:
    """`_parse` for each row, skipping those that are blank or already in the short form."""
    parts = [gene.copy(), text.str.removeprefix("p."), pd.Series("", text.index, dtype="str")]
    if (rest := ~text.str.fullmatch(_ALREADY_SHORT)).any():
        parsed = map(_parse, text[rest].tolist(), gene[rest].tolist())
        for column, values in zip(parts, zip(*parsed, strict=True), strict=True):
            column[rest] = pd.array(values, dtype="str")
    return parts[0], parts[1], parts[2]


def _first_given(first: pd.Series, *others: pd.Series | str) -> pd.Series:
    for other in others:
        if (blank := first == "").any():
            first = (
                other if blank.all() and not isinstance(other, str) else first.mask(blank, other)
            )
    return first


def _one_gene(genes: pd.Series) -> pd.Series:
    """ANNOVAR lists every gene at a site, as in "U2AF1;U2AF1L5". The only known one is taken."""

    def one(text: str) -> str:
        listed = list(dict.fromkeys(re.split(r"\s*(?:[;,]|\\x3b)\s*", text)))
        known = listed if len(listed) == 1 else [x for x in listed if x.upper() in KNOWN]
        return known[0] if len(known) == 1 else text

    is_list = genes.str.contains(r"[;,\\]")
    return genes.mask(is_list, genes[is_list].map(one)) if is_list.any() else genes


def name_variants(cells: pd.DataFrame) -> pd.DataFrame:
    """From the text of the columns that describe a variant, with blanks empty.

    Rows have the same `protein`, `cdna` and `locus` only if they are the same variant of a gene.
    `is_placed` is true where the locus says so alone. `detail` tells apart different variants
    that have the same `mutation`.
    """
    gene, protein, listed_cdna = _parse_all(cells["mutation"], _one_gene(cells["gene"]))
    gene = gene.mask(gene.str.upper().isin(KNOWN), gene.str.upper())
    cdna = _first_given(_parse_all(cells["cdna"], gene)[2], cells["cdna"], listed_cdna)

    chromosome, locus = cells["chromosome"].str.upper().str.removeprefix("CHR"), cells["position"]
    is_placed = (chromosome != "") & (locus != "") & (cells["alt_allele"] != "")
    if (located := locus != "").any():
        ref, alt = (_first_given(cells[x], "-").str.upper() for x in ("ref_allele", "alt_allele"))
        has_alleles = (cells["ref_allele"] != "") | (cells["alt_allele"] != "")
        alleles = (" " + ref + ">" + alt).where(has_alleles, "")
        locus = ((chromosome + ":" + locus).str.lstrip(":") + alleles).where(located, "")
    if (written := (chromosome == "") & protein.str.match(_LOCUS)).any():
        chromosome[written] = protein[written].str.extract(_LOCUS)[0].str.upper()

    change = protein.str.replace(r"(\d)[A-Z]?fs[X\d?]*$", r"\1fs", regex=True)
    change = _first_given(change, cdna, locus, UNSPECIFIED)
    gene = _first_given(gene, UNSPECIFIED)
    return pd.DataFrame(
        {
            "gene": gene,
            "mutation": change.mask(gene != UNSPECIFIED, gene + " " + change),
            "detail": _first_given(cdna, locus, protein),
            "chromosome": chromosome,
            "protein": protein,
            "cdna": cdna,
            "locus": locus,
            "is_placed": np.asarray(is_placed),
        }
    )
