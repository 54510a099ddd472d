"""A model's coordinates as native functions of one vector."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from lbdp_bayes._errors import InputError
from lbdp_bayes.engine.coordinates import Coordinates
from lbdp_bayes.engine.program import Program
from lbdp_bayes.engine.translation import translate
from lbdp_bayes.process.compiled import Floats


@dataclass(frozen=True)
class Compiled:
    """`density` gives the log-density and its gradient, and `kept` 0 and the values to store."""

    density: Program
    kept: Program
    start: Floats
    jitter: Floats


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
