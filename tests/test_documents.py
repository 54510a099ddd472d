"""The manual's examples, the notebooks and the ways to install, as a user meets them."""

import doctest
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pymc as pm
import pytest
from nbclient import NotebookClient

import lbdp_bayes as lb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda x: x.name)
def test_examples_run(page, tmp_path, monkeypatch):
    full_fit = lb.fit
    monkeypatch.setitem(
        vars(lb), "fit", lambda *x, **y: full_fit(*x, **{"draws": 100, "chains": 2} | y)
    )
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", "data")
    exec("\n".join(examples(page)), {})
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda x: x.stem)
def test_notebooks_are_committed_with_outputs_and_no_paths(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    assert not re.search(r"site-packages|/(home|root|tmp)/|FAILED", str([x.outputs for x in cells]))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda x: x.stem)
def test_notebooks_run(path, monkeypatch, request):
    if "LBDP_DATA" in path.read_text(encoding="utf-8"):
        request.getfixturevalue("real_data")
    monkeypatch.setenv("LBDP_QUICK", "1")
    assert NotebookClient(nbformat.read(path, 4), timeout=900).execute().cells


def test_with_no_suitable_python_make_says_so_in_one_line(tmp_path):
    script = ROOT / "scripts" / "find-python.sh"
    done = subprocess.run(
        ["/bin/sh", script],
        env={"PATH": str(tmp_path), "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "Python 3.12" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_outside_the_checkout(source, tmp_path):
    """The package is installed alone, into a folder that comes before this environment's."""

    def run(*command, **options):
        return subprocess.run(
            command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True, **options
        ).stdout

    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("git", "clone", "--quiet", ROOT, "clone")
        run(sys.executable, "-m", "build", "clone", "--outdir", "dist")
        requirement = next((tmp_path / "dist").glob("*.whl"))
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--target",
        "site",
        requirement,
    )
    # With -S, the .pth file that points at the checkout is not read.
    search = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    arguments = (
        ["demo"] if source == "wheel" else ["check", "site/lbdp_bayes/_data/simulated_study.csv"]
    )
    printed = run(
        sys.executable, "-S", "site/bin/lbdp", *arguments, env=os.environ | {"PYTHONPATH": search}
    )
    if source == "wheel":
        assert "SIMULATED" in printed
        assert "passed its checks" in printed
        assert (tmp_path / "demo-results" / "report.html").stat().st_size > 100_000
    else:
        assert "141 clones" in printed
    assert (tmp_path / "site" / "lbdp_bayes" / "py.typed").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning")
def test_the_docstrings_examples_run(tmp_path, monkeypatch, short_fit):
    """Those that would sample are covered by the manual's examples."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", "data")
    cohort = lb.example_cohort()
    names = {"lb": lb, "pd": pd, "pm": pm, "cohort": cohort, "fit": short_fit(cohort)}
    names["fit"].save("fit.nc")
    owners = {
        lb: lb.__all__,
        lb.plots: lb.plots.__all__,
        lb.Fit: vars(lb.Fit),
        lb.Cohort: vars(lb.Cohort),
    }
    for member in (
        getattr(owner, name) for owner, own in owners.items() for name in own if name[0] != "_"
    ):
        code = "".join(
            x.source
            for x in doctest.DocTestParser().get_examples(getattr(member, "__doc__", None) or "")
        )
        if not re.search(r"lb\.fit|holdout|apply|pm\.sample|prior_pred|az\.", code):
            exec(code, names)
    plt.close("all")
