"""The checksum that ends a saved fit. HDF5 ignores whatever follows its own data.

It is checked before any parsing, since a damaged HDF5 file can give other numbers, or hang.
"""

import hashlib
import os
from pathlib import Path

_MARK = b"\nlbdp_bayes sha256 "
_LENGTH = len(_MARK) + 64
_CHUNK = 1 << 24


def trailer(content: bytes | memoryview) -> bytes:
    """The bytes that follow a saved fit, with the SHA-256 digest of its content."""
    return _MARK + hashlib.sha256(content).hexdigest().encode()


def is_intact(path: Path) -> bool | None:
    """None if the file has no checksum, as those of formats 1 and 2 do not."""
    with path.open("rb") as file:
        left = file.seek(0, os.SEEK_END) - _LENGTH
        file.seek(max(left, 0))
        if not (ending := file.read()).startswith(_MARK) or left < 0:
            return None
        file.seek(0)
        digest = hashlib.sha256()
        while chunk := file.read(min(left, _CHUNK)):
            digest.update(chunk)
            left -= len(chunk)
    return ending == _MARK + digest.hexdigest().encode()
