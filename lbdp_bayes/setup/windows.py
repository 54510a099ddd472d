"""When exposures were active. This serves arrays and tensors alike."""

from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.setup.stretch import Stretch

# Stands for an infinite time, from which nothing can be subtracted.
NEVER = 1e300


class Windows(NamedTuple):
    """When one exposure was active. Each has a row per clone and a column per window."""

    start: Any
    end: Any
    dose: Any

    def dose_at(self, clone: Any, time: Any) -> Any:
        """For each pair of a clone and a time, the sum of the doses of its open windows."""
        is_active = (self.start[clone] <= time[:, None]) * (time[:, None] < self.end[clone])
        return (self.dose[clone] * is_active).sum(axis=1)

    def dose_over(self, stretch: Stretch) -> Any:
        """The integral of the dose."""
        start, end, dose = (x[stretch.clone] for x in self)
        first, last = (x[:, None].clip(start, end) for x in (stretch.begin, stretch.end))
        return (dose * (last - first)).sum(axis=1)


def windows_in(named: Any, exposures: int, xp: Any = np) -> list[Windows]:
    """From the model's data: that of the change point, if there is one, and then the exposures'."""
    windows = [
        Windows(*(named[f"exposure_{x}"][k] for x in Windows._fields)) for k in range(exposures)
    ]
    if "change_time" not in named:
        return windows
    start = named["change_time"].clip(-NEVER, NEVER)[:, None]
    return [Windows(start, xp.full_like(start, NEVER), xp.ones_like(start)), *windows]
