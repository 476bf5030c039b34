"""A recipe's keys, and reading one from its file."""

import datetime
import os
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from ridebench.common.documents import Document, read_toml
from ridebench.common.errors import InputError, log, suggest
from ridebench.common.overrides import set_key
from ridebench.fitting.config import Fitting
from ridebench.fitting.real_days import DemandSpan
from ridebench.instance.catalogue import published_recipes
from ridebench.instance.disruptions import Setting
from ridebench.instance.manifest import EpisodeCount, FleetStart, Mode, RequestCount, Scale, Seed
from ridebench.instance.own_columns import RESERVED_NAMES
from ridebench.instance.rules import (
    MAX_SECONDS,
    MAX_SECTORS,
    MAX_VEHICLES,
    FleetSize,
    Name,
)
from ridebench.instance.task import plain
from ridebench.instance.travel import DAY_S
from ridebench.networks.config import NetworkPlan, Zoning
from ridebench.recipes.settings import completed
from ridebench.sources.clock import WEEKDAYS
from ridebench.sources.config import Cleaning, Reading
from ridebench.sources.download.config import Download

_VOLUME_KEYS: Final = ("scale", "requests", "peak_rides")
_Hour = Annotated[int, Field(ge=0, le=24, strict=True)]
_Minute = Annotated[int, Field(ge=0, le=1440, strict=True)]


def _first_and_last(dates: Any) -> Any:
    is_pair = isinstance(dates, list | tuple) and len(dates) == 2
    if not is_pair or any(isinstance(date, int | float) for date in dates):
        raise ValueError("give the first and the last day, as in [2018-03-01, 2018-04-30].")
    return dates


def _in_order(dates: tuple[datetime.date, datetime.date]) -> tuple[datetime.date, datetime.date]:
    if dates[0] > dates[1]:
        raise ValueError(f"the first day, {dates[0]}, is after the last. Swap them.")
    return dates


_Dates = Annotated[
    tuple[datetime.date, datetime.date], BeforeValidator(_first_and_last), AfterValidator(_in_order)
]


class Splits(Document):
    """The first and the last date of the real days of each split."""

    train: _Dates
    """The network and the models are fitted on these days alone."""
    validation: _Dates | None = None
    test: _Dates

    @property
    def stated(self) -> dict[str, tuple[datetime.date, datetime.date]]:
        """The dates of each split that has any, in order of time."""
        return dict(sorted(self.model_dump(exclude_none=True).items(), key=lambda item: item[1]))

    @model_validator(mode="after")
    def _are_apart(self) -> Self:
        for (one, (_, last)), (other, (first, _)) in pairwise(self.stated.items()):
            if first <= last:
                raise ValueError(f"{one} and {other} both have {first}. Give a day to one split.")
        return self


class Recipe(Document):
    """How to make an instance from trip files."""

    name: Name
    """With `version`, the instance's id: name-vN."""
    version: Annotated[int, Field(ge=1, le=9999, strict=True)] = 1
    description: str = ""
    credit: str = ""
    """Whom to credit for the data."""
    terms: str = ""
    """On which the data may be used."""
    caveats: list[str] = Field(default=[])
    """What the instance is not good for."""
    dates: _Dates
    """The first and the last day of the trips to use. With `splits`, they are those of all."""
    splits: Splits | None = None
    """Which real days are for training, validation and testing. By default they are spread."""
    weekdays: Annotated[list[str], Field(min_length=1)] = Field(default=list(WEEKDAYS))
    """The days of the week to use, in English; three letters will do."""
    hours: tuple[_Hour, _Hour] = (0, 24)
    """The trips to use start from the first of these clock hours, and before the second."""
    area: list[str] = Field(default=[])
    """The boroughs or other districts that trips must start and end in; by default all."""
    busiest_pairs: Annotated[int, Field(ge=1, le=MAX_SECTORS**2, strict=True)] | None = None
    """Keep only the trips of so many pairs of nodes, which the models then do not smooth."""
    sample: Annotated[float, Field(gt=0, le=1, strict=True)] = 1
    """The share of all real trips that the files hold."""
    mode: Mode = "model"
    """Requests are drawn from the models, or are some (`resample`) or all (`replay`) trips of a
    real day."""
    scale: Scale = 0.01
    """An episode's demand as a share of the real demand."""
    requests: RequestCount | None = None
    """The number of requests in every episode, in place of `scale`."""
    peak_rides: Annotated[float, Field(gt=0, le=MAX_VEHICLES)] | None = None
    """Or the rides under way at the busiest time of a mean day, to which demand is scaled."""
    start: datetime.time = datetime.time()
    """The clock time at which an episode starts."""
    minutes: Annotated[int, Field(ge=1, le=1440, strict=True)] = 1440
    """An episode's length."""
    days: Annotated[int, Field(ge=1, le=MAX_SECONDS // DAY_S, strict=True)] = 1
    """The whole days in a row that an episode has."""
    demand_minutes: tuple[_Minute, _Minute] | None = None
    """The part of an episode in which requests arise; by default all of it."""
    after_midnight: Literal["next-date", "same-date"] = "next-date"
    """Whose early hours an episode takes if it passes midnight."""
    fleet: FleetSize
    """The vehicles of each setting that does not state its own."""
    fleet_start: FleetStart = "anywhere"
    """At any node; or at stations, as the drop-offs of the last hour of demand are spread."""
    episodes: EpisodeCount = 30
    """Test episodes to store."""
    pinned: Annotated[bool, Field(strict=True)] = False
    """Whether to store only their digests, and draw each again when it is used."""
    seed: Seed = 0
    download: Download = Field(default_factory=Download.model_construct)
    zones: Zoning = Field(default_factory=Zoning)
    network: NetworkPlan = Field(default_factory=NetworkPlan)
    reading: Reading = Field(default_factory=Reading.model_construct)
    cleaning: Cleaning = Field(default_factory=Cleaning.model_construct)
    fit: Fitting = Field(default_factory=Fitting)
    settings: dict[Name, Setting] = Field(default={})
    """Named sets of rules. `default` exists even if it is not stated. A setting with the key
    `like` starts from the rules of that earlier one."""

    @property
    def weekday_numbers(self) -> list[int]:
        """The weekdays, from Monday as 0."""
        return [WEEKDAYS.index(day) for day in self.weekdays]

    @property
    def vehicles(self) -> int:
        """The largest fleet of any setting."""
        return max(rules.vehicles for rules in self.settings.values())

    @property
    def horizon_s(self) -> int:
        """An episode's length."""
        return self.days * self.minutes * 60

    @property
    def demand_span(self) -> DemandSpan:
        """When an episode starts, and when its requests arise."""
        first, last = self.demand_minutes or (0, self.horizon_s // 60)
        start_s = self.start.hour * 3600 + self.start.minute * 60 + self.start.second
        # A request after a setting's last decision could never be answered.
        epochs = [rules.epoch_s or 1 for rules in self.settings.values()]
        answered_s = min(self.horizon_s // epoch_s * epoch_s for epoch_s in epochs)
        return DemandSpan(start_s, first * 60, min(last * 60, answered_s + 1))

    @property
    def day_start_s(self) -> int:
        """The clock time at which one real day ends, and the next begins."""
        start_s, _, to_s = self.demand_span
        return start_s if start_s + to_s > DAY_S and self.after_midnight == "next-date" else 0

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        if self.hours[0] >= self.hours[1]:
            raise ValueError("hours: the first must be before the second, as in [5, 9].")
        if self.days > 1 and (self.minutes < 1440 or self.demand_minutes or self.mode != "model"):
            raise ValueError(
                "several `days` are whole ones, drawn from the models. Set days=1, or leave out "
                "`minutes`, `demand_minutes` and `mode`."
            )
        if (
            self.demand_minutes
            and not self.demand_minutes[0] < self.demand_minutes[1] <= self.minutes
        ):
            raise ValueError(f"demand_minutes must be in order, and within 0 to {self.minutes}.")
        start_s, from_s, to_s = self.demand_span
        if to_s <= from_s + 1:
            raise ValueError(
                "a setting's last decision comes before an episode's requests. Lower its epoch_s, "
                "or raise `minutes`."
            )
        clock_s = range(start_s + from_s, start_s + to_s)
        if any(
            second // 3600 % 24 not in range(*self.hours)
            for second in [*clock_s[::60], clock_s[-1]]
        ):
            raise ValueError(
                f"an episode's requests arise outside hours={list(self.hours)}, where no trips are "
                "used. Widen `hours`, or set `start`, `minutes` or `demand_minutes` within them."
            )
        stated = [k for k in _VOLUME_KEYS if k in self.model_fields_set and getattr(self, k)]
        if len(stated) > 1:
            raise ValueError(f"both `{stated[0]}` and `{stated[1]}` state the demand. Remove one.")
        if self.splits and self.mode == "model":
            raise ValueError(
                "`splits` is for real days, but the mode 'model' draws them all. Set mode to "
                "'replay' or 'resample'."
            )
        for name in sorted(RESERVED_NAMES.intersection(self.reading.keep)):
            raise ValueError(f"reading.keep: a request has a '{name}' already. Rename that column.")
        if self.mode == "replay" and self.sample < 1:
            raise ValueError(
                f"mode 'replay' needs whole days, but a sample of {self.sample:g} has too few "
                "trips. Give files with all trips, or set mode=model."
            )
        if self.mode == "replay" and self.requests is not None:
            raise ValueError("mode 'replay' takes all of a day's trips. Set requests=null.")
        return self

    @field_validator("start", mode="before")
    @classmethod
    def _is_a_clock_time(cls, start: Any) -> Any:
        if isinstance(start, int | float):
            raise ValueError('give a clock time, such as "04:30".')
        return start.zfill(5) if isinstance(start, str) else start

    @model_validator(mode="before")
    @classmethod
    def _complete_settings(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("settings", {}), dict):
            return data
        # A bad fleet is reported once, under its own key.
        fleet = data.get("fleet")
        vehicles = fleet if type(fleet) is int and fleet > 0 else 1
        return data | {"settings": completed(data.get("settings", {}), vehicles)}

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


RecipeLike = str | os.PathLike[str] | Mapping[str, Any]


def load_recipe(reference: RecipeLike, overrides: Mapping[str, Any]) -> Recipe:
    """A published recipe, a TOML file or a dictionary, with values set under dotted keys."""
    if isinstance(reference, Mapping):
        data, origin = plain(reference), "The recipe"
    else:
        path, origin = _locate(reference), f"Recipe {reference}"
        data = read_toml(path, "a recipe", "Trip files go after --trips.")
        network = data.get("network")
        if isinstance(network, dict) and isinstance(network.get("weights"), str):
            network["weights"] = str(path.parent / network["weights"])
    if any(overrides.get(key) is not None for key in _VOLUME_KEYS):
        data = {key: value for key, value in data.items() if key not in _VOLUME_KEYS}
    for key, value in overrides.items():
        set_key(data, key, plain(value))
    origin += " with --set" if overrides else ""
    if data.get("splits") is not None:
        dates = Splits.parse(data["splits"], f"{origin}, in [splits]").stated.values()
        is_scaled = any(data.get(key) is not None for key in (*_VOLUME_KEYS, "sample"))
        data = {"mode": "resample" if is_scaled else "replay"} | data
        data["dates"] = min(dates)[0], max(dates)[1]
    recipe = Recipe.parse(data, origin)
    if unused := recipe.network.unused_keys():
        log.warning(
            "A network of the kind '%s' ignores %s.", recipe.network.kind, ", ".join(unused)
        )
        kept = recipe.network.model_dump(exclude=set(unused), exclude_unset=True)
        recipe = recipe.model_copy(update={"network": NetworkPlan(**kept)})
    return recipe


def as_stated(recipe: Recipe, network: NetworkPlan) -> dict[str, Any]:
    """What `load_recipe` reads back as the same, but for this machine's folders and servers.

    `network` is the one that the build chose, where the recipe left it open.
    """
    servers = {"tlc_url", "chicago_url", "overpass_url"}
    stated = recipe.model_dump(mode="json", exclude_unset=True, exclude={"download": servers})
    chosen = {"kind", "cell_m"} if network.kind == "grid" else {"kind"}
    keys = (network.model_fields_set - {"cell_m"}) | chosen
    stated["network"] = network.model_dump(mode="json", include=keys)
    if network.weights is not None:
        stated["network"]["weights"] = Path(network.weights).name
    return stated


def _locate(reference: str | os.PathLike[str]) -> Path:
    published = published_recipes()
    if isinstance(reference, str) and reference in published:
        return published[reference]
    path = Path(reference).expanduser()
    if not path.is_file():
        nearby = [str(file) for file in sorted(path.parent.glob("*.toml"))]
        raise InputError(
            f"There is no published recipe or file '{reference}'. "
            + suggest(str(reference), [*published, *nearby])
        )
    return path
