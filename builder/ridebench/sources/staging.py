"""The one pass over a trip file, which leaves its rows as a few integer columns on disk."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.common.progress import log
from ridebench.common.tabular.notation import Notation
from ridebench.common.tabular.table import open_table
from ridebench.common.tabular.typed import TypedRows, read_typed
from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.clock import ClockChange
from ridebench.sources.layouts import KNOWN_NAMES, ROLES, lacks_zones, recognise
from ridebench.sources.measuring import measure, register_zones
from ridebench.sources.options import Cleaning, Reading
from ridebench.sources.verdicts import Verdict, judge

# Rows by day (None if they have none), verdict and repairs.
Tally = Counter[tuple[int | None, Verdict, int]]

_COPY_OPTIONS = "FORMAT parquet, COMPRESSION uncompressed, PRESERVE_ORDER false"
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
        register_zones(workspace, zone_nodes)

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
            measured = measure(typed.sql, layout, columns, self._changes)
            judged = judge(measured, self._cleaning, columns)
            workspace.rows(f"COPY ({judged}) TO ? ({_COPY_OPTIONS})", [str(copy)])
            tally = count_rows(workspace, scan_staged(workspace, copy))
            _report_malformed(typed, tally)
        zone_fault = None
        if tally and not self._any(copy, "has_zones"):
            zone_fault = lacks_zones(table, self._any(copy, "has_pickup_zone"))
        return StagedFile(copy, layout.name, tally, zone_fault)

    def _any(self, copy: Path, condition: str) -> bool:
        rows = scan_staged(self._workspace, copy)
        return bool(self._workspace.rows(f"SELECT 1 FROM {rows} WHERE {condition} LIMIT 1"))


def count_rows(workspace: Workspace, rows: str) -> Tally:
    """The tally of staged rows."""
    groups = workspace.rows(f"SELECT day, verdict, repairs, count(*) FROM {rows} GROUP BY ALL")
    return Counter({(day, Verdict(code), repairs): n for day, code, repairs, n in groups})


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
