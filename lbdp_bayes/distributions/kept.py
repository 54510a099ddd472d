"""Mutant reads of clones that a study kept for their reads. See `process.selection`."""

from typing import Any, NamedTuple

import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import uniform

from lbdp_bayes.distributions.composed import ComposedRV, Generator
from lbdp_bayes.distributions.ops import ArrayKernelOp
from lbdp_bayes.distributions.reads import MutantReads, MutantReadsRV, noise_vector
from lbdp_bayes.process import selection
from lbdp_bayes.process.reads import Noise


def _kept_gradient(inputs: Any, outputs: Any, cotangents: Any) -> dict[int, Any]:
    of_sample = cotangents[0][inputs[0]]
    return {4: of_sample * outputs[2], 5: pt.stack([(of_sample * x).sum() for x in outputs[3:]])}


_log_ways = ArrayKernelOp(selection.log_ways, (1,))
_log_kept = ArrayKernelOp(selection.log_kept, (1,) * 6, _kept_gradient)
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


class KeptReadsRV(ComposedRV):
    name = "kept_reads"
    extended_signature = "[rng],[size],(),(),(),(),(),(s),(s),(s),(s),(s),(c)->[rng],()"
    _print_name = ("KeptReads", "\\operatorname{KeptReads}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        alt, noise, rule = (
            MutantReadsRV.draw(generator, *parameters[:5]),
            parameters[2:5],
            Rule(*parameters[5:]),
        )
        generator.size = rule.p.shape
        free = MutantReadsRV.draw(generator, rule.depth, rule.p, *noise).astype("float64")
        uniforms = generator.draw(uniform, size=(2, rule.p.shape[0]))
        kept = _redraw_missed(*rule.samples(), rule.p, noise_vector(noise), free, uniforms)
        (called,) = (rule.observation >= 0).nonzero()
        return alt[rule.observation[called]].set(kept[called].astype("int64"))


class KeptReads(Discrete):
    """`MutantReads`, given that each selected clone had enough at one of its deciding samples."""

    rv_type = KeptReadsRV
    rv_op = KeptReadsRV.rv_op

    @classmethod
    def dist(cls, depth: Any, p: Any, noise: Noise, rule: Rule, **kwargs: Any) -> Any:
        return super().dist([depth, p, *noise, *rule], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        return MutantReads.support_point(rv, size, *parameters)

    def logp(value: Any, *parameters: Any) -> TensorVariable:
        noise, rule = noise_vector(parameters[2:5]), Rule(*parameters[5:])
        clone, fewest, depth = rule.samples()
        log_kept = _log_kept(clone, fewest, depth, _log_ways(depth, fewest), rule.p, noise)[0]
        return MutantReads.logp(value, *parameters[:5])[rule.kept_at].inc(-log_kept)
