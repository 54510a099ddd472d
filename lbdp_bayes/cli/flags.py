"""The command's flags. Each is named for the argument of the library that it sets."""

import argparse
from typing import Any

_LEVELS = ("cohort", "gene", "mutation", "individual", "clone")

type Flags = dict[str, dict[str, Any]]


def _effect(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


_YES_OR_NO = argparse.BooleanOptionalAction
READING: Flags = {
    "reading": {"metavar": "FILE", "help": "one that check --save wrote; nothing is then guessed"},
    "samples": {
        "metavar": "FILE",
        "action": "append",
        "help": "a sample sheet with each sample's person and time",
    },
    "sheet": {"action": "append", "help": "a worksheet of an xlsx file; may be repeated"},
    "tissue": {"help": "the one to keep, or 'separate'"},
    "depth": {"type": int, "help": "a nominal depth, for VAF without one"},
    "detection_limit": {"type": float, "metavar": "VAF", "help": "uncalled visits are below this"},
    "vaf_unit": {"choices": ["fraction", "percent"]},
    "time_unit": {"choices": ["years", "months", "weeks", "days", "hours"]},
    "day_first": {"action": _YES_OR_NO, "help": "whether 01/02/2010 is in February"},
    "cycle_days": {"type": float, "metavar": "N", "help": "for visits labelled as in C2D15"},
    "x_halved": {"action": _YES_OR_NO, "help": "whether X-linked values in men are halved"},
    "wild_type_cells": {"type": float, "metavar": "N", "help": "default: 200000"},
    "vaf_transform": {"choices": ["exact", "long-kimmel"]},
    "header_row": {"type": int, "metavar": "N", "help": "counting from 1"},
    "separator": {"help": "one character, or 'whitespace'"},
    "decimal": {"metavar": "MARK", "help": "'.' or ','"},
    "encoding": {"help": "such as cp1250"},
}
ESTIMATING: Flags = {
    "method": {"help": "approx (default), galton-watson, gaussian, saddlepoint or exact"},
    "by": {"choices": _LEVELS, "help": "default: clone"},
    "ci_prob": {"type": float, "help": "default: 0.95"},
}
FITTING: Flags = {
    "likelihood": {"help": "auto (default), reads, exact, pseudo or gaussian"},
    "model": {
        "action": "append",
        "help": "draft, another bundled model, a TOML file or a reference; may be repeated",
    },
    "covariates": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "or 'COLUMN | gene'; may be repeated",
    },
    "exposures": {"metavar": "FILE", "help": "a table of individual, exposure, start, end, dose"},
    "exposures_by": {"metavar": "GROUP", "help": "gene (default), another column, or none"},
    "competition": {"action": _YES_OR_NO, "help": "whether a person's clones share one pool"},
    "structure": {"metavar": "FILE", "help": "known pairs of clones: first, second, relation"},
    "weigh_calls": {"action": _YES_OR_NO, "help": "whether to allow for false calls and swaps"},
    "verdicts": {"metavar": "COLUMN", "help": "your own verdict on each call: real or false"},
    "sample_covariates": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "such as a batch, which changes the measured VAF; may be repeated",
    },
    "change_point": {"metavar": "COLUMN", "help": "when each person's rates change"},
    "sampler": {"choices": ["auto", "compiled", "pymc"], "help": "default: auto"},
    "draws": {"type": int, "help": "per chain"},
    "tune": {"type": int, "help": "warm-up steps per chain"},
    "chains": {"type": int},
    "cores": {"type": int},
    "target_accept": {"type": float},
    "seed": {"type": int},
    "progress": {"action": _YES_OR_NO},
    "log_likelihood": {"action": _YES_OR_NO, "help": "save it too, for LOO"},
}
WRITING: Flags = {
    "scale": {"choices": ["rate", "percent", "doubling_time"], "help": "of the summaries"},
    "margin": {"type": float, "metavar": "RATE", "help": "rates within this of 0 are static"},
    "export_draws": {"choices": [*_LEVELS, "fastest"], "help": "write 1,000 draws of these rates"},
    "forecast": {"type": float, "metavar": "TIME", "help": "write forecasts for so long ahead"},
}
SELECTING: Flags = {
    "selection": {"metavar": "VAF", "help": "the lowest that was kept, as 0.02; or auto, or none"},
    "selection_at": {"choices": ["first", "last", "any"], "help": "its visit; default: any"},
    "min_reads": {"type": int, "help": "the fewest mutant reads that were kept"},
}
SIMULATING: Flags = {
    "clones": {"type": int},
    "genes": {"type": int},
    "individuals": {"type": int},
    "visits": {"type": int},
    "interval": {"type": float, "help": "mean years between visits"},
    "depth": {"type": int, "help": "reads per visit"},
    "start_cells": {"type": float, "help": "median size at the first visit"},
    "growth_rate": {"type": float},
    "turnover": {"type": float},
    "method": {"choices": ["exact", "gillespie", "tau-leap"]},
    "seed": {"type": int},
}
PLANNING: Flags = {
    "gene": {"nargs": "+", "help": "one, or a set; default: any"},
    "effect": {
        "type": _effect,
        "nargs": "+",
        "required": True,
        "help": "added to the rate, as -0.05; or a reduction, as 50%%",
    },
    "visits": {
        "type": float,
        "nargs": "+",
        "action": "append",
        "required": True,
        "metavar": "TIME",
        "help": "as in --visits 0 0.5; may be repeated",
    },
    "people": {"type": int, "nargs": "+", "metavar": "N", "help": "carriers in both arms together"},
    "power": {"type": float, "nargs": "+", "help": "find the people for this; default: 0.8"},
    "depth": {"type": int, "nargs": "+", "help": "default: the pilot's"},
    "threshold": {"type": float, "nargs": "+", "metavar": "VAF", "help": "to enter, as 0.02"},
    "dropout": {"type": float, "metavar": "SHARE", "help": "who leave before the last visit"},
    "treated_share": {"type": float, "metavar": "SHARE", "help": "default: 0.5"},
    "check": {
        "type": int,
        "metavar": "FITS",
        "help": "fit so many simulated trials of each design",
    },
    "seed": {"type": int},
}


def given(arguments: argparse.Namespace, flags: Flags) -> dict[str, Any]:
    """Only the flags that were set, so that the library's defaults are the only ones."""
    return {name: value for name in flags if (value := getattr(arguments, name)) is not None}
