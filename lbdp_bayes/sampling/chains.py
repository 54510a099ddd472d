"""One call to nutpie, on a density that is already compiled."""

from typing import NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from lbdp_bayes.process.compiled import Floats
from lbdp_bayes.sampling.density import Density
from lbdp_bayes.sampling.pilot import impossible_start
from lbdp_bayes.sampling.run import Run
from lbdp_bayes.setup.specification import SamplerSettings

# The longest step, by the number of clones with three visits. Without those the scales are weakly
# known, and a step that suits the bulk of one could diverge at its upper wall.
_CLONES, _LONGEST_STEPS = (30, 400), (0.23, 0.3)
_MOST_DOUBLINGS = 7
# With fewer nodes than this, threads would mostly wait for each other to let go of Python.
_WORTH_A_THREAD = 2000
_AS_IN_PYMC = {"depth": "tree_depth", "logp": "lp", "maxdepth_reached": "reached_max_treedepth"}


class Chains(NamedTuple):
    """`points` has the axes (chain, draw, coordinate). `stats` is ArviZ's `sample_stats`."""

    points: Floats
    stats: xr.Dataset
    is_complete: bool = True


def run_chains(density: Density, settings: SamplerSettings, run: Run, seed: int) -> Chains:
    """Sample the density. After Ctrl-C the chains are as long as the shortest had become."""
    if not density.size:  # every parameter is fixed
        shape = settings.chains, settings.draws
        stats = xr.Dataset({"diverging": (("chain", "draw"), np.zeros(shape, bool))})
        return Chains(np.zeros((*shape, 0)), stats)
    is_large = density.curves is not None and density.curves.ranks[-1] > _WORTH_A_THREAD
    visits = np.bincount(density.layout.hierarchy.problem.arrays.clone)
    model = from_pyfunc(
        density.size,
        lambda: density,
        lambda *_: lambda point: {"point": point.copy()},
        [np.dtype(float)],
        [(density.size,)],
        ["point"],
        make_initial_point_fn=lambda own: np.random.default_rng(own).normal(size=density.size),
    )
    try:
        trace = nutpie.sample(
            model,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            target_accept=settings.target_accept,
            cores=min(run.threads, settings.chains) if is_large else 1,
            seed=seed,
            save_warmup=False,
            progress_bar=run.progress,
            max_step_size=np.interp(np.sum(visits >= 3), _CLONES, _LONGEST_STEPS),
            maxdepth=_MOST_DOUBLINGS,
        )
    except RuntimeError as error:
        if "initialization" in str(error):
            raise impossible_start() from error
        raise
    points = trace["posterior"]["point"].to_numpy()
    lengths = np.isfinite(points[..., 0]).sum(axis=1)
    if not (begun := np.flatnonzero(lengths)).size:
        raise KeyboardInterrupt
    kept = {"chain": begun, "draw": slice(lengths[begun].min())}
    stats = trace["sample_stats"].to_dataset().isel(kept).drop_vars(["chain", "draw"])
    numbers = {
        _AS_IN_PYMC.get(str(name), name): values
        for name, values in stats.items()
        if values.ndim == 2 and values.dtype.kind in "biuf"
    }
    points = points[kept["chain"], kept["draw"]]
    return Chains(
        points, xr.Dataset(numbers), points.shape[:2] == (settings.chains, settings.draws)
    )
