"""The recipe table [fit]."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from ridebench.common.documents import Document

Dollars = Annotated[float, Field(ge=0, le=10_000)]


class FareFormula(Document):
    """Fares for trip files that have none."""

    base: Dollars
    """Dollars a ride."""
    per_km: Dollars = 0
    """Dollars a kilometre of the fastest path."""
    per_minute: Dollars = 0
    """Dollars a minute of it."""


class Fitting(Document):
    """How the models are fitted."""

    travel_times: Literal["paths", "pilot"] = "paths"
    """`paths` fits arc times to whole trips, with hourly speeds. `pilot` takes each arc's median
    trip, as Pilot and Siddig do."""
    periods: list[Annotated[int, Field(ge=0, le=23)]] = Field(default=[0, 6, 10, 16, 20])
    """The hours at which the mix of destinations changes."""
    day_variation: Annotated[float, Field(ge=0, le=0.4)] | None = None
    """An assumed coefficient of variation of daily volume, in place of the fitted one."""
    fare: FareFormula | None = None
    """A fare formula, in place of the fitted fares."""

    @field_validator("periods")
    @classmethod
    def _cover_the_day(cls, hours: list[int]) -> list[int]:
        return sorted({0, *hours})
