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
    monkeypatch.setattr("lbdp_bayes.sampling.chains._LONGEST_STEPS", (3, 3))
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

    def half_written(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(storage.checksum, "trailer", half_written)
    with pytest.raises(KeyboardInterrupt):
        series_fit.save(tmp_path / "fit.nc")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("fit.nc", before)]


def test_a_full_disk_is_an_ordinary_error(series_fit, tmp_path):
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, usual[1]))
    try:
        with pytest.raises(OSError, match="The fit was not saved"):
            series_fit.save(tmp_path / "fit.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert list(tmp_path.iterdir()) == []
    series_fit.save(tmp_path / "fit.nc")
    assert lb.load(tmp_path / "fit.nc").seed == series_fit.seed


def test_a_saved_fit_opens_in_xarray_and_any_damage_is_found(series_fit, tmp_path):
    series_fit.save(path := tmp_path / "fit.nc")
    with xr.open_datatree(path) as tree:
        np.testing.assert_array_equal(
            tree["posterior"]["growth_rate"], series_fit.idata["posterior"]["growth_rate"]
        )
    whole = path.read_bytes()
    damaged = [whole[:-1], whole[:-83], whole[: len(whole) // 2], whole + b"\n", b""]
    for place in [*np.linspace(0, len(whole) - 1, 25).astype(int), len(whole) - 70]:
        damaged.append(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises(lb.InputError, match="damaged"):
            lb.load(path)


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


def test_a_fit_of_the_second_model_forecasts_much_as_it_did(fixtures):
    """It has a rule, rivals and an exposure. Both forecasts are of only 30 draws."""
    fit = lb.load(fixtures / "saved" / "format_2.nc")
    then = pd.read_csv(fixtures / "saved" / "format_2_forecast.csv", index_col="clone")
    assert fit.forecast(5)["vaf"].between(then["lower"], then["upper"]).all()
    assert fit.specification["competition"]
    assert fit.exposure_summary("gene").index.names == ["exposure", "gene"]
