"""The model as specified, without sampling."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import integrate, stats

import lbdp_bayes as lb
from lbdp_bayes._files import bundled
from lbdp_bayes.results.preparing import prepare
from lbdp_bayes.setup.priors import FAMILIES, parse_prior

PYTHON = pytensor.compile.mode.Mode("py", None)
pytestmark = pytest.mark.filterwarnings("ignore:This likelihood takes cell counts")


def scales(model):
    return {name.removesuffix("_scale") for name in model.named_vars if name.endswith("_scale")}


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        ({"count": [5, 9]}, "exact"),
        ({"count": [5.5, 9]}, "pseudo"),
        ({"vaf": [0.1, 0.2]}, "pseudo"),
        ({"vaf": [0.1, 0.2], "depth": 500}, "reads"),
    ],
)
def test_auto_picks_by_the_data_and_says_so(caplog, columns, name):
    lb.build_model(lb.read_cohort(pd.DataFrame({"age": [60, 65], **columns})))
    assert f"Using the {name} likelihood" in caplog.text


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({}, {"clone"}),
        ({"gene": list("aabb")}, {"gene", "clone"}),
        ({"gene": list("aabb"), "individual": list("pqrs")}, {"gene", "clone"}),
        (
            {"gene": list("aaab"), "mutation": list("xxyz"), "individual": list("pqpq")},
            {"gene", "mutation", "individual", "clone"},
        ),
    ],
)
def test_levels_that_the_data_lack_drop_out(cohort_of, labels, expected):
    assert scales(lb.build_model(cohort_of(np.arange(3), [[5, 8, 9]] * 4, **labels))) == expected


@pytest.mark.parametrize("name", [path.stem for path in bundled("models").glob("*.toml")])
def test_every_bundled_model_builds(sequenced, name):
    model = lb.build_model(sequenced.cohort, model=name)
    assert model.named_vars_to_dims["growth_rate"] == ("clone",)


def test_a_model_file_overrides_only_what_it_names(counted, tmp_path):
    (tmp_path / "mine.toml").write_text(
        'likelihood = "gaussian"\nlevels = ["gene"]\n[priors]\ngene_scale = 0.25'
    )
    model = lb.build_model(counted.cohort, model=tmp_path / "mine.toml")
    assert scales(model) == {"gene"}
    assert model["gene_scale"].eval(mode=PYTHON) == 0.25
    assert "gaussian" in model["count"].owner.op.name
    (tmp_path / "mine.toml").write_text('level = ["gene"]')
    with pytest.raises(lb.InputError, match=r"mine\.toml.*Did you mean 'levels'"):
        lb.build_model(counted.cohort, model=tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"gene_scal": 1}}, "Did you mean 'gene_scale'"),
        ({"priors": {"gene_scale": "HalfNorml(1)"}}, "Did you mean 'HalfNormal'"),
        ({"priors": {"gene_scale": "HalfNormal(sigm=1)"}}, "Did you mean 'sigma'"),
        ({"priors": {"gene_scale": "HalfNormal(-1)"}}, "not a valid"),
        ({"priors": {"gene_scale": "Normal(0, 1)"}}, "reaches outside"),
        ({"priors": {"gene_scale": "print(open('x'))"}}, "Cannot read"),
        ({"likelihood": "psuedo"}, "Did you mean 'pseudo'"),
        ({"likelihood": "reads"}, "needs read counts"),
        ({"model": pm.Model()}, "path of a model file"),
        ({"model": "defalt"}, "Did you mean 'default'"),
        ({"covariates": ["smoking"]}, "Unknown covariate"),
    ],
)
def test_mistakes_are_errors_that_say_what_was_meant(counted, options, message):
    with pytest.raises(lb.InputError, match=message):
        lb.build_model(counted.cohort, **options)


def test_a_tail_cannot_be_learnt(counted):
    with pytest.raises(lb.InputError, match="clone_tail sets a shape"):
        lb.build_model(counted.cohort, priors={"clone_tail": "HalfNormal(1)"})


def test_a_missing_covariate_is_reported(cohort_of):
    cohort = cohort_of(np.arange(3), [[5, 8, 9]] * 3, smoking=["yes", None, "no"])
    with pytest.warns(lb.DataWarning, match=r"smoking is missing for 1 clone \(c000001\)"):
        lb.build_model(cohort, covariates="smoking")


@pytest.mark.parametrize(
    "family", [name for name in FAMILIES if name not in ("Beta", "ScaledBeta", "Fixed")]
)
def test_a_unit_rescales_a_prior_as_pymc_reads_it(family):
    values = {name: 1.0 + index for index, name in enumerate(FAMILIES[family].powers)}
    prior = parse_prior("x", {"dist": family, **values, "unit": "u"}).in_data_units({"u": 7.0})
    unscaled = getattr(pm, family).dist(**values)
    grid = np.linspace(prior.quantile(0.3), prior.quantile(0.6), 201) / 7
    density = np.exp(pm.logp(unscaled, grid).eval(mode=PYTHON))
    assert integrate.simpson(density, x=grid) == pytest.approx(0.3)


def test_priors_on_noise_narrow_with_depth_and_with_only_two_visits():
    def scales_of_noise(**design):
        cohort = lb.simulate_cohort(20, seed=1, **design).cohort
        priors = prepare(cohort).problem.specification.priors
        floor, dispersion, shock = (
            priors[name].parameters["sigma"] for name in ("error_floor", "overdispersion", "shock")
        )
        span = (cohort.clones["last_time"] - cohort.clones["first_time"]).median()
        return np.array([floor, dispersion, shock * span**0.5])

    usual = scales_of_noise(depth=1000)
    assert scales_of_noise(depth=100) == pytest.approx(usual)
    assert scales_of_noise(depth=20_000) == pytest.approx(usual / [20, 20, 1])
    assert scales_of_noise(visits=2) == pytest.approx(usual / [1, 1, 10])


def test_rates_are_drawn_as_documented(counted):
    priors = {
        "cohort_rate": "Normal(0.1, 0.2)",
        "gene_scale": 0.3,
        "mutation_scale": 0.1,
        "mutation_tail": 0,
        "clone_tail": 0,
    }
    model = lb.build_model(
        counted.cohort, priors=priors | {"individual_scale": 0.2, "clone_scale": 0.4}
    )
    rates = pm.draw(model["growth_rate"], 3000, random_seed=1, mode=PYTHON)
    clones = counted.cohort.clones
    expected = 0.2**2 + 0.4**2 * np.eye(len(clones))
    for level, scale in {"gene": 0.3, "mutation": 0.1, "individual": 0.2}.items():
        codes = pd.factorize(clones[level])[0]
        expected += scale**2 * np.equal.outer(codes, codes)
    whitened = np.linalg.solve(np.linalg.cholesky(expected), (rates - 0.1).T)
    assert stats.kstest(whitened.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.cov(whitened) - np.eye(len(clones))).max() < 0.1


@pytest.mark.parametrize("with_three_visits", [0, 8])
def test_paths_are_drawn_as_documented(with_three_visits):
    frame = lb.simulate_cohort(30, visits=3, seed=1).cohort.to_frame()
    frame = frame[(frame.index % 3 < 2) | (frame.index < 3 * with_three_visits)]
    frame = frame[["clone", "time", "alt", "depth"]].reset_index(drop=True)
    frame["therapy"] = frame.groupby("clone")["time"].transform("first") + 1
    priors = {"cohort_rate": 0.1, "clone_scale": 0.2, "cohort_change": -0.1}
    priors |= {"clone_change_scale": 0.15, "shock": 0.1, "turnover": 1e-6, "clone_tail": 0}
    priors |= {"cleared_odds": 0, "risen_odds": 0}
    priors |= {"size_mean": -3, "size_spread": 0.5, "size_anchor": 0.8}
    priors |= {"rate_trend": 0} if with_three_visits else {}
    cohort = lb.read_cohort(frame, wild_type_cells=1e18)  # so many that there is no drift
    model = lb.build_model(cohort, change_point="therapy", priors=priors)
    variables = [model[x] for x in ("growth_rate", "rate_change", "log_odds")]
    rate, change, path = pm.draw(variables, 600, random_seed=1, mode=PYTHON)

    clone, time = pd.factorize(frame["clone"])[0], frame["time"].to_numpy()
    first = np.flatnonzero(np.diff(clone, prepend=-1))
    end = np.setdiff1d(frame.index, first)
    dt = time[end] - time[end - 1]
    treated = dt - np.isin(end - 1, first)
    noise = path[:, end] - path[:, end - 1] - rate[:, clone[end]] * dt
    noise -= change[:, clone[end]] * treated
    last = np.r_[first[1:] - 1, len(frame) - 1]
    span = time[last] - time[first]
    # The rate holds all of a clone's growth, so its shocks are a Brownian bridge.
    np.testing.assert_allclose(np.add.reduceat(noise, first - np.arange(30), 1), 0, atol=0.01)
    inner = np.flatnonzero(~np.isin(end, last))
    bridge_sd = 0.1 * np.sqrt(dt[inner] * (1 - dt[inner] / span[clone[end[inner]]]))
    normals = np.hstack(
        [
            (rate - 0.1) / np.sqrt(0.2**2 + 0.1**2 / span),
            (change + 0.1) / 0.15,
            (0.2 * path[:, first] + 0.8 * path[:, last] + 3) / 0.5,
            noise[:, inner] / bridge_sd,
        ]
    )
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.cov(normals.T) - np.eye(normals.shape[1])).max() < 0.25


def test_plug_in_likelihoods_say_what_they_ignore_and_what_they_did_with_zeros(caplog):
    cohort = lb.read_cohort(pd.DataFrame({"age": [60, 62, 65, 70], "vaf": [0.1, 0, 0.2, 0]}))
    with pytest.warns(lb.DataWarning, match="ignore sequencing noise"):
        lb.build_model(cohort, "gaussian")
    assert "2 zeros counted as missed detections" in caplog.text
