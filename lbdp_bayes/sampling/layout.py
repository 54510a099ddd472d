"""The hierarchy as vectors and sparse matrices, for the compiled density.

A *state* has the constant 1, each parameter, each effect less its mean, and then the square of each
distinct scale. Every variable, and every input of the curves, is linear in the state.

An effect that only adds to one clone's pace is *private*. It is summed out with that clone, whose
variance it joins, and is drawn afterwards.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lbdp_bayes.curves import inputs
from lbdp_bayes.curves.inputs import Inputs
from lbdp_bayes.curves.likelihood import Needs
from lbdp_bayes.model.hierarchy import Hierarchy
from lbdp_bayes.model.linear import Derived, Effect, Parameter, Part, Scale
from lbdp_bayes.process.compiled import Floats, Ints


class Layout:
    """Attributes
    ----------
    slots
        The places of each parameter and effect in the state.
    sampled, private
        Those of the effects' elements, by how they are drawn.
    scales
        For each distinct scale: the slots of its base and of its exponent, and that one's weight.
    scale_of_slot, factor_of_slot
        An effect's standard deviation is this factor times that scale.
    to_inputs
        The matrix from a state to the curves' `Inputs`.
    """

    def __init__(self, hierarchy: Hierarchy, needs: Needs) -> None:
        self.hierarchy, self.needs = hierarchy, needs
        self.clones, self.size = len(hierarchy.coords["clone"]), 1
        self.slots: dict[str, Ints] = {}
        for kind in (Parameter, Effect):
            for name in self.names_of(kind):
                self.slots[name] = self.size + np.arange(hierarchy.length(name))
                self.size += hierarchy.length(name)

        effects = {name: x for name, x in hierarchy.variables.items() if isinstance(x, Effect)}
        spreads = [*hierarchy.steady, *hierarchy.heavy, *hierarchy.passing]
        described = [self._described(x.scale, len(self.slots[k])) for k, x in effects.items()]
        described += [self._described(scale, self.clones) for scale in spreads]
        table = np.vstack([np.zeros((1, 4)), *described])
        self.scales, scale = np.unique(table[:, :3], axis=0, return_inverse=True)
        of_effects = np.concatenate([np.zeros(0, int), *(self.slots[name] for name in effects)])
        self.scale_of_slot, self.factor_of_slot = np.zeros(self.size, int), np.zeros(self.size)
        self.scale_of_slot[of_effects] = scale[1 : 1 + len(of_effects)]
        self.factor_of_slot[of_effects] = table[1 : 1 + len(of_effects), 3]

        linear = self._linear_inputs()
        touched = np.diff(linear.tocsc().indptr)[of_effects]
        in_paces = np.diff(linear[: self.clones].tocsc().indptr)[of_effects]
        is_private = (touched <= 1) & (touched == in_paces)
        self.sampled, self.private = of_effects[~is_private], of_effects[is_private]
        self.private_in_pace = linear[: self.clones][:, self.private]

        rows = np.arange(len(spreads) * self.clones)
        is_steady = rows < len(hierarchy.steady) * self.clones
        rows = rows % self.clones + self.clones * np.where(is_steady, inputs.STEADY, inputs.HEAVY)
        clone, which = self.private_in_pace.tocoo().coords
        slot, weight = self.private[which], self.private_in_pace.tocoo().data
        rows = np.r_[rows, inputs.STEADY * self.clones + clone]
        columns = np.r_[scale[1 + len(of_effects) :], self.scale_of_slot[slot]]
        factors = np.r_[table[1 + len(of_effects) :, 3], weight * self.factor_of_slot[slot]]
        squares = sparse.csr_array(
            (factors**2, (rows, columns)), (linear.shape[0], len(self.scales))
        )
        self.to_inputs = sparse.hstack([linear, squares], "csr")

    def names_of(self, kind: type) -> list[str]:
        """The variables of one kind of record."""
        return [name for name, x in self.hierarchy.variables.items() if isinstance(x, kind)]

    def _slots_of(self, part: Part) -> Any:
        return 0 if part.name is None else self.slots[part.name][part.elements]

    def _described(self, scale: Scale, length: int) -> Floats:
        """For each element, the three columns of `scales`, and the factor."""
        base, exponent = scale
        score = self._slots_of(exponent) * np.not_equal(exponent.weight, 0)
        columns = self._slots_of(base), score, exponent.weight, base.weight
        return np.column_stack([np.broadcast_to(x, length) for x in columns])

    def matrix(self, parts: Iterable[Part], length: int) -> sparse.csr_array:
        """From the first `size` elements of a state to the sum of these parts."""
        result = sparse.csr_array((length, self.size))
        for part in parts:
            weight = part._replace(name=None).value({}, self.hierarchy.design)
            rows = self._matrices[part.name][np.broadcast_to(part.elements, length)]
            result += rows * np.broadcast_to(weight, length)[:, None]
        result = sparse.csr_array(result)
        result.eliminate_zeros()
        return result

    @cached_property
    def _matrices(self) -> dict[str | None, sparse.csr_array]:
        identity = sparse.eye_array(self.size, format="csr")
        matrices = vars(self)["_matrices"] = {None: identity[[0]]}  # each needs those before it
        for name, variable in self.hierarchy.variables.items():
            length = self.hierarchy.length(name)
            if isinstance(variable, Derived):
                matrices[name] = self.matrix(variable.parts, length)
            else:
                mean = variable.mean if isinstance(variable, Effect) else ()
                matrices[name] = identity[self.slots[name]] + self.matrix(mean, length)
        return matrices

    def _linear_inputs(self) -> sparse.csr_array:
        hierarchy, needs, variables = self.hierarchy, self.needs, self.hierarchy.variables
        mean_shock = [Part("mean_shock", np.arange(self.clones))] * ("mean_shock" in variables)
        per_clone = {
            inputs.PACE: [*hierarchy.expected, *needs.pace, *mean_shock],
            inputs.BASELINE: [*hierarchy.baseline, *needs.baseline] * ("size_slope" in variables),
            inputs.SIZE: hierarchy.size,
            inputs.EDGE_SHIFT: needs.edge_shift,
            inputs.CLEARED_ODDS: hierarchy.sudden[:1],
            inputs.RISEN_ODDS: hierarchy.sudden[1:],
        }
        blocks = [self.matrix(per_clone.get(k, []), self.clones) for k in range(inputs.PER_CLONE)]
        blocks += [self.matrix([Part(name)] * (name in variables), 1) for name in inputs.SHARED]
        blocks += [self.matrix([part], 1) for part in needs.assay]
        return sparse.vstack(
            [*blocks, needs.basis @ self.matrix(needs.shift, needs.basis.shape[1])], "csr"
        )

    def inputs(self, vector: Floats) -> Inputs:
        """Views of what `to_inputs` gives."""
        return Inputs.of(vector, self.clones, len(self.needs.assay))

    def named(self, states: Floats) -> dict[str, Floats]:
        """Each variable, with a row for each state."""
        linear = np.ascontiguousarray(states[:, : self.size].T)
        return {name: (self._matrices[name] @ linear).T for name in self.hierarchy.variables}
