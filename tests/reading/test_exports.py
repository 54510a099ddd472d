"""Invented files, each with a fault that a real export or a format's specification showed."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.cli import main
from lbdp_bayes.reading.questions import OpenQuestions

INPUTS = Path(__file__).parents[1] / "fixtures" / "inputs"
EXPORTS, DETAILS, FIELD = (
    json.loads((INPUTS / x / "cases.json").read_text()) for x in ("exports", "details", "field")
)
pytestmark = pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")


def located(options, folder):
    return options | {x: INPUTS / folder / options[x] for x in options.keys() & {"samples"}}


def rates(cohort):
    return lb.estimate(cohort)["growth_rate"].groupby(cohort.clones["gene"]).agg(sorted)


def assert_same(cohort, tidy):
    expected = lb.read_cohort(tidy)
    assert len(cohort.to_frame()) == len(expected.to_frame())
    assert cohort.clones["individual"].nunique() == expected.clones["individual"].nunique()
    assert list(rates(cohort).index) == list(rates(expected).index)
    np.testing.assert_allclose(rates(cohort).sum(), rates(expected).sum(), rtol=0.003)


@pytest.mark.parametrize(
    "case", EXPORTS, ids=lambda x: f"{x['file']}-{x['options'].get('samples')}"
)
def test_exports(case, quietly):
    file, options = INPUTS / "exports" / case["file"], located(case["options"], "exports")
    try:
        cohort = quietly(file, **options)
    except OpenQuestions as doubts:
        asked, cohort = True, doubts.guess
    else:
        asked = False
    assert ("ask" if asked else "read") in case["outcome"]
    if case["outcome"] != "ask":  # if it asked, the first answers must be the right ones
        assert_same(cohort, INPUTS / "exports" / case["tidy"])


@pytest.mark.parametrize("case", [x for x in DETAILS if x["rows"]], ids=lambda x: x["files"][0])
def test_details_of_formats(case, quietly):
    files = [INPUTS / "details" / name for name in case["files"]]
    cohort = quietly(files, samples=case["samples"] and INPUTS / "details" / case["samples"])
    found = cohort.to_frame().sort_values(["gene", "time", "vaf"])
    expected = pd.DataFrame(case["rows"], columns=["gene", "time", "vaf"])
    assert found["gene"].tolist() == expected["gene"].tolist()
    np.testing.assert_allclose(found[["time", "vaf"]], expected[["time", "vaf"]], atol=1e-4)


def test_cycles_need_their_length(quietly):
    file = INPUTS / "details" / "cycle_and_day.csv"
    with pytest.raises(lb.InputError, match="counts in cycles"):
        quietly(file)
    days = quietly(file, cycle_days=21).to_frame()["time"] * 365.25
    np.testing.assert_allclose(days, [1, 21 + 15, 5 * 21 + 8] * 2)


@pytest.mark.parametrize("case", FIELD, ids=lambda x: f"{x['file']}{'+' * len(x['options'])}")
def test_every_layout_is_replayed_or_ends_in_a_command_that_reads_it(case, quietly, capsys):
    try:
        quietly(INPUTS / "field" / case["file"], **located(case["options"], "field"))
    except lb.InputError as error:
        last = str(error).splitlines()[-1]
        first_answer = error.remedy.splitlines()[1]
    else:
        return
    if "(--" not in first_answer or "FILE" in first_answer:  # only the user can supply it
        assert "lbdp check" not in last
    else:
        assert main(shlex.split(last)[1:]) == 0
        assert "clones in" in capsys.readouterr().out
