"""Hold-out scores on the SardiNIA cohort. Name "last" or "middle" to hide only that visit."""

import sys

import pandas as pd
from common import SHORT, quiet, real_data, show

import lbdp_bayes as lb
from lbdp_bayes.setup.quality.clues import Clues

SIZES = [0, 0.002, 0.005, 0.02, 0.1, 1]


def scores(name: str, table: pd.DataFrame) -> dict[str, object]:
    is_inside = table["pit"].between(0.05, 0.95)
    return {
        "Predictions": name,
        "Number": len(table),
        "Log score": table["log_density"].mean(),
        "Inside 90%": is_inside.mean(),
        "The same, if not kept for it": is_inside[~table["kept_by_hidden"]].mean(),
        "Error of the median": (table["median"] - table["vaf"]).abs().mean(),
    }


def bases_of_doubted_calls(cohort: lb.Cohort) -> list[dict[str, object]]:
    """Oxidative damage makes C>A. The calls are weighed here with no sight of their bases."""
    bases = Clues.of(cohort, None).substitution.dropna()
    rows = cohort.to_frame().drop(columns=cohort.covariates)
    rows["mutation"] = [f"site {number}" for number in rows["mutation"].factorize()[0]]
    calls = lb.fit(lb.read_cohort(rows), seed=1, **SHORT).call_summary()
    assert "substitution" not in calls
    kind = calls[["p_real", "p_blip", "p_noisy_site"]].idxmax(axis=1).loc[bases.index]
    groups = [*bases.groupby(kind), ("p_real < 0.5", bases[calls["p_real"][bases.index] < 0.5])]
    return [{"Calls": x, "Substitutions": len(y), "C>A": y.eq("C>A").mean()} for x, y in groups]


if __name__ == "__main__":
    cohort = lb.read_cohort(real_data())
    # Choices of model are made on the first half of the people.
    half = cohort.clones["individual"].rank(method="dense").mod(2).map({1: "First", 0: "Second"})
    visits, options = sys.argv[1:] or ("last", "middle"), SHORT | {"seed": 1, "draws": 1000}
    tasks = [{"cohort": cohort, "visit": x, **options} for x in visits]
    for visit, outcome in zip(visits, lb.run_many(lb.holdout, tasks), strict=True):
        check = outcome.value
        table = check.table.join(half.rename("half"), on="clone")
        by_size = table.groupby(pd.cut(table["last_value"], SIZES, include_lowest=True))
        rows = [scores(f"All {visit} visits", table)]
        rows += [scores(f"{name} half of the people", x) for name, x in table.groupby("half")]
        show(rows + [scores(f"Previous VAF up to {x.right:.1%}", part) for x, part in by_size])
        print(check, end="\n\n", flush=True)
    quiet()
    show(bases_of_doubted_calls(cohort))
