"""The engine's coordinates change how the plain model is sampled, and nothing else."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import lbdp_bayes as lb
from lbdp_bayes.engine.compiling import compile_density
from lbdp_bayes.engine.sampling import guided_coordinates
from lbdp_bayes.model.choices import resolve
from lbdp_bayes.model.chosen import PartialSelection

pytestmark = pytest.mark.filterwarnings("ignore:.* does not vary among the clones")

PYTHON = pytensor.compile.mode.Mode("py", None)
EVERYTHING = {"covariates": "smoking", "change_point": "therapy"}
NOT_NORMAL = {"cohort_rate": "StudentT(4, 0, 0.3)", "size_mean": "Uniform(-9, 0)", "gene_scale": 0}
TRIAL = {"covariates": "smoking | gene", "exposures": "courses"}
EVERY_FAMILY = {
    "gene_scale": "HalfCauchy(0.1)",
    "clone_scale": "Exponential(20)",
    "individual_scale": "Gamma(2, 50)",
    "turnover": "InverseGamma(3, 4)",
    "noisy_share": "Beta(2, 8)",
    "slowing": "ScaledBeta(2, 3, 0, 0.5)",
}


def small_cohort(counted=False, two_visits=0, limit=None):
    design = {"depth": None, "start_cells": 30} if counted else {"start_cells": 9000}
    simulation = lb.simulate_cohort(
        9, visits=3, genes=2, individuals=3, covariates={"smoking": 0}, seed=4, **design
    )
    rows = simulation.cohort.to_frame()
    rows = rows[(rows.index % 3 < 2) | (rows.index >= 3 * two_visits)]
    rows = rows.assign(therapy=rows.groupby("individual")["time"].transform("min") + 2)
    if limit:
        rows = rows.drop(columns=["alt", "count"]).assign(
            vaf=rows["vaf"].where(rows["vaf"] > limit)
        )
    return lb.read_cohort(rows, detection_limit=limit)


def coordinates_of(cohort, **options):
    if "exposures" in options:
        first = cohort.clones.groupby("individual")["first_time"].min().to_numpy()[[0, 0, 1]]
        people = np.unique(cohort.clones["individual"])[[0, 0, 1]]
        windows = {"start": first + np.array([1, 2, 0.5]), "end": first + np.array([4, np.nan, 1])}
        options["exposures"] = pd.DataFrame(
            {"individual": people, "exposure": list("aba"), **windows}
        )
    return guided_coordinates(resolve(cohort, **options).problem)


def as_function(inputs, shapes, outputs):
    function = pytensor.function(inputs, outputs, mode=PYTHON, on_unused_input="ignore")
    edges = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1]
    return lambda x: function(*map(np.reshape, np.split(x, edges), shapes))


def check_against_plain_density(model, evaluate, point):
    """`evaluate` gives a density, and then the value of each free variable of the model."""

    def joined(x):
        return np.concatenate([np.ravel(value) for value in evaluate(x)[1:]])

    nudges = 1e-5 * np.eye(len(point))
    jacobian = [(joined(point + nudge) - joined(point - nudge)) / 2e-5 for nudge in nudges]
    found, *values = evaluate(point)
    plain = remove_value_transforms(model)
    named = {variable.name: value for variable, value in zip(model.free_RVs, values, strict=True)}
    terms = plain.compile_logp(mode=PYTHON, sum=False)(named)
    expected = sum(x.sum() for x in terms) + np.linalg.slogdet(jacobian)[1]
    assert found == pytest.approx(expected, abs=1e-4)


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
]


@pytest.mark.parametrize(("design", "options"), CASES, ids=str)
def test_the_engines_density_is_the_plain_models_plus_the_jacobian(design, options):
    coordinates = coordinates_of(small_cohort(**design), **options)
    starts, jitters = zip(*coordinates.free.values(), strict=True)
    outputs = coordinates.density()[: 1 + len(coordinates.model.free_RVs)]
    evaluate = as_function(list(coordinates.free), [x.shape for x in starts], outputs)
    start = np.concatenate([x.ravel() for x in starts])
    spread = 2 * np.repeat(jitters, [x.size for x in starts])
    check_against_plain_density(
        coordinates.model, evaluate, np.random.default_rng(1).normal(start, spread)
    )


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


@pytest.mark.parametrize(("design", "options"), CASES, ids=str)
def test_the_compiled_function_is_that_density_with_its_gradient(design, options):
    coordinates = coordinates_of(small_cohort(**design), **options)
    compiled, free = compile_density(coordinates), list(coordinates.free)
    shapes = [coordinates.free[x][0].shape for x in free]
    point = np.random.default_rng(1).normal(compiled.start, compiled.jitter)
    density = compiled.density
    logp, gradient = density(point)
    assert logp == pytest.approx(
        as_function(free, shapes, coordinates.density()[0])(point), rel=1e-10
    )
    nudge = 1e-5 * np.random.default_rng(2).normal(size=point.size)
    rise = density(point + nudge)[0] - density(point - nudge)[0]
    assert rise == pytest.approx(2 * gradient @ nudge, rel=1e-5)


def test_chains_start_near_the_mle_even_where_it_is_infinite():
    frame = lb.simulate_cohort(80, depth=None, start_cells=20_000, seed=1).cohort.to_frame()
    frame.loc[1:4, "count"], frame.loc[0, "count"] = 0, 3
    cohort = lb.read_cohort(frame)
    coordinates, mle = coordinates_of(cohort), lb.estimate(cohort)["growth_rate"]
    rate = coordinates.density()[1 + coordinates.kept.index(coordinates.model["growth_rate"])]
    assert mle.iloc[0] == -np.inf
    for sign in (-1, 1):
        point = {x: start + sign * jitter for x, (start, jitter) in coordinates.free.items()}
        start = rate.eval(point, mode=PYTHON, on_unused_input="ignore")
        assert np.abs(start - mle)[1:].max() < 0.01
        assert abs(start[0]) < 0.5
