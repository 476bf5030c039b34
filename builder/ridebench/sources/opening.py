"""A trip file as typed rows, with a column for each role that it has."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ridebench.common.errors import InputError
from ridebench.common.progress import log
from ridebench.common.tabular.notation import Notation
from ridebench.common.tabular.table import Column, Table, open_table
from ridebench.common.tabular.typed import INTEGERS, Fields, Kind, TypedRows, read_typed
from ridebench.common.tabular.workspace import Workspace
from ridebench.sources.layouts import KNOWN_NAMES, ROLES, City, Layout
from ridebench.sources.options import Reading
from ridebench.sources.recognising import recognise
from ridebench.sources.utc_label import settle_label

_SQL_TYPES = {
    Kind.TEXT: "VARCHAR",
    Kind.TIME: "TIMESTAMP",
    Kind.WHOLE: "BIGINT",
    Kind.NUMBER: "DOUBLE",
}
# Up to this many malformed rows are never taken as a sign that the whole file is misread.
_FEW_ROWS = 10


@dataclass(frozen=True)
class OpenTrips:
    """An open trip file."""

    layout: Layout
    fields: Fields
    """By role."""
    typed: TypedRows
    notes: list[str]
    """What had to be decided about its times."""

    @property
    def path(self) -> Path:
        """Where the file is."""
        return self.typed.table.path

    @property
    def sql(self) -> str:
        """A query with `malformed` and a column for every role, NULL where the file has none."""
        columns = (
            role if role in self.fields else f"NULL::{_SQL_TYPES[kind]} AS {role}"
            for role, kind in ROLES.items()
        )
        return f"SELECT malformed, {', '.join(columns)} FROM ({self.typed.sql})"

    def holds_text(self, role: str) -> bool:
        """Whether the role's values are text."""
        return role in self.fields and self.fields[role][1] is Kind.TEXT

    def report_notes(self) -> None:
        """Log the notes."""
        for note in self.notes:
            log.warning("%s", note)

    def report_malformed(self, malformed: int, rows: int) -> None:
        """Warn of a few malformed rows, and refuse a file with many."""
        if not malformed:
            return
        fault = self.typed.first_fault()
        report = f"{self.path}: {malformed:,} of {rows:,} rows are malformed; {fault}"
        if malformed == rows or malformed > max(_FEW_ROWS, rows / 4):
            raise InputError(
                f"{report}. Correct the file, or if its numbers or dates are written another way, "
                "say so with --set reading.decimal=... or reading.date_order=..."
            )
        log.warning("%s. They are dropped.", report)


@contextmanager
def open_trip_table(workspace: Workspace, path: Path, reading: Reading) -> Iterator[Table]:
    """Open a trip file of any layout, known or not."""
    named = {name for names in reading.columns.named().values() for name in names}
    with open_table(workspace, path, named if reading.is_custom else KNOWN_NAMES | named) as table:
        yield table


def type_trips(table: Table, reading: Reading) -> OpenTrips:
    """Recognise the table's layout, and how it writes numbers and times."""
    layout, columns = recognise(table, reading)
    fields = _fields(columns, layout.city, reading)
    known, notes = notation(layout.city, reading), list[str]()
    if reading.offsets is None:
        offsets, notes = settle_label(table, columns["pickup_time"], known)
        known = replace(known, offsets=offsets)
    return OpenTrips(layout, fields, read_typed(table, fields, known), notes)


def notation(city: City, reading: Reading) -> Notation:
    """What is known of a file's notation, and the options that settle the rest."""
    return Notation(
        decimal=reading.decimal,
        date_order=reading.date_order,
        timezone=city.timezone,
        offsets=city.offsets,
        epoch=city.epoch,
        decimal_remedy="Name it with --set reading.decimal=point or reading.decimal=comma.",
        date_order_remedy=(
            "Say which with --set reading.date_order=month-first or reading.date_order=day-first."
        ),
        epoch_remedy="Say which with --set reading.epoch=utc or reading.epoch=local.",
        timezone_remedy="Name the city's, as in --set reading.timezone=Europe/Lisbon.",
    )


def _fields(columns: Mapping[str, Column], city: City, reading: Reading) -> Fields:
    kinds = dict(ROLES)
    if city.duration_unit == "h:m:s":
        kinds["duration"] = Kind.SPAN
    for role, column in columns.items():
        if reading.is_custom and role.endswith("_zone") and column.type not in INTEGERS:
            kinds[role] = Kind.TEXT
    return {role: (column, kinds[role]) for role, column in columns.items()}
