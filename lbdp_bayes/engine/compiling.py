"""A model's coordinates as native functions of one vector."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from lbdp_bayes._errors import InputError
from lbdp_bayes.distributions.kept import KeptReads, Rule
from lbdp_bayes.distributions.path import log_normal_cdf
from lbdp_bayes.distributions.reads import Uncalled
from lbdp_bayes.engine.coordinates import Coordinates
from lbdp_bayes.engine.program import Program
from lbdp_bayes.engine.translation import translate
from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.process.reads import Noise


@dataclass(frozen=True)
class Compiled:
    """`density` gives the log-density and its gradient, and `kept` 0 and the values to store."""

    density: Program
    kept: Program
    start: Floats
    jitter: Floats


@cache
def compile_kernels_of_rules() -> None:
    """So that only the first fit of reads waits, and not the first with a rule as well."""
    p, clone, one = pt.dvector(), np.zeros(1, np.uint64), pt.ones(1, "float64")
    noise, rule = Noise(*[p[0]] * 3), Rule(clone, one, one, p, clone, clone)
    laws = KeptReads.dist(one, p, noise, rule), Uncalled.dist(one, one, p, noise)
    logp = sum(pm.logp(law, [1]) for law in laws) + log_normal_cdf(p)[0]
    translate({p: (1,)}, [logp])


def compile_density(coordinates: Coordinates) -> Compiled:
    (logp, *kept), free = coordinates.density(), coordinates.free
    shapes = {variable: start.shape for variable, (start, _) in free.items()}
    density, stored = translate(shapes, [logp, *pt.grad(logp, list(free))], [pt.zeros(()), *kept])
    compiled = Compiled(
        density,
        stored,
        start=np.concatenate([start.ravel() for start, _ in free.values()]),
        jitter=np.concatenate([np.full(start.size, jitter) for start, jitter in free.values()]),
    )
    if not all(np.isfinite(x).all() for x in compiled.density(compiled.start)):
        raise InputError(
            "The data are impossible at the model's starting point.",
            "Check any priors that you fixed or narrowed, or try likelihood='pseudo'.",
        )
    return compiled
