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
_CYCLE = re.compile(r"\b(?:cycle|cyc|cy|c) (\d+) (?:day|d) (\d+)\b")
_SEVERAL_UNITS = re.compile(rf"\b{_NUMBER} (?:{_UNIT})(?: (?:and )?{_NUMBER} (?:{_UNIT}))+\b")
# "Day 29 pre-dose" is on day 29.
_AROUND_A_DOSE = re.compile(r"\b(?:pre|before|prior(?: to)?) (?:dos(?:e|ing)|infusion|injection)\b")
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
    """The words of the text that lie outside the match."""
    return " ".join(f"{text[: match.start()]} {text[match.end() :]}".split())


def labels_in(text: str) -> Iterator[tuple[str, str]]:
    """Each way to find a visit's label among some words: that label, and the other words."""
    for match in (match for pattern in _TIMED for match in pattern.finditer(text)):
        rest, sign = without(text, match), {"minus": "-", "dash": "~", None: ""}[match["sign"]]
        is_a_day = match.re is _TIMED[0]
        about = _AROUND_A_DOSE.sub(" ", rest) if is_a_day else rest
        if {"before", "prior", "pre"} & set(about.split()):
            sign = "-"
        yield f"{TIME_UNIT.get(match['unit'], 'age')} {sign}{float(match['number']):.10g}", rest
    for match in (match for pattern in _NUMBERED for match in pattern.finditer(text)):
        yield match[1].lstrip("0") or "0", without(text, match)
    for match in _NAMED.finditer(text):
        yield BASELINE if match[1] else "follow up", without(text, match)


def _in_one_unit(match: re.Match[str]) -> str:
    """1 year 6 months is 18 months. Units that do not fall from left to right are left."""
    parts = re.findall(rf"({_NUMBER}) ({_UNIT})\b", match[0])
    years = [YEARS_PER[TIME_UNIT[unit]] for _, unit in parts]
    if years != sorted(set(years), reverse=True):
        return match[0]
    total = sum(float(number) * each for (number, _), each in zip(parts, years, strict=True))
    return f"{total / years[-1]:.10g} {parts[-1][1]}"


def _says_no_more(rest: str) -> bool:
    """Whether the words beside a time leave it as it is. The number of its visit does."""
    rest = _NUMBERED[0].sub(" ", rest)
    return not re.search(r"\d|\bhalf\b", rest)


def has_cycle(text: str) -> bool:
    """Whether the words name a cycle and a day, as "c 2 d 15" does."""
    return bool(_CYCLE.search(text))


def label_of(text: str, cycle_days: float | None = None) -> str:
    """One spelling for all the ways to write a visit's label, from `as_words`.

    It states a time only if no other number is left over.
    """
    text = re.sub(r" arm \d+$", "", text)  # REDCap's
    text = " ".join(_ORDINALS.get(word, word) for word in text.split())
    if cycle_days:
        text = _CYCLE.sub(lambda x: f"day {(int(x[1]) - 1) * cycle_days + int(x[2]):.10g}", text)
    text = _SEVERAL_UNITS.sub(_in_one_unit, text)
    for label, rest in labels_in(text):
        if _says_no_more(rest) if is_timed(label) else _IDLE.issuperset(rest.split()):
            return label
    return " ".join(word for word in text.split() if word not in _IDLE) or text


def is_timed(label: str) -> bool:
    """Whether a result of `label_of` states a time."""
    return bool(re.fullmatch(rf"(age|{'|'.join(YEARS_PER)}) [-~]?[\d.e+]+", label))


def are_years(labels: Sequence[str]) -> bool:
    """Whether every label is a calendar year."""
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
        label_words = set(label.split())
        if label.isdecimal():
            places[label] = float(label)
        elif (
            label_words & {"pre", "before"}
            or (label_words & EARLY and not label_words & LATE)
            or not label
        ):
            places[label] = -1e12
        elif label_words & LATE:
            places[label] = 1e12
    return places if len(set(places.values())) == len(set(labels)) else None
