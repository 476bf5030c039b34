"""The recipe's tables on reading and cleaning trip files."""

import zoneinfo
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ridebench.common.documents import Document
from ridebench.common.errors import suggest
from ridebench.instance.own_columns import MAX_OWN_COLUMNS

DistanceUnit = Literal["km", "miles", "meters"]
DurationUnit = Literal["seconds", "minutes", "hours", "h:m:s"]
Rounding = Literal["nearest", "down", "up"]
Name = str | Annotated[int, Field(ge=1, strict=True)]

METERS_A_UNIT: dict[DistanceUnit, float] = {"km": 1000, "miles": 1609.344, "meters": 1}
SECONDS_A_UNIT: dict[DurationUnit, float] = {"seconds": 1, "minutes": 60, "hours": 3600, "h:m:s": 1}
UNITS: dict[str, list[str]] = {"distance": list(METERS_A_UNIT), "duration": list(SECONDS_A_UNIT)}
# A fare must be positive, and fit a 32-bit integer in cents.
_ANY_FARE = {"min_fare": 0.01, "max_fare": 20_000_000}

_PRESETS: dict[str, dict[str, float]] = {
    "plausible": {
        "min_seconds": 30,
        "max_seconds": 3 * 3600,
        "min_meters": 50,
        "max_meters": 200_000,
        "min_kmh": 1,
        "max_kmh": 130,
        "min_fare": 1,
        "max_fare": 500,
        "max_passengers": 6,
    },
    # Pilot and Siddig (2025), appendix D.2. They describe their speed limits but give no figures:
    # these are 4.7 mph for Midtown's traffic, and 50 mph for the city's fastest roads.
    "pilot": {
        "min_seconds": 61,
        "min_meters": 16.09,
        "max_meters": 80_000,
        "min_kmh": 7.56,
        "max_kmh": 80.47,
        "min_fare": 2.5,
        "top_fare_share": 0.05,
    },
}


class ColumnNames(Document):
    """Each role's column, by its name or its position from 1. A time may be a date and a clock."""

    pickup_time: Name | tuple[Name, Name] | None = None
    """Naming it describes a layout in full. Without it, the other names amend a known layout."""
    dropoff_time: Name | tuple[Name, Name] | None = None
    request_time: Name | tuple[Name, Name] | None = None
    duration: Name | None = None
    distance: Name | None = None
    fare: Name | None = None
    passengers: Name | None = None
    pickup_zone: Name | None = None
    dropoff_zone: Name | None = None
    pickup_lon: Name | None = None
    pickup_lat: Name | None = None
    dropoff_lon: Name | None = None
    dropoff_lat: Name | None = None
    pickup_point: Name | None = None
    """A point in WKT or JSON, or as (latitude, longitude), in place of two columns."""
    dropoff_point: Name | None = None
    route: Name | None = None
    """A line in WKT or JSON, which runs from the pickup to the drop-off."""
    count: Name | None = None
    """The number of trips that a row stands for. Its time is then the start of their period."""

    def named(self) -> dict[str, list[str | int]]:
        """The one or two names of each role that has any."""
        stated = self.model_dump(exclude_none=True).items()
        return {role: list(name) if isinstance(name, tuple) else [name] for role, name in stated}

    @model_validator(mode="after")
    def _ends_are_named_once(self) -> Self:
        for end in ("pickup", "dropoff"):
            ways = [role for role in (f"{end}_lon", f"{end}_point", "route") if getattr(self, role)]
            if len(ways) > 1:
                raise ValueError(f"{' and '.join(ways)} both give the {end}. Leave out one.")
        return self


class Reading(Document):
    """How to read what trip files leave open. A key left out is the layout's own."""

    columns: ColumnNames = Field(default_factory=ColumnNames)
    """The columns of files that have no known layout."""
    keep: list[str] = Field(
        default_factory=list, max_length=MAX_OWN_COLUMNS, exclude_if=lambda names: not names
    )
    """Further columns of the trip files, which travel with the requests of real days."""
    distance_unit: DistanceUnit | None = None
    """Needed if `columns` names a distance."""
    duration_unit: DurationUnit | None = None
    """Needed if `columns` names a duration."""
    timezone: str | None = None
    """The IANA time zone of the files' clock times."""
    date_order: Literal["month-first", "day-first"] | None = None
    """How to read a date such as 03/04/2018. By default each file's own dates decide."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark. By default each file's own numbers decide."""
    offsets: Literal["convert", "ignore"] | None = None
    """Whether a time marked as UTC, or with an offset, is converted or is already local. By
    default, the label UTC is checked against the hours at which the city sleeps."""
    epoch: Literal["utc", "local"] | None = None
    """Whether times that are counted from 1970 are in UTC or on the local clock."""
    rounded_s: int | None = Field(None, ge=0, le=3600)
    """The step in seconds to which times are rounded; trips are spread over it."""
    rounding: Rounding | None = Field(None, exclude_if=lambda way: way is None)
    """Which way times were rounded to their step. By default to the nearest, and totals' down."""
    route_step_s: float | None = Field(None, gt=0, le=3600)
    """The seconds between the points of `columns.route`, which then gives the duration."""
    unsure: list[Literal["duration", "fare", "count"]] | None = None
    """What `inspect` could not settle. A build is refused until `columns` names each, or it is
    taken off this list."""

    @property
    def is_custom(self) -> bool:
        """Whether `columns` describes a layout of its own."""
        return self.columns.pickup_time is not None

    @property
    def rounds(self) -> Rounding:
        """The way in which times were rounded. A total's time is the start of its period."""
        return self.rounding or ("down" if self.columns.count else "nearest")

    @field_validator("keep", mode="before")
    @classmethod
    def _one_is_a_list(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        if name is not None and name not in (known := zoneinfo.available_timezones()):
            raise ValueError(f"'{name}' is not a time zone. {suggest(name, sorted(known))}")
        return name

    @model_validator(mode="after")
    def _units_are_stated(self) -> Self:
        for role, units in UNITS.items():
            if (name := getattr(self.columns, role)) and not getattr(self, f"{role}_unit"):
                raise ValueError(
                    f"the unit of the column '{name}' is not stated. Set reading.{role}_unit to "
                    f"one of {', '.join(units)}."
                )
        if self.route_step_s and (self.columns.duration or not self.columns.route):
            raise ValueError(
                "route_step_s gives durations from a route. Name reading.columns.route and no "
                "reading.columns.duration, or leave it out."
            )
        return self


class Cleaning(Document):
    """Which trips to drop or repair. A limit left out is the preset's; all are inclusive."""

    preset: Literal["plausible", "pilot"] = "plausible"
    """`plausible` blanks a measure outside its limits and keeps the trip; `pilot` drops it."""
    min_seconds: float | None = Field(None, ge=0)
    """The shortest duration."""
    max_seconds: float | None = Field(None, ge=0)
    """The longest duration."""
    min_meters: float | None = Field(None, ge=0)
    """The shortest distance."""
    max_meters: float | None = Field(None, ge=0)
    """The longest distance."""
    min_kmh: float | None = Field(None, ge=0)
    """The lowest mean speed, in kilometres an hour."""
    max_kmh: float | None = Field(None, ge=0)
    """The highest mean speed, in kilometres an hour."""
    min_fare: float | None = Field(None, ge=0)
    """The lowest fare, in the files' currency."""
    max_fare: float | None = Field(None, ge=0)
    """The highest fare, in the files' currency."""
    max_passengers: int | None = Field(None, ge=1)
    """Trips of larger parties are dropped."""
    top_fare_share: float | None = Field(None, ge=0, lt=1)
    """The share of trips, those with the highest fares, to drop."""

    @property
    def drops_implausible(self) -> bool:
        """Whether a trip with a measure outside its limits is dropped rather than repaired."""
        return self.preset == "pilot"

    def in_any_currency(self) -> Self:
        """These limits without the preset's fares, which are in dollars."""
        unset = {name: fare for name, fare in _ANY_FARE.items() if getattr(self, name) is None}
        return self.model_copy(update=unset)

    def with_zero_fares(self) -> Self:
        """These limits without the preset's lowest fare, for fares that are rounded down to 0."""
        return self.model_copy(update={"min_fare": self.min_fare or 0})

    def limits(self) -> dict[str, float | None]:
        """Every limit in force, and None where there is none."""
        return {
            name: _PRESETS[self.preset].get(name) if value is None else value
            for name, value in self.model_dump(exclude={"preset"}).items()
        }

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        limits = self.limits()
        for unit in ("seconds", "meters", "kmh", "fare"):
            least, most = limits[f"min_{unit}"], limits[f"max_{unit}"]
            if least is not None and most is not None and least > most:
                raise ValueError(
                    f"min_{unit} ({least:g}) is above max_{unit} ({most:g}). Change one of them."
                )
        return self
