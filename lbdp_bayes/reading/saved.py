"""A reading: everything decided about a table, as a plain record and as a TOML file.

It has the same names as the options of `read_cohort`. Replaying it guesses nothing: a column that
it does not list has no role.
"""

import hashlib
import json
import textwrap
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes._files import PathLike, write_text
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.vocabulary import CLOCKS, SIZES

type Reading = dict[str, Any]

_FORMAT = 1
_SEAL = "# Unedited, this file may be saved over: "
_INTRODUCTION = """How a table is read. Edit what is wrong, and give this file as --reading, or as
reading= in Python. Give any sample sheets again. Nothing is then guessed."""
# Each setting, with what it means and the kinds of value that it takes.
_SETTINGS: dict[str, tuple[str, tuple[type, ...]]] = {
    "sheet": ("The worksheet, or a list of several to read as one.", (str, int, list)),
    "header_row": ("The row of the header, counting from 1.", (int,)),
    "separator": ('One character, or "whitespace".', (str,)),
    "encoding": ("How the text is stored.", (str,)),
    "decimal": ("The decimal mark.", (str,)),
    "fill_blanks": ("Whether a blank repeats the person's value from another row.", (bool,)),
    "day_first": ("Whether 01/02/2010 is in February.", (bool,)),
    "vaf_unit": ("The unit of every VAF. It overrides those below.", (str,)),
    "time_unit": ("The unit of a time that is a bare number.", (str,)),
    "cycle_days": ("The length of a cycle, for labels such as C2D15.", (int, float)),
    "other_clocks": ("Times that are not used, but that exposures may be given in.", (list,)),
    "tissue": ('The tissue to keep, or "separate".', (str,)),
    "depth": ("The depth of rows that have none.", (int, float)),
    "detection_limit": ("The lowest VAF that is called, as a fraction.", (int, float)),
    "x_halved": ("Whether X-linked values in men were already halved.", (bool,)),
    "wild_type_cells": ("The number of wild-type stem cells.", (int, float)),
    "vaf_transform": ("How VAF becomes cells.", (str,)),
    "columns": (
        "The header of each role. A list has one for each visit, or names something jointly. Other "
        "columns are covariates. The manual's page on input lists the roles.",
        (dict,),
    ),
    "units": ("The unit of each column of VAFs or of times.", (dict,)),
}
_OF_THE_FILE = ("sheet", "header_row", "separator", "encoding", "decimal", "fill_blanks")


def reading_of(options: Options, decided: Mapping[str, Any]) -> Reading:
    """What the user stated, and what the reader `decided` of the rest."""
    stated = {name: getattr(options, name) for name in _SETTINGS}
    both = {name: x for name, x in stated.items() if x not in (None, (), {})} | dict(decided)
    both.pop("vaf_unit", None)  # it is among the units
    # By way of JSON, so that it holds only what a saved fit and a TOML file can.
    return json.loads(json.dumps({x: both[x] for x in _SETTINGS if x in both}, default=float))


def _comment(text: str) -> list[str]:
    lines = (part for line in text.splitlines() for part in textwrap.wrap(line, 98))
    return [f"# {''.join(x for x in line if x.isprintable())}" for line in lines]


def _lines(reading: Reading, questions: Sequence[str]) -> Iterator[str]:
    def toml(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    yield from _comment(" ".join(_INTRODUCTION.split()))
    for text in questions:
        yield from ["", *_comment(f"OPEN QUESTION. This file has the first answer. {text}")]
    yield from ["", f"format = {_FORMAT}"]
    for name, value in reading.items():
        yield from ["", *_comment(_SETTINGS[name][0])]
        if not isinstance(value, dict):
            yield f"{name} = {toml(value)}"
            continue
        yield f"[{name}]"
        for key, each in value.items():
            yield f"{key if name == 'columns' else toml(key)} = {toml(each or '')}"


def _seal(text: str) -> str:
    return f"{_SEAL}{hashlib.sha256(text.encode()).hexdigest()[:16]}\n"


def save_reading(reading: Reading, questions: Sequence[str], path: Path) -> None:
    """Write the TOML file, with any open questions as comments. An edited file is not replaced."""
    if path.is_file() and (earlier := path.read_text(encoding="utf-8", errors="replace")):
        body = earlier.rpartition(_SEAL)[0]
        if earlier != body + _seal(body):
            cause = "This file is not a reading as lbdp wrote it, so it is left as it is."
            raise InputError(cause, "Choose another name, or delete it.", file=str(path))
    text = "\n".join(_lines(reading, questions)) + "\n\n"
    write_text(path, text + _seal(text))


def load_reading(path: PathLike) -> Reading:
    """Read and check a file that `save_reading` wrote, and that the user may have edited."""
    try:
        reading = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, TypeError) as error:
        remedy = "Give a file from lbdp check --save."
        raise InputError(f"Cannot read the reading ({error}).", remedy, file=str(path)) from error
    try:
        if reading.pop("format", _FORMAT) != _FORMAT:
            raise InputError("The reading has a later format.", "Upgrade lbdp_bayes.")
        for name, value in reading.items():
            require_choice(name, _SETTINGS, "setting")
            if type(value) not in _SETTINGS[name][1]:
                raise InputError(f"{name} cannot be {value!r}.", _SETTINGS[name][0])
        options_of(reading)
    except InputError as error:
        error.file = str(path)
        raise
    return reading


def options_of(reading: Reading) -> Options:
    """Those that replay it."""
    columns = {role: headers or None for role, headers in reading.get("columns", {}).items()}
    settings: dict[str, Any] = reading | {"columns": columns}
    return Options(**settings, is_complete=True)


def carried_over(reading: Reading, headers: Sequence[str]) -> Reading:
    """What holds for another table of the same study, which has these headers."""

    def is_there(named: str | list[str]) -> bool:
        return set([named] if isinstance(named, str) else named) <= set(headers)

    listed = reading.get("columns", {})
    columns = {role: named for role, named in listed.items() if not named or is_there(named)}

    def has_all(*roles: str) -> bool:
        return listed.keys() & set(roles) <= columns.keys()

    lost = {
        "time_unit": not has_all(*CLOCKS),
        "day_first": not has_all(*CLOCKS),
        "x_halved": not has_all(*SIZES),
        "tissue": not has_all("tissue"),
    } | dict.fromkeys(_OF_THE_FILE, True)
    by_case = {header.casefold(): unit for header, unit in reading.get("units", {}).items()}
    units = {x: by_case[x.casefold()] for x in headers if x.casefold() in by_case}
    kept = {name: value for name, value in reading.items() if not lost.get(name)}
    return kept | {"columns": {x: y or None for x, y in columns.items()}, "units": units}
