"""Many independent fits, on any executor."""

import traceback
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import loky
import numpy as np

from lbdp_bayes._errors import warn


@dataclass(frozen=True)
class Outcome:
    """What became of one task: its `value`, or the traceback as `error`, and the `seed` it had."""

    value: Any
    error: str | None
    seed: int

    @property
    def ok(self) -> bool:
        return self.error is None


def _attempt(function: Callable[..., Any], arguments: dict[str, Any], _round: int = 1) -> Outcome:
    """`_round` only keeps Dask from answering a second attempt with the outcome of the first."""
    try:
        return Outcome(function(**arguments), None, arguments["seed"])
    except Exception:
        return Outcome(None, traceback.format_exc(), arguments["seed"])


def _collect(future: Future[Outcome], seed: int) -> Outcome:
    try:
        return future.result()
    except Exception:  # the worker died, or the task could not be sent to it
        return Outcome(None, traceback.format_exc(), seed)


def _run_locally(
    function: Callable[..., Any], calls: list[dict[str, Any]], workers: int
) -> list[Outcome]:
    # A worker grows as it compiles models, which loky would take for a leak and warn of.
    pool = loky.ProcessPoolExecutor(
        min(workers, len(calls)), env={"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}
    )
    try:
        futures = [pool.submit(_attempt, function, call) for call in calls]
        outcomes = [
            _collect(future, call["seed"]) for future, call in zip(futures, calls, strict=True)
        ]
    finally:
        pool.shutdown(kill_workers=True)
    # A worker that crashes takes the pool down. Tasks start in order, so only the first few of
    # those that were lost were running: each of them is tried alone, and the rest share a new pool.
    lost = [k for k, x in enumerate(futures) if isinstance(x.exception(), BrokenExecutor)]
    for again in [*([index] for index in lost[:workers]), lost[workers:]]:
        if again and len(calls) > 1:
            retried = _run_locally(function, [calls[index] for index in again], workers)
            for index, outcome in zip(again, retried, strict=True):
                outcomes[index] = outcome
    return outcomes


def _run_on(
    executor: Executor, function: Callable[..., Any], calls: list[dict[str, Any]]
) -> list[Outcome]:
    futures = [executor.submit(_attempt, function, call) for call in calls]
    outcomes = [_collect(future, call["seed"]) for future, call in zip(futures, calls, strict=True)]
    lost = [index for index, x in enumerate(futures) if not x.cancelled() and x.exception()]
    # Dask blames every task that was queued on a worker when it died, so each is tried alone.
    with suppress(BrokenExecutor):
        for index in lost if len(lost) > 1 else ():
            alone = executor.submit(_attempt, function, calls[index], 2)
            outcomes[index] = _collect(alone, calls[index]["seed"])
    return outcomes


def run_many(
    function: Callable[..., Any],
    tasks: Iterable[Mapping[str, Any]],
    *,
    executor: Executor | None = None,
    seed: int | None = None,
) -> list[Outcome]:
    """Call `function(**task, seed=...)` for each task, and return the outcomes in order.

    Each task's seed depends only on `seed` and its position (a task may also name its own), so
    the results are the same on any executor. A task that fails is reported with a warning, and
    the others are kept.

    Parameters
    ----------
    function
        Such as `fit`, `holdout`, or your own.
    tasks
        The keyword arguments of each call. Pass `cores=1` to fits, which are now run side by side.
    executor
        By default, a local process for each core. For Dask, pass `client.get_executor()`.
    seed
        From which each task's own is made.

    Returns
    -------
    An `Outcome` for each task.

    Examples
    --------
    >>> tasks = [{"cohort": cohort, "model": x, "cores": 1} for x in ("default", "by_gene")]
    >>> [outcome.value for outcome in lb.run_many(lb.fit, tasks, seed=1) if outcome.ok]
    """
    listed = list(tasks)
    seeds = [
        int(child.generate_state(1)[0]) for child in np.random.SeedSequence(seed).spawn(len(listed))
    ]
    calls: list[dict[str, Any]] = [
        {"seed": task_seed, **task} for task_seed, task in zip(seeds, listed, strict=True)
    ]
    if executor is None:
        outcomes = _run_locally(function, calls, loky.cpu_count()) if calls else []
    else:
        outcomes = _run_on(executor, function, calls)
    for index, outcome in enumerate(outcomes):
        if outcome.error:
            warn(f"Task {index} failed: {outcome.error.strip().splitlines()[-1]}", RuntimeWarning)
    return outcomes
