"""Mutant reads of clones that a study kept for their reads. See `process.selection`."""

from typing import Any, NamedTuple

import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import uniform

from lbdp_bayes.distributions.composed import ComposedRV, Generator
from lbdp_bayes.distributions.ops import ArrayKernelOp
from lbdp_bayes.distributions.reads import MutantReads, MutantReadsRV, one_element
from lbdp_bayes.process import selection


def _kept_gradient(inputs: Any, outputs: Any, cotangents: Any) -> dict[int, Any]:
    of_sample = cotangents[0][inputs[0]]
    return {4: of_sample * outputs[2], 5: (of_sample * outputs[3]).sum(keepdims=True)}


_log_ways = ArrayKernelOp(selection.log_ways, (1,))
_log_kept = ArrayKernelOp(selection.log_kept, (1,) * 4, _kept_gradient)
_redraw_missed = ArrayKernelOp(selection.redraw_missed, (1,))


class Rule(NamedTuple):
    """The samples at which each selected clone could have been kept."""

    clone: Any
    fewest: Any
    depth: Any
    p: Any
    observation: Any  # which of the reads the sample is, or −1 if it is censored
    kept_at: Any  # for each clone, the observation that bears its share of the density

    def samples(self) -> tuple[TensorVariable, ...]:
        """The first three arguments of the kernels of `process.selection`."""
        depth = self.depth.astype("float64")
        return self.clone, pt.minimum(self.fewest, depth), depth

    def log_kept(self, dispersion: Any) -> TensorVariable:
        """Each selected clone's log-probability of being kept, given its path."""
        clone, fewest, depth = self.samples()
        ways = _log_ways(depth, fewest)
        return _log_kept(clone, fewest, depth, ways, self.p, one_element(dispersion))[0]


class KeptReadsRV(ComposedRV):
    name = "kept_reads"
    extended_signature = "[rng],[size],(),(),(),(s),(s),(s),(s),(s),(c)->[rng],()"
    _print_name = ("KeptReads", "\\operatorname{KeptReads}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        alt = MutantReadsRV.draw(generator, *parameters[:3])
        dispersion, rule = parameters[2], Rule(*parameters[3:])
        generator.size = rule.p.shape
        free = MutantReadsRV.draw(generator, rule.depth, rule.p, dispersion).astype("float64")
        uniforms = generator.draw(uniform, size=(2, rule.p.shape[0]))
        kept = _redraw_missed(*rule.samples(), rule.p, one_element(dispersion), free, uniforms)
        (called,) = (rule.observation >= 0).nonzero()
        return alt[rule.observation[called]].set(kept[called].astype("int64"))


class KeptReads(Discrete):
    """`MutantReads`, given that each selected clone had enough at one of its deciding samples."""

    rv_type = KeptReadsRV
    rv_op = KeptReadsRV.rv_op

    @classmethod
    def dist(cls, depth: Any, p: Any, dispersion: Any, rule: Rule, **kwargs: Any) -> Any:
        return super().dist([depth, p, dispersion, *rule], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        return MutantReads.support_point(rv, size, *parameters[:3])

    def logp(value: Any, *parameters: Any) -> TensorVariable:
        dispersion, rule = parameters[2], Rule(*parameters[3:])
        free = MutantReads.logp(value, *parameters[:3])
        return free[rule.kept_at].inc(-rule.log_kept(dispersion))
