"""A file as text, as the cells of its worksheets, or as a typed frame."""

import codecs
import gzip
import io
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, logger
from lbdp_bayes.reading.advice import option
from lbdp_bayes.reading.limits import LIMITS, require_shape, require_within
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tables.workbook import Sheet, worksheets

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(
    path: Path, options: Options, log: ReadingLog
) -> bytes | dict[str, Sheet] | pd.DataFrame:
    """UTF-8 with plain line ends, worksheets by name, or a frame. Content decides, not the name."""
    content = _unpacked(path)
    if content.startswith(b"PK\x03\x04"):
        return worksheets(content, options.sheet)
    if content.startswith(b"PAR1"):
        return _parquet(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted Excel file.", "Save it as xlsx or CSV.")
    return _plain_text(content, options.encoding, log)


def _unpacked(path: Path) -> bytes:
    try:
        require_within("bytes unpacked", path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open the file ({error.strerror}).", "Check the path.") from error
    if not content.startswith(b"\x1f\x8b"):
        return content
    unpacked, lines = io.BytesIO(), 0
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            while block := stream.read(1 << 22):
                unpacked.write(block)
                require_within("bytes unpacked", unpacked.tell())
                require_within("rows", lines := lines + count_lines(block))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"The gzip file is damaged ({error}).", "Copy it again.") from error
    return unpacked.getvalue()


def _guess_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _as_utf8(content: bytes, encoding: str | None, log: ReadingLog) -> bytes:
    chosen = log.decided["encoding"] = encoding or _guess_encoding(content)
    if chosen == "utf-8" and content.isascii():
        return content
    try:
        text = content.decode(chosen, "backslashreplace" if chosen == "cp1252" else "strict")
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}.", "Try 'utf-8' or 'cp1252'.") from error
    except UnicodeError as error:
        remedy = f"give the encoding, as in {option('encoding', 'cp1250')}."
        if encoding or chosen != "utf-8":
            raise InputError(f"The text is not valid {chosen}.", f"Please {remedy}") from error
        salvaged = content.decode(errors="replace")
        if len(salvaged) - len(salvaged.encode("ascii", "ignore")) > 2 * salvaged.count("\ufffd"):
            row = content[: getattr(error, "start", 0)].count(b"\n") + 1
            raise InputError(
                "The text is UTF-8 but for a stray byte.", "Retype it.", row=row
            ) from error
        text = content.decode("cp1252", errors="backslashreplace")
        log.decided["encoding"] = "cp1252"
        log.notes.append(f"Not UTF-8, so read as Windows-1252. If names look wrong, {remedy}")
        logger.info(log.notes[-1])
    return text.removeprefix("\ufeff").encode(errors="replace")


def _plain_text(content: bytes, encoding: str | None, log: ReadingLog) -> bytes:
    plain = _as_utf8(content, encoding, log).rstrip(b"\x1a")
    if b"\0" in plain:
        raise InputError("This is not a text table.", "Give CSV, TSV, xlsx, Parquet or VCF.")
    if b"\r" in plain:
        plain = plain.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    require_within("rows", count_lines(plain))
    start, longest = 0, LIMITS["bytes in a line"]
    while start + longest < len(plain):  # each hop is to the last line end within reach
        start = plain.rfind(b"\n", start, start + longest + 1) + 1
        if not start:
            require_within("bytes in a line", longest + 1)
    return plain


def count_lines(content: bytes) -> int:
    """Several times faster than `bytes.count`."""
    codes, block = np.frombuffer(content, np.uint8), 1 << 18
    starts = range(0, len(codes), block)
    return sum(int(np.count_nonzero(codes[at : at + block] == ord("\n"))) for at in starts)


def _bytes_of_text(content: bytes, schema: Any) -> int:
    """Once each cell has its own copy. The file stores a repeated text once, however long."""
    import pyarrow as pa
    import pyarrow.compute
    import pyarrow.parquet

    names = [x.path for x in schema if x.physical_type == "BYTE_ARRAY"]
    coded = pyarrow.parquet.ParquetFile(pa.BufferReader(content), read_dictionary=names)
    total = 0
    for name in names:
        for chunk in coded.read([name]).column(0).chunks:
            if pa.types.is_dictionary(chunk.type):
                lengths = pyarrow.compute.binary_length(chunk.dictionary).take(chunk.indices)
                total += pyarrow.compute.sum(lengths).as_py() or 0
    return total


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet

    try:
        stored = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        about = stored.metadata
        require_shape(about.num_rows, about.num_columns)
        sizes = (about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        require_within("bytes unpacked", sum(sizes))
        require_within("bytes unpacked", _bytes_of_text(content, stored.schema))
        table = stored.read()
        table.validate(full=True)
        return table.to_pandas()
    except InputError:
        raise
    except Exception as error:  # the parser's errors for damaged files share no base class
        raise InputError(f"The Parquet file is damaged ({error}).", "Save it again.") from error
