"""Other spellings of each kind of table: the values decide, and real doubt is a question."""

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb

WHO = {"Patient": "who"}
WHAT = {"Gene": "gene", "Variant": "mutation"}
AGE = {"Age": "age"}
READS = {"Alt reads": "alt", "Depth": "depth"}
UNTIMED, UNMEASURED, UNNAMED = WHO | WHAT | READS, WHO | WHAT | AGE, WHAT | AGE | READS
USUAL = WHO | UNNAMED


def table(truth, columns):
    """Each column is one of the truth's, or a function of it."""
    return pd.DataFrame(
        {name: x(truth) if callable(x) else truth[x] for name, x in columns.items()}
    )


def wide(truth, lasting, per_visit, labels):
    """`per_visit` has patterns such as "VAF {}"."""
    found = table(truth[truth["visit"] == 1], lasting).reset_index(drop=True)
    for visit, label in enumerate(labels, start=1):
        own = {name.format(label): x for name, x in per_visit.items()}
        found = found.join(table(truth[truth["visit"] == visit], own).reset_index(drop=True))
    return found


def days(column):
    return lambda x: (x[column] * 365.25).round()


def whole_age(x):
    return x["age"] // 1


def by_visit(*labels):
    return lambda x: x["visit"].map(dict(enumerate(labels, start=1)))


def same(value):
    return lambda x: pd.Series(value, x.index)


LONG = {
    **{
        f"person as {name}": {name: "who"} | UNNAMED
        for name in ("UPN", "Pt", "Hospital No.", "Case", "Lab ID", "Proband", "LBC36no", "Kennung")
    },
    "two studies": {"Study ID": lambda x: x["who"].map({"P01": "A"}).fillna("B")} | USUAL,
    "a study and an unknown header": {"StudyID": same("CH1"), "Kennung": "who"} | UNNAMED,
    "ID is the sample": {"ID": "sample", "Kennung": "who"} | UNNAMED,
    "ID is the variant's": {"ID": same("rs147001633"), "Case": "who"} | UNNAMED,
    "the sample names the person": {"Sample": lambda x: x["who"] + "_T" + x["visit"].astype(str)}
    | UNNAMED,
    "a batch beside the person": {"Code": "who", "Batch": by_visit("B1", "B1", "B2")} | UNNAMED,
    "variants by their values": WHO | {"Locus": "gene", "Effect": "mutation"} | AGE | READS,
    "a kind under Mutation": USUAL | {"Mutation": same("Missense_Mutation")},
    "an accession under Gene": WHO
    | AGE
    | READS
    | {"Gene": lambda x: "ENSG0000" + x["gene"].str.len().astype(str), "Name of gene": "gene"}
    | {"Variant": "mutation"},
    **{
        f"time as {name}": UNTIMED | clock
        for name, clock in {
            "a loose age": {"age_at_wave": "age", "Age at diagnosis": same(80)},
            "an age with its unit": {"Age": lambda x: x["age"].astype(str) + " y"},
            "days to an event": {"Days to AML diagnosis": lambda x: days("left")(x) + 90},
            "signed days before": {"Days before transplant": lambda x: -days("left")(x)},
            "years prior": {
                "Time prior to diagnosis (years)": "left",
                "Age at diagnosis": same(80),
            },
            "days to collection": {"days_to_sample_collection": days("years")},
            "back from the last": {"Years from last visit": "left", "Visit": "visit"},
            "signed from the last": {"Years from last visit": lambda x: -x["left"]},
            "before the last": {"Months before last sample": lambda x: 12 * x["left"]},
            "since the previous": {
                "Years since previous draw": "gap",
                "TP": by_visit("T0", "T1", "T2"),
            },
            "days on study": {"Days on study": days("years"), "Age": whole_age},
            "unitless beside ages": {"Follow-up": days("years"), "Age": whole_age},
            "dates and visit numbers": {"Time": "visit", "Date": "date"},
            "a run's date": {"Run date": by_visit(*(f"2022-01-1{x}" for x in "123"))} | AGE,
            "a loose date": {
                "Date of blood collection": "date",
                "Date of death": same("2024-01-01"),
            },
            "survival beside it": {"Follow-up (years)": same(12.5), "Sample date": "date"},
        }.items()
    },
    **{
        f"size as {name}": UNMEASURED | size
        for name, size in {
            "tumour and normal": {
                "Normal VAF": lambda x: x["vaf"][::-1].values,
                "Blood VAF": "vaf",
            },
            "reads and gnomAD": READS | {"AF": same(1e-4), "gnomAD_AF": same(2e-4)},
            "loose reads": {"UMI alt count": "alt", "UMI depth": "depth", "Platelet count": "ref"},
            "an empty VAF": READS | {"VAF": same(np.nan)},
            "both units": {"VAF": "vaf", "VAF (%)": lambda x: 100 * x["vaf"]},
            "reads, then a VAF": {
                "VAF": lambda x: x.apply(lambda y: f"{y.alt}/{y.depth} ({y.vaf:.0%})", axis=1)
            },
            "reads in one cell": {
                "Alt reads / total": lambda x: x.alt.astype(str) + "/" + x.depth.astype(str)
            },
            "a repeated baseline": {
                "VAF": "vaf",
                "VAF baseline": lambda x: x.groupby(["who", "gene"])["vaf"].transform("first"),
                "Age baseline": lambda x: x["age"] - x["years"],
            },
        }.items()
    },
    "one tissue, spelt two ways": USUAL | {"Source": by_visit("PB", "Blood", "PB")},
}


@pytest.mark.parametrize("name", LONG)
def test_long_tables(name, truth, quietly, assert_is, tmp_path):
    table(truth, LONG[name]).to_csv(tmp_path / "t.csv", index=False)
    assert_is(quietly(tmp_path / "t.csv"), truth)


@pytest.mark.parametrize(
    ("lasting", "per_visit", "labels"),
    [
        ({}, {"{}VAF": "vaf", "{}Age": "age"}, ["pre", "post"]),
        ({}, {"VAF{}": "vaf", "Date{}": "date"}, ["pre", "post"]),
        ({}, {"{} VAF (%)": lambda x: 100 * x.vaf, "Age at {}": "age"}, ["MDS", "CR", "AML"]),
        ({}, {"VAF {}": "vaf", "Days {}": days("years")}, ["screening", "EOT", "relapse"]),
        (
            {},
            {"{} alt reads": "alt", "{} depth": "depth", "{} date": "date"},
            ["1st", "2nd", "3rd"],
        ),
        ({}, {"vaf{}": "vaf", "age{}": "age"}, ["", "_relapse"]),
        (
            AGE | {"Years between samples": lambda x: x.who.map({"P02": 4}).fillna(3.5)},
            {"VAF {}": "vaf"},
            ["pre-treatment", "post-treatment"],
        ),
        ({"delta_years": lambda x: x.who.map({"P02": 4}).fillna(3.5)}, {"VAF_{}": "vaf"}, "12"),
        (
            {"Follow-up (years)": lambda x: x.who.map({"P02": 4}).fillna(3.5)},
            {"{} VAF": "vaf"},
            ["Baseline", "Follow-up"],
        ),
        (AGE, {"VAF{}": "vaf", "Years since previous visit {}": "gap"}, "123"),
        ({}, {"VAF {}": "vaf", "Years before diagnosis {}": "left"}, "123"),
        (
            {"gnomAD AF": same(0.0001), "Max VAF": same(0.3)},
            {"VAF {}": "vaf", "Age {}": "age"},
            "ABC",
        ),
    ],
)
def test_visits_across(lasting, per_visit, labels, truth, quietly, assert_is):
    found = wide(truth, WHO | WHAT | lasting, per_visit, labels)
    for order in (found, found[found.columns[::-1]]):
        assert_is(quietly(order), truth[truth["visit"] <= len(labels)])


@pytest.mark.parametrize(
    ("headers", "years"),
    [
        (["VAF D-100", "VAF D0", "VAF D365"], np.array([-100, 0, 365]) / 365.25),
        (["VAF Day-0", "VAF Day-100", "VAF Day-365"], np.array([0, 100, 365]) / 365.25),
        (["Baseline VAF", "6 months VAF", "2 years VAF"], [0, 0.5, 2]),
        (["Baseline", "Month 6", "Month 24"], [0, 0.5, 2]),
        (["VAF 6 months before", "VAF 6 months after", "VAF 2 years after"], [-0.5, 0.5, 2]),
        (["2010", "2014", "2016"], [2010, 2014, 2016]),
        (["2010-01-01", "2014-01-01", "2018-01-01"], [0, 4, 8]),
    ],
)
def test_times_in_the_headers(headers, years, quietly):
    found = quietly(pd.DataFrame([["P", "TET2", 0.1, 0.2, 0.3]], columns=["id", "gene", *headers]))
    np.testing.assert_allclose(found.to_frame()[["time", "vaf"]].T, [years, [0.1, 0.2, 0.3]])


@pytest.mark.parametrize(
    "labels",
    [
        ("M0", "M6", "M24"),
        ("BL", "6 mo", "2 yrs"),
        ("baseline_arm_1", "month_6_arm_1", "year_2_arm_1"),
    ],
)
def test_times_in_labels(labels, quietly):
    found = quietly(pd.DataFrame({"Visit": labels, "VAF": [0.1, 0.2, 0.3]}))
    np.testing.assert_allclose(found.to_frame()["time"], [0, 0.5, 2])


def test_replicates_within_named_visits(quietly):
    headers = [f"VAF {visit} rep{n}" for visit in ("relapse", "diagnosis") for n in (1, 2)]
    frame = pd.DataFrame(
        [[0.3, 0.4, 0.1, 0.2, 65, 60]], columns=[*headers, "Age relapse", "Age diagnosis"]
    )
    found = quietly(frame).to_frame()
    assert found[["time", "replicate", "vaf"]].values.tolist() == [
        [60, "1", 0.1],
        [60, "2", 0.2],
        [65, "1", 0.3],
        [65, "2", 0.4],
    ]


def test_variants_across(truth, quietly, assert_is):
    frame = truth.assign(name=truth["gene"] + " " + truth["mutation"] + " VAF")
    frame = frame.pivot(index=["who", "age"], columns="name", values="vaf").reset_index()
    assert_is(quietly(frame.rename(columns={"who": "Patient"})), truth)


DOUBTS = {
    "names under an unknown header": (
        {"Wer": lambda x: x["who"].str.replace("P0", "x").map({"x1": "a", "x2": "b", "x3": "c"})}
        | UNNAMED,
        "columns={'individual': 'Wer'}",
        None,
    ),
    "two loose VAFs": (
        UNMEASURED | {"Marrow VAF": lambda x: 2 * x["vaf"], "Blood VAF": "vaf"},
        "columns={'vaf': 'Blood VAF'}",
        {"columns": {"vaf": "Blood VAF"}},
    ),
    "only a population's AF": (
        UNMEASURED | {"AF": same(1e-4), "Anteil": "vaf"},
        "columns={'vaf': 'Anteil'}",
        {"columns": {"vaf": "Anteil"}},
    ),
    "an unknown date": (
        UNTIMED | {"Datum": "date"},
        "columns={'date': 'Datum'}",
        {"columns": {"date": "Datum"}},
    ),
    "intervals with no order": (
        UNTIMED | {"Years since last visit": lambda x: x["gap"].fillna(0)},
        "columns={'interval': 'Years since last visit'}",
        {"columns": {"interval": "Years since last visit"}},
    ),
    "a time that runs backwards": (
        UNTIMED | {"Years": "left", "Visit": "visit"},
        "columns={'time_before': 'Years'}",
        {"columns": {"time_before": "Years"}},
    ),
    "whole ages against dates": (
        UNTIMED | {"Age": lambda x: 60 + x["visit"], "Date": "date"},
        "columns={'date': 'Date'}",
        {"columns": {"date": "Date"}},
    ),
    "just 1, 2, 3": (UNTIMED | {"Time": "visit"}, "time_unit='years'", None),
    "only a run's date": (
        UNTIMED | {"Sequencing date": "date"},
        "columns={'date': 'Sequencing date'}",
        {"columns": {"date": "Sequencing date"}},
    ),
    "cells under an unknown header": (
        USUAL | {"Origin": by_visit("Granulocytes", "PBMC", "PBMC")},
        "tissue='PBMC'",
        {"columns": {"tissue": None}},
    ),
    "a label with no time": (
        UNTIMED | {"Visit": by_visit("Baseline", "Month 6", "EOT")},
        "'EOT'",
        None,
    ),
    "a limit that is not given": (
        UNMEASURED | {"VAF": lambda x: x["vaf"].replace(0, "BLD")},
        "detection_limit",
        None,
    ),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_real_doubt_is_a_question_whose_answer_works(name, truth, quietly, assert_is):
    columns, advice, options = DOUBTS[name]
    with pytest.raises(lb.InputError) as caught:
        quietly(table(truth, columns))
    assert advice in str(caught.value)
    if options:
        assert_is(quietly(table(truth, columns), **options), truth)


def test_two_sites_that_number_their_people_alike(truth, quietly):
    both = pd.concat(
        [truth[:3].assign(site="North"), truth.assign(site="South")], ignore_index=True
    )
    frame = table(both, USUAL | {"Site": "site"})
    frame = pd.concat([frame, frame[-6:].assign(Patient=lambda x: x["Patient"] + "b")])
    with pytest.raises(lb.InputError, match=r"'individual': \['Patient', 'Site'\]"):
        quietly(frame)
    cohort = quietly(frame, columns={"individual": ["Patient", "Site"]})
    assert {"P01 North", "P01 South"} <= set(cohort.clones["individual"])


WRONG = {"Age": lambda x: 50.5 + 2 * x["visit"], "VAF": lambda x: 0.3 - x["vaf"]}


@pytest.mark.parametrize(
    ("columns", "stated"),
    [
        (
            UNTIMED | {"Age": WRONG["Age"], "Weeks": lambda x: x.years * 365.25 / 7},
            {"elapsed": "Weeks"},
        ),
        (UNTIMED | {"Age": WRONG["Age"], "When": "date"}, {"date": "When"}),
        (
            UNTIMED | {"Date": by_visit("2001-01-01", "2001-02-01", "2001-03-01"), "X": "age"},
            {"age": "X"},
        ),
        (UNTIMED | {"Years before diagnosis": "left"}, {"time": "Years before diagnosis"}),
        (USUAL | {"VAF": WRONG["VAF"]}, {"alt": "Alt reads"}),
        (UNMEASURED | {"Alt reads": "ref", "Depth": "depth", "X": "vaf"}, {"vaf": "X"}),
        (UNMEASURED | {"VAF": WRONG["VAF"], "X": lambda x: 2 * x.vaf}, {"cell_fraction": "X"}),
        (UNMEASURED | {"Alt": "alt", "Depth": same(9000), "X": "ref"}, {"ref": "X"}),
        (USUAL | {"Patient": "sample", "X": "who"}, {"individual": "X"}),
    ],
)
def test_what_the_user_states_wins(columns, stated, truth, quietly, assert_is):
    cohort = quietly(table(truth, columns), columns=stated)
    assert_is(cohort, truth)
    if "alt" in (rows := cohort.to_frame()):
        np.testing.assert_allclose(rows["alt"] / rows["depth"], rows["vaf"], atol=1e-3)


def test_two_stated_clocks_that_disagree_are_an_error(truth, quietly):
    frame = table(truth, USUAL | {"Age": WRONG["Age"], "Date": "date"})
    with pytest.raises(lb.InputError, match="Both were stated"):
        quietly(frame, columns={"age": "Age", "date": "Date"})


def test_one_persons_other_columns_are_not_taken_for_people(truth):
    one = truth[truth["who"] == "P01"]
    others = {
        "Sample": "sample",
        "Therapy": by_visit("no", "no", "yes"),
        "Exon": lambda x: x.gene.str.len(),
    }
    cohort = lb.read_cohort(table(one, UNNAMED | others | {"Class": lambda x: x.gene.str[0]}))
    assert cohort.clones["visits"].tolist() == [3, 3]


def test_names_that_stand_once_are_filled_down(truth, quietly, assert_is):
    frame = table(truth, USUAL)
    frame.loc[frame.duplicated(["Patient", "Gene"]), ["Gene", "Variant"]] = None
    frame.loc[frame.duplicated("Patient"), "Patient"] = None
    with pytest.warns(lb.DataWarning, match="named on one row only"):
        assert_is(lb.read_cohort(frame), truth)


def test_redcap_gives_a_visits_fields_on_rows_of_their_own(truth, quietly, assert_is):
    keys = {"record_id": "who", "redcap_event_name": by_visit("a_arm_1", "b_arm_1", "c_arm_1")}
    visits = table(truth, keys | {"draw_date": "date"}).drop_duplicates()
    visits["smoker"] = (
        visits["record_id"].eq("P02").astype(int).mask(visits.duplicated("record_id"))
    )
    cohort = quietly(pd.concat([visits, table(truth, keys | WHAT | READS)]))
    assert_is(cohort, truth)
    assert cohort.to_frame().groupby("individual")["smoker"].mean().tolist() == [0, 1, 0]


GROWTH = np.array([[100, 190, 370], [400, 820, 1500], [900, 1700, 3900], [30, 70, 150]])


@pytest.mark.parametrize(
    "labels",
    [
        {"Flask": list("ABCD")},
        {"Ansatz": list("ABCD")},
        {"Condition": ["WT", "WT", "KO", "KO"], "Replicate": [1, 2, 1, 2]},
        {"Plate": [1, 1, 2, 2], "Well": ["A1", "A2", "A1", "A2"]},
    ],
)
@pytest.mark.parametrize("is_wide", [False, True])
def test_separate_cultures_are_separate_series(labels, is_wide, quietly):
    frame = pd.DataFrame(labels).join(pd.DataFrame(GROWTH, columns=["Day 0", "Day 2", "Day 4"]))
    if not is_wide:
        frame = frame.melt(list(labels), var_name="Day", value_name="Viable cells")
    cohort = quietly(frame)
    assert cohort.time_unit == "days"
    assert sorted(cohort.to_frame().groupby("clone")["count"].agg(list)) == sorted(GROWTH.tolist())


def test_repeated_counts_of_one_culture_stay_replicates():
    frame = pd.DataFrame({"day": [0, 0, 2, 2], "rep": [1, 2, 1, 2], "cells": [100, 104, 210, 198]})
    assert len(lb.read_cohort(frame).clones) == 1
    assert len(lb.read_cohort(frame, columns={"clone": "rep"}).clones) == 2


def test_series_under_unknown_headers_are_offered():
    frame = pd.DataFrame({"Day": [0, 2, 4], "WT": GROWTH[0], "KO": GROWTH[1]})
    with pytest.raises(lb.InputError, match=r"'count': \['WT', 'KO'\]"):
        lb.read_cohort(frame)
    assert list(lb.read_cohort(frame, columns={"count": ["WT", "KO"]}).clones.index) == ["KO", "WT"]


def sheets(path, parts, **options):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Table S1": ["Variants by visit", "Invented"]}).to_excel(
            book, sheet_name="Read me"
        )
        for name, part in parts.items():
            part.to_excel(book, sheet_name=name, index=False, **options)
    return path


def test_sheets_named_by_their_times(truth, quietly, assert_is, tmp_path):
    truth = truth.assign(age=truth["visit"].map({1: 60, 2: 60.5, 3: 62}))
    names = {1: "Baseline", 2: "6 months", 3: "24 months"}
    parts = {names[visit]: table(own, UNTIMED) for visit, own in truth.groupby("visit")}
    assert_is(quietly(sheets(tmp_path / "b.xlsx", parts, startrow=2)), truth)


def test_an_error_names_the_sheet_and_its_row(truth, quietly, tmp_path):
    parts = {who: table(own, UNNAMED) for who, own in truth.groupby("who")}
    parts["P02"].loc[7, "Alt reads"] = 99_999
    with pytest.raises(lb.InputError, match="above the depth") as caught:
        quietly(sheets(tmp_path / "b.xlsx", parts))
    assert (caught.value.file, caught.value.row) == ("P02", 3)


def test_sheets_of_several_cohorts_are_joined_only_on_request(truth, quietly, assert_is, tmp_path):
    frame = table(truth, USUAL)
    path = sheets(tmp_path / "b.xlsx", {"Discovery": frame[:9], "Validation": frame[9:]})
    with pytest.raises(lb.InputError, match=r"sheet=\['Discovery', 'Validation'\]"):
        quietly(path)
    assert_is(quietly(path, sheet=["Discovery", "Validation"]), truth)


def test_a_sample_sheet_in_the_same_workbook(truth, quietly, assert_is, tmp_path):
    calls = table(truth, {"Sample": "sample"} | WHAT | READS)
    listed = table(truth, {"Sample": "sample", "Sex": same("F"), "DOB": same(np.nan)} | WHO | AGE)
    path = sheets(tmp_path / "b.xlsx", {"Samples": listed.drop_duplicates(), "Calls": calls})
    assert_is(quietly(path, samples=path), truth)


def test_sheets_of_visits_and_of_people_are_joined_in_turn(truth, quietly, assert_is):
    calls = table(truth, WHO | {"Visit": "visit"} | WHAT | READS)
    visits = table(truth, WHO | {"Visit": "visit", "Date": "date"}).drop_duplicates()
    people = pd.DataFrame({"PATIENT_ID": ["P01", "P02", "P03"], "DOB": ["1950-03-16"] * 3})
    cohort = quietly(calls, samples=[visits, people])
    assert_is(cohort, truth)
    assert cohort.to_frame()["time"].min() == pytest.approx(59, abs=0.01)


def test_a_matrix_of_variants_by_samples(truth, quietly, assert_is):
    matrix = truth.pivot(index=["gene", "mutation"], columns="sample", values="vaf").reset_index()
    listed = table(truth, {"Sample": "sample"} | WHO | AGE).drop_duplicates()
    assert_is(quietly(matrix, samples=listed), truth)


@pytest.mark.parametrize(
    "lines",
    [
        ["Patient,Gene,VAF (%),,Age,", ",,Pre,Post,Pre,Post", "P,TET2,10,20,60,66"],
        [",,Baseline,,Relapse,", "Patient,Gene,Age,VAF,Age,VAF", "P,TET2,60,.1,66,.2"],
        ["Who,,What,", "Patient,Age,Gene,VAF", "P,60,TET2,.1", "P,66,TET2,.2"],
        ["Patient,Gene,VAF at year,", ",,0,6", "P,TET2,.1,.2"],
        ["Patient,Time,VAF", ",(months),[%]", "P,0,10", "P,72,20"],
        ['"Patient","Age","VAF"', '"17","P",60,0.1', '"4","P",66,0.2'],
    ],
)
def test_headers_of_two_rows(lines, tmp_path, quietly):
    (tmp_path / "t.csv").write_text("\n".join(lines))
    found = quietly(tmp_path / "t.csv").to_frame()
    assert found["individual"].tolist() == ["P", "P"]
    np.testing.assert_allclose([*found["vaf"], np.ptp(found["time"])], [0.1, 0.2, 6])


@pytest.mark.parametrize(
    ("header", "spellings", "clones"),
    [
        ("protein", ["G646Wfs*12", "p.(Gly646fs)", "G646Wfs"], 1),
        ("protein,cdna", ["G646fs,c.1934dupG", "G646fs,c.1934dup", ",c.1934dupG"], 1),
        ("protein,cdna", ["R882H,", ",c.G2645A", "R882H,c.2645G>A"], 1),
        ("protein,cdna", ["R693H,c.2645G>A", "R882H,c.2645G>A", "R882H,"], 1),
        ("cdna", ["c.10_11delAG", "c.10_11del", "c.10_11del2"], 1),
        ("chr,pos,ref,alt", ["chr4,100,AT,A", "4,101,T,-", "4,100,ATG,AG"], 1),
        ("chr,pos,ref,alt", ["4,100,A,AG", "4,100,-,G", "4,100,A,AG"], 1),
        ("cdna", ["c.10delinsA", "c.10delinsT", "c.10delinsA"], 2),
        ("protein,cdna", ["M1I,c.3G>A", "M1I,c.3G>T", "M1I,c.3G>A"], 2),
        ("protein", ["L14Rfs*11", "L14Pfs*30", "L14fs"], 3),
    ],
)
def test_one_variant_is_one_clone(header, spellings, clones, tmp_path, quietly):
    rows = [f"P,ASXL1,{text},{60 + i},.1{i}" for i, text in enumerate(spellings)]
    rows += [f"Q,ASXL1,{spellings[0]},{age},.{age}" for age in (10, 20)]
    (tmp_path / "t.csv").write_text("\n".join([f"id,gene,{header},age,vaf", *rows]))
    found = quietly(tmp_path / "t.csv")
    assert (found.clones["individual"] == "P").sum() == clones
    assert lb.read_cohort(found.to_frame()).clones.index.equals(found.clones.index)


def test_two_spellings_at_one_visit_are_two_variants():
    frame = pd.DataFrame(
        {"id": "P", "protein": ["G646fs", "G646Wfs*12"] * 2, "age": [60, 60, 65, 65]}
    )
    assert len(lb.read_cohort(frame.assign(vaf=[0.1, 0.2, 0.15, 0.3])).clones) == 2


def test_flags_a_gene_that_became_a_date(truth):
    with pytest.warns(lb.DataWarning, match="made dates of gene names.*2-Sep"):
        lb.read_cohort(table(truth, USUAL).replace("JAK2", "2-Sep"))
