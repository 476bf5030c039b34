"""The recipe's tables on reading and cleaning trip files."""

import zoneinfo
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ridebench.common.documents import Document
from ridebench.common.errors import suggest

METERS_A_MILE = 1609.344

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


class Reading(Document):
    """How to read what trip files leave open."""

    timezone: str = "America/New_York"
    """The IANA time zone of the files' clock times."""
    date_order: Literal["month-first", "day-first"] | None = None
    """How to read a date such as 03/04/2018. By default each file's own dates decide."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark. By default each file's own numbers decide."""
    offsets: Literal["convert", "ignore"] = "convert"
    """Whether a time marked as UTC, or with an offset, is converted or is already local."""

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        known = zoneinfo.available_timezones()
        if name not in known:
            raise ValueError(f"'{name}' is not a time zone. {suggest(name, sorted(known))}")
        return name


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
    """The lowest fare, in dollars."""
    max_fare: float | None = Field(None, ge=0)
    """The highest fare, in dollars."""
    max_passengers: int | None = Field(None, ge=1)
    """Trips of larger parties are dropped."""
    top_fare_share: float | None = Field(None, ge=0, lt=1)
    """The share of trips, those with the highest fares, to drop."""

    @property
    def drops_implausible(self) -> bool:
        """Whether a trip with a measure outside its limits is dropped rather than repaired."""
        return self.preset == "pilot"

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
