import datetime
import stat
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lbdp_bayes as lb
from lbdp_bayes.results import storage
from lbdp_bayes.results.fit import record_of

LEVELS = ["cohort", "gene", "mutation", "individual", "clone"]


@pytest.mark.parametrize("name", ["reads_fit", "exact_fit", "series_fit"])
def test_a_loaded_fit_is_the_same_fit(request, name, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = lb.load(tmp_path / "fit.nc")
    for level in LEVELS:
        pd.testing.assert_frame_equal(loaded.compare_mle(level), fit.compare_mle(level))
    pd.testing.assert_frame_equal(loaded.forecast(3), fit.forecast(3))
    pd.testing.assert_frame_equal(loaded.cohort.to_frame(), fit.cohort.to_frame())
    assert (repr(loaded), repr(loaded.cohort)) == (repr(fit), repr(fit.cohort))
    assert loaded.specification == fit.specification


def test_saves_divergences(series_fit, short_fit, tmp_path, monkeypatch):
    monkeypatch.setattr("lbdp_bayes.engine.sampling._LONGEST_STEP", 3.0)
    fit = short_fit(series_fit.cohort, target_accept=0.02, draws=200, tune=100, chains=4)
    fit.save(tmp_path / "fit.nc")
    assert lb.load(tmp_path / "fit.nc").diagnostics.divergences == fit.diagnostics.divergences > 0


def test_saves_any_kind_of_covariate(series_fit, tmp_path):
    months = pd.date_range("2020-01-01 09:30", periods=12, freq="MS")
    extras = {
        "day": months,
        "in_rome": months.tz_localize("Europe/Rome").where(months.month != 2),
        "in_utc": months.tz_localize("UTC"),
        "offset": months.tz_localize(datetime.timezone(datetime.timedelta(hours=-5))),
        "waited": pd.to_timedelta([None, *range(11)], "h"),
        "arm": pd.Categorical(["low", "high", None] * 4, ["low", "high"], ordered=True),
        "note": ["é/<b>", None] * 6,
        "dose": [np.nan, 1.5] * 6,
        "pills": pd.array([None, 2] * 6, "Int64"),
        "n_": 3,
    }
    cohort = lb.read_cohort(series_fit.cohort.to_frame().assign(**extras))
    lb.Fit(replace(record_of(series_fit), cohort=cohort)).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(lb.load(tmp_path / "fit.nc").cohort.to_frame(), cohort.to_frame())


@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_writing_again_keeps_a_files_permissions(series_fit, tmp_path, mode):
    for name, write in {"fit.nc": lb.Fit.save, "report.html": lb.write_report}.items():
        (tmp_path / name).touch()
        (tmp_path / name).chmod(mode)
        write(series_fit, tmp_path / name)
        assert stat.S_IMODE((tmp_path / name).stat().st_mode) == mode
        assert (tmp_path / name).stat().st_size > 1000


def test_an_interrupted_save_leaves_the_earlier_file_whole(series_fit, tmp_path, monkeypatch):
    series_fit.save(tmp_path / "fit.nc")
    before = (tmp_path / "fit.nc").read_bytes()

    def half_written(tree, path, **_):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.DataTree, "to_netcdf", half_written)
    with pytest.raises(KeyboardInterrupt):
        series_fit.save(tmp_path / "fit.nc")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("fit.nc", before)]


def test_load_says_what_is_wrong(series_fit, tmp_path, monkeypatch):
    (tmp_path / "text.nc").write_text("no fit")
    series_fit.idata.to_netcdf(tmp_path / "plain.nc")
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        series_fit.save(tmp_path / "future.nc")
    for name, message in {
        "none": "no such file",
        "text": "damaged",
        "plain": "not written by",
        "future": "Upgrade",
    }.items():
        with pytest.raises(lb.InputError, match=message):
            lb.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_every_released_format_still_opens(fixtures, version):
    """The files were saved by the release that introduced each format. Never regenerate them."""
    fit = lb.load(fixtures / "saved" / f"format_{version}.nc")
    expected = pd.read_csv(fixtures / "saved" / f"format_{version}.csv", index_col="clone")
    pd.testing.assert_frame_equal(fit.summary("clone")[list(expected)], expected)
    assert (fit.likelihood, fit.seed, fit.cohort.time_unit) == ("reads", 1, "years")
    assert list(fit.covariate_summary().index) == ["smoking"]
    assert fit.specification["model_version"] == version


def test_a_fit_of_the_second_model_keeps_its_forecasts(fixtures):
    """It has a rule, rivals and an exposure."""
    fit = lb.load(fixtures / "saved" / "format_2.nc")
    expected = pd.read_csv(fixtures / "saved" / "format_2_forecast.csv", index_col="clone")
    pd.testing.assert_frame_equal(fit.forecast(5)[list(expected)], expected)
    assert fit.specification["competition"]
    assert fit.exposure_summary("gene").index.names == ["exposure", "gene"]
