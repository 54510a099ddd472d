"""Speed and scale of the default fit. Name parts to run only those, as in `speed.py imports`."""

import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from common import in_new_process, real_data, show, timed

type Row = tuple[str, str, str, str]


def instrumented(*arguments: str) -> None:
    """Run `lbdp`, and print how long compiling, one gradient and sampling took."""
    from lbdp_bayes import cli
    from lbdp_bayes.engine import compiling, nuts

    seconds, compile_density = {"sample": 0.0}, compiling.compile_density

    def timed_compile(*given: object) -> compiling.Compiled:
        seconds["compile"], compiled = timed(lambda: compile_density(*given))
        density = compiled.bound()
        seconds["gradient"], _ = timed(lambda: density(compiled.start), 200)
        return compiled

    def timed_sampling(method: Callable[..., object]) -> Callable[..., object]:
        def run(*given: object) -> object:
            took, found = timed(lambda: method(*given))
            seconds["sample"] += took
            return found

        return run

    compiling.compile_density = timed_compile
    nuts.Nuts.sample, nuts.Nuts.go_on = (
        timed_sampling(nuts.Nuts.sample),
        timed_sampling(nuts.Nuts.go_on),
    )
    cli.main(arguments)
    print(json.dumps(seconds))


def lbdp_fit(table: Path, folder: Path, *options: object, **environment: str) -> dict[str, float]:
    arguments = ("fit", table, "--out", folder / "out", "--seed", 1, "--no-progress", *options)
    seconds, memory, printed = in_new_process(__file__, *arguments, **environment)
    measured = {"whole": seconds, "memory": memory, "clean": "passed its checks" in printed}
    return json.loads(printed.splitlines()[-1]) | measured


def simulated(clones: int, folder: Path) -> Path:
    path = folder / f"{clones}.csv"
    in_new_process(
        "-m",
        "lbdp_bayes",
        "simulate",
        "--clones",
        clones,
        "--visits",
        4,
        "--seed",
        1,
        "--out",
        path,
    )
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
    empty = {
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
    }
    cold, warm = (
        lbdp_fit(simulated(n, folder), folder, "--draws", 50, **empty)["compile"] for n in (40, 55)
    )
    yield (
        "Compiling, warm against cold, for a cohort of another size",
        f"{warm:.1f} s, {cold:.1f} s",
        f"{warm / cold:.2f}x",
        "at most 0.33x",
    )


def scale(folder: Path) -> Iterator[Row]:
    small, large = (lbdp_fit(simulated(clones, folder), folder) for clones in (1000, 10_000))
    times = f"{1000 * large['gradient']:.2f} ms, {1000 * small['gradient']:.2f} ms"
    yield (
        "One gradient, 10,000 clones against 1,000",
        times,
        f"{large['gradient'] / small['gradient']:.1f}x",
        "at most 12x",
    )
    for name, run in {"1,000": small, "10,000": large}.items():
        outcome = f"{run['memory']:.2f} GB, {'clean' if run['clean'] else 'NOT clean'}"
        yield f"`lbdp fit` on {name} clones", f"{run['whole']:.0f} s", outcome, "under 3 GB, clean"


def sardinia(folder: Path) -> Iterator[Row]:
    lbdp_fit(simulated(40, folder), folder, "--draws", 50)  # warms the caches
    ours = lbdp_fit(real_data(), folder)

    import pandas as pd
    from fabre import baseline

    import lbdp_bayes as lb

    ess = pd.read_csv(folder / "out" / "summary_clone.csv")["ess"].min()
    their_seconds, their_ess = baseline(lb.read_cohort(real_data()))
    measured = f"{ess:.0f} in {ours['sample']:.0f} s, {their_ess:.0f} in {their_seconds:.0f} s"
    ratio = ess / ours["sample"] / (their_ess / their_seconds)
    yield (
        "SardiNIA: lowest clone ESS per second, against the baseline",
        measured,
        f"{ratio:.1f}x",
        "at least 10x",
    )
    outcome = f"{ours['whole'] / their_seconds:.2f}x, {'clean' if ours['clean'] else 'NOT clean'}"
    yield (
        "SardiNIA: whole `lbdp fit`, against the baseline's sampling",
        f"{ours['whole']:.0f} s, {their_seconds:.0f} s",
        outcome,
        "under 1x, clean",
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["fit"]:
        sys.exit(instrumented(*sys.argv[1:]))
    # The baseline comes last, since a child process starts out counting its parent's memory.
    parts = {part.__name__: part for part in (imports, caches, scale, sardinia)}
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row for name in sys.argv[1:] or parts for row in parts[name](Path(scratch))]
    show([dict(zip(("Work", "Measured", "Result", "Target"), row, strict=True)) for row in rows])
