"""A copy of the package, upgraded in place or with nowhere to cache."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import lbdp_bayes as lb

ONE_CELL_STAYS = "import lbdp_bayes as lb; print(lb.transition_logpmf(1, 1, 1, 0.5, 0.5))"


@pytest.fixture
def run(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(lb.__file__).parent, tmp_path / "lbdp_bayes", ignore=ignored)

    def in_new_process(code, **environment):
        # With -S, the .pth file that points at the checkout is not read.
        search = os.pathsep.join([str(tmp_path), sysconfig.get_path("purelib")])
        command, environment = (
            [sys.executable, "-S", "-c", code],
            {"PYTHONPATH": search, **environment},
        )
        return float(subprocess.check_output(command, cwd=tmp_path, env=environment))

    return in_new_process


def test_an_upgrade_reaches_the_kernels_that_call_a_changed_one(run, tmp_path):
    assert run(ONE_CELL_STAYS) == pytest.approx(np.log(4 / 9))
    assert list(tmp_path.glob("lbdp_bayes/process/__pycache__/*.nbi"))
    changed = tmp_path / "lbdp_bayes" / "process" / "rising.py"
    changed.write_text(changed.read_text().replace("        return 0.0\n", "        return 1.0\n"))
    assert run(ONE_CELL_STAYS) == pytest.approx(np.log(4 / 9) + 2)


@pytest.mark.slow
def test_it_runs_with_no_folder_to_cache_in(run, tmp_path):
    """Files stand where the folders would be made, which stops even the superuser."""
    for folder in [x for x in tmp_path.glob("lbdp_bayes/**") if x.is_dir()]:
        (folder / "__pycache__").touch()
    (tmp_path / "file").touch()
    code = (
        "import lbdp_bayes as lb; lb.BirthDeath; import pymc as pm; "
        "print(pm.logp(lb.BirthDeath.dist(1, 1, 0, 1), 1).eval())"
    )
    assert run(code, HOME=str(tmp_path / "file" / "home")) == pytest.approx(np.log(4 / 9))
