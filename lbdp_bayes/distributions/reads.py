"""Mutant reads as PyMC distributions. See `process.reads`."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import binomln
from pymc.distributions.distribution import Discrete
from pytensor.tensor import TensorVariable

from lbdp_bayes.distributions.composed import ComposedRV, Generator
from lbdp_bayes.distributions.ops import ArrayKernelOp
from lbdp_bayes.process import reads


def _chance_gradient(inputs: Any, outputs: Any, cotangents: Any) -> dict[int, Any]:
    return {0: cotangents[0] * outputs[1], 2: (cotangents[0] * outputs[2]).sum(keepdims=True)}


def _reads_gradient(inputs: Any, outputs: Any, cotangents: Any) -> dict[int, Any]:
    by_p, *by_noise = (cotangents[0] * partial for partial in outputs[1:])
    return {2: by_p, 3: pt.stack([part.sum() for part in by_noise])}


_chances = ArrayKernelOp(reads.chances, (1,) * 3, _chance_gradient, per_element=2)
_exactly = ArrayKernelOp(reads.exactly, (1,) * 5, _reads_gradient, per_element=3)
_fewer_than = ArrayKernelOp(reads.fewer_than, (1,) * 5, _reads_gradient, per_element=3)


def mutant_chance(log_odds: Any, read_share: Any, error_floor: Any) -> TensorVariable:
    """`process.reads.mutant_chance`, for vectors of log odds and shares."""
    return _chances(log_odds.astype("float64"), read_share, error_floor[None])[0]


def noise_vector(noise: Any) -> TensorVariable:
    """The three parts of `Noise` as one vector, which is how the kernels take them."""
    return pt.stack([pt.as_tensor(x).reshape(()) for x in noise]).astype("float64")


def _logp(event: ArrayKernelOp, alt: Any, depth: Any, p: Any, *noise: Any) -> TensorVariable:
    return event(*(x.astype("float64") for x in (alt, depth, p)), noise_vector(noise))[0]


class MutantReadsRV(ComposedRV):
    """The draws of `MutantReads`."""

    name = "mutant_reads"
    extended_signature = "[rng],[size],(),(),(),(),()->[rng],()"
    _print_name = ("MutantReads", "\\operatorname{MutantReads}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        depth, p, *noise = parameters
        return reads.draw_reads(generator, depth, p, reads.Noise(*noise))


class MutantReads(Discrete):
    """A vector of mutant reads out of `depth`, with one set of noise."""

    rv_type = MutantReadsRV
    rv_op = MutantReadsRV.rv_op

    @classmethod
    def dist(cls, depth: Any, p: Any, noise: reads.Noise, **kwargs: Any) -> Any:
        return super().dist([depth, p, *noise], **kwargs)

    def support_point(rv: Any, size: Any, depth: Any, p: Any, *noise: Any) -> TensorVariable:
        return pt.full_like(rv, 0) + pt.round(depth * p).astype("int64")

    def logp(value: Any, depth: Any, *parameters: Any) -> TensorVariable:
        ways = binomln(depth.astype("float64"), value.astype("float64"))
        logp = ways + _logp(_exactly, value, depth, *parameters)
        return pt.switch((value < 0) | (value > depth), -np.inf, logp)


class UncalledRV(ComposedRV):
    name = "uncalled"
    extended_signature = "[rng],[size],(),(),(),(),(),()->[rng],()"
    _print_name = ("Uncalled", "\\operatorname{Uncalled}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        return (MutantReadsRV.draw(generator, *parameters[1:]) < parameters[0]).astype("int64")


class Uncalled(Discrete):
    """1 where `MutantReads` are under the `fewest` that are called, and 0 elsewhere."""

    rv_type = UncalledRV
    rv_op = UncalledRV.rv_op

    @classmethod
    def dist(cls, fewest: Any, depth: Any, p: Any, noise: reads.Noise, **kwargs: Any) -> Any:
        return super().dist([fewest, depth, p, *noise], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        return pt.ones_like(rv)

    def logp(value: Any, *parameters: Any) -> TensorVariable:
        below = _logp(_fewer_than, *parameters)
        return pt.switch(value, below, pt.log1mexp(pt.minimum(below, -1e-16)))
