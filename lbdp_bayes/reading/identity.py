"""Step 5 of reading, for identity: which person, variant and clone each row belongs to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbdp_bayes._errors import counted, some
from lbdp_bayes.cohort.rows import UNSPECIFIED, starts_run
from lbdp_bayes.reading.column import MISSING
from lbdp_bayes.reading.options import Account, column_option
from lbdp_bayes.reading.reshape import Fields
from lbdp_bayes.reading.variants import name_variants

type Codes = NDArray[np.int64]

VARIANT_ROLES = ("gene", "mutation", "cdna", "chromosome", "position", "ref_allele", "alt_allele")


def combine(codes: Sequence[Codes], length: int) -> tuple[Codes, Codes]:
    """One code for each distinct combination, and the first row that has it."""
    # A clone's rows are mostly together, so only the first of each run is looked up.
    heads = np.flatnonzero(starts_run(*codes)) if codes else np.zeros(1, dtype=np.int64)
    combined = np.zeros(len(heads), dtype=np.int64)
    for part in (part[heads] for part in codes):
        radix = int(part.max(initial=0)) + 2
        if int(combined.max(initial=0)) * radix >= 2**62:
            combined = pd.factorize(combined)[0]
        combined = combined * radix + (part + 1)
    combined = pd.factorize(combined)[0]
    # Codes are given in order of appearance, so each new one raises the running maximum.
    first = np.flatnonzero(np.diff(np.maximum.accumulate(combined), prepend=-1))
    return np.repeat(combined, np.diff(heads, append=length)), heads[first]


def read_people(fields: Fields, account: Account) -> tuple[Codes, pd.Series]:
    """Each row's person, and the people's names. A blank name is NaN."""
    roles = fields.roles
    if "individual" not in roles and "sample" in roles and "clone" not in roles:
        samples = roles["sample"]
        clock = next((roles[r] for r in ("age", "time", "date", "elapsed") if r in roles), None)
        pairs = (
            combine([samples.distinct[0], clock.distinct[0]], len(samples.rows)) if clock else ()
        )
        if pairs and len(pairs[1]) > len(samples.distinct[1]):  # samples recur, so they are people
            roles["individual"] = roles.pop("sample")
    if "individual" not in roles:
        return np.zeros(len(fields.measured.rows), dtype=np.int64), pd.Series([UNSPECIFIED])
    codes, names = roles["individual"].distinct
    folded = names.dropna().str.lower()
    has_one_case = folded.equals(names) or names.str.upper().equals(names)
    if not has_one_case and folded.duplicated().any():
        alike = some(names.dropna()[folded.duplicated(keep=False)])
        account.cautions.append(f"Names that differ only in case are different people: {alike}.")
    if folded.isin(MISSING).any():
        odd = some(map(repr, names.dropna()[folded.isin(MISSING)]))
        account.cautions.append(f"{odd} is taken as one person's name, not as missing.")
    return codes, names


def read_variants(fields: Fields) -> tuple[Codes, pd.DataFrame]:
    """Each row's variant, and a table of the distinct ones. `key` is −1 for no identity."""
    present = [role for role in VARIANT_ROLES if role in fields.roles]
    codes, first = combine(
        [fields.roles[r].distinct[0] for r in present], len(fields.measured.rows)
    )
    cells = pd.DataFrame("", pd.RangeIndex(len(first)), VARIANT_ROLES, dtype="str")
    for role in present:
        words = fields.roles[role].words().fillna("")
        if role == "gene":
            words = words.groupby(words.str.upper()).transform("min")
        cells[role] = words.array.take(fields.roles[role].distinct[0][first])
    variants = name_variants(cells)
    unplaced = ~variants.pop("is_placed").to_numpy()
    parts = [(pd.factorize(variants[x])[0] + 1) * unplaced for x in ("gene", "protein", "cdna")]
    key = combine([pd.factorize(variants["locus"])[0], *parts], len(first))[0]
    variants["key"] = np.where(variants["detail"] == "", -1, key)
    variants = variants.drop(columns=["protein", "cdna", "locus"])
    variants["is_blank"] = (variants["key"] < 0) & (variants["gene"] == UNSPECIFIED) & bool(present)
    return codes, variants


def assign_clones(
    fields: Fields,
    kept: Codes,
    people: tuple[Codes, pd.Series],
    variants: tuple[Codes, pd.DataFrame],
    account: Account,
) -> tuple[Codes, pd.DataFrame]:
    """The clone of each row in `kept`, and a table of the clones, sorted by name."""
    person, variant, described = people[0][kept], variants[0][kept], variants[1]
    key = described["key"].to_numpy()[variant]
    parts, unlinked, given = [person, key], key < 0, fields.roles.get("clone")
    if unlinked.any():
        parts.append(np.where(unlinked, pd.factorize(described["gene"])[0][variant], 0))
    if given is not None:
        given.refuse_among(
            kept, given.is_blank(), "The clone has no name.", "Name it on every row."
        )
        parts.append(given.distinct[0][kept])
    elif fields.has_row_per_clone:
        parts.append(np.where(unlinked, fields.measured.rows[kept], 0))
    elif unlinked.any() and fields.roles.keys() & set(VARIANT_ROLES[1:]):
        parts.append(np.where(unlinked, fields.measured.rows[kept], 0))
        account.cautions.append(
            f"No protein change, cDNA change or position in {counted(int(unlinked.sum()), 'row')} "
            f"(rows {some(fields.measured.rows[kept][unlinked])}), so each is its own clone. "
            f"To link them, add one of those, or {column_option('clone')}."
        )
    elif unlinked.any() and "gene" in fields.roles:
        account.notes.append("No column names the variant, so a person has one clone per gene.")

    codes, first = combine(parts, len(kept))
    person, variant = person[first], variant[first]
    labels = None if given is None else given.spread(given.distinct[1], kept[first])
    names, order = _clone_names(people[1], person, described, variant, labels)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    clones = described[["gene", "mutation", "key"]].take(variant[order]).reset_index(drop=True)
    return rank[codes], clones.assign(individual=people[1].array.take(person[order]), clone=names)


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
