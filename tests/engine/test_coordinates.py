"""The engine's coordinates change how the plain model is sampled, and nothing else."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import lbdp_bayes as lb
from lbdp_bayes.engine.backend import shapes_of_coordinates, size_of_point
from lbdp_bayes.engine.chains import JITTER
from lbdp_bayes.engine.guides import guide
from lbdp_bayes.engine.quick.backend import Interpreted
from lbdp_bayes.model.build import plain_model
from lbdp_bayes.results.preparing import prepare
from lbdp_bayes.setup.selection import PartialSelection

pytestmark = pytest.mark.filterwarnings(
    "ignore:.* does not vary among the clones", "ignore:.* is unlike the reference"
)

PYTHON = pytensor.compile.mode.Mode("py", None)
EVERYTHING = {"covariates": "smoking", "change_point": "therapy"}
NOT_NORMAL = {"cohort_rate": "StudentT(4, 0, 0.3)", "size_mean": "Uniform(-9, 0)", "gene_scale": 0}
TRIAL = {"covariates": "smoking | gene", "exposures": "courses"}
OPTIONAL_TERMS = {"noisy_share": 0.15, "unrest": "LogNormal(2, 0.7)"}
EVERY_FAMILY = {
    "gene_scale": "HalfCauchy(0.1)",
    "clone_scale": "Exponential(20)",
    "individual_scale": "Gamma(2, 50)",
    "turnover": "InverseGamma(3, 4)",
    "noisy_share": "Beta(2, 8)",
    "slowing": "ScaledBeta(2, 3, 0, 0.5)",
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


def plain_and_guided(cohort, extend=lambda model: model, **options):
    if "exposures" in options:
        first = cohort.clones.groupby("individual")["first_time"].min().to_numpy()[[0, 0, 1]]
        people = np.unique(cohort.clones["individual"])[[0, 0, 1]]
        windows = {"start": first + np.array([1, 2, 0.5]), "end": first + np.array([4, np.nan, 1])}
        options["exposures"] = pd.DataFrame(
            {"individual": people, "exposure": list("aba"), **windows}
        )
    problem = prepare(cohort, **options).problem
    model = extend(plain_model(problem))
    return model, guide(model, problem)


def with_a_users_terms(model):
    with model:
        spread = pm.HalfNormal("spread_of_labs", 0.05)
        of_lab = pm.Normal("of_lab", 0, spread, shape=3)
        pm.Potential("near_zero", -(of_lab.sum() ** 2))
        pm.Normal("another_study", model["cohort_rate"], 0.1, observed=0.07)
    return pm.do(model, {"rate_offset": of_lab[np.arange(9) % 3]})


def as_function(inputs, shapes, outputs):
    function = pytensor.function(inputs, outputs, mode=PYTHON, on_unused_input="ignore")
    edges = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1]
    return lambda x: function(*map(np.reshape, np.split(x, edges), shapes))


def function_of_point(guided, outputs):
    shapes = shapes_of_coordinates(guided)
    return as_function(list(shapes), list(shapes.values()), outputs)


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
    ({"counted": True}, {"likelihood": "exact", **EVERYTHING}),
    ({"counted": True}, {"likelihood": "gaussian"}),
    ({"counted": True}, {"model": "long_kimmel"}),
    ({"limit": 0.02}, TRIAL),
    ({"counted": True}, {"likelihood": "exact", **TRIAL}),
    ({}, {"priors": EVERY_FAMILY, "competition": False}),
    ({"limit": 0.02}, {"selection": PartialSelection(0.04), "priors": OPTIONAL_TERMS}),
    ({"limit": 0.02}, {"selection": PartialSelection(0.04), "sample_covariates": "batch"}),
    (
        {"variants": ["SRSF2 P95H"] * 5 + ["JAK2 V617F", "TET2 A1V", "X A1V", "X A2V"]},
        {"model": "sardinia"},
    ),
]


@pytest.mark.parametrize(("design", "options"), CASES, ids=str)
def test_the_guided_density_is_the_plain_models_plus_the_jacobian(design, options):
    """And the interpreter takes every such model, and gives that density with its gradient."""
    model, guided = plain_and_guided(small_cohort(**design), **options)
    outputs = [*guided.potentials, *(guided[x.name] for x in model.free_RVs)]
    point = np.random.default_rng(1).normal(0, 2 * JITTER, size_of_point(guided))
    interpreted, expected = Interpreted(guided), function_of_point(guided, outputs)(point)
    logp, gradient = interpreted.density(point)
    assert logp == pytest.approx(expected[0], rel=1e-10)
    free = np.concatenate([np.ravel(x) for x in expected[1:]])
    np.testing.assert_allclose(interpreted.values(point)[: len(free)], free, atol=1e-10)

    nudge = 1e-5 * np.random.default_rng(2).normal(size=point.size)
    rise = interpreted.density(point + nudge)[0] - interpreted.density(point - nudge)[0]
    assert rise == pytest.approx(2 * gradient @ nudge, rel=1e-5)
    jacobian = log_jacobian(lambda x: interpreted.values(x)[: len(free)], point)
    assert logp == pytest.approx(plain_density(model, expected[1:]) + jacobian, abs=1e-4)


def test_a_users_terms_are_kept_by_the_guides():
    model, guided = plain_and_guided(small_cohort(counted=True), with_a_users_terms)
    outputs = [*guided.potentials, *(guided[x.name] for x in model.free_RVs)]
    point = np.random.default_rng(1).normal(0, 2 * JITTER, size_of_point(guided))
    check_against_plain_density(model, function_of_point(guided, outputs), point)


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


def test_chains_start_near_the_mle_even_where_it_is_infinite():
    frame = lb.simulate_cohort(80, depth=None, start_cells=20_000, seed=1).cohort.to_frame()
    frame.loc[1:4, "count"], frame.loc[0, "count"] = 0, 3
    cohort = lb.read_cohort(frame)
    guided, mle = plain_and_guided(cohort)[1], lb.estimate(cohort)
    rate = function_of_point(guided, guided["growth_rate"])
    assert mle["growth_rate"].iloc[0] == -np.inf
    for seed in (1, 2):
        start = rate(np.random.default_rng(seed).uniform(-JITTER, JITTER, size_of_point(guided)))
        assert (np.abs(start - mle["growth_rate"]) / mle["se"])[1:].max() < 3
        assert abs(start[0]) < 0.5
