"""A fit as one netCDF file: ArviZ's groups, and a group `lbdp_bayes` with the rest as JSON."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lbdp_bayes._errors import InputError
from lbdp_bayes._files import PathLike, replacing
from lbdp_bayes.cohort.cohort import Cohort, Provenance, Scales
from lbdp_bayes.inference.design import Term
from lbdp_bayes.inference.specification import Specification
from lbdp_bayes.results.record import Record

FORMAT_VERSION = 1
_GROUP = "lbdp_bayes"


def _frame_to_json(frame: pd.DataFrame) -> list[dict[str, Any]]:
    def cells(column: pd.Series) -> list[Any]:
        plain = column.astype("str") if column.dtype.kind == "M" else column
        return plain.astype(object).where(column.notna(), None).tolist()

    return [{"name": name, "dtype": str(x.dtype), "values": cells(x)} for name, x in frame.items()]


def _frame_from_json(columns: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame({x["name"]: pd.Series(x["values"], dtype=x["dtype"]) for x in columns})


def save(record: Record, path: PathLike) -> None:
    provenance = record.cohort._provenance
    documents = {
        "cohort": {
            "rows": _frame_to_json(record.cohort._rows),
            "scales": asdict(record.cohort._scales),
            "provenance": vars(provenance) | {"left_out": _frame_to_json(provenance.left_out)},
        },
        "specification": record.specification.to_dict(),
        "run": {
            "terms": [term.to_dict() for term in record.terms],
            "seed": record.seed,
            "notes": record.notes,
            "versions": record.versions,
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
    tree = record.idata.copy()
    tree[_GROUP] = xr.Dataset(encoded, attrs={"format_version": FORMAT_VERSION})
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def load(path: PathLike) -> Record:
    file = Path(path).name
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        cause = (
            "It is damaged, or not a saved fit."
            if Path(path).is_file()
            else "There is no such file."
        )
        raise InputError(
            cause, "Give a file written by Fit.save or lbdp fit.", file=file
        ) from error
    if _GROUP not in tree.children:
        raise InputError("This netCDF file was not written by Fit.save.", file=file)
    version = int(tree[_GROUP].attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"The fit has format {version}, and this release reads up to {FORMAT_VERSION}.",
            "Upgrade lbdp_bayes.",
            file=file,
        )
    saved = {name: json.loads(x.to_numpy().tobytes()) for name, x in tree[_GROUP].data_vars.items()}
    cohort, run, read = saved["cohort"], saved["run"], saved["cohort"]["provenance"]
    provenance = Provenance(
        read["source"],
        read["columns"],
        tuple(read["notes"]),
        tuple(read["cautions"]),
        _frame_from_json(read["left_out"]),
    )
    return Record(
        tree.drop_nodes(_GROUP),
        Cohort(_frame_from_json(cohort["rows"]), Scales(**cohort["scales"]), provenance),
        Specification.from_dict(saved["specification"]),
        tuple(Term(**term) for term in run["terms"]),
        run["seed"],
        tuple(run["notes"]),
        run["versions"],
    )
