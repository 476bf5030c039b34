"""When in each day a file has rows."""

from collections.abc import Mapping
from typing import Final, NamedTuple

from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.clock import DAY_S
from ridebench.sources.verdicts import Verdict

SLOT_S: Final = 900
SLOTS: Final = DAY_S // SLOT_S


class Span(NamedTuple):
    """Some rows of one day, by their seconds on the clock."""

    rows: int
    first: int
    last: int


Spans = Mapping[int, Span]
SlotSpans = list[tuple[int, Span]]
"""Days, each with the rows of one slot."""


def slot_spans(workspace: Workspace, rows: str, day_start_s: int) -> SlotSpans:
    """The span of each slot among staged rows. The slot in which days start has two."""
    found = workspace.rows(
        f"""SELECT day, count(*), min(second), max(second) FROM {rows}
        WHERE verdict > {Verdict.NO_TIME}
        GROUP BY day, second // {SLOT_S}, second < {day_start_s:d}"""
    )
    return [(day, Span(*values)) for day, *values in found]


def day_spans(slots: SlotSpans) -> Spans:
    """The span of each day."""
    days: dict[int, Span] = {}
    for day, span in slots:
        rows, first, last = days.get(day, (0, DAY_S, 0))
        days[day] = Span(rows + span.rows, min(first, span.first), max(last, span.last))
    return days
