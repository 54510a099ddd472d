"""Simulated patients, whose rates have heavy tails and whose responses to a treatment are skewed.

The treatment lasts for the whole follow-up. Half of the cohorts are fitted with it as a covariate,
and half with it as an exposure. Give the number of cohorts of each design, by default ten.
"""

import sys

import pandas as pd
from common import SHORT, has_misfit, quiet, show

import lbdp_bayes as lb

TREATMENT = lb.Treatment({"PPM1D": 0.6, "TP53": 0.6}, start=0, length=10, variation=1)
# Invented rates and shares. The genes that respond are slow without treatment, so they start small.
GENES = {
    "DNMT3A": (0.075, 0.35),
    "TET2": (0.09, 0.1),
    "ASXL1": (0.1, 0.05),
    "PPM1D": (0.07, 0.25),
    "TP53": (0.07, 0.25),
}
DESIGNS = {"2 visits": {"visits": 2, "interval": 2}, "4 visits": {"visits": 4, "interval": 1}}


def check(design: str, as_covariate: bool, seed: int) -> dict[str, object]:
    quiet()
    study = lb.simulate_population(
        500,
        depth=500,
        genes=GENES,
        heavy_tail=0.15,
        treatment=TREATMENT,
        seed=seed,
        **DESIGNS[design],
    )
    truth, options = study.truth, {"seed": seed, **SHORT}
    rate = truth["growth_rate"] + truth["treated"] * truth["response"]
    if as_covariate:
        rows = study.cohort.to_frame().join(truth["treated"].astype(int), on="clone")
        fit = lb.fit(lb.read_cohort(rows), covariates="treated | gene", **options)
        effects, reported = fit.covariate_summary("gene"), rate
    else:
        fit = lb.fit(study.cohort, exposures=study.exposures, **options)
        effects, reported = fit.exposure_summary("gene"), truth["growth_rate"]
    clones, effects = fit.summary("clone"), effects.droplevel(0).loc[list(TREATMENT.effects)]
    # Responders are likelier to be kept, so the truth is the difference among the kept clones.
    arms = rate.groupby([truth["treated"], truth["gene"]]).mean()
    effect = (arms[True] - arms[False])[effects.index]
    return {
        "design": design,
        "given as": "covariate" if as_covariate else "exposure",
        "clones": len(clones),
        "covered": reported.between(clones["lower"], clones["upper"]).sum(),
        "estimate": effects["mean"].mean(),
        "truth": effect.mean(),
        "effects covered": effect.between(effects["lower"], effects["upper"]).sum(),
        "misfit": has_misfit(fit),
    }


def summarise(design: str, given_as: str, found: pd.DataFrame) -> dict[str, object]:
    total = found.sum(numeric_only=True)
    return {
        "Design": design,
        "Treatment as": given_as,
        "Clones": f"{found['clones'].min()}-{found['clones'].max()}",
        "Coverage": f"{total['covered'] / total['clones']:.3f}",
        "Effect over its truth": f"{total['estimate'] / total['truth']:.2f}",
        "Effects covered": f"{total['effects covered']:.0f} of {2 * len(found)}",
        "MLE check fires": f"{total['misfit']:.0f} of {len(found)}",
    }


if __name__ == "__main__":
    cohorts = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    tasks = [{"design": x, "as_covariate": k % 2 == 0} for x in DESIGNS for k in range(cohorts)]
    results = pd.DataFrame([x.value for x in lb.run_many(check, tasks, seed=1)])
    groups = results.groupby(["design", "given as"])
    rows = [summarise(*key, found) for key, found in groups]
    show(rows + [summarise(design, "either", found) for design, found in results.groupby("design")])
