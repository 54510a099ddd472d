"""The three real cohorts, each beside plain log-ratios of the same reads.

Give seeds to fit with, such as `real.py 1 2 3`, and perhaps the names of the fits to make.
Each fit has one core.
The log-ratios are worked out here, and owe nothing to the package's estimators.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import real_data, show, timed
from scipy import special

import lbdp_bayes as lb

GENES = ["DNMT3A", "TET2", "PPM1D", "TP53"]


def sardinia() -> tuple[lb.Cohort, dict]:
    return lb.read_cohort(real_data()), {}


def therapy() -> tuple[lb.Cohort, dict]:
    return lb.read_cohort(real_data("cancer_therapy.csv")), {"covariates": "therapy | gene"}


def therapy_as_exposure() -> tuple[lb.Cohort, dict]:
    cohort = therapy()[0]
    treated = cohort.to_frame().query("therapy == 'yes'")[["individual"]].drop_duplicates()
    return cohort, {"exposures": treated.assign(exposure="therapy", start=-np.inf, end=np.inf)}


def trilaciclib() -> tuple[lb.Cohort, dict]:
    cohort = lb.read_cohort(real_data("trilaciclib_trials.csv"), depth=20_000)
    return cohort, {"covariates": ["arm | gene", "trial"]}


# How to read each cohort and fit it, and which of its clones were treated.
FITS: dict[str, tuple[Callable[[], tuple[lb.Cohort, dict]], str | None]] = {
    "sardinia": (sardinia, None),
    "therapy": (therapy, "therapy == 'yes'"),
    "exposure": (therapy_as_exposure, "therapy == 'yes'"),
    "trilaciclib": (trilaciclib, "arm == 'Trilaciclib'"),
}


def log_ratios(cohort: lb.Cohort) -> pd.DataFrame:
    """Each clone's first row, with its `log_ratio` per year. No read counts as half a read."""
    rows = cohort.to_frame()
    rows["log_vaf"] = np.log(rows["alt"].clip(lower=0.5) / rows["depth"])
    first, last = (
        rows.drop_duplicates("clone", keep=x).set_index("clone") for x in ("first", "last")
    )
    years = last["time"] - first["time"]
    variance = sum((1 - x["vaf"]) / x["alt"] for x in (first, last))
    return first.assign(
        log_ratio=(last["log_vaf"] - first["log_vaf"]) / years,
        se=np.sqrt(variance) / years,
        well_measured=(np.minimum(first["alt"], last["alt"]) >= 10)
        & (np.maximum(first["vaf"], last["vaf"]) < 0.3),
    )


def contradicted(fit: lb.Fit, plain: pd.DataFrame) -> float:
    """The share of well-measured clones whose interval misses that of their own log-ratio."""
    rates, own = fit.summary("clone"), plain[plain["well_measured"]]
    rates, margin = rates.loc[own.index], 1.96 * own["se"]
    is_above = rates["lower"] > own["log_ratio"] + margin
    return (is_above | (rates["upper"] < own["log_ratio"] - margin)).mean()


def effects(fit: lb.Fit, plain: pd.DataFrame, treated: str) -> pd.DataFrame:
    """By gene, the fitted effect and the difference between the arms' mean log-ratios."""
    is_timed = "exposure_effect" in fit.idata["posterior"]
    table = (fit.exposure_summary if is_timed else fit.covariate_summary)("gene").droplevel(0)
    arms = plain.groupby([plain.eval(treated), "gene"])["log_ratio"].agg(["mean", "sem"])
    table = table.assign(
        plain=arms.loc[True, "mean"] - arms.loc[False, "mean"],
        plain_se=np.hypot(arms.loc[True, "sem"], arms.loc[False, "sem"]),
    ).loc[GENES]
    gap = (table["mean"] - table["plain"]) / np.hypot(table["sd"], table["plain_se"])
    return table[["mean", "sd", "plain", "plain_se"]].assign(gap_in_joint_sd=gap)


def gene_rates(fit: lb.Fit, plain: pd.DataFrame) -> pd.DataFrame:
    """For the genes with most clones, and the best-known fast mutation."""
    parts = []
    for level, names in (
        ("gene", plain["gene"].value_counts().index[:6]),
        ("mutation", ["SRSF2 P95H"]),
    ):
        own = plain.groupby(level)["log_ratio"].agg(plain="mean", plain_se="sem")
        clones = fit.summary("clone")["mean"].groupby(plain[level]).mean().rename("its_clones")
        parts.append(fit.summary(level).join([clones, own]).loc[names])
    return pd.concat(parts)[["mean", "sd", "its_clones", "plain", "plain_se"]]


def pace_of_fast_clones(fit: lb.Fit) -> float:
    """Among the 20 clones whose fitted paths rise fastest, the mean rate over the mean rise."""
    visits = fit.cohort.to_frame().drop_duplicates(["clone", "time"])[["clone", "time"]]
    fraction = fit.predict(visits)["cell_fraction"]
    paths = visits.assign(log_odds=special.logit(fraction).mean(["chain", "draw"])).groupby("clone")
    rise = paths.last() - paths.first()
    fastest = (rise["log_odds"] / rise["time"]).nlargest(20)
    return fit.summary("clone")["mean"][fastest.index].mean() / fastest.mean()


def run(name: str, seed: int) -> dict[str, object]:
    read, treated = FITS[name]
    with warnings.catch_warnings(action="ignore"):  # those that matter are in the table
        cohort, options = read()
        seconds, fit = timed(lambda: lb.fit(cohort, seed=seed, cores=1, progress=False, **options))
    plain = log_ratios(cohort)
    table = effects(fit, plain, treated) if treated else gene_rates(fit, plain)
    print(f"{name}, seed {seed}: {fit.diagnostics}\n")
    show(table.round(3).rename_axis("").reset_index())
    if not treated:
        print(f"CUX1: {fit.summary('gene').loc['CUX1', ['mean', 'lower', 'upper']].to_dict()}\n")
    misfits = fit.mle_check().query("misfit != 'none'")["misfit"]
    return {
        "Fit": name,
        "Seed": seed,
        "Clean": fit.diagnostics.ok,
        "Divergences": fit.diagnostics.divergences,
        "Draws": fit.specification["sampler"]["draws"],
        "Seconds": round(seconds),
        # With an exposure a clone's rate leaves out the treatment, which its log-ratio holds.
        "Contradicted": contradicted(fit, plain) if "exposures" not in options else np.nan,
        "Pace of fast clones": np.nan if treated else pace_of_fast_clones(fit),
        "Misfits": "; ".join(f"{' '.join(group)}: {kind}" for group, kind in misfits.items()),
    }


if __name__ == "__main__":
    seeds = [int(x) for x in sys.argv[1:] if x.isdigit()] or [1, 2, 3]
    names = [x for x in sys.argv[1:] if not x.isdigit()] or list(FITS)
    tasks = [{"name": name, "seed": seed} for seed in seeds for name in names]
    results = pd.DataFrame([outcome.value for outcome in lb.run_many(run, tasks)])
    if "sardinia" in names:
        baseline = results.query("Fit == 'sardinia'")["Seconds"].mean()
        results["Time over SardiNIA's"] = results["Seconds"] / baseline
    show(results)
