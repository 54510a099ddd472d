"""An allele's gene, protein change and cDNA change, from VEP's, SnpEff's or ANNOVAR's INFO."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from lbdp_bayes.reading.genes import KNOWN, transcript_order

# The order of the ANN standard, for a header that does not repeat it.
_ANN = "Allele|Annotation|Impact|Gene_Name|Gene_ID|Type|Feature_ID|Biotype|Rank|HGVS.c|HGVS.p"
_AS_VEP = {"Gene_Name": "SYMBOL", "Feature_ID": "Feature", "HGVS.c": "HGVSc", "HGVS.p": "HGVSp"}
_PLAIN = (
    r"(?i)gene([._]?(refgene\w*|name|symbol))?|symbol",
    r"(?i)aachange([._]\w+)?|hgvs[._]?p|protein_change",
    r"(?i)hgvs[._]?c|cds",
)


def listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def annotation_fields(header: Any) -> dict[str, list[str]]:
    """For each INFO key that lists annotations, the names of their parts."""
    found = {"ANN": _ANN}
    for key in header.info_ids():
        described = header.get_info_field_info(key).description or ""
        if parts := re.search(r"\bAllele ?\|.*", described):
            found[key] = parts[0]
    return {
        key: [_AS_VEP.get(name := part.strip(" '\""), name) for part in parts.split("|")]
        for key, parts in found.items()
    }


def _is_of(entry: Mapping[str, str], bases: list[str], allele: int) -> bool:
    if len(bases) == 2:
        return True
    if entry.get("ALLELE_NUM"):
        return entry["ALLELE_NUM"] == str(allele)
    # VEP drops the first base where all alleles share it, and writes "-" if nothing is left.
    real = [x for x in bases if x[0] not in "*<"]
    is_trimmed = "Annotation" not in entry and len({x[0] for x in real}) == 1
    return entry["Allele"] == (bases[allele][1:] or "-" if is_trimmed else bases[allele])


def _protein(entry: Mapping[str, str]) -> str:
    residues, position = entry.get("Amino_acids", ""), entry.get("Protein_position", "").split("/")
    if (
        not entry.get("HGVSp")
        and re.fullmatch(r"[A-Z]/[A-WYZ*]", residues)
        and position[0].isdigit()
    ):
        return f"p.{residues[0]}{position[0]}{residues[2]}"
    return unquote(entry.get("HGVSp", "")).rpartition(":")[2]


def _preference(entry: Mapping[str, str]) -> tuple[Any, ...]:
    flags = (not entry.get(x) for x in ("PICK", "MANE_SELECT", "MANE", "CANONICAL"))
    feature = entry.get("Feature", "")
    # Ensembl's numbers say nothing of use, so there the annotator's own order stands.
    order = transcript_order(feature if feature.startswith("NM_") else "")
    return (
        not _protein(entry),
        not entry.get("HGVSc"),
        entry.get("SYMBOL") not in KNOWN,
        *flags,
        order,
    )


def annotate(
    info: Mapping[str, Any], fields: dict[str, list[str]], bases: list[str], allele: int
) -> list[str | None]:
    entries = [
        dict(zip(names, str(text).split("|"), strict=False))
        for key, names in fields.items()
        for text in listed(info.get(key))
    ]
    if own := [entry for entry in entries if _is_of(entry, bases, allele)]:
        best = min(own, key=_preference)
        cdna = unquote(best.get("HGVSc", "")).rpartition(":")[2]
        return [text or None for text in (best.get("SYMBOL"), _protein(best), cdna)]
    found = [
        next((x for key, x in info.items() if re.fullmatch(name, key)), None) for name in _PLAIN
    ]
    texts = [",".join(map(str, filter(None, listed(x)))).replace("\\x3b", ";") for x in found]
    # Such keys do not say which allele they describe.
    return [text or None for text in (texts if len(bases) == 2 else [texts[0], "", ""])]
