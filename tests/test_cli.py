import io
import math
import subprocess
import sys
import warnings

import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.cli import main

pytestmark = pytest.mark.filterwarnings("default::lbdp_bayes.ConvergenceWarning")


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_check_says_how_the_file_was_read(fixtures, capsys):
    assert run("check", fixtures / "inputs" / "percent_dates_cp1252.csv") == 0
    printed = capsys.readouterr().out
    for part in (
        "4 clones in 3 people",
        "vaf = VAF (%)",
        "read as a percent",
        "per year",
        "above the header: 1",
    ):
        assert part in printed


def test_estimate_prints_only_csv(fixtures, capsys):
    folder = fixtures / "inputs"
    assert run("estimate", folder / "calls.maf", "--samples", folder / "calls_samples.csv") == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))["growth_rate"]
    pd.testing.assert_series_equal(
        found, pd.read_csv(folder / "expected.csv")["growth_rate"], atol=1e-6
    )


def test_columns_can_be_named_listed_and_ignored(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("a,b,x,y,vaf\n0,2,10,40,0.9\n")
    pairs = ["time=a", "time=b", "count=x", "count=y", "vaf="]
    assert run("estimate", tmp_path / "t.csv", *(f"--column={pair}" for pair in pairs)) == 0
    assert "series,0.693147" in capsys.readouterr().out


def test_a_pattern_is_expanded_where_the_shell_did_not(tmp_path, capsys):
    for clone, end in {"a": 20, "b": 40}.items():
        (tmp_path / f"{clone}.csv").write_text(f"clone,day,count\n{clone},0,10\n{clone},1,{end}\n")
    assert run("estimate", tmp_path / "*.csv") == 0
    assert [line[:6] for line in capsys.readouterr().out.splitlines()[1:]] == ["a,0.69", "b,1.38"]


def test_names_stay_text_in_a_spreadsheet(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("gene,day,count\n=1+1,0,20\n=1+1,1,10\n")
    run("estimate", tmp_path / "t.csv", "--by", "gene")
    assert capsys.readouterr().out.splitlines()[1].startswith("'=1+1,-0.69")


@pytest.mark.parametrize("command", ["check", "estimate", "fit", "report"])
@pytest.mark.parametrize("name", ["negative_reads.csv", "absent.csv"])
def test_bad_input_exits_with_2_and_one_line(fixtures, capsys, command, name):
    assert run(command, fixtures / "inputs" / "refused" / name) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert name in printed.err


def test_an_unwritable_output_is_reported_before_sampling(fixtures, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(lb, "fit", lambda *_, **__: pytest.fail("sampled"))
    (tmp_path / "file").touch()
    assert (
        run("fit", fixtures / "inputs" / "clean.csv", "--out", tmp_path / "file" / "results") == 2
    )
    assert "Cannot write" in capsys.readouterr().err


def test_simulate_fit_and_report(tmp_path, capsys, caplog):
    table, truth, out = tmp_path / "cohort.csv", tmp_path / "truth.csv", tmp_path / "out"
    assert (
        run(
            "simulate",
            "--clones",
            40,
            "--depth",
            5000,
            "--seed",
            1,
            "--out",
            table,
            "--truth",
            truth,
        )
        == 0
    )
    assert run("fit", table, "--out", out, "--draws", 100, "--chains", 2, "--seed", 1) == 0
    printed = capsys.readouterr()
    assert "Growth rate per year" in printed.out
    assert "Using the reads likelihood" in caplog.text
    assert "Warning: Sampling FAILED" in printed.err
    summaries = {
        f"summary_{level}.csv" for level in ("cohort", "gene", "mutation", "individual", "clone")
    }
    assert {path.name for path in out.glob("[!.]*")} == {
        "fit.nc",
        "report.html",
        "compare_mle.csv",
        "compare_mle_gene.csv",
        "clonal_structure.csv",
        "call_summary.csv",
        "sample_summary.csv",
        *summaries,
    }
    assert (
        pd.read_csv(out / "summary_clone.csv")["mean"].corr(pd.read_csv(truth)["growth_rate"]) > 0.8
    )
    assert run("report", out / "fit.nc", "--out", tmp_path / "again.html") == 0
    assert (tmp_path / "again.html").read_text() == (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("command", "unwanted"), [("--help", "pandas"), ("check", "pytensor"), ("estimate", "pymc")]
)
def test_light_commands_import_nothing_heavy(fixtures, command, unwanted):
    arguments = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "lbdp_bayes",
        command,
        fixtures / "inputs" / "clean.csv",
    ]
    imported = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    assert "lbdp_bayes.cli" in imported
    assert f" {unwanted}\n" not in imported


@pytest.mark.slow
def test_a_draft_of_a_trial_from_two_files(tmp_path, capsys):
    treatment = lb.Treatment({"TET2": 1.5})
    trial = lb.simulate_population(90, interval=1.5, treatment=treatment, seed=2)
    rows = trial.cohort.to_frame().rename(columns={"time": "age"}).drop(columns="count")
    rows["site"] = rows["individual"].str[-1].astype(int).mod(2).map({0: "north", 1: "south"})
    rows.assign(notes="none").to_csv(tmp_path / "calls.csv", index=False)
    trial.exposures.to_csv(tmp_path / "courses.csv", index=False)
    options = ["--exposures", tmp_path / "courses.csv", "--model", "draft", "--seed", 1]
    options += ["--covariates", "site", "--reference", "site=south", "--scale", "percent"]
    options += ["--margin", 0.02, "--export-draws", "fastest", "--forecast", 5]
    with warnings.catch_warnings(action="default"):
        assert run("fit", tmp_path / "calls.csv", "--out", tmp_path, *options) == 0
    assert "DRAFT" in capsys.readouterr().out
    tables = {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}
    effects = tables["exposures_by_group"].set_index("gene")
    assert 0 < effects.loc["TET2", "lower"] < 100 * math.expm1(1.5) < effects.loc["TET2", "upper"]
    assert effects.loc["JAK2", "lower"] < 0 < effects.loc["JAK2", "upper"]
    assert tables["covariates"]["covariate"].tolist() == ["site[north]"]
    assert {"p_static", "draft"} <= set(tables["summary_gene"])
    assert len(tables["forecast_individual"]) * 200 == len(tables["draws"])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        "<h1>DRAFT",
        "In TET2, a unit of treatment changes the rate by",
        "in the model</th><td>site<",
        "not in the model</th><td>notes<",
    ):
        assert words in page
    ax = lb.plots.effects(lb.load(tmp_path / "fit.nc"), scale="percent")
    assert ax.get_yticklabels()[-1].get_text().startswith("TET2")
    assert ax.lines[0].get_xdata()[-1] == pytest.approx(effects.loc["TET2", "mean"])


def test_check_counts_false_calls_and_cuts_long_lists_short(tmp_path, capsys):
    study = lb.simulate_population(200, visits=4, faults=lb.Faults(blips=0.2), seed=1)
    rows = study.cohort.to_frame()[["individual", "clone", "time", "alt", "depth"]]
    failed = rows.assign(time=rows["time"] + 0.5, alt=0, depth=0)[:40]
    pd.concat([rows, failed]).rename(columns={"time": "age"}).to_csv(
        tmp_path / "t.csv", index=False
    )
    run("check", tmp_path / "t.csv")
    printed, blips = capsys.readouterr().out, (study.truth["kind"] == "blip").sum()
    assert int(printed.split(" blips")[0].split()[-1]) == pytest.approx(blips, rel=0.15)
    assert "and 32 more" in printed
    run("check", tmp_path / "t.csv", "--all-rows")
    assert f", {len(rows) + 41}\n" in capsys.readouterr().out


def test_apply_writes_a_page_for_one_visit(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "patient.csv").write_text("Gene,Age,VAF (%)\n<b>TET2,70,3.1\n")
    assert run("apply", "patient.csv", "--reference", "sardinia") == 2
    assert "no depth" in capsys.readouterr().err
    arguments = "apply", "patient.csv", "--reference", "sardinia", "--depth", 1000
    assert run(*arguments, "--out", "patient.csv") == 2
    assert run(*arguments) == 0
    assert "Last VAF: 3.1%" in capsys.readouterr().out
    page = (tmp_path / "patient_report.html").read_text(encoding="utf-8")
    for part in ("For research use only", "of seeing a change", "Fabre", "&lt;b&gt;TET2"):
        assert part in page


def test_plan_prints_csv_and_draws_its_curves(tmp_path, capsys):
    design = "--gene", "TET2", "--effect", "50%", "-0.03", "--visits", 0, 8, "--people", 50, 200
    arguments = "plan", "sardinia", *design, "--seed", 1, "--plot", tmp_path / "power.png"
    assert run(*arguments) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["effect"].tolist() == ["50%", "50%", "-0.03", "-0.03"]
    assert table["power"].between(0.05, 1).all()
    assert run(*arguments) == 2
    assert "would replace a file" in capsys.readouterr().err
