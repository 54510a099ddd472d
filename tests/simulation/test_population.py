import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import lbdp_bayes as lb

ONE_RATE = {"genes": {"G": (0.12, 1)}, "scales": {"mutation": 0, "individual": 0, "clone": 0}}


def by_visit(study, column="vaf"):
    return study.cohort.to_frame()[column].to_numpy().reshape(len(study.truth), -1)


def test_as_many_clones_are_kept_as_the_birth_death_law_says():
    rule = lb.Selection(0.02, "first")
    study = lb.simulate_population(1500, depth=10**6, selection=rule, seed=1, **ONE_RATE)
    birth = (np.hypot(0.12, 2) + 0.12) / 2

    def reaches(elapsed):
        offspring = birth * np.expm1(0.12 * elapsed) / 0.12
        survives = np.exp(0.12 * elapsed) / (1 + offspring)
        return survives * (offspring / (1 + offspring)) ** (200_000 * 0.04 / 0.96)

    per_person = 2 * np.mean(
        [integrate.quad(reaches, 0, age)[0] for age in np.linspace(55.5, 74.5, 20)]
    )
    assert len(study.truth) == pytest.approx(1500 * per_person, rel=0.06)
    slope = np.diff(np.log(by_visit(study, "count"))) / np.diff(by_visit(study, "time"))
    assert np.median(slope) == pytest.approx(0.12, abs=0.002)


@pytest.mark.parametrize(("at", "visit"), [("first", 0), ("last", -1), ("any", slice(None))])
def test_the_rule_decides_what_is_kept(at, visit):
    study = lb.simulate_population(300, depth=200, selection=lb.Selection(0.01, at, 4), seed=2)
    assert by_visit(study, "alt")[:, visit].reshape(len(study.truth), -1).max(axis=1).min() == 4
    means = study.truth.groupby("gene")["growth_rate"].transform("mean")
    pd.testing.assert_series_equal(study.truth["gene_rate"], means, check_names=False)
    assert means[study.truth["gene"] == "DNMT3A"].iloc[0] > 0.055 + 0.01


def test_competing_clones_share_one_pool_and_nested_ones_lie_within_their_parents():
    design = {"depth": 10**6, "genes": {"G": (0.16, 1)}, "competition": True, "seed": 3}
    for nesting in (False, True):
        study = lb.simulate_population(150, nesting=nesting, **design)
        share, truth = pd.DataFrame(2 * by_visit(study), study.truth.index), study.truth
        totals = share[truth["parent"].isna()].groupby(truth["individual"]).sum()
        assert 0.9 < totals.max(axis=None) < 1.01
        assert truth["parent"].notna().any() == nesting
    children = truth.dropna(subset="parent")
    parents = truth.loc[children["parent"]].set_axis(children.index)
    assert (share.loc[children.index].to_numpy() < share.loc[children["parent"]] + 0.005).all(
        axis=None
    )
    assert (children["individual"] == parents["individual"]).all()
    assert (children["growth_rate"] - parents["growth_rate"]).median() == pytest.approx(
        0.17, abs=0.02
    )


def test_reads_have_the_errors_asked_for():
    design = {"depth": 10**5, "selection": lb.Selection(0.02, "last"), "interval": 40, "visits": 2}
    study = lb.simulate_population(
        100, error_floor=0.001, overdispersion=0.01, genes={"G": (0.25, 1)}, seed=4, **design
    )
    unborn = by_visit(study)[study.truth["onset"] > by_visit(study, "time")[:, 0], 0]
    assert len(unborn) > 30
    assert unborn.mean() == pytest.approx(0.001, rel=0.15)
    assert unborn.std() == pytest.approx(np.sqrt(0.001 * (1e-5 + 1e-4)), rel=0.3)


def test_rates_gain_a_heavy_tail_and_responses_are_skewed():
    treatment = lb.Treatment({"G": 0.6}, start=0, length=9, variation=0.8)
    options = {"visits": 2, "interval": 1, "depth": 10**7, "selection": lb.Selection(0.02, "first")}
    study = lb.simulate_population(
        1000, heavy_tail=0.2, treatment=treatment, seed=3, **options, **ONE_RATE
    )
    truth = study.truth
    assert stats.kstest((truth["growth_rate"] - 0.12) / 0.2, stats.t(3).cdf).pvalue > 0.01
    gamma = stats.gamma(1 / 0.8**2, scale=0.6 * 0.8**2)
    assert stats.kstest(truth["response"], gamma.cdf).pvalue > 0.01
    slope = np.diff(np.log(by_visit(study, "count"))) / np.diff(by_visit(study, "time"))
    error = slope.ravel() - truth["growth_rate"] - truth["treated"] * truth["response"]
    assert error.abs().quantile(0.95) < 0.03
