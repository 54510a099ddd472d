"""A fit as one netCDF file: ArviZ's groups, and a group `lbdp_bayes` with the rest as JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lbdp_bayes._errors import InputError, announces_wait
from lbdp_bayes._files import PathLike, replacing
from lbdp_bayes.cohort.arrays import Scales
from lbdp_bayes.cohort.cohort import Cohort, arrays_of, provenance_of
from lbdp_bayes.cohort.description import Provenance
from lbdp_bayes.results import checksum
from lbdp_bayes.results.frames import frame_from_json, frame_to_json
from lbdp_bayes.results.migrate import migrate_documents, migrate_record
from lbdp_bayes.results.record import Inherited, Record
from lbdp_bayes.setup.design import Term
from lbdp_bayes.setup.exposures import Exposures
from lbdp_bayes.setup.forests import Forests
from lbdp_bayes.setup.problem import Problem
from lbdp_bayes.setup.quality.weighing import Quality
from lbdp_bayes.setup.specification import Specification

FORMAT_VERSION = 4
_FIRST_WITH_CHECKSUM = 3
_GROUP = "lbdp_bayes"
_USE_A_COPY = "Use another copy of the file, or fit again."


def _plain_attributes(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """netCDF takes text and numbers, and samplers leave dicts, booleans and None as well."""
    return {
        name: value
        if isinstance(value, str | np.ndarray | Real) and not isinstance(value, bool)
        else json.dumps(value, default=str)
        for name, value in attributes.items()
    }


def _storable(group: xr.Dataset) -> xr.Dataset:
    group = group.copy()
    group.attrs = _plain_attributes(group.attrs)
    for name, values in group.data_vars.items():
        if values.dtype == object:  # such as a divergence's message, which most draws lack
            group[name] = values.fillna("").astype(str).astype(object)
    return group


@announces_wait("saving the fit")
def save(record: Record, path: PathLike) -> None:
    """Write the fit in the present format."""
    provenance, exposures = provenance_of(record.cohort), record.problem.exposures
    forests, quality = record.problem.forests, record.problem.quality
    stated = forests.stated if forests else None
    documents = {
        "cohort": {
            "rows": frame_to_json(record.cohort.to_frame()),
            "scales": asdict(record.arrays.scales),
            "provenance": {
                name: frame_to_json(x) if isinstance(x, pd.DataFrame) else x
                for name, x in vars(provenance).items()
            },
        },
        "specification": record.specification.to_dict(),
        "run": {
            "terms": [asdict(term) for term in record.terms],
            "exposures": exposures
            and {
                "table": frame_to_json(exposures.table),
                "terms": list(map(asdict, exposures.terms)),
            },
            "structure": None if stated is None else [[*pair, x] for pair, x in stated.items()],
            "quality": quality and [frame_to_json(x) for x in (quality.calls, quality.samples)],
            "sample_terms": [asdict(term) for term in record.problem.sample_terms],
            "seed": record.seed,
            "notes": record.notes,
            "cautions": record.cautions,
            "sampler": record.sampler,
            "complete": record.complete,
            "versions": record.versions,
            "inherited": record.inherited and asdict(record.inherited),
        },
    }
    # As arrays of bytes, since netCDF attributes are small.
    encoded = {
        name: (
            f"{name}_byte",
            np.frombuffer(json.dumps(document, default=float).encode(), np.uint8),
        )
        for name, document in documents.items()
    }
    tree = record.idata.map_over_datasets(_storable)
    ours = xr.Dataset(encoded, attrs={"format_version": FORMAT_VERSION})
    if forests:
        ours["links"] = xr.Variable(("forest", "linked"), forests.links, encoding={"zlib": True})
    tree[_GROUP] = ours
    if record.specification.draft:
        tree.attrs["draft"] = "A short run for a first look, and not for publication."
    _write(tree, path)


def _write(tree: xr.DataTree, path: PathLike) -> None:
    """By way of memory, since HDF5 crashes Python if the disk fills as it writes."""
    content = tree.to_netcdf(engine="h5netcdf")
    try:
        with replacing(path) as scratch, scratch.open("wb") as file:
            file.write(content)
            file.write(checksum.trailer(content))
    except OSError as error:
        raise OSError(
            error.errno, f"{error.strerror}. The fit was not saved; try another place", str(path)
        ) from error


def is_a_fit(path: Path) -> bool:
    """Whether any release saved this file."""
    if checksum.is_intact(path) is not None:
        return True
    try:
        with xr.open_dataset(path, engine="h5netcdf", group=_GROUP) as ours:
            return "format_version" in ours.attrs
    except (OSError, ValueError, KeyError, RuntimeError):
        return False


def _terms(saved: list[dict[str, Any]]) -> tuple[Term, ...]:
    terms = (Term(**term) for term in saved)
    return tuple(replace(x, groups=tuple(x.groups), factors=tuple(x.factors)) for x in terms)


def _read(path: Path) -> tuple[xr.DataTree, int]:
    """The file's groups and its format, once it has passed every check."""
    remedy, file = "Give a file written by Fit.save or lbdp fit.", path.name
    if not path.is_file():
        raise InputError("There is no such file.", remedy, file=file)
    if (is_intact := checksum.is_intact(path)) is False:
        raise InputError("It is damaged: its checksum does not match.", _USE_A_COPY, file=file)
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError("It is damaged, or not a saved fit.", remedy, file=file) from error
    if _GROUP not in tree.children:
        raise InputError("This netCDF file was not written by Fit.save.", file=file)
    version = int(tree[_GROUP].attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"The fit has format {version}, and this release reads up to {FORMAT_VERSION}.",
            "Upgrade lbdp_bayes.",
            file=file,
        )
    if is_intact is None and version >= _FIRST_WITH_CHECKSUM:
        cause = "It is damaged, or another program has changed it: its checksum is gone."
        raise InputError(cause, _USE_A_COPY, file=file)
    return tree, version


@announces_wait("loading the fit")
def load(path: PathLike) -> Record:
    """Read a fit of any released format."""
    tree, version = _read(Path(path))
    parts = {str(name): x.to_numpy() for name, x in tree[_GROUP].data_vars.items()}
    links = parts.pop("links", None)
    saved = {name: json.loads(x.tobytes()) for name, x in parts.items()}
    if version < FORMAT_VERSION:
        migrate_documents(saved, version, tree["posterior"].sizes)
    cohort, run, read = saved["cohort"], saved["run"], saved["cohort"]["provenance"]
    provenance = Provenance(
        read["source"],
        read["columns"],
        tuple(read["notes"]),
        tuple(read["cautions"]),
        frame_from_json(read["left_out"]),
        frame_from_json(read["empty_visits"]) if read.get("empty_visits") else None,
        read.get("has_uncalled_visits", False),
        tuple(read.get("passed_over", ())),
        frame_from_json(read["origins"]) if read.get("origins") else None,
        read.get("elapsed_unit"),
        frame_from_json(read["failed"]) if read.get("failed") else None,
        read.get("reading"),
        frame_from_json(read["substitutions"]) if read.get("substitutions") else None,
    )
    cohort = Cohort(frame_from_json(cohort["rows"]), Scales(**cohort["scales"]), provenance)
    if exposures := run.get("exposures"):
        exposures = Exposures(frame_from_json(exposures["table"]), _terms(exposures["terms"]))
    if (stated := run.get("structure")) is not None:
        stated = {(int(first), int(second)): relation for first, second, relation in stated}
    forests = None if links is None else Forests(links, stated)
    specification = Specification.from_dict(saved["specification"])
    if quality := run.get("quality"):
        quality = Quality(frame_from_json(quality[0]), frame_from_json(quality[1]))
    problem = Problem(arrays_of(cohort), specification, _terms(run["terms"]), exposures, forests)
    record = Record(
        tree.drop_nodes(_GROUP),
        cohort,
        replace(problem, quality=quality, sample_terms=_terms(run.get("sample_terms", []))),
        run["seed"],
        tuple(run["notes"]),
        tuple(run["cautions"]),
        run["sampler"],
        run["complete"],
        run["versions"],
        Inherited(**run["inherited"]) if run.get("inherited") else None,
    )
    return migrate_record(record) if version < FORMAT_VERSION else record
