import ast
import graphlib
import inspect
import re
import sys
import tomllib
from pathlib import Path

import pytest

import lbdp_bayes as lb
from lbdp_bayes.model.variables import VARIABLES
from lbdp_bayes.setup.specification import read_model_file

PACKAGE = Path(lb.__file__).parent
LAYERS = [
    *("process", "cohort", "reading", "simulation", "estimators", "setup", "distributions"),
    *("model", "prediction", "curves", "sampling", "results", "studies", "reporting"),
]
STEPS = {"tables", "roles", "tidy"}
PYMC = {"pymc", "pytensor", "nutpie"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    found = [name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)]
    own = {name[1] for name in found if name[0] == "lbdp_bayes" and len(name) > 1}
    assert own <= {"__version__", "_errors", "_files", *LAYERS[: LAYERS.index(layer) + 1]}
    if layer not in ("distributions", "model", "sampling", "results"):
        assert not PYMC & {name[0] for name in found}


@pytest.mark.parametrize("step", sorted(STEPS))
def test_no_step_of_reading_imports_another(step):
    found = [name for path in (PACKAGE / "reading" / step).glob("*.py") for name in imports(path)]
    assert {name[2] for name in found if name[1:2] == ["reading"]} & STEPS == {step}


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


def test_no_modules_import_each_other_in_a_circle():
    files = {
        path.relative_to(PACKAGE.parent).with_suffix("").parts: path
        for path in PACKAGE.glob("*/**/*.py")
    }
    graph = {
        module: {tuple(name[:n]) for name in imports(path) for n in (3, 4)} & files.keys()
        for module, path in files.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(files)


def test_an_inner_function_that_another_file_imports_says_what_it_is_for():
    imported = {tuple(name) for path in PACKAGE.rglob("*.py") for name in imports(path)}
    silent = [
        f"{path.name}: {node.name}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not ast.get_docstring(node)
        if (*path.relative_to(PACKAGE.parent).with_suffix("").parts, node.name) in imported
    ]
    assert silent == []


def test_every_prior_has_a_record_and_a_line_in_the_manual():
    defaults = read_model_file(None)
    names = set(defaults["priors"]).union(*defaults["likelihood_priors"].values())
    manual = (Path(__file__).parents[1] / "docs" / "models.md").read_text(encoding="utf-8")
    assert names - VARIABLES.keys() == set()
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_private_members_stay_in_their_own_file():
    found = {
        f"{path.name}: {use}"
        for path in PACKAGE.rglob("*.py")
        if path.name not in ("cohort.py", "fit.py")
        for use in re.findall(
            r"\b(?!self\b|lbdp_bayes)\w+\._(?!_|replace|fields|asdict|make\b)\w+",
            path.read_text(encoding="utf-8"),
        )
    }
    assert found == set()


def test_public_functions_and_methods_say_what_they_take_and_show_an_example():
    owners = {
        lb: lb.__all__,
        lb.plots: lb.plots.__all__,
        lb.Fit: vars(lb.Fit),
        lb.Cohort: vars(lb.Cohort),
    }
    members = [
        getattr(owner, name) for owner, names in owners.items() for name in names if name[0] != "_"
    ]
    for function in filter(inspect.isroutine, members):
        signature, text = inspect.signature(function), function.__doc__
        described = text.partition("Parameters")[2].partition("Returns")[0]
        assert [x for x in signature.parameters if x != "self" and x not in described] == [], text
        assert ">>>" in text, text
        assert "Returns" in text or signature.return_annotation is None, text
