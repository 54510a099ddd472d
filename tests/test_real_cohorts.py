"""Short fits of the real cohorts, beside plain log-ratios: `benchmarks/real.py` in small."""

import importlib
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("real_data")]
QUICK = {"draws": 150, "tune": 150, "chains": 1}


@pytest.fixture
def real(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("real")


@pytest.mark.parametrize(("name", "sign"), [("therapy", 1), ("trilaciclib", -1)])
@pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")
def test_effects_and_clones_agree_with_their_log_ratios(real, short_fit, name, sign):
    read, treated = real.FITS[name]
    cohort, options = read()
    fit, plain = short_fit(cohort, **options, **QUICK), real.log_ratios(cohort)
    effects = real.effects(fit, plain, treated).loc[["TP53", "PPM1D"]]
    assert (effects["gap_in_joint_sd"].abs() < 2).all()
    assert (sign * effects["mean"] > 0.2).all()
    assert real.contradicted(fit, plain) <= 0.03
    assert "mean" not in fit.mle_check()["misfit"].tolist()


@pytest.mark.filterwarnings("ignore::lbdp_bayes.DataWarning")
def test_sardinias_fast_clones_are_reported_fast(real, short_fit):
    fit = short_fit(real.sardinia()[0], **QUICK)
    assert 0.9 < real.pace_of_fast_clones(fit) < 1.5
    assert "SRSF2 P95H" in fit.summary("mutation")["mean"].nlargest(5)
