"""Labels of visits, such as "V2", "Month 6" or "pre-treatment": their times and their order."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from lbdp_bayes.reading.options import YEARS_PER
from lbdp_bayes.reading.vocabulary import EARLY, LATE, TIME_UNIT, words

BASELINE = "baseline"
_UNIT = "|".join(TIME_UNIT)
_NUMBER = r"\d+(?:\.\d+)?"
_SIGN = "(?:(?P<sign>minus|dash) )?"
_TIMED = [
    re.compile(rf"\b(?P<unit>age|{_UNIT}) {_SIGN}(?P<number>{_NUMBER})\b"),
    re.compile(rf"\b{_SIGN}(?P<number>{_NUMBER}) (?P<unit>{_UNIT})\b"),
]
_VISIT = "visit|v|time point|timepoint|tp|t|phase|wave|w|follow up|followup|fu|exam|draw"
NUMBERED = rf"(?:(?:{_VISIT}|time|sample) )?(\d+)"
_NUMBERED = [
    re.compile(rf"\b(?:{_VISIT}) (\d+)\b"),
    re.compile(r"\b(?:time|sample) (\d+)\b"),
    re.compile(r"(?<!minus )\b(?:dash )?(\d+)\b"),
]
_NAMED = re.compile(r"\b(?:(baseline|bl|pre)|follow up|followup|fu|post)\b")
_ORDINALS = {"first": "1", "second": "2", "third": "3", "fourth": "4", "fifth": "5"}
_IDLE = words("visit time point timepoint sample draw st nd rd th")


def as_words(text: str) -> str:
    """Lower-case words and numbers. A minus is "minus", or "dash" if it may be a hyphen."""
    text = unicodedata.normalize("NFKC", text[:200]).replace("%", " percent ").replace("_", " ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z]{2})", " ", text).lower()
    text = re.sub(r"\b(?:dd|mm|yyyy|yy)\b", " ", text.replace("vaf", " vaf "))
    text = re.sub(r"\b(pre|post)(?=(?:age|date|depth|dp|alt|ref|af)\b)", r"\1 ", text)
    text = re.sub(r"\b(age|date|depth|dp|alt|ref|af)(?=(?:pre|post)\b)", r"\1 ", text)
    text = re.sub(r"(?:−|(?<![^\s(])[-–])(?=\d)", " minus ", text)
    text = re.sub(rf"\b({_UNIT})[-–](?=\d)", r"\1 dash ", text)
    return " ".join(re.findall(rf"[^\W\d_]+|{_NUMBER}", text))


def without(text: str, match: re.Match[str]) -> str:
    return " ".join(f"{text[: match.start()]} {text[match.end() :]}".split())


def labels_in(text: str) -> Iterator[tuple[str, str]]:
    """Each way to find a visit's label among some words: that label, and the other words."""
    for match in (match for pattern in _TIMED for match in pattern.finditer(text)):
        rest, sign = without(text, match), {"minus": "-", "dash": "~", None: ""}[match["sign"]]
        if {"before", "prior", "pre"} & set(rest.split()):
            sign = "-"
        yield f"{TIME_UNIT.get(match['unit'], 'age')} {sign}{float(match['number']):g}", rest
    for match in (match for pattern in _NUMBERED for match in pattern.finditer(text)):
        yield match[1].lstrip("0") or "0", without(text, match)
    for match in _NAMED.finditer(text):
        yield BASELINE if match[1] else "follow up", without(text, match)


def label_of(text: str) -> str:
    """One spelling for all the ways to write a visit's label, from `as_words`."""
    text = re.sub(r" arm \d+$", "", text)  # REDCap's
    text = " ".join(_ORDINALS.get(word, word) for word in text.split())
    for label, rest in labels_in(text):
        if is_timed(label) or _IDLE.issuperset(rest.split()):
            return label
    return " ".join(word for word in text.split() if word not in _IDLE) or text


def is_timed(label: str) -> bool:
    return bool(re.fullmatch(rf"(age|{'|'.join(YEARS_PER)}) [-~]?[\d.e+]+", label))


def are_years(labels: Sequence[str]) -> bool:
    return all(re.fullmatch(r"(19|20)\d\d", label) for label in labels)


def times_of(labels: Sequence[str]) -> tuple[dict[str, float], str] | None:
    """The time of each label that states one, and their unit, which may be "age"."""
    timed = {label: label.split() for label in labels if is_timed(label)}
    units = {unit for unit, _ in timed.values()}
    if not units or ("age" in units and len(units) > 1):
        return None
    finest = min(units, key=lambda unit: YEARS_PER.get(unit, 1))
    # "Day-7" is negative beside "Day7", but not beside "Day-0" and "Day-14" alone.
    dash = "" if all(number[0] == "~" for _, number in timed.values()) else "-"
    times = {
        label: float(number.replace("~", dash)) * YEARS_PER.get(unit, 1) / YEARS_PER.get(finest, 1)
        for label, (unit, number) in timed.items()
    }
    if BASELINE in labels and finest != "age":
        times[BASELINE] = 0.0
    return times, finest


def order_of(labels: Sequence[str]) -> dict[str, float] | None:
    """Numbers that sort the labels, if they have an evident order."""
    places = (times_of(labels) or ({}, ""))[0]
    for label in (label for label in labels if label not in places):
        own = set(label.split())
        if label.isdecimal():
            places[label] = float(label)
        elif own & {"pre", "before"} or (own & EARLY and not own & LATE) or not label:
            places[label] = -1e12
        elif own & LATE:
            places[label] = 1e12
    return places if len(set(places.values())) == len(set(labels)) else None
