"""How a rule is stated, read off a table, and turned into censored visits. Nothing is sampled."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import lbdp_bayes as lb
from lbdp_bayes.cli import main
from lbdp_bayes.cohort.cohort import arrays_of
from lbdp_bayes.cohort.edges import shown_rule
from lbdp_bayes.results.preparing import prepare

pytestmark = pytest.mark.filterwarnings("ignore:Possibly germline", "ignore:No finite cell count")


def study(rule=None, people=300, **design):
    options = {"selection": rule or lb.Selection(0.02), "depth": 500, "seed": 1} | design
    return lb.simulate_population(people, **options).cohort


def reads_of(cohort):
    return cohort.to_frame()[
        ["clone", "individual", "gene", "mutation", "time", "alt", "depth", "copies"]
    ]


@pytest.mark.parametrize("people", [120, 900])
@pytest.mark.parametrize(
    "rule", [lb.Selection(0.02, "first"), lb.Selection(0.01), lb.Selection(0.02, "last")], ids=str
)
def test_the_rule_is_read_off_the_table(rule, people):
    found = shown_rule(arrays_of(study(rule, people)))
    assert found.threshold == rule.threshold
    assert found.at == rule.at or {found.at, rule.at} == {"last", "any"}  # when nearly all grow


@pytest.mark.parametrize(("clones", "most"), [(20, 0), (40, 0), (300, 0), (1000, 0)])
def test_a_rule_is_seldom_seen_where_there_was_none(clones, most):
    """Among a few dozen clones, the smallest sometimes lie close together by chance."""
    cohorts = (
        lb.simulate_cohort(clones, depth=depth, visits=visits, seed=seed).cohort
        for seed, (depth, visits) in enumerate(5 * [*product([100, 1000, 30_000], [2, 5])])
    )
    assert sum(shown_rule(arrays_of(cohort)) is not None for cohort in cohorts) <= most


def test_a_threshold_that_differs_by_sample_is_seen_at_its_lowest():
    rows = reads_of(study(lb.Selection(0.008, "first"), 900))
    first = rows.drop_duplicates("clone")
    kept = first["clone"][first["alt"] >= np.random.default_rng(1).integers(5, 16, len(first))]
    found = shown_rule(arrays_of(lb.read_cohort(rows[rows["clone"].isin(kept)])))
    assert found.at == "first"
    assert 0.01 <= found.threshold <= 0.016


def test_sardinia_has_its_published_edge(sardinia_file):
    assert "all but 2 of the clones have a VAF of at least 0.5% at any visit" in repr(
        lb.read_cohort(sardinia_file)
    )


def test_clones_that_fail_the_rule_are_named_and_many_are_an_error():
    rows = reads_of(study())
    rows.loc[:2, "alt"] = 3
    for selection in ("auto", lb.Selection(0.02)):
        setup = prepare(lb.read_cohort(rows), selection=selection)
        assert setup.problem.specification.selection == lb.Selection(0.02)
        assert "added by hand, for not meeting it: 1 clone (C001)" in str(setup.notes)
        assert list(np.flatnonzero(setup.problem.observations.by_hand)) == [0]
    with pytest.raises(lb.InputError, match=r"do not have .* 2% at the first.*shows .* 2% at any"):
        lb.build_model(study(), selection=lb.Selection(0.02, "first"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: lb.Selection(2), "0.02 for 2%"),
        (lambda: lb.Selection(0.02, "frist"), "Did you mean 'first'"),
        (lambda: lb.Selection(0.02, min_reads=0.5), "whole number"),
        (lambda: 0.02, "a rule such as Selection"),
        (lambda: {"treshold": 0.02}, "Did you mean 'threshold'"),
    ],
)
def test_a_bad_rule_is_a_clear_error(sequenced, given, message):
    with pytest.raises(lb.InputError, match=message):
        lb.build_model(sequenced.cohort, selection=given())


def test_the_rule_comes_from_a_model_file_or_from_flags(tmp_path, monkeypatch):
    rule, model = lb.Selection(0.015, "last", 3), tmp_path / "mine.toml"
    model.write_text('selection = { threshold = 0.015, at = "last", min_reads = 3 }')
    assert prepare(study(), model=model).problem.specification.selection == rule
    assert prepare(study(), model=model, selection="none").problem.specification.selection is None

    def stop(_, selection, **__):
        raise SystemExit(selection)

    monkeypatch.setitem(vars(lb), "fit", stop)
    flags = ["--selection", "1.5%", "--selection-at", "last", "--min-reads", "3"]
    with pytest.raises(SystemExit) as stopped:
        main(["demo", "--out", str(tmp_path), *flags])
    assert stopped.value.code == rule


def test_a_rows_own_limit_raises_its_threshold():
    rows = reads_of(study()).assign(detection_limit=lambda x: np.where(x.index % 3, 0.01, 0.05))
    setup = prepare(lb.read_cohort(rows), selection=lb.Selection(0.016, min_reads=2))
    deciding = setup.problem.observations.deciding
    np.testing.assert_array_equal(deciding.fewest, np.where(deciding.row % 3, 8, 25))


def test_a_known_visit_with_no_row_is_censored():
    whole, setup = study().to_frame(), prepare(study(calls_only=True))
    found = setup.cohort.to_frame()
    np.testing.assert_array_equal(found["time"], whole["time"])
    np.testing.assert_array_equal(found["censored"], whole["vaf"] < 0.02)
    np.testing.assert_array_equal(found["alt"].fillna(whole["alt"]), whole["alt"])
    assert setup.problem.specification.selection == lb.Selection(0.02)
    assert prepare(setup.cohort).problem.specification == setup.problem.specification
    assert "lists only calls" in str(setup.notes)


def test_visits_that_may_be_unknown_are_a_warning():
    calls = study(calls_only=True, sample_sheet=False)
    with pytest.warns(lb.DataWarning, match="rates are biased.*sample sheet"):
        found = prepare(calls).cohort.to_frame()
    visits = calls.to_frame().groupby("individual")["time"].nunique()
    assert (found.groupby("clone").size() == calls.clones["individual"].map(visits)).all()
    assert found["censored"].any()


def test_methods_that_cannot_allow_for_a_threshold_say_so():
    cohort, said = study(), "kept for a VAF of at least 2% at any visit.*cannot allow"
    for method in (
        lb.estimate,
        lb.carrier_summary,
        lambda x: lb.estimate_varying(x, lb.linear_trend(), "cohort"),
    ):
        with pytest.warns(lb.DataWarning, match=said):
            method(cohort)
    with pytest.warns(lb.DataWarning) as caught:
        lb.build_model(cohort, "pseudo")
    assert pd.Series([str(x.message) for x in caught]).str.contains(said).any()


def test_a_prior_on_the_anchor_still_counts():
    priors = prepare(
        study(), priors={"size_anchor": "Normal(0.7, 0.1)"}
    ).problem.specification.priors
    assert priors["size_anchor"].parameters == {"mu": 0.7, "sigma": 0.1}


def test_a_missing_visit_stays_missing_where_the_table_lists_low_values_too():
    rows = reads_of(study(lb.Selection(0.02, "first"), 800, visits=2, interval=6))
    shared = rows.index[rows.duplicated(["individual", "time"])][-1]
    setup = prepare(lb.read_cohort(rows.drop(shared)))
    assert len(setup.cohort.to_frame()) == len(rows) - 1
