"""The layouts of the trip files that cities publish, and recognising one by its header."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ridebench.common.errors import InputError, suggest
from ridebench.common.tabular.parse import BLANKS, SAMPLE_ROWS, Epoch, Offsets, ValueKind
from ridebench.common.tabular.read import FileColumn, FileTable
from ridebench.sources.config import DistanceUnit, DurationUnit, Reading, Rounding

ENDS = ("pickup", "dropoff")
# What a column can mean. The zones of another city may also be text.
ROLES = {
    "trip_id": ValueKind.TEXT,
    "request_time": ValueKind.TIME,
    "pickup_time": ValueKind.TIME,
    "dropoff_time": ValueKind.TIME,
    "passengers": ValueKind.WHOLE,
    "duration": ValueKind.NUMBER,
    "distance": ValueKind.NUMBER,
    "fare": ValueKind.NUMBER,
    **{f"{end}_{part}": ValueKind.WHOLE for part in ("zone", "tract") for end in ENDS},
    **{f"{end}_{axis}": ValueKind.NUMBER for end in ENDS for axis in ("lon", "lat")},
}
# The columns of `reading.keep` have this role, with their number after it.
OWN = "own_"
BoundingBox = tuple[float, float, float, float]
Names = Mapping[str, tuple[str, ...]]
_ZONES = {
    "pickup_zone": ("PULocationID", "pickup_location_id"),
    "dropoff_zone": ("DOLocationID", "dropoff_location_id"),
}
_METER = {"passengers": ("passenger_count",), "distance": ("trip_distance",)}
_FOR_HIRE_2015 = {"pickup_time": ("Pickup_date",), "pickup_zone": ("locationID",)}
_HIGH_VOLUME = {
    "request_time": ("request_datetime",),
    "duration": ("trip_time",),
    "distance": ("trip_miles",),
    "fare": ("base_passenger_fare",),
}
_LICENSE = ("hvfhs_license_num",)
_CITY_KEYS = {"timezone", "distance_unit", "duration_unit", "offsets", "epoch", "rounded_s"}
_PLACES = {f"{end}_{part}" for end in ENDS for part in ("zone", "tract", "lon", "lat")}


@dataclass(frozen=True)
class City:
    """What all files of one publisher have in common."""

    name: str
    timezone: str | None = None
    bounds: BoundingBox = (-180, -90, 180, 90)
    """West, south, east and north, with a wide margin."""
    distance_unit: DistanceUnit | None = None
    duration_unit: DurationUnit | None = None
    last_zone: int = 0
    """Zones are numbered from 1 to this."""
    unlocated_zones: tuple[int, ...] = ()
    """Ids that stand for no place, unless the network has such a zone."""
    offsets: Offsets = "convert"
    epoch: Epoch | None = None
    rounded_s: int = 0
    """The step to which times are rounded."""
    rounding: Rounding = "nearest"
    month_first: str | None = None
    """A pattern for the portal's own times. A spreadsheet that turns the date changes the rest."""
    has_centroids: bool = False
    """Whether coordinates are the centre of the tract, or of the zone if the tract is hidden."""


NEW_YORK = City(
    "New York",
    timezone="America/New_York",
    bounds=(-75.5, 39.5, -72.5, 42),
    distance_unit="miles",
    duration_unit="seconds",
    last_zone=265,
    unlocated_zones=(264, 265),
)
CHICAGO = City(
    "Chicago",
    timezone="America/Chicago",
    bounds=(-89, 41, -86.5, 43),
    distance_unit="miles",
    duration_unit="seconds",
    last_zone=77,
    # BigQuery, and the extracts made from it, label the local clock as UTC.
    offsets="ignore",
    epoch="local",
    rounded_s=900,
    month_first=r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d [AP]M",
    has_centroids=True,
)
ANY_CITY = City("another city")


@dataclass(frozen=True)
class Layout:
    """One family of files. Case, spaces and punctuation in a column's name do not matter."""

    name: str
    city: City
    columns: Names
    """For each role that the layout has, the names that its column goes by."""
    marks: tuple[str, ...] = ()
    """Columns that are not read, but tell the layout from a similar one."""
    fare_step: float = 0
    """The dollars to which fares are rounded, if they are coarse."""


def _both_ends(role: str, *patterns: str) -> dict[str, tuple[str, ...]]:
    return {f"{end}_{role}": tuple(pattern.format(end) for pattern in patterns) for end in ENDS}


_TIMES = _both_ends("time", "{}_datetime")
_POINTS = _both_ends("lon", "{}_longitude") | _both_ends("lat", "{}_latitude")
_TAXI = {**_ZONES, **_POINTS, **_METER, "fare": ("fare_amount",)}
_YELLOW_2009 = {
    **_both_ends("time", "Trip_{}_DateTime"),
    **_METER,
    "pickup_lon": ("Start_Lon",),
    "pickup_lat": ("Start_Lat",),
    "dropoff_lon": ("End_Lon",),
    "dropoff_lat": ("End_Lat",),
    "fare": ("Fare_Amt",),
}
_CHICAGO = {
    "trip_id": ("trip_id", "unique_key"),
    "pickup_time": ("trip_start_timestamp",),
    "duration": ("trip_seconds",),
    "distance": ("trip_miles",),
    "fare": ("fare",),
    **_both_ends("zone", "{}_community_area"),
    **_both_ends("tract", "{}_census_tract"),
    **_both_ends("lon", "{}_centroid_longitude", "{}_longitude"),
    **_both_ends("lat", "{}_centroid_latitude", "{}_latitude"),
}

# Of layouts that explain a header equally well, the first is taken.
_LAYOUTS = (
    Layout("nyc-yellow", NEW_YORK, _both_ends("time", "tpep_{}_datetime") | _TAXI),
    Layout("nyc-yellow", NEW_YORK, _YELLOW_2009),
    Layout("nyc-green", NEW_YORK, _both_ends("time", "lpep_{}_datetime") | _TAXI),
    Layout("nyc-for-hire", NEW_YORK, _FOR_HIRE_2015),
    Layout("nyc-for-hire", NEW_YORK, _TIMES | _ZONES),
    Layout("nyc-taxi", NEW_YORK, _TIMES | _TAXI),
    Layout("nyc-high-volume", NEW_YORK, _TIMES | _ZONES, _LICENSE),
    Layout("nyc-high-volume", NEW_YORK, _TIMES | _ZONES | _HIGH_VOLUME, _LICENSE),
    Layout("chicago-taxi", CHICAGO, _CHICAGO, ("taxi_id", "tips", "extras")),
    Layout(
        "chicago-ride-hail",
        CHICAGO,
        _CHICAGO,
        ("tip", "additional_charges", "shared_trip_authorized", "trips_pooled"),
        fare_step=2.5,
    ),
)
# The layout of files whose columns the recipe names.
_CUSTOM = Layout("custom", ANY_CITY, {})
KNOWN_NAMES = {name for layout in _LAYOUTS for names in layout.columns.values() for name in names}


def recognise(table: FileTable, reading: Reading) -> tuple[Layout, dict[str, FileColumn]]:
    """The file's layout with the recipe's amendments, and the column of each role that it has."""
    layout = _CUSTOM if reading.is_custom else known_layout(table)
    if layout is None:
        raise InputError(
            f"{table.path} is not a trip file of a known layout. {table.describe_columns()} "
            "Leave the file out, or name its columns in the recipe's [reading.columns]; "
            "`ridebench inspect FILE --recipe OUT` guesses them."
        )
    stated = reading.columns.named().items()
    named = {role: _named(table, f"columns.{role}", names) for role, names in stated}
    named |= {f"{OWN}{n}": _named(table, "keep", [name]) for n, name in enumerate(reading.keep)}
    city = replace(layout.city, **reading.model_dump(include=_CITY_KEYS, exclude_none=True))
    city = replace(city, rounding=reading.rounds)
    return replace(layout, city=city), _find_columns(table, layout) | named


def known_layout(table: FileTable) -> Layout | None:
    """The published layout that explains most of the header, if any has its time and a place."""
    fits = {}
    for number, layout in enumerate(_LAYOUTS):
        # Another layout's columns may be repeated in the header without harm.
        if table.find(*layout.columns["pickup_time"]):
            found = _find_columns(table, layout)
            if _PLACES.intersection(found):
                fits[number] = len(found) + sum(bool(table.find(mark)) for mark in layout.marks)
    return _LAYOUTS[max(fits, key=fits.__getitem__)] if fits else None


def is_elsewhere(table: FileTable, layout: Layout) -> bool:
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


def _find_columns(table: FileTable, layout: Layout) -> dict[str, FileColumn]:
    return {
        role: column for role, names in layout.columns.items() if (column := table.find(*names))
    }


def _named(table: FileTable, key: str, names: list[str | int]) -> FileColumn:
    columns = []
    for name in names:
        if not (column := table.find(name)):
            remedy = suggest(str(name), [column.name for column in table.columns])
            if isinstance(name, int):
                remedy = f"It has {len(table.columns)} columns, which are counted from 1."
            elif not table.has_header:
                remedy = f"{table.describe_columns()} Name one as in 'column 2'."
            raise InputError(
                f"{table.path} has no column '{name}', which reading.{key} names. {remedy}"
            )
        columns.append(column)
    return joined(*columns)


def joined(*columns: FileColumn) -> FileColumn:
    """One column as it is, or a date and a time of day as one."""
    if len(columns) == 1:
        return columns[0]
    day, clock = columns
    date = f"{day.sql}::DATE" if day.type.startswith("TIMESTAMP") else day.sql
    # A date that passed through a spreadsheet or a database often comes with midnight.
    date = rf"regexp_replace({date}::VARCHAR, '[T ](0?0:00[:.0]*|12:00(:00)? AM)$', '')"
    text = f"({date} || ' ' || nullif(trim({clock.sql}::VARCHAR), ''))"
    return FileColumn(f"{day.name} + {clock.name}", text, "VARCHAR")
