"""Facts about the genes of clonal haematopoiesis panels."""

import re

X_LINKED = frozenset(
    """ATRX BCOR BCORL1 BRCC3 BTK DDX3X GATA1 KDM5C KDM6A MED12 PHF6 PIGA RPL10 SMC1A STAG2 UBA1
    USP9X ZRSR2""".split()  # noqa: SIM905
)

# Only these are put in capitals when a table spells them otherwise; any other label stays as is.
KNOWN = X_LINKED | frozenset(
    """ASXL1 ASXL2 ATM BRAF CALR CBL CEBPA CHEK2 CREBBP CSF3R CTCF CUX1 DDX41 DNMT3A EP300 ETNK1
    ETV6 EZH2 FLT3 GATA2 GNAS GNB1 IDH1 IDH2 JAK2 JAK3 KIT KMT2A KMT2D KRAS MPL MYD88 NF1 NOTCH1
    NPM1 NRAS PPM1D PRPF40B PRPF8 PTEN PTPN11 RAD21 RUNX1 SETBP1 SF1 SF3A1 SF3B1 SH2B3 SMC3 SRCAP
    SRSF2 STAT3 SUZ12 TET2 TP53 U2AF1 U2AF2 WT1 YLPM1 ZBTB33 ZNF318""".split()  # noqa: SIM905
)

# The field numbers residues on a gene's oldest RefSeq transcript, which has the lowest accession.
# For these genes it uses another.
_PREFERRED_TRANSCRIPTS = frozenset(
    {
        "NM_001123385",  # BCOR
        "NM_181552",  # CUX1
        "NM_001197104",  # KMT2A
        "NM_001042749",  # STAG2
        "NM_001127208",  # TET2
        "NM_024426",  # WT1
    }
)
TRANSCRIPT = re.compile(r"(?:N[MR]_|ENST)(\d{1,12})")
# What a spreadsheet makes of symbols such as SEPT2 and MARCH1.
MADE_A_DATE = (
    r"\d\d?-[A-Za-z]{3}|[A-Za-z]{3}-\d\d|\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{2,4}|[34]\d{4}"
)


def transcript_order(entry: str) -> tuple[bool, float]:
    """A key by which the preferred transcript sorts first, and then the lowest accession."""
    transcript = TRANSCRIPT.search(entry)
    if transcript is None:
        return True, float("inf")
    return transcript[0] not in _PREFERRED_TRANSCRIPTS, int(transcript[1])
