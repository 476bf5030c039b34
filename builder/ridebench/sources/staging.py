"""Reading each trip file once into a scratch table, with tallies of its rows by day."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Final, NamedTuple

from ridebench.common.errors import log
from ridebench.common.tabular.workspace import Workspace
from ridebench.instance.travel import DAY_S
from ridebench.sources.checks import TripSample, misfit_notes
from ridebench.sources.clock import clock_changes
from ridebench.sources.config import Cleaning, Reading
from ridebench.sources.filters import DropReason, add_reasons
from ridebench.sources.layouts import Layout
from ridebench.sources.locate import Locator, OpenLocator, why_unplaced
from ridebench.sources.read import (
    OpenTrips,
    add_start,
    measure,
    measures_of,
    open_trip_table,
    type_trips,
)
from ridebench.sources.repeats import may_have_repeats, with_repeats
from ridebench.sources.zone_ids import judge_ids

# Rows by day (None if they have none), drop reason and repairs.
Tally = Counter[tuple[int | None, DropReason, int]]
_COPY_OPTIONS = (
    "FORMAT parquet, COMPRESSION uncompressed, PRESERVE_ORDER false, DICTIONARY_SIZE_LIMIT 0, "
    "ROW_GROUP_SIZE 250000"
)
_EXPECTED = ("dropoff_time", "passengers", "duration", "distance", "fare")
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


def _slot_spans(workspace: Workspace, rows: str, day_start_s: int) -> SlotSpans:
    """The span of each slot among staged rows. The slot in which days start has two."""
    found = workspace.rows(
        f"""SELECT day, count(*), min(second), max(second) FROM {rows}
        WHERE reason > {DropReason.NO_TIME}
        GROUP BY day, second // {SLOT_S}, second < {day_start_s:d}"""
    )
    return [(day, Span(*values)) for day, *values in found]


def _day_spans(slots: SlotSpans) -> Spans:
    """The span of each day."""
    days: dict[int, Span] = {}
    for day, span in slots:
        rows, first, last = days.get(day, (0, DAY_S, 0))
        days[day] = Span(rows + span.rows, min(first, span.first), max(last, span.last))
    return days


@dataclass(frozen=True)
class StagedFile:
    """A trip file after its pass."""

    copy: Path
    layout: Layout
    tally: Tally
    spans: Spans
    slots: SlotSpans
    notes: list[str]
    place_fault: str | None
    """Why none of its trips has a place at both ends, if none has."""


class Stager:
    """Reads trip files into the workspace's scratch folder."""

    def __init__(
        self,
        workspace: Workspace,
        reading: Reading,
        cleaning: Cleaning,
        dates: tuple[date, date],
        hours: tuple[int, int],
        locator: Locator,
        day_start_s: int,
    ) -> None:
        self._workspace = workspace
        self._reading = reading
        self._cleaning = cleaning
        self._dates = dates
        self._hours = hours
        self._day_start_s = day_start_s
        self._locator = locator
        self._sites = OpenLocator(workspace, locator)

    def stage(self, path: Path) -> StagedFile:
        """Read one file, and count its rows."""
        workspace = self._workspace
        copy = workspace.scratch_file(".parquet")
        with open_trip_table(workspace, path, self._reading) as table:
            trips = type_trips(table, self._reading)
            _warn_of_absent_columns(trips)
            trips.report_notes()
            sample = TripSample(trips, self._reading, self._cleaning)
            ids = judge_ids(sample, self._locator)
            notes = [*trips.notes, *misfit_notes(sample), *ids.notes]
            tally = self._copy(ids.trips, ids.points_win, copy)
            if may_have_repeats(sample, scan_staged(workspace, copy), tally.total()):
                typed = type_trips(with_repeats(table), self._reading).typed
                tally = self._copy(replace(ids.trips, typed=typed), ids.points_win, copy)
            malformed = sum(n for key, n in tally.items() if key[1] is DropReason.MALFORMED)
            trips.report_malformed(malformed, tally.total())
            is_placed = not tally or any(reason > DropReason.UNLOCATED for _, reason, _ in tally)
            fault = None if is_placed else why_unplaced(trips, self._locator)
        slots = _slot_spans(workspace, scan_staged(workspace, copy), self._day_start_s)
        return StagedFile(copy, trips.layout, tally, _day_spans(slots), slots, notes, fault)

    def _copy(self, trips: OpenTrips, points_win: bool, copy: Path) -> Tally:
        rows = self._with_reasons(trips, points_win)
        with self._sites.snapping():
            self._workspace.rows(f"COPY ({rows}) TO ? ({_COPY_OPTIONS})", [str(copy)])
        return count_rows(self._workspace, scan_staged(self._workspace, copy))

    def _with_reasons(self, trips: OpenTrips, points_win: bool) -> str:
        changes = clock_changes(trips.layout.city.timezone, self._dates)
        timed = add_start(measure(trips.sql, trips, changes), trips, self._day_start_s)
        located = self._sites.locate(timed, trips, points_win)
        cleaning = self._cleaning.with_zero_fares() if trips.layout.fare_step else self._cleaning
        return add_reasons(located, cleaning, measures_of(trips), self._hours, trips.own)


def count_rows(workspace: Workspace, rows: str) -> Tally:
    """The tally of staged rows."""
    groups = workspace.rows(f"SELECT day, reason, repairs, count(*) FROM {rows} GROUP BY ALL")
    return Counter({(day, DropReason(code), repairs): n for day, code, repairs, n in groups})


def scan_staged(workspace: Workspace, *copies: Path) -> str:
    """SQL for a FROM clause over staged files."""
    return f"read_parquet({workspace.bind_files(*copies)}, hive_partitioning = false)"


def _warn_of_absent_columns(trips: OpenTrips) -> None:
    expected = trips.layout.columns
    absent = [expected[role][0] for role in _EXPECTED if role in expected.keys() - trips.fields]
    if absent:
        log.warning("%s has no column %s; it is read without.", trips.path, " or ".join(absent))
