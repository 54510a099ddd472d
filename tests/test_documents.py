"""The manual's examples, the notebooks and the ways to install, as a user meets them."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pymc as pm
import pytest
from nbclient import NotebookClient

import lbdp_bayes as lb
from lbdp_bayes.cli import main

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "data" / "README.md"])
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page):
    """Each block of Python, and each `lbdp` command that needs no file of the reader's own."""
    text = page.read_text(encoding="utf-8")
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            yield code
        else:
            commands = re.findall(r"^lbdp (.*(?:data/|sardinia).*)", code, re.MULTILINE)
            yield from (f"assert main({shlex.split(command)}) == 0" for command in commands)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::lbdp_bayes.ConvergenceWarning",
    "ignore:The fit did not pass",
    "ignore:.* may hold another person's blood",
    "ignore:.* germline",
    "ignore:No finite cell count",
)
@pytest.mark.parametrize("page", [x for x in PAGES if any(examples(x))], ids=lambda x: x.name)
def test_examples_run(page, tmp_path, monkeypatch):
    short = {"draws": 100, "tune": 100, "chains": 2}
    for name in ("fit", "holdout"):
        monkeypatch.setitem(vars(lb), name, partial(getattr(lb, name), **short))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", "data")
    exec("\n".join(examples(page)), {"main": main})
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
    lbdp = partial(
        run, sys.executable, "-S", "site/bin/lbdp", env=os.environ | {"PYTHONPATH": search}
    )
    printed = lbdp("demo")
    assert "SIMULATED" in printed
    assert "passed its checks" in printed
    assert (tmp_path / "demo-results" / "report.html").stat().st_size > 100_000
    assert "power" in lbdp("plan", "sardinia", "--effect", "50%", "--visits", "0", "8")
    assert (tmp_path / "site" / "lbdp_bayes" / "py.typed").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning", "ignore:The fit did not pass")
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
        lb.Reference: vars(lb.Reference),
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
