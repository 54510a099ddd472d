"""Bayesian growth rates of clones, from linear birth-death processes.

The names in `__all__` are the public interface; the subpackages are internal. Each name is
imported on first use, so that reading and estimating never wait for PyMC.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from lbdp_bayes._caches import give_pytensor_a_folder
from lbdp_bayes._errors import ConvergenceWarning, DataWarning, InputError
from lbdp_bayes._errors import announces_wait as _announces_wait

if TYPE_CHECKING:
    from lbdp_bayes.cohort.cohort import Cohort
    from lbdp_bayes.cohort.selection import Selection
    from lbdp_bayes.distributions.birth_death import (
        BirthDeath,
        GaussianBirthDeath,
        PseudoBirthDeath,
    )
    from lbdp_bayes.estimators.estimate import carrier_summary, estimate
    from lbdp_bayes.estimators.varying import (
        VaryingRates,
        estimate_varying,
        linear_trend,
        piecewise_constant,
    )
    from lbdp_bayes.process.exact import transition_logpmf
    from lbdp_bayes.process.simulate import simulate_counts
    from lbdp_bayes.reading.read import example_cohort, read_cohort
    from lbdp_bayes.reporting import plots
    from lbdp_bayes.reporting.report import write_report
    from lbdp_bayes.results.fit import Fit, compare, load
    from lbdp_bayes.results.fitting import build_model, fit
    from lbdp_bayes.results.reference import Reference, load_reference
    from lbdp_bayes.sampling.diagnostics import Diagnostics
    from lbdp_bayes.simulation.cohort import Simulation, simulate_cohort
    from lbdp_bayes.simulation.faults import Faults
    from lbdp_bayes.simulation.population import simulate_population
    from lbdp_bayes.simulation.stem_cells import Treatment
    from lbdp_bayes.studies.holdout import Holdout, holdout
    from lbdp_bayes.studies.planning.plan import plan
    from lbdp_bayes.studies.runner import Outcome, run_many

__version__ = "0.3.0"

give_pytensor_a_folder()

_HOMES = {
    "cohort.cohort": ["Cohort"],
    "cohort.selection": ["Selection"],
    "simulation.faults": ["Faults"],
    "simulation.population": ["simulate_population"],
    "simulation.stem_cells": ["Treatment"],
    "reading.read": ["example_cohort", "read_cohort"],
    "simulation.cohort": ["Simulation", "simulate_cohort"],
    "distributions.birth_death": ["BirthDeath", "GaussianBirthDeath", "PseudoBirthDeath"],
    "estimators.estimate": ["carrier_summary", "estimate"],
    "estimators.varying": [
        "VaryingRates",
        "estimate_varying",
        "linear_trend",
        "piecewise_constant",
    ],
    "sampling.diagnostics": ["Diagnostics"],
    "process.exact": ["transition_logpmf"],
    "process.simulate": ["simulate_counts"],
    "reporting.report": ["write_report"],
    "results.fit": ["Fit", "compare", "load"],
    "results.fitting": ["build_model", "fit"],
    "results.reference": ["Reference", "load_reference"],
    "studies.planning.plan": ["plan"],
    "studies.holdout": ["Holdout", "holdout"],
    "studies.runner": ["Outcome", "run_many"],
}

__all__ = [
    "BirthDeath",
    "Cohort",
    "ConvergenceWarning",
    "DataWarning",
    "Diagnostics",
    "Faults",
    "Fit",
    "GaussianBirthDeath",
    "Holdout",
    "InputError",
    "Outcome",
    "PseudoBirthDeath",
    "Reference",
    "Selection",
    "Simulation",
    "Treatment",
    "VaryingRates",
    "build_model",
    "carrier_summary",
    "compare",
    "estimate",
    "estimate_varying",
    "example_cohort",
    "fit",
    "holdout",
    "linear_trend",
    "load",
    "load_reference",
    "piecewise_constant",
    "plan",
    "plots",
    "read_cohort",
    "run_many",
    "simulate_cohort",
    "simulate_counts",
    "simulate_population",
    "transition_logpmf",
    "write_report",
]


def _module(name: str) -> Any:
    load = importlib.import_module
    if (name := f"{__name__}.{name}") not in sys.modules:
        load = _announces_wait("loading libraries")(load)
    return load(name)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return _module("reporting.plots")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_module(home), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
