"""Which files in a results folder are ours, so that nothing else is ever replaced or removed.

A fit and a report show what they are. A hidden list has a digest of each table as we wrote it, so
one that the user has edited since is theirs.
"""

import hashlib
import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path

from lbdp_bayes._errors import InputError
from lbdp_bayes._files import require_writable, write_text
from lbdp_bayes.results.storage import is_a_fit

_LIST = ".lbdp_tables.json"
_SUMMARY = r".*\b(mean,sd|median),lower,upper,p_(growing|positive),.*\bess,r_hat"
# Releases that kept no list wrote tables with such names and such headers.
_EARLIER_TABLES = {
    "summary_(cohort|gene|mutation|individual|clone)|change_point": _SUMMARY,
    "(covariates|exposures)(_by_group)?": _SUMMARY + ",(reference|exposed_clones)",
    "compare_mle": "clone,mean,sd,lower,upper,clones,mle,.*,shrinkage",
    "clonal_structure": r"first,second,.*\bp_separate,.*verdict",
    "draws": "chain,draw,.*,growth_rate",
    "forecast_(clone|individual)": r".*\btime,(vaf|count),lower,upper.*",
}


def names_for(name: str) -> Iterator[str]:
    """The usual name, and then those to try if a file of the user's has it."""
    stem, suffix = name.rsplit(".", 1)
    yield name
    for number in itertools.count(1):
        yield f"{stem}_lbdp{number}.{suffix}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _beginning(path: Path) -> str:
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(2000)


def is_a_report(path: Path) -> bool:
    """Whether any release wrote this file as its report."""
    return bool(re.search(r"<title>(DRAFT: )?Clone growth rates: ", _beginning(path)))


def _listed(folder: Path) -> dict[str, str] | None:
    try:
        return dict(json.loads((folder / _LIST).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None


def _is_an_earlier_table(path: Path) -> bool:
    return any(
        re.fullmatch(rf"({name})\.csv", path.name)
        and re.match(f"{header}(,draft)?\n", _beginning(path))
        for name, header in _EARLIER_TABLES.items()
    )


def our_files(folder: Path) -> list[Path]:
    """The results in a folder that we wrote, and that the user has not edited."""
    listed = _listed(folder)

    def is_ours(path: Path) -> bool:
        if re.fullmatch(r"fit(_lbdp\d+)?\.nc", path.name):
            return is_a_fit(path)
        if re.fullmatch(r"report(_lbdp\d+)?\.html", path.name):
            return is_a_report(path)
        if listed is None:
            return _is_an_earlier_table(path)
        return path.name in listed and _digest(path.read_bytes()) == listed[path.name]

    files = (path for path in sorted(folder.iterdir()) if path.is_file() and not path.is_symlink())
    return [path for path in files if is_ours(path)]


def claim_table(path: Path, text: str) -> None:
    """List a table before it is written, so that no interruption can leave it unlisted."""
    listed = (_listed(path.parent) or {}) | {path.name: _digest(text.encode())}
    write_text(path.parent / _LIST, json.dumps(listed, indent=1))


def require_ours_or_new(path: Path) -> None:
    """Raise an `InputError` if a report at `path` would replace anything but a report."""
    if path.is_file() and path.stat().st_size and not is_a_report(path):
        cause = "The report would overwrite a file that is no report."
        raise InputError(cause, "Choose another --out.", file=str(path))
    require_writable(path)
