"""PyTensor cannot be imported without a folder to compile in, which a read-only home lacks."""

import atexit
import os
import shutil
import sys
import tempfile


def give_pytensor_a_folder() -> None:
    """Name a temporary one, only if PyTensor's own cannot be written and the user named none."""
    flags, usual = os.environ.get("PYTENSOR_FLAGS", ""), os.path.expanduser("~/.pytensor")
    settings = os.environ.get("PYTENSORRC") or os.path.exists(os.path.expanduser("~/.pytensorrc"))
    is_writable = os.access(usual if os.path.exists(usual) else os.path.dirname(usual), os.W_OK)
    if is_writable or settings or "compiledir" in flags or "pytensor" in sys.modules:
        return
    folder = tempfile.mkdtemp(prefix="lbdp_bayes_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
