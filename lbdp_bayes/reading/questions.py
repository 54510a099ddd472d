"""All of a table's open questions at once, each with only the answers that work.

The reader stops at its first doubt. Here each answer is tried, and so are the answers to the doubts
that follow it, until the table reads or cannot.
"""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lbdp_bayes._errors import InputError
from lbdp_bayes.cohort.cohort import Cohort, arrays_of
from lbdp_bayes.reading.advice import Question, flags_for, question
from lbdp_bayes.reading.options import Options

# Each try reads the table again.
_MOST_TRIES, _MOST_QUESTIONS = 60, 8
# Years for which a study of blood usually follows a clone.
_USUAL_FOLLOW_UP = (0.1, 20)
# These are meant to keep only part of a table.
_SELECTING = {"sheet", "tissue"}


class SingleVisitsError(InputError):
    """Every clone has one visit, as when the wrong column is taken for the person or the VAF."""


class OpenQuestions(InputError):
    """`changes` are the first answers, and `guess` is the cohort that they give, if any."""

    questions: Sequence[Question] = ()
    changes: Sequence[Mapping[str, Any]] = ()
    guess: Cohort | None = None

    def with_command(self, command: Sequence[str]) -> str:
        """The message, ending in `command` and the flags of the first answers."""
        if self.guess is None:
            return str(self)
        flags = [x for change in self.changes for pair in change.items() for x in flags_for(*pair)]
        return f"{str(self).rpartition(chr(10))[0]}\n  {shlex.join([*command, *flags])}"


@dataclass(frozen=True)
class Outcome:
    """Where some options lead, if each later doubt gets its likeliest answer.

    `taken` says which doubts were settled because only one answer fitted.
    """

    result: Cohort | InputError
    questions: tuple[Question, ...] = ()
    changes: tuple[Mapping[str, Any], ...] = ()
    taken: tuple[str, ...] = ()


@dataclass
class Search:
    """Tries the answers to a table's doubts. `read` reads it with some options, or raises."""

    read: Callable[[Options], Cohort]
    tries: int = field(default=0, init=False)

    def outcome(self, options: Options, asked: tuple[str, ...] = ()) -> Outcome:
        """What these options lead to, after the doubts that were already `asked`."""
        self.tries += 1
        try:
            return Outcome(self.read(options))
        except Question as doubt:
            if doubt.cause in asked or len(asked) >= _MOST_QUESTIONS:
                return Outcome(doubt)
            return self._answered(doubt, options, (*asked, doubt.cause))
        except InputError as error:
            return Outcome(error)

    def _answered(self, doubt: Question, options: Options, asked: tuple[str, ...]) -> Outcome:
        changes = {case: x for case, text in doubt.answers.items() if (x := _changes(text))}
        tried: dict[str, Outcome] = {}
        for case, change in changes.items():
            if self.tries < _MOST_TRIES or not tried:
                tried[case] = self.outcome(options.updated(change), asked)
        working = _working(tried, changes, doubt)
        by_hand = {case: x for case, x in doubt.answers.items() if case not in changes}
        if not working or next(iter(doubt.answers)) in by_hand:
            # The likeliest answer needs a name that only the user knows, so there is no guess.
            return Outcome(_reworded(doubt, by_hand | {x: doubt.answers[x] for x in working}))

        case, best = next(iter(working.items()))
        is_only_one = len(working) == 1 < len(tried) == len(doubt.answers)
        if is_only_one and isinstance(best.result, Cohort):
            taken = f"{doubt.cause} Only one answer fits, so it is taken: {doubt.answers[case]}."
            return Outcome(best.result, best.questions, best.changes, (taken, *best.taken))
        offered = _reworded(doubt, {x: doubt.answers[x] for x in working} | by_hand)
        return Outcome(
            best.result, (offered, *best.questions), (changes[case], *best.changes), best.taken
        )


def _changes(answer: str) -> Mapping[str, Any]:
    return getattr(answer, "changes", {})


def _reworded(doubt: Question, answers: Mapping[str, str]) -> Question:
    answers = answers or {"the table is as it should be": "no option reads it, so simplify it"}
    return question(doubt.cause, answers, file=doubt.file, row=doubt.row, column=doubt.column)


def _working(
    tried: dict[str, Outcome], changes: Mapping[str, Mapping[str, Any]], doubt: Question
) -> dict[str, Outcome]:
    """The answers that lead to a cohort and lose no visit, the likeliest first.

    If none does, some other fault stops them all, and those that got as far as that are kept.
    """
    cohorts = {case: x.result for case, x in tried.items() if isinstance(x.result, Cohort)}
    if not cohorts:
        return {
            case: x
            for case, x in tried.items()
            if isinstance(x.result, InputError)
            and not isinstance(x.result, SingleVisitsError)
            and x.result.cause != doubt.cause
        }
    rows = {case: len(arrays_of(cohort).visit) for case, cohort in cohorts.items()}
    whole = [x for x in cohorts if rows[x] == max(rows.values()) or _SELECTING & set(changes[x])]
    return {case: tried[case] for case in sorted(whole, key=lambda x: _oddness(cohorts[x]))}


def _oddness(cohort: Cohort) -> tuple[bool, bool]:
    """Whether most of its clones have one visit, and whether its follow-up is unusual."""
    arrays = arrays_of(cohort)
    clones = arrays.clones
    span = (clones["last_time"] - clones["first_time"])[clones["visits"] > 1].median()
    is_in_years = arrays.sequencing is not None and arrays.scales.time_unit == "years"
    is_usual = _USUAL_FOLLOW_UP[0] <= span <= _USUAL_FOLLOW_UP[1]
    return bool(np.mean(clones["visits"] < 2) > 0.5), is_in_years and not is_usual


def open_questions(outcome: Outcome, command: str) -> OpenQuestions:
    """One error for all of them. `command` reads the table with the first answer to each."""
    first, *later = outcome.questions
    parts = [first.remedy, *(f"Also: {x}" for x in later)]
    if isinstance(outcome.result, InputError):
        parts.append(f"After that: {outcome.result}")
    else:
        parts.append(f"With the first answer{'s' * bool(later)}, this reads it:\n  {command}")
    error = OpenQuestions(
        first.cause, "\n".join(parts), file=first.file, row=first.row, column=first.column
    )
    error.questions, error.changes = outcome.questions, outcome.changes
    error.guess = outcome.result if isinstance(outcome.result, Cohort) else None
    return error
