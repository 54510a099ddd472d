"""Which variant and which clone each row belongs to."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import counted, some
from lbdp_bayes.cohort.rows import UNSPECIFIED, starts_run
from lbdp_bayes.reading.advice import column_option
from lbdp_bayes.reading.codes import combine
from lbdp_bayes.reading.column import Codes
from lbdp_bayes.reading.genes import MADE_A_DATE
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.mapped import MappedTable
from lbdp_bayes.reading.tidy.spellings import join_spellings
from lbdp_bayes.reading.tidy.variants import name_variants
from lbdp_bayes.reading.vocabulary import VARIANT_ROLES


def read_variants(mapped: MappedTable, log: ReadingLog) -> tuple[Codes, pd.DataFrame]:
    """Each row's variant, and a table of the distinct ones. `key` is −1 for no identity."""
    present = [role for role in VARIANT_ROLES if role in mapped.roles]
    codes, first = combine(
        [mapped.roles[r].distinct[0] for r in present], len(mapped.measured.rows)
    )
    cells = pd.DataFrame("", pd.RangeIndex(len(first)), VARIANT_ROLES, dtype="str")
    for role in present:
        words = mapped.roles[role].words().fillna("")
        if role == "gene":
            words = words.groupby(words.str.upper()).transform("min")
            if (is_date := words.str.fullmatch(MADE_A_DATE)).any() and not is_date.all():
                log.cautions.append(
                    "A spreadsheet seems to have made dates of gene names, as it does of SEPT2 or "
                    f"MARCH1: {some(words[is_date])}. They are kept as written; retype them."
                )
        cells[role] = words.array.take(mapped.roles[role].distinct[0][first])
    variants = name_variants(cells)
    unplaced = ~variants.pop("is_placed").to_numpy()
    parts = [(pd.factorize(variants[x])[0] + 1) * unplaced for x in ("gene", "protein", "cdna")]
    key = combine([pd.factorize(variants["locus"])[0], *parts], len(first))[0]
    variants["key"] = np.where(variants["detail"] == "", -1, key)
    variants["written"] = cells["mutation"].where(cells["mutation"] != "", variants["mutation"])
    if "cdna" in present:
        variants["written"] = (variants["written"] + " " + cells["cdna"]).str.strip()
    variants["is_blank"] = (variants["key"] < 0) & (variants["gene"] == UNSPECIFIED) & bool(present)
    return codes, variants


def assign_clones(
    mapped: MappedTable,
    kept: Codes,
    variants: tuple[Codes, pd.DataFrame],
    log: ReadingLog,
) -> tuple[Codes, pd.DataFrame]:
    """The clone of each row in `kept`, and a table of the clones, sorted by name."""
    person, described, time = mapped.person[kept], variants[1], mapped.time.values[kept]
    variant = join_spellings(person, variants[0][kept], time, described, mapped.names, log)
    key = described["key"].to_numpy()[variant]
    parts, unlinked, stated = [person, key], key < 0, mapped.roles.get("clone")
    if unlinked.any():
        parts.append(np.where(unlinked, pd.factorize(described["gene"])[0][variant], 0))
    if stated is not None:
        stated.refuse_among(
            kept, stated.is_blank(), "The clone has no name.", "Name it on every row."
        )
        parts.append(stated.distinct[0][kept])
    elif mapped.is_wide:
        parts.append(np.where(unlinked, mapped.measured.rows[kept], 0))
    elif unlinked.any() and mapped.roles.keys() & set(VARIANT_ROLES[1:]):
        parts.append(np.where(unlinked, mapped.measured.rows[kept], 0))
        log.cautions.append(
            f"No protein change, cDNA change or position in {counted(int(unlinked.sum()), 'row')} "
            f"({mapped.measured.places(kept[unlinked])}), so each is its own clone. "
            f"To link them, add one of those, or {column_option('clone')}."
        )
    elif unlinked.any() and "gene" in mapped.roles:
        log.notes.append("No column names the variant, so a person has one clone per gene.")

    codes, first = combine(parts, len(kept))
    person, variant = person[first], variant[first]
    labels = None if stated is None else stated.spread(stated.distinct[1], kept[first])
    names, order = _clone_names(mapped.names, person, described, variant, labels)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    clones = described[["gene", "mutation", "key", "locus", "cdna"]].take(variant[order])
    clones = clones.reset_index(drop=True)
    return rank[codes], clones.assign(
        individual=mapped.names.array.take(person[order]), clone=names
    )


def _clone_names(
    people: pd.Series,
    person: Codes,
    described: pd.DataFrame,
    variant: Codes,
    labels: pd.Series | None,
) -> tuple[pd.Series, Codes]:
    """The user's label, or person and mutation; lengthened until no two clones share a name.

    The names are returned sorted, with the order that sorts them.
    """

    def each(texts: pd.Series, codes: Codes) -> pd.Series:
        return pd.Series(texts.array.take(codes))

    who = each((people + " ").where(people != UNSPECIFIED, ""), person)
    if labels is None:
        what = described["mutation"].where(described["mutation"] != UNSPECIFIED, "")
        names = who + each(what, variant)
        if (what == "").any():
            names = names.str.strip().replace("", "series")
    else:
        names = labels.mask(labels.duplicated(keep=False), who + labels)
    ordered, order = _sorted(names)
    if starts_run(ordered.array).all():
        return ordered, order

    if labels is not None:
        mutation = each(described["mutation"], variant)
        names = names.mask(names.duplicated(keep=False), names + " " + mutation)
    detail = each(described["detail"], variant)
    names = names.mask(names.duplicated(keep=False) & (detail != ""), names + " (" + detail + ")")
    while (shared := names.duplicated(keep=False)).any():
        names = names.mask(shared, names + " #" + (names.groupby(names).cumcount() + 1).astype(str))
    return _sorted(names)


def _sorted(names: pd.Series) -> tuple[pd.Series, Codes]:
    order = np.asarray(names.array.argsort(kind="stable"))
    return pd.Series(names.array.take(order)), order
