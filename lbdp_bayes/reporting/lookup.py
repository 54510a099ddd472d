"""What the report holds of each person, as numbers from which the page draws their figure."""

from typing import Any

import numpy as np

from lbdp_bayes.results.people import clonal_structure
from lbdp_bayes.results.predictions import forecast
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions
from lbdp_bayes.results.summaries import summary
from lbdp_bayes.setup.design import follow_up

_DRAWS = 400
_LEAST_SHOWN = 0.2


def _rounded(values: Any, digits: int = 3) -> list[float | None]:
    return [float(f"{x:.{digits}g}") if np.isfinite(x) else None for x in values]


def people_data(record: Record) -> dict[str, Any] | None:
    """A clone is [name, variant, times, sizes, rate, forecast], each estimate with its bounds."""
    arrays, size = record.arrays, record.arrays.size_name
    if len(arrays.people) < 2:
        return None
    horizon = float(f"{(record.specification.follow_up or follow_up(arrays)) / 2:.1g}")
    ahead = forecast(record.thinned(_DRAWS), horizon, [], 0.95, None)
    rates = summary(record, "clone", SummaryOptions())[["mean", "lower", "upper"]].to_numpy()
    rows, cuts = record.cohort.to_frame(), arrays.first_observation(np.arange(1, len(rates)))
    times, sizes = (np.split(rows[x].to_numpy(float), cuts) for x in ("time", size))
    later = ahead[[size, "lower", "upper"]].to_numpy()

    people: dict[str, dict[str, list[Any]]] = {}
    for k, (name, person, variant) in enumerate(ahead[["individual", "mutation"]].itertuples()):
        numbers = _rounded(times[k], 6), *map(_rounded, (sizes[k], rates[k], later[k]))
        people.setdefault(person, {"clones": [], "pairs": []})["clones"].append(
            [name, variant, *numbers]
        )
    if record.problem.forests is not None:
        pairs = clonal_structure(record).query(f"p_separate <= {1 - _LEAST_SHOWN}")
        for (first, second), row in pairs.iterrows():
            chances = row[["p_separate", "p_same", "p_first_contains", "p_second_contains"]]
            people[row["individual"]]["pairs"].append([first, second, *_rounded(chances, 2)])
    return {
        "people": list(people.items()),
        "horizon": horizon,
        "is_vaf": size == "vaf",
        "time_label": arrays.scales.time_label,
    }
