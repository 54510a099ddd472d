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


def _reads_gradient(inputs: Any, outputs: Any, cotangents: Any) -> dict[int, Any]:
    return {2: cotangents[0] * outputs[1], 3: (cotangents[0] * outputs[2]).sum(keepdims=True)}


_exactly = ArrayKernelOp(reads.exactly, (1,) * 3, _reads_gradient)
_fewer_than = ArrayKernelOp(reads.fewer_than, (1,) * 3, _reads_gradient)


def one_element(dispersion: Any) -> TensorVariable:
    """The dispersion as the kernels take it."""
    return pt.as_tensor(dispersion).reshape((1,)).astype("float64")


def _logp(event: ArrayKernelOp, alt: Any, depth: Any, p: Any, dispersion: Any) -> TensorVariable:
    return event(*(x.astype("float64") for x in (alt, depth, p)), one_element(dispersion))[0]


class MutantReadsRV(ComposedRV):
    """The draws of `MutantReads`."""

    name = "mutant_reads"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("MutantReads", "\\operatorname{MutantReads}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        return reads.draw_reads(generator, *parameters)


class MutantReads(Discrete):
    """A vector of mutant reads out of `depth`, with one dispersion."""

    rv_type = MutantReadsRV
    rv_op = MutantReadsRV.rv_op

    @classmethod
    def dist(cls, depth: Any, p: Any, dispersion: Any, **kwargs: Any) -> Any:
        return super().dist([depth, p, dispersion], **kwargs)

    def support_point(rv: Any, size: Any, depth: Any, p: Any, dispersion: Any) -> TensorVariable:
        return pt.full_like(rv, 0) + pt.round(depth * p).astype("int64")

    def logp(value: Any, depth: Any, *parameters: Any) -> TensorVariable:
        ways = binomln(depth.astype("float64"), value.astype("float64"))
        logp = ways + _logp(_exactly, value, depth, *parameters)
        return pt.switch((value < 0) | (value > depth), -np.inf, logp)


class UncalledRV(ComposedRV):
    name = "uncalled"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("Uncalled", "\\operatorname{Uncalled}")

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        return (MutantReadsRV.draw(generator, *parameters[1:]) < parameters[0]).astype("int64")


class Uncalled(Discrete):
    """1 where `MutantReads` are under the `fewest` that are called, and 0 elsewhere."""

    rv_type = UncalledRV
    rv_op = UncalledRV.rv_op

    @classmethod
    def dist(cls, fewest: Any, depth: Any, p: Any, dispersion: Any, **kwargs: Any) -> Any:
        return super().dist([fewest, depth, p, dispersion], **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        return pt.ones_like(rv)

    def logp(value: Any, *parameters: Any) -> TensorVariable:
        below = _logp(_fewer_than, *parameters)
        return pt.switch(value, below, pt.log1mexp(pt.minimum(below, -1e-16)))
