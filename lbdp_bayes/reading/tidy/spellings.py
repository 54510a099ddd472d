"""One variant is one clone, however a person's visits spell it. Different variants stay apart."""

import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbdp_bayes._errors import some
from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.cohort.rows import UNSPECIFIED
from lbdp_bayes.reading.codes import combine
from lbdp_bayes.reading.column import Codes
from lbdp_bayes.reading.log import ReadingLog

_FRAMESHIFT = re.compile(r"(.*\d)([A-Z]?)fs(?:X(\d+)|[X?]*)")
_LINKS = ("protein", "cdna", "locus")


def _plain_cdna(change: str) -> str:
    """Without the bases that HGVS lets one leave out, and with ANNOVAR's order undone."""
    text = change.removeprefix("c.").upper()
    text = re.sub(r"^([ACGT])(\d+)([ACGT])$", r"\2\1>\3", text)
    return re.sub(r"(DEL|DUP)(?:[ACGT]+|\d+)(?=INS|$)", r"\1", text)


def _shared_start(first: str, second: str) -> int:
    pairs = zip(first, second, strict=False)
    return sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))


def _plain_locus(locus: str) -> str:
    """A VCF writes an indel with the base before it, and a MAF with a dash."""
    if not (match := re.fullmatch(r"(.*?)(\d{1,12}) ([ACGTN]+)>([ACGTN]+)", locus)):
        return locus
    chromosome, position, ref, alt = match.groups()
    end = _shared_start(ref[:0:-1], alt[:0:-1])
    ref, alt = ref[: len(ref) - end], alt[: len(alt) - end]
    start = _shared_start(ref, alt)
    ref, alt = ref[start:], alt[start:]
    return f"{chromosome}{int(position) + start - (not ref)} {ref or '-'}>{alt or '-'}"


class _Spelling(NamedTuple):
    """What one of a person's ways to write a variant says of it, and when it is used."""

    position: int
    facts: dict[str, str]
    times: set[float]


def _said(clone: list[_Spelling], name: str) -> set[str]:
    return {spelling.facts[name] for spelling in clone if name in spelling.facts}


def _could_be(clone: list[_Spelling], other: _Spelling) -> bool:
    """They must share a name, differ in nothing, and never be measured side by side."""
    same = {name for name, text in other.facts.items() if text in _said(clone, name)}
    differ = {name for name in other.facts.keys() - same if _said(clone, name)}
    # Transcripts differ in the residue that they give one change of DNA.
    excused = {"key", "protein", "residue", "stop"} if "cdna" in same else {"key"}
    is_apart = any(other.times & spelling.times for spelling in clone)
    return bool(same & set(_LINKS)) and differ <= excused and not is_apart


def _clones(spellings: list[_Spelling]) -> tuple[list[list[_Spelling]], list[_Spelling]]:
    """One person's clones, each with its fullest spelling first; and the spellings in doubt."""
    clones, doubtful = list[list[_Spelling]](), []
    for spelling in sorted(spellings, key=lambda x: -len(x.facts)):
        matches = [clone for clone in clones if spelling.facts["key"] in _said(clone, "key")]
        if len(matches := matches or [x for x in clones if _could_be(x, spelling)]) == 1:
            matches[0].append(spelling)
            continue
        by_name = spelling._replace(
            facts={x: spelling.facts[x] for x in spelling.facts.keys() & {"gene", "protein"}}
        )
        if matches or (len(spelling.times) == 1 and any(_could_be(x, by_name) for x in clones)):
            doubtful.append(spelling)
        clones.append([spelling])
    return clones, doubtful


def _facts(described: pd.DataFrame) -> pd.DataFrame:
    shift = described["protein"].str.extract(f"^{_FRAMESHIFT.pattern}$")
    return pd.DataFrame(
        {
            "key": described["key"].astype("str"),
            "gene": described["gene"].replace(UNSPECIFIED, ""),
            "protein": (shift[0] + "fs").fillna(described["protein"]),
            "residue": shift[1].fillna(""),
            "stop": shift[2].fillna(""),
            "cdna": described["cdna"].map(_plain_cdna),
            "locus": described["locus"].map(_plain_locus),
        }
    )


def _could_have_twins(described: pd.DataFrame) -> bool:
    """A quick no for most large tables."""
    has_dna = (described["cdna"] != "").any() or (described["locus"] != "").any()
    is_repeated = np.bincount(described["key"] + 1)[1:].max(initial=0) > 1
    return bool(
        has_dna
        or is_repeated
        or described["protein"].str.contains("fs", regex=False).any()
        or 0 < (described["gene"] == UNSPECIFIED).mean() < 1
    )


def join_spellings(
    person: Codes,
    variant: Codes,
    time: Floats,
    described: pd.DataFrame,
    names: pd.Series,
    log: ReadingLog,
) -> Codes:
    """For each row, the variant that has the fullest spelling of its clone."""
    if not _could_have_twins(described):
        return variant
    pair, first = combine([person, variant], len(person))
    pairs = (
        _facts(described).take(variant[first]).reset_index(drop=True).assign(person=person[first])
    )
    has_twin = np.any(
        [pairs.duplicated(["person", x], keep=False) & (pairs[x] != "") for x in (*_LINKS, "key")],
        axis=0,
    )
    has_twin &= pairs["key"].to_numpy() != "-1"
    if not has_twin.any():
        return variant
    times = pd.Series(time[has_twin[pair]]).groupby(pair[has_twin[pair]]).agg(set)
    fullest, written = variant[first], described["written"].to_numpy()[variant[first]]
    joined, doubtful = [], []
    for who, of_person in pairs[has_twin].groupby("person"):
        listed = of_person.drop(columns="person").to_dict("index").items()
        clones, unsure = _clones(
            [_Spelling(i, {k: v for k, v in row.items() if v}, times[i]) for i, row in listed]
        )
        doubtful += [f"{written[x.position]} in {names[who]}" for x in unsure]
        for positions in ([spelling.position for spelling in clone] for clone in clones):
            fullest[positions] = fullest[positions[0]]
            if len(spelt := dict.fromkeys(written[positions])) > 1:
                joined.append(f"{' = '.join(spelt)} in {names[who]}")
    if joined:
        log.notes.append(f"Spellings joined as one clone: {some(joined, 10)}.")
    if doubtful:
        log.cautions.append(
            "Kept as a clone of its own, though other visits may spell it differently: "
            f"{some(doubtful)}. If it is, spell it alike at every visit."
        )
    return fullest[pair]
