"""What a header could mean: a role, and perhaps a unit, a visit and a replicate."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from lbdp_bayes.reading.labels import NUMBERED, as_words, label_of, labels_in, without
from lbdp_bayes.reading.vocabulary import (
    CLOCKS,
    IDENTIFIER,
    MEASUREMENTS,
    NOT_OURS,
    OF_SIZES,
    ONLY_ALONE,
    PERSON,
    SAMPLING,
    SYNONYMS,
    TIME_UNIT,
    UNIT,
    VAGUE,
    words,
)

_ROLE_AND_RANK = {
    name: (role, rank)
    for role, names in SYNONYMS.items()
    for rank, name in enumerate(names.split())
}
_PER_VISIT = (*MEASUREMENTS, *CLOCKS, "sample", "tissue")
_SPANS = ("time", "elapsed", "interval")
_FILLER = words("at of in to the on")
_ADJUSTED = re.compile(r"\b(?:x ?)?adj(?:usted)?\b")
_REPLICATE = re.compile(r"\b(?:replicate|rep|r|run) (\d+|[a-d])\b")
_RELATIVE = re.compile(
    r"\b(?P<link>since|from|after|post|before|prior to|pre|until|till|to|between) (?:the )?"
    r"(?:first |study |(?P<last>last|previous|prior|preceding) )?(?P<event>[a-z]+)(?: [01]\b)?"
)
_BACKWARDS = ("before", "prior to", "pre", "until", "till")
_STUDY_START = words("baseline bl visit v t sample start enrolment enrollment")
_MOST_WORDS = 8


@dataclass(frozen=True)
class Meaning:
    """A loose meaning fits only some of the header's words, and the rest are then its `visit`.

    `event` is what a time is counted from or back from, unless that is the start of the study.
    """

    role: str
    rank: int = 0
    unit: str | None = None
    visit: str | None = None
    replicate: str | None = None
    event: str | None = None
    is_loose: bool = False
    is_vague: bool = False


def header_words(header: str) -> set[str]:
    """The words of a header, in lower case."""
    return set(as_words(header).split())


def unit_in(header: str) -> str | None:
    """The first unit that a header names, if any."""
    return next((UNIT[word] for word in as_words(header).split() if word in UNIT), None)


def says_adjusted(header: str) -> bool:
    """Whether a header says that X-linked values were halved, as "Xadj" does."""
    return bool(re.search(r"\bx ?adj", as_words(header)))


def _stem(text: str) -> Meaning | None:
    """The meaning of words that name no visit."""
    parts = [word for word in _ADJUSTED.sub(" ", text).split() if word not in _FILLER]
    unit = None
    if "".join(parts) not in _ROLE_AND_RANK and (units := [x for x in parts if x in UNIT]):
        unit = UNIT[units[-1]]
        parts.remove(units[-1])
        is_time = units[-1] in TIME_UNIT
        if is_time and "".join(parts) in (
            "",
            "study",
            "visit",
            "sample",
            "timepoint",
            "collection",
        ):
            return Meaning("time", 2, unit) if parts or len(units[-1]) > 1 else None
        takes = (*_SPANS, "age", "baseline_age") if is_time else ("vaf", "cell_fraction")
        if _ROLE_AND_RANK.get("".join(parts), ("",))[0] not in (*takes, "detection_limit"):
            return None
    entry = _ROLE_AND_RANK.get(name := "".join(parts))
    return Meaning(*entry, unit, is_vague=name in VAGUE) if entry else None


def _exact(text: str) -> Iterator[Meaning]:
    if meaning := _stem(text):
        yield meaning
    for label, rest in labels_in(text):
        if (meaning := _stem(rest)) and meaning.role in _PER_VISIT:
            yield replace(meaning, visit=label)


def _loose(text: str) -> Iterator[Meaning]:
    """Runs of words that are a known header, the longest first, and measurements before times."""
    parts = [word for word in text.split() if word not in _FILLER]
    if len(parts) > _MOST_WORDS:
        return
    if (distinct := set(parts)) & PERSON and distinct <= PERSON | IDENTIFIER | {
        "study",
        "unique",
        "medical",
    }:
        yield Meaning(
            "individual", 99, is_loose=True, is_vague=distinct <= {"case", "name", "hospital"}
        )
    if distinct & {"sex", "gender"} and not distinct & {"donor", "chromosome", "chr"}:
        yield Meaning("sex", 99, is_loose=True)
    matches = []
    for start, end in ((a, b) for a in range(len(parts)) for b in range(a + 1, len(parts) + 1)):
        run, rest = parts[start:end], parts[:start] + parts[end:]
        meaning = None if "".join(run) in ONLY_ALONE else _stem(" ".join(run))
        if not (meaning and rest and meaning.role in _PER_VISIT) or NOT_OURS.intersection(rest):
            continue
        if meaning.role in _SPANS and OF_SIZES.intersection(rest):
            continue
        units = [x for x in rest if x in UNIT and (x in TIME_UNIT) == (meaning.role in CLOCKS)]
        if units and not meaning.unit and not any(x[0].isdigit() for x in rest):
            meaning = replace(meaning, unit=UNIT[units[-1]])
            rest.remove(units[-1])
        visit = label_of(" ".join(rest)) or None
        priority = (*MEASUREMENTS, "age", "date", "interval").count(meaning.role)
        order = meaning.role in ("sample", "tissue"), -priority, start - end
        matches.append((order, replace(meaning, visit=visit, is_loose=True)))
    yield from (meaning for _, meaning in sorted(matches, key=lambda pair: pair[0]))


def _relative(text: str) -> Iterator[Meaning]:
    """Times such as "days since baseline", "years before diagnosis" or "months between visits"."""
    if not (match := _RELATIVE.search(text)):
        return
    head, event, link = text[: match.start()], match["event"], match["link"]
    meaning = next(_exact(without(text, match)), None)
    if meaning is None and (meaning := next(_exact(head), None) or next(_loose(head), None)):
        tail = text[match.end() :]
        numbered = re.search(rf"\b{NUMBERED}$", tail) if link != "between" else None
        visit = numbered[1] if numbered else None
        meaning = replace(meaning, unit=meaning.unit or unit_in(tail), visit=visit)
        event += "" if event in _STUDY_START else f" {tail}"
    if meaning is None or meaning.role not in _SPANS:
        return
    is_visit = match["event"] in SAMPLING or match["event"] in ("time", "timepoint", "measurement")
    if event == "birth":
        yield replace(meaning, role="age")
    elif link in _BACKWARDS or (link == "to" and (match["last"] or not is_visit)):
        yield replace(meaning, role="time_before", event=event.strip())
    elif link == "between" or (match["last"] and is_visit):
        yield replace(meaning, role="interval", event=f"{link} {match['last'] or event}")
    else:
        is_start = event in _STUDY_START or link == "to"
        yield replace(meaning, role="elapsed", rank=0, event=None if is_start else event.strip())


@lru_cache(maxsize=4096)
def meanings(header: str) -> tuple[Meaning, ...]:
    """The likeliest comes first. "Age baseline" is also the age at a visit called baseline."""
    text = as_words(header)
    possible = [*_relative(text), *_exact(text), *_loose(text)]
    if replicate := _REPLICATE.search(text):
        rest = without(text, replicate)
        of_replicate = [x for x in (*_exact(rest), *_loose(rest)) if x.role in MEASUREMENTS]
        possible = [replace(meaning, replicate=replicate[1]) for meaning in of_replicate] + possible
    return tuple(possible)


def recognise(header: str) -> Meaning | None:
    """The likeliest meaning, unless it is a loose one that a sentence or a cell could have too."""
    first = next(iter(meanings(header)), None)
    return first if first and (not first.is_loose or first.role in MEASUREMENTS) else None
