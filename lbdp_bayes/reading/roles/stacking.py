"""Putting columns that stood side by side under one another."""

from dataclasses import replace

import numpy as np

from lbdp_bayes._errors import some
from lbdp_bayes.reading.advice import option, question
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.headers import Meaning
from lbdp_bayes.reading.limits import require_shape
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import YEARS_PER, Options
from lbdp_bayes.reading.roles.candidates import Candidate
from lbdp_bayes.reading.roles.proposal import Proposal

# Between visits a typical VAF changes by less than this. A change of unit is a factor of 100.
_MOST_CHANGE = 8


def stack_measure(role: str, parts: list[Column], options: Options, log: ReadingLog) -> Column:
    """The columns of one role at several visits, end to end and in one unit."""
    units = {part.unit for part in parts if part.unit}
    if role in ("vaf", "cell_fraction") and not options.vaf_unit:
        parts = _in_one_unit(parts, options, log)
    elif len(units) > 1 and units <= YEARS_PER.keys():
        parts = [
            replace(x.holding(x.text() + f" {x.unit}"), unit=None) if x.unit else x for x in parts
        ]
    return Column.stack(parts)


def _in_one_unit(parts: list[Column], options: Options, log: ReadingLog) -> list[Column]:
    """One header's % need not hold for the others, so each column's values have a say."""
    values = [part.rough_numbers(options.decimal) for part in parts]
    is_signed = [part.matches(".*%").any() for part in parts]
    is_percent = [
        part.unit == "percent" or signed or (part.unit is None and bool((numbers > 1).any()))
        for part, numbers, signed in zip(parts, values, is_signed, strict=True)
    ]
    percents = [x[x > 0] for x, known in zip(values, is_percent, strict=True) if known]
    if not sum(map(len, percents)) or all(is_percent):
        return parts
    typical, fractions = np.median(np.concatenate(percents)), []
    is_marked = any(part.unit == "percent" for part in parts) or any(is_signed)
    for part, numbers, known in zip(parts, values, is_percent, strict=True):
        if known or not (numbers > 0).any():
            continue
        ratio = typical / np.median(numbers[numbers > 0])
        if part.unit == "fraction" or (
            is_marked and 100 / _MOST_CHANGE < ratio < 100 * _MOST_CHANGE
        ):
            fractions.append(part.header)
        elif ratio > _MOST_CHANGE and is_marked:
            answers = {
                "it is in percent": option("vaf_unit", "percent"),
                "it holds fractions": "add '(fraction)' to its header",
            }
            raise question(f"Other visits are in percent, but is {part.header!r}?", answers)
        elif 100 / 2 < ratio < 100 * 2 and (numbers > 0).sum() > 3:
            log.cautions.append(
                f"{part.header!r} is far lower than other visits, but is read as a percent like "
                "them. If it holds fractions, add '(fraction)' to its header."
            )
    if not fractions:
        return parts
    if any(part.unit is None and part.header in fractions for part in parts):
        log.cautions.append(
            f"Read as fractions, by their values, though other visits are in percent: "
            f"{some(fractions)}. If they are in percent too, give {option('vaf_unit', 'percent')}."
        )

    for part in parts:
        log.decide_unit(part, "fraction" if part.header in fractions else "percent")

    def signed(part: Column) -> Column:
        return part.holding(part.labels().str.replace(r"(\d)$", r"\1%", regex=True))

    return [replace(x if x.header in fractions else signed(x), unit="fraction") for x in parts]


def stack_rest(
    proposal: Proposal, stacked: list[Candidate], tags: dict[str, list[str]]
) -> Proposal:
    """Repeat the other columns beside `stacked`. `tags` gives a role a label for each part."""
    parts = len(stacked[0].column.headers)
    length = len(stacked[0].column.rows) // parts
    require_shape(parts * length, len(proposal.columns) + len(stacked))
    template = stacked[0].column.take(np.arange(length))
    tagged = [
        Candidate(Column.stack([template.constant(label) for label in labels]), Meaning(role, -1))
        for role, labels in tags.items()
    ]
    repeated = proposal.take(np.tile(np.arange(length), parts))
    return replace(repeated, candidates=(*repeated.candidates, *stacked, *tagged))
