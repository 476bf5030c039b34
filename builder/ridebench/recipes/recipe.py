"""What a recipe may say."""

import datetime
from typing import Annotated, Any, Final

from pydantic import Field, field_validator, model_validator

from ridebench.common.documents import Document
from ridebench.common.errors import suggest
from ridebench.fitting.options import Fitting
from ridebench.instance.manifest import EpisodeCount, Scale, Seed
from ridebench.instance.rules import DEFAULT_SETTING, FleetSize, Name, Rules
from ridebench.sources.options import Cleaning, Reading

WEEKDAYS: Final = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class Recipe(Document):
    """How to make an instance from trip files."""

    name: Name
    """With `version`, the instance's id: name-vN."""
    version: Annotated[int, Field(ge=1, le=9999, strict=True)] = 1
    description: str = ""
    credit: str = ""
    """Whom to credit for the data."""
    dates: tuple[datetime.date, datetime.date]
    """The first and the last day of the trips to use."""
    weekdays: Annotated[list[str], Field(min_length=1)] = Field(default=list(WEEKDAYS))
    """The days of the week to use, in English; three letters will do."""
    area: list[str] = Field(default=[])
    """The boroughs that trips must start and end in; by default all."""
    sample: Annotated[float, Field(gt=0, le=1, strict=True)] = 1
    """The share of all real trips that the files hold."""
    scale: Scale = 0.01
    """An episode's demand as a share of the real demand."""
    fleet: FleetSize
    """The vehicles of each setting that does not state its own."""
    episodes: EpisodeCount = 30
    """Test episodes to store."""
    seed: Seed = 0
    reading: Reading = Field(default_factory=Reading)
    cleaning: Cleaning = Field(default_factory=Cleaning.model_construct)
    fit: Fitting = Field(default_factory=Fitting)
    settings: dict[Name, Rules] = Field(default={})
    """Named sets of rules. `default` exists even if it is not stated."""

    @model_validator(mode="before")
    @classmethod
    def _give_settings_the_fleet(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("settings", {}), dict):
            return data
        # A bad fleet is reported once, under its own key.
        fleet = data.get("fleet")
        vehicles = fleet if type(fleet) is int and fleet > 0 else 1
        settings = {
            name: {"vehicles": vehicles} | rules if isinstance(rules, dict) else rules
            for name, rules in ({DEFAULT_SETTING: {}} | data.get("settings", {})).items()
        }
        return data | {"settings": settings}

    @field_validator("dates", mode="before")
    @classmethod
    def _are_two_dates(cls, dates: Any) -> Any:
        is_pair = isinstance(dates, list | tuple) and len(dates) == 2
        if not is_pair or any(isinstance(date, int | float) for date in dates):
            raise ValueError("give the first and the last day, as in [2018-03-01, 2018-04-30].")
        return dates

    @field_validator("dates")
    @classmethod
    def _are_in_order(cls, dates: tuple[datetime.date, datetime.date]) -> Any:
        if dates[0] > dates[1]:
            raise ValueError(f"the first day, {dates[0]}, is after the last. Swap them.")
        return dates

    @field_validator("weekdays", "area", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [part.strip() for part in value.split(",")] if isinstance(value, str) else value

    @field_validator("weekdays")
    @classmethod
    def _spell_out(cls, names: list[str]) -> list[str]:
        for name in names:
            if len(name) < 3 or not any(day.startswith(name.lower()) for day in WEEKDAYS):
                raise ValueError(f"'{name}' is not a day of the week. {suggest(name, WEEKDAYS)}")
        return [day for day in WEEKDAYS if day.startswith(tuple(map(str.lower, names)))]
