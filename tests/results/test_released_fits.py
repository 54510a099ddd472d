"""Fits that earlier releases saved keep their numbers. Never regenerate the fixtures."""

import json

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb

FIRST_MODEL = ["reads", "reads_change", "exact_change", "gaussian", "pseudo", "applied"]
SECOND_MODEL = ["trial", "two_visits", "exact_change", "applied"]


def first_draw_and_mean(values):
    return pd.DataFrame({"mean": values.mean(["chain", "draw"]), "first": values[0, 0]})


def table_of(fit, title):
    """A title is a method of `Fit` with its arguments, or one of four names for draws."""
    if title == "log_likelihood":
        return first_draw_and_mean(*fit.compute_log_likelihood().values())
    if title == "replicates":
        return first_draw_and_mean(*fit.sample_posterior_predictive().values())
    if title == "prior":
        return first_draw_and_mean(*fit.sample_prior_predictive(20).values())
    if title == "between":
        clones = fit.cohort.clones
        middle = (2 * clones["first_time"] + clones["last_time"]) / 3
        sizes = fit.predict(middle.rename("time").reset_index())
        return first_draw_and_mean(sizes["vaf" if "vaf" in sizes else "count"])
    method, *arguments = title.split()
    return getattr(fit, method)(*(int(x) if x.isdigit() else x for x in arguments))


def assert_alike(found, expected, title):
    """Today's equations make these, from so few draws that only a typical clone can be compared."""
    if title == "between":
        assert np.abs(np.log(found["mean"] / expected["mean"])).median() < 0.1
        return
    middle, width = (
        title.split()[0].replace("forecast", "vaf"),
        expected["upper"] - expected["lower"],
    )
    assert ((found[middle] - expected[middle]).abs() / width).median() < 0.12, title
    assert 0.6 < ((found["upper"] - found["lower"]) / width).median() < 1.6, title


@pytest.mark.parametrize(
    "name",
    [f"model_1_{x}" for x in FIRST_MODEL]
    + [f"model_2_{x}" for x in SECOND_MODEL]
    + ["model_3_trial"],
)
def test_a_saved_fit_keeps_its_numbers(fixtures, tmp_path, name):
    """Releases 0.1, 0.2 and 0.3 made the fits and the tables. They hold after saving again."""
    lb.load(fixtures / "saved" / f"{name}.nc").save(tmp_path / "again.nc")
    fit = lb.load(tmp_path / "again.nc")
    frozen = pd.read_csv(fixtures / "saved" / f"{name}.csv", dtype={"row": str})
    for title, rows in frozen.groupby("table"):
        expected = rows.pivot(index="row", columns="column", values="value")
        has_reads = fit.likelihood == "reads"
        if title == "prior" or (has_reads and title in ("log_likelihood", "replicates")):
            with pytest.raises(lb.InputError, match=r"Fit its cohort again|made by `apply`"):
                table_of(fit, title)
            continue
        found = table_of(fit, title)
        found = found.set_axis(found.index.to_flat_index().map(str))
        found = found.loc[expected.index, expected.columns].astype(float)
        if has_reads and title.split()[0] in ("forecast", "between", "onset"):
            assert_alike(found, expected, title)
        else:
            np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9, err_msg=title)


def test_a_reference_of_the_first_format_keeps_its_numbers(fixtures, tmp_path):
    path = fixtures / "saved" / "reference_1.json"
    lb.load_reference(path).save(tmp_path / "again.json")
    saved, again = (
        json.loads(x.read_text(encoding="utf-8")) for x in (path, tmp_path / "again.json")
    )
    assert saved["effects"]
    assert again | {"format_version": 1} == saved
