"""The one pass over a trip file, which leaves its rows as a few integer columns on disk."""

from collections import Counter
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from ridebench.common.progress import log
from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.clock import clock_changes
from ridebench.sources.day_spans import SlotSpans, Spans, day_spans, slot_spans
from ridebench.sources.layouts import Layout
from ridebench.sources.locating import Locator, Sites
from ridebench.sources.measuring import add_start, measure, measures_of
from ridebench.sources.opening import OpenTrips, open_trip_table, type_trips
from ridebench.sources.options import Cleaning, Reading
from ridebench.sources.unplaced import why_unplaced
from ridebench.sources.verdicts import Verdict, judge

# Rows by day (None if they have none), verdict and repairs.
Tally = Counter[tuple[int | None, Verdict, int]]

_COPY_OPTIONS = (
    "FORMAT parquet, COMPRESSION uncompressed, PRESERVE_ORDER false, DICTIONARY_SIZE_LIMIT 0, "
    "ROW_GROUP_SIZE 250000"
)
_EXPECTED = ("dropoff_time", "passengers", "duration", "distance", "fare")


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
        self._sites = Sites(workspace, locator)

    def stage(self, path: Path) -> StagedFile:
        """Read one file, and count its rows."""
        workspace = self._workspace
        copy = workspace.scratch_file(".parquet")
        with open_trip_table(workspace, path, self._reading) as table:
            trips = type_trips(table, self._reading)
            _warn_of_absent_columns(trips)
            trips.report_notes()
            with self._sites.snapping():
                workspace.rows(f"COPY ({self._judged(trips)}) TO ? ({_COPY_OPTIONS})", [str(copy)])
            tally = count_rows(workspace, scan_staged(workspace, copy))
            malformed = sum(n for key, n in tally.items() if key[1] is Verdict.MALFORMED)
            trips.report_malformed(malformed, tally.total())
            is_placed = not tally or any(verdict > Verdict.UNLOCATED for _, verdict, _ in tally)
            fault = None if is_placed else why_unplaced(trips, self._locator)
        slots = slot_spans(workspace, scan_staged(workspace, copy), self._day_start_s)
        return StagedFile(copy, trips.layout, tally, day_spans(slots), slots, trips.notes, fault)

    def _judged(self, trips: OpenTrips) -> str:
        changes = clock_changes(trips.layout.city.timezone, self._dates)
        timed = add_start(measure(trips.sql, trips, changes), trips, self._day_start_s)
        located = self._sites.locate(timed, trips)
        cleaning = self._cleaning.with_zero_fares() if trips.layout.fare_step else self._cleaning
        return judge(located, cleaning, measures_of(trips), self._hours)


def count_rows(workspace: Workspace, rows: str) -> Tally:
    """The tally of staged rows."""
    groups = workspace.rows(f"SELECT day, verdict, repairs, count(*) FROM {rows} GROUP BY ALL")
    return Counter({(day, Verdict(code), repairs): n for day, code, repairs, n in groups})


def scan_staged(workspace: Workspace, *copies: Path) -> str:
    """SQL for a FROM clause over staged files."""
    return f"read_parquet({workspace.bind_files(*copies)}, hive_partitioning = false)"


def _warn_of_absent_columns(trips: OpenTrips) -> None:
    expected = trips.layout.columns
    absent = [expected[role][0] for role in _EXPECTED if role in expected.keys() - trips.fields]
    if absent:
        log.warning("%s has no column %s; it is read without.", trips.path, " or ".join(absent))
