"""Small, seeded versions of the studies in `benchmarks/`."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "ignore:This likelihood takes cell counts", "ignore:The variants seem to have been kept"
    ),
]
FABRE = pd.Series({"DNMT3A": 0.048, "TET2": 0.086, "SRSF2": 0.250})
SHORT = {"draws": 400, "chains": 2}


def coverage(fit, truth):
    table = fit.summary("clone")
    return truth.between(table["lower"], table["upper"]).mean()


@pytest.mark.parametrize("likelihood", ["pseudo", "gaussian", "exact"])
def test_intervals_cover_on_exact_counts(short_fit, likelihood):
    simulation = lb.simulate_cohort(
        400, depth=None, start_cells=300, interval=1, turnover=1, seed=1
    )
    fit = short_fit(simulation.cohort, likelihood, **SHORT)
    assert 0.92 <= coverage(fit, simulation.truth["growth_rate"]) <= 0.98


def test_sardinia_has_the_published_rates(sardinia_file, short_fit):
    """The paper's likelihood takes the reads' noise for drift, so its replicates are far off."""
    with pytest.warns(lb.DataWarning) as caught:
        fit = short_fit(lb.read_cohort(sardinia_file), "pseudo", draws=200, tune=200)
    assert any("does not match" in str(x.message) for x in caught)
    means = fit.summary("clone")["mean"].groupby(fit.cohort.clones["gene"]).mean()
    assert ((means[FABRE.index] - FABRE).abs() < 0.03).all()


@pytest.mark.parametrize(("visit", "anchor"), [("first", 0), ("last", 1)])
def test_choosing_clones_by_their_size_does_not_bias_rates(short_fit, visit, anchor):
    simulation = lb.simulate_cohort(1500, depth=None, start_cells=8000, seed=5)
    frame = simulation.cohort.to_frame()
    size = frame.groupby("clone")["count"].transform(visit)
    frame = frame[size.between(10_000, 16_000)].copy()
    vaf = frame["count"] / (frame.pop("count") + 200_000) / 2
    frame = frame.assign(alt=np.random.default_rng(6).binomial(100, vaf), depth=100, copies=2)
    fit = short_fit(lb.read_cohort(frame), **SHORT)
    found = fit.summary("clone")["mean"]
    truth = simulation.truth["growth_rate"][found.index]
    assert fit.idata["posterior"]["size_anchor"].mean() == pytest.approx(anchor, abs=0.25)
    assert abs((found - truth).mean()) < 0.01
    assert coverage(fit, truth) > 0.9


def test_censoring_one_copy_and_replicates_keep_rates_calibrated(short_fit):
    simulation = lb.simulate_cohort(200, depth=None, start_cells=5000, seed=2)
    frame = simulation.cohort.to_frame()
    frame = pd.concat([frame.assign(replicate=1), frame.assign(replicate=2)], ignore_index=True)
    frame["copies"] = 1 + frame["clone"].str[1:].astype(int) % 2
    fraction = frame["count"] / (frame.pop("count") + 200_000)
    vaf = np.random.default_rng(3).binomial(1500, fraction / frame["copies"]) / 1500
    cohort = lb.read_cohort(
        frame.assign(vaf=np.where(vaf < 0.02, np.nan, vaf)), depth=1500, detection_limit=0.02
    )
    assert 0.2 < cohort.to_frame()["censored"].mean() < 0.5
    fit = short_fit(cohort, **SHORT)
    assert 0.91 < coverage(fit, simulation.truth["growth_rate"]) < 0.99
    drawn = fit.sample_prior_predictive(20)["alt"]
    assert 0 <= drawn.min() < drawn.max() <= 1500


@pytest.mark.parametrize("likelihood", ["exact", "reads"])
def test_covariates_and_change_points_are_recovered(short_fit, likelihood):
    rng, clones = np.random.default_rng(4), 150
    smoking, dose = rng.choice(["current", "former", "never"], clones), rng.normal(50, 10, clones)
    therapy = np.where(rng.random(clones) < 0.7, rng.uniform(62, 68, clones), np.nan)
    rate = 0.1 - 0.06 * (smoking == "never") + 0.002 * (dose - 50) + rng.normal(0, 0.02, clones)
    cells, times = [np.full(clones, 5000)], [60, 62, 65, 68, 71]
    for begin, end in pairwise(times):
        edges = np.c_[
            np.full(clones, begin),
            np.clip(np.nan_to_num(therapy, nan=99), begin, end),
            np.full(clones, end),
        ]
        middle = lb.simulate_counts(cells[-1], edges[:, :2], 1 + rate / 2, 1 - rate / 2, seed=rng)[
            :, 1
        ]
        cells.append(
            lb.simulate_counts(middle, edges[:, 1:], 1.075 + rate / 2, 0.925 - rate / 2, seed=rng)[
                :, 1
            ]
        )
    people = pd.DataFrame(
        {"individual": range(clones), "smoking": smoking, "dose": dose, "therapy": therapy}
    )
    rows, count = (
        people.loc[people.index.repeat(5)].assign(age=times * clones),
        np.ravel(cells, "F"),
    )
    reads = {"alt": rng.binomial(5000, count / (count + 200_000) / 2), "depth": 5000}
    cohort = lb.read_cohort(rows.assign(**reads if likelihood == "reads" else {"count": count}))

    fit = short_fit(cohort, covariates=["smoking", "dose"], change_point="therapy", **SHORT)
    found = pd.concat([fit.covariate_summary(), fit.change_summary("cohort")])
    assert list(found.index) == ["smoking[former]", "smoking[never]", "dose", "cohort"]
    assert ((found["mean"] - [0, -0.06, 0.002, 0.15]).abs() < 3.3 * found["sd"]).all()
    assert (found["sd"] < [0.01, 0.01, 0.0004, 0.01]).all()


@pytest.mark.parametrize(
    ("first", "rate", "years"),
    [(-4, 1.15, 2), (-3, -3, 2), (2.5, 0.1, 3), (-6.2, 5, 0.2)],
    ids=["tenfold growth", "vanishing", "VAF near 0.5", "a short trial"],
)
def test_small_and_extreme_cohorts_fit_clean(first, rate, years):
    rng, times = np.random.default_rng(1), np.linspace(0, years, 3)
    rates = rng.normal(rate, abs(rate) / 5, 12)
    odds = np.exp(rng.normal(first, 0.4, (12, 1)) + np.outer(rates, times))
    depth = 20_000 if years < 1 else 1000
    rows = {"clone": np.repeat(list("abcdefghijkl"), 3), "age": np.tile(60 + times, 12)}
    rows |= {"alt": rng.binomial(depth, odds / (1 + odds) / 2).ravel(), "depth": depth}
    with warnings.catch_warnings(action="ignore", category=lb.DataWarning):  # some look germline
        cohort = lb.read_cohort(pd.DataFrame(rows))
    fit = lb.fit(cohort, seed=1, progress=False)
    assert fit.diagnostics.ok
    assert coverage(fit, pd.Series(rates, cohort.clones.index)) >= 10 / 12
