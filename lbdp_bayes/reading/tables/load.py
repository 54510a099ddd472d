"""Any source as one table. Rows count from 1, as an editor or a spreadsheet shows them."""

import csv
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes._files import PathLike
from lbdp_bayes.reading.column import Table
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tables.body import table_of_frame
from lbdp_bayes.reading.tables.decode import decode
from lbdp_bayes.reading.tables.parts import Parts, stacked, table_of_sheets
from lbdp_bayes.reading.tables.text import table_of_text
from lbdp_bayes.reading.tables.vcf import Vcf, add_covered_sites, is_vcf, parse_vcf

type Source = PathLike | pd.DataFrame
type Sources = Source | Sequence[Source]


def each_source(sources: Sources) -> list[Source]:
    """One source or several, as a list."""
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def source_name(sources: Sources) -> str:
    """The files' names, for messages."""
    listed = each_source(sources)
    return some(("DataFrame" if isinstance(x, pd.DataFrame) else Path(x).name for x in listed), 2)


def load_table(source: Source, options: Options, log: ReadingLog, has_calls: bool = True) -> Table:
    """One file or DataFrame as a table. A side table, such as a sample sheet, has no calls."""
    return _as_table(_parsed(source, options, log, has_calls), log)


def _as_table(parsed: Table | Vcf, log: ReadingLog) -> Table:
    return parsed.table(log) if isinstance(parsed, Vcf) else parsed


def _parsed(source: Source, options: Options, log: ReadingLog, has_calls: bool) -> Table | Vcf:
    file = source_name(source)
    try:
        content = source if isinstance(source, pd.DataFrame) else decode(Path(source), options, log)
        if isinstance(content, pd.DataFrame):
            return table_of_frame(content, file)
        if isinstance(content, dict):
            return table_of_sheets(content, file, options, log, has_calls)
        if is_vcf(content):
            return parse_vcf(content, file, log)
        return table_of_text(content, file, options, log)
    except InputError as error:
        error.file = error.file or file
        raise
    except csv.Error as error:
        raise InputError(
            f"Cannot split the text ({error}).", "Check the quotes.", file=file
        ) from error


def load_tables(sources: Sources, options: Options, log: ReadingLog) -> Table:
    """Several files are stacked, with their names in a column "file"."""
    listed, parts = each_source(sources), dict[str, tuple[Table | Vcf, ReadingLog]]()
    names = [source_name(source) for source in listed]
    if len(set(names)) < len(names):
        names = [
            f"DataFrame {i}" if isinstance(x, pd.DataFrame) else str(x)
            for i, x in enumerate(listed, 1)
        ]
    for name, source in zip(names, listed, strict=True):
        if name in parts:
            raise InputError("This file is given twice.", "Give it once.", file=name)
        file_log = ReadingLog() if len(listed) > 1 else log
        table = _parsed(source, options, file_log, has_calls=True)
        if file_log.parts and len(listed) > 1:
            raise InputError("Of several workbooks, each must give one sheet.", file=name)
        parts[name] = table, file_log
    add_covered_sites([x for x, _ in parts.values() if isinstance(x, Vcf)])
    tables = {
        name: (_as_table(parsed, file_log), file_log) for name, (parsed, file_log) in parts.items()
    }
    with_rows: Parts = {name: part for name, part in tables.items() if part[0]}
    if not with_rows:
        raise InputError("There are no calls to read.", "Check the files.")
    if empty := [name for name in parts if name not in with_rows]:
        log.notes.append(f"Files with no calls: {some(empty)}.")
    return stacked(with_rows, "file", None, log) if len(listed) > 1 else with_rows[names[0]][0]
