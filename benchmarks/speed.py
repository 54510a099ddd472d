"""Speed and scale of the default fit. Name parts to run only those, as in `speed.py imports`."""

import json
import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from common import draft_against_full, in_new_process, peak_memory, real_data, show, timed

type Row = tuple[str, str, str, str]


def instrumented(*arguments: str) -> None:
    """Run `lbdp`, and print the seconds that `fit` takes, and the peak GB by its end."""
    from lbdp_bayes import cli
    from lbdp_bayes.results import fitting

    measured, fit = {}, fitting.fit

    def timed_fit(*given: object, **options: object) -> object:
        measured["fit"], found = timed(lambda: fit(*given, **options))
        measured["memory of fit"] = peak_memory(resource.getrusage(resource.RUSAGE_SELF))
        return found

    fitting.fit = timed_fit
    cli.main(arguments)
    print(json.dumps(measured))


def after_a_fit(saved: str) -> None:
    """Print how long each use of a saved fit takes. Each is tried first on a small one."""
    import lbdp_bayes as lb

    def seconds(path: Path) -> dict[str, float]:
        took, fit = timed(lambda: lb.load(path))
        uses = {
            "Summarising": lambda: fit.summary("clone"),
            "Forecasting": lambda: fit.forecast(5),
            "Saving": lambda: fit.save(path.with_name("again.nc")),
            "Reporting": lambda: lb.write_report(fit, path.with_name("again.html")),
        }
        return {"Loading": took} | {name: timed(use)[0] for name, use in uses.items()}

    small = lb.fit(lb.example_cohort(), model="draft", seed=1, progress=False)
    small.save(first := Path(saved).with_name("small.nc"))
    seconds(first)
    print(json.dumps(seconds(Path(saved))))


def lbdp_fit(table: Path, folder: Path, *options: object, **environment: str) -> dict[str, float]:
    arguments = ("fit", table, "--out", folder / "out", "--seed", 1, "--no-progress", *options)
    seconds, memory, printed = in_new_process(__file__, *arguments, **environment)
    measured = {"whole": seconds, "memory": memory, "clean": "passed its checks" in printed}
    return json.loads(printed.splitlines()[-1]) | measured


def simulated(clones: int, folder: Path) -> Path:
    path, design = folder / f"{clones}.csv", ("--clones", clones, "--visits", 4, "--seed", 1)
    files = "--out", path, "--truth", folder / "truth.csv"
    in_new_process("-m", "lbdp_bayes", "simulate", *design, *files)
    return path


def imports(folder: Path) -> Iterator[Row]:
    def best(*arguments: str) -> float:
        return min(in_new_process(*arguments)[0] for _ in range(5))

    pandas = best("-c", "import pandas")
    for name, arguments in {
        "import lbdp_bayes": ("-c", "import lbdp_bayes"),
        "lbdp --help": ("-m", "lbdp_bayes", "--help"),
    }.items():
        ours = best(*arguments)
        yield (
            f"`{name}` against `import pandas`",
            f"{ours:.2f} s, {pandas:.2f} s",
            f"{ours / pandas:.2f}x",
            "at most 1.5x",
        )


def caches(folder: Path) -> Iterator[Row]:
    def empty(name: str) -> dict[str, str]:
        place = folder / name
        return {"NUMBA_CACHE_DIR": str(place), "PYTENSOR_FLAGS": f"base_compiledir={place}"}

    table = simulated(40, folder)
    rows = pd.read_csv(table)
    rows.assign(group=rows["individual"].factorize()[0] % 2).to_csv(table, index=False)
    start = rows.groupby("individual")["age"].min()[::2].rename("start") + 1
    start.to_frame().assign(exposure="drug", end=start + 2).to_csv(courses := folder / "drug.csv")
    theirs = float(in_new_process(Path(__file__).with_name("fabre.py"), table, **empty("a"))[2])
    cases = {
        "with empty caches": (),
        "then, with a covariate": ("--covariates", "group | gene"),
        "then, with an exposure": ("--exposures", courses),
        "then, with a rule": ("--selection", rows.groupby("clone")["alt"].max().min() / 1000),
        "then, with fewer levels and a prior": ("--model", "by_gene", "--prior", "turnover=2"),
    }
    for name, options in cases.items():
        ours = lbdp_fit(table, folder, *options, **empty("b"))["fit"]
        measured = f"{ours:.1f} s, {theirs:.1f} s"
        yield f"A fit of 40 clones {name}", measured, f"{ours / theirs:.2f}x", "at most 2x"


def _growth(small: dict[str, float], large: dict[str, float]) -> tuple[str, str]:
    outcome = f"{large['fit'] / small['fit']:.1f}x, {large['memory of fit']:.2f} GB"
    outcome += f" ({large['memory']:.1f} GB with saving and the report)"
    return f"{large['fit']:.0f} s, {small['fit']:.0f} s", outcome


def scale(folder: Path) -> Iterator[Row]:
    small, large = (lbdp_fit(simulated(n, folder), folder) for n in (1000, 10_000))
    measured, outcome = _growth(small, large)
    outcome += ", clean" if large["clean"] else ", NOT clean"
    yield "10,000 clones against 1,000", measured, outcome, "at most 12x, under 2 GB"


def biobank(folder: Path) -> Iterator[Row]:
    fits, uses = [], []
    for clones in (10_000, 100_000):
        fits.append(lbdp_fit(simulated(clones, folder), folder, "--model", "draft"))
        _, memory, printed = in_new_process(__file__, "after", folder / "out" / "fit.nc")
        uses.append(json.loads(printed))
    yield "A draft of 100,000 clones against 10,000", *_growth(*fits), "at most 15x, under 8 GB"
    for name, large in uses[1].items():
        small = uses[0][name]
        yield f"{name} it", f"{large:.1f} s, {small:.1f} s", f"{large / small:.1f}x", "about 10x"
    yield "Peak memory of those uses", "", f"{memory:.1f} GB", "under 8 GB"
    truth = pd.read_csv(folder / "truth.csv", index_col="clone")["growth_rate"]
    found = pd.read_csv(folder / "out" / "summary_clone.csv", index_col="clone").loc[truth.index]
    covered = truth.between(found["lower"], found["upper"]).mean()
    yield "Its clones' coverage", "", f"{covered:.3f}", "0.90 to 0.98"


def sardinia(folder: Path) -> Iterator[Row]:
    def summaries() -> list[pd.DataFrame]:
        return [pd.read_csv(folder / "out" / f"summary_{x}.csv") for x in ("clone", "gene")]

    lbdp_fit(simulated(40, folder), folder, "--model", "draft")  # warms the caches
    draft, rough = lbdp_fit(real_data(), folder, "--model", "draft"), summaries()
    ours, full = lbdp_fit(real_data(), folder), summaries()
    yield (
        "SardiNIA: a draft against the default",
        f"{draft['fit']:.0f} s, {ours['fit']:.0f} s",
        f"{draft['fit'] / ours['fit']:.2f}x",
        "",
    )
    for name, a, b in zip(("clone", "gene"), rough, full, strict=True):
        off, width = draft_against_full(a, b)
        found = f"{off:.2f} sd, {width:.2f}x"
        yield f"Its {name} means and widths", "", found, "0.25 sd, 0.85x to 1.15x"

    from fabre import baseline

    import lbdp_bayes as lb

    ess, (their_seconds, their_ess) = full[0]["ess"].min(), baseline(lb.read_cohort(real_data()))
    measured = f"{ess:.0f} in {ours['fit']:.0f} s, {their_ess:.0f} in {their_seconds:.0f} s"
    ratio = ess / ours["fit"] / (their_ess / their_seconds)
    yield (
        "SardiNIA: lowest clone ESS per second, against the baseline",
        measured,
        f"{ratio:.1f}x",
        "at least 20x",
    )
    outcome = f"{ours['whole'] / their_seconds:.2f}x, {'clean' if ours['clean'] else 'NOT clean'}"
    yield (
        "SardiNIA: whole `lbdp fit`, against the baseline's sampling",
        f"{ours['whole']:.0f} s, {their_seconds:.0f} s",
        outcome,
        "at most 0.4x, clean",
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["fit"]:
        sys.exit(instrumented(*sys.argv[1:]))
    if sys.argv[1:2] == ["after"]:
        sys.exit(after_a_fit(sys.argv[2]))
    # The baseline comes last, since a child process starts out counting its parent's memory.
    parts = {part.__name__: part for part in (imports, caches, scale, biobank, sardinia)}
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row for name in sys.argv[1:] or parts for row in parts[name](Path(scratch))]
    show([dict(zip(("Work", "Measured", "Result", "Target"), row, strict=True)) for row in rows])
