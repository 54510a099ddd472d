"""The hierarchy: every parameter and effect of a problem, and what each adds to a clone.

This is the one place where it is written. The PyMC model, the sampler's density and the
predictions are all made from it.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lbdp_bayes._errors import InputError
from lbdp_bayes.model.linear import Derived, Effect, Parameter, Part, Scale, total
from lbdp_bayes.model.variables import VARIABLES
from lbdp_bayes.process.compiled import Floats, Ints
from lbdp_bayes.setup.arms import arms_of, large_groups
from lbdp_bayes.setup.covariates import design_matrix
from lbdp_bayes.setup.design import Term, effect_places, term_of_group
from lbdp_bayes.setup.priors import FIXED, ZERO, Prior
from lbdp_bayes.setup.problem import Problem

# With fewer clones of a mutation, their spread cannot be told from one fast clone.
_FEWEST_FOR_A_SPREAD = 5
# How far a treatment may shift sizes, in log odds. It is wide, so that sizes cannot set an effect.
_SIZES_BY_TREATMENT = 4.0
# Only this share of a clone's own variance has heavy tails, or like clones would be drawn in.
HEAVY_SHARE = 0.5
_STANDARD_NORMAL = Prior("Normal", {"mu": 0.0, "sigma": 1.0})
_CLONE = ("clone",)
_COMMON = 0.1  # as a share of the clones


def _mean_of_common_groups(effect: Part, codes: Ints) -> list[Part]:
    """With this the baseline is well known. `cohort_rate` alone forms a ridge with `size_mean`."""
    share = np.bincount(codes) / len(codes)
    common = np.flatnonzero(share >= _COMMON).tolist()
    return [Part(effect.name, k, share[k] / share[common].sum()) for k in common]


class Hierarchy:
    """A problem's variables, in an order in which each depends only on those before it.

    The lists of parts and of scales have a value for each clone.

    Attributes
    ----------
    variables, coords
        The records by name, and the labels along each of their dimensions.
    used_priors
        The names of the priors that the model has.
    expected
        A clone's rate before its own effect.
    steady, heavy, passing
        The spreads of its rate around that. The last two take the factor of its class, and the
        last does not outlast its visits.
    timed
        For each of the problem's `windows`, what a unit of dose adds to its rate.
    baseline
        The mean pace of clones that were treated as it was, which says nothing of its size.
    size
        The mean of its log odds at the anchor, if its pace is the baseline.
    sudden
        The odds that it is cleared, and that it rises from nothing, if the model has those.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._priors = problem, problem.specification.priors
        self.design = design_matrix(problem.arrays, problem.terms)
        self.variables: dict[str, Parameter | Effect | Derived] = {}
        self.coords: dict[str, Any] = {"clone": problem.arrays.clones.index}
        self.used_priors: set[str] = set()
        self.expected: list[Part] = []
        self.steady: list[Scale] = []
        self.heavy: list[Scale] = []
        self.passing: list[Scale] = []
        self.timed: list[list[Part]] = []
        self.baseline: list[Part] = []
        self.size: list[Part] = []
        self.sudden: list[Part] = []
        self.hotspots: Scale | None = None
        self._each = np.arange(len(problem.arrays.clones))

        if problem.rate_priors:
            self._add_lent_rates()
        else:
            self._add_levels()
            self._add_covariates()
        if problem.change_time is not None:
            self._add_change()
        if problem.exposures:
            self._add_exposures()
        if problem.specification.has_own_rates:
            self._add_own_rates()
        self._parameter("turnover")
        if problem.specification.likelihood == "reads":
            self._add_path()
            self._add_sizes()
            self._add_assay()
            self._add_kinds()

    def shape(self, name: str) -> tuple[int, ...]:
        """That of a variable."""
        return tuple(len(self.coords[dim]) for dim in self.variables[name].dims)

    def length(self, name: str) -> int:
        """The number of a variable's elements."""
        return math.prod(self.shape(name))

    def prior_of(self, name: str) -> Prior:
        """The prior of a variable that is a `Parameter`."""
        variable = self.variables[name]
        assert isinstance(variable, Parameter)
        return variable.prior

    def number(self, name: str) -> float:
        """The value of a prior that only sets a shape, or 0 if the model has none."""
        return self._priors.get(name, ZERO).quantile(0.5)

    def expected_rate(self, draws: Any) -> Floats:
        """By draw and clone."""
        return total(self.expected, draws, self.design) + np.zeros(len(self._each))

    def _has(self, name: str) -> bool:
        return self._priors.get(name, ZERO) != ZERO

    def _parameter(self, prior: str, dim: str | None = None, name: str | None = None) -> Part:
        """Add the variable with this prior, under another `name` if given, and return all of it."""
        name = name or prior
        self.variables[name] = Parameter(self._priors[prior], (dim,) if dim else ())
        self.used_priors.add(prior)
        return self._whole(name)

    def _shape_parameter(self, name: str) -> float:
        if name in self._priors:
            self._parameter(name)
        return self.number(name)

    def _effect(self, name: str, dims: tuple[str, ...], scale: Scale, *mean: Part) -> Part:
        self.variables[name] = Effect(dims, scale, mean)
        return self._whole(name)

    def _derived(self, name: str, dim: str, *parts: Part) -> Part:
        self.variables[name] = Derived((dim,), parts)
        return self._whole(name)

    def _whole(self, name: str) -> Part:
        return Part(name, np.arange(self.length(name)) if self.variables[name].dims else 0)

    def _lent(self, name: str, *dims: str) -> Part:
        """A variable whose prior is what an earlier cohort taught."""
        mean, sd = (Part(None, 0, x.ravel()) for x in self.problem.rate_priors[name])
        return self._effect(name, dims, Scale(sd), mean)

    def _add_lent_rates(self) -> None:
        self.expected.append(self._lent("expected_rate", "clone"))
        self.baseline.append(Part(None, 0, self.problem.rate_priors["expected_rate"][0]))

    def _add_levels(self) -> None:
        chosen, cohort_rate = self.problem.specification, self._parameter("cohort_rate")
        self.expected.append(cohort_rate)
        self.baseline.append(cohort_rate)
        for level in (level for level in chosen.levels if level != "clone"):
            codes, self.coords[level] = self.problem.arrays.groups(level)
            lent = chosen.reference_effects.get(level, {})
            means, factors = np.array([lent.get(x, (0.0, 1.0)) for x in self.coords[level]]).T
            scale = Scale(self._parameter(f"{level}_scale").times(factors))
            if level == "mutation" and "mutation_tail" in self._priors:
                scale = self._with_hotspots(scale, codes)
            effect = self._effect(f"{level}_effect", (level,), scale, Part(None, 0, means))
            self.expected.append(effect.take(codes))
            if level == "gene":
                self.baseline += _mean_of_common_groups(effect, codes)
        if "clone" in chosen.levels:
            self._parameter("clone_scale")

    def _with_hotspots(self, scale: Scale, mutation: Ints) -> Scale:
        """A recurrent mutation can stand far from its gene, and its clones may then differ more.

        The room grows with the number of clones, since two or three cannot tell a fast mutation
        from fast clones.
        """
        clones, tail = np.bincount(mutation), self._shape_parameter("mutation_tail")
        spread = self._shape_parameter("hotspot_spread")
        if not (is_recurrent := clones > 1).any():
            return scale
        self.coords["recurrent_mutation"] = self.coords["mutation"][is_recurrent]
        self.variables["hotspot_score"] = Parameter(_STANDARD_NORMAL, ("recurrent_mutation",))
        place = (np.cumsum(is_recurrent) - 1).clip(0)
        exponent = Part("hotspot_score", place, tail * (1 - 1 / clones))
        if spread and clones.max() >= _FEWEST_FOR_A_SPREAD:
            base = Part("mutation_scale", 0, np.where(clones >= _FEWEST_FOR_A_SPREAD, spread, 0.0))
            self.hotspots = Scale(base, exponent).take(mutation)
        return scale._replace(exponent=exponent)

    def _effects_of_terms(self, kind: str, terms: Sequence[Term]) -> list[Part]:
        """For each term, its effect per unit on each clone: overall, or that of the clone's group.

        The priors are on the effect of a term's `spread`.
        """
        groups, per_unit = f"{kind}_group", 1 / np.array([term.spread for term in terms])
        self.coords[kind] = [term.label for term in terms]
        if labels := [f"{x.label} | {group}" for x in terms for group in x.own_effects]:
            self.coords[groups] = labels
        if self.problem.rate_priors:
            overall = self._lent(f"{kind}_effect", kind)
            by_group = self._lent(f"{groups}_effect", groups) if labels else overall
        else:
            scaled = self._parameter(f"{kind}_effect", kind, f"scaled_{kind}_effect")
            overall = by_group = self._derived(f"{kind}_effect", kind, scaled.times(per_unit))
            if labels:
                term = term_of_group(terms)
                scaled = self._effects_by_group(kind, scaled.take(term))
                by_group = self._derived(f"{groups}_effect", groups, scaled.times(per_unit[term]))
        places = effect_places(self.problem.arrays, terms).T
        return [
            by_group.take(place - len(terms)) if term.own_effects else overall.take(place)
            for term, place in zip(terms, places, strict=True)
        ]

    def _effects_by_group(self, kind: str, overall: Part) -> Part:
        """Each term has its own scale, and each group a factor on that with a mean square of 1.

        With one normal scale for all, a group that stands out would be shrunk to the rest.
        """
        groups, tail = f"{kind}_group", self._shape_parameter(f"{kind}_tail")
        self.variables[f"{kind}_score"] = Parameter(_STANDARD_NORMAL, (groups,))
        base = self._parameter(f"{kind}_scale", kind)._replace(elements=overall.elements)
        scale = Scale(base.times(math.exp(-(tail**2))), self._whole(f"{kind}_score").times(tail))
        return self._effect(f"scaled_{groups}_effect", (groups,), scale, overall)

    def _add_covariates(self) -> None:
        if not self.problem.terms:
            return
        effects = self._effects_of_terms("covariate", self.problem.terms)
        parts = [effect._replace(column=k) for k, effect in enumerate(effects)]
        self.expected += parts
        self.baseline += parts

    def _add_change(self) -> None:
        levels, dose = self.problem.specification.levels, self.problem.mean_doses[0]
        if self.problem.rate_priors:
            mean = [Part(None, 0, self.problem.rate_priors["rate_change"][0])]
            self._lent("rate_change", "clone")
        else:
            mean = [self._parameter("cohort_change")]
            if "gene" in levels:
                scale = Scale(self._parameter("gene_change_scale"))
                effect = self._effect("gene_change_effect", ("gene",), scale)
                mean.append(effect.take(self.problem.arrays.groups("gene").codes))
            if "clone" in levels:
                scale = Scale(self._parameter("clone_change_scale"))
                self._effect("rate_change", _CLONE, scale, *mean)
            else:
                self._derived("rate_change", "clone", *mean)
        self.timed.append([self._whole("rate_change")])
        self.baseline += [part.times(dose) for part in mean]

    def _add_exposures(self) -> None:
        terms = self.problem.terms_of("exposure")
        effects = self._effects_of_terms("exposure", terms)
        doses = self.problem.mean_doses[-len(terms) :]
        self.baseline += [x.times(dose) for x, dose in zip(effects, doses, strict=True)]
        timed = [[effect] for effect in effects]
        if self._add_responses(terms, effects):
            for k, parts in enumerate(timed):
                parts.append(Part("own_response", k * len(self._each) + self._each))
        self.timed += timed

    def _add_responses(self, terms: Sequence[Term], effects: Sequence[Part]) -> bool:
        """Whether each clone has its own response, which is normal so that an effect is a mean."""
        dims = "exposure", "clone"
        if "own_response" in self.problem.rate_priors:
            self._lent("own_response", *dims)
        elif self.problem.specification.has_own_rates and self._has("response_spread"):
            by_group = "exposure_group" in self.coords
            self._parameter("response_spread", "exposure_group" if by_group else "exposure")
            per_unit = np.repeat([1 / term.spread for term in terms], len(self._each))
            place = np.concatenate([effect.elements for effect in effects])
            self._effect("own_response", dims, Scale(Part("response_spread", place, per_unit)))
        return "own_response" in self.variables

    def _add_own_rates(self) -> None:
        scale = self._parameter("clone_scale")
        self._shape_parameter("clone_tail")
        self.steady += filter(None, [Scale(scale.times((1 - HEAVY_SHARE) ** 0.5)), self.hotspots])
        self.heavy.append(Scale(scale.times(HEAVY_SHARE**0.5)))
        if (groups := self.problem.spread_groups) is not None and self._has("group_spread"):
            self.coords["gene_and_arm"] = groups.names
            spread = self._parameter("group_spread", "gene_and_arm")
            self.steady.append(Scale(spread.take(groups.codes)))

    def _add_path(self) -> None:
        of_mean = Scale(self._parameter("shock").times(self.problem.spans**-0.5))
        if self.problem.specification.has_own_rates:
            self.passing.append(of_mean)
        elif self._has("shock"):  # no rate of a clone's own holds what its shocks added
            self._effect("mean_shock", _CLONE, of_mean)
        if self.problem.specification.competition:
            self._parameter("crowding")
        if "rate_trend" in self._priors:
            self._parameter("rate_trend")

    def _add_sizes(self) -> None:
        """Each gene and arm may have sizes of its own, whatever its rates."""
        self.size.append(self._parameter("size_mean"))
        self._parameter("size_spread")
        self._parameter("size_anchor")
        codes, names = large_groups(self.problem.arrays, self.problem.arms)
        if self._has("size_group_spread") and len(names) > 1:
            self.coords["size_group"] = names
            scale = Scale(self._parameter("size_group_spread"))
            self.size.append(self._effect("size_group_effect", ("size_group",), scale).take(codes))
        if "size_slope" in self._priors:
            self._parameter("size_slope")
            if not self.problem.rate_priors:
                self._add_sizes_by_treatment()

    def _add_sizes_by_treatment(self) -> None:
        """Sizes go with rates, so each effect on rates needs a free one on sizes beside it."""
        problem, labels, parts = self.problem, list[str](), []
        doses = [dose - dose.mean() for dose in problem.mean_doses]
        change = [Term("change point", None, None, 0, 1)] * (problem.change_time is not None)
        terms = [*problem.terms, *change, *problem.terms_of("exposure")]
        for term, values in zip(terms, [*self.design.T, *doses], strict=True):
            place = (effect_places(problem.arrays, [term])[:, 0] - 1).clip(0)
            parts.append(Part("size_arm_effect", len(labels) + place, values / term.spread))
            labels += [f"{term.label} | {group}" for group in term.own_effects] or [term.label]
        if labels:
            self.coords["size_arm"] = labels
            scale = Scale(Part(None, 0, _SIZES_BY_TREATMENT))
            self._effect("size_arm_effect", ("size_arm",), scale)
            self.size += parts

    def _add_assay(self) -> None:
        self._parameter("error_floor")
        self._parameter("overdispersion")
        if not (terms := self.problem.sample_terms):
            return
        self.coords["sample_covariate"] = [term.label for term in terms]
        scaled = self._parameter("sample_effect", "sample_covariate", "scaled_sample_effect")
        per_unit = scaled.times(1 / np.array([term.spread for term in terms]))
        self._derived("sample_effect", "sample_covariate", per_unit)
        if categories := [term.label for term in terms if term.category is not None]:
            self.coords["sample_category"] = categories
            self._parameter("sample_floor_effect", "sample_category")

    def _add_kinds(self) -> None:
        """False calls are as common in every arm. Sudden clones are not, which tells them apart."""
        problem = self.problem
        if problem.specification.weigh_calls and "blip_odds" in self._priors:
            self._parameter("blip_odds")
            self._parameter("germline_odds")
            if problem.specification.selection and self._has("error_odds"):
                self._parameter("error_odds")
        names = "cleared_odds", "risen_odds"
        if problem.specification.has_own_rates and any(map(self._has, names)):
            arm, self.coords["arm"] = arms_of(problem.arrays, problem.terms, {}).factorize(True)
            # What an exposure does to a clone, however sudden, is its response.
            is_unexposed = np.where(np.any([0 * self._each, *problem.mean_doses], axis=0), 0.0, 1.0)
            self.sudden = [self._parameter(x, "arm").take(arm).times(is_unexposed) for x in names]


def require_valid_priors(hierarchy: Hierarchy) -> None:
    """Raise an `InputError` for a prior that its variable cannot have."""
    for name in sorted(hierarchy.used_priors):
        prior, variable = hierarchy.problem.specification.priors[name], VARIABLES[name]
        lower, upper = variable.bounds
        if variable.is_a_number and prior.family != FIXED:
            raise InputError(f"{name} sets a shape, and cannot be learnt.", "Give it a number.")
        if prior.quantile(0) < lower or prior.quantile(1 - 1e-9) > upper:
            raise InputError(
                f"The prior {prior} for {name} reaches outside {lower:g} to {upper:g}.",
                "Choose one that stays inside.",
            )
