"""Joining a sample sheet to the calls."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.reading.advice import column_option
from lbdp_bayes.reading.column import Column, Table
from lbdp_bayes.reading.headers import meanings
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tables.matrix import with_samples_down
from lbdp_bayes.reading.tables.vcf import file_stem


def _having(table: Table, role: str, options: Options) -> list[str]:
    stated = [header for header in options.headers(role) if header in table]
    known = {header: possible[0] for header in table if (possible := meanings(header))}
    named = [header for header, x in known.items() if x.role == role and x.visit is None]
    return stated or sorted(named, key=lambda header: known[header].rank)


def _share_listed(called: pd.Series, listed: pd.Series) -> float:
    return float(called.drop_duplicates().isin(listed).mean())


def _keys(calls: Table, sheet: Table, options: Options) -> list[tuple[str, str]]:
    """The headers to join on: the sample; or else the person, and the visit if both have one."""
    ours, theirs = _having(calls, "sample", options), _having(sheet, "sample", options)
    if not options.headers("sample"):
        ours += ["file"] * ("file" in calls)
    pairs = [(of_calls, other) for of_calls in ours for other in [*theirs, *sheet]]
    shares = [
        _share_listed(_names(calls, of_calls), _names(sheet, other, of_calls))
        for of_calls, other in pairs
    ]
    if pairs and (theirs or max(shares) > 0.5):
        return [pairs[int(np.argmax(shares))]]
    keys = [[_having(x, role, options) for x in (calls, sheet)] for role in ("individual", "visit")]
    if all(keys[0]):
        return [(of_calls[0], other[0]) for of_calls, other in keys if of_calls and other]
    for other, of_calls in ((other, of_calls) for other in theirs for of_calls in calls):
        if _share_listed(_names(calls, of_calls), _names(sheet, other)) == 1:
            return [(of_calls, other)]
    raise InputError(
        "No column names the sample in both files, so the sample sheet cannot be joined.",
        f"Name it with {column_option('sample')}.",
        file=next(iter(calls.values())).file,
    )


def _names(table: Table, header: str, matched_with: str = "") -> pd.Series:
    column = table[header]
    if "file" in (header, matched_with):
        return column.spread(column.distinct[1].map(file_stem, na_action="ignore"))
    return column.labels()


def _without_normals(
    sheet: Table, key: str, normals: set[str], called: pd.Series, log: ReadingLog
) -> Table:
    """A matched normal that the sheet lists is no visit."""
    names = sheet[key].labels()
    if not (is_normal := (names.isin(normals) & ~names.isin(called)).to_numpy()).any():
        return sheet
    log.leave_out(sheet[key].rows[is_normal], "a matched normal")
    return {header: column.take(np.flatnonzero(~is_normal)) for header, column in sheet.items()}


def _normals(calls: Table, log: ReadingLog) -> set[str]:
    in_maf = calls.get("Matched_Norm_Sample_Barcode")
    return log.normals | set(in_maf.distinct[1].dropna() if in_maf else ())


def _check_people(
    of_calls: Column, of_sheet: Column, joined: Table, options: Options, log: ReadingLog
) -> None:
    """Where both files name each sample's person, and in the same way, they must agree."""
    ours, theirs = of_calls.labels(), of_sheet.labels()
    differ = ours.notna() & theirs.notna() & (ours != theirs)
    if not differ.any() or not ours.isin(theirs).any():
        return
    header = of_calls.header + " (calls)" * (of_calls.header == of_sheet.header)
    joined[header] = replace(of_calls, headers=(header,))
    doubt = f"The calls and {of_sheet.file} give a sample to different people"
    if options.headers("individual"):
        log.cautions.append(f"{doubt} ({of_calls.places(differ)}).")
        return
    answers = {
        "the sample sheet is right": column_option("individual", of_sheet.header),
        "the calls are": column_option("individual", header),
        "neither always is": "correct the one that is wrong",
    }
    of_calls.refuse(differ, f"{doubt}: here it is {{value}}.", answers)


def join_samples(
    calls: Table, sheet: Table, options: Options, log: ReadingLog, of_sheet: ReadingLog
) -> Table:
    """Add each sample's details to its calls. One with no call becomes a row with no variant."""
    if (named := _having(sheet, "sample", options)) and not _having(calls, "sample", options):
        calls = with_samples_down(calls, set(sheet[named[0]].labels().dropna()), options)
    keys = _keys(calls, sheet, options)
    called, normals = calls[keys[0][0]], _normals(calls, log)
    sheet = _without_normals(sheet, keys[0][1], normals, called.labels(), of_sheet)
    listed = sheet[keys[0][1]]
    wanted = pd.MultiIndex.from_arrays([_names(calls, ours) for ours, _ in keys])
    names = pd.MultiIndex.from_arrays([_names(sheet, other, ours) for ours, other in keys])
    listed.refuse(listed.is_blank(), "The sample has no name.", "Name it, or delete the row.")
    listed.refuse(names.duplicated(), "Sample {value} is listed twice.", "Keep one row for it.")
    positions = names.get_indexer(wanted)
    called.refuse(
        positions < 0,
        f"Sample {{value}} is not in {listed.file}.",
        "Add it there. Listed with its person and no time, it is left out.",
    )

    uncalled = np.setdiff1d(np.arange(len(names)), positions)
    in_calls = np.concatenate([np.arange(len(positions)), np.full(len(uncalled), -1)])
    in_sheet = np.concatenate([positions, uncalled])
    if uncalled.size:
        log.notes.append(
            f"Samples in the sheet with no call: {some(listed.labels().iloc[uncalled])}."
        )
    joined = {header: column.take(in_calls) for header, column in calls.items()}
    for own, other in keys:  # so that the rows with no call have them too
        if own != "file":
            joined[own] = joined[own].holding(
                sheet[other].labels().take(in_sheet).reset_index(drop=True)
            )
    for header, column in sheet.items():
        if header not in {other for _, other in keys} or header in options.headers("sample"):
            if header in joined and header not in dict(keys):
                log.notes.append(f"Both files have {header!r}; the sample sheet's is used.")
            joined[header] = column.take(in_sheet)
    people = [_having(x, "individual", Options())[:1] for x in (calls, sheet)]
    if all(people) and (people[0][0], people[1][0]) not in keys:
        of_calls = calls[people[0][0]].take(in_calls)
        _check_people(of_calls, joined[people[1][0]], joined, options, log)
    return joined
