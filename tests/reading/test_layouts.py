"""Whole files: the examples of each layout, and random cohorts saved in random ways."""

import gzip
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lbdp_bayes as lb
from lbdp_bayes.reading import limits

EXAMPLES = [
    "clean.csv",
    "wide_reads.tsv",
    "wide_replicates_cr.csv",
    "percent_dates_cp1252.csv",
    "calls.maf",
]
VARIANTS = [
    (
        "DNMT3A",
        "R882H",
        "p.Arg882His",
        "DNMT3A:NM_153759:exon19:c.G2078A:p.R693H,DNMT3A:NM_022552:exon23:c.G2645A:p.R882H",
    ),
    ("TET2", "Q1523X", "p.(Gln1523*)", "TET2:NM_001127208:exon11:c.C4567T:p.Q1523X"),
    (
        "JAK2",
        "V617F",
        "p.V617F",
        "JAK2:NM_001322204:exon11:c.G1402T:p.V468F,JAK2:NM_004972:exon14:c.G1849T:p.V617F",
    ),
]


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_layout_gives_the_same_rates(fixtures, name):
    folder = fixtures / "inputs"
    samples = folder / "calls_samples.csv" if name.endswith("maf") else None
    cohort = lb.read_cohort(folder / name, samples=samples)
    found = cohort.clones.join(lb.estimate(cohort)).set_index(["individual", "mutation"])
    expected = pd.read_csv(folder / "expected.csv", index_col=[0, 1])
    pd.testing.assert_frame_equal(found[["growth_rate"]], expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("name", "cause", "row", "column"),
    [
        ("alt_above_depth", "above the depth", 6, "alt"),
        ("day_or_month_first", "day or the month first", 2, "date"),
        ("header_only", "only a header", None, None),
        ("negative_reads", "negative", 4, "alt"),
        ("no_time_column", "no time column", None, None),
        ("one_visit_each", "only one visit", None, None),
        ("text_in_age", "text, not a number", 9, "age"),
    ],
)
def test_refuses_with_the_cause_and_place(fixtures, name, cause, row, column):
    with pytest.raises(lb.InputError, match=cause) as caught:
        lb.read_cohort(fixtures / "inputs" / "refused" / f"{name}.csv")
    assert (caught.value.file, caught.value.row, caught.value.column) == (
        f"{name}.csv",
        row,
        column,
    )


def random_cohort(rng):
    rows = []
    for person in rng.sample(["007", "7", "P-é", "12", "A B"], rng.randint(2, 4)):
        born = pd.Timestamp(1930 + rng.randrange(20), rng.randint(1, 12), rng.randint(13, 28))
        days = np.cumsum(
            [rng.randint(22_000, 25_000), rng.randint(200, 2000), rng.randint(200, 2000)]
        )
        for variant in rng.sample(VARIANTS, rng.randint(1, 2)):
            for visit, day in enumerate(days):
                alt = rng.randint(25, 300) if visit != 1 else rng.choice([0, 3, 40])
                rows.append((person, variant, born, visit + 1, day, days[0], alt, 2000))
    return pd.DataFrame(
        rows, columns=["person", "variant", "born", "visit", "day", "first", "alt", "depth"]
    )


def as_a_lab_would(truth, rng):
    notation, date_format = (
        rng.randint(1, 3),
        rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"]),
    )
    spell = rng.choice([str, str.lower])
    lasting = {
        rng.choice(["Patient ID", "subject", "DONOR"]): truth.person,
        rng.choice(["Gene", "Hugo_Symbol"]): truth.variant.map(lambda v: spell(v[0])),
        rng.choice(["HGVSp", "AA change"]): truth.variant.str[notation],
    }
    elapsed, baseline = truth.day - truth["first"], {"Age at baseline": truth["first"] / 365.25}
    dates = (truth.born + pd.to_timedelta(truth.day, "D")).dt.strftime(date_format)
    anchor, times = rng.choice(
        [
            ({}, {"Age": truth.day / 365.25}),
            ({}, {"age (days)": truth.day}),
            ({"DOB": truth.born.dt.strftime(date_format)}, {"Sample date": dates}),
            (baseline, {"days since baseline": elapsed}),
            (baseline, {"Follow-up (months)": elapsed / 30.4375}),
        ]
    )
    vaf = truth.alt / truth.depth
    measures = rng.choice(
        [
            {"t_alt_count": truth.alt, "DP": truth.depth},
            {"Mutant reads": truth.alt, "WT reads": truth.depth - truth.alt},
            {"VAF": vaf, "coverage": truth.depth},
            {"vaf": vaf},
            {"VAF (%)": 100 * vaf},
            {"Allele frequency": 100 * vaf},
            {"cell fraction": 2 * vaf},
        ]
    )
    table = pd.DataFrame(lasting | anchor | times | measures)
    if rng.random() < 0.4:
        suffix = rng.choice(["{}_v{}", "{} T{}", "{} visit {}"])
        table = table.assign(visit=truth.visit).pivot(index=list(lasting | anchor), columns="visit")
        table = table.set_axis(
            [suffix.format(*pair) for pair in table.columns], axis=1
        ).reset_index()
    return table.sample(frac=1, random_state=rng.randrange(99))[
        rng.sample(list(table), table.shape[1])
    ]


def save(table, path, rng):
    container = rng.choice(["text"] * 4 + ["gzip", "xlsx", "parquet"])
    if container == "xlsx":
        with path.open("wb") as file:
            table.to_excel(file, index=False, startrow=rng.randrange(3), startcol=rng.randrange(2))
    elif container == "parquet":
        table.to_parquet(path, index=False)
    else:
        separator = rng.choice([",", ";", "\t", "|", " "])
        text = table.to_csv(
            index=False,
            sep=separator,
            decimal=rng.choice(".,"),
            quoting=rng.randrange(3),
            float_format="%.9f",
        )
        lines = text.splitlines()
        lines.insert(rng.randint(1, len(lines)), rng.choice(["", "# checked", separator * 3]))
        lines = rng.choice([[], ["Table S1: VAF by age, gene and patient", ""]]) + lines
        lines += rng.choice([[], ["VAF, variant allele frequency; n = 4 people"]])
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
        content = rng.choice(["\n", "\r\n", "\r"]).join(lines).encode(encoding)
        path.write_bytes(gzip.compress(content) if container == "gzip" else content)


def with_decoys(table, rng):
    """Headers that we may not know, and columns that could pass for others."""
    rows, table = np.arange(len(table)), table.reset_index(drop=True)
    person = next(x for x in table if x in ("Patient ID", "subject", "DONOR"))
    variant = table[next(x for x in table if x in ("HGVSp", "AA change"))].factorize()[0]
    who = table[person].factorize()[0]
    decoys = {
        "AF": (variant + 1) * 1e-4,
        "gnomAD_AF": (variant + 1) * 2e-4,
        "Normal VAF": rows * 1e-3,
        "n_depth": rows + 80,
        "Study ID": "CH-1",
        "ID": rows + 1,
        "Row": rows + 1,
        "Family": who // 2,
        "Site": np.array(["North", "South"])[who % 2],
        "Run date": [f"2022-01-{rng.randint(13, 28)}" for _ in rows],
        "Date of death": "2024-01-17",
        "Age at diagnosis": 80 + who,
        "OS (months)": 100.5 + who,
        "Platelet count": 150 + rows,
        "Batch": [f"B{rng.randrange(3)}" for _ in rows],
        "Mutation": "Missense_Mutation",
        "Tissue": "Blood",
        "Transcript": [f"NM_00{x}" for x in variant],
    }
    for name in rng.sample(list(decoys), rng.randint(1, 6)):
        table.insert(rng.randint(0, table.shape[1]), name, decoys[name])
    return table.rename(columns={person: rng.choice([person, "MRN", "Code", "Kennung", "UPN"])})


def assert_same(cohort, truth):
    found = cohort.to_frame().sort_values(["individual", "mutation", "time"])
    truth = truth.assign(mutation=truth.variant.map(lambda variant: " ".join(variant[:2])))
    truth = truth.sort_values(["person", "mutation", "day"])
    assert found["individual"].tolist() == truth.person.tolist()
    assert found["mutation"].tolist() == truth.mutation.tolist()
    assert found["clone"].nunique() == len(truth) / 3
    np.testing.assert_allclose(found["time"], truth.day / 365.25, rtol=1e-8)
    np.testing.assert_allclose(found["vaf"], truth.alt / truth.depth, rtol=1e-8)


def named_as_in(cohort, truth):
    """Where everyone has one row, a column that numbers the rows names them as well as any."""
    rows = cohort.to_frame()
    name_at = dict(zip((rows["time"] * 365.25).round(), rows["individual"], strict=True))
    names = truth.groupby("person")["day"].first().map(name_at)
    return truth.assign(person=truth["person"].map(names)) if names.is_unique else truth


@pytest.mark.slow
def test_with_decoys_a_cohort_is_the_same_or_refused(tmp_path, quietly):
    refused, seeds, path = 0, range(150), tmp_path / "table"
    for rng in map(random.Random, seeds):
        truth = random_cohort(rng)
        table = with_decoys(as_a_lab_would(truth, rng), rng)
        save(table, path, rng)
        try:
            assert_same(cohort := quietly(path), named_as_in(cohort, truth))
        except lb.InputError as error:
            unknown = [x for x in ("Code", "Kennung") if x in table and f"'{x}'" in str(error)]
            if unknown:  # it has asked who is who, and offers the right answer
                assert_same(quietly(path, columns={"individual": unknown[0]}), truth)
            refused += not unknown
    assert refused < len(seeds) / 10


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_any_combination_of_forms_gives_the_same_cohort(tmp_path, seed):
    rng = random.Random(seed)
    truth = random_cohort(rng)
    save(as_a_lab_would(truth, rng), tmp_path / "table", rng)
    assert_same(lb.read_cohort(tmp_path / "table"), truth)


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_damaged_files_give_a_cohort_or_an_input_error(fixtures, tmp_path, seed):
    rng, path = random.Random(seed), tmp_path / "table"
    save(as_a_lab_would(random_cohort(rng), rng), path, rng)
    field = fixtures / "inputs" / "field"
    case = rng.choice([x for x in sorted(field.glob("*.*sv")) if x.stat().st_size < 5000])
    vcf = field / rng.choice(["joint_calls.vcf", "annotated.maf"])
    source = rng.choice([path, fixtures / "inputs" / rng.choice(EXAMPLES), case, case, vcf])
    content = bytearray(source.read_bytes())
    junk = [
        b"",
        b",",
        b"\n",
        b'"',
        b"\t",
        b";",
        b"-",
        b"%",
        b"<",
        b"NA",
        b"1e999",
        b"0",
        b"\xff",
        b" ",
        b"age",
    ]
    for _ in range(rng.randint(1, 5)):
        at = rng.randrange(len(content) + 1)
        content[at : at + rng.choice([0, 1, 1, 5, 40, 4000])] = rng.choice(junk)
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore", category=lb.DataWarning):
            cohort = lb.read_cohort(path, samples=field / "samples.csv" if source == vcf else None)
    except lb.InputError as error:
        message = str(error)
        assert message.startswith(("table", "samples.csv"))
    else:
        with warnings.catch_warnings(action="ignore", category=lb.DataWarning):
            assert len(lb.estimate(cohort)) == len(cohort.clones) > 0


@pytest.mark.parametrize("what", ["rows", "columns", "cells", "bytes in a line", "bytes unpacked"])
def test_refuses_beyond_each_limit(fixtures, monkeypatch, what):
    monkeypatch.setitem(limits.LIMITS, what, 5)
    with pytest.raises(lb.InputError, match=f"limit of 5 {what}"):
        lb.read_cohort(fixtures / "inputs" / "clean.csv")


def test_stops_unpacking_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes unpacked", 100_000)
    (tmp_path / "big.gz").write_bytes(gzip.compress(b"1,2\n" * 2_000_000))
    with pytest.raises(lb.InputError, match="bytes unpacked"):
        lb.read_cohort(tmp_path / "big.gz")


def test_workbooks_offer_a_choice_of_sheet_and_respect_percent_formats(fixtures, tmp_path):
    table = pd.read_csv(fixtures / "inputs" / "clean.csv")
    table["VAF (%)"] = table.pop("alt") / table.pop("depth")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        table.to_excel(book, sheet_name="All", index=False)
        table[:3].to_excel(book, sheet_name="First", index=False)
        for cell in book.sheets["First"]["E"]:
            cell.number_format = "0.0%"
    with pytest.raises(lb.InputError, match="All, First"):
        lb.read_cohort(tmp_path / "book.xlsx")
    for sheet in ("First", 2):
        found = lb.read_cohort(tmp_path / "book.xlsx", sheet=sheet).to_frame()["vaf"]
        np.testing.assert_allclose(found, [0.02, 0.031, 0.052])


def test_sardinia_is_read_as_published(sardinia_file):
    cohort = lb.read_cohort(sardinia_file)
    clones, frame = cohort.clones, cohort.to_frame()
    assert (len(frame), len(clones), len(cohort.left_out)) == (4091, 994, 196)
    assert clones[["individual", "gene"]].nunique().tolist() == [348, 53]
    carriers = {"DNMT3A R882H": 6, "JAK2 V617F": 12, "SRSF2 P95H": 7, "SF3B1 K700E": 7}
    assert clones["mutation"].value_counts()[list(carriers)].to_dict() == carriers
    assert {"TP53 R273H", "IDH2 R140Q"} <= set(clones["mutation"])
    published = pd.read_csv(sardinia_file, sep="\t").dropna(subset="Gene")
    assert sorted(frame["vaf"]) == pytest.approx(sorted(published["VAF"]))
    assert frame["alt"].sum() == (published["TOTALcount"] - published["WTcount"]).sum()
    part = frame.sample(300, random_state=1).sort_index().reset_index(drop=True)
    pd.testing.assert_frame_equal(lb.read_cohort(part).to_frame(), part)
