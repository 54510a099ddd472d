"""The columns that were chosen, by header, so that a reading can state them."""

from lbdp_bayes.reading.account import Account
from lbdp_bayes.reading.choosing.draft import Draft
from lbdp_bayes.reading.choosing.visit_times import IN_HEADERS
from lbdp_bayes.reading.column import Column
from lbdp_bayes.reading.options import Options
from lbdp_bayes.reading.vocabulary import SYNONYMS


def _headers(column: Column | None) -> list[str]:
    """Those that the table has. The reader makes some columns itself."""
    return [x for x in (column.sources if column else ()) if x != IN_HEADERS]


def record_columns(
    roles: dict[str, Column | None],
    before_stacking: Draft,
    draft: Draft,
    options: Options,
    account: Account,
) -> None:
    found = {role: _headers(column) for role, column in roles.items() if role in SYNONYMS}
    # A table's own filter column is only remarked on, and stating it would apply it.
    if (verdict := roles.get("filter")) and verdict.role != "filter":
        del found["filter"]
    # A column of samples may name the people, and a reading gives each column one role.
    if set(found.get("sample", ())) & set(found.get("individual", ())):
        del found["sample"]
    # A wide table's first visit may be timed by a column of another role.
    for baseline in before_stacking.having("baseline_age", "baseline_date"):
        owner = next((role for role, x in found.items() if baseline.header in x), None)
        if owner and baseline.role == f"baseline_{owner}":
            found[owner].remove(baseline.header)
            found[baseline.role] = [baseline.header]
    taken = {header for headers in found.values() for header in headers}
    for role in ("visit", "tissue"):  # these shape the rows, but give no value
        found[role] = [x for x in _headers(draft.best(role)) if x not in taken]

    columns: dict[str, str | list[str] | None] = {
        role: headers[0] if len(headers) == 1 else headers
        for role, headers in found.items()
        if headers
    }
    unused = (role for role in options.columns if not options.headers(role))
    account.decided["columns"] = columns | dict.fromkeys(unused)
    others = [x for x in account.decided.pop("other_clocks", []) if x not in taken]
    account.decided |= {"other_clocks": others} if others else {}
