import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.cohort.cohort import arrays_of
from lbdp_bayes.results.fit import record_of
from lbdp_bayes.results.transfer import settle_new
from lbdp_bayes.setup.priors import parse_prior
from lbdp_bayes.setup.problem import Problem

NEW = pd.DataFrame({"gene": "GENE1", "mutation": "new", "age": [70.0], "alt": 300, "depth": 3000})


@pytest.mark.parametrize("name", ["overdispersion", "error_floor", "shock"])
def test_a_uniform_prior_carries_over_within_its_range(reads_fit, name):
    record = record_of(copy.deepcopy(reads_fit))
    record.idata["posterior"][name].to_numpy()[...] = np.random.default_rng(1).uniform(
        0, 0.2, (2, 300)
    )
    priors = record.specification.priors | {name: parse_prior(name, "Uniform(0, 0.2)")}
    specification = replace(record.specification, priors=priors)
    record = replace(record, problem=replace(record.problem, specification=specification))
    prior = settle_new(record, NEW, None).problem.specification.priors[name]
    found = [prior.quantile(x) for x in (0, 0.1, 0.5, 0.9, 1)]
    assert found == pytest.approx([0, 0.02, 0.1, 0.18, 0.2], abs=0.01)


def test_another_gene_is_uncertain_after_a_cohort_of_one(reads_fit):
    rows, record = reads_fit.cohort.to_frame().assign(gene="GENE1"), record_of(reads_fit)
    posterior = record.posterior.drop_dims("gene").drop_vars("gene_scale")
    idata = record.idata.copy()
    cohort = lb.read_cohort(rows)
    idata["posterior"] = posterior.assign_coords(
        mutation=sorted(cohort.clones["mutation"].unique())
    )
    levels = ("mutation", "individual", "clone")
    record = replace(
        record,
        idata=idata,
        cohort=cohort,
        problem=Problem(arrays_of(cohort), replace(record.specification, levels=levels)),
    )
    new = pd.concat([NEW, NEW.assign(gene="OTHER")], ignore_index=True)
    with pytest.warns(lb.DataWarning, match="only one gene, so for 1 clone"):
        _, (same, other) = settle_new(record, new, None).problem.rate_priors["expected_rate"]
    between_genes = reads_fit.specification["priors"]["gene_scale"]["sigma"]
    assert other**2 == pytest.approx(same**2 + 2 * between_genes**2, rel=0.01)


@pytest.mark.slow
def test_a_forecast_keeps_the_trend_and_ignores_the_spacing_of_the_new_table(reads_fit):
    fit = copy.deepcopy(reads_fit)
    for name, value in {"rate_trend": -0.02, "shock": 0.08}.items():
        fit.idata["posterior"][name].to_numpy()[...] = np.random.default_rng(1).normal(
            value, 1e-4, (2, 300)
        )
    half = NEW.assign(alt=150, depth=1500)
    once = fit.apply(NEW)
    twice = fit.apply(pd.concat([half, half.assign(age=70.001)], ignore_index=True))
    assert once.idata["posterior"]["rate_trend"].mean() == pytest.approx(-0.02, abs=1e-4)
    drawn = [
        x.predict(x.forecast(5).reset_index()[["clone", "time"]])["vaf"] for x in (once, twice)
    ]
    np.testing.assert_allclose(*(x.quantile([0.05, 0.5, 0.95]) for x in drawn), rtol=0.12)
    expected = 5 * once.summary("clone")["mean"].item() - 0.02 * 5**2 / 2
    assert np.log(drawn[0].median() / 0.1) < expected < np.log(drawn[0].median() / 0.1) + 0.15


@pytest.mark.slow
def test_a_new_person_borrows_from_the_cohort(reads_fit):
    genes = reads_fit.summary("gene")
    fast = genes["mean"].idxmax()
    new = pd.DataFrame(
        [
            ("one visit", fast, 70, 30),
            ("unseen gene", "OTHER", 70, 30),
            *(("measured", fast, 70 + 3 * visit, 300) for visit in range(5)),
        ],
        columns=["individual", "gene", "age", "alt"],
    ).assign(mutation="new", depth=3000)
    applied = reads_fit.apply(new)
    measured, one_visit, unseen = (row for _, row in applied.summary("clone").iterrows())
    assert applied.diagnostics.ok
    assert one_visit["mean"] == pytest.approx(genes["mean"].max(), abs=0.01)
    assert unseen["mean"] == pytest.approx(reads_fit.summary("cohort")["mean"].item(), abs=0.01)
    assert unseen["sd"] > one_visit["sd"] > measured["sd"]
    assert measured["mean"] == pytest.approx(0, abs=0.04)
    assert (applied.forecast(5)["vaf"] > 0.01).all()


def test_a_new_table_is_read_in_the_cohorts_units(reads_fit):
    record = record_of(reads_fit)
    rows = record.cohort.to_frame()[["clone", "individual", "gene", "mutation", "time", "vaf"]]
    rows = rows.rename(columns={"time": "age"}).assign(vaf=100 * rows["vaf"])
    record = replace(record, cohort=lb.read_cohort(rows, depth=3000))
    new = NEW.drop(columns=["alt", "depth"]).assign(vaf=0.3)
    setup = settle_new(record, new, None).cohort.to_frame()
    assert setup[["vaf", "depth"]].to_numpy().tolist() == [[0.003, 3000]]


def test_a_gene_keeps_its_effect_if_only_the_new_table_names_mutations(sequenced, short_fit):
    rows = sequenced.cohort.to_frame()[["clone", "individual", "gene", "time", "alt", "depth"]]
    fit = short_fit(lb.read_cohort(rows.rename(columns={"time": "age"})), draws=100, tune=100)
    genes = fit.summary("gene")["mean"]
    new = NEW.loc[[0] * len(genes)].assign(gene=genes.index, individual=range(len(genes)))
    expected, _ = settle_new(record_of(fit), new, None).problem.rate_priors["expected_rate"]
    np.testing.assert_allclose(expected, genes, atol=1e-6)


def test_a_returning_patients_reads_would_count_twice(reads_fit):
    rows = reads_fit.cohort.to_frame()[:5][["individual", "gene", "time", "alt", "depth"]]
    with pytest.warns(lb.DataWarning, match="already has visits of 1 new clone.*count twice"):
        settle_new(record_of(reads_fit), rows.rename(columns={"time": "age"}), None)


def test_a_covariate_that_the_new_table_lacks_is_named(fixtures):
    with pytest.raises(lb.InputError, match="uses 'smoking', but the new table has no such column"):
        lb.load(fixtures / "saved" / "format_3.nc").apply(NEW)
