"""A label gives a time only if all of it parses."""

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb


def days(header, labels, **options):
    table = pd.DataFrame({"gene": "TET2", header: labels, "vaf": [0.02, 0.03, 0.05]})
    return lb.read_cohort(table, **options).to_frame()["time"].to_numpy() * 365.25


@pytest.mark.parametrize(
    ("header", "labels", "expected"),
    [
        ("visit", ["Day 1", "Day 29 (pre-dose)", "predose D57"], [1, 29, 57]),
        ("visit", ["Day 0", "2 weeks 3 days", "Day 30"], [0, 17, 30]),
        ("age", ["61y", "61y 6m", "62 years and 3 months"], np.r_[61, 61.5, 62.25] * 365.25),
        ("date", ["2020-01-20 06:00", "2020-01-20 18:00", "2020-01-22T06:00:00"], [0, 0.5, 2]),
    ],
)
def test_labels_are_read_whole(header, labels, expected):
    np.testing.assert_allclose(days(header, labels), expected)


@pytest.mark.parametrize("label", ["Cycle 2 Day 15", "C2 D15", "Course 2, day 15", "Month 3-6"])
def test_a_label_with_a_number_left_over_gives_no_time(label):
    with pytest.raises(lb.InputError):
        days("visit", ["Day 1", label, "Day 200"])
