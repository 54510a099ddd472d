import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.reading.exposures import read_exposures
from lbdp_bayes.reading.log import ReadingLog

# Person A is 60 on 1 March 2010, which is their day 0. Person C has no variant.
VISITS = pd.DataFrame(
    {
        "MRN": list("AABBC"),
        "gene": ["TET2"] * 4 + [None],
        "vaf": [0.02, 0.03, 0.05, 0.06, None],
        "age": [60, 62, 70, 72, 80],
        "sample date": ["2010-03-01", "2012-02-29", "2015-06-01", "2017-05-31", "2011-01-01"],
        "days since baseline": [0, 730, 0, 730, 0],
    }
)
CLOCKS = ["age", "sample date", "days since baseline"]


def read(rows, clocks=CLOCKS, account=None):
    cohort = lb.read_cohort(VISITS.drop(columns=[x for x in CLOCKS if x not in clocks]))
    table = pd.DataFrame({"MRN": "A", "Drug": "chemo"} | rows)
    return read_exposures(table, cohort, account or ReadingLog())


@pytest.mark.parametrize(
    ("clocks", "rows", "first_visit"),
    [
        (CLOCKS, {"start": [60.5], "end": [61]}, 60),
        (CLOCKS, {"Age at start": [60.5], "Age at end": [61]}, 60),
        (CLOCKS, {"start": ["2010-08-31"], "end": ["2011-03-01"]}, 60),
        (CLOCKS, {"From": ["31/08/2010"], "To": ["01/03/2011"]}, 60),
        (CLOCKS, {"start": [183], "end": [365]}, 60),
        (CLOCKS, {"start_days": [183], "end_months": [12]}, 60),
        (["age"], {"start (months)": [6], "stop (months)": [12]}, 60),
        (["sample date"], {"start": [pd.Timestamp("2010-08-31")], "end": ["1 Mar 2011"]}, 0),
        (["days since baseline"], {"start": [183], "end": [365]}, 0),
        (["days since baseline"], {"start": [0.5], "end": [1.0]}, 0),
        (["days since baseline"], {"start_week": [26], "end_week": [52]}, 0),
    ],
)
def test_any_of_the_tables_clocks(clocks, rows, first_visit):
    (found,) = read(rows, clocks).itertuples()
    assert (found.individual, found.exposure, found.dose) == ("A", "chemo", 1)
    np.testing.assert_allclose([found.start, found.end], first_visit + np.r_[0.5, 1], atol=0.005)


def test_open_ends_and_rows_that_are_not_used_are_accounted_for():
    rows = {"MRN": list("AABBC"), "start": [61, None, 71, None, 80], "note": "x"}
    found = read(
        rows | {"end": ["ongoing", "61.5", None, None, "81"]}, account=(said := ReadingLog())
    )
    assert found[["start", "end"]].to_numpy().tolist() == [
        [61, np.inf],
        [-np.inf, 61.5],
        [71, np.inf],
    ]
    for words in ("not used: note", "has no clone", "no start or end", "their doses add"):
        assert words in str(said.notes)


@pytest.mark.parametrize(
    ("clocks", "rows", "message"),
    [
        (
            CLOCKS,
            {"MRN": "Z", "start": [61], "end": [62]},
            "column 'MRN': The person 'Z' is unknown",
        ),
        (CLOCKS, {"start": [61], "end": [60.5]}, "The end '60.5' is before its start"),
        (CLOCKS, {"start": [61]}, "no column 'end'"),
        (CLOCKS, {"start": [61], "end": ["unknown"]}, "needs both of its ends"),
        (["age"], {"start": [61, 2011], "end": [62, 2012]}, "'2011' looks like a year"),
        (["age"], {"start": [61], "end": [40603]}, "looks like a spreadsheet's date"),
        (CLOCKS, {"start": [61, 62], "end": [62, 63], "dose": [1, None]}, "has no dose"),
        (CLOCKS, {"start": ["01/02/2011"], "end": ["03/04/2011"]}, "day or the month first"),
        (["age"], {"start": ["2010-08-31"], "end": [None]}, "not read from a table with dates"),
        (["days since baseline"], {"start": [1], "end": [2]}, "could be in days"),
    ],
)
def test_refusals_name_the_cause(clocks, rows, message):
    with pytest.raises(lb.InputError, match=message):
        read(rows, clocks)


def test_spellings_of_one_exposure_or_person_are_joined():
    cohort = lb.read_cohort(VISITS.replace({"MRN": {"A": "Ren\u00e9"}}))
    drugs = ["Cisplatin", "cisplatin", "cisplatin"]
    table = pd.DataFrame({"MRN": ["Rene\u0301", "B", "B"], "drug": drugs, "start": [61, 70, 71]})
    found = read_exposures(table.assign(end=[62, 70.5, 72]), cohort, said := ReadingLog())
    assert found["individual"].tolist() == ["Ren\u00e9", "B", "B"]
    assert set(found["exposure"]) == {"cisplatin"}
    assert "are one exposure" in str(said.notes)
