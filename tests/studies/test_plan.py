"""The planner, against textbook power where that holds, and against full fits."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import lbdp_bayes as lb
from lbdp_bayes.setup.priors import parse_prior
from lbdp_bayes.studies.planning import sudden
from lbdp_bayes.studies.planning.power import mixture_information
from lbdp_bayes.studies.planning.sudden import Lookalikes, reach

TRIAL = {"gene": "TET2", "visits": [0, 8], "seed": 1}


@pytest.fixture(scope="module")
def normal():
    """Each carrier has one clone, read without noise. Rates are normal, with a deviation of 0.1."""
    reference = lb.load_reference("sardinia")
    zero = ("mutation_scale", "individual_scale", "clone_tail", "shock", "error_floor")
    values = dict.fromkeys((*zero, "overdispersion"), 0.0)
    values |= {"clone_scale": 0.1, "turnover": 1e-6}
    gene = replace(reference.genes["TET2"], carriers=100, clones=100, control_rate=(0.1, 0))
    sizes = {"first_vaf": [(0, 0.001), (1, 0.003)], "depth": (1e8,) * 3, "selection": None}
    return replace(
        reference,
        population=replace(reference.population, people_screened=1000, **sizes),
        genes={"TET2": gene},
        draws={name: [value] * 40 for name, value in values.items()},
    )


def power_of_a_t_test(effect, first, second):
    shift, freedom = effect / 0.1 / np.sqrt(1 / first + 1 / second), first + second - 2
    return stats.nct.sf(stats.t.isf(0.025, freedom), freedom, abs(shift))


@pytest.mark.parametrize(
    ("options", "arms"),
    [({}, (50, 50)), ({"treated_share": 0.8}, (20, 80)), ({"dropout": 0.3}, (35, 35))],
)
def test_with_normal_rates_and_no_noise_it_is_a_t_test(normal, options, arms):
    row = lb.plan(normal, effect="50%", people=100, **TRIAL, **options).iloc[0]
    assert row["added_rate"] == pytest.approx(-0.05)
    assert row["power"] == pytest.approx(power_of_a_t_test(0.05, *arms), abs=0.015)
    assert row["power_log_ratios"] == pytest.approx(power_of_a_t_test(0.05, *arms), abs=0.04)
    width = 2 * 1.985 * 0.1 * np.sqrt(1 / arms[0] + 1 / arms[1])
    assert row["interval_width"] == pytest.approx(width, rel=0.02)


def test_it_solves_for_people_and_says_how_many_to_screen(normal):
    """A t-test needs 64 in each arm. A tenth of people are carriers, and half of those enter."""
    row = lb.plan(normal, effect=-0.05, power=0.8, threshold=0.003**0.5 * 0.001**0.5, **TRIAL).iloc[
        0
    ]
    assert row["people"] == pytest.approx(128, abs=3)
    assert row["screened"] == pytest.approx(row["people"] * 10 / 0.53, rel=0.06)


def test_the_information_of_a_mixture_is_its_integral():
    variances, weights = np.array([0.02, 0.1, 3.0]), np.array([0.5, 0.4, 0.1])

    def integrand(x):
        parts = weights * stats.norm.pdf(x, 0, np.sqrt(variances))
        return (parts * x / variances).sum() ** 2 / parts.sum()

    expected = integrate.quad(integrand, -20, 20, points=[-1, 0, 1])[0]
    assert mixture_information(variances[None], weights) == pytest.approx([expected], rel=0.01)


def test_a_lookalike_moves_the_end_of_an_interval_as_a_simulated_posterior_has_it():
    """At odds of 1 to 9, a clone among 20 is 3 below its arm, of which 0.4 counts already."""
    clone = Lookalikes(*np.zeros((2, 1), int), *np.array([[1 / 9e-3], [-3.0], [-0.4]]))
    rng, odds = np.random.default_rng(1), parse_prior("cleared_odds", "LogNormal(-6.908, 0.001)")
    if_sudden = (-3 * rng.standard_exponential(10**6) + 0.4) / 20
    posterior = rng.normal(0, 0.1, 10**6) + if_sudden * (rng.random(10**6) < 0.1)
    found = [
        x * 1.96 * reach(clone.added_tails(odds, 20, np.array([x])), 0.025) for x in (-0.1, 0.1)
    ]
    np.testing.assert_allclose(np.ravel(found), np.quantile(posterior, [0.025, 0.975]), rtol=0.015)


def test_clones_that_can_fall_to_no_reads_cost_more_than_their_information(monkeypatch):
    design = {"gene": "SF3B1", "effect": "75%", "people": 60, "visits": [0, 6], "seed": 1}

    def power_lost(depth):
        with monkeypatch.context() as patch:
            patch.setattr(sudden, "_LEAST_EVIDENCE", np.inf)
            without = lb.plan("sardinia", depth=depth, **design)["power"].item()
        return without - lb.plan("sardinia", depth=depth, **design)["power"].item()

    assert power_lost(600) > power_lost(3000) + 0.02 > 0.02


@pytest.mark.parametrize("effects", [[-0.5, -2, -5], ["500%", "2000%", "5000%"]])
def test_a_treatment_that_clears_every_clone_is_sure_to_be_found(effects):
    assert (lb.plan("sardinia", effect=effects, people=60, **TRIAL)["power"] > 0.97).all()


def test_a_grid_has_a_row_for_each_design_and_no_effect_has_no_power():
    grid = {"effect": [0, "50%"], "people": [40, 160], "depth": [600, 3000]}
    table = lb.plan("sardinia", **TRIAL, **grid)
    assert len(table) == 8
    assert table.equals(lb.plan("sardinia", **TRIAL, **grid))
    null, real = table[:4], table[4:].pivot(index="people", columns="depth", values="power")
    assert null[["power", "power_log_ratios"]].stack().between(0.03, 0.07).all()
    assert (np.diff(real, axis=0) > 0).all()
    assert (np.diff(real, axis=1) > 0).all()
    assert len(lb.plots.power(table).get_legend().texts) == 5


def test_a_check_counts_its_failed_fits():
    design = TRIAL | {"effect": 0.4, "people": 24, "check": 2}
    with ThreadPoolExecutor(1) as executor:
        short = lb.plan(
            "sardinia", check_options={"draws": 60, "chains": 1}, executor=executor, **design
        )
        with pytest.warns(RuntimeWarning, match="failed"):
            broken = lb.plan("sardinia", check_options={"draws": 0}, executor=executor, **design)
    assert short.loc[0, ["power_of_fits", "failed_fits"]].tolist() == [1, 2]
    assert broken.loc[0, ["power_of_fits", "failed_fits"]].tolist() == [0, 2]
    assert short["mc_error"].item() > 0.2


@pytest.mark.parametrize(
    ("options", "caution"),
    [
        ({"visits": [0, 0.5]}, "cannot speak for this design"),
        ({"depth": 50_000}, "noise of such an assay"),
        ({"threshold": 0.001}, "would let in"),
        ({"gene": "U2AF1"}, "has only . carriers"),
    ],
)
def test_a_design_that_the_pilot_cannot_speak_for_gets_a_warning(options, caution):
    with pytest.warns(lb.DataWarning, match=caution):
        lb.plan("sardinia", effect=-0.05, people=50, **TRIAL | options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gene": "TET"}, "Did you mean 'TET2'"),
        ({"effect": "half"}, "effect is 'half'"),
        ({"effect": np.nan}, "effect is nan"),
        ({"visits": [5, 0]}, "rising order"),
        ({"visits": 5}, "two or more"),
        ({"people": [10.5]}, "whole number"),
        ({"people": []}, "people is empty"),
        ({"power": 0.8}, "Both people and power"),
        ({"threshold": 2}, "0.02 for 2%"),
        ({"threshold": 0.45}, "Hardly any"),
        ({"effect": 0, "people": None}, "No trial of under a million"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(lb.InputError, match=cause):
        lb.plan("sardinia", **TRIAL | {"effect": -0.05, "people": 50} | options)
