import os
import warnings
from pathlib import Path

import hypothesis
import matplotlib
import pandas as pd
import pytest

import lbdp_bayes as lb

matplotlib.use("Agg")
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parent / "fixtures"


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("LBDP_DATA"):
        pytest.skip("LBDP_DATA does not name the folder of real data (see data/README.md)")
    return Path(os.environ["LBDP_DATA"])


@pytest.fixture(scope="session")
def sardinia_file(real_data):
    return real_data / "ALLvariants_exclSynonymous_Xadj.txt"


@pytest.fixture(scope="session")
def cohort_of():
    """Arrays of series by visits, as a cohort."""

    def build(times, counts, **per_series):
        counts = pd.DataFrame(counts).to_numpy()
        series, visits = counts.shape
        rows = pd.DataFrame({"clone": [f"c{i:06d}" for i in range(series)], **per_series})
        rows = rows.loc[rows.index.repeat(visits)]
        return lb.read_cohort(rows.assign(time=(times + 0 * counts).ravel(), count=counts.ravel()))

    return build


@pytest.fixture(scope="session")
def short_fit():
    """A fit too short to pass its checks, for tests of everything but convergence."""

    def run(cohort, *arguments, **options):
        defaults = {"draws": 300, "tune": 100, "chains": 2, "seed": 1, "progress": False}
        with warnings.catch_warnings(action="ignore", category=lb.ConvergenceWarning):
            return lb.fit(cohort, *arguments, **defaults | options)

    return run


@pytest.fixture(scope="session")
def sequenced():
    return lb.simulate_cohort(80, depth=3000, seed=11)


@pytest.fixture(scope="session")
def reads_fit(sequenced, short_fit):
    return short_fit(sequenced.cohort)


@pytest.fixture(scope="session")
def counted():
    return lb.simulate_cohort(
        80, depth=None, start_cells=15, interval=1, turnover=1, growth_rate=0.0, seed=12
    )


@pytest.fixture(scope="session")
def exact_fit(counted, short_fit):
    return short_fit(counted.cohort)


@pytest.fixture(scope="session")
def series_fit(short_fit):
    counts = lb.simulate_counts(40, range(12), 0.35, 0.25, seed=3)[0]
    cohort = lb.read_cohort(pd.DataFrame({"year": range(2000, 2012), "count": counts}))
    return short_fit(cohort, draws=1000, chains=4)
