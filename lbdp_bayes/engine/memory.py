"""Room for the draws, within the memory that this process may really use."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import pymc as pm
import xarray as xr

from lbdp_bayes._errors import InputError, counted
from lbdp_bayes.model.build import dims_of, labels_of
from lbdp_bayes.model.variables import variable_named
from lbdp_bayes.setup.specification import SamplerSettings

# Summaries and saving work on copies of some variables.
_HEADROOM = 2
# For a running chain, nutpie reserves about so many arrays of steps by coordinates.
_RESERVED_ARRAYS = 14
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
            for part in (innermost := Path(group.lstrip("/")), *innermost.parents):
                folder = root / "sys/fs/cgroup" / controller / part
                try:
                    room = int((folder / limit).read_text()) - int((folder / used).read_text())
                except (OSError, ValueError):  # no such group, or "max"
                    continue
                stat = folder / "memory.stat"
                words = stat.read_text().split() if stat.exists() else []
                yield room + (int(words[words.index(droppable) + 1]) if droppable in words else 0)


def _room_under_ulimit() -> Iterator[int]:
    """Under `ulimit -v` and `ulimit -d`, which count memory that is reserved but never used."""
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) > 0:
                yield limit - size


def available_memory(root: Path = Path("/")) -> int:
    """The bytes that are free, within every limit on this process."""
    free = psutil.virtual_memory().available
    return max(min([free, *_cgroup_room(root), *_room_under_ulimit()]), 0)


def longest_leg(size: int, tune: int, cores: int) -> int:
    """The most draws to ask of nutpie at once, for `size` coordinates. It aborts if it has no room.

    Its arrays are never written to, so they count only against the largest request and `ulimit`.
    """
    limits = (room / (2 * _RESERVED_ARRAYS * cores) for room in _room_under_ulimit())
    draws = int(min([available_memory() / 2, *limits]) / (8 * size)) - tune
    if draws < 1:
        raise InputError(
            f"There is too little memory to run {counted(cores, 'chain')} of this model at once.",
            "Use fewer cores, or raise any limit that ulimit sets.",
        )
    return draws


class Layout(NamedTuple):
    """For each variable whose draws are stored, the length of each axis; and the axes' labels."""

    sizes: dict[str, dict[str, int]]
    labels: dict[str, list[Any]]


def layout_of(model: pm.Model) -> Layout:
    """That of a plain model's free variables and then its deterministics."""
    stored = [*model.free_RVs, *model.deterministics]
    dims = {x.name: dims_of(model, x.name) for x in stored}
    labels = labels_of(model, [dim for each in dims.values() for dim in each])
    lengths = {dim: len(names) for dim, names in labels.items()}
    if unlabelled := [x for x in stored if set(dims[x.name]) - labels.keys()]:  # a user's own
        values = model.compile_fn(
            model.replace_rvs_by_values(unlabelled),
            inputs=model.value_vars,
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )(model.initial_point(0))
        for variable, value in zip(unlabelled, values, strict=True):
            lengths |= dict(zip(dims[variable.name], value.shape, strict=True))
    return Layout({name: {x: lengths[x] for x in axes} for name, axes in dims.items()}, labels)


def allocate(layout: Layout, settings: SamplerSettings) -> xr.Dataset:
    """Room for the draws, or an error if there is none. Pages are claimed only when written."""
    leading = {"chain": settings.chains, "draw": settings.draws}
    axes = {name: leading | sizes for name, sizes in layout.sizes.items()}
    dtypes = {name: np.dtype(variable_named(name).dtype) for name in axes}
    size = sum(math.prod(axes[name].values()) * dtypes[name].itemsize for name in axes)
    needed, available = _HEADROOM * size, available_memory()
    if needed > available:
        raise InputError(
            f"The draws would need {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            "is free.",
            f"Ask for at most {int(settings.draws * available / needed):,} draws, use fewer "
            "chains, or fit fewer genes at a time.",
        )
    return xr.Dataset(
        {name: (list(x), np.empty(list(x.values()), dtypes[name])) for name, x in axes.items()},
        coords={dim: np.arange(length) for dim, length in leading.items()} | layout.labels,
    )
