"""A guided model as programs of the machine, which nutpie calls as C functions."""

import ctypes
import itertools
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel

from lbdp_bayes.distributions.kept import KeptReads, Rule
from lbdp_bayes.distributions.path import log_normal_cdf
from lbdp_bayes.distributions.reads import Uncalled
from lbdp_bayes.engine.backend import Leg, run_nutpie, shapes_of_coordinates
from lbdp_bayes.engine.quick.machine import machine
from lbdp_bayes.engine.quick.translation import translate
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.reads import Noise

# nutpie's signature for turning a point into what it stores.
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_EXPAND = ctypes.CFUNCTYPE(
    ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, _DOUBLES, _DOUBLES, ctypes.c_void_p
)


@cache
def _compile_kernels_of_rules() -> None:
    """So that only the first fit of reads waits, and not the first with a rule as well."""
    p, clone, one = pt.dvector(), np.zeros(1, np.uint64), pt.ones(1, "float64")
    noise, rule = Noise(*[p[0]] * 3), Rule(clone, one, one, p, clone, clone)
    laws = KeptReads.dist(one, p, noise, rule), Uncalled.dist(one, one, p, noise)
    logp = sum(pm.logp(law, [1]) for law in laws) + log_normal_cdf(p)[0]
    translate({p: (1,)}, [logp])


class _Recorder:
    """What nutpie calls after each step. It passes on the draws, so that nutpie stores none."""

    def __init__(self, leg: Leg) -> None:
        self.error: Exception | None = None
        self._leg, self._steps = leg, itertools.count()
        self._callback = _EXPAND(self._record)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def _record(self, size: int, _: int, point: Any, stored: Any, __: Any) -> int:
        stored[0] = 0.0
        try:
            if next(self._steps) >= self._leg.tune:
                self._leg.keep(np.ctypeslib.as_array(point, (size,)).copy())
        except Exception as error:  # ctypes would only print it
            self.error = self.error or error
        return 0


class Interpreted:
    """A `Backend`. Making one raises `DeclinedError` if the model has an untested operation."""

    def __init__(self, guided: pm.Model) -> None:
        shapes, (logp,) = shapes_of_coordinates(guided), guided.potentials
        self.density, self._values = translate(
            shapes, [logp, *pt.grad(logp, list(shapes))], [pt.zeros(()), *guided.deterministics]
        )
        if "log_odds" in guided:
            _compile_kernels_of_rules()
        self._machine = machine()

    def run(self, leg: Leg) -> xr.DataTree:
        recorder = _Recorder(leg)
        compiled = CompiledPyMCModel(
            compiled_logp_func=self._machine,
            user_data=self.density.steps,
            logp_func=self.density,
            compiled_expand_func=recorder,
            expand_func=None,
            initial_point_func=lambda seed: leg.start,
            _n_dim=leg.start.size,
            n_expanded=1,
            shape_info=(["nothing"], None, [()]),
            _shapes={"nothing": ()},
            dims={},
            _coords={},
            shared_data={},
            shared_var_keys={},
        )
        trace = run_nutpie(compiled, leg)
        if recorder.error:
            raise recorder.error
        return trace

    def values(self, point: Floats) -> Floats:
        return self._values(point)[1]
