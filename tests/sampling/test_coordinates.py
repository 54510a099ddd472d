"""The sampler's density, and the transforms for PyMC, against finite differences."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import lbdp_bayes as lb
from lbdp_bayes.model.build import plain_model
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.results.preparing import prepare
from lbdp_bayes.sampling import quadrature
from lbdp_bayes.sampling.coordinates import forward
from lbdp_bayes.sampling.layout import Layout
from lbdp_bayes.sampling.over_curves import curve_maker
from lbdp_bayes.sampling.pilot import run_pilot
from lbdp_bayes.setup.selection import PartialSelection

pytestmark = pytest.mark.filterwarnings(
    "ignore:.* does not vary among the clones", "ignore:.* is unlike the reference"
)

PYTHON = pytensor.compile.mode.Mode("py", None)
EVERYTHING = {"covariates": "smoking", "change_point": "therapy"}
NOT_NORMAL = {"cohort_rate": "StudentT(4, 0, 0.3)", "size_mean": "Uniform(-9, 0)", "gene_scale": 0}
TRIAL = {"covariates": "smoking | gene", "exposures": "courses"}
EVERY_FAMILY = {
    "gene_scale": "HalfCauchy(0.1)",
    "clone_scale": "Exponential(20)",
    "individual_scale": "Gamma(2, 50)",
    "turnover": "InverseGamma(3, 4)",
    "blip_odds": "Beta(2, 8)",
    "shock": "ScaledBeta(2, 3, 0, 0.5)",
}


def small_cohort(counted=False, two_visits=0, limit=None, variants=None):
    design = {"depth": None, "start_cells": 30} if counted else {"start_cells": 9000}
    simulation = lb.simulate_cohort(
        9, visits=3, genes=2, individuals=3, covariates={"smoking": 0}, seed=4, **design
    )
    rows = simulation.cohort.to_frame()
    rows = rows[(rows.index % 3 < 2) | (rows.index >= 3 * two_visits)]
    rows = rows.assign(therapy=rows.groupby("individual")["time"].transform("min") + 2)
    rows["batch"] = np.where(rows.index % 4 < 2, "A", "B")
    if variants:
        rows["mutation"] = np.repeat(variants, 3)
        rows["gene"] = rows["mutation"].str.split().str[0]
    if limit:
        rows = rows.drop(columns=["alt", "count"]).assign(
            vaf=rows["vaf"].where(rows["vaf"] > limit)
        )
    return lb.read_cohort(rows, detection_limit=limit)


def density_of(cohort, **options):
    if "exposures" in options:
        first = cohort.clones.groupby("individual")["first_time"].min().to_numpy()[[0, 0, 1]]
        people = np.unique(cohort.clones["individual"])[[0, 0, 1]]
        windows = {"start": first + np.array([1, 2, 0.5]), "end": first + np.array([4, np.nan, 1])}
        options["exposures"] = pd.DataFrame(
            {"individual": people, "exposure": list("aba"), **windows}
        )
    hierarchy = Hierarchy(prepare(cohort, **options).problem)
    maker = curve_maker(hierarchy)
    with ThreadPoolExecutor(1) as threads:
        return run_pilot(Layout(hierarchy, maker.needs), maker, None, threads)


def as_function(inputs, shapes, outputs):
    function = pytensor.function(inputs, outputs, mode=PYTHON, on_unused_input="ignore")
    edges = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1]
    return lambda x: function(*map(np.reshape, np.split(x, edges), shapes))


def log_jacobian(function, point):
    nudges = 1e-5 * np.eye(len(point))
    return np.linalg.slogdet([(function(point + x) - function(point - x)) / 2e-5 for x in nudges])[
        1
    ]


def plain_density(model, values):
    named = {variable.name: value for variable, value in zip(model.free_RVs, values, strict=True)}
    terms = remove_value_transforms(model).compile_logp(mode=PYTHON, sum=False)(named)
    return sum(x.sum() for x in terms)


def check_against_plain_density(model, evaluate, point):
    """`evaluate` gives a density, and then the value of each free variable of the model."""
    found, *values = evaluate(point)
    jacobian = log_jacobian(lambda x: np.concatenate(evaluate(x)[1:], axis=None), point)
    assert found == pytest.approx(plain_density(model, values) + jacobian, abs=1e-4)


CASES = [
    ({"limit": 0.02}, EVERYTHING),
    ({"limit": 0.02}, {"selection": PartialSelection(0.04)}),
    ({"two_visits": 9}, {"selection": PartialSelection(0.02, "first")}),
    ({"two_visits": 9}, {"model": "by_gene"}),
    ({"two_visits": 6}, {"change_point": "therapy", "priors": NOT_NORMAL}),
    ({}, {"model": "pure_birth_death", "priors": {"clone_scale": 0}}),
    ({"counted": True}, {"likelihood": "exact", "covariates": "smoking"}),
    ({"counted": True}, {"likelihood": "gaussian"}),
    ({"counted": True}, {"model": "long_kimmel"}),
    ({"limit": 0.02}, TRIAL),
    ({"counted": True}, {"likelihood": "exact", "covariates": "smoking | gene"}),
    ({}, {"priors": EVERY_FAMILY, "competition": False}),
    ({"limit": 0.02}, {"selection": PartialSelection(0.04), "sample_covariates": "batch"}),
    (
        {"variants": ["SRSF2 P95H"] * 5 + ["JAK2 V617F", "TET2 A1V", "X A1V", "X A2V"]},
        {"model": "sardinia"},
    ),
    ({"two_visits": 9}, {"priors": {"shock": "HalfStudentT(5, 0.4)"}}),
]


@pytest.mark.parametrize(("design", "options"), CASES, ids=str)
def test_the_density_has_its_gradient(design, options):
    density = density_of(small_cohort(**design), **options)
    point = np.random.default_rng(1).normal(0, 0.7, density.size)
    # The surface is in single precision, which sets the size of the nudges.
    nudges = 1e-3 * np.eye(density.size)
    expected = [(density(point + x)[0] - density(point - x)[0]) / 2e-3 for x in nudges]
    np.testing.assert_allclose(density(point)[1], expected, rtol=1e-3, atol=5e-3)


@pytest.mark.parametrize(("design", "options"), CASES[::2], ids=str)
def test_the_coordinates_carry_the_plain_models_priors(design, options):
    """Between two points, up to the effects that are summed out with their clones."""
    density = density_of(small_cohort(**design), **options)
    layout, coordinates = density.layout, density.coordinates
    model = remove_value_transforms(plain_model(layout.hierarchy))
    free = [x for x in model.free_RVs if x.name in layout.slots]
    terms = model.logp(free, sum=False)
    plain = pytensor.function([model.rvs_to_values[x] for x in free], terms, mode=PYTHON)
    slots = np.r_[coordinates.parameters.slot, coordinates.effects.slot]

    def gap(point):
        logp, state = forward(coordinates, point)[:2]
        named = layout.named(state[None])
        found = plain(*(named[x.name].reshape(layout.hierarchy.shape(x.name)) for x in free))
        is_sampled = np.isin(np.concatenate([layout.slots[x.name] for x in free]), slots)
        jacobian = log_jacobian(lambda x: forward(coordinates, x)[1][slots], point)
        return logp - np.concatenate(found, axis=None)[is_sampled].sum() - jacobian

    first, second = np.random.default_rng(1).normal(0, 0.7, (2, density.size))
    assert gap(first) == pytest.approx(gap(second), abs=0.01)


def test_with_two_visits_one_coordinate_trades_shocks_for_rates_and_keeps_their_sum():
    cohort = small_cohort(two_visits=9)
    density = density_of(cohort)
    coordinates, slots = density.coordinates, density.layout.slots
    span = (cohort.clones["last_time"] - cohort.clones["first_time"]).median()

    def variances(score):
        centre = coordinates.centre.copy()
        centre[np.flatnonzero(coordinates.parameters.slot == slots["shock"])] = score
        state = forward(coordinates._replace(centre=centre), np.zeros(density.size))[1]
        return np.r_[state[slots["clone_scale"]] ** 2, state[slots["shock"]] ** 2 / span]

    one_end, other_end = variances(-2), variances(3)
    assert one_end.sum() == pytest.approx(other_end.sum())
    assert one_end[0] > 100 * one_end[1]
    assert other_end[1] > 100 * other_end[0]


@pytest.mark.parametrize(
    ("two_visits", "priors"), [(0, {}), (9, {"shock": "LogNormal(-3, 0.1)"}), (9, {"shock": 0})]
)
def test_scales_that_visits_or_priors_tell_apart_keep_their_own_coordinates(two_visits, priors):
    density = density_of(small_cohort(two_visits=two_visits), priors=priors)
    assert density.coordinates.arc.slots.size == 0


@pytest.mark.parametrize(
    ("name", "move", "is_flagged"),
    [("turnover", 0.4, False), ("turnover", 0.7, True), ("individual_effect", 0.15, True)],
)
def test_the_check_tells_an_effect_that_moves_from_chance(
    sequenced, monkeypatch, name, move, is_flagged
):
    """Under a standard normal law, a change in the gradient moves the mean by just as much."""
    density = density_of(sequenced.cohort)
    slots = np.r_[density.coordinates.parameters.slot, density.coordinates.effects.slot]
    change = move * np.eye(density.size)[np.isin(slots, density.layout.slots[name])][0]
    monkeypatch.setattr(
        quadrature, "_gradient_and_paces", lambda _, factor, __: (factor * change, 0.0, 1.0)
    )
    points = np.random.default_rng(1).normal(size=(100 if name == "turnover" else 2000, len(slots)))
    points /= points.std(axis=0)
    assert (quadrature.largest_moves(density, 0, 1, points).hierarchy > 0.1) == is_flagged


def test_the_curves_cover_the_mle_even_where_another_is_infinite(short_fit):
    frame = lb.simulate_cohort(80, depth=None, start_cells=20_000, seed=1).cohort.to_frame()
    frame.loc[1:4, "count"], frame.loc[0, "count"] = 0, 3
    cohort = lb.read_cohort(frame)
    rate, mle = short_fit(cohort).summary("clone")["mean"], lb.estimate(cohort)
    assert mle["growth_rate"].iloc[0] == -np.inf
    assert (np.abs(rate - mle["growth_rate"]) / mle["se"])[1:].max() < 3
    assert abs(rate.iloc[0]) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("counted", [False, True])
def test_the_transforms_for_pymc_leave_the_density_as_it_is(counted):
    model = lb.build_model(small_cohort(counted), **EVERYTHING)
    density = sum(term.sum() for term in model.logp(sum=False))
    outputs = [density, *model.replace_rvs_by_values(model.free_RVs)]
    point = pm.initial_point.make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    starts = pytensor.function([], point, mode=PYTHON)()
    evaluate = as_function(model.value_vars, [x.shape for x in starts], outputs)
    start = np.concatenate([x.ravel() for x in starts])
    check_against_plain_density(model, evaluate, np.random.default_rng(2).normal(start, 0.3))
