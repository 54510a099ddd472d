"""A cohort's extra columns as one value per clone."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, counted, logger, require_choice, some, warn
from lbdp_bayes.cohort.arrays import CohortArrays
from lbdp_bayes.cohort.cells import Floats


def clone_values(arrays: CohortArrays, name: str) -> pd.Series:
    """The first value that each clone has. "age" is the age at its first visit."""
    if name not in arrays.covariates and name.lower() == "age":
        if arrays.scales.time_is_age is False:
            raise InputError("The table's time is not an age.", "Add a baseline age or birth date.")
        return arrays.clones["first_time"]
    require_choice(name, arrays.covariates, "covariate")
    grouped = arrays.covariates[name].groupby(arrays.clone[arrays.visit])
    return grouped.first().set_axis(arrays.clones.index)


def changing_clones(arrays: CohortArrays, name: str) -> pd.Index:
    """The names of the clones in which this column has more than one value."""
    values = arrays.covariates[name].groupby(arrays.clone[arrays.visit]).nunique()
    return arrays.clones.index[values > 1]


def require_complete(values: pd.Series, name: str) -> None:
    """Raise an `InputError` that names the clones which lack a value."""
    if len(missing := values.index[values.isna()]):
        raise InputError(
            f"{name} is missing for {counted(len(missing), 'clone')}: {some(missing)}.",
            "Fill it in (as a category of its own, if need be), or remove those rows yourself.",
            column=name,
        )


def change_points(arrays: CohortArrays, name: str, allow_missing: bool = True) -> Floats:
    """Each clone's change point, on the cohort's time axis. It is +inf where there is none."""
    values = clone_values(arrays, name)
    if not pd.api.types.is_numeric_dtype(values):
        raise InputError(
            "A change point must be a number on the same scale as time, such as an age.",
            "Leave it blank for people who have none.",
            column=name,
        )
    if name in arrays.covariates and len(changing := changing_clones(arrays, name)):
        warn(f"{name} changes over time in {some(changing)}, and only its first value is used.")
    person = arrays.groups("individual").codes
    if person.max() > 0:
        values = values.fillna(values.groupby(person).transform("first"))
    if not allow_missing:
        require_complete(values, name)
    elif blank := int(values.isna().sum()):
        logger.info(f"{name} is blank for {counted(blank, 'clone')}, whose rate does not change.")
    return values.to_numpy(float, na_value=np.inf)
