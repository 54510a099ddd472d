"""A person's clones together, against the replicator equation solved in closed form."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import logit

import lbdp_bayes as lb
from lbdp_bayes.results.preparing import prepare
from lbdp_bayes.setup.stretch import Stretch
from lbdp_bayes.setup.structure import forests_of, relation_chances

pytestmark = pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")

AGES = np.arange(60, 73, 3)
# Each clone's own cells over wild-type cells at 60, and its rate. B lies within A.
CLONES = {"A": (0.9, 0.1), "B": (0.05, 0.3), "C": (0.05, 0.05), "D": (0.02, 0.2)}
KNOWN = pd.DataFrame(
    [
        ("A", "B", "first_contains"),
        ("C", "A", "separate"),
        ("D", "A", "separate"),
        ("C", "D", "separate"),
    ],
    columns=["first", "second", "relation"],
)
NO_NOISE = {"shock": 0, "rate_trend": 0, "turnover": 1e-6, "crowding": 1}


def shares(age):
    cells = {name: odds * np.exp(rate * (age - 60)) for name, (odds, rate) in CLONES.items()}
    total = 1 + sum(cells.values())
    return {name: (x + (name == "A") * cells["B"]) / total for name, x in cells.items()}


def cohort_of_shares(by_clone, depth=200_000, **columns):
    rows = pd.DataFrame(by_clone, pd.Index(AGES, name="age")).melt(
        var_name="clone", ignore_index=False
    )
    alt = (rows.pop("value") * depth / 2).round().astype(int)
    return lb.read_cohort(
        rows.assign(alt=alt, depth=depth, individual="P", **columns).reset_index()
    )


@pytest.fixture(scope="module")
def person():
    return cohort_of_shares(shares(AGES))


@pytest.fixture(scope="module")
def person_fit(person, short_fit):
    priors = NO_NOISE | {"clone_scale": 0.2, "overdispersion": 0, "error_floor": 0}
    return short_fit(person, structure=KNOWN, priors=priors, selection="none")


def test_the_rivals_weights_give_the_true_rise_in_log_odds(person):
    pool = prepare(person, structure=KNOWN, selection="none").problem.pool
    steps = Stretch.between_visits(pool.trend.clone, pool.trend.time)
    rate, (row, rival, weight) = np.array([x[1] for x in CLONES.values()]), pool.rivalry(steps)
    found = (rate[steps.clone] + np.bincount(row, weight * rate[rival])) * steps.length
    expected = np.diff(logit(list(shares(AGES).values()))).ravel()
    np.testing.assert_allclose(found, expected, atol=0.015)
    assert np.abs(rate[steps.clone] * steps.length - expected).max() > 0.3


def test_another_seed_hardly_moves_a_close_verdict(monkeypatch):
    study = lb.simulate_population(60, visits=5, competition=True, nesting=True, seed=5)
    problem = prepare(study.cohort, selection="none").problem
    person = problem.arrays.groups("individual").codes
    pairs = np.nonzero(np.triu(person[:, None] == person, 1))
    likeliest = []
    for seed in (1, 2):
        monkeypatch.setattr("lbdp_bayes.setup.forests._SEED", seed)
        likeliest.append(relation_chances(problem, forests_of(problem), *pairs).max(axis=1))
    is_close = likeliest[0].between(0.8, 0.95)
    assert is_close.sum() >= 3
    assert (likeliest[0] - likeliest[1])[is_close].abs().max() < 0.015


def test_a_fit_clone_that_is_crowded_out_is_still_called_fit(person, person_fit, short_fit):
    expected = [rate for _, rate in CLONES.values()]
    np.testing.assert_allclose(person_fit.summary("clone")["mean"], expected, atol=0.012)
    apart = short_fit(person, competition=False, selection="none")
    assert (
        apart.summary("clone").loc["C", "mean"] < 0 < person_fit.summary("clone").loc["C", "lower"]
    )


def test_forecasts_follow_the_replicator_equation_however_they_are_asked_for(person_fit):
    for horizon in (5, 25):
        expected = np.array(list(shares(72 + horizon).values())) / 2
        np.testing.assert_allclose(person_fit.forecast(horizon)["vaf"], expected, rtol=0.3)
    alone = person_fit.predict(pd.DataFrame({"clone": ["C"], "time": [77]}))["vaf"]
    assert alone.median() == pytest.approx(person_fit.forecast(5).loc["C", "vaf"], rel=0.01)
    earlier = person_fit.predict(pd.DataFrame({"clone": list(CLONES), "time": 50}))
    found = earlier["cell_fraction"].median(["chain", "draw"])
    np.testing.assert_allclose(found, list(shares(50).values()), rtol=0.15)
    largest = person_fit.forecast(5, level="individual").loc["P"]
    assert (largest["largest"], largest["p_largest"]) == ("A", 1)
    assert largest["vaf"] == pytest.approx(shares(77)["A"] / 2, rel=0.03)


def test_separate_clones_never_pass_all_of_the_cells(short_fit, tmp_path):
    rising = {
        x: odds * np.exp(0.15 * (AGES - 72)) for x, odds in {"A": 0.5, "C": 0.4, "D": 0.3}.items()
    }
    fit = short_fit(cohort_of_shares(rising, 2000), structure=KNOWN[1:], selection="none")
    table = pd.DataFrame({"clone": list(rising), "time": 90})
    total = fit.predict(table)["cell_fraction"].sum("row")
    assert 0.9 < total.median() <= total.max() <= 1
    fit.save(tmp_path / "fit.nc")
    assert lb.load(tmp_path / "fit.nc").predict(table).equals(fit.predict(table))
    applied = fit.apply(cohort_of_shares({x: y / 2 for x, y in rising.items()}, 2000))
    assert applied.specification["competition"]
    assert applied.predict(table)["cell_fraction"].sum("row").median() < 1


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        ([0.7, 0.75, 0.8, 0.85, 0.9], [0.1, 0.2, 0.35, 0.5, 0.7], "first_contains"),
        ([0.05, 0.12, 0.25, 0.45, 0.7], [0.05, 0.12, 0.25, 0.45, 0.7], "same"),
        ([0.3, 0.25, 0.2, 0.15, 0.1], [0.05, 0.1, 0.2, 0.35, 0.5], "separate"),
        ([0.01, 0.013, 0.018, 0.025, 0.03], [0.01, 0.013, 0.018, 0.025, 0.03], "separate"),
        ([0.6, 0.62, 0.64, 0.66, 0.68], [0.01, 0.012, 0.015, 0.018, 0.02], "cannot tell"),
    ],
)
def test_plain_cases_of_structure(short_fit, first, second, verdict):
    cohort = cohort_of_shares({"A": first, "B": second}, 1000)
    fit = short_fit(cohort, competition=False, selection="none", draws=5, tune=5)
    (found,) = fit.clonal_structure().itertuples()
    assert (found.Index, found.verdict) == (("A", "B"), verdict)
    assert sum(found[1:5]) == pytest.approx(1)


@pytest.mark.slow
def test_chances_of_nesting_are_calibrated_on_a_population(short_fit):
    design = {"visits": 5, "interval": 3, "selection": lb.Selection(0.01)}
    study = lb.simulate_population(1200, competition=True, nesting=True, seed=5, **design)
    pairs = short_fit(study.cohort, draws=1, tune=1, chains=1).clonal_structure()
    parent = study.truth["parent"].to_dict()
    nested = np.array([parent[a] == b or parent[b] == a for a, b in pairs.index])
    chance = 1 - pairs["p_separate"]
    assert chance.sum() == pytest.approx(nested.sum(), abs=3 * nested.sum() ** 0.5)
    assert nested[chance > 0.2].mean() > 20 * nested[chance < 0.02].mean()


def test_what_is_stated_wins_over_the_data(person_fit, person, short_fit):
    assert person_fit.clonal_structure().loc[("B", "D"), "p_separate"] == 1
    odd = pd.DataFrame({"first": ["A"], "second": ["C"], "relation": ["second_contains"]})
    fit = short_fit(person, structure=odd, selection="none", draws=5, tune=5)
    assert fit.clonal_structure().loc[("A", "C"), "p_second_contains"] == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("A", "E", "same")], "Unknown clone 'E'"),
        ([("A", "B", "nested")], "Unknown relation"),
        ([("A", "B", "same"), ("B", "A", "separate")], "two relations"),
        ([("A", "B", "same"), ("B", "C", "same"), ("A", "C", "separate")], "No structure fits"),
    ],
)
def test_a_structure_that_cannot_be_is_refused(person, rows, message):
    with pytest.raises(lb.InputError, match=message):
        prepare(person, structure=pd.DataFrame(rows, columns=KNOWN.columns), selection="none")


def test_clones_too_small_to_crowd_each_other_still_fit_save_and_forecast(short_fit, tmp_path):
    tiny = {"A": 0.001 * np.exp(0.05 * (AGES - 60)), "B": 0.002 * np.exp(-0.05 * (AGES - 60))}
    short_fit(cohort_of_shares(tiny), selection="none").save(tmp_path / "fit.nc")
    fit = lb.load(tmp_path / "fit.nc")
    assert not fit.idata["constant_data"]["from_rivals"].any()
    np.testing.assert_allclose(
        fit.forecast(0.1)["vaf"], [x[-1] / 2 for x in tiny.values()], rtol=0.15
    )


def test_competition_needs_reads_and_people(person, counted):
    with pytest.raises(lb.InputError, match="cannot compete, since the exact likelihood"):
        prepare(counted.cohort, competition=True)
    nameless = lb.read_cohort(person.to_frame().drop(columns="individual"))
    assert not prepare(nameless).problem.specification.competition


def test_the_plain_model_refuses_visits_that_its_rivals_weights_are_not_for(person):
    model = lb.build_model(person, selection="none")
    visits = {"clone_of_visit": np.arange(4).repeat(6), "time": np.tile([*AGES, 80.0], 4)}
    pm.set_data(visits, model, coords={"visit": range(24)})
    with pytest.raises(AssertionError, match="competition=False"):
        pm.draw(model["log_odds"], mode="FAST_COMPILE", random_seed=1)
