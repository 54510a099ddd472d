"""Options as a message spells them, and questions whose answers are such options."""

import shlex
from collections.abc import Mapping
from typing import Any, Self

from lbdp_bayes._errors import InputError

# Stands for a header or a file that only the user can name.
NAME, FILE = "NAME", "FILE"


class Advice(str):
    """The text of an answer. `changes` has the options that it stands for, so it can be tried."""

    changes: Mapping[str, Any]

    def __new__(cls, text: str, changes: Mapping[str, Any] | None = None) -> Self:
        advice = super().__new__(cls, text)
        advice.changes = changes or {}
        return advice


def flags_for(name: str, value: Any) -> list[str]:
    """One option as words of the command line."""
    flag = f"--{name.replace('_', '-')}"
    if isinstance(value, bool):
        return [flag if value else f"--no-{flag[2:]}"]
    if name == "columns":
        pairs = (f"{role}={x or ''}" for role, headers in value.items() for x in _each(headers))
        return [word for pair in pairs for word in ("--column", pair)]
    return [word for x in _each(value) for word in (flag, str(x))]


def _each(value: Any) -> list[Any]:
    return list(value) or [None] if isinstance(value, list | tuple) else [value]


def option(name: str, value: object) -> Advice:
    """An option as Python and the command line spell it."""
    text = f"{name}={value!r} ({shlex.join(flags_for(name, value))})"
    return Advice(text, None if value == FILE else {name: value})


def column_option(role: str, header: str | list[str] | None = NAME) -> Advice:
    """The option that gives a role to a column, or to none."""
    if header == NAME:
        return Advice(f"columns={{{role!r}: {NAME}}} (--column {role}={NAME})")
    return option("columns", {role: header})


class Question(InputError):
    """A doubt that only the user can settle.

    `answers` has, for each way that things could be, what the user should then give.
    """

    answers: Mapping[str, str]


def question(doubt: str, answers: Mapping[str, str], **place: Any) -> Question:
    """A `Question` whose remedy lists its answers. `place` is its file, row and column."""
    lines = "".join(f"\n  - If {case}: {answer}" for case, answer in answers.items())
    asked = Question(doubt, f"Say which holds:{lines}", **place)
    asked.answers = answers
    return asked
