"""The columns that were chosen, by header, so that a reading can state them."""

from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.log import ReadingLog
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.roles.proposal import Proposal
from lbdp_bayes.reading.roles.visit_times import IN_HEADERS
from lbdp_bayes.reading.vocabulary import SYNONYMS


def _headers(column: Column | None) -> list[str]:
    """Those that the table has. The reader makes some columns itself."""
    return [x for x in (column.sources if column else ()) if x != IN_HEADERS]


def record_columns(
    roles: dict[str, Column | None],
    before_stacking: Proposal,
    proposal: Proposal,
    options: Options,
    log: ReadingLog,
) -> None:
    """Put the headers of each role in the log's decisions, from which the reading is made."""
    by_role = {role: _headers(column) for role, column in roles.items() if role in SYNONYMS}
    # A table's own filter column is only remarked on, and stating it would apply it.
    if (verdict := roles.get("filter")) and verdict.role != "filter":
        del by_role["filter"]
    # A column of samples may name the people, and a reading gives each column one role.
    if set(by_role.get("sample", ())) & set(by_role.get("individual", ())):
        del by_role["sample"]
    # A wide table's first visit may be timed by a column of another role.
    for baseline in before_stacking.having("baseline_age", "baseline_date"):
        owner = next((role for role, x in by_role.items() if baseline.header in x), None)
        if owner and baseline.role == f"baseline_{owner}":
            by_role[owner].remove(baseline.header)
            by_role[baseline.role] = [baseline.header]
    taken = {header for headers in by_role.values() for header in headers}
    for role in ("visit", "tissue"):  # these shape the rows, but give no value
        by_role[role] = [x for x in _headers(proposal.best(role)) if x not in taken]

    columns: dict[str, str | list[str] | None] = {
        role: headers[0] if len(headers) == 1 else headers
        for role, headers in by_role.items()
        if headers
    }
    unused = (role for role in options.columns if not options.headers(role))
    log.decided["columns"] = columns | dict.fromkeys(unused)
    others = [x for x in log.decided.pop("other_clocks", []) if x not in taken]
    log.decided |= {"other_clocks": others} if others else {}
