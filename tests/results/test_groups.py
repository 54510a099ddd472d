"""The numbers that a trial prints, on a cohort whose rates are plain to see."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import lbdp_bayes as lb

RATES = {
    ("TP53", "placebo"): 0.8,
    ("TP53", "drug"): 0.2,
    ("PPM1D", "placebo"): 0.6,
    ("PPM1D", "drug"): 0.2,
    ("DNMT3A", "placebo"): 0.1,
    ("DNMT3A", "drug"): 0.1,
}


@pytest.fixture(scope="module")
def cohort():
    rng, clones = np.random.default_rng(1), pd.DataFrame(list(RATES) * 16, columns=["gene", "arm"])
    clones["individual"], clones["male"] = clones.index.map("P{}".format), clones.index // 48
    clones["mutation"] = np.array(["R882H", "R882C", "G543A", "R88Q"])[clones.index // 6 % 4]
    clones["class"] = np.where(clones["gene"] == "DNMT3A", "DTA", "DDR")
    rate = (
        np.tile(list(RATES.values()), 16) + rng.normal(0, 0.04, 96) + 0.1 * (clones["male"] - 0.5)
    )
    log_odds = rng.normal(-3.5, 0.7, (96, 1)) + np.outer(rate, [0, 1])
    alt = rng.binomial(10**5, expit(log_odds) / 2).ravel()
    rows = clones.loc[clones.index.repeat(2)].assign(age=[60, 61] * 96, alt=alt, depth=10**5)
    return lb.read_cohort(rows, columns={"sex": None})


@pytest.fixture(scope="module")
def fit(cohort, short_fit):
    options = {"reference": {"arm": "placebo"}, "selection": "none"}
    return short_fit(cohort, covariates=["arm | gene", "arm:male", "male"], **options)


def test_each_gene_has_a_rate_in_each_arm(fit):
    table = fit.summary("gene", by="arm")
    assert table["mean"].to_dict() == pytest.approx(RATES, abs=0.035)
    assert set(table["clones"]) == {16}


def test_any_constant_column_and_codons_can_be_summarised(fit):
    assert fit.summary("class", by="arm").loc["DDR", "mean"].to_dict() == pytest.approx(
        {"drug": 0.2, "placebo": 0.7}, abs=0.04
    )
    codons = fit.summary("codon")
    assert codons.loc[["DNMT3A R882", "DNMT3A R88"], "clones"].tolist() == [16, 8]
    assert codons.loc["DNMT3A R882", "mean"] == pytest.approx(0.1, abs=0.03)
    with pytest.raises(lb.InputError, match="Did you mean 'class'"):
        fit.summary("clas")


def test_contrasts_of_sets_and_of_arms(fit):
    assert fit.contrast(["TP53", "PPM1D"], "DNMT3A")["mean"] == pytest.approx(0.35, abs=0.04)
    in_ddr = fit.contrast("drug", "placebo", within=["TP53", "PPM1D"])
    assert in_ddr["lower"] < -0.5 < in_ddr["upper"] < -0.4
    reduction = fit.contrast("drug", "placebo", within="TP53", scale="reduction")
    assert reduction["median"] == pytest.approx(75, abs=5)


def test_a_column_of_0_and_1_is_a_no_and_a_yes(fit):
    effects = fit.covariate_summary()
    assert effects.loc["male", "reference"] == "no"
    assert fit.contrast("yes", "no", "male")["mean"] == pytest.approx(0.1, abs=0.03)
    interaction = effects.loc["arm[drug]:male"]
    assert abs(interaction["mean"]) < 3 * interaction["sd"] < 0.1


def test_draws_of_effects_agree_with_their_summary(fit):
    draws = fit.draws("effects").query("effect == 'arm[drug]' and group == 'TP53'")
    assert len(draws) == 600
    expected = fit.covariate_summary("gene").loc[("arm[drug]", "TP53"), "mean"]
    assert draws["value"].mean() == pytest.approx(expected)


def test_the_figure_of_arms_has_each_rate_over_its_clones(fit):
    ax = lb.plots.arms(fit)
    points = [line.get_ydata() for line in ax.lines if line.get_marker() != "None"]
    assert sum(map(len, points)) == 96 + 6
    assert [x.get_text() for x in ax.get_legend().texts] == ["arm: drug", "arm: placebo"]


def test_a_forecast_that_carries_a_treatment_on_says_so(fit):
    with pytest.warns(lb.DataWarning, match="carries the effect of arm, male on for 10 years"):
        fit.forecast(10)


def test_the_methods_say_what_this_fit_assumed(fit, exact_fit):
    text, of_counts = fit.methods_text(), exact_fit.methods_text()
    for part in ("arm by gene", "beta-binomial", f"lbdp_bayes {lb.__version__}", "[4] Vehtari"):
        assert part in text
    for part in ("detected clones", "exposed to", "{"):
        assert part not in text
    assert "exact law" in of_counts
    assert "beta-binomial" not in of_counts


@pytest.mark.filterwarnings("ignore:The fit did not pass")
def test_a_reference_keeps_the_arms(fit):
    reference = fit.reference()
    assert reference.genes["TP53"].control_rate[0] == pytest.approx(0.8, abs=0.04)
    new = pd.DataFrame({"individual": ["X", "Y"], "arm": ["placebo", "drug"], "male": 1})
    new = new.assign(gene="TP53", age=60, alt=2000, depth=10**5)
    assert reference.apply(new).summary("clone")["mean"].tolist() == pytest.approx(
        [0.85, 0.25], abs=0.06
    )
