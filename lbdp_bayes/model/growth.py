"""A clone's rate through time: its own, plus the effect of each exposure times the dose.

A change point is an exposure that never ends, with an effect for each clone. This serves arrays
of draws and tensors alike: `xp` is NumPy or `pytensor.tensor`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lbdp_bayes.setup.stretch import Stretch
from lbdp_bayes.setup.windows import Windows, windows_in


class Exposure(NamedTuple):
    """`effects` has what one unit of dose adds to the rate of each clone."""

    effects: Any
    windows: Windows

    def effect_on(self, clone: Any) -> Any:
        """The effect of one unit of dose on each of these clones."""
        return self.effects[..., clone]


def all_effects(named: Any, kind: str, xp: Any = np) -> Any:
    """The overall effects of covariates or exposures, followed by those by group."""
    names = [x for x in (f"{kind}_effect", f"{kind}_group_effect") if x in named]
    return xp.concatenate([named[name] for name in names], axis=-1)


class Growth(NamedTuple):
    """Each clone's rate, and what acts on it for part of the time. The clone is the last axis."""

    rate: Any
    exposures: tuple[Exposure, ...]

    @classmethod
    def of(cls, named: Any, exposures: int, xp: Any = np) -> "Growth":
        """`named` has the model's variables and data: it is the model, or draws with its data."""
        effects = [named["rate_change"]] if "change_time" in named else []
        for k in range(exposures):
            mean = all_effects(named, "exposure", xp)[..., named["exposure_effect_of_clone"][:, k]]
            if "own_response" in named:
                response = named["own_response"]
                response = (
                    response.reshape(len(response), exposures, -1) if xp is np else response
                )  # draws are flat
                mean = mean + response[..., k, :]
            effects.append(mean)
        pairs = zip(effects, windows_in(named, exposures, xp), strict=True)
        return cls(named["growth_rate"], tuple(Exposure(*pair) for pair in pairs))

    def over(self, stretch: Stretch) -> Any:
        """The integral of the rate."""
        added = (x.effect_on(stretch.clone) * x.windows.dose_over(stretch) for x in self.exposures)
        return sum(added, self.rate[..., stretch.clone] * stretch.length)

    def constant_rates(
        self, stretch: Stretch, turnover: Callable[..., Any], integral: Any, xp: Any = np
    ) -> tuple[Any, Any]:
        """The constant growth rate and turnover that give a stretch the same law of counts.

        The law depends only on a cell's mean and variance, so this is exact. `turnover` is a
        function of the rate, and `integral` is `growth_integral` for arrays or for tensors.
        """
        if not self.exposures:
            return (rate := self.rate[..., stretch.clone]), turnover(rate)
        begin, end = stretch.begin[:, None], stretch.end[:, None]
        edges = [x[stretch.clone].clip(begin, end) for y in self.exposures for x in y.windows[:2]]
        cuts = xp.sort(xp.concatenate([begin, *edges, end], axis=1), axis=1)
        count, each = cuts.shape[0], cuts.shape[1] - 1
        whole = stretch.take(xp.arange(count * each) // each)
        piece = Stretch(whole.clone, cuts[:, :-1].ravel(), cuts[:, 1:].ravel())

        added = (x.effect_on(piece.clone) * x.windows.dose_at(*piece[:2]) for x in self.exposures)
        rate = sum(added, self.rate[..., piece.clone])
        gain_after = xp.exp(self.over(whole._replace(begin=piece.end)))
        variance = turnover(rate) * integral(piece.length, rate) * gain_after
        total = variance[..., xp.arange(count * each).reshape((count, each))].sum(axis=-1)
        mean_rate = self.over(stretch) / stretch.length
        return mean_rate, total / integral(stretch.length, mean_rate)
