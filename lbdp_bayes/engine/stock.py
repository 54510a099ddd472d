"""The reference back end: PyTensor's numba compiler, and nutpie's public interface.

It takes any model, and any version of those libraries. Compiling is slow, and sampling is fast.
"""

import math
import threading

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable

from lbdp_bayes.engine.backend import Leg, run_nutpie, shapes_of_coordinates, size_of_point
from lbdp_bayes.process.compiled import Floats


def _at_point(guided: pm.Model, outputs: list[TensorVariable], point: TensorVariable) -> list:
    """Some of the guided model's outputs, in terms of one vector."""
    shapes = shapes_of_coordinates(guided)
    parts = pt.split(point, [math.prod(x) for x in shapes.values()], n_splits=len(shapes))
    parts = parts if isinstance(parts, list) else [parts]
    values = {x: part.reshape(shapes[x]) for x, part in zip(shapes, parts, strict=True)}
    return graph_replace(outputs, values, strict=False)


class Stock:
    """A `Backend`. nutpie samples the move from a chain's start, which is data that it can swap."""

    def __init__(self, guided: pm.Model) -> None:
        size = size_of_point(guided)
        with pm.Model(model=None) as moved:
            point = pm.Data("start", np.zeros(size)) + pm.Flat("move", shape=size)
            pm.Potential("log_density", *_at_point(guided, guided.potentials, point))
        self._compiled = nutpie.compile_pymc_model(moved, jitter_rvs=set())

        point = pt.dvector(shape=(size,))
        values = [x.ravel() for x in _at_point(guided, guided.deterministics, point)]
        self._values = pytensor.function([point], pt.concatenate(values), mode="NUMBA")
        self._values(np.zeros(size))  # numba compiles on the first call
        self._lock = threading.Lock()  # a PyTensor function has one set of storage

    def run(self, leg: Leg) -> xr.DataTree:
        trace = run_nutpie(self._compiled.with_data(start=leg.start), leg)
        for move in trace["posterior"]["move"].to_numpy()[0]:
            leg.keep(leg.start + move)
        return trace

    def values(self, point: Floats) -> Floats:
        with self._lock:
            return self._values(point)
