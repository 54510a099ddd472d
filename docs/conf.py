"""Sphinx's settings for `make docs`. The source folder is the whole checkout.

The pages are plain Markdown. What only the site needs, such as its contents and the reference, is
added to them here as they are read.
"""

import argparse
import inspect
import logging
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx

import lbdp_bayes as lb
from lbdp_bayes.cli.parser import make_parser

project, release, html_title = "lbdp_bayes", lb.__version__, f"lbdp_bayes {lb.__version__}"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, html_theme, html_show_copyright = "README", "furo", False
include_patterns = ["*.md", "docs/*.md", "docs/guides/*.md", "data/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "site", "tests", "*results"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # the notebooks are committed with their outputs
html_math_renderer = "mathml"
default_role, autodoc_typehints, autodoc_member_order = "code", "none", "bysource"
napoleon_custom_sections, napoleon_use_ivar = ["Result"], True
add_module_names, toc_object_entries_show_parents = False, "hide"

logging.disable(logging.INFO)  # myst-nb would print what each library logs as it is imported

_ROOT = Path(__file__).parents[1]
_CONTENTS = {
    "Start here": ["docs/tutorial", "docs/assumptions", "docs/glossary"],
    "How to": [
        f"docs/guides/{x}" for x in ("cohort", "trial", "uncurated", "patient", "plan", "counts")
    ],
    "Look up": [
        f"docs/{x}"
        for x in ("input", "selection", "people", "effects", "models", "results", "interface")
    ],
    "Reference": ["docs/python", "docs/command"],
    "Evidence": ["docs/methods", "docs/validation", "docs/paper"],
    "Notebooks": [f"notebooks/{x.stem}" for x in sorted(_ROOT.glob("notebooks/*.ipynb"))],
    "The project": ["CHANGELOG", "CONTRIBUTING", "docs/architecture", "data/README"],
}


def _contents() -> str:
    trees = (
        "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"])
        for caption, pages in _CONTENTS.items()
    )
    return "\n\n".join(trees)


def _python_reference() -> str:
    def entry(name: str) -> str:
        if name == "plots":
            return f".. automodule:: {lb.plots.__name__}\n   :members:"
        if inspect.isclass(getattr(lb, name)):
            return f".. autoclass:: lbdp_bayes.{name}\n   :members:"
        return f".. autofunction:: lbdp_bayes.{name}"

    names = sorted(lb.__all__, key=lambda x: (x == "plots", x[0].isupper(), x))
    entries = "\n\n".join(map(entry, names))
    return f"```{{eval-rst}}\n{entries}\n```"


def _command_reference() -> str:
    actions = make_parser()._actions  # argparse has no public list of its commands
    commands = next(x for x in actions if isinstance(x, argparse._SubParsersAction)).choices
    return "\n\n".join(
        f"## lbdp {name}\n\n```text\n{parser.format_help()}```" for name, parser in commands.items()
    )


def _add_generated_parts(_: Sphinx, page: str, source: list[str]) -> None:
    parts = {
        root_doc: _contents,
        "docs/python": _python_reference,
        "docs/command": _command_reference,
    }
    if page in parts:
        source[0] += f"\n\n{parts[page]()}\n"


def _returns_as_prose(*arguments: Any) -> None:
    """Our section "Returns" is a paragraph, which Napoleon would take for a list of types."""
    lines = arguments[-1]
    if "Returns" in lines:
        place = lines.index("Returns")
        lines[place : place + 2] = ["Result", "------"]


def _as_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script from the web."""
    formula = tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block))
    translator.body.append(formula)
    raise nodes.SkipNode


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir) / f"{root_doc}.html", Path(app.outdir) / "index.html")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
    app.connect("source-read", _add_generated_parts)
    app.connect("autodoc-process-docstring", _returns_as_prose, priority=400)
    app.connect("build-finished", _add_index)
