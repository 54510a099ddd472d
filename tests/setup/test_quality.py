"""False calls and suspect samples, on simulated tables whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.results.preparing import prepare

STUDY = {"visits": 4, "interval": 3, "depth": 2000, "selection": lb.Selection(0.01)}
CHANCES = ["p_real", "p_blip", "p_noisy_site", "p_germline"]

pytestmark = pytest.mark.filterwarnings("ignore:.* germline")


def weighed(cohort, **options):
    quality = prepare(cohort, competition=False, **options).problem.quality
    return quality.calls.set_axis(cohort.clones.index), quality.samples


@pytest.fixture(scope="module")
def dirty():
    faults = lb.Faults(blips=0.15, noisy_sites=0.2, germline=0.04)
    return lb.simulate_population(150, faults=faults, seed=21, **STUDY)


@pytest.fixture(scope="module")
def fit(dirty, short_fit):
    return short_fit(dirty.cohort, draws=200, tune=150)


def test_the_simulator_makes_each_kind_in_its_share(dirty):
    shares = dirty.truth["kind"].value_counts(normalize=True)
    assert shares[["blip", "noisy_site", "germline"]].tolist() == pytest.approx(
        [0.15, 0.2, 0.04], abs=0.01
    )
    rows = dirty.cohort.to_frame().join(dirty.truth["kind"], on="clone")
    assert (
        (rows["alt"] > 0).groupby(rows["clone"]).sum()[dirty.truth["kind"] == "blip"] == 1
    ).all()
    assert rows.loc[rows["kind"] == "germline", "vaf"].between(0.4, 0.6).all()


def test_each_kind_of_false_call_is_found(fit, dirty):
    calls, kind = fit.call_summary(), dirty.truth["kind"]
    np.testing.assert_allclose(calls[CHANCES].sum(axis=1), 1)
    for name in ("real", "blip", "noisy_site", "germline"):
        assert calls.loc[kind == name, f"p_{name}"].mean() > 0.8, name


def test_rates_are_of_real_clones_and_no_row_disappears(fit, dirty):
    clones, truth = fit.summary("clone"), dirty.truth["growth_rate"].dropna()
    assert clones.index.equals(dirty.cohort.clones.index)
    assert clones[["mean", "lower", "upper", "p_real"]].notna().all(axis=None)
    real = clones.loc[truth.index]
    assert truth.between(real["lower"], real["upper"]).mean() > 0.88
    genes = fit.summary("gene")
    in_truth = truth.groupby(dirty.truth["gene"]).mean()
    assert (genes["mean"] - in_truth)[["DNMT3A", "TET2"]].abs().max() < 0.02
    assert genes["real_clones"].sum() == pytest.approx(len(truth), rel=0.08)


def test_a_blip_is_forecast_to_stay_away(fit, dirty):
    rows = dirty.cohort.to_frame()
    at_last = rows.groupby("clone")["alt"].last() > 0
    blips = at_last & (dirty.truth["kind"] == "blip") & (fit.call_summary()["p_blip"] > 0.9)
    assert blips.any()
    assert fit.forecast(5).loc[blips, "vaf"].max() < 0.002


def test_the_weighing_is_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = lb.load(tmp_path / "fit.nc")
    for table in (lb.Fit.call_summary, lb.Fit.sample_summary, lambda x: x.forecast(2)):
        pd.testing.assert_frame_equal(table(loaded), table(fit))


def test_the_report_shows_what_was_doubted(fit, tmp_path):
    assert [ax.get_title().split(":")[0] for ax in lb.plots.calls(fit).axes] == [
        *("Real", "Blips", "Noisy sites", "Germline")
    ]
    lb.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "likelier false than real, beside" in page
    assert "Not drawn" not in page


def test_it_can_be_turned_off(dirty):
    assert prepare(dirty.cohort, weigh_calls=False).problem.quality is None
    with pytest.raises(lb.InputError, match="weigh_calls is off"):
        prepare(dirty.cohort, weigh_calls=False, verdicts={})


@pytest.mark.parametrize("visits", [2, 4])
def test_a_clean_cohort_is_left_alone(visits):
    calls, samples = weighed(
        lb.simulate_population(300, seed=22, **STUDY | {"visits": visits}).cohort
    )
    assert (calls["p_real"] < 0.5).mean() <= 0.02
    assert samples["used"].all()


def test_static_clones_of_one_size_are_not_taken_for_noise():
    alt = np.random.default_rng(1).binomial(1000, 0.024, 600)
    rows = {"clone": np.arange(300).repeat(2), "age": [60, 62] * 300, "alt": alt, "depth": 1000}
    calls = weighed(lb.read_cohort(pd.DataFrame(rows)), selection="none")[0]
    assert calls["p_real"].mean() > 0.95


@pytest.mark.filterwarnings("ignore:.* another person's blood")  # if that blip is real
def test_the_users_verdicts_win(dirty):
    blip, real = (dirty.truth.index[dirty.truth["kind"] == x][0] for x in ("blip", "real"))
    calls = weighed(dirty.cohort, verdicts={blip: "real", real: "artefact"})[0]
    assert calls.loc[[blip, real], "p_real"].tolist() == [1, 0]
    assert calls.loc[[blip, real], "used"].tolist() == [True, False]
    with pytest.raises(lb.InputError, match="Unknown verdict 'perhaps'"):
        weighed(dirty.cohort, verdicts={blip: "perhaps"})


def test_two_visits_cannot_tell_a_blip_from_a_new_clone():
    design = STUDY | {"visits": 2, "interval": 6}
    study = lb.simulate_population(200, faults=lb.Faults(blips=0.15), seed=23, **design)
    assert set(weighed(study.cohort)[0].loc[study.truth["kind"] == "blip", "verdict"]) == {
        "cannot tell"
    }


def test_a_fit_keeps_the_doubt_over_which_of_two_samples_was_swapped(short_fit):
    design = {"visits": 2, "interval": 6, "depth": 500, "selection": lb.Selection(0.02)}
    study = lb.simulate_population(600, faults=lb.Faults(swaps=0.04), seed=25, **design)
    with pytest.warns(lb.DataWarning, match="another person's blood"):
        fit = short_fit(study.cohort)
    left_out = fit.sample_summary()["used"].eq(False).groupby("individual").sum()
    people = study.cohort.clones["individual"]
    p_real = fit.summary("clone")["p_real"][people.isin(left_out.index[left_out > 0])]
    is_real = study.truth["growth_rate"].notna()[p_real.index]
    assert is_real.sum() >= 5
    assert p_real[is_real].min() > 0.1
    assert p_real[is_real].mean() > p_real[~is_real].mean()


def test_swapped_tubes_are_left_out_and_their_partners_named():
    study = lb.simulate_population(300, faults=lb.Faults(swaps=0.02), seed=24, **STUDY)
    with pytest.warns(lb.DataWarning, match="another person's blood.*nothing is reassigned"):
        samples = weighed(study.cohort)[1].set_index(["individual", "time"])
    truth = study.swaps.set_index(["individual", "time"])["partner"]
    truth = truth[truth.index.isin(samples.index)]
    assert (~samples.loc[truth.index, "used"]).mean() > 0.75
    assert (~samples.drop(truth.index)["used"]).sum() <= 2
    named = samples.loc[truth.index, "partner"].dropna()
    assert len(named) > len(truth) / 2
    assert (named == truth[named.index]).mean() > 0.9
