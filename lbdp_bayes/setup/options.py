"""The options that say what the model is. `fit`, `build_model` and `Fit.from_idata` share them."""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lbdp_bayes._files import PathLike
from lbdp_bayes.reading.tables.load import Source
from lbdp_bayes.setup.priors import PriorLike
from lbdp_bayes.setup.quality.clues import Verdicts
from lbdp_bayes.setup.reference import ReferenceContent
from lbdp_bayes.setup.selection import SelectionLike
from lbdp_bayes.setup.specification import ModelLike

_PLACEHOLDER = "{model options}"


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The keyword arguments that are common to those three.

    Parameters
    ----------
    model
        The name of a file in `models/`, or the path of your own; or a list, laid one over another.
        "draft" is a short run for a first look. A `Reference`, or its name or path, lends its
        rates and scales as priors, which suits a small study of like people.
    priors
        Priors by name, in the data's units, such as `{"gene_scale": "HalfNormal(0.05)"}`. A number
        fixes the parameter.
    covariates
        Columns, numeric or categorical, that shift the growth rate. "age" is age at first visit.
        "therapy | gene" gives each gene, or each group of any other column, its own effect.
        "therapy:sex" is an interaction, which brings both main effects with it.
    reference
        The category that each covariate's others are compared with, as in `{"smoking": "never"}`.
        By default it is the one that sorts first.
    exposures
        A table or file of `individual, exposure, start, end` and perhaps `dose`. While a window is
        open, the exposure's effect times the dose is added to the rates of that person's clones.
    exposures_by
        The groups that each have their own effect of an exposure, or None for one effect on all.
    change_point
        A column with the time at which each person's rates change, or blank if they do not.
    selection
        How the study chose its variants: a `Selection`, or "none". "auto" reads the rule off the
        table if its VAFs have a lower edge, and says what it found.
    competition
        Whether a person's clones share one pool of cells. By default they do, for read counts.
    structure
        What is known of pairs of clones, as a table or file of `first, second, relation`. The
        relation is "separate", "same", "first_contains" or "second_contains".
    weigh_calls
        Whether to weigh which calls are real clones and which samples are suspect, and learn the
        rates from those that are sound. By default they are weighed, for read counts.
    verdicts
        Your own verdicts on calls, as a column's name or a dict by clone. Each is "real", "false",
        "artefact", "blip", "noisy_site" or "germline", or blank for none.
    sample_covariates
        Columns that describe the sample, such as its batch. They change the measured VAF, and not
        the growth. Each category also has its own floor of errors.
    """

    model: ModelLike | ReferenceContent | Sequence[PathLike | ReferenceContent] = None
    priors: Mapping[str, PriorLike] | None = None
    covariates: str | Sequence[str] | None = None
    reference: Mapping[str, object] | None = None
    exposures: Source | None = None
    exposures_by: str | None = "gene"
    change_point: str | None = None
    selection: SelectionLike = "auto"
    competition: bool | None = None
    structure: Source | None = None
    weigh_calls: bool | None = None
    verdicts: Verdicts | None = None
    sample_covariates: str | Sequence[str] | None = None


def takes_model_options[Function: Callable[..., Any]](function: Function) -> Function:
    """Spell out a function's `**options` in its signature and its docstring, for `help`."""
    signature = inspect.signature(function)
    *stated, _ = signature.parameters.values()
    positional = [x for x in stated if x.kind != x.KEYWORD_ONLY]
    options = inspect.signature(ModelOptions).parameters.values()
    parameters = [*positional, *options, *stated[len(positional) :]]
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
    if function.__doc__ and ModelOptions.__doc__:  # `python -OO` removes them
        described = textwrap.dedent(ModelOptions.__doc__.partition("----------\n")[2]).strip()
        function.__doc__ = inspect.cleandoc(function.__doc__).replace(_PLACEHOLDER, described)
    return function
