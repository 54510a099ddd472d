"""Files that ship with the package, and safe ways to write the user's."""

import os
import re
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from lbdp_bayes._errors import InputError

type PathLike = str | os.PathLike[str]

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def bundled(folder: str) -> Path:
    """`models/` or `data/`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / f"_{folder}"
    return installed if installed.is_dir() else package.parent / folder


def require_writable(path: PathLike) -> None:
    """Create the folder of `path`, and prove that a file can be written there."""
    target = Path(path)
    try:
        if target.is_dir():
            raise IsADirectoryError(0, "It is a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(
            f"Cannot write here ({error.strerror}).", "Choose another path.", file=str(path)
        ) from error


def _keep_group(path: Path, group: int) -> int:
    """Give the file that group if we may, and return the permissions that are then safe."""
    try:
        if path.stat().st_gid != group:
            os.chown(path, -1, group)
    except OSError:
        return ~stat.S_IRWXG
    return ~0


@contextmanager
def replacing(path: PathLike, like: os.stat_result | None = None) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is written whole.

    It has the permissions and the group of the file that it replaces, which may be private.
    `like` describes that file if it has already been removed.
    """
    require_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial")
    earlier = target.stat() if target.exists() else like
    try:
        scratch.touch(0o666 if earlier is None else 0o600)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if earlier is not None:
            scratch.chmod(stat.S_IMODE(earlier.st_mode) & _keep_group(scratch, earlier.st_gid))
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def csv_text(table: pd.DataFrame) -> str:
    """The table and its index as CSV, in which no text cell can run as a spreadsheet formula."""

    def defused(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    flat = table.reset_index(drop=table.index.names == [None])
    for name in flat.select_dtypes(exclude=["number", "bool"]):
        flat[name] = flat[name].astype(object).map(defused)
    return flat.rename(columns=defused).to_csv(index=False, lineterminator="\n")


def write_text(path: PathLike, text: str, like: os.stat_result | None = None) -> None:
    """Write UTF-8, and leave any earlier file whole if that fails."""
    with replacing(path, like) as scratch:
        scratch.write_bytes(text.encode())
