"""The layouts of trip files, as data."""

from collections.abc import Mapping
from dataclasses import dataclass

from ridebench.common.tabular.notation import Epoch, Offsets
from ridebench.common.tabular.typed import Kind
from ridebench.sources.options import DistanceUnit, DurationUnit

ENDS = ("pickup", "dropoff")
# What a column can mean. The zones of another city may also be text.
ROLES = {
    "trip_id": Kind.TEXT,
    "request_time": Kind.TIME,
    "pickup_time": Kind.TIME,
    "dropoff_time": Kind.TIME,
    "passengers": Kind.WHOLE,
    "duration": Kind.NUMBER,
    "distance": Kind.NUMBER,
    "fare": Kind.NUMBER,
    **{f"{end}_{part}": Kind.WHOLE for part in ("zone", "tract") for end in ENDS},
    **{f"{end}_{axis}": Kind.NUMBER for end in ENDS for axis in ("lon", "lat")},
}

Bounds = tuple[float, float, float, float]
Names = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class City:
    """What all files of one publisher have in common."""

    name: str
    timezone: str | None = None
    bounds: Bounds = (-180, -90, 180, 90)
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
_ZONES = {
    "pickup_zone": ("PULocationID", "pickup_location_id"),
    "dropoff_zone": ("DOLocationID", "dropoff_location_id"),
}
_POINTS = _both_ends("lon", "{}_longitude") | _both_ends("lat", "{}_latitude")
_METER = {"passengers": ("passenger_count",), "distance": ("trip_distance",)}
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
_FOR_HIRE_2015 = {"pickup_time": ("Pickup_date",), "pickup_zone": ("locationID",)}
_HIGH_VOLUME = {
    "request_time": ("request_datetime",),
    "duration": ("trip_time",),
    "distance": ("trip_miles",),
    "fare": ("base_passenger_fare",),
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
_LICENSE = ("hvfhs_license_num",)

# Of layouts that explain a header equally well, the first is taken.
LAYOUTS = (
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
CUSTOM = Layout("custom", ANY_CITY, {})
KNOWN_NAMES = {name for layout in LAYOUTS for names in layout.columns.values() for name in names}
