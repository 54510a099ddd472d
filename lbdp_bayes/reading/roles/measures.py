"""Which columns hold the measurement."""

import numpy as np

from lbdp_bayes._errors import InputError, some
from lbdp_bayes.cohort.cells import Floats
from lbdp_bayes.cohort.rows import has_fraction
from lbdp_bayes.reading.advice import column_option, question
from lbdp_bayes.reading.codes import groups, spread, together, values_in_group
from lbdp_bayes.reading.column import NUMBER, Column
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.candidates import Candidate, why_outranked
from lbdp_bayes.reading.roles.proposal import Proposal
from lbdp_bayes.reading.vocabulary import CLOCKS, MEASUREMENTS, SIZES, VARIANT_ROLES

type CandidateByRole = dict[str, Candidate]

# A VAF could stay the same in this many clones by chance, or by rounding.
_FEW_CLONES = 3
_TOTALS = {"ref", "depth"}


def _agree(first: Floats, second: Floats) -> bool:
    """Whether most values are the same, as fractions or as percents."""
    both = (first > 0) & (second > 0) & np.isfinite(first + second)
    ratio = np.log10(first[both]) - np.log10(second[both])
    return not both.any() or any(np.mean(np.abs(ratio - x) < 0.1) > 0.5 for x in (-2, 0, 2))


def _numeric(proposal: Proposal) -> list[str]:
    return [header for header, column in proposal.spare.items() if column.mostly(NUMBER)]


def _offers(proposal: Proposal, role: str) -> dict[str, str]:
    return {f"it is {header!r}": column_option(role, header) for header in _numeric(proposal)[:6]}


def require_a_size(proposal: Proposal) -> None:
    """Ask which column has the measurements, if no header says so."""
    if proposal.having(*SIZES):
        return
    fractions = [x for x in _numeric(proposal) if proposal.spare[x].mostly(r"0|0?[.,]\d+%?|.*%")]
    role = "vaf" if proposal.having(*VARIANT_ROLES) or fractions else "count"
    answers = _offers(proposal, role)
    if role == "count" and len(answers) > 1 and proposal.having(*CLOCKS):
        answers["each of those is a series"] = column_option(role, _numeric(proposal))
    if len(fractions) > 1:
        answers[f"{some(fractions)} are VAFs at visits, in that order"] = column_option(
            role, fractions
        )
    answers["it is another"] = f"{column_option('vaf')}, or likewise alt, cell_fraction or count"
    among = some((column.header for column in proposal.columns), 12)
    doubt = f"No column holds a measurement (alt reads, VAF or a count) among {among}."
    raise question(doubt, answers)


def _constant_clones(
    vaf: Column, proposal: Proposal, person: Column | None, decimal: str | None
) -> int:
    """How many clones have several VAFs, if none of them ever changes."""
    clone, values = together(proposal.codes(person), proposal.variant), vaf.rough_numbers(decimal)
    if (spread(values, clone) > 0).any():
        return 0
    has_several = np.bincount(clone, ~np.isnan(values))[clone] > 1
    return groups(clone[has_several & (values_in_group(clone, proposal.moment) > 1)])


def _usable(
    proposal: Proposal, person: Column | None, decimal: str | None, log: ReadingLog
) -> list[Candidate]:
    """Without empty columns, or an annotation's frequency in the population."""
    candidates, faults = proposal.having(*MEASUREMENTS), {}
    vafs = [x for x in candidates if x.role == "vaf"]
    for each in (x for x in candidates if not x.is_stated):
        if each.column.is_missing().all():
            faults[each] = "it is empty"
        elif each.role == "vaf":
            is_doubtful = each.meaning.is_vague or len(vafs) > 1
            clones = _constant_clones(each.column, proposal, person, decimal)
            if clones > (0 if is_doubtful else _FEW_CLONES):
                faults[each] = "it never changes within a variant"
    if not any(x.role in SIZES and x not in faults for x in candidates):
        if vaf := next((x for x in vafs if not x.column.is_missing().all()), None):
            doubt = f"{vaf.header!r} never changes within a variant, like a population's frequency."
            raise question(doubt, {"it is the VAF": vaf.option} | _offers(proposal, "vaf"))
        return candidates
    for each, reason in faults.items():
        log.pass_over(each.header, each.role, reason)
    return [x for x in candidates if x not in faults]


def _needed(candidates: list[Candidate], proposal: Proposal) -> list[Candidate]:
    """A header that only holds a known word is used when no known header does its job."""
    exact, roles = (
        {x.role for x in candidates if not x.meaning.is_loose},
        {x.role for x in candidates},
    )
    wanted = set()
    if not exact & set(SIZES):
        wanted = {"vaf", "cell_fraction"} | (
            set() if proposal.having(*VARIANT_ROLES) else {"count"}
        )
    has_both = any(x.role == "alt" and x.column.mostly(r"\d+ ?/ ?\d+") for x in candidates)
    if "alt" in roles and (roles & _TOTALS or has_both) and not exact & {"count", "allele_depths"}:
        wanted |= {"alt"} | (set() if exact & _TOTALS else _TOTALS)
    return [x for x in candidates if not x.meaning.is_loose or x.role in wanted - exact]


def _best(rivals: list[Candidate], decimal: str | None, log: ReadingLog) -> Candidate:
    best, *others = rivals
    for other in others:
        values = (x.column.rough_numbers(decimal) for x in (best, other))
        if best.standing == other.standing and not _agree(*values):
            if best.rank == other.rank or best.meaning.is_loose:
                doubt = f"Both {best.header!r} and {other.header!r} could be the {best.role}."
                answers = {f"it is {x.header!r}": x.option for x in rivals}
                if best.role in SIZES:
                    visits = column_option(best.role, [x.header for x in rivals])
                    answers["they are visits, in that order"] = visits
                raise question(doubt, answers)
            if best.role in SIZES:
                log.cautions.append(
                    f"{best.header!r} is used for {best.role}, and {other.header!r} differs. To "
                    f"use that, give {other.option}."
                )
        log.pass_over(other.header, other.role, why_outranked(other, best))
    return best


def _implied_vafs(chosen: CandidateByRole, decimal: str | None) -> dict[tuple[str, ...], Floats]:
    """By the roles that imply them."""
    numbers = {role: x.column.rough_numbers(decimal) for role, x in chosen.items()}
    formulas = {
        ("vaf",): lambda vaf: vaf,
        ("cell_fraction",): lambda cells: cells / 2,
        ("alt", "depth"): lambda alt, depth: alt / depth,
        ("alt", "ref"): lambda alt, ref: alt / (alt + ref),
    }
    with np.errstate(all="ignore"):
        return {
            roles: formula(*map(numbers.get, roles))  # type: ignore[operator]
            for roles, formula in formulas.items()
            if numbers.keys() >= set(roles)
        }


def _overruled(chosen: CandidateByRole, decimal: str | None) -> dict[str, Candidate]:
    """The roles that contradict a stated column or a surer header, and what overrules each."""
    stated = [role for role in SIZES if role in chosen and chosen[role].is_stated]
    if stated in (["count"], ["allele_depths"]):
        beside = {"vaf", "depth"} if stated == ["allele_depths"] else set()
        return dict.fromkeys(chosen.keys() - beside, chosen[stated[0]])
    if len({x.standing for x in chosen.values()}) < 2:
        return {}
    implied = _implied_vafs(chosen, decimal)

    def standing(roles: tuple[str, ...]) -> tuple[bool, bool]:
        rivals = [chosen[role] for role in roles]
        return not any(x.is_stated for x in rivals), any(any(x.standing[1:]) for x in rivals)

    best = min(implied, key=standing, default=())
    return {
        role: chosen[best[-1]]
        for roles, values in implied.items()
        if standing(roles) > standing(best) and not _agree(values, implied[best])
        for role in set(roles) - set(best) - ({"depth"} if "alt" not in best else set())
    }


def _is_spare(role: str, chosen: CandidateByRole) -> bool:
    """Whether the other columns give all that this one could."""
    others = chosen.keys() - {role}
    has_reads = "allele_depths" in others or ("alt" in others and bool(others & _TOTALS))
    return role != "alt" and (has_reads or (role == "cell_fraction" and "vaf" in others))


def _fault(role: str, chosen: CandidateByRole, decimal: str | None) -> str:
    """Why a column cannot be what its header says, if it cannot."""
    column = chosen[role].column
    values = column.rough_numbers(decimal)
    if role not in _TOTALS | {"vaf", "cell_fraction"}:
        return ""
    if column.matches(r"(?![<≤]|below|bl|bd|bq|neg|undet)\D+").any() and np.isnan(values).all():
        return "it holds text"
    if role in _TOTALS and has_fraction(values).any():
        return "it does not hold whole reads"
    if role == "depth" and {"alt", "ref"} <= chosen.keys():
        reads = sum(chosen[x].column.rough_numbers(decimal) for x in ("alt", "ref"))
        return "it is often under the sum of the reads" if np.mean(values < reads) > 0.25 else ""
    is_over_one = role == "cell_fraction" and (values > 1).any() and np.nanmedian(values) < 1
    return "some of its values are above 1" if is_over_one else ""


def _without_unfit_spares(chosen: CandidateByRole, decimal: str | None, log: ReadingLog) -> None:
    """A column that was only guessed, and is not needed, must not stop the table."""
    for role in [x for x in reversed(MEASUREMENTS) if x in chosen and not chosen[x].is_stated]:
        if _is_spare(role, chosen) and (fault := _fault(role, chosen, decimal)):
            log.pass_over(chosen.pop(role).header, role, fault)


def choose_measures(
    proposal: Proposal, person: Column | None, options: Options, log: ReadingLog
) -> dict[str, Column]:
    """The best column for each kind of measurement, such as "alt", "depth" and "vaf"."""
    candidates = _needed(_usable(proposal, person, options.decimal, log), proposal)
    by_role = {x.role: [y for y in candidates if y.role == x.role] for x in candidates}
    chosen = {role: _best(rivals, options.decimal, log) for role, rivals in by_role.items()}
    if not proposal.is_own:
        _without_unfit_spares(chosen, options.decimal, log)
    for role, winner in _overruled(chosen, options.decimal).items():
        if not chosen[role].is_stated:
            log.pass_over(chosen.pop(role).header, role, f"{winner.header!r} says otherwise")
    if not (sizes := chosen.keys() & set(SIZES)):
        nearest = proposal.having(*SIZES)[0]
        raise InputError(
            f"No column is surely a measurement. The nearest is {nearest.header!r}.",
            f"If that is it, give {nearest.option}; or name another.",
        )
    if sizes == {"count"} and "depth" in chosen:
        count = chosen["count"]
        answers = {"they are reads": column_option("alt", count.named)}
        answers["they are cells"] = column_option("depth", None)
        doubt = f"With a depth column, {count.header!r} could be mutant reads or cells."
        raise question(doubt, answers)
    return {role: candidate.column for role, candidate in chosen.items()}
