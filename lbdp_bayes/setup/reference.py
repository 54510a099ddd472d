"""What a cohort taught, with nothing of any one person in it. Its parts mirror its JSON file."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lbdp_bayes._errors import InputError, counted, require_choice, some
from lbdp_bayes._files import PathLike, bundled
from lbdp_bayes.cohort.arrays import CohortArrays, Scales
from lbdp_bayes.cohort.selection import Selection
from lbdp_bayes.setup.design import Term
from lbdp_bayes.setup.likelihoods import LIKELIHOODS
from lbdp_bayes.setup.priors import parse_prior

FORMAT, FORMAT_VERSION = "lbdp_bayes reference", 1
_LARGEST_FILE = 20_000_000
# A patient is unlike the population at this factor beyond the range of its depths or follow-ups.
_UNLIKE = 2

# A posterior mean and standard deviation.
type Estimate = tuple[float, float]
# The 5%, 50% and 95% quantiles over a cohort's clones.
type Range = tuple[float, float, float]


@dataclass(frozen=True)
class Population:
    """Who was studied, and how. None is for what the table did not show.

    `first_vaf` has pairs of a share of the clones and the fitted VAF that they were under at the
    first visit.
    """

    people: int
    people_screened: int | None
    clones: int
    age: Range | None
    depth: Range | None
    follow_up: Range
    visits: Range
    selection: Selection | None
    scales: Scales
    first_vaf: list[tuple[float, float]]


@dataclass(frozen=True)
class Group:
    """The whole cohort, or one gene. `rate` is that of a mutation which is not listed.

    `control_rate` is its clones' mean in the reference category of the first covariate. `spread`
    is how far they differ for their arm and their hotspots. `size_rank` is the mean rank of its
    clones' first sizes among all, from 0 to 1.
    """

    rate: Estimate
    carriers: int
    clones: int
    control_rate: Estimate
    spread: float
    size_rank: float


@dataclass(frozen=True)
class Effect:
    """A covariate's effect: overall, in some groups, and its spread between groups."""

    term: Term
    overall: Estimate
    by_group: dict[str, Estimate]
    between_groups: float


@dataclass(frozen=True, repr=False)
class ReferenceContent:
    """`unseen` has the spread of the effect of a gene, mutation or person that is not listed.

    The standard deviation of one of the `mutations` includes how far its clones differ as a
    hotspot's do. `group_spreads` goes by gene and arm. `priors` are those for new clones, and
    `draws` has a few joint draws of the scales and of the noise.
    """

    source: str
    made_with: str
    likelihood: str
    population: Population
    cohort: Group
    genes: dict[str, Group]
    mutations: dict[str, Estimate]
    effects: list[Effect]
    unseen: dict[str, float]
    group_spreads: dict[str, float]
    priors: dict[str, dict[str, Any]]
    draws: dict[str, list[float]]

    def __repr__(self) -> str:
        population = self.population
        lines = [
            f"Reference of {counted(population.clones, 'clone')} in "
            f"{counted(population.people, 'person')}",
            f"  Source:     {self.source}",
            f"  Population: {population_in_words(population)}",
            f"  Genes:      {some(self.genes, 12) or 'none'}",
            f"  Mutations:  {some(self.mutations) or 'none'}",
        ]
        return "\n".join(lines)


def _span(values: Range) -> str:
    return " to ".join(f"{x:,.4g}" if x < 1e4 else f"{x:,.0f}" for x in dict.fromkeys(values[::2]))


def population_in_words(population: Population) -> str:
    """Its ranges, which hold nine clones in ten, and its rule."""
    unit = population.scales.time_unit or "units of time"
    parts = [
        population.age and f"aged {_span(population.age)} at the first visit",
        f"followed for {_span(population.follow_up)} {unit}",
        population.depth and f"read at a depth of {_span(population.depth)}",
        population.selection and f"with {population.selection}",
    ]
    return ", ".join(part for part in parts if part)


def is_far_from(values: Any, usual: Range) -> np.ndarray:
    """Which depths or lengths of follow-up are well outside the population's."""
    return (np.asarray(values) < usual[0] / _UNLIKE) | (np.asarray(values) > usual[2] * _UNLIKE)


def unlike_population(population: Population, new: CohortArrays) -> Iterator[str]:
    """A caution for each of age, depth and follow-up in which some new clones stand out."""

    def caution(is_unlike: np.ndarray, what: str, usual: Range, harm: str) -> Iterator[str]:
        if (names := new.clones.index[is_unlike]).size:
            yield (
                f"The {what} of {counted(len(names), 'clone')} ({some(names)}) is unlike the "
                f"reference's, which is mostly {_span(usual)}. {harm}"
            )

    first, last = (new.clones[x].to_numpy() for x in ("first_time", "last_time"))
    if population.age and new.scales.time_is_age:
        lowest, _, highest = population.age
        margin = (highest - lowest) / 4
        is_unlike = (first < lowest - margin) | (first > highest + population.follow_up[1])
        yield from caution(is_unlike, "age", population.age, "Clones may grow otherwise then.")
    elif population.age:
        yield f"The table has no ages, so check that they are near {_span(population.age)}."
    if population.depth and new.sequencing is not None:
        is_far = is_far_from(new.sequencing.depth, population.depth)
        is_unlike = np.bincount(new.clone[new.visit], is_far) > 0
        yield from caution(is_unlike, "depth", population.depth, "Its noise may not apply.")
    is_unlike = (last > first) & is_far_from(last - first, population.follow_up)
    harm = "Clones may vary otherwise over such a time."
    yield from caution(is_unlike, "follow-up", population.follow_up, harm)


def _lines(value: Any, indent: str = "") -> str:
    """JSON that a person can read, with each list of numbers and each gene on one line."""
    if not (isinstance(value, dict) and value and len(indent) < 4):
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    inner = indent + "  "
    entries = (f"{inner}{_lines(name)}: {_lines(part, inner)}" for name, part in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def as_json(reference: ReferenceContent) -> str:
    """The text of its file."""
    return _lines({"format": FORMAT, "format_version": FORMAT_VERSION} | asdict(reference)) + "\n"


def _numbers(values: Any, count: int | None = None) -> Any:
    numbers = tuple(float(x) for x in values)
    if not all(map(math.isfinite, numbers)) or len(numbers) != (count or len(numbers) or 1):
        raise ValueError(f"{values} is not {count or 'some'} finite numbers")
    return numbers


def _group(saved: dict[str, Any]) -> Group:
    estimates = {name: _numbers(saved[name], 2) for name in ("rate", "control_rate")}
    _numbers(saved[name] for name in ("carriers", "clones", "spread", "size_rank"))
    return Group(**saved | estimates)


def _effect(saved: dict[str, Any]) -> Effect:
    by_group = {name: _numbers(x, 2) for name, x in saved["by_group"].items()}
    term: dict[str, Any] = saved["term"]
    term |= {name: tuple(term[name]) for name in ("groups", "factors")}
    overall, between_groups = _numbers(saved["overall"], 2), float(saved["between_groups"])
    return Effect(Term(**term), overall, by_group, between_groups)


def _population(saved: dict[str, Any]) -> Population:
    parts = {x: saved[x] and _numbers(saved[x], 3) for x in ("age", "depth", "follow_up", "visits")}
    parts["selection"] = saved["selection"] and Selection(**saved["selection"])
    parts["scales"] = Scales(**saved["scales"])
    parts["first_vaf"] = [_numbers(x, 2) for x in saved["first_vaf"]]
    return Population(**saved | parts)


def _parsed(saved: dict[str, Any]) -> ReferenceContent:
    require_choice(saved["likelihood"], LIKELIHOODS, "likelihood")
    scales = saved["draws"]["clone_scale"]
    return ReferenceContent(
        source=str(saved["source"]),
        made_with=str(saved["made_with"]),
        likelihood=saved["likelihood"],
        population=_population(saved["population"]),
        cohort=_group(saved["cohort"]),
        genes={name: _group(x) for name, x in saved["genes"].items()},
        mutations={name: _numbers(x, 2) for name, x in saved["mutations"].items()},
        effects=[_effect(x) for x in saved["effects"]],
        unseen={x: float(saved["unseen"][x]) for x in ("gene", "mutation", "individual", "arm")},
        group_spreads={name: float(x) for name, x in saved["group_spreads"].items()},
        priors={name: parse_prior(name, x).to_dict() for name, x in saved["priors"].items()},
        draws={name: list(_numbers(x, len(scales))) for name, x in saved["draws"].items()},
    )


def bundled_references() -> dict[str, Path]:
    """Those that ship with the package, by name."""
    return {path.stem: path for path in sorted(bundled("models").glob("*.json"))}


def is_a_reference(path: Path) -> bool:
    """Whether the file begins as ours do."""
    with path.open(encoding="utf-8", errors="replace") as file:
        return f'"format": "{FORMAT}"' in file.read(200)


def read_reference(name: PathLike) -> ReferenceContent:
    """From a file, or one that ships with the package."""
    path, known = Path(name), bundled_references()
    path = known.get(name, path) if isinstance(name, str) else path
    remedy = f"Give a file that Reference.save wrote, or one of: {some(known)}."
    if not path.is_file():
        raise InputError("There is no such reference.", remedy, file=str(name))
    try:
        with path.open(encoding="utf-8-sig") as file:
            saved = json.loads(file.read(_LARGEST_FILE))
        is_ours = saved["format"] == FORMAT
    except (ValueError, KeyError, TypeError, RecursionError):
        is_ours = False
    if not is_ours:
        raise InputError("It is damaged, or not a reference.", remedy, file=path.name)
    if (version := saved.get("format_version")) != FORMAT_VERSION:
        cause = f"The reference has format {version}, and this release reads {FORMAT_VERSION}."
        raise InputError(cause, "Upgrade lbdp_bayes.", file=path.name)
    try:
        return _parsed(saved)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        cause = f"The reference is damaged: {fault}."
        raise InputError(cause, "Use another copy.", file=path.name) from error
