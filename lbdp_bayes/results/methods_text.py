"""The methods paragraph of a paper. Each term's sentence is in its record, in `model/variables`."""

import re
from collections.abc import Iterator
from dataclasses import replace

from lbdp_bayes._errors import counted, some
from lbdp_bayes.model.variables import VARIABLES, variable_with_prior
from lbdp_bayes.results.convergence import diagnostics
from lbdp_bayes.results.mle_check import check_if_possible
from lbdp_bayes.results.record import USER, Record
from lbdp_bayes.setup.covariates import columns_of
from lbdp_bayes.setup.priors import ZERO
from lbdp_bayes.setup.quality.weighing import false_calls_in_words

# A sentence cites one of these as [name], which becomes its number.
_CITATIONS = {
    "long": "Long X, Kimmel M. An approximate maximum likelihood estimator for discretely "
    "observed linear birth-and-death processes.",
    "nelder": "Nelder JA, Pregibon D. An extended quasi-likelihood function. "
    "Biometrika 74, 221-232 (1987).",
    "nuts": "Hoffman MD, Gelman A. The No-U-Turn Sampler. JMLR 15, 1593-1623 (2014).",
    "pymc": "Abril-Pla O et al. PyMC: a modern, and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science 9, e1516 (2023).",
    "vehtari": "Vehtari A et al. Rank-normalization, folding, and localization: an improved R-hat "
    "for assessing convergence of MCMC. Bayesian Analysis 16, 667-718 (2021).",
}
_MOST_NAMES = 20


def _of_the_model(record: Record) -> Iterator[str]:
    chosen, problem = record.specification, record.problem
    yield f"We estimated the growth rates of {record.headline}."
    yield (
        "Each clone was modelled as a linear birth-death process [long], whose growth rate is its "
        f"birth rate minus its death rate, {record.arrays.scales.rate_unit}."
    )
    yield problem.likelihood.sentence
    if record.inherited:
        yield "AN EARLIER RELEASE MADE THIS FIT. CHECK THE TERMS BELOW AGAINST ITS MANUAL."
    source = f" ({chosen.reference_source.rstrip('.')})" if chosen.reference_source else ""
    if not record.has_hierarchy:
        yield f"The priors of the rates and of the noise came from an earlier cohort{source}."
    elif chosen.reference_source:
        yield (
            "The priors of the rates and of their scales came from a reference, widened to allow "
            f"for differences between studies{source}."
        )


def _of_the_terms(record: Record) -> Iterator[str]:
    chosen, problem = record.specification, record.problem
    exposures = problem.terms_of("exposure")
    names = {
        "covariates": some(
            [*columns_of(record.terms), *(x.label for x in record.terms if x.factors)], _MOST_NAMES
        ),
        "covariate_groups": some(
            dict.fromkeys(f"{x.covariate} by {x.by}" for x in record.terms if x.own_effects),
            _MOST_NAMES,
        ),
        "exposures": some((x.label for x in exposures), _MOST_NAMES),
        "exposures_by": exposures[0].by if exposures else None,
        "change_point": chosen.change_point,
        "sample_covariates": some(chosen.sample_covariates, _MOST_NAMES),
    }
    present = {variable_with_prior(name) for name, x in chosen.priors.items() if x != ZERO}
    for name, variable in VARIABLES.items():
        if name in present and variable.sentence:
            yield variable.sentence.format_map(names)
    if chosen.selection:
        yield (
            f"Variants were in the table for having {chosen.selection}. Each clone's reads were "
            "conditioned on that, so rates are those of detected clones."
        )


def _of_the_quality(record: Record) -> Iterator[str]:
    if (quality := record.problem.quality) is None:
        return
    yield (
        "Each call could be a real clone, a blip in one sample, a noisy site or a germline "
        f"variant, and informed the rates by its chance of being real. "
        f"{false_calls_in_words(quality)}"
    )
    if suspect := int((~quality.samples["used"]).sum()):
        yield f"We left out {counted(suspect, 'sample')} that may hold another person's blood."


def _of_the_sampling(record: Record) -> Iterator[str]:
    chosen, versions, (chains, draws) = record.specification, record.versions, record.shape
    ours = f"lbdp_bayes {versions['lbdp_bayes']} (model version {chosen.model_version})"
    run = f"{counted(chains, 'chain')} of {draws:,} draws"
    if record.sampler == USER:
        yield (
            f"That model of {ours} was extended by the user in PyMC {versions['pymc']} [pymc], and "
            f"sampled with {run}. DESCRIBE YOUR CHANGES AND YOUR SAMPLER HERE."
        )
    else:
        sampler = "PyMC" if record.sampler == "pymc" else f"nutpie {versions['nutpie']}"
        yield (
            f"The model was built with {ours} and PyMC {versions['pymc']} [pymc], and sampled by "
            f"the No-U-Turn sampler [nuts] of {sampler}: {run} after {chosen.sampler.tune:,} of "
            f"warm-up, with seed {record.seed}."
        )
    yield (
        "Convergence was judged by divergences, rank-normalised R-hat and effective sample size "
        f"(ESS) [vehtari]. {replace(diagnostics(record), advice='')}"
    )
    if (checked := check_if_possible(record)) is not None:
        misfits = int((checked["misfit"] != "none").sum())
        yield (
            "The mean and spread of the clones' own maximum likelihood estimates were compared "
            "with replicates of the study from the fitted model, and disagreed in "
            f"{misfits or 'none'} of {counted(len(checked), 'group')} of one gene and arm."
        )
    yield "We report posterior means with equal-tailed 95% credible intervals."


def methods_parts(record: Record) -> tuple[list[str], list[str]]:
    """The paragraphs, and the works that they cite by number."""
    model = [*_of_the_model(record), *_of_the_terms(record), *_of_the_quality(record)]
    paragraphs, cited = [" ".join(model), " ".join(_of_the_sampling(record))], list[str]()

    def numbered(match: re.Match[str]) -> str:
        if _CITATIONS[match[1]] not in cited:
            cited.append(_CITATIONS[match[1]])
        return f"[{cited.index(_CITATIONS[match[1]]) + 1}]"

    return [re.sub(rf"(?<= )\[({'|'.join(_CITATIONS)})\]", numbered, x) for x in paragraphs], cited


def methods_text(record: Record) -> str:
    """The text of `Fit.methods_text`."""
    paragraphs, cited = methods_parts(record)
    references = "\n".join(f"[{number}] {work}" for number, work in enumerate(cited, 1))
    return "\n\n".join([*paragraphs, references])
