"""Covariates' effects as means over all real clones, and not just over the ordinary ones.

The hierarchy's effects are those on ordinary clones. What sudden clones did beyond their expected
rates is regressed on the same terms, in each draw, and added. People's residuals are weighted anew
in each draw, so that the interval holds for such clones in general.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lbdp_bayes.model.linear import Derived, total
from lbdp_bayes.model.variation import ORDINARY
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.results.record import Record
from lbdp_bayes.setup.design import effect_places, term_of_group

# A gene or other group is drawn towards the rest as if by so many clones.
_CLONES_IN_A_PRIOR = 4.0


def _columns(place: Ints, values: Floats, width: int) -> sparse.csr_array:
    """A row for each clone, with its `values` at its `place`s."""
    clone = np.arange(len(place)).repeat(place.shape[1])
    return sparse.csr_array((values.ravel(), (clone, place.ravel())), (len(place), width))


def effects_with_sudden_clones(record: Record) -> dict[tuple[str, str], Floats]:
    """The draws of the effects, and what sudden clones add to each gene, by name and axis."""
    hierarchy, terms, draws = record.hierarchy, record.terms, record.draws
    (gene, genes), person = record.arrays.groups("gene"), record.arrays.groups("individual").codes
    if len(record.arrays.people) == 1:  # the table does not say whose each clone is
        person = np.arange(len(gene))
    spread, term = np.array([x.spread for x in terms]), term_of_group(terms)
    scaled, places = hierarchy.design / spread, effect_places(record.arrays, terms) - len(terms)
    blocks = [
        np.ones((len(gene), 1)),
        scaled,
        _columns(gene[:, None], np.ones(len(gene)), len(genes)),
        _columns(places.clip(0), scaled * (places >= 0), max(len(term), 1)),
    ]
    # A scaled term has a variance of about a quarter.
    widths, priors = (
        [x.shape[1] for x in blocks],
        [0.1, 0.1, _CLONES_IN_A_PRIOR, _CLONES_IN_A_PRIOR / 4],
    )
    design = sparse.hstack([sparse.csr_array(x) for x in blocks], "csr")
    weighted = design.T * record.problem.p_real
    solve = splu((weighted @ design + sparse.diags_array(np.repeat(priors, widths))).tocsc()).solve

    rng, coefficients = record.generator(None), []
    for block in np.array_split(np.arange(np.prod(record.shape)), record.shape[0] * 4):
        beyond = draws["growth_rate"][block] - draws["expected_rate"][block]
        beyond = (beyond * (draws["clone_kind"][block] != ORDINARY)).T
        residual = beyond - design @ solve(weighted @ beyond)
        reweighted = rng.standard_exponential((person.max() + 1, len(block)))[person] - 1
        coefficients.append(solve(weighted @ (beyond + reweighted * residual)).T)
    level, overall, of_genes, of_groups = np.hsplit(np.vstack(coefficients), np.cumsum(widths)[:-1])

    added = {"covariate": overall / spread}
    if len(term):
        added["covariate_group"] = (overall[:, term] + of_groups) / spread[term]
    results = {("gene_sudden_effect", "gene"): level + of_genes}
    for dim, values in added.items():
        of_ordinary = hierarchy.variables[f"{dim}_effect"]
        assert isinstance(of_ordinary, Derived)
        results[f"{dim}_effect", dim] = total(of_ordinary.parts, draws) + values
    return results
