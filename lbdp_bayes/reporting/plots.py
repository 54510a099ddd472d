"""Figures for papers, available as `lbdp_bayes.plots`.

Each takes and returns matplotlib axes or a figure. For traces, ranks and densities, pass
`Fit.idata` to ArviZ.
"""

from lbdp_bayes.reporting.arms import arms
from lbdp_bayes.reporting.calls import calls
from lbdp_bayes.reporting.effects import effects
from lbdp_bayes.reporting.paths import fitted, trajectories
from lbdp_bayes.reporting.people import person
from lbdp_bayes.reporting.power import power
from lbdp_bayes.reporting.predictive import predictive_check
from lbdp_bayes.reporting.rates import calibration, forest, onset, shrinkage, variance_shares

__all__ = [
    "arms",
    "calibration",
    "calls",
    "effects",
    "fitted",
    "forest",
    "onset",
    "person",
    "power",
    "predictive_check",
    "shrinkage",
    "trajectories",
    "variance_shares",
]
