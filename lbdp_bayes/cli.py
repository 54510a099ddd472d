"""The `lbdp` command: arguments in, calls to the public interface, files out."""

import argparse
import glob
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lbdp_bayes as lb
from lbdp_bayes._errors import announces_wait

if TYPE_CHECKING:
    from lbdp_bayes.reporting.folder import Folder

_BAD_INPUT, _INTERRUPTED = 2, 130
_LEVELS = ("cohort", "gene", "mutation", "individual", "clone")

type Flags = dict[str, dict[str, Any]]

_YES_OR_NO = argparse.BooleanOptionalAction
_READING: Flags = {
    "reading": {"metavar": "FILE", "help": "one that check --save wrote; nothing is then guessed"},
    "samples": {
        "metavar": "FILE",
        "action": "append",
        "help": "a sample sheet with each sample's person and time",
    },
    "sheet": {"action": "append", "help": "a worksheet of an xlsx file; may be repeated"},
    "tissue": {"help": "the one to keep, or 'separate'"},
    "depth": {"type": int, "help": "a nominal depth, for VAF without one"},
    "detection_limit": {"type": float, "metavar": "VAF", "help": "uncalled visits are below this"},
    "vaf_unit": {"choices": ["fraction", "percent"]},
    "time_unit": {"choices": ["years", "months", "weeks", "days", "hours"]},
    "day_first": {"action": _YES_OR_NO, "help": "whether 01/02/2010 is in February"},
    "cycle_days": {"type": float, "metavar": "N", "help": "for visits labelled as in C2D15"},
    "x_halved": {"action": _YES_OR_NO, "help": "whether X-linked values in men are halved"},
    "wild_type_cells": {"type": float, "metavar": "N", "help": "default: 200000"},
    "vaf_transform": {"choices": ["exact", "long-kimmel"]},
    "header_row": {"type": int, "metavar": "N", "help": "counting from 1"},
    "separator": {"help": "one character, or 'whitespace'"},
    "decimal": {"metavar": "MARK", "help": "'.' or ','"},
    "encoding": {"help": "such as cp1250"},
}
_ESTIMATING: Flags = {
    "method": {"help": "approx (default), galton-watson, gaussian, saddlepoint or exact"},
    "by": {"choices": _LEVELS, "help": "default: clone"},
    "ci_prob": {"type": float, "help": "default: 0.95"},
}
_FITTING: Flags = {
    "likelihood": {"help": "auto (default), reads, exact, pseudo or gaussian"},
    "model": {
        "action": "append",
        "help": "draft, another bundled model, or a TOML file; may be repeated",
    },
    "covariates": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "or 'COLUMN | gene'; may be repeated",
    },
    "exposures": {"metavar": "FILE", "help": "a table of individual, exposure, start, end, dose"},
    "exposures_by": {"metavar": "GROUP", "help": "gene (default), another column, or none"},
    "competition": {"action": _YES_OR_NO, "help": "whether a person's clones share one pool"},
    "structure": {"metavar": "FILE", "help": "known pairs of clones: first, second, relation"},
    "change_point": {"metavar": "COLUMN", "help": "when each person's rates change"},
    "sampler": {"choices": ["auto", "compiled", "pymc"], "help": "default: auto"},
    "draws": {"type": int, "help": "per chain"},
    "tune": {"type": int, "help": "warm-up steps per chain"},
    "chains": {"type": int},
    "cores": {"type": int},
    "target_accept": {"type": float},
    "seed": {"type": int},
    "progress": {"action": _YES_OR_NO},
    "log_likelihood": {"action": _YES_OR_NO, "help": "save it too, for LOO"},
}
_WRITING: Flags = {
    "scale": {"choices": ["rate", "percent", "doubling_time"], "help": "of the summaries"},
    "margin": {"type": float, "metavar": "RATE", "help": "rates within this of 0 are static"},
    "export_draws": {"choices": [*_LEVELS, "fastest"], "help": "write 1,000 draws of these rates"},
    "forecast": {"type": float, "metavar": "TIME", "help": "write forecasts for so long ahead"},
}
_SELECTING: Flags = {
    "selection": {"metavar": "VAF", "help": "the lowest that was kept, as 0.02; or auto, or none"},
    "selection_at": {"choices": ["first", "last", "any"], "help": "its visit; default: any"},
    "min_reads": {"type": int, "help": "the fewest mutant reads that were kept"},
}
_SIMULATING: Flags = {
    "clones": {"type": int},
    "genes": {"type": int},
    "individuals": {"type": int},
    "visits": {"type": int},
    "interval": {"type": float, "help": "mean years between visits"},
    "depth": {"type": int, "help": "reads per visit"},
    "start_cells": {"type": float, "help": "median size at the first visit"},
    "growth_rate": {"type": float},
    "turnover": {"type": float},
    "method": {"choices": ["exact", "gillespie", "tau-leap"]},
    "seed": {"type": int},
}


def _given(arguments: argparse.Namespace, flags: Flags) -> dict[str, Any]:
    """Only the flags that were set, so that the library's defaults are the only ones."""
    return {name: value for name in flags if (value := getattr(arguments, name)) is not None}


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), value


def _expanded(paths: Sequence[Path]) -> list[Path]:
    """Not every shell expands a pattern such as *.vcf. A file that has that very name is taken."""
    files = []
    for path in paths:
        matches = [] if path.exists() else sorted(glob.glob(str(path)))
        files += [Path(match) for match in matches] or [path]
    return files


def _read(arguments: argparse.Namespace) -> "lb.Cohort":
    columns: dict[str, list[str]] = {}
    for role, header in arguments.column:
        columns.setdefault(role, []).extend([header] if header else [])
    return lb.read_cohort(_expanded(arguments.file), columns=columns, **_given(arguments, _READING))


def _selection(arguments: argparse.Namespace) -> "lb.Selection | str":
    flags = _given(arguments, _SELECTING)
    threshold = flags.pop("selection", "auto")
    if threshold in ("auto", "none") and not flags:
        return threshold
    try:
        vaf = float(threshold.removesuffix("%")) / (100 if threshold.endswith("%") else 1)
    except ValueError:
        raise lb.InputError(
            "The rule needs a threshold.", "Give one, as in --selection 0.02."
        ) from None
    return lb.Selection(vaf, flags.get("selection_at", "any"), flags.get("min_reads", 1))


def _demo_cohort() -> "lb.Cohort":
    from lbdp_bayes._files import bundled

    return lb.read_cohort(bundled("data") / "simulated_study.csv")


def _check(arguments: argparse.Namespace) -> int:
    from lbdp_bayes.cohort.cohort import describe
    from lbdp_bayes.reading.questions import OpenQuestions

    with warnings.catch_warnings(action="ignore", category=lb.DataWarning):  # shown below
        try:
            cohort = _read(arguments)
        except lb.InputError as error:
            if arguments.save and isinstance(error, OpenQuestions) and error.guess:
                _save_reading(error.guess, [str(x) for x in error.questions], arguments.save)
            elif arguments.save:
                print("No reading is saved, since no guess reads this table.", file=sys.stderr)
            raise
    print(describe(cohort, most_rows=None))
    if arguments.save:
        _save_reading(cohort, [], arguments.save)
    return 0


def _save_reading(cohort: "lb.Cohort", questions: list[str], path: Path) -> None:
    from lbdp_bayes.cohort.cohort import provenance_of
    from lbdp_bayes.reading.saved import save_reading

    save_reading(provenance_of(cohort).reading or {}, questions, path)
    guesses = ", with a guess for each open question. Check those" if questions else ""
    print(f"Wrote {path}{guesses}. To use it, give --reading {path}", file=sys.stderr)


def _estimate(arguments: argparse.Namespace) -> int:
    from lbdp_bayes._files import csv_text

    sys.stdout.write(csv_text(lb.estimate(_read(arguments), **_given(arguments, _ESTIMATING))))
    return 0


@announces_wait("loading libraries")
def _folder(arguments: argparse.Namespace) -> "Folder":
    from lbdp_bayes.reporting.folder import Folder

    return Folder(arguments.out, **_given(arguments, _WRITING))


def _fit(arguments: argparse.Namespace) -> int:
    from lbdp_bayes.reading.advice import option

    cohort = _demo_cohort() if arguments.command == "demo" else _read(arguments)
    if arguments.scale == "percent" and cohort.time_unit is None:
        raise lb.InputError("Per cent a year needs a unit.", f"Give {option('time_unit', 'days')}.")
    folder, options = _folder(arguments), _given(arguments, _FITTING)
    if options.get("exposures_by") == "none":
        options["exposures_by"] = None
    fit = lb.fit(
        cohort,
        priors=dict(arguments.prior),
        reference=dict(arguments.reference),
        selection=_selection(arguments),
        **options,
    )
    folder.write(fit)
    if arguments.command == "demo":
        print("A SIMULATED study. The genes' names are real; the people and the rates are not.")
    print(fit)
    print(f"Wrote the fit, the report and the tables to {arguments.out}", file=sys.stderr)
    return 0 if fit.diagnostics.complete else _INTERRUPTED


def _report(arguments: argparse.Namespace) -> int:
    from lbdp_bayes.reporting.ownership import is_a_report

    out = arguments.out or arguments.fit.with_name("report.html")
    if out.is_file() and out.stat().st_size and not is_a_report(out):
        raise lb.InputError(
            "The report would overwrite a file that is no report.",
            "Choose another --out.",
            file=str(out),
        )
    lb.write_report(lb.load(arguments.fit), out)
    print(f"Wrote {out}", file=sys.stderr)
    return 0


def _simulate(arguments: argparse.Namespace) -> int:
    from lbdp_bayes._files import csv_text, write_text

    options = _given(arguments, _SIMULATING)
    if arguments.counts:
        options["depth"] = None
    simulation = lb.simulate_cohort(**options)
    rows = simulation.cohort.to_frame().rename(columns={"time": "age"})
    text = csv_text(rows if arguments.counts else rows.drop(columns=["vaf", "count", "copies"]))
    if arguments.truth:
        write_text(arguments.truth, csv_text(simulation.truth))
    if arguments.out:
        write_text(arguments.out, text)
    else:
        sys.stdout.write(text)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="lbdp", description="Growth rates of clones over time.")
    parser.add_argument("--version", action="version", version=f"lbdp_bayes {lb.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_flags(target: Any, flags: Flags) -> None:
        for name, options in flags.items():
            target.add_argument(f"--{name.replace('_', '-')}", **options)

    def command(
        name: str, run: Callable[..., int], about: str, flags: Flags, reads: bool = False
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=about, description=about.capitalize() + ".")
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
            add_flags(group, _READING)
        return sub

    check = command("check", _check, "say how a table is understood", {}, reads=True)
    check.add_argument("--save", type=Path, metavar="FILE", help="write the reading, to edit")
    command("estimate", _estimate, "print maximum likelihood estimates", _ESTIMATING, reads=True)
    fit = command(
        "fit", _fit, "fit the hierarchical model, and write a report", _FITTING, reads=True
    )
    demo = command("demo", _fit, "fit a simulated study", _FITTING)
    demo.set_defaults(seed=1)
    for sub, folder in ((fit, "results"), (demo, "demo-results")):
        add_flags(sub.add_argument_group("how the variants were chosen"), _SELECTING)
        add_flags(sub.add_argument_group("the tables that are written"), _WRITING)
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
    report = command("report", _report, "write the report of a saved fit", {})
    report.add_argument("fit", type=Path, help="a fit.nc")
    report.add_argument("--out", type=Path, metavar="FILE", help="default: report.html beside it")
    simulate = command("simulate", _simulate, "print a simulated cohort", _SIMULATING)
    simulate.add_argument("--counts", action="store_true", help="exact cell counts, not reads")
    simulate.add_argument("--out", type=Path, metavar="FILE", help="write the cohort here")
    simulate.add_argument("--truth", type=Path, metavar="FILE", help="write the true rates here")
    return parser


def _message(error: Exception, argv: Sequence[str] | None) -> str:
    """Open questions end with the command that was given, and their first answers."""
    from lbdp_bayes.reading.questions import OpenQuestions

    if isinstance(error, OpenQuestions):
        return error.with_command(["lbdp", *(sys.argv[1:] if argv is None else argv)])
    return str(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not fail on a narrow terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            return arguments.run(arguments)
        except BrokenPipeError:  # as under `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (lb.InputError, OSError) as error:
            print(f"Error: {_message(error, argv)}", file=sys.stderr)
            return _BAD_INPUT
        except KeyboardInterrupt as stop:
            print(f"Interrupted. {stop}".strip(), file=sys.stderr)
            return _INTERRUPTED
