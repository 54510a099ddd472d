"""What each command does. Libraries are imported on use, so that `--help` waits for none."""

import argparse
import glob
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lbdp_bayes as lb
from lbdp_bayes._errors import announces_wait
from lbdp_bayes.cli import flags
from lbdp_bayes.cli.flags import given

if TYPE_CHECKING:
    from lbdp_bayes.reporting.folder import Folder

BAD_INPUT, INTERRUPTED = 2, 130


def _expanded(paths: Sequence[Path]) -> list[Path]:
    """Not every shell expands a pattern such as *.vcf. A file that has that very name is taken."""
    files = []
    for path in paths:
        matches = [] if path.exists() else sorted(glob.glob(str(path)))
        files += [Path(match) for match in matches] or [path]
    return files


def _reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    columns: dict[str, list[str]] = {}
    for role, header in arguments.column:
        columns.setdefault(role, []).extend([header] if header else [])
    return given(arguments, flags.READING) | {"columns": columns}


def _read(arguments: argparse.Namespace) -> "lb.Cohort":
    return lb.read_cohort(_expanded(arguments.file), **_reading_options(arguments))


def _selection(arguments: argparse.Namespace) -> "lb.Selection | str":
    rule = given(arguments, flags.SELECTING)
    threshold = rule.pop("selection", "auto")
    if threshold in ("auto", "none") and not rule:
        return threshold
    try:
        vaf = float(threshold.removesuffix("%")) / (100 if threshold.endswith("%") else 1)
    except ValueError:
        raise lb.InputError(
            "The rule needs a threshold.", "Give one, as in --selection 0.02."
        ) from None
    return lb.Selection(vaf, rule.get("selection_at", "any"), rule.get("min_reads", 1))


def _demo_cohort() -> "lb.Cohort":
    from lbdp_bayes._files import bundled

    return lb.read_cohort(bundled("data") / "simulated_study.csv")


def check(arguments: argparse.Namespace) -> int:
    """Print how a table is understood, and how many of its calls look false."""
    from lbdp_bayes.cohort.cohort import describe
    from lbdp_bayes.reading.questions import OpenQuestions
    from lbdp_bayes.setup.quality.quick import quality_in_words

    with warnings.catch_warnings(action="ignore", category=lb.DataWarning):  # shown below
        try:
            cohort = _read(arguments)
        except lb.InputError as error:
            if arguments.save and isinstance(error, OpenQuestions) and error.guess:
                _save_reading(error.guess, [str(x) for x in error.questions], arguments.save)
            elif arguments.save:
                print("No reading is saved, since no guess reads this table.", file=sys.stderr)
            raise
    print(describe(cohort, None) if arguments.all_rows else cohort, flush=True)
    if quality := quality_in_words(cohort):
        print(f"  {'Quality:':<15}{quality}")
    if arguments.save:
        _save_reading(cohort, [], arguments.save)
    return 0


def _save_reading(cohort: "lb.Cohort", questions: list[str], path: Path) -> None:
    from lbdp_bayes.cohort.cohort import provenance_of
    from lbdp_bayes.reading.saved import save_reading

    save_reading(provenance_of(cohort).reading or {}, questions, path)
    guesses = ", with a guess for each open question. Check those" if questions else ""
    print(f"Wrote {path}{guesses}. To use it, give --reading {path}", file=sys.stderr)


def estimate(arguments: argparse.Namespace) -> int:
    """Print maximum likelihood estimates as CSV."""
    from lbdp_bayes._files import csv_text

    sys.stdout.write(csv_text(lb.estimate(_read(arguments), **given(arguments, flags.ESTIMATING))))
    return 0


@announces_wait("loading libraries")
def _folder(arguments: argparse.Namespace) -> "Folder":
    from lbdp_bayes.reporting.folder import Folder

    return Folder(arguments.out, **given(arguments, flags.WRITING))


def fit(arguments: argparse.Namespace) -> int:
    """Fit a table or the demo, and write the folder of results."""
    from lbdp_bayes.reading.advice import option

    cohort = _demo_cohort() if arguments.command == "demo" else _read(arguments)
    if arguments.scale == "percent" and cohort.time_unit is None:
        raise lb.InputError("Per cent a year needs a unit.", f"Give {option('time_unit', 'days')}.")
    folder, options = _folder(arguments), given(arguments, flags.FITTING)
    if options.get("exposures_by") == "none":
        options["exposures_by"] = None
    fitted = lb.fit(
        cohort,
        priors=dict(arguments.prior),
        reference=dict(arguments.reference),
        selection=_selection(arguments),
        **options,
    )
    folder.write(fitted)
    if arguments.command == "demo":
        print("A SIMULATED study. The genes' names are real; the people and the rates are not.")
    print(fitted)
    print(f"Wrote the fit, the report and the tables to {arguments.out}", file=sys.stderr)
    return 0 if fitted.diagnostics.complete else INTERRUPTED


def report(arguments: argparse.Namespace) -> int:
    """Write the report of a saved fit."""
    from lbdp_bayes.reporting.ownership import require_ours_or_new

    out = arguments.out or arguments.fit.with_name("report.html")
    saved = lb.load(arguments.fit)
    require_ours_or_new(out)
    lb.write_report(saved, out)
    print(f"Wrote {out}", file=sys.stderr)
    return 0


def simulate(arguments: argparse.Namespace) -> int:
    """Print or write a simulated cohort."""
    from lbdp_bayes._files import csv_text, write_text

    options = given(arguments, flags.SIMULATING)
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


def apply(arguments: argparse.Namespace) -> int:
    """Assess a patient's clones against a reference, and write the page."""
    from lbdp_bayes.reading.options import Options
    from lbdp_bayes.reading.read import read_with
    from lbdp_bayes.reporting.ownership import require_ours_or_new
    from lbdp_bayes.reporting.patient import patient_table, write_patient_page
    from lbdp_bayes.results.reference import as_reference

    reference, files = as_reference(arguments.reference), _expanded(arguments.file)
    population, options = reference.population, _reading_options(arguments)
    horizon = arguments.forecast
    if horizon is None:
        horizon = float(f"{population.follow_up[1] / 2:.1g}")
    options = {
        x: getattr(population.scales, x) for x in ("wild_type_cells", "vaf_transform")
    } | options
    others = options.pop("samples", None), options.pop("reading", None)
    cohort = read_with(files, Options(**options), *others, needs_repeats=False)
    out = arguments.out or Path(f"{files[0].name.partition('.')[0]}_report.html")
    require_ours_or_new(out)

    fitted = reference.apply(cohort, seed=arguments.seed)
    table = patient_table(fitted, reference, horizon)
    write_patient_page(fitted, reference, table, horizon, out)
    print("For research use only, not for clinical decisions.")
    for (person, variant), row in table.iterrows():
        print(f"\n{variant}" + f" in {person}" * (len(table.index.unique("individual")) > 1))
        print("\n".join(f"  {label}: {text}" for label, text in row.items()))
    print(f"Wrote {out}", file=sys.stderr)
    return 0


def plan(arguments: argparse.Namespace) -> int:
    """Print a plan as CSV, and perhaps draw its power curves."""
    from lbdp_bayes._files import csv_text, require_writable

    if arguments.plot:
        if arguments.plot.suffix not in (".png", ".pdf", ".svg"):
            raise lb.InputError("The plot must be a .png, .pdf or .svg.", file=str(arguments.plot))
        if arguments.plot.exists():
            cause = "The plot would replace a file."
            raise lb.InputError(cause, "Choose another --plot.", file=str(arguments.plot))
        require_writable(arguments.plot)
    table = lb.plan(arguments.pilot, **given(arguments, flags.PLANNING))
    sys.stdout.write(csv_text(table.round(4)))
    if arguments.plot:
        figure: Any = lb.plots.power(table).figure
        figure.savefig(arguments.plot, dpi=200)
        print(f"Wrote {arguments.plot}", file=sys.stderr)
    return 0
