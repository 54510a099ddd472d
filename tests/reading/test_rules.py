"""One rule of the reader at a time."""

import warnings

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb


@pytest.fixture
def read(tmp_path):
    def run(*lines, **options):
        (tmp_path / "table.csv").write_text("\n".join(lines), encoding="utf-8")
        return lb.read_cohort(tmp_path / "table.csv", **options)

    return run


@pytest.mark.parametrize(
    ("options", "cells"),
    [
        ({}, [50_000, 200_000]),
        ({"vaf_transform": "long-kimmel", "wild_type_cells": 900}, [200, 600]),
    ],
)
def test_converts_vaf_to_cells_and_reads_its_own_frame_back(read, options, cells):
    frame = read("age,vaf", "60,0.1", "65,0.25", **options).to_frame()
    np.testing.assert_allclose(frame["count"], cells)
    again = lb.read_cohort(frame)
    pd.testing.assert_frame_equal(again.to_frame(), frame)
    assert again.time_unit == "years"
    assert lb.read_cohort(frame[:1]).to_frame()["count"].item() == pytest.approx(cells[0])


def test_a_cohort_cannot_be_changed_through_its_tables(read):
    cohort = read("year,count", "1990,5", "1991,8")
    frame, clones = cohort.to_frame(), cohort.clones
    frame.loc[0, "count"], clones.loc[:, "visits"] = 99, 99
    assert (cohort.to_frame()["count"][0], cohort.clones["visits"].item()) == (5, 2)


@pytest.mark.parametrize(
    ("lines", "message", "options", "column", "expected"),
    [
        (
            ["date,vaf", "01/02/2010,.1", "01/03/2010,.2"],
            "day_first",
            {"day_first": True},
            "time",
            [0, 28 / 365.25],
        ),
        (
            ["date,vaf", "01/02/2010,.1", "01/03/2010,.2"],
            "day_first",
            {"day_first": False},
            "time",
            [0, 1 / 365.25],
        ),
        (
            ["baseline age,time,vaf", "60,0,.1", "60,18,.2"],
            "time_unit",
            {"time_unit": "months"},
            "time",
            [60, 61.5],
        ),
        (
            ["follow-up,vaf", "0,.1", "18,.2"],
            "time_unit",
            {"time_unit": "months"},
            "time",
            [0, 1.5],
        ),
        (
            ["age,vaf", "21915,.1", "25567.5,.2"],
            "time_unit",
            {"time_unit": "days"},
            "time",
            [60, 70],
        ),
        (["day;count", "1;1,250", "2;2,500"], "decimal", {"decimal": "."}, "count", [1250, 2500]),
        (["day;count", "1;1,250", "2;2,500"], "decimal", {"decimal": ","}, "count", [1.25, 2.5]),
        (
            ["age,vaf", *(f"6{i},.1" for i in range(5)), "70,1.5"],
            "vaf_unit",
            {"vaf_unit": "percent"},
            "vaf",
            [0.001] * 5 + [0.015],
        ),
        (["age,alt", "60,10", "65,20"], "depth", {"depth": 500}, "vaf", [0.02, 0.04]),
        (
            ["age,count,depth", "60,10,100", "65,20,100"],
            "alt",
            {"columns": {"alt": "count"}},
            "vaf",
            [0.1, 0.2],
        ),
        (
            ["when,much", "1,5", "2,6"],
            "No column holds",
            {"columns": {"time": "when", "count": "much"}},
            "count",
            [5, 6],
        ),
        (
            ["a,b,vaf_1,vaf_2", "60,65,.1,.2"],
            "No time column",
            {"columns": {"age": ["a", "b"]}},
            "time",
            [60, 65],
        ),
        (["age:vaf", "60:.1", "65:.2"], "separator", {"separator": ":"}, "vaf", [0.1, 0.2]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(
    read, lines, message, options, column, expected
):
    with pytest.raises(lb.InputError, match=message):
        read(*lines)
    np.testing.assert_allclose(read(*lines, **options).to_frame()[column], expected)


@pytest.mark.parametrize(
    ("lines", "column", "expected"),
    [
        (["age,POS,REF,ALT,VAF", "60,5,G,T,.1", "65,5,G,T,.2"], "vaf", [0.1, 0.2]),
        (["age,ref,alt", "60,90,10", "65,60,40"], "depth", [100, 100]),
        (["age\tAD", "60\t90,10", "65\t60,40"], "alt", [10, 40]),
        (["age,vaf", "60,0.5%", "65,0.8 %"], "vaf", [0.005, 0.008]),
        (["age,vaf,alt,depth", "60,0.5,5,1000", "65,0.8,8,1000"], "vaf", [0.005, 0.008]),
        (["age,vaf,depth", "60,0.05,1000", '65,0.08,"1,200"'], "alt", [50, 96]),
        (["age;alt;depth", "60,5;5;1.000", "65;8;1.200"], "depth", [1000, 1200]),
        (["hours,cells", "0,10", "12,30"], "time", [0, 12]),
        (["age,days,vaf", "60,0,.1", "60,730.5,.2"], "time", [60, 62]),
        (
            ["age,date,vaf", "60,2010-01-01,.1", "61,2010-07-02,.2"],
            "time",
            [60.5 - 91 / 365.25, 60.5 + 91 / 365.25],
        ),
        (["dob,date,vaf", "17.03.41,17.03.01,.1", "17.03.41,17.03.05,.2"], "time", [60, 64]),
        (["date,vaf", "40000,.1", "41461,.2"], "time", [0, 4]),
        (["gene,VAF month 0,VAF month 18", "TET2,.1,.2"], "time", [0, 1.5]),
        (["gene,vaf_2010,vaf_2014", "TET2,.1,.2"], "time", [2010, 2014]),
        (["age_baseline,age_followup,vaf_baseline,vaf_followup", "60,66,.1,.2"], "time", [60, 66]),
        ([",Visit 1,,Visit 2,", "id,age,vaf,age,vaf", "P,60,.1,66,.2"], "vaf", [0.1, 0.2]),
        (['"age" "vaf"', '"1" 60 0.1', '"2" 65 0.2'], "time", [60, 65]),
    ],
)
def test_reads_what_the_table_makes_evident(read, lines, column, expected):
    np.testing.assert_allclose(read(*lines).to_frame()[column], expected)


@pytest.mark.parametrize(
    ("lines", "message", "row"),
    [
        (["age,vaf", "60,0,1", "65,0,2"], "3 cells", 2),
        (["age,vaf,vaf", "60,.1,.3", "65,.2,.4"], "Two columns", None),
        (["id,age,vaf", "P,60,.1", ",65,.2"], "no name", 3),
        (["id,gene,age,vaf", "P,TET2,60,.1", "P,TET2,60,.2"], "another clone or a replicate", 3),
        (["date,vaf", "13/02/2010,.1", "02/13/2011,.2"], "month first", 3),
        (["date,vaf", "2010-02-30,.1", "2011-02-03,.2"], "not a date", 2),
        (["age,alt,depth", "60,1.5,100", "65,2,100"], "whole number", 2),
        (["age,vaf", "60,inf", "65,.2"], "not a number", 2),
        (["age,vaf,note", '60,.1,"oops', "65,.2,fine", "70,.3,fine"], "quote", 2),
    ],
)
def test_refuses_rather_than_misreads(read, lines, message, row):
    with pytest.raises(lb.InputError, match=message) as caught:
        read(*lines)
    assert caught.value.row == row


@pytest.mark.parametrize(
    ("gene", "written", "name"),
    [
        ("tp53", "p.Arg273His", "TP53 R273H"),
        ("TET2", "q1523*", "TET2 Q1523X"),
        ("ASXL1", "p.Gly646TrpfsTer12", "ASXL1 G646fs"),
        ("SRSF2", "p.Pro95_Arg102del", "SRSF2 P95_R102del"),
        ("", "JAK2 p.V617F", "JAK2 V617F"),
        ("JAK2", "NP_004963.1:p.(Val617Phe)", "JAK2 V617F"),
        ("CBL", "NM_005188:exon8:c.1096-1G>A", "CBL c.1096-1G>A"),
        ("geneA", "m1", "geneA m1"),
    ],
)
def test_names_mutations_as_the_field_does(read, gene, written, name):
    cohort = read("gene;mutation;age;vaf", f"{gene};{written};60;.1", f"{gene};{written};65;.2")
    assert cohort.clones["mutation"].item() == name
    assert lb.read_cohort(cohort.to_frame()).clones["mutation"].item() == name


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("protein,chr,pos,ref,alt", "L1447fs,4,100,AT,A", "L1447fs,4,100,ATT,A"),
        ("chr,pos,ref,alt", "4,100,A,T", "4,100,A,G"),
        ("protein,cdna", ",c.5+1G>A", "splice,c.9+1G>A"),
        ("protein", "L14Rfs*11", "L14Pfs*30"),
        ("clone,protein", "1,R5H", "1,R9C"),
    ],
)
def test_never_merges_two_variants(read, header, first, second):
    rows = [
        f"P,TET2,{variant},{age},.1"
        for variant, age in [(first, 60), (first, 62), (second, 64), (second, 66)]
    ]
    cohort = read(f"id,gene,{header},age,vaf", *rows)
    assert sorted(cohort.clones["first_time"]) == [60, 64]
    assert lb.read_cohort(cohort.to_frame()).clones.index.equals(cohort.clones.index)


def test_rows_with_no_variant_identity_are_not_linked(read):
    with pytest.warns(lb.DataWarning, match="its own clone"):
        cohort = read(
            "id,gene,protein,age,vaf",
            "P,TET2,,60,.1",
            "P,TET2,,65,.3",
            "P,JAK2,V617F,60,.1",
            "P,JAK2,V617F,65,.2",
        )
    assert cohort.clones["visits"].tolist() == [2, 1, 1]
    assert any("2 clones with one usable visit" in note for note in cohort.notes)
    wide = read("id,gene,protein,age1,age2,vaf1,vaf2", "P,TET2,,60,65,.1,.2", "P,TET2,,60,65,.3,.4")
    assert wide.clones["visits"].tolist() == [2, 2]


def test_accounts_for_every_row(read):
    with pytest.warns(lb.DataWarning, match="want of a time"):
        cohort = read(
            "Title",
            "id,gene,age,vaf,therapy",
            "P,TET2,60,0,none",
            "P,TET2,62,,none",
            "P,TET2,NA,.2,none",
            "Q,NA,60,NA,yes",
            "id,gene,age,vaf,therapy",
            "P,TET2,66,.1,none",
            "* measured twice",
        )
    assert cohort.to_frame()[["vaf", "therapy"]].values.tolist() == [[0, "none"], [0.1, "none"]]
    assert dict(cohort.left_out.values) == {
        1: "text above the header",
        4: "no measurement",
        5: "no time",
        6: "no variant",
        7: "the header again",
        9: "a comment or footnote",
    }
    assert "no variant: 6" in str(cohort)


@pytest.mark.parametrize(
    ("header", "values", "options"),
    [
        ("alt,depth", "21,100", {}),
        ("alt,depth", "10.5,100", {}),
        ("alt,ref,depth,vaf", "10.5,79,100,0.105", {}),
        ("alt,depth,vaf", "21,100,0.105", {}),
        ("vaf", "0.21", {}),
        ("vaf", "0.105", {"x_halved": True}),
        ("cell fraction", "0.21", {}),
    ],
)
def test_x_linked_variants_in_men_are_halved_exactly_once(read, header, values, options):
    frame = read(
        f"sex,gene,age,{header}", f"M,BCOR,60,{values}", f"M,BCOR,65,{values}", **options
    ).to_frame()
    np.testing.assert_allclose(frame["count"], 200_000 * 0.21 / 0.79)
    assert "alt" not in frame or (frame["alt"] == 21).all()
    pd.testing.assert_frame_equal(lb.read_cohort(frame).to_frame(), frame)


def test_x_linked_variants_in_women_have_two_copies(read):
    frame = read("sex,gene,age,vaf", "female,BCOR,60,.1", "female,BCOR,65,.25").to_frame()
    np.testing.assert_allclose(frame["count"], [50_000, 200_000])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["age,alt,depth,vaf", "60,10,100,.3", "65,20,100,.2"], r"disagree in 1 row \(rows 2\)"),
        (["age,alt,ref,depth", "60,10,50,100", "65,20,80,100"], "sum of ref and alt"),
        (["age,vaf", "60,.47", "65,.49"], "germline"),
        (["gene,age,vaf", "BCOR,60,.1", "BCOR,65,.2"], "sex is not given"),
        (["age,vaf %", "60,.1", "65,.2"], "no value is above 1"),
        (["time,vaf", "0,.1", "800,.2"], "no stated unit"),
        (["id,age,vaf", "p1,60,.1", "p1,65,.2", "P1,70,.3"], "differ only in case"),
    ],
)
def test_warns_of_what_looks_wrong(read, lines, message):
    with pytest.warns(lb.DataWarning, match=message):
        assert len(read(*lines).to_frame()) == len(lines) - 1


def test_a_vaf_of_a_half_or_more_never_fails_the_cohort(read):
    rows = ["A,60,.1", "A,65,.25", "A,70,.51", "B,60,.2", "B,65,.5", "B,70,.8"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        cohort = read("id,age,vaf", *rows)
    assert ["lost the other copy" in str(w.message) for w in caught] == [True, False]
    np.testing.assert_allclose(
        cohort.to_frame()["count"], np.array([0.25, 1, np.nan, 0.25, 1, 4]) * 200_000
    )
    np.testing.assert_allclose(lb.estimate(cohort)["growth_rate"], np.log(4) / 5)


def test_replicates_are_kept_and_pooled_by_their_reads(read):
    with pytest.warns(lb.DataWarning, match="technical replicates"):
        cohort = read("id,variant,age,alt,depth", "P,m,60,20,100", "P,m,60,20,300", "P,m,61,25,100")
    assert cohort.to_frame()["replicate"].tolist() == ["1", "2", "1"]
    assert lb.estimate(cohort)["growth_rate"].item() == pytest.approx(np.log(4))


def test_uncalled_visits_are_censored_only_with_a_limit(read):
    lines = ["id,variant,age,vaf", "P,a,60,", "P,a,65,.1", "P,a,70,0", "P,b,65,<0.01", "P,b,70,.2"]
    assert read(*lines).to_frame()["censored"].tolist() == [False, False, True, False]
    frame = read(*lines, detection_limit=0.02, depth=1000).to_frame()
    np.testing.assert_array_equal(
        frame["detection_limit"], [0.02, np.nan, np.nan, 0.02, 0.01, np.nan]
    )
    np.testing.assert_array_equal(frame["alt"], [np.nan, 100, 0, np.nan, np.nan, 200])
    pd.testing.assert_frame_equal(lb.read_cohort(frame).to_frame(), frame)


def test_sample_sheets_add_visits_with_no_call_and_must_be_complete(fixtures):
    calls, sheet = (
        fixtures / "inputs" / "calls.maf",
        pd.read_csv(fixtures / "inputs" / "calls_samples.csv"),
    )
    with pytest.raises(lb.InputError, match="'S008' is not in"):
        lb.read_cohort(calls, samples=sheet[1:])
    sheet.loc[99] = ["S000", "P02", 66.0]
    frame = lb.read_cohort(calls, samples=sheet, detection_limit=0.02).to_frame()
    assert frame.loc[frame["censored"], ["clone", "time"]].values.tolist() == [
        ["P02 JAK2 V617F", 66]
    ]


def test_mistyped_columns_get_a_suggestion(read):
    with pytest.raises(lb.InputError, match="Did you mean 'individual'"):
        read("who,age,vaf", "P,60,.1", columns={"individal": "who"})
    with pytest.raises(lb.InputError, match="Did you mean 'who'"):
        read("who,age,vaf", "P,60,.1", columns={"individual": "Who"})


def test_text_stays_text_in_a_notebook(read):
    page = read("age,vaf,<script>", "60,.1,a", "65,.2,b")._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_a_stray_byte_does_not_change_how_other_names_are_read(tmp_path):
    (tmp_path / "t.csv").write_bytes("id,age,vaf,note\nZoë,60,.1,\nZoë,65,.2,".encode() + b"\xb5")
    with pytest.raises(lb.InputError, match=r"row 3.*stray byte"):
        lb.read_cohort(tmp_path / "t.csv")
