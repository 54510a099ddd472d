import os
import time
from concurrent.futures import ThreadPoolExecutor

import loky
import numpy as np
import pytest
from numba.core import event
from scipy import stats

import lbdp_bayes as lb

pytestmark = pytest.mark.filterwarnings("ignore::lbdp_bayes.ConvergenceWarning")


@pytest.mark.parametrize("visit", ["last", "middle"])
@pytest.mark.parametrize("name", ["sequenced", "counted"])
def test_hold_out_predictions_are_calibrated(request, name, visit):
    cohort = request.getfixturevalue(name).cohort
    check = lb.holdout(cohort, visit, draws=300, tune=300, chains=2, seed=1, progress=False)
    frame, position = cohort.to_frame(), 4 if visit == "last" else 2
    size = "vaf" if "vaf" in frame else "count"
    np.testing.assert_array_equal(check.table["time"], frame["time"][position::5])
    np.testing.assert_array_equal(check.table["last_value"], frame[size][position - 1 :: 5])
    assert len(check.fit.cohort.to_frame()) == len(frame) - 80
    assert stats.kstest(check.table["pit"], "uniform").pvalue > 0.001
    assert size == "count" or check.scores["mae"] < check.scores["mae_last_value"]


def test_one_failure_loses_nothing_else_on_any_executor():
    tasks = [{"start": start, "times": [0, 5], "birth": 1, "death": 1} for start in (500, -1, 500)]
    with (
        ThreadPoolExecutor(2) as threads,
        pytest.warns(RuntimeWarning, match="Task 1 failed.*whole number"),
    ):
        runs = [
            lb.run_many(lb.simulate_counts, tasks, executor=one, seed=1) for one in (None, threads)
        ]
    for first, failed, last in runs:
        assert (first.ok, failed.ok, last.ok) == (True, False, True)
        assert first.value[0, 1] != last.value[0, 1]
        assert (last.value == lb.simulate_counts(**tasks[2], seed=runs[0][2].seed)).all()


def test_a_crashed_worker_loses_only_its_own_task():
    tasks = [{"crash": crash} for crash in (False, True, False)]
    with pytest.warns(RuntimeWarning, match="Task 1 failed"):
        outcomes = lb.run_many(lambda crash, seed: os._exit(1) if crash else seed, tasks, seed=1)
    assert [outcome.value == outcome.seed for outcome in outcomes] == [True, False, True]


def test_after_a_crash_the_waiting_tasks_share_workers_again():
    def process(crash, seed):
        return os._exit(1) if crash else time.sleep(0.3) or os.getpid()

    workers = loky.cpu_count()
    tasks = [{"crash": number == 0} for number in range(4 * workers + 2)]
    with pytest.warns(RuntimeWarning, match="Task 0 failed"):
        _, *others = lb.run_many(process, tasks)
    assert all(outcome.ok for outcome in others)
    assert len({outcome.value for outcome in others}) <= 3 * workers


def test_a_second_cohort_compiles_and_loads_no_kernel(short_fit):
    """So each worker of a study pays for its kernels once."""
    first, second = (lb.simulate_cohort(n, visits=4, seed=n).cohort for n in (12, 30))
    short_fit(first, selection="none", draws=5, tune=5)
    with event.install_recorder("numba:compiler_lock") as compiling:
        short_fit(second, selection="none", draws=5, tune=5)
    assert compiling.buffer == []


@pytest.mark.slow
def test_fits_are_the_same_on_a_dask_cluster(series_fit):
    distributed = pytest.importorskip("distributed")
    tasks = [
        {
            "cohort": series_fit.cohort,
            "priors": {"cohort_rate": prior},
            "cores": 1,
            "progress": False,
        }
        for prior in ("Normal(0, 1)", "Normal(0, 0.001)", "Nonsense(1)")
    ]
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with (
        cluster,
        distributed.Client(cluster) as client,
        pytest.warns(RuntimeWarning, match="Task 2"),
    ):
        runs = [
            lb.run_many(lb.fit, tasks, executor=one, seed=1)
            for one in (client.get_executor(), None)
        ]
    remote, local = (
        [outcome.value.summary()["mean"].item() for outcome in run[:2]] for run in runs
    )
    assert remote == local
    assert abs(local[1]) < 0.003 < abs(local[0])


@pytest.mark.slow
def test_on_dask_too_a_killed_worker_loses_only_its_own_task():
    dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")

    def square_or_die(number, seed):
        return os._exit(1) if number == 2 else number**2

    tasks = [{"number": number} for number in range(5)]
    cluster = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    # All are queued on the one worker, so Dask blames its first death on the innocent too.
    settings = {"allowed-failures": 0, "worker-saturation": float("inf")}
    with (
        dask.config.set({f"distributed.scheduler.{key}": x for key, x in settings.items()}),
        distributed.LocalCluster(**cluster, host="127.0.0.1", silence_logs=50) as local,
        distributed.Client(local) as client,
    ):
        with pytest.warns(RuntimeWarning, match="Task 2 failed"):
            outcomes = lb.run_many(square_or_die, tasks, executor=client.get_executor(), seed=1)
        client.wait_for_workers(1)  # Dask cannot close a worker that is still restarting
    assert [outcome.value for outcome in outcomes] == [0, 1, None, 9, 16]
