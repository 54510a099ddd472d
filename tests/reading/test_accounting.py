"""Every row of every table is either used, or listed with a reason."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lbdp_bayes as lb
from lbdp_bayes.reading.exposures import read_exposures
from lbdp_bayes.reading.log import ReadingLog

pytestmark = pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")
QUICK = settings(max_examples=20, deadline=None, derandomize=True, database=None)
NOTE = "Values were checked by the laboratory"


def written(folder, name, lines):
    (path := Path(folder) / name).write_text("\n".join(lines) + "\n")
    return path


def numbers_after(words, text):
    return [int(x) for part in re.findall(words, text) for x in re.findall(r"\d+", part)]


@QUICK
@given(st.lists(st.sampled_from(["call", "blank", "failed", "no variant", "note"]), max_size=10))
def test_rows_of_the_calls(kinds):
    forms = {
        "call": "P{0},TET2,Q1X,{1},12,400,x",
        "blank": "P{0},TET2,Q1X,{1},,,",
        "failed": "P{0},TET2,Q1X,{1},0,0,",
        "no variant": "Q{0},,,{1},,,",
        "note": NOTE,
    }
    kinds = ["call"] * 4 + kinds
    rows = [forms[kind].format(k % 2, 60 + k) for k, kind in enumerate(kinds)]
    with tempfile.TemporaryDirectory() as folder:
        header = "patient,gene,mutation,age,alt,depth,remark"
        cohort = lb.read_cohort(written(folder, "calls.csv", [header, *rows]))
    used = (cohort.to_frame()["time"] - 60).astype(int).tolist()
    assert sorted(used) == [k for k, kind in enumerate(kinds) if kind == "call"]
    assert sorted([*used, *(cohort.left_out["row"] - 2)]) == list(range(len(rows)))


@QUICK
@given(st.lists(st.booleans(), min_size=4, max_size=10), st.booleans())
def test_rows_of_a_sample_sheet(has_details, has_note):
    samples = range(len(has_details))
    calls = pd.DataFrame({"sample": [f"S{k}" for k in samples], "gene": "TET2"})
    calls["vaf"] = np.linspace(0.02, 0.2, len(calls))
    details = {True: "7,31,4,55", False: ",,,"}
    rows = [f"S{k},P{k % 2},{2001 + k}-03-15,{details[has_details[k]]}" for k in samples]
    with tempfile.TemporaryDirectory() as folder:
        header = "sample,patient,date,box,rack,shelf,volume"
        sheet = written(folder, "samples.csv", [header, *rows, *[NOTE] * has_note])
        cohort = lb.read_cohort(calls, samples=sheet)
    assert len(cohort.to_frame()) == len(rows)
    assert cohort.left_out["row"].tolist() == [len(rows) + 2] * has_note


@QUICK
@given(st.lists(st.sampled_from(["full", "sparse", "untimed", "no clone"]), max_size=5))
def test_rows_of_the_exposures(kinds):
    visits = {"patient": list("AAC"), "gene": ["TET2", "TET2", None], "vaf": [0.02, 0.04, None]}
    cohort = lb.read_cohort(pd.DataFrame(visits | {"date": ["2000-03-15", *["2020-03-15"] * 2]}))
    forms = {
        "full": "A,drug {0},{1}-01-20,{1}-06-20,1,2,3",
        "sparse": "A,drug {0},{1}-01-20,,,,",
        "untimed": "A,drug {0},,,,,",
        "no clone": "C,drug {0},{1}-01-20,,,,",
    }
    kinds = ["full", "full", *kinds]
    rows = [forms[kind].format(k, 2001 + k) for k, kind in enumerate(kinds)]
    with tempfile.TemporaryDirectory() as folder:
        header = "patient,exposure,start,end,ward,bed,team"
        table = written(folder, "exposures.csv", [header, *rows, NOTE])
        found = read_exposures(table, cohort, said := ReadingLog())
    used = [int(name.split()[1]) for name in found["exposure"]]
    assert used == [k for k, kind in enumerate(kinds) if kind in ("full", "sparse")]
    listed = numbers_after(r"rows? ([\d, and]+)", " ".join(said.notes))
    assert sorted([*used, *(row - 2 for row in listed)]) == list(range(len(rows) + 1))


def test_a_depth_of_zero_is_a_failed_assay_and_not_a_small_clone():
    rows = {"patient": "A", "gene": ["TET2"] * 3 + ["TP53"] * 3, "age": [60, 62, 64] * 2}
    reads = {"alt": [20, 0, 30, 15, 18, 25], "depth": [500, 0, 500, 500, 500, 500]}
    cohort = lb.read_cohort(pd.DataFrame(rows | reads), detection_limit=0.02)
    assert cohort.to_frame().query("gene == 'TET2'")["time"].tolist() == [60, 64]
    assert "failed" in cohort.left_out["reason"].item()


def test_a_row_of_totals_is_listed_and_an_odd_age_is_no_reason_to_change_the_unit(tmp_path):
    lines = ["patient,gene,age,alt,depth", "A,TET2,60,20,500", "A,TET2,64,30,500"]
    cohort = lb.read_cohort(written(tmp_path, "calls.csv", [*lines, "Total,,124,50,1000"]))
    assert cohort.left_out.to_numpy().tolist() == [[4, "a row of totals"]]
    with pytest.raises(lb.InputError, match=r"'680' is no age in years\. Correct it"):
        lb.read_cohort(written(tmp_path, "calls.csv", [*lines, "A,TET2,680,40,500"]))
