import warnings

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.cohort.cohort import provenance_of
from lbdp_bayes.reading.saved import save_reading


@pytest.fixture
def truth(fixtures):
    """Four invented clones in three people, with columns from which to build any layout."""
    rows = pd.read_csv(fixtures / "inputs" / "field" / "tidy" / "cohort.csv")
    rows = rows.rename(columns={"individual": "who"})
    ages = rows.groupby("who")["age"]
    rows["visit"] = ages.rank(method="dense").astype(int)
    rows["years"] = rows["age"] - ages.transform("min")
    rows["left"] = ages.transform("max") - rows["age"]
    rows["gap"] = rows.groupby(["who", "gene"])["age"].diff()
    days = pd.to_timedelta((rows["years"] * 365.25).round(), "D")
    rows["date"] = (pd.Timestamp("2009-03-16") + days).dt.strftime("%Y-%m-%d")
    rows["sample"] = "S" + (rows.groupby(["who", "visit"]).ngroup() * 7 + 11).astype(str)
    return rows.assign(vaf=rows["alt"] / rows["depth"], ref=rows["depth"] - rows["alt"])


@pytest.fixture
def quietly(tmp_path):
    def read(source, **options):
        with warnings.catch_warnings(action="ignore", category=lb.DataWarning):
            cohort = lb.read_cohort(source, **options)
            # Whatever the layout, its saved reading must give the same cohort with no guessing.
            save_reading(provenance_of(cohort).reading, [], tmp_path / "replayed.toml")
            given = {"samples": options.get("samples"), "reading": tmp_path / "replayed.toml"}
            again = lb.read_cohort(source, **given)
        pd.testing.assert_frame_equal(again.to_frame(), cohort.to_frame(), check_like=True)
        pd.testing.assert_frame_equal(provenance_of(again).origins, provenance_of(cohort).origins)
        return cohort

    return read


@pytest.fixture
def assert_is():
    """That a cohort has the people, variants, intervals and VAFs of some rows of `truth`."""

    def check(cohort, truth, years=0.005):
        found = cohort.to_frame().sort_values(["individual", "mutation", "time"])
        truth = truth.sort_values(["who", "gene", "mutation", "age"])
        assert found["individual"].tolist() == truth["who"].tolist()
        assert found["mutation"].tolist() == (truth["gene"] + " " + truth["mutation"]).tolist()
        assert len(cohort.clones) == truth.groupby(["who", "gene", "mutation"]).ngroups
        assert cohort.time_unit == "years"
        elapsed = found["time"] - found.groupby("clone")["time"].transform("min")
        first = truth.groupby(["who", "gene", "mutation"])["age"].transform("min")
        np.testing.assert_allclose(elapsed, truth["age"] - first, atol=years)
        np.testing.assert_allclose(found["vaf"], truth["vaf"], rtol=1e-6)

    return check
