"""The verdicts that depend on other rows: refunds, and the highest fares."""

import itertools
import math
from fractions import Fraction

from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.staging import Tally, count_rows
from ridebench.sources.verdicts import Repair, Verdict


def mark_refunds(workspace: Workspace, rows: str, tally: Tally) -> str:
    """Mark each row that repeats a trip with its fare negated. Return SQL for all rows."""
    candidate = f"cents < 0 AND verdict > {Verdict.REFUND}"
    [(count,)] = workspace.rows(f"CREATE TABLE negatives AS FROM {rows} WHERE {candidate}")
    if not count:
        return rows
    workspace.rows(
        f"""CREATE TABLE twins AS
        SELECT DISTINCT day, second, origin, destination, -cents AS cents FROM {rows} AS charge
        SEMI JOIN negatives AS refund
            ON charge.day = refund.day AND charge.second = refund.second
            AND charge.origin = refund.origin AND charge.destination = refund.destination
            AND charge.cents = -refund.cents
        WHERE verdict <> {Verdict.MALFORMED}"""
    )
    join = "JOIN twins USING (day, second, origin, destination, cents)"
    _recount(workspace, f"negatives SEMI {join}", tally, Verdict.REFUND)
    # Only the few negative rows pay for a join in later scans.
    return f"""(FROM {rows} WHERE NOT coalesce({candidate}, false)
        UNION ALL FROM negatives ANTI {join}
        UNION ALL SELECT * REPLACE ({Verdict.REFUND} AS verdict) FROM negatives SEMI {join})"""


def drop_top_fares(
    workspace: Workspace, rows: str, tally: Tally, share: float, trains: str
) -> tuple[str, int | None]:
    """Drop at most `share` of the fares, from the top. Return SQL for the rest, and the cut.

    The rows for which `trains` holds set the cut.
    """
    ranked = (
        f"verdict > {Verdict.TOP_FARE} AND repairs & {Repair.BAD_FARE} = 0 AND cents IS NOT NULL"
    )
    fares = workspace.rows(
        f"""SELECT cents, count(*) FROM {rows} WHERE {ranked} AND {trains}
        GROUP BY cents ORDER BY cents DESC"""
    )
    if not fares:
        return rows, None
    allowed = math.floor(Fraction(str(share)) * sum(count for _, count in fares))
    totals = itertools.accumulate(count for _, count in fares)
    cut = next(cents for (cents, _), total in zip(fares, totals, strict=True) if total > allowed)
    above = f"{ranked} AND cents > {cut}"
    _recount(workspace, f"{rows} WHERE {above}", tally, Verdict.TOP_FARE)
    return f"(FROM {rows} WHERE NOT ({above}))", cut


def _recount(workspace: Workspace, rows: str, tally: Tally, verdict: Verdict) -> None:
    for (day, earlier, repairs), count in count_rows(workspace, rows).items():
        tally[day, earlier, repairs] -= count
        tally[day, verdict, repairs] += count
