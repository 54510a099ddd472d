"""What the benchmarks share: timing, the real data, and a table that names its hardware."""

import logging
import os
import platform
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from datetime import date
from pathlib import Path

import pandas as pd
import psutil

import lbdp_bayes as lb

# Enough for coverage, which is pooled over many intervals, though not for the checks.
SHORT = {"draws": 400, "tune": 60, "chains": 1, "cores": 1, "progress": False}

logging.getLogger("lbdp_bayes").setLevel(logging.WARNING)


def quiet() -> None:
    """For a worker, whose fits would each repeat the same notes."""
    warnings.simplefilter("ignore")
    logging.disable()


def real_data(name: str = "ALLvariants_exclSynonymous_Xadj.txt") -> Path:
    if not os.environ.get("LBDP_DATA"):
        sys.exit("Set LBDP_DATA to the folder of real data; see data/README.md.")
    return Path(os.environ["LBDP_DATA"]) / name


def timed[Result](work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The best time in seconds, and the result."""
    times = []
    for _ in range(repeats):
        begun = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - begun)
    return min(times), result


def peak_memory(usage: resource.struct_rusage) -> float:
    """In GB."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def in_new_process(*arguments: object, **environment: str) -> tuple[float, float, str]:
    """Run Python afresh: its seconds, its peak memory in GB, and what it printed."""
    begun = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    ) as child:
        printed, _ = child.stdout.read(), child.stdout.close()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Failed: {' '.join(command)}")
    return time.perf_counter() - begun, peak_memory(usage), printed


def draft_against_full(draft: pd.DataFrame, full: pd.DataFrame) -> tuple[float, float]:
    """The means' root mean square gap in standard deviations, and the median ratio of widths."""
    off = (((draft["mean"] - full["mean"]) / full["sd"]) ** 2).mean() ** 0.5
    return off, ((draft["upper"] - draft["lower"]) / (full["upper"] - full["lower"])).median()


def has_misfit(fit: lb.Fit) -> bool:
    """Whether the fit warned that it fails the check against its clones' MLEs."""
    return any("does not match" in note for note in fit.notes)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return (
        f"{next(names, platform.processor())}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}, {date.today()}"
    )


def show(rows: list[dict[str, object]] | pd.DataFrame) -> None:
    """Print a Markdown table, as the manual has it."""
    table = pd.DataFrame(rows)

    def text(cell: object) -> str:
        return f"{cell:.4g}".replace("nan", "") if isinstance(cell, float) else str(cell)

    for cells in [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]:
        print("| " + " | ".join(map(text, cells)) + " |")
    print(f"\n{hardware()}\n", flush=True)
