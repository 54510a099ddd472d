"""Random variables composed of built-in ones, so that numba compiles their draws as well."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorVariable
from pytensor.tensor.random import basic
from pytensor.tensor.random.utils import normalize_size_param


class Generator:
    """Threads one random generator through several draws of the same size."""

    def __init__(self, rng: Any, size: Any) -> None:
        self.rng, self.size = rng, size

    def draw(self, variable: Any, *parameters: Any, **named: Any) -> TensorVariable:
        """One draw of a built-in random variable, after which the generator moves on."""
        options = {"size": self.size, "rng": self.rng, "return_next_rng": True} | named
        self.rng, drawn = variable(*parameters, **options)
        return drawn

    # These two stand in for NumPy's, so that one function can draw both arrays and tensors.

    def beta(self, alpha: Any, beta: Any) -> TensorVariable:
        return self.draw(basic.beta, alpha, beta)

    def binomial(self, trials: Any, p: Any) -> TensorVariable:
        return self.draw(basic.binomial, trials, p)


class ComposedRV(SymbolicRandomVariable):
    """A subclass gives its `extended_signature`, and how to `draw`."""

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        tensors = [pt.as_tensor(x) for x in parameters]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size) and not cls.ndim_supp:
            size = implicit_size_from_params(*tensors, ndims_params=cls.ndims_params)
        inputs, generator = [x.type() for x in tensors], Generator(rng, size)
        drawn = cls.draw(generator, *inputs)
        return cls(inputs=[rng, size, *inputs], outputs=[generator.rng, drawn])(rng, size, *tensors)

    @staticmethod
    def draw(generator: Generator, /, *parameters: Any) -> TensorVariable:
        raise NotImplementedError
