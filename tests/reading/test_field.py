"""Invented files in the layouts that labs export, each with its right reading."""

import ast
import json
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.cli import main

FIELD = Path(__file__).parents[1] / "fixtures" / "inputs" / "field"
CASES = json.loads((FIELD / "cases.json").read_text())


def read(name, **options):
    if "samples" in options:
        options["samples"] = FIELD / options["samples"]
    with warnings.catch_warnings(action="ignore", category=lb.DataWarning):
        return lb.read_cohort(FIELD / name, **options)


def rates(cohort):
    with warnings.catch_warnings(action="ignore", category=lb.DataWarning):
        found = cohort.clones.join(lb.estimate(cohort))
    names = ["individual", "gene", "mutation"]
    return found.sort_values([*names, "growth_rate"]).set_index(names)["growth_rate"]


def assert_same(cohort, tidy):
    pd.testing.assert_series_equal(rates(cohort), rates(read(tidy)), rtol=0.003)


def answers(name):
    """Each answer that the error offers, as keyword arguments and as flags."""
    with pytest.raises(lb.InputError) as caught:
        read(name)
    found = re.findall(r": (\w+)=(\{.*?\}|'.*?') \((--.*?)\)", caught.value.remedy)
    return [({key: ast.literal_eval(x)}, flags) for key, x, flags in found if "NAME" not in x]


@pytest.mark.parametrize("case", CASES, ids=lambda x: f"{x['file']}{'+' * len(x['options'])}")
def test_each_case_is_read_rightly_or_asked_about(case):
    try:
        cohort = read(case["file"], **case["options"])
    except lb.InputError as error:
        cohort, remedy = None, error.remedy
    assert ("ask" if cohort is None else "read") in case["outcome"]
    if cohort is None:
        assert "Say which holds" in remedy
    else:
        assert_same(cohort, case["tidy"])


@pytest.mark.parametrize("name", ["run_date_and_days.csv", "marrow_and_blood.csv"])
def test_the_first_answer_gives_the_right_cohort(name, capsys):
    options, flags = answers(name)[0]
    assert_same(read(name, **options), "tidy/cohort.csv")
    assert main(["check", str(FIELD / name), *shlex.split(flags)]) == 0
    assert "4 clones in 3 people and 3 genes, with 12 observations" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name", ["run_date_and_days.csv", "marrow_and_blood.csv", "two_visits_one_whole_age.csv"]
)
def test_every_answer_that_is_offered_settles_the_question(name):
    for options, _ in answers(name):
        assert len(read(name, **options).clones) >= 4


def test_a_sample_sheet_links_samples_to_people():
    assert_same(read("sample_ids_only.csv", samples="samples.csv"), "tidy/cohort.csv")


def test_tissues_can_be_separate_series():
    cohort = read("marrow_and_blood.csv", tissue="separate", detection_limit=0.001)
    visits = cohort.to_frame().groupby(["Tissue", "clone"]).size()
    assert visits["Blood"].tolist() == [3] * 4
    assert visits["Bone marrow"].tolist() == [1] * 4


def test_check_shows_what_was_passed_over_and_the_first_clones(capsys):
    assert main(["check", str(FIELD / "population_af.csv")]) == 0
    shown = capsys.readouterr().out
    assert "'AF' for vaf: it never changes within a variant" in shown
    assert "P01 DNMT3A R882H: 2% at 61, 3.1% at 64.5, 5.2% at 70" in shown


def test_joined_spellings_are_named():
    notes = " ".join(read("frameshift_spellings.csv").notes)
    assert all(x in notes for x in ("p.G646Wfs*12", "G646fs", "p.Gly646TrpfsTer12", "in P01"))


@pytest.mark.parametrize("name", ["whole_age_and_elapsed.csv", "redcap_export.csv"])
def test_ages_survive_a_finer_clock(name):
    ages = read("tidy/cohort.csv").to_frame()["time"]
    np.testing.assert_allclose(read(name).to_frame()["time"], ages, atol=0.51)
