"""Which commands there are, and which flags each takes."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lbdp_bayes as lb
from lbdp_bayes.cli import commands
from lbdp_bayes.cli.flags import (
    ESTIMATING,
    FITTING,
    PLANNING,
    READING,
    SELECTING,
    SIMULATING,
    WRITING,
    Flags,
)

_A_REFERENCE = "sardinia, a reference's file, or a fit.nc"


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), value


def make_parser() -> argparse.ArgumentParser:
    """The parser of every command. It sets `run` to that command's function."""
    parser = argparse.ArgumentParser(prog="lbdp", description="Growth rates of clones over time.")
    parser.add_argument("--version", action="version", version=f"lbdp_bayes {lb.__version__}")
    choices = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_flags(target: Any, flags: Flags) -> None:
        for name, options in flags.items():
            target.add_argument(f"--{name.replace('_', '-')}", **options)

    def command(
        name: str, run: Callable[..., int], about: str, flags: Flags, reads: bool = False
    ) -> argparse.ArgumentParser:
        sub = choices.add_parser(name, help=about, description=f"{about[0].upper()}{about[1:]}.")
        sub.set_defaults(run=run)
        add_flags(sub, flags)
        if reads:
            sub.add_argument("file", type=Path, nargs="+", help="the table of clones, or VCFs")
            group = sub.add_argument_group("reading the table")
            group.add_argument(
                "--column",
                type=_pair,
                action="append",
                default=[],
                metavar="OURS=YOURS",
                help="say what a column is, as in individual=MRN; 'vaf=' ignores one",
            )
            add_flags(group, READING)
        return sub

    check = command("check", commands.check, "say how a table is understood", {}, reads=True)
    check.add_argument("--save", type=Path, metavar="FILE", help="write the reading, to edit")
    check.add_argument("--all-rows", action="store_true", help="name every row that is left out")
    command(
        "estimate", commands.estimate, "print maximum likelihood estimates", ESTIMATING, reads=True
    )
    fit = command(
        "fit", commands.fit, "fit the hierarchical model, and write a report", FITTING, reads=True
    )
    demo = command("demo", commands.fit, "fit a simulated study", FITTING)
    demo.set_defaults(seed=1)
    for sub, folder in ((fit, "results"), (demo, "demo-results")):
        add_flags(sub.add_argument_group("how the variants were chosen"), SELECTING)
        add_flags(sub.add_argument_group("the tables that are written"), WRITING)
        sub.add_argument(
            "--reference",
            type=_pair,
            action="append",
            default=[],
            metavar="COVARIATE=CATEGORY",
            help="as in smoking=never",
        )
        sub.add_argument(
            "--out", type=Path, default=Path(folder), metavar="DIR", help=f"default: {folder}"
        )
        sub.add_argument(
            "--prior",
            type=_pair,
            action="append",
            default=[],
            metavar="NAME=PRIOR",
            help="as in 'gene_scale=HalfNormal(0.05)'",
        )
    report = command("report", commands.report, "write the report of a saved fit", {})
    report.add_argument("fit", type=Path, help="a fit.nc")
    report.add_argument("--out", type=Path, metavar="FILE", help="default: report.html beside it")
    apply = command("apply", commands.apply, "assess a patient against a reference", {}, reads=True)
    apply.add_argument("--reference", required=True, help=_A_REFERENCE)
    apply.add_argument("--forecast", type=float, metavar="TIME", help="how far ahead to forecast")
    apply.add_argument("--out", type=Path, metavar="FILE", help="default: FILE_report.html")
    apply.add_argument("--seed", type=int)
    plan = command("plan", commands.plan, "print the power of planned trials", PLANNING)
    plan.add_argument("pilot", help=_A_REFERENCE)
    plan.add_argument("--plot", type=Path, metavar="FILE", help="draw the power curves here")
    simulate = command("simulate", commands.simulate, "print a simulated cohort", SIMULATING)
    simulate.add_argument("--counts", action="store_true", help="exact cell counts, not reads")
    simulate.add_argument("--out", type=Path, metavar="FILE", help="write the cohort here")
    simulate.add_argument("--truth", type=Path, metavar="FILE", help="write the true rates here")
    return parser
