import ast
import sys
import tomllib
from pathlib import Path

import pytest

import lbdp_bayes as lb

PACKAGE = Path(lb.__file__).parent
LAYERS = [
    "process",
    "cohort",
    "estimators",
    "distributions",
    "inference",
    "results",
    "studies",
    "reporting",
]
PYMC = {"pymc", "pytensor", "nutpie"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    found = [name for path in (PACKAGE / layer).glob("*.py") for name in imports(path)]
    own = {name[1] for name in found if name[0] == "lbdp_bayes" and len(name) > 1}
    assert own <= {"_errors", "_files", *LAYERS[: LAYERS.index(layer) + 1]}
    if layer not in ("distributions", "inference", "results"):
        assert not PYMC & {name[0] for name in found}


def test_every_import_is_declared():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    declared = {
        line.split(">")[0].split("[")[0].replace("-", "_") for line in project["dependencies"]
    }
    used = {name[0] for path in PACKAGE.rglob("*.py") for name in imports(path)}
    assert used - sys.stdlib_module_names - {"lbdp_bayes"} == declared
    assert project["version"] == lb.__version__


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "interface.md").read_text(encoding="utf-8")
    members = [
        name for owner in (lb.Fit, lb.Cohort) for name in vars(owner) if not name.startswith("_")
    ]
    assert all(getattr(lb, name).__doc__ for name in lb.__all__)
    assert [
        name for name in [*lb.__all__, *members, *lb.plots.__all__] if f"`{name}" not in manual
    ] == []
