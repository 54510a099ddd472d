"""The reader's time against `pandas.read_csv`, and its memory, on clean files of two sizes."""

import tempfile
from pathlib import Path

import pandas as pd
from common import in_new_process, show, timed

import lbdp_bayes as lb


def measure(rows: int, folder: Path) -> dict[str, object]:
    path = folder / f"{rows}.csv"
    in_new_process("-c", WRITE, rows, path)
    _, memory, _ = in_new_process(
        "-c", "import sys, lbdp_bayes as lb; lb.read_cohort(sys.argv[1])", path
    )
    return {"Rows": f"{rows:,}", "Peak memory, GB": memory, "path": path}


WRITE = """
import sys, lbdp_bayes as lb
frame = lb.simulate_cohort(int(sys.argv[1]) // 5, genes=50, seed=1).cohort.to_frame()
frame["mutation"] = "p.R" + frame["mutation"].str.split(" m").str[1].str.lstrip("0") + "H"
frame["age"] = frame["time"].round(2)
frame = frame.drop_duplicates(["individual", "gene", "mutation", "age"])
frame[["individual", "gene", "mutation", "age", "alt", "depth"]].to_csv(sys.argv[2], index=False)
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # Memory comes first: a child process starts out counting its parent's.
        results = [measure(rows, Path(folder)) for rows in (100_000, 1_000_000)]
        for result in results:
            path = result.pop("path")
            ours, cohort = timed(lambda path=path: lb.read_cohort(path), 3)
            theirs, _ = timed(lambda path=path: pd.read_csv(path), 3)
            result |= {
                "Rows": f"{len(cohort.to_frame()):,}",
                "Mutations": f"{cohort.clones['mutation'].nunique():,}",
                "Ours, s": ours,
                "pandas, s": theirs,
                "Ratio": f"{ours / theirs:.1f}x",
            }
        show(results)
