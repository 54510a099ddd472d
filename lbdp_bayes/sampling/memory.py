"""The memory that this process may really use."""

from collections.abc import Iterator
from pathlib import Path

import psutil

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
