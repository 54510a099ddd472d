"""Exposures in time, covariates by group, and the tables that are made of them."""

import re

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.results.preparing import prepare

EFFECTS = {"TP53": 0.8, "TET2": 0.0, "PPM1D": -0.4}
PEOPLE = [f"P{k:02d}" for k in range(36)]
# Two courses between visits, which overlap; and for others, one that never ends.
COURSES = pd.DataFrame(
    [(x, "chemo", *y) for x in PEOPLE[:12] for y in [(60.5, 61.0, 1.0), (60.8, 61.2, 0.5)]]
    + [(x, "chemo", 63.5, np.nan, 2.0) for x in PEOPLE[12:24]],
    columns=["individual", "exposure", "start", "end", "dose"],
)


def trial(measure):
    """Clones that grow at 0.05 a year, with the doses added up by hand."""
    rng, rows = np.random.default_rng(1), []
    for k, person in enumerate(PEOPLE):
        gene = list(EFFECTS)[k % 3]
        doses = [[0, 0.7, 0.7], [0, 0, 1.0], [0, 0, 0]][k // 12]
        for age, dose in zip([60, 62, 64], doses, strict=True):
            cells = (2000 + 50 * k) * np.exp(0.05 * (age - 60) + EFFECTS[gene] * dose)
            size = (
                {"count": rng.poisson(cells)}
                if measure == "count"
                else {"alt": rng.binomial(10**5, cells / (cells + 2e5) / 2), "depth": 10**5}
            )
            known = {"pathway": "repair" if gene != "TET2" else "other", "arm": "ABC"[k // 12]}
            rows.append({"individual": person, "gene": gene, "age": age, **size, **known})
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def treated(short_fit):
    return short_fit(lb.read_cohort(trial("reads")), exposures=COURSES, selection="none")


@pytest.mark.parametrize("likelihood", ["reads", "exact", "pseudo", "gaussian"])
def test_each_genes_effect_is_recovered(treated, short_fit, likelihood):
    fit = treated
    if likelihood != "reads":
        fit = short_fit(lb.read_cohort(trial("count")), likelihood, exposures=COURSES)
    table = fit.exposure_summary(level="gene")
    assert table.index.names == ["exposure", "gene"]
    np.testing.assert_allclose(
        table.loc["chemo", "mean"][list(EFFECTS)], list(EFFECTS.values()), atol=0.07
    )
    assert (table["exposed_clones"] == 8).all()
    assert fit.summary("cohort")["mean"].item() == pytest.approx(0.05, abs=0.02)
    assert fit.contrast("TP53", "PPM1D", effect="chemo")["mean"] == pytest.approx(1.2, abs=0.1)


@pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:The model does not match")  # the earlier courses are left out
def test_a_hold_out_goes_on_without_an_exposure_that_only_its_hidden_visits_follow():
    late = COURSES[COURSES["start"] > 62]
    with pytest.warns(lb.DataWarning, match="No window of chemo falls between the visits"):
        check = lb.holdout(lb.read_cohort(trial("count")), exposures=late, draws=50, seed=1)
    assert check.scores["observations"] == len(PEOPLE)


def test_daily_rows_make_one_window():
    days = pd.DataFrame({"start_days": np.arange(100, 400), "exposure": "pill"})
    daily = days.assign(end_days=days["start_days"] + 1, dose=np.repeat([1, 2], 150))
    daily = daily.merge(pd.Series(PEOPLE[:18], name="individual"), how="cross")
    problem = prepare(lb.read_cohort(trial("count").drop(columns="arm")), exposures=daily).problem
    assert problem.timing["exposure_dose"].shape == (1, 36, 2)
    np.testing.assert_allclose(problem.mean_doses[0][:18] * 4 * 365.25, 150 + 2 * 150)


def test_what_if(treated, caplog):
    clones = treated.cohort.clones.reset_index().set_index("individual")["clone"]
    course = pd.DataFrame({"individual": ["P24"], "exposure": "chemo", "start": 64.5, "end": 65.5})
    none, planned = (treated.forecast(2, exposures=x)["vaf"] for x in (COURSES[:0], course))
    with pytest.warns(lb.DataWarning, match="carries chemo on for up to 2 years"):
        usual = treated.forecast(2)["vaf"]
    assert "start and end are read as Age" in caplog.text
    assert (planned / none)[clones["P24"]] == pytest.approx(np.exp(0.8), rel=0.12)
    assert (usual / none)[clones["P14"]] == pytest.approx(np.exp(-0.4 * 2 * 2), rel=0.25)
    assert (usual / none)[clones["P00"]] == pytest.approx(1)
    during = pd.DataFrame({"clone": clones["P00"], "time": [60.5, 61.2]})
    before, after = treated.predict(during, exposures=COURSES[:0])["vaf"].median(["chain", "draw"])
    assert after / before == pytest.approx(np.exp(0.8 * 0.7 + 0.05 * 0.7), rel=0.08)
    with pytest.raises(lb.InputError, match="Unknown exposure 'radio'"):
        treated.forecast(2, exposures=course.assign(exposure="radio"))


@pytest.mark.filterwarnings("ignore:This forecast carries")
def test_exposures_are_saved_and_applied(treated, tmp_path):
    treated.save(tmp_path / "fit.nc")
    loaded = lb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.exposure_summary("gene"), treated.exposure_summary("gene"))
    pd.testing.assert_frame_equal(loaded.forecast(1), treated.forecast(1))
    new = pd.DataFrame({"individual": ["X", "Y"], "gene": ["TP53", "JAK2"], "age": 70})
    course = new[["individual"]].assign(exposure="chemo", start=70, end=71)
    applied = loaded.apply(new.assign(alt=500, depth=10**5), exposures=course)
    known, unknown = (row for _, row in applied.forecast(1).iterrows())
    assert known["vaf"] == pytest.approx(0.005 * np.exp(0.85), rel=0.12)
    assert unknown["upper"] / unknown["lower"] > 2 * known["upper"] / known["lower"]


def test_rates_as_papers_print_them(treated):
    draws = treated.draws("gene").pivot(index=["chain", "draw"], columns="gene")["growth_rate"]
    percent, doubling = (treated.summary(scale=x) for x in ("percent", "doubling_time"))
    np.testing.assert_allclose(percent["mean"], 100 * (np.exp(draws) - 1).mean())
    np.testing.assert_allclose(doubling["median"], np.log(2) / draws.median())
    np.testing.assert_allclose(doubling["lower"], np.log(2) / draws.quantile(0.975))
    chances = treated.summary(margin=0.05)[["p_growing", "p_static", "p_shrinking"]]
    np.testing.assert_allclose(chances["p_static"], (draws.abs() <= 0.05).mean())
    np.testing.assert_allclose(chances.sum(axis=1), 1)


def test_a_rate_that_may_be_zero_may_never_double(exact_fit):
    rates, times = (exact_fit.summary("clone", scale=x) for x in ("rate", "doubling_time"))
    assert (rates["lower"] < 0).any()
    assert (np.isinf(times["upper"]) == (rates["lower"] <= 0)).all()
    assert (times["lower"] > 0).all()


def test_each_persons_fastest_clone_in_each_draw(reads_fit):
    every = reads_fit.draws("clone", most=7).join(reads_fit.cohort.clones, on="clone")
    expected = every.sort_values("growth_rate").groupby(["chain", "draw", "individual"]).last()
    found = reads_fit.draws("fastest", most=7)
    assert found["clone"].tolist() == expected["clone"].tolist()
    np.testing.assert_array_equal(found["growth_rate"], expected["growth_rate"])


def with_covariate(short_fit, change=lambda rows: rows, **options):
    rows = trial("count").assign(smoking=lambda x: np.where(x["arm"] == "C", "never", "yes"))
    rows["count"] = np.random.default_rng(2).poisson(
        5000 * np.exp((rows["age"] - 60) * (rows["arm"] != "C") * (rows["pathway"] == "repair") / 5)
    )
    return short_fit(lb.read_cohort(change(rows.drop(columns="arm"))), "pseudo", **options)


@pytest.mark.parametrize("group", ["gene", "pathway"])
def test_a_covariate_by_group_against_a_chosen_reference(short_fit, group):
    fit = with_covariate(short_fit, covariates=[f"smoking | {group}"], reference={"smoking": "yes"})
    table = fit.covariate_summary(level=group).loc["smoking[never]"]
    np.testing.assert_allclose(
        table["mean"], -0.2 * ~table.index.isin(["TET2", "other"]), atol=0.02
    )
    assert (table["reference"] == "yes").all()
    assert fit.summary("gene").loc["TP53", "mean"] == pytest.approx(0.2 * 2 / 3, abs=0.02)


def test_clones_that_lack_a_covariate_stay_and_do_not_dilute_its_effect(short_fit):
    def lacking(rows):
        rows = rows[rows["pathway"] == "repair"]
        return rows.assign(smoking=rows["smoking"].mask(rows["individual"].isin(PEOPLE[::4])))

    with pytest.warns(lb.DataWarning, match="smoking is missing for 6 clones"):
        fit = with_covariate(short_fit, lacking, covariates="smoking")
    assert len(fit.summary("clone")) == 24
    assert fit.covariate_summary().loc["smoking[yes]", "mean"] == pytest.approx(0.2, abs=0.02)


ALWAYS = pd.DataFrame({"individual": PEOPLE, "exposure": "aspirin", "start": 50, "end": np.nan})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposures": ALWAYS}, "from the clones' own rates"),
        ({"exposures": ALWAYS[:12], "exposures_by": None}, "aspirin from that of arm"),
        ({"exposures": ALWAYS.assign(start=62)}, "nobody is unexposed"),
        ({"exposures": ALWAYS[:8]}, "all who have it are in A"),
        ({"covariates": "pathway"}, "from that of gene"),
        ({"covariates": "dose"}, "dose changes over time in 36 clones.*exposures="),
        ({"exposures": COURSES[:4]}, "does not vary among the clones of PPM1D"),
    ],
)
def test_what_a_design_cannot_show_is_flagged(options, message):
    cohort = lb.read_cohort(trial("count").assign(dose=lambda x: x.index))
    with pytest.warns(lb.DataWarning) as caught:
        prepare(cohort, **options)
    assert any(re.search(message, str(x.message)) for x in caught)
