"""The layouts of trip files, as data, and recognising one from a header."""

from collections.abc import Mapping
from dataclasses import dataclass

from ridebench.common.errors import InputError
from ridebench.common.tabular.table import Column, Table
from ridebench.common.tabular.typed import Kind
from ridebench.sources.options import METERS_A_MILE

# What a column can mean. Times are local, `duration` is in seconds and `fare` in dollars.
ROLES = {
    "request_time": Kind.TIME,
    "pickup_time": Kind.TIME,
    "dropoff_time": Kind.TIME,
    "pickup_zone": Kind.WHOLE,
    "dropoff_zone": Kind.WHOLE,
    "party": Kind.WHOLE,
    "duration": Kind.NUMBER,
    "distance": Kind.NUMBER,
    "fare": Kind.NUMBER,
}
_NEEDED = ("pickup_time", "pickup_zone", "dropoff_zone")
_COORDINATES = ("pickup_longitude", "start_lon", "pickup_centroid_longitude")


@dataclass(frozen=True)
class Layout:
    """One family of files. Case, spaces and punctuation in a column's name do not matter."""

    name: str
    columns: Mapping[str, tuple[str, ...]]
    """For each role that the layout has, the names that its column goes by."""
    meters_a_unit: float = METERS_A_MILE
    unlocated_zones: tuple[int, ...] = (264, 265)
    """Ids that stand for no place: TLC's "unknown" and "outside the city"."""


_ZONES = {
    "pickup_zone": ("PULocationID", "pickup_location_id"),
    "dropoff_zone": ("DOLocationID", "dropoff_location_id"),
}
_METER = {"party": ("passenger_count",), "distance": ("trip_distance",), "fare": ("fare_amount",)}
_HIGH_VOLUME = {
    "request_time": ("request_datetime",),
    "duration": ("trip_time",),
    "distance": ("trip_miles",),
    "fare": ("base_passenger_fare",),
}


def _times(prefix: str = "") -> dict[str, tuple[str, ...]]:
    return {f"{end}_time": (f"{prefix}{end}_datetime",) for end in ("pickup", "dropoff")}


LAYOUTS = (
    Layout("nyc-yellow", {**_times("tpep_"), **_ZONES, **_METER}),
    Layout("nyc-green", {**_times("lpep_"), **_ZONES, **_METER}),
    Layout("nyc-taxi", {**_times(), **_ZONES, **_METER}),
    Layout("nyc-for-hire", {**_times(), **_ZONES}),
    Layout("nyc-high-volume", {**_times(), **_ZONES, **_HIGH_VOLUME}),
)
KNOWN_NAMES = {name for layout in LAYOUTS for names in layout.columns.values() for name in names}


def recognise(table: Table) -> tuple[Layout, dict[str, Column]]:
    """The layout that explains most of the header, and the column of each role that it found."""
    layout, found = max(
        ((layout, _find_columns(table, layout)) for layout in LAYOUTS),
        key=lambda match: ("pickup_time" in match[1], len(match[1]), -len(match[0].columns)),
    )
    missing = [role for role in _NEEDED if role not in found]
    if not missing:
        return layout, found
    has_pickup_zone = "pickup_zone" in found or table.find("locationID") is not None
    if "dropoff_zone" in missing and (has_pickup_zone or table.find(*_COORDINATES)):
        raise InputError(lacks_zones(table, has_pickup_zone))
    wanted = " or ".join(f"'{layout.columns[role][0]}'" for role in missing)
    raise InputError(
        f"{table.path} is not a trip file of a known layout: it has no column {wanted}. "
        f"{table.describe_columns()} Leave the file out, or rename its columns as in TLC's files."
    )


def lacks_zones(table: Table, has_pickup_zone: bool) -> str:
    """Say why no trip of the file can be placed on a network of zones."""
    if has_pickup_zone:
        cause = "gives only a pickup zone, with no drop-off zone (such as DOLocationID)"
    elif table.find(*_COORDINATES):
        cause = "gives only coordinates, with no zone ids"
    else:
        cause = "has no pickup zone id in any row"
    return (
        f"{table.path} {cause}. Use files with a zone id at both ends, such as TLC's Parquet "
        "files of taxi trips from 2011 on."
    )


def _find_columns(table: Table, layout: Layout) -> dict[str, Column]:
    return {
        role: column for role, names in layout.columns.items() if (column := table.find(*names))
    }
