"""How many copies of the locus a cell has, and which clones look germline."""

import numpy as np
import pandas as pd

from lbdp_bayes._errors import counted, some
from lbdp_bayes.cohort.rows import has_fraction
from lbdp_bayes.reading.advice import option
from lbdp_bayes.reading.genes import X_LINKED
from lbdp_bayes.reading.headers import says_adjusted
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.mapped import MappedTable
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.tidy.measurements import truth_values

# Above this VAF, and three standard errors clear of ½, a cell cannot have a wild-type copy left.
_LOSS_OF_HETEROZYGOSITY = 0.55


def mark_sex_linked(
    measurements: pd.DataFrame,
    mapped: MappedTable,
    people: np.ndarray,
    variants: tuple[np.ndarray, pd.DataFrame],
    options: Options,
    log: ReadingLog,
) -> None:
    """Add `copies` and `halved`, and restore alt reads that the table had halved."""
    roles, (variant, described) = mapped.roles, variants
    on_x = described["chromosome"].isin(["X", "Y", "23", "24"]) | (
        (described["chromosome"] == "") & described["gene"].isin(X_LINKED)
    )
    single = on_x.to_numpy()[variant]
    if "copies" in roles:
        copies = roles["copies"].numbers(options.decimal)
        roles["copies"].refuse(
            ~np.isin(copies, [1, 2]) & ~np.isnan(copies),
            "{value} is not 1 or 2.",
            "Give 2 for one mutant copy of two, and 1 for one of one.",
        )
        single = copies == 1
    elif single.any():
        single = single & _is_male(mapped, people, single, log)
    measurements["copies"] = np.int8(2) - single

    if "halved" in roles:  # written by `to_frame`, whose alt reads are whole
        measurements["halved"] = single & truth_values(roles["halved"])
    else:
        halved_reads, halved_vaf = _already_halved(measurements[single], mapped, options)
        measurements["halved"] = single & halved_vaf
        if halved_reads:
            measurements["alt"] = measurements["alt"] * np.where(single, 2, 1)
        if single.any():
            if halved_vaf == halved_reads or "alt" not in measurements:
                log.decided["x_halved"] = bool(halved_vaf)
            state = "already halved" if halved_vaf or halved_reads else "not halved"
            log.notes.append(
                f"{counted(int(single.sum()), 'row')} with one copy of the locus, as on the X in "
                f"men. Their values are taken as {state}; if that is wrong, give "
                f"{option('x_halved', not (halved_vaf or halved_reads))}."
            )
    if "alt" in measurements:
        roles["alt"].refuse(
            has_fraction(measurements["alt"]),
            "{value} is not a whole number of reads.",
            "Correct it. If X-linked counts in men were halved, add a sex column.",
        )
        if "depth" in measurements:
            roles["alt"].refuse(
                measurements["alt"] > measurements["depth"],
                "Twice {value} is above the depth, so it was not halved.",
                f"Give {option('x_halved', False)}.",
            )


def _is_male(
    mapped: MappedTable, people: np.ndarray, on_x: np.ndarray, log: ReadingLog
) -> np.ndarray:
    male = known = np.zeros(len(people), dtype=bool)
    if column := mapped.roles.get("sex"):
        words = column.distinct[1].str.lower()
        said_male = column.spread(words.isin(["m", "male", "man", "xy"])).to_numpy()
        said_female = column.spread(words.isin(["f", "female", "woman", "w", "xx"])).to_numpy()
        male, female = (np.isin(people, people[said]) for said in (said_male, said_female))
        column.refuse(on_x & male & female, "This person is both male and female.", "Keep one.")
        known = male | female
    if (on_x & ~known).any():
        log.cautions.append(
            f"{counted(int((on_x & ~known).sum()), 'row')} of X-linked variants in people whose "
            "sex is not given as M or F are taken as one copy of two. Add the sex, or a column "
            "'copies' with 1 for men."
        )
    return male


def _already_halved(
    single: pd.DataFrame, mapped: MappedTable, options: Options
) -> tuple[bool, bool]:
    """Whether the alt reads were halved, and whether the VAF was."""
    has_reads, reads = "alt" in single, False
    if has_reads:
        seen = single[single["alt"] > 0]
        reads = bool((seen["alt"] % 1 == 0.5).any()) or says_adjusted(mapped.roles["alt"].header)
        if len(seen) and {"ref", "depth"} <= set(seen):
            reads = bool((2 * seen["alt"] + seen["ref"] == seen["depth"]).mean() > 0.5) or reads
        if "vaf" in seen and ("depth" in seen or "ref" in seen) and not reads:
            depth = seen["depth"] if "depth" in seen else seen["alt"] + seen["ref"]
            if abs((seen["vaf"] * depth / seen["alt"]).median() - 0.5) < 0.1:
                return False, options.x_halved is not False
    if options.x_halved is not None:
        return has_reads and options.x_halved, options.x_halved
    return reads, reads or ("vaf" in single and says_adjusted(mapped.roles["vaf"].header))


def mark_lost_heterozygosity(
    rows: pd.DataFrame, clone: np.ndarray, names: pd.Series, log: ReadingLog
) -> None:
    """A clone whose VAF is clearly above ½ at any visit has one copy of one at every visit."""
    large = np.flatnonzero(rows["vaf"] > _LOSS_OF_HETEROZYGOSITY)
    some_rows = rows.iloc[large]
    noise = 1.5 / np.sqrt(some_rows["depth"].fillna(np.inf)) if "depth" in rows else 0
    high = (some_rows["vaf"] > 0.5 + noise) & (some_rows["copies"] == 2)
    if high.any():
        lost = np.unique(clone[large[high]])
        rows.loc[np.isin(clone, lost), "copies"] = 1
        log.cautions.append(
            f"VAF is well above 0.5 in {counted(len(lost), 'clone')} ({some(names.iloc[lost])}). "
            "These are taken to have lost the other copy, so their VAF is their cell fraction. "
            "A column 'copies' with 1 or 2 overrides this."
        )
