"""An allele's gene, protein change and cDNA change, from the INFO that an annotator added.

VEP, SnpEff, Funcotator and bcftools list entries, whose parts get VEP's names here. ANNOVAR and
others give plain keys.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

from lbdp_bayes.reading.genes import KNOWN, transcript_order

type Entry = dict[str, str]

# The order of the parts, for a header that does not repeat it.
_STANDARD = {
    "ANN": "Allele|Annotation|Impact|Gene_Name|Gene_ID|Type|Feature_ID|Biotype|Rank|HGVS.c|HGVS.p",
    "BCSQ": "Consequence|gene|transcript|biotype|strand|amino_acid_change|dna_change",
}
_AS_VEP = {
    **dict.fromkeys(["Gene_Name", "gene", "hugoSymbol"], "SYMBOL"),
    **dict.fromkeys(["Feature_ID", "transcript", "annotationTranscript"], "Feature"),
    **dict.fromkeys(["HGVS.c", "cDnaChange"], "HGVSc"),
    **dict.fromkeys(["HGVS.p", "proteinChange"], "HGVSp"),
}
_PLAIN = (
    r"(?i)gene([._]?(refgene\w*|name|symbol))?|symbol",
    r"(?i)aachange([._]\w+)?|hgvs[._]?p|protein_change",
    r"(?i)hgvs[._]?c|cds",
)
_MAIN_TRANSCRIPT = ("PICK", "MANE_SELECT", "MANE", "CANONICAL")


def listed(value: Any) -> list[Any]:
    """A field's value as a list, whether it has none, one or several."""
    return [] if value is None else value if isinstance(value, list) else [value]


def annotation_fields(header: Any) -> dict[str, list[str]]:
    """For each INFO key that lists annotations, the names of their parts."""
    formats = dict(_STANDARD)
    for key in header.info_ids():
        described = header.get_info_field_info(key).description or ""
        if parts := re.search(r"\bAllele ?\|.*|(?<=Funcotation fields are: ).*", described):
            formats[key] = re.sub(r"Gencode_\d+_", "", parts[0])
    return {
        key: [_AS_VEP.get(name := part.strip(" '\""), name) for part in parts.split("|")]
        for key, parts in formats.items()
    }


def _entries(info: Mapping[str, Any], fields: dict[str, list[str]]) -> Iterator[Entry]:
    for key, names in fields.items():
        for number, text in enumerate(map(str, listed(info.get(key))), start=1):
            if key != "FUNCOTATION":
                yield dict(zip(names, text.split("|"), strict=False))
                continue
            for part in text.split("#"):  # one for each transcript, in the order of the alleles
                entry = dict(zip(names, part.strip("[]").split("|"), strict=False))
                yield entry | {"ALLELE_NUM": str(number)}


def _spellings(entries: list[Entry], bases: list[str]) -> list[str]:
    """How the entries write each allele.

    For indels VEP drops a first base that all alleles share, and writes "-" if nothing is left.
    """
    if len({x[0] for x in bases if x[0] not in "*<"}) > 1:
        return bases
    trimmed, written = [x[1:] or "-" for x in bases], {x.get("Allele") for x in entries}
    return max(bases, trimmed, key=lambda names: len(written.intersection(names[1:])))


def _of_allele(entries: list[Entry], bases: list[str], allele: int) -> list[Entry]:
    if sum(x[0] not in "*<" for x in bases) == 2:
        return [x for x in entries if not x.get("Allele", "").startswith(("<", "*"))]
    name = _spellings(entries, bases)[allele]

    def is_its(entry: Entry) -> bool:
        if entry.get("ALLELE_NUM"):
            return entry["ALLELE_NUM"] == str(allele)
        return entry.get("Allele", entry.get("dna_change", "").rpartition(">")[2]) == name

    return list(filter(is_its, entries))


def _protein(entry: Entry) -> str:
    if change := re.fullmatch(
        r"(\d+)([A-Z])(\S*)>\d+([A-Z*]+)\S*", entry.get("amino_acid_change", "")
    ):
        position, before, more, after = change.groups()
        if "frameshift" in entry["Consequence"]:
            return f"p.{before}{position}fs"
        return f"p.{before}{position}{after}" if not more and len(after) == 1 else ""
    residues, position = entry.get("Amino_acids", ""), entry.get("Protein_position", "").split("/")
    if (
        not entry.get("HGVSp")
        and re.fullmatch(r"[A-Z]/[A-WYZ*]", residues)
        and position[0].isdigit()
    ):
        return f"p.{residues[0]}{position[0]}{residues[2]}"
    return unquote(entry.get("HGVSp", "")).rpartition(":")[2]


def _preference(entry: Entry) -> tuple[Any, ...]:
    """Lower is better. A broken splice site of a main transcript is as good as a protein change."""
    is_main, feature = [bool(entry.get(x)) for x in _MAIN_TRANSCRIPT], entry.get("Feature", "")
    # Ensembl's numbers say nothing of use, so there the annotator's own order stands.
    is_refseq = feature.startswith("NM_")
    consequence = entry.get("Consequence", entry.get("Annotation", ""))
    is_splice = re.search(r"splice_(donor|acceptor)(_variant)?(&|$)", consequence)
    return (
        not (_protein(entry) or (is_splice and (any(is_main) or is_refseq))),
        not (entry.get("HGVSc") or (is_splice and any(is_main))),
        entry.get("SYMBOL") not in KNOWN,
        *(not x for x in is_main),
        transcript_order(feature if is_refseq else ""),
    )


def annotate(
    info: Mapping[str, Any], fields: dict[str, list[str]], bases: list[str], allele: int
) -> list[str | None]:
    """The gene, protein change and cDNA change of one allele, from its best entry."""
    if entries := _of_allele(list(_entries(info, fields)), bases, allele):
        best = min(entries, key=_preference)
        cdna = unquote(best.get("HGVSc", "")).rpartition(":")[2]
        return [text or None for text in (best.get("SYMBOL"), _protein(best), cdna)]
    values = [
        next((x for key, x in info.items() if re.fullmatch(name, key)), None) for name in _PLAIN
    ]
    texts = [",".join(map(str, filter(None, listed(x)))).replace("\\x3b", ";") for x in values]
    # Such keys do not say which allele they describe.
    is_alone = sum(x[0] not in "*<" for x in bases) == 2
    return [text or None for text in (texts if is_alone else [texts[0], "", ""])]
