"""Step 5 of reading, for identity: which person, variant and clone each row belongs to."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lbdp_bayes._errors import counted, some
from lbdp_bayes.cohort.column import MISSING
from lbdp_bayes.cohort.options import Account, column_option
from lbdp_bayes.cohort.reshape import Fields
from lbdp_bayes.cohort.variants import UNSPECIFIED, Variant, name_variant

type Codes = NDArray[np.int64]

VARIANT_ROLES = ("gene", "mutation", "cdna", "chromosome", "position", "ref_allele", "alt_allele")


def combine(codes: Iterable[Codes], length: int) -> tuple[Codes, Codes]:
    """One code for each distinct combination, and the first row that has it."""
    combined = np.zeros(length, dtype=np.int64)
    for part in codes:
        radix = int(part.max(initial=0)) + 2
        if int(combined.max(initial=0)) * radix >= 2**62:
            combined = pd.factorize(combined)[0]
        combined = combined * radix + (part + 1)
    combined = pd.factorize(combined)[0]
    # Codes are given in order of appearance, so each new one raises the running maximum.
    return combined, np.flatnonzero(np.diff(np.maximum.accumulate(combined), prepend=-1))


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
    if folded.duplicated().any():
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
        (fields.roles[r].distinct[0] for r in present), len(fields.measured.rows)
    )
    cells = [
        fields.roles[role].text().array.take(first).to_numpy(object, na_value="").tolist()
        if role in present
        else [""] * len(first)
        for role in VARIANT_ROLES
    ]
    spelling: dict[str, str] = {}
    for gene in sorted(set(cells[0])):
        spelling.setdefault(gene.upper(), gene)
    cells[0] = [spelling[gene.upper()] for gene in cells[0]]
    variants = pd.DataFrame(map(name_variant, *cells), columns=Variant._fields)
    variants["key"] = pd.factorize(variants["key"])[0]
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
    gene = pd.factorize(described["gene"])[0][variant]
    parts = [person, key, np.where(key < 0, gene, 0)]

    given = fields.roles.get("clone")
    unlinked = key < 0
    if given is not None:
        given.refuse(
            np.isin(np.arange(len(given.rows)), kept[given.values.isna().to_numpy()[kept]]),
            "The clone has no name.",
            "Name it on every row.",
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
    clones = described.iloc[variant[first]].reset_index(drop=True)
    clones["individual"] = people[1].array.take(person[first])
    labels = None if given is None else given.take(kept[first]).labels()
    clones["clone"] = _clone_names(clones, labels)
    order = np.asarray(clones["clone"].argsort(kind="stable"))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return rank[codes], clones.iloc[order].reset_index(drop=True)


def _clone_names(clones: pd.DataFrame, labels: pd.Series | None) -> pd.Series:
    """The user's label, or person and mutation; lengthened until no two clones share a name."""

    def spoken(name: str) -> pd.Series:
        return clones[name].where(clones[name] != UNSPECIFIED, "")

    person = spoken("individual")
    if labels is None:
        names = (person + " " + spoken("mutation")).str.strip().replace("", "series")
    else:
        names = labels.mask(labels.duplicated(keep=False), (person + " " + labels).str.strip())
    if not names.duplicated().any():
        return names
    if labels is not None:
        names = names.mask(names.duplicated(keep=False), names + " " + clones["mutation"])
    shared = names.duplicated(keep=False) & (clones["detail"] != "")
    names = names.mask(shared, names + " (" + clones["detail"] + ")")
    while (shared := names.duplicated(keep=False)).any():
        names = names.mask(shared, names + " #" + (names.groupby(names).cumcount() + 1).astype(str))
    return names
