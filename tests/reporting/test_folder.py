"""`lbdp fit` keeps the user's files, and its folder holds the results of one fit."""

import re
import shutil
import stat

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.cli import main
from lbdp_bayes.reporting import folder
from lbdp_bayes.reporting.folder import Folder


@pytest.fixture(autouse=True)
def quick_report(monkeypatch):
    def write(fit, path):
        path.write_text(f"<title>Clone growth rates: {fit.likelihood}</title>")

    monkeypatch.setattr(folder, "write_report", write)


def contents(path):
    return {x.name: x.read_bytes() for x in path.iterdir() if not x.name.startswith(".")}


def test_files_that_we_did_not_write_are_neither_replaced_nor_removed(series_fit, tmp_path):
    names = ["fit.nc", "report.html", "summary_clone.csv", "covariates.csv", "exposures.csv"]
    for name in names:
        (tmp_path / name).write_text(f"individual,my own {name}\n")
    before = contents(tmp_path)
    for _ in range(2):
        with pytest.warns(lb.DataWarning, match="is not a file that lbdp wrote") as said:
            Folder(tmp_path).write(series_fit)
        assert len(said) == 3
    after = contents(tmp_path)
    assert {name: after[name] for name in names} == before
    assert sorted(name for name in after if "lbdp" in name) == [
        "fit_lbdp1.nc",
        "report_lbdp1.html",
        "summary_clone_lbdp1.csv",
    ]
    assert lb.load(tmp_path / "fit_lbdp1.nc").seed == series_fit.seed


def test_a_table_that_the_user_has_edited_is_theirs(series_fit, tmp_path):
    Folder(tmp_path, forecast=1).write(series_fit)
    with (tmp_path / "forecast_clone.csv").open("a") as file:
        file.write("my notes\n")
    Folder(tmp_path).write(series_fit)
    assert [name for name in contents(tmp_path) if "forecast" in name] == ["forecast_clone.csv"]


def test_after_ctrl_c_nothing_of_the_earlier_fit_is_left(
    series_fit, exact_fit, tmp_path, monkeypatch
):
    Folder(tmp_path, forecast=1).write(series_fit)

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("lbdp_bayes.reporting.folder.compare_rates", interrupted)
    with pytest.raises(KeyboardInterrupt):
        Folder(tmp_path).write(exact_fit)
    assert {name.split("_")[0] for name in contents(tmp_path)} == {"fit.nc", "summary"}
    assert len(lb.load(tmp_path / "fit.nc").cohort.clones) == 80
    assert contents(tmp_path)["summary_clone.csv"].count(b"\n") == 81


def test_a_save_that_fails_leaves_the_earlier_results_whole(series_fit, tmp_path, monkeypatch):
    Folder(tmp_path).write(series_fit)
    before = contents(tmp_path)

    def no_room(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(lb.Fit, "save", no_room)
    with pytest.raises(OSError, match="No space"):
        Folder(tmp_path).write(series_fit)
    assert contents(tmp_path) == before


def test_the_folder_of_an_earlier_release_is_taken_over(series_fit, fixtures, tmp_path):
    Folder(tmp_path, forecast=1, export_draws="clone").write(series_fit)
    (tmp_path / ".lbdp_tables.json").unlink()
    shutil.copy(fixtures / "saved" / "format_2.nc", tmp_path / "fit.nc")
    for name in ("compare_mle_gene.csv", "compare_mle_effects.csv"):  # it had neither
        (tmp_path / name).unlink(missing_ok=True)
    (tmp_path / "summary_clone.csv").chmod(0o600)
    Folder(tmp_path).write(series_fit)
    assert [x for x in contents(tmp_path) if "lbdp" in x or "forecast" in x or "draws" in x] == []
    assert stat.S_IMODE((tmp_path / "summary_clone.csv").stat().st_mode) == 0o600


def test_a_table_that_was_asked_for_and_cannot_be_made_gets_a_reason(counted, short_fit, tmp_path):
    fit = short_fit(counted.cohort, model="by_gene", draws=20, tune=50)
    with pytest.warns(lb.DataWarning, match="draws.csv could not be made: .* no individual level"):
        Folder(tmp_path, export_draws="individual").write(fit)


def test_lbdp_report_keeps_a_page_that_is_no_report(series_fit, tmp_path, capsys):
    series_fit.save(tmp_path / "fit.nc")
    (tmp_path / "report.html").write_text("<p>The lab's annual report</p>")
    assert main(["report", str(tmp_path / "fit.nc")]) == 2
    assert "is no report" in capsys.readouterr().err
    assert "annual" in (tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")
def test_visits_a_day_apart_give_no_absurd_numbers(short_fit, tmp_path):
    rows = lb.simulate_cohort(8, visits=2, seed=1).cohort.to_frame()
    rows = rows[["clone", "gene", "alt", "depth"]].assign(days=[0, 1] * 8)
    fit = short_fit(lb.read_cohort(rows), draws=50, tune=100)
    with pytest.raises(lb.InputError, match="cannot be given in per cent a year"):
        fit.summary("clone", scale="percent")
    with pytest.warns(lb.DataWarning, match="has plain rates"):
        Folder(tmp_path, scale="percent").write(fit)
    assert np.isfinite(pd.read_csv(tmp_path / "summary_clone.csv")["mean"]).all()
    assert not re.search(r">-?\d{10}", (tmp_path / "report.html").read_text(encoding="utf-8"))
