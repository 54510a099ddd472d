"""A reference holds no person, and does for new patients what its fit would do."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb

pytestmark = pytest.mark.filterwarnings("ignore:The fit did not pass")

PATIENT = pd.DataFrame({"gene": "TET2", "age": [70, 78], "alt": [20, 45], "depth": 1000})


@pytest.fixture(scope="module")
def fit(short_fit):
    rows = lb.simulate_population(150, selection=lb.Selection(0.01), seed=41).cohort.to_frame()
    rare = rows["clone"].isin(rows.drop_duplicates("individual")["clone"][:2])
    rows.loc[rare, ["gene", "mutation"]] = "RARE", "RARE A1V"
    return short_fit(lb.read_cohort(rows))


def test_it_has_nothing_of_any_one_person(fit, tmp_path):
    fit.reference("A simulated cohort").save(tmp_path / "reference.json")
    text, clones = (tmp_path / "reference.json").read_text(encoding="utf-8"), fit.cohort.clones
    saved = json.loads(text)
    assert (saved["format_version"], saved["source"][:18]) == (1, "A simulated cohort")
    assert len(text) < 20_000
    assert not set(re.findall(r"\w+", text)) & {*clones["individual"], *clones.index, "RARE"}
    for level in ("gene", "mutation"):
        carriers = clones.groupby(level)["individual"].nunique()
        assert saved[f"{level}s"]
        assert carriers[list(saved[f"{level}s"])].min() >= 3


def test_it_applies_as_its_fit_does(fit, tmp_path):
    fit.reference().save(tmp_path / "reference.json")
    reference = lb.load_reference(tmp_path / "reference.json")
    variants = [reference.mutations.copy().popitem()[0].split(), ["TET2", "A9V"], ["NEW", "A9V"]]
    new = pd.DataFrame(variants, columns=["gene", "mutation"]).assign(individual=["X", "X", "Y"])
    new = pd.concat([new.assign(age=65, alt=30), new[:1].assign(age=73, alt=70)]).assign(depth=1000)
    theirs, ours = (x.apply(new, seed=1).summary("clone") for x in (fit, reference))
    error = theirs["sd"] * np.sqrt(1 / theirs["ess"] + 1 / ours["ess"])
    assert ((ours["mean"] - theirs["mean"]).abs() < 4 * error).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.12)


def test_a_patient_who_is_unlike_the_population_gets_warnings():
    reference = lb.load_reference("sardinia")
    assert "Fabre" in reference.source
    with pytest.warns(lb.DataWarning) as caught:
        reference.apply(PATIENT.assign(age=[30, 30.5], alt=[1000, 1200], depth=50_000))
    assert [str(x.message).split()[1] for x in caught] == ["age", "depth", "follow-up"]


def test_the_wait_for_a_change_is_when_reads_leave_their_range():
    fit = lb.load_reference("sardinia").apply(PATIENT)
    shallow, deep = (fit.next_visit(depth=x).iloc[0] for x in (200, 1000))
    assert deep["wait_50"] < min(deep["wait_80"], shallow["wait_50"])
    times = pd.DataFrame({"time": [78, 78 + deep["wait_50"]], "depth": 1000})
    now, later = fit.predict(times, seed=5)["alt"].to_numpy().reshape(-1, 2).T
    lowest, highest = np.quantile(now, [0.025, 0.975])
    assert np.mean((later < lowest) | (later > highest)) == pytest.approx(0.5, abs=0.07)


def test_as_priors_it_lends_a_small_study_its_genes(short_fit, tmp_path):
    """These reads say almost nothing, so the genes keep the order that the reference gives them."""
    genes = {
        "gene": ["DNMT3A", "DNMT3A", "SF3B1", "SRSF2"],
        "mutation": ["A1V", "A2V", "A3V", "P95H"],
    }
    clones = pd.DataFrame(genes).assign(individual=list("abcd"), alt=2, depth=40)
    cohort = lb.read_cohort(pd.concat([clones.assign(age=70), clones.assign(age=70.2)]))
    reference = lb.load_reference("sardinia")
    with pytest.warns(lb.DataWarning, match="follow-up of 4 clones"):
        fit = short_fit(cohort, model=reference, draws=3000)
    rates = fit.summary("gene")
    for gene in ("DNMT3A", "SF3B1"):
        mean, sd = reference.genes[gene].rate
        assert rates.loc[gene, "mean"] == pytest.approx(mean, abs=0.015)
        assert sd < rates.loc[gene, "sd"] < 0.08
    assert fit.summary("mutation")["mean"].idxmax() == "SRSF2 P95H"
    fit.save(tmp_path / "fit.nc")
    assert lb.load(tmp_path / "fit.nc").specification == fit.specification
    assert "Fabre" in fit.methods_text()


def test_a_file_of_the_users_is_never_replaced(tmp_path):
    reference, path = lb.load_reference("sardinia"), tmp_path / "notes.json"
    path.write_text("{}")
    with pytest.raises(lb.InputError, match="no reference"):
        reference.save(path)
    path.unlink()
    reference.save(path)
    reference.save(path)
    assert lb.load_reference(path) == reference


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 2', "has format 2"),
        ('"format"', "format", "not a reference"),
        ('"unseen"', '"other"', "lacks 'unseen'"),
        ('"rate": [', '"rate": [NaN, ', "finite numbers"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, cause):
    lb.load_reference("sardinia").save(path := tmp_path / "reference.json")
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(lb.InputError, match=cause):
        lb.load_reference(path)


def test_too_few_people_make_no_reference(series_fit, fixtures):
    with pytest.raises(lb.InputError, match="has not learnt"):
        series_fit.reference()
    with pytest.raises(lb.InputError, match="earlier version"):
        lb.load(fixtures / "saved" / "model_2_trial.nc").reference()
