import copy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import lbdp_bayes as lb


@pytest.fixture(autouse=True)
def drawn():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_forest_is_sorted_and_shows_clones_and_the_mle(reads_fit):
    _, ax = plt.subplots()
    assert lb.plots.forest(reads_fit, ax=ax) is ax
    table = reads_fit.compare_mle("gene").sort_values("mean")
    labels = [f"{gene} ({clones})" for gene, clones in table["clones"].items()]
    assert [label.get_text() for label in ax.get_yticklabels()] == labels
    marks = {line.get_marker(): line.get_xdata() for line in ax.lines if len(line.get_xdata())}
    np.testing.assert_allclose([marks["o"], marks["D"]], table[["mean", "mean_mle"]].T)
    assert ax.get_xlabel() == "Growth rate (per year)"


def test_many_rows_keep_the_figure_a_sensible_size(reads_fit):
    ax = lb.plots.forest(reads_fit, "clone")
    assert ax.figure.get_figheight() < 8
    assert len(ax.lines[0].get_xdata()) == 80


def test_shrinkage_shows_every_clone_even_with_no_finite_mle(counted, short_fit):
    frame = counted.cohort.to_frame()
    frame.loc[1:4, "count"] = 0
    ax = lb.plots.shrinkage(short_fit(lb.read_cohort(frame)))
    assert sum(len(line.get_xdata()) for line in ax.lines[:-1]) == 80
    assert any("−∞" in text.get_text() for text in ax.get_legend().get_texts())


def test_zeros_stay_visible_on_a_log_axis(counted):
    ax = lb.plots.trajectories(counted.cohort).axes[0]
    assert ax.get_yscale() == "symlog"
    assert ax.get_ylim()[0] < 0


def test_names_are_not_read_as_mathematics(cohort_of):
    figure = lb.plots.trajectories(cohort_of(np.arange(2), [[5, 9]], gene=[r"$\nonsense{$"]))
    assert figure.axes[0].get_title() == r"\$\nonsense{\$, 1 clone"


def test_fitted_draws_each_clone_of_a_person_with_a_forecast(reads_fit):
    clones = reads_fit.cohort.clones
    person = clones["individual"].value_counts().loc[lambda n: n == 3].index[0]
    own = clones[clones["individual"] == person]
    ax = lb.plots.fitted(reads_fit, person, horizon=4)
    assert len(ax.collections) == len(own)
    assert ax.lines[2].get_xdata()[-1] == pytest.approx(own["last_time"].max() + 4)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Age (years)", "VAF (%)")


def test_variance_shares_sum_to_one(reads_fit):
    assert sum(
        bar.get_width() for bar in lb.plots.variance_shares(reads_fit).patches
    ) == pytest.approx(1)


def test_onset_counts_the_clones_that_it_cannot_date(reads_fit):
    undated = reads_fit.onset()["onset"].isna().sum()
    assert f"Not shown: {undated} clones" in lb.plots.onset(reads_fit).get_xlabel()


def test_calibration_draws_on_the_given_figure(reads_fit):
    figure = plt.figure()
    assert lb.plots.calibration(reads_fit, figure=figure) is figure
    assert 0 < max(np.abs(line.get_ydata()).max() for line in figure.axes[0].lines) < 0.08


def test_a_persons_stack_names_variants_and_stays_within_their_cells(reads_fit):
    clones = reads_fit.cohort.clones
    person = clones["individual"].value_counts().index[0]
    ax = lb.plots.person(reads_fit, person, horizon=40)
    named = {text.get_text().split("\n")[0].split(",")[0] for text in ax.get_legend().get_texts()}
    assert len(named & set(clones.loc[clones["individual"] == person, "mutation"])) >= 2
    assert (
        0.5 < max(band.get_paths()[0].vertices[:, 1].max() for band in ax.collections) <= 1 + 1e-9
    )


@pytest.mark.parametrize("name", ["reads_fit", "exact_fit"])
def test_the_predictive_check_holds_for_a_right_model_and_shows_a_wrong_one(request, name):
    def share_inside(fit):
        ax = lb.plots.predictive_check(fit, ci_prob=0.99)
        band, (time, seen) = ax.collections[1].get_paths()[0].vertices, ax.lines[1].get_data()
        edges = [band[band[:, 0] == x, 1] for x in time]
        return np.mean([x.min() <= y <= x.max() for x, y in zip(edges, seen, strict=True)])

    fit = copy.deepcopy(request.getfixturevalue(name))
    assert share_inside(fit) == 1
    fit.idata["posterior"]["growth_rate"] += 0.3
    assert share_inside(fit) < 0.5


def test_calibration_says_when_leaving_out_is_no_fair_test(series_fit):
    two_visits = lb.simulate_cohort(30, visits=2, depth=30_000, seed=1).cohort
    fit = lb.fit(two_visits, model="draft", seed=1, progress=False)
    assert "Not a fair test" in lb.plots.calibration(fit).axes[0].get_title()
    assert lb.plots.calibration(series_fit).axes[0].get_title() == ""


def test_a_script_that_no_font_has_is_named(sequenced, monkeypatch):
    monkeypatch.setattr("lbdp_bayes.reporting.fonts._family_with", lambda _: None)
    cohort = lb.read_cohort(sequenced.cohort.to_frame().assign(gene="遺伝子"))
    with pytest.warns(lb.DataWarning, match="No installed font can draw 遺, 伝, 子.*Noto Sans CJK"):
        figure = lb.plots.trajectories(cohort)
    plt.close(figure)


def test_an_installed_font_draws_what_the_usual_one_lacks(monkeypatch, sequenced):
    """matplotlib ships STIX, which has script letters that DejaVu Sans does not."""
    stix = str(Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "STIXGeneral.ttf")
    monkeypatch.setattr("lbdp_bayes.reporting.fonts._system_fonts", lambda: [stix])
    figure = lb.plots.trajectories(lb.read_cohort(sequenced.cohort.to_frame().assign(gene="𝒜")))
    figure.canvas.draw()  # a missing glyph would warn, which fails the test
    assert "STIXGeneral" in figure.axes[0].title.get_fontfamily()
