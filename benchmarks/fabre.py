"""The baseline: the model of Fabre et al. (2022) as plain PyMC, sampled by nutpie's defaults."""

import sys

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from common import timed

import lbdp_bayes as lb


def compiled_baseline(cohort: lb.Cohort) -> object:
    rows, clones = cohort.to_frame(), cohort.clones
    clone = clones.index.get_indexer(rows["clone"])
    gene, genes = pd.factorize(clones["gene"])
    site, sites = pd.factorize(clones["mutation"].where(clones["mutation"].duplicated(keep=False)))
    # They halved the reads of X-linked variants in men.
    alt = (rows["alt"] * rows.get("copies", 2) / 2).round().to_numpy(int)
    with pm.Model() as model:
        rate = pm.Deterministic(
            "rate",
            pm.Normal("gene", 0, 0.1, shape=len(genes))[gene]
            + pm.Normal("site", 0, 0.1, shape=len(sites))[site] * (site >= 0)
            + pm.Normal("clone", 0, 0.05, shape=len(clones)),
        )
        offset = pm.Uniform("offset", -50, 0, shape=len(clones))
        elapsed = (rows["time"] - rows["time"].min()).to_numpy()
        vaf = pm.math.sigmoid(rate[clone] * elapsed + offset[clone]) / 2
        beta = pm.LogNormal("beta", 6, 1.5)
        pm.BetaBinomial(
            "alt", n=rows["depth"].to_numpy(), alpha=beta * vaf / (1 - vaf), beta=beta, observed=alt
        )
    return nutpie.compile_pymc_model(model)


def baseline(cohort: lb.Cohort) -> tuple[float, float]:
    """Seconds to sample 2 chains of 500 + 1,000, and the lowest bulk ESS of a clone's rate."""
    compiled = compiled_baseline(cohort)
    seconds, trace = timed(
        lambda: nutpie.sample(compiled, tune=500, draws=1000, chains=2, seed=1, progress_bar=False)
    )
    return seconds, float(np.min(az.ess(trace["posterior"]["rate"])))


if __name__ == "__main__":
    given = lb.read_cohort(sys.argv[1])
    print(timed(lambda: baseline(given))[0])
