"""Telling a file's layout from its header, and from what the recipe says of it."""

from dataclasses import replace

from ridebench.common.errors import InputError, suggest
from ridebench.common.tabular.notation import SAMPLE_ROWS
from ridebench.common.tabular.table import Column, Table
from ridebench.common.tabular.typed import BLANKS
from ridebench.sources.layouts import CUSTOM, ENDS, LAYOUTS, Layout
from ridebench.sources.options import Reading

_CITY_KEYS = {"timezone", "distance_unit", "duration_unit", "offsets", "epoch", "rounded_s"}
_PLACES = {f"{end}_{part}" for end in ENDS for part in ("zone", "tract", "lon", "lat")}


def recognise(table: Table, reading: Reading) -> tuple[Layout, dict[str, Column]]:
    """The file's layout with the recipe's amendments, and the column of each role that it has."""
    layout = CUSTOM if reading.is_custom else known_layout(table)
    if layout is None:
        raise InputError(
            f"{table.path} is not a trip file of a known layout. {table.describe_columns()} "
            "Leave the file out, or name its columns in the recipe's [reading.columns]; "
            "`ridebench inspect FILE --recipe OUT` guesses them."
        )
    named = {role: _named(table, role, names) for role, names in reading.columns.named().items()}
    city = replace(layout.city, **reading.model_dump(include=_CITY_KEYS, exclude_none=True))
    return replace(layout, city=city), _find_columns(table, layout) | named


def known_layout(table: Table) -> Layout | None:
    """The published layout that explains most of the header, if any has its time and a place."""
    fits = {}
    for number, layout in enumerate(LAYOUTS):
        # Another layout's columns may be repeated in the header without harm.
        if table.find(*layout.columns["pickup_time"]):
            found = _find_columns(table, layout)
            if _PLACES.intersection(found):
                fits[number] = len(found) + sum(bool(table.find(mark)) for mark in layout.marks)
    return LAYOUTS[max(fits, key=fits.__getitem__)] if fits else None


def is_elsewhere(table: Table, layout: Layout) -> bool:
    """Whether most of the first trips start outside the city whose columns the file has."""
    found = _find_columns(table, layout)
    west, _, east, _ = layout.city.bounds
    tests = {
        "pickup_lon": f"number BETWEEN {west} AND {east}",
        "pickup_zone": f"number BETWEEN 1 AND {layout.city.last_zone}",
    }
    for role in tests.keys() & found.keys():
        cells = f"SELECT {found[role].sql}::VARCHAR AS cell FROM {table.source} LIMIT {SAMPLE_ROWS}"
        [(inside, rows)] = table.workspace.rows(
            f"""SELECT count(*) FILTER ({tests[role]}), count(*)
            FROM (SELECT *, try_cast(replace(cell, ',', '.') AS DOUBLE) AS number FROM ({cells}))
            WHERE lower(trim(cell)) NOT IN {BLANKS} AND number IS DISTINCT FROM 0"""
        )
        if inside < rows / 2:
            return True
    return False


def _find_columns(table: Table, layout: Layout) -> dict[str, Column]:
    return {
        role: column for role, names in layout.columns.items() if (column := table.find(*names))
    }


def _named(table: Table, role: str, names: list[str]) -> Column:
    columns = []
    for name in names:
        if not (column := table.find(name)):
            raise InputError(
                f"{table.path} has no column '{name}', which reading.columns.{role} names. "
                + suggest(name, [column.name for column in table.columns])
            )
        columns.append(column)
    return joined(*columns)


def joined(*columns: Column) -> Column:
    """One column as it is, or a date and a time of day as one."""
    if len(columns) == 1:
        return columns[0]
    day, clock = columns
    date = f"{day.sql}::DATE" if day.type.startswith("TIMESTAMP") else day.sql
    text = f"({date}::VARCHAR || ' ' || nullif(trim({clock.sql}::VARCHAR), ''))"
    return Column(f"{day.name} + {clock.name}", text, "VARCHAR")
