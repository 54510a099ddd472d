"""Room for the draws, within the memory that this process may really use."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import pymc as pm
import xarray as xr

from lbdp_bayes._errors import InputError
from lbdp_bayes.model.specification import SamplerSettings

# These are most of a fit's size, and 7 digits are far beyond their Monte Carlo error.
_SINGLE_PRECISION_DIMS = {"visit", "step", "mutation", "recurrent_mutation", "individual"}
# Summaries and saving work on copies of some variables.
_HEADROOM = 2
_RESERVED_ARRAYS = 16
# By the controller that a line of /proc/self/cgroup names, which is none in version 2: the files
# of the limit and the use, and the statistic of the part of that use which can be dropped.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def _cgroup_room(root: Path) -> Iterator[int]:
    """Under each limit of a container or a cluster's job, which any parent group may set."""
    groups = root / "proc/self/cgroup"
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, group = line.split(":", 2)
        for controller in _CGROUP_FILES.keys() & controllers.split(","):
            limit, used, droppable = _CGROUP_FILES[controller]
            for part in (own := Path(group.lstrip("/")), *own.parents):
                folder = root / "sys/fs/cgroup" / controller / part
                try:
                    room = int((folder / limit).read_text()) - int((folder / used).read_text())
                except (OSError, ValueError):  # no such group, or "max"
                    continue
                stat = folder / "memory.stat"
                words = stat.read_text().split() if stat.exists() else []
                yield room + (int(words[words.index(droppable) + 1]) if droppable in words else 0)


def available_memory(root: Path = Path("/")) -> int:
    return max(min([psutil.virtual_memory().available, *_cgroup_room(root)]), 0)


def most_draws(size: int, chains: int) -> int:
    """For each chain nutpie reserves arrays of draws by coordinates, and aborts if it cannot.

    They are never written to, so they count only against the largest request and `ulimit -v`.
    """
    room, process = available_memory() / 2, psutil.Process()
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room = min(room, (limit - process.memory_info().vms) / (_RESERVED_ARRAYS * chains))
    return int(room / (8 * size))


def allocate(model: pm.Model, settings: SamplerSettings) -> xr.Dataset:
    """Room for the draws, or an error if there is none. Pages are claimed only when written."""
    layout = {}
    for name in (x.name for x in (*model.free_RVs, *model.deterministics)):
        dims = tuple(model.named_vars_to_dims.get(name, ()))
        shape = (settings.chains, settings.draws, *(len(model.coords[dim]) for dim in dims))
        layout[name] = dims, shape, np.dtype("f4" if _SINGLE_PRECISION_DIMS & set(dims) else "f8")
    size = sum(np.prod(shape, dtype=float) * dtype.itemsize for _, shape, dtype in layout.values())
    needed, available = _HEADROOM * size, available_memory()
    if needed > available:
        raise InputError(
            f"The draws would need {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            "is free.",
            f"Ask for at most {int(settings.draws * available / needed):,} draws, use fewer "
            "chains, or fit fewer genes at a time.",
        )
    coords = {dim: list(model.coords[dim]) for dims, *_ in layout.values() for dim in dims}
    return xr.Dataset(
        {
            name: (("chain", "draw", *dims), np.empty(shape, dtype))
            for name, (dims, shape, dtype) in layout.items()
        },
        coords={"chain": np.arange(settings.chains), "draw": np.arange(settings.draws), **coords},
    )
