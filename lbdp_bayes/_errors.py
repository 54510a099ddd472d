"""The errors, warnings and notices that every layer shares."""

import difflib
import functools
import logging
import secrets
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from numbers import Integral
from pathlib import Path


class InputError(ValueError):
    """Input that cannot be used as it is.

    The message names the file, row and column where there is one, then the cause and the remedy.
    Each part is an attribute too.
    """

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        *,
        file: str | None = None,
        row: int | None = None,
        column: str | None = None,
    ) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy
        self.file, self.row, self.column = file, row, column

    def __str__(self) -> str:
        place = [
            self.file,
            None if self.row is None else f"row {self.row}",
            None if self.column is None else f"column {self.column!r}",
        ]
        where = ", ".join(part for part in place if part)
        return f"{where + ': ' if where else ''}{self.cause} {self.remedy}".strip()


class DataWarning(UserWarning):
    """Something about the data limits what the result means."""


class ConvergenceWarning(UserWarning):
    """The sampler's draws may not represent the posterior."""


class _CurrentStderr(logging.Handler):
    """Write notices to standard error, until the application sets up logging of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.root.handlers:
            print(record.getMessage(), file=sys.stderr)


logger = logging.getLogger("lbdp_bayes")
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)
logger.addHandler(_CurrentStderr())


_LONGEST_SILENCE = 2.0
_is_announced = ContextVar("is_announced", default=False)


def announces_wait[**Given, Found](
    doing: str,
) -> Callable[[Callable[Given, Found]], Callable[Given, Found]]:
    """Say what a call is `doing`, if it turns out slow and no call around it would say so."""

    def decorate(function: Callable[Given, Found]) -> Callable[Given, Found]:
        @functools.wraps(function)
        def call(*arguments: Given.args, **options: Given.kwargs) -> Found:
            if _is_announced.get():
                return function(*arguments, **options)
            timer = threading.Timer(_LONGEST_SILENCE, logger.info, [f"Still {doing}."])
            timer.start()
            outside = _is_announced.set(True)
            try:
                return function(*arguments, **options)
            finally:
                timer.cancel()
                _is_announced.reset(outside)

        return call

    return decorate


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the user's own line."""
    warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),))


def require_choice(name: object, choices: Iterable[str], kind: str) -> None:
    """Raise an `InputError` that suggests the nearest choice, unless `name` is one of them."""
    known = list(choices)
    if name in known:
        return
    by_lower_case = {choice.lower(): choice for choice in known}
    near = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f"Did you mean {by_lower_case[near[0]]!r}? " if near else ""
    raise InputError(f"Unknown {kind} {name!r}.", f"{hint}Choices: {some(known, 20) or 'none'}.")


def tail_probabilities(ci_prob: float) -> tuple[float, float]:
    """The quantiles that bound an equal-tailed interval."""
    if not 0 < ci_prob < 1:
        raise InputError(f"ci_prob is {ci_prob}.", "Give a probability, such as 0.95.")
    return (1 - ci_prob) / 2, (1 + ci_prob) / 2


def some(items: Iterable[object], most: int = 5) -> str:
    """List the first few items, and count the rest."""
    listed = list(items)
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(str(item) for item in listed[:most]) + rest


def counted(number: int, noun: str) -> str:
    """'1 clone', '1,200 clones'."""
    plural = "people" if noun == "person" else f"{noun}s"
    return f"{number:,} {noun if number == 1 else plural}"


def checked_seed(seed: int | None) -> int:
    """The user's seed, or a new one if they gave none."""
    seed = secrets.randbits(32) if seed is None else seed
    if not isinstance(seed, Integral) or not 0 <= seed < 2**64:
        raise InputError(f"seed is {seed!r}.", "Give a whole number, at least 0.")
    return int(seed)
