"""What to fit: a file in `models/`, laid over the defaults, with the user's arguments on top."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

from lbdp_bayes._errors import InputError, require_choice
from lbdp_bayes._files import PathLike, bundled
from lbdp_bayes.cohort.selection import Selection
from lbdp_bayes.setup.priors import ZERO, Prior, PriorLike, parse_prior
from lbdp_bayes.setup.selection import parse_selection

MODEL_LEVELS = ("gene", "mutation", "individual", "clone")
# Raised with any change to the equations. A saved fit says under which it was drawn.
MODEL_VERSION = 4

type ModelLike = PathLike | Sequence[PathLike] | None


@dataclass(frozen=True)
class SamplerSettings:
    """The length of each of the chains, and how small their steps are."""

    draws: int
    tune: int
    chains: int
    target_accept: float

    def __post_init__(self) -> None:
        for name in ("draws", "tune", "chains"):
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < 1:
                raise InputError(f"{name} is {value!r}.", "Give a whole number, at least 1.")
            object.__setattr__(self, name, int(value))
        if not (isinstance(self.target_accept, float) and 0 < self.target_accept < 1):
            raise InputError("target_accept must be between 0 and 1.")

    def updated(self, **changes: Any) -> Self:
        """With each change that is not None."""
        return replace(
            self, **{name: value for name, value in changes.items() if value is not None}
        )


@dataclass(frozen=True)
class Specification:
    """Once resolved, it names one likelihood and its priors are in the data's units.

    `follow_up` is the median time for which a clone of the fitted cohort was followed.
    `may_draw_more` is False if the model's file states the number of draws. If a reference lent the
    priors, `reference_effects` has the prior mean of some genes' and mutations' effects, each with
    a factor on the level's scale.
    """

    likelihood: str
    levels: tuple[str, ...]
    priors: dict[str, Prior]
    covariates: tuple[str, ...]
    change_point: str | None
    sampler: SamplerSettings
    model_version: int = MODEL_VERSION
    follow_up: float | None = None
    selection: Selection | None = None
    competition: bool = False
    draft: bool = False
    may_draw_more: bool = False
    weigh_calls: bool = False
    sample_covariates: tuple[str, ...] = ()
    reference_source: str | None = None
    reference_effects: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    @property
    def has_own_rates(self) -> bool:
        """Whether a clone's rate is its own average, and not just what the levels above give it."""
        return "clone" in self.levels and self.priors["clone_scale"] != ZERO

    def to_dict(self) -> dict[str, Any]:
        """As plain data, for `Fit.specification` and for saving."""
        lists = {x: list(getattr(self, x)) for x in ("levels", "covariates", "sample_covariates")}
        return asdict(self) | lists | {"priors": {k: v.to_dict() for k, v in self.priors.items()}}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        parts = {x: tuple(saved[x]) for x in ("levels", "covariates", "sample_covariates")}
        parsed = {
            "priors": {name: parse_prior(name, prior) for name, prior in saved["priors"].items()},
            "sampler": SamplerSettings(**saved["sampler"]),
            "selection": saved["selection"] and Selection(**saved["selection"]),
        }
        return cls(**{**saved, **parts, **parsed})


def read_model_file(model: ModelLike) -> dict[str, Any]:
    """The settings of `models/default.toml`, with those of each model laid over them in turn."""
    folder = bundled("models")
    settings = _read_toml(folder / "default.toml") | {"change_point": None}
    stated: dict[str, Any] = {"overrides": {}, "stated": [], "may_draw_more": True}
    for one in model if isinstance(model, list | tuple) else [model] * (model is not None):
        if not isinstance(one, str | os.PathLike):
            raise InputError(
                f"model is a {type(one).__name__}.",
                "Give the name or the path of a model file, or a reference.",
            )
        path = Path(one)
        if isinstance(one, str) and not path.suffix and len(path.parts) == 1:
            require_choice(one, sorted(file.stem for file in folder.glob("*.toml")), "model")
            path = folder / f"{one}.toml"
        try:
            settings, stated = _overlay(
                settings, stated, {} if one == "default" else _read_toml(path)
            )
        except InputError as error:
            error.file = path.name
            raise
    return settings | stated


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the model ({error}).", file=path.name) from error


def _overlay(
    defaults: dict[str, Any], earlier: dict[str, Any], overlay: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings, and what the files so far have stated."""
    for key, value in overlay.items():
        require_choice(key, defaults, "setting")
        expected = str if defaults[key] is None else type(defaults[key])
        if not isinstance(value, expected) and not (key == "selection" and isinstance(value, dict)):
            raise InputError(f"{key} must be a {expected.__name__}.", "See models/default.toml.")
    for key in overlay.get("sampler", ()):
        require_choice(key, [x.name for x in fields(SamplerSettings)], "sampler setting")
    parse_selection(overlay.get("selection", "auto"))
    likelihood_priors = dict(defaults["likelihood_priors"])
    for name, priors in overlay.get("likelihood_priors", {}).items():
        require_choice(name, likelihood_priors, "likelihood")
        for prior in priors:
            require_choice(prior, likelihood_priors[name], f"prior of {name}")
        likelihood_priors[name] = likelihood_priors[name] | priors
    sampler, priors = defaults["sampler"] | overlay.get("sampler", {}), overlay.get("priors", {})
    merged = {
        "sampler": sampler,
        "priors": defaults["priors"],
        "likelihood_priors": likelihood_priors,
    }
    return defaults | dict(overlay) | merged, {
        "overrides": earlier["overrides"] | priors,
        "stated": [
            *earlier["stated"],
            *priors,
            *overlay.get("likelihood_priors", {}).get("reads", ()),
        ],
        "may_draw_more": earlier["may_draw_more"] and "draws" not in overlay.get("sampler", {}),
    }


def column_names(names: str | Sequence[str]) -> tuple[str, ...]:
    """One name or several, without repeats."""
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


def specify(
    settings: Mapping[str, Any],
    likelihood: str,
    priors: Mapping[str, PriorLike] | None,
    covariates: str | Sequence[str] | None,
    change_point: str | None,
) -> Specification:
    """A model file's settings, with the user's arguments laid over them."""
    chosen = settings["priors"] | settings["likelihood_priors"][likelihood]
    for name, prior in (settings["overrides"] | dict(priors or {})).items():
        require_choice(name, chosen, f"prior for the {likelihood} likelihood:")
        chosen[name] = prior
    for level in settings["levels"]:
        require_choice(level, MODEL_LEVELS, "level")
    return Specification(
        likelihood,
        tuple(level for level in MODEL_LEVELS if level in settings["levels"]),
        {name: parse_prior(name, prior) for name, prior in chosen.items()},
        column_names(settings["covariates"] if covariates is None else covariates),
        change_point or settings["change_point"],
        SamplerSettings(**settings["sampler"]),
        draft=settings["draft"],
        may_draw_more=settings["may_draw_more"],
    )
