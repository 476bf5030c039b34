"""The one pass over a trip file, which leaves its rows as a few integer columns on disk."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.common.progress import log
from ridebench.common.tabular.notation import Notation
from ridebench.common.tabular.table import open_table
from ridebench.common.tabular.typed import Kind, TypedRows, read_typed
from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.clock import DAY_S, ClockChange, correction
from ridebench.sources.layouts import KNOWN_NAMES, ROLES, Layout, lacks_zones, recognise
from ridebench.sources.options import Cleaning, Reading
from ridebench.sources.verdicts import Verdict, judge

# Rows by day (None if they have none), verdict and repairs.
Tally = Counter[tuple[int | None, Verdict, int]]

_SQL_TYPES = {Kind.TIME: "TIMESTAMP", Kind.WHOLE: "BIGINT", Kind.NUMBER: "DOUBLE"}
_LONGEST_WAIT_S = 3 * 3600
# Up to this many malformed rows are never taken as a sign that the whole file is misread.
_FEW_ROWS = 10


@dataclass(frozen=True)
class StagedFile:
    """A trip file after its pass."""

    copy: Path
    layout: str
    tally: Tally
    zone_fault: str | None
    """Why none of its trips has a zone at both ends, if none has."""


class Stager:
    """Reads trip files into the workspace's scratch folder."""

    def __init__(
        self,
        workspace: Workspace,
        reading: Reading,
        cleaning: Cleaning,
        changes: Sequence[ClockChange],
        zone_nodes: Mapping[int, int],
    ) -> None:
        self._workspace = workspace
        self._cleaning = cleaning
        self._changes = changes
        self._notation = Notation(
            **reading.model_dump(),
            decimal_remedy="Name it with --set reading.decimal=point or reading.decimal=comma.",
            date_order_remedy=(
                "Say which with --set reading.date_order=month-first or "
                "reading.date_order=day-first."
            ),
        )
        workspace.rows(
            """CREATE TABLE zone_nodes AS
            SELECT unnest(?::BIGINT[]) AS id, unnest(?::INTEGER[]) AS node""",
            [list(map(int, zone_nodes)), list(map(int, zone_nodes.values()))],
        )

    def stage(self, path: Path) -> StagedFile:
        """Read one file, and count its rows."""
        workspace = self._workspace
        copy = workspace.scratch_file(".parquet")
        with open_table(workspace, path, KNOWN_NAMES) as table:
            layout, columns = recognise(table)
            if absent := [
                names[0] for role, names in layout.columns.items() if role not in columns
            ]:
                log.warning("%s has no column %s; it is read without.", path, " or ".join(absent))
            fields = {role: (column, ROLES[role]) for role, column in columns.items()}
            typed = read_typed(table, fields, self._notation)
            judged = judge(self._measure(typed, layout, set(columns)), self._cleaning, columns)
            workspace.rows(f"COPY ({judged}) TO ? (FORMAT parquet, COMPRESSION lz4)", [str(copy)])
            tally, zones_given = self._count(copy)
            _report_malformed(typed, tally)
        zone_fault = lacks_zones(table, zones_given == 1) if zones_given < 2 and tally else None
        return StagedFile(copy, layout.name, tally, zone_fault)

    def _measure(self, typed: TypedRows, layout: Layout, roles: set[str]) -> str:
        """SQL for the rows in seconds, meters and nodes."""
        absent = "".join(
            f", NULL::{_SQL_TYPES[kind]} AS {role}"
            for role, kind in ROLES.items()
            if role not in roles
        )
        unlocated = " OR ".join(
            f"{end} IS NULL" + "".join(f" OR {end} = {zone}" for zone in layout.unlocated_zones)
            for end in ("pickup_zone", "dropoff_zone")
        )
        timed = f"""
            SELECT *, epoch_us(pickup_time) // 1000000 AS pickup_s,
                epoch_us(dropoff_time) // 1000000 AS dropoff_s,
                epoch_us(request_time) // 1000000 AS request_s,
                {correction(self._changes, "pickup_s", "dropoff_s")} AS shift,
                coalesce(pickup_s - request_s NOT BETWEEN 0 AND {_LONGEST_WAIT_S}, false)
                    AS bad_request_time,
                CASE WHEN bad_request_time THEN pickup_s ELSE coalesce(request_s, pickup_s) END
                    AS start_s
            FROM (SELECT * {absent} FROM ({typed.sql}))"""
        return f"""
            SELECT malformed, party, fare, bad_request_time,
                (start_s // {DAY_S})::INTEGER AS day, (start_s % {DAY_S})::INTEGER AS second,
                origins.node AS origin, destinations.node AS destination,
                coalesce(duration, dropoff_s - pickup_s + shift) AS seconds,
                duration IS NULL AND shift <> 0 AS clock_change,
                distance * {layout.meters_a_unit}::DOUBLE AS meters,
                {unlocated} AS unlocated,
                CASE WHEN pickup_zone IS NULL THEN 0 WHEN dropoff_zone IS NULL THEN 1 ELSE 2 END
                    AS zones_given
            FROM ({timed})
            LEFT JOIN zone_nodes AS origins ON pickup_zone = origins.id
            LEFT JOIN zone_nodes AS destinations ON dropoff_zone = destinations.id"""

    def _count(self, copy: Path) -> tuple[Tally, int]:
        groups = self._workspace.rows(
            f"""SELECT day, verdict, repairs, count(*), max(zones_given)
            FROM {scan_staged(self._workspace, copy)} GROUP BY ALL"""
        )
        tally = Counter({(day, Verdict(code), fixes): n for day, code, fixes, n, _ in groups})
        return tally, max((group[-1] for group in groups), default=0)


def scan_staged(workspace: Workspace, *copies: Path) -> str:
    """SQL for a FROM clause over staged files."""
    return f"read_parquet({workspace.bind_files(*copies)}, hive_partitioning = false)"


def _report_malformed(typed: TypedRows, tally: Tally) -> None:
    malformed = sum(n for (_, verdict, _), n in tally.items() if verdict is Verdict.MALFORMED)
    if not malformed:
        return
    rows = tally.total()
    report = (
        f"{typed.table.path}: {malformed:,} of {rows:,} rows are malformed; {typed.first_fault()}"
    )
    if malformed == rows or malformed > max(_FEW_ROWS, rows / 4):
        raise InputError(
            f"{report}. Correct the file, or if its numbers or dates are written another way, "
            "say so with --set reading.decimal=... or reading.date_order=..."
        )
    log.warning("%s. They are dropped.", report)
