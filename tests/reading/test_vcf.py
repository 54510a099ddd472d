"""Callers' own output. The fields follow the VCF 4.3 specification and each caller's manual."""

import gzip

import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.cli import main

SITES = {
    "R882H": ("chr2", 25234373, "C", "T", "DNMT3A", "c.2645G>A", "p.Arg882His"),
    "Q1523X": ("chr4", 105275077, "C", "T", "TET2", "c.4567C>T", "p.Gln1523Ter"),
    "V617F": ("chr9", 5073770, "G", "T", "JAK2", "c.1849G>T", "p.Val617Phe"),
}
CSQ = (
    '##INFO=<ID=CSQ,Number=.,Type=String,Description="From VEP. '
    'Format: Allele|SYMBOL|Feature|HGVSc|HGVSp|CANONICAL">'
)
ANNOTATIONS = {
    "vep": lambda alt, gene, cdna, protein: (
        f"CSQ={alt}|NEARBY|ENST3|||YES,{alt}|{gene}|ENST1|ENST1:c.1A>G|ENSP1:p.Met1Val|,"
        f"{alt}|{gene}|ENST2|ENST2.1:{cdna}|ENSP2.1:{protein}|YES"
    ),
    "snpeff": lambda alt, gene, cdna, protein: (
        f"ANN={alt}|missense|HIGH|{gene}|g|t|T1|b|1|{cdna}|{protein}"
    ),
    "annovar": lambda alt, gene, cdna, protein: (
        f"Gene.refGene={gene};AAChange.refGene={gene}:NM_1:exon1:{cdna}:{protein}"
    ),
}
CALLERS = {
    "mutect": ("GT:AD:AF:DP", lambda x: f"0/1:{x.ref},{x.alt}:0.5:{x.depth}"),
    "no depth": ("GT:AD", lambda x: f"0/1:{x.ref},{x.alt}"),
    "freebayes": ("GT:DP:RO:AO", lambda x: f"0/1:{x.depth}:{x.ref}:{x.alt}"),
    "varscan": ("GT:DP:RD:AD:FREQ", lambda x: f"0/1:{x.depth}:{x.ref}:{x.alt}:{x.vaf:.0%}"),
    "only AF": ("GT:AF:DP", lambda x: f"0/1:{x.vaf}:{x.depth}"),
}
DECLARED = [
    f'##FORMAT=<ID={key},Number={number},Type={kind},Description="-">'
    for key, number, kind in [
        ("RO", 1, "Integer"),
        ("AO", "A", "Integer"),
        ("RD", 1, "Integer"),
        ("AF", "A", "Float"),
    ]
]


def vcf(path, samples, records):
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO"]
    lines = [
        "##fileformat=VCFv4.2",
        CSQ,
        *DECLARED,
        "\t".join(columns + ["FORMAT"] * bool(samples) + samples),
    ]
    text = "\n".join([*lines, *("\t".join(map(str, x)) for x in records)]).encode() + b"\n"
    # Block gzip is several members, one after another.
    path.write_bytes(
        gzip.compress(text[:90]) + gzip.compress(text[90:]) if path.suffix == ".gz" else text
    )
    return path


def site(mutation, annotation="vep", verdict="PASS"):
    chromosome, position, ref, alt, *names = SITES[mutation]
    return [
        chromosome,
        position,
        ".",
        ref,
        alt,
        ".",
        verdict,
        "AF=0.9;" + ANNOTATIONS[annotation](alt, *names),
    ]


@pytest.fixture
def sheet(truth):
    return truth[["sample", "who", "age"]].drop_duplicates().rename(columns={"who": "patient"})


@pytest.mark.parametrize(
    ("caller", "annotation"), list(zip(CALLERS, [*ANNOTATIONS, "vep", "vep"], strict=True))
)
def test_a_file_for_each_sample(caller, annotation, truth, sheet, assert_is, tmp_path):
    keys, cell = CALLERS[caller]
    files = [
        vcf(
            tmp_path / f"{i}.vcf.gz",
            [name],
            [[*site(x.mutation, annotation), keys, cell(x)] for x in own.itertuples()],
        )
        for i, (name, own) in enumerate(truth.groupby("sample"))
    ]
    assert_is(lb.read_cohort(files, samples=sheet), truth)


def test_files_name_their_samples_if_the_caller_did_not(truth, sheet, assert_is, tmp_path, capsys):
    keys, cell = CALLERS["mutect"]
    for name, own in truth.groupby("sample"):
        records = [[*site(x.mutation), keys, "0/0:80,0:0:80", cell(x)] for x in own.itertuples()]
        vcf(tmp_path / f"{name}.vcf", ["NORMAL", "TUMOR"], records)
    files = sorted(tmp_path.glob("*.vcf"))
    assert_is(lb.read_cohort(files, samples=sheet), truth)
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    assert main(["check", *map(str, files), "--samples", str(tmp_path / "sheet.csv")]) == 0
    assert "4 clones in 3 people" in capsys.readouterr().out


def test_files_with_no_sample_column(truth, sheet, assert_is, tmp_path):
    files = [
        vcf(
            tmp_path / f"{name}.vcf",
            [],
            [
                [*site(x.mutation)[:7], f"{site(x.mutation)[7]};DP4={x.ref},0,0,{x.alt}"]
                for x in own.itertuples()
            ],
        )
        for name, own in truth.groupby("sample")
    ]
    assert_is(lb.read_cohort(files, samples=sheet), truth)


def test_a_joint_file_gives_clones_to_carriers_alone(truth, sheet, assert_is, tmp_path):
    cells = {
        (x.mutation, x.sample): f"0/{int(x.alt > 0)}:{x.ref},{x.alt}" for x in truth.itertuples()
    }
    samples = list(sheet["sample"])
    records = [
        [*site(x), "GT:AD", *(cells.get((x, name), "0/0:999,1") for name in samples)] for x in SITES
    ]
    cohort = lb.read_cohort(
        vcf(tmp_path / "all.vcf", samples, [records[0], [], *records[1:]]), samples=sheet
    )
    assert_is(cohort, truth)
    assert set(cohort.left_out["reason"]) == {"in people in whom it is never called"}


TWO = pd.DataFrame({"sample": ["A", "B"], "patient": "P", "age": [60, 65]})


@pytest.mark.parametrize(
    ("ref", "alts", "info"),
    [
        ("C", "T,A,*", "CSQ=A|DNMT3A|||p.R882L|,T|DNMT3A|||p.R882H|"),
        ("CA", "C,CAA,<*>", "CSQ=AA|DNMT3A|||p.R882L|,-|DNMT3A|||p.R882H|"),
        ("CA", "C,CAA,*", "ANN=CAA|||DNMT3A|||||||p.R882L,C|||DNMT3A|||||||p.R882H"),
    ],
)
def test_each_allele_of_a_site_is_its_own_clone(ref, alts, info, tmp_path):
    record = [
        "2",
        100,
        ".",
        ref,
        alts,
        ".",
        ".",
        info,
        "GT:AD",
        "0/1/2:70,10,20,0",
        "0/1/2:120,50,30,0",
    ]
    rows = lb.read_cohort(vcf(tmp_path / "t.vcf", ["A", "B"], [record]), samples=TWO).to_frame()
    assert rows[["mutation", "alt", "depth"]].values.tolist() == [
        ["DNMT3A R882H", 10, 100],
        ["DNMT3A R882H", 50, 200],
        ["DNMT3A R882L", 20, 100],
        ["DNMT3A R882L", 30, 200],
    ]


def test_a_variant_must_pass_the_filters_at_some_visit(tmp_path):
    files = [
        vcf(
            tmp_path / f"{name}.vcf",
            [name],
            [
                [*site("R882H", verdict=verdict), "GT:AD", f"0/1:900,{alt}"],
                [*site("V617F", verdict="strand_bias"), "GT:AD", f"0/1:900,{alt}"],
            ],
        )
        for name, verdict, alt in [("A", "weak_evidence", 3), ("B", "PASS", 40)]
    ]
    with pytest.warns(lb.DataWarning, match=r"1 clone passed FILTER at no visit \(strand_bias\)"):
        cohort = lb.read_cohort(files, samples=TWO)
    assert cohort.to_frame()["alt"].tolist() == [3, 40]
    assert cohort.left_out["reason"].tolist() == [
        f"it never passes FILTER, in {x}.vcf" for x in "AB"
    ]
    assert len(lb.read_cohort(files, samples=TWO, columns={"filter": None}).clones) == 2


def test_a_tables_own_filter_is_applied_on_request():
    frame = pd.DataFrame({"variant": list("aabb"), "age": [60, 65] * 2, "vaf": [0.1, 0.2] * 2})
    frame["FILTER"] = ["PASS", "PASS", "germline", "germline"]
    with pytest.warns(lb.DataWarning, match="They are kept"):
        assert len(lb.read_cohort(frame).clones) == 2
    with pytest.warns(lb.DataWarning, match="They are left out"):
        assert len(lb.read_cohort(frame, columns={"filter": "FILTER"}).clones) == 1


@pytest.mark.parametrize(
    ("ending", "samples", "message"),
    [
        (["GT:AD", "0/1:9,1", "0/1:8,2"], None, "sample sheet"),
        (["GT:AD", "0/1:9,1", "0/1:8,2"], TWO[:1], "'B' is not in"),
        (["GT", "0/1", "0/1"], TWO, "No sample has read counts"),
        (["GT:AD", "0/1:9,1"], TWO, "row 8: This is not valid VCF"),
    ],
)
def test_errors_name_the_cause(ending, samples, message, tmp_path):
    with pytest.raises(lb.InputError, match=message):
        lb.read_cohort(
            vcf(tmp_path / "t.vcf", ["A", "B"], [site("R882H") + ending]), samples=samples
        )


def two_visits(tmp_path, record, cells):
    path = vcf(tmp_path / "calls.vcf", ["A", "B"], [[*record, *cells]])
    sheet = pd.DataFrame({"sample": ["A", "B"], "patient": "P", "age": [60, 63]})
    return lb.read_cohort(path, samples=sheet).to_frame()


@pytest.mark.parametrize(
    "cells",
    [
        ["DP:AO:RO:FAO:FRO", "3000:90:2900:20:980", "3000:99:2900:50:950"],
        ["DP:AU:CU:GU:TU", "1100:3,4:980,990:0,0:20,31", "1100:0,0:950,960:0,0:50,70"],
        ["DP:TAR:TIR:TOR", "1100:980,990:20,31:5,5", "1100:950,960:50,70:9,9"],
    ],
    ids=["Ion Torrent", "Strelka SNV", "Strelka indel"],
)
def test_callers_that_define_a_vaf_by_their_own_counts(cells, tmp_path):
    found = two_visits(tmp_path, site("R882H"), cells)
    assert found[["alt", "depth"]].to_numpy().tolist() == [[20, 1000], [50, 1000]]


def test_a_canonical_splice_variant_outranks_a_minor_transcripts_protein_change(tmp_path):
    minor = "T|missense_variant|MODERATE|DNMT3A|g|t|NM_153759.3|b|1|c.40G>A|p.Val14Met"
    main = "T|splice_donor_variant&intron_variant|HIGH|DNMT3A|g|t|NM_022552.5|b|1|c.2597+1G>A|"
    record = [*site("R882H")[:7], f"ANN={minor},{main}"]
    found = two_visits(tmp_path, record, ["AD", "980,20", "950,50"])
    assert set(found["mutation"]) == {"DNMT3A c.2597+1G>A"}
