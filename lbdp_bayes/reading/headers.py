"""What a header means: a table of synonyms, and rules for units, visits and replicates."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

# Lower case, without punctuation or filler words. If a table has two, the earlier one is used.
SYNONYMS = {
    "individual": """individual individualid patient patientid subject subjectid participant
        participantid donor donorid person personid sardid pid eid iid usubjid caseid patientno
        patientnumber ptid studyid mouse mouseid animal id""",
    "sample": """sample sampleid tumorsamplebarcode samplename samplebarcode specimen specimenid
        barcode library libraryid""",
    "clone": "clone cloneid clonename series seriesid trajectory lineage",
    "gene": "gene genesymbol hugosymbol symbol genename generefgene hgncsymbol drivergene",
    "mutation": """mutation hgvspshort hgvsp proteinchange aachange aachangerefgene protein
        aminoacidchange aachangeensgene proteinvariant pchange variant hgvs mutationid variantid
        mutationname variantname alteration""",
    "cdna": "cdna hgvsc cdnachange nucleotidechange ntchange cdschange cchange dnachange",
    "chromosome": "chromosome chrom chr contig",
    "position": "position pos startposition start startpos genomicposition",
    "ref_allele": "refallele referenceallele",
    "alt_allele": "altallele tumorseqallele2 alternateallele alternativeallele variantallele",
    "sex": "sex gender biologicalsex",
    "age": """age agesample agesampling agevisit agedraw ageblooddraw agecollection sampleage
        visitage patientage agesamplecollection""",
    "baseline_age": """baselineage agebaseline ageenrolment ageenrollment agerecruitment ageentry
        agefirstvisit agefirstsample agebl ageinclusion""",
    "time": "time t",
    "elapsed": """elapsed elapsedtime timeelapsed followup followuptime timefollowup futime
        studytime visittime sampletime timesample""",
    "date": """date sampledate samplingdate collectiondate visitdate drawdate datesample
        datecollection datevisit datesampling datecollected blooddrawdate specimendate""",
    "birth_date": "birthdate datebirth dob birthday born",
    "baseline_date": "baselinedate datebaseline enrolmentdate enrollmentdate recruitmentdate",
    "alt": """alt altreads altcount taltcount altcounts altdepth mutcount mutantreads mutreads
        variantreads varreads altreadcount mutantcount variantcount alternatereads nalt adalt altad
        ao vd altallelecount supportingreads readsalt""",
    "ref": """ref refreads refcount trefcount refcounts refdepth wtcount wtreads wildtypereads
        referencereads refreadcount wildtypecount referencecount nref adref refad ro
        refallelecount readsref reference""",
    "depth": """depth totaldepth tdepth totalcount totalreads readdepth coverage dp totalcoverage
        sequencingdepth totalreadcount cov total""",
    "allele_depths": "ad allelicdepths alleledepths allelicdepth",
    "vaf": """vaf variantallelefrequency variantallelefraction variantallelefreq tumorvaf tvaf
        tumorf varfreq variantfrequency mutantallelefraction mutantallelefrequency allelefraction
        allelefrequency allelefreq alleleburden af""",
    "cell_fraction": """cellfraction mutantcellfraction clonalfraction clonefraction
        cancercellfraction ccf mcf""",
    "count": """count counts cells cellcount ncells numbercells clonesize size populationsize
        population abundance n""",
    "replicate": "replicate rep replicateid technicalreplicate",
    "copies": "copies ploidy",
    "halved": "halved",
    "censored": "censored",
    "detection_limit": "detectionlimit lod limitdetection",
}
MEASUREMENTS = ("alt", "ref", "depth", "allele_depths", "vaf", "cell_fraction", "count")
TIMES = ("age", "time", "elapsed", "date")

_ROLE_AND_RANK = {
    name: (role, rank)
    for role, names in SYNONYMS.items()
    for rank, name in enumerate(names.split())
}
_UNIT_WORDS = {
    "years": "year years yr yrs y",
    "months": "month months mo mos m",
    "weeks": "week weeks wk wks",
    "days": "day days d",
    "hours": "hour hours hr hrs h",
    "percent": "percent percentage pct perc",
    "fraction": "fraction frac proportion",
}
_UNIT = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_TIME_WORD = "|".join(word for word, unit in _UNIT.items() if unit not in ("percent", "fraction"))
_NUMBER = r"\d+(?:\.\d+)?"
_FILLER = re.compile(r"\b(?:at|of|in|to|the|on)\b")
_ADJUSTED = re.compile(r"\b(?:x ?)?adj(?:usted)?\b")
_SINCE = re.compile(r"\b(?:since|from|after|post) (?:first |study )?([a-z]+)(?: [01]\b)?")
_REPLICATE = re.compile(r"\b(?:replicate|rep|r|run) (\d+|[a-d])\b")
_TIMED_VISIT = re.compile(rf"\b(age|{_TIME_WORD}) ({_NUMBER})\b|\b({_NUMBER}) ({_TIME_WORD})\b")
_VISIT_WORDS = "visit|v|time point|timepoint|tp|t|phase|wave|w|follow up|followup|fu|exam|draw"
_VISITS = [
    re.compile(rf"\b(?:{_VISIT_WORDS}) (\d+)\b"),
    re.compile(r"\b(?:time|sample) (\d+)\b"),
    re.compile(r"\b(\d+)\b"),
    re.compile(r"\b(baseline|bl|pre|follow up|followup|fu|post)\b"),
]
_NAMED_VISITS = {"baseline": -1.0, "bl": -1.0, "pre": -1.0}
_FOLLOW_UP = 1e9  # sorts after every numbered visit
_STUDY_START = {"baseline", "bl", "visit", "v", "t", "sample", "start", "enrolment", "enrollment"}


@dataclass(frozen=True)
class Meaning:
    """`visit_unit` is set when the visit's number is its time, as in "VAF month 6"."""

    role: str
    rank: int = 0
    unit: str | None = None
    visit: float | None = None
    visit_unit: str | None = None
    replicate: str | None = None


def _words(header: str) -> str:
    text = unicodedata.normalize("NFKC", header[:200]).replace("%", " percent ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z]{2})", " ", text).lower()
    text = re.sub(r"\b(?:dd|mm|yyyy|yy)\b", " ", text)
    return " ".join(_FILLER.sub(" ", " ".join(re.findall(rf"[^\W\d_]+|{_NUMBER}", text))).split())


def unit_in(header: str) -> str | None:
    return next((_UNIT[word] for word in _words(header).split() if word in _UNIT), None)


def says_adjusted(header: str) -> bool:
    return bool(re.search(r"\bx ?adj", _words(header)))


def _stem(words: str) -> Meaning | None:
    """The meaning of a header that names no visit."""
    parts = _ADJUSTED.sub(" ", words).split()
    if found := _ROLE_AND_RANK.get("".join(parts)):
        return Meaning(*found)
    units = [part for part in parts if part in _UNIT]
    if not units:
        return None
    unit = _UNIT[units[-1]]
    parts.remove(units[-1])
    is_time = unit not in ("percent", "fraction")
    if is_time and "".join(parts) in ("", "study", "visit", "sample", "timepoint", "collection"):
        return Meaning("time", 2, unit) if parts or len(units[-1]) > 1 else None
    role, rank = _ROLE_AND_RANK.get("".join(parts), ("", 0))
    takes = ("age", "baseline_age", "time", "elapsed") if is_time else ("vaf", "cell_fraction")
    return Meaning(role, rank, unit) if role in (*takes, "detection_limit") else None


def _cut(words: str, match: re.Match[str]) -> str:
    return f"{words[: match.start()]} {words[match.end() :]}"


def _with_visit(words: str) -> Meaning | None:
    if meaning := _stem(words):
        return meaning
    if (timed := _TIMED_VISIT.search(words)) and (meaning := _stem(_cut(words, timed))):
        word, number = timed[1] or timed[4], timed[2] or timed[3]
        if meaning.role in MEASUREMENTS:
            return replace(meaning, visit=float(number), visit_unit=_UNIT.get(word, "age"))
    for pattern in _VISITS:
        for match in pattern.finditer(words):
            meaning = _stem(_cut(words, match))
            if meaning and meaning.role in (*MEASUREMENTS, *TIMES, "sample"):
                label = match[1]
                number = float(label) if label.isdigit() else _NAMED_VISITS.get(label, _FOLLOW_UP)
                return replace(meaning, visit=number)
    return None


@lru_cache(maxsize=4096)
def recognise(header: str) -> Meaning | None:
    words = _words(header)
    if since := _SINCE.search(words):
        meaning = _with_visit(_cut(words, since))
        if meaning and meaning.role in ("time", "elapsed"):
            if since[1] == "birth":
                return replace(meaning, role="age")
            # "Years since diagnosis" is the time only if the table has nothing better.
            return replace(meaning, role="elapsed", rank=0 if since[1] in _STUDY_START else 99)
    if replicate := _REPLICATE.search(words):
        meaning = _with_visit(_cut(words, replicate))
        if meaning and meaning.role in MEASUREMENTS:
            return replace(meaning, replicate=replicate[1])
    return _with_visit(words)
