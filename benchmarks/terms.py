"""What each optional term earns: SardiNIA's hold-out score, with one term changed at a time.

Name changes to make only those.
"""

import sys

import pandas as pd
from common import SHORT, quiet, real_data, show

import lbdp_bayes as lb

CHANGES = {
    "The defaults": {},
    "Calls not weighed": {"weigh_calls": False},
    "No rate_trend": {"priors": {"rate_trend": 0}},
    "No sudden clones": {"priors": {"cleared_odds": 0, "risen_odds": 0}},
}


def check(name: str, seed: int) -> pd.DataFrame:
    quiet()
    options = SHORT | CHANGES[name] | {"draws": 1000}
    return lb.holdout(lb.read_cohort(real_data()), "last", seed=seed, **options).table


def summarise(name: str, table: pd.DataFrame, default: pd.DataFrame) -> dict[str, object]:
    gain = table["log_density"] - default["log_density"]
    return {
        "Model": name,
        "Log score": round(table["log_density"].mean(), 3),
        "Against the defaults": f"{gain.mean():+.3f} ± {gain.sem():.3f}" * bool(gain.any()),
        "Inside 90%": round(table["pit"].between(0.05, 0.95).mean(), 3),
        "Error of the median": round((table["median"] - table["vaf"]).abs().mean(), 4),
    }


if __name__ == "__main__":
    names = list(dict.fromkeys(["The defaults", *(sys.argv[1:] or CHANGES)]))
    tables = [x.value for x in lb.run_many(check, [{"name": x, "seed": 2} for x in names])]
    show([summarise(name, table, tables[0]) for name, table in zip(names, tables, strict=True)])
