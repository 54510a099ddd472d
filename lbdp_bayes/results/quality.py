"""The tables of calls and of samples, and the effects of what a sample was."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, announces_wait
from lbdp_bayes.results.record import Record
from lbdp_bayes.results.scales import SummaryOptions, describe
from lbdp_bayes.setup.quality.weighing import Quality, weigh


@announces_wait("weighing the calls")
def _quality_of(record: Record) -> Quality:
    """A fit that took every row as it came is weighed now, and has used them all."""
    problem = record.problem
    if problem.quality is not None:
        return problem.quality
    if record.specification.likelihood != "reads" or not record.has_hierarchy:
        raise InputError(
            "Calls and samples are weighed against the read counts of a whole cohort.",
            "Fit one with likelihood='reads'.",
        )
    found = weigh(record.cohort, record.specification.selection, problem.arms)
    return Quality(found.calls.assign(used=True), found.samples.assign(used=True))


def call_summary(record: Record) -> pd.DataFrame:
    """The table of `Fit.call_summary`."""
    clones = record.arrays.clones[["individual", "gene", "mutation"]]
    calls = _quality_of(record).calls.drop(columns=["background", "steady", "in_pool"])
    if calls["substitution"].isna().all():
        calls = calls.drop(columns="substitution")
    return calls.set_axis(clones.index).join(clones)


def sample_summary(record: Record) -> pd.DataFrame:
    """The table of `Fit.sample_summary`."""
    return _quality_of(record).samples.set_index(["individual", "time"])


def sample_effect_summary(record: Record, ci_prob: float) -> pd.DataFrame:
    """The table of `Fit.covariate_summary` for the level "sample"."""
    if not (terms := record.problem.sample_terms):
        raise InputError("The model has no sample covariates.", "Fit with sample_covariates=.")
    draws, index = record.draws, pd.Index([x.label for x in terms], name="covariate")
    table = describe(record, draws["sample_effect"], "p_positive", SummaryOptions(ci_prob))
    floor = np.full(len(terms), np.nan)
    if "sample_floor_effect" in draws:
        floors = draws["error_floor"] * np.exp(draws["sample_floor_effect"])
        floor[[x.category is not None for x in terms]] = np.median(floors, axis=0)
    return table.set_axis(index).assign(
        vaf_ratio=np.exp(np.median(draws["sample_effect"], axis=0)),
        error_floor=floor,
        reference=[x.reference or "per unit" for x in terms],
    )
