"""The recipe table [fit]."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ridebench.common.documents import Document
from ridebench.instance.rules import Dollars


class FareFormula(Document):
    """Fares for trip files that have none."""

    base: Dollars = 0
    """Dollars a ride."""
    per_km: Dollars = 0
    """Dollars a kilometre of the fastest path."""
    per_minute: Dollars = 0
    """Dollars a minute of it."""

    @model_validator(mode="after")
    def _earns_something(self) -> Self:
        if not (self.base or self.per_km or self.per_minute):
            raise ValueError("every fare would be 0. Give a base or a rate above 0.")
        return self


class Fitting(Document):
    """How the models are fitted."""

    travel_times: Literal["paths", "pilot"] = "paths"
    """`paths` fits arc times to whole trips, with hourly speeds. `pilot` is Pilot and Siddig's
    method: each arc's median trip between zones, and one pace on finer networks."""
    kmh: Annotated[float, Field(ge=1, le=200)] | None = None
    """One stated speed for all arcs and hours, in place of fitted times."""
    periods: list[Annotated[int, Field(ge=0, le=23)]] = Field(default=[0, 6, 10, 16, 20])
    """The hours at which the mix of destinations changes."""
    lengths_by_period: bool = False
    """Whether each period keeps its own mix of short and long rides, however thin its counts."""
    day_variation: Annotated[float, Field(ge=0, le=0.4)] | None = None
    """An assumed coefficient of variation of daily volume, in place of the fitted one."""
    fare_spread: bool = True
    """Whether fares scatter as real ones do. Without, each is the mean of its pair and hour."""
    fare: FareFormula | None = None
    """A fare formula, in place of the fitted fares."""

    @field_validator("periods")
    @classmethod
    def _cover_the_day(cls, hours: list[int]) -> list[int]:
        return sorted({0, *hours})
