"""The recipe that `inspect` writes for a trip file."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from textwrap import wrap
from typing import Any, Self

import pandas as pd
import tomlkit
from tomlkit.items import Table

from ridebench.common.errors import InputError
from ridebench.instance.rules import MAX_SCALE
from ridebench.sources.clean import CleanTrips
from ridebench.sources.infer import Guess
from ridebench.sources.staging import SLOT_S, SLOTS

_REQUESTS_A_DAY = 2000
_LEAST_WAIT_S, _MOST_WAIT_S, _WAIT_STEP_S = 900, 3600, 300
_RIDE_QUANTILES = [0.5, 0.95]
_USUAL_RIDE_S = 900
# Demand that keeps fewer vehicles busy than the first is scaled up until it needs the second.
_LEAST_FLEET, _THIN_FLEET = 0.7, 3
# Any fare that grows with the distance serves until the city's own is known.
_STAND_IN_FARE = {"base": 3.0, "per_km": 1.5, "per_minute": 0.3}
_FARE_QUESTION = (
    "What does a ride cost? The file has no fares, so [fit.fare] holds made-up prices: put in the "
    "city's own."
)
_SAMPLE_QUESTION = "Does the file hold every trip of its days? If not, set sample to its share."
_STAND_IN_KMH = 20
_SPEED_QUESTION = (
    "How fast is traffic? The file has no durations, so fit.kmh is a made-up speed: put in the "
    "city's own."
)
_ROUTE_QUESTION = (
    "Are the route's points evenly timed? Then set reading.route_step_s to the seconds between "
    "them, in place of fit.kmh."
)
_WAIT_REASON = "Without a limit on the wait for a pickup, policies can hardly be told apart."
_OTHER_NETWORKS = (
    'Or "grid" with cell_m = [500, 500], which takes its land from --zones; or "streets", with '
    "--streets."
)
_ANY_NETWORK = (
    "The network is a grid over the trips, unless the build is given --zones or --streets. To "
    "choose the size of its cells:",
    "cell_m = [500, 500]",
)
_ZONE_HINTS = (
    "The polygons' column of ids, if it is not found by itself.",
    'id = "COLUMN"',
    "Zones that a bridge, tunnel or ferry joins, though they do not touch.",
    "crossings = [[1, 2]]",
)
_MADE_UP = {"fare": "fares", "duration": "speeds"}
_DOWNLOAD_REASON = "The source of files that are not given."
_CHECK_GUESSES = "Guessed from the names and values: check them, and their units above."
# Layouts that are named after no data set, and one that has the same zones.
_DATASETS = {"nyc-taxi": "nyc-yellow", "custom": None}


@dataclass(frozen=True)
class Workload:
    """What a file's trips ask of a fleet."""

    trips: int
    ride_s: float
    """The median duration."""
    long_ride_s: float
    """A duration that few rides exceed, which shows how wide the area is."""
    busy_s: float
    """The length of a day with as many trips, all at the rate that a typical trip meets."""

    @classmethod
    def of(cls, clean: CleanTrips, road_km: pd.Series) -> Self:
        """Measure it. The lengths of some trips serve if no trip is timed."""
        [(rides_s, pairs)] = clean.connection.execute(
            f"""SELECT (SELECT quantile_disc(seconds, {_RIDE_QUANTILES}) FROM kept),
                sum(trips * (trips - 1))
            FROM (SELECT count(*) AS trips FROM kept GROUP BY second // {SLOT_S})"""
        ).fetchall()
        slots = min(SLOTS, clean.kept * (clean.kept - 1) / pairs) if pairs else SLOTS
        at_stand_in = 3600 * road_km.quantile(_RIDE_QUANTILES) / _STAND_IN_KMH
        ride_s, long_ride_s = rides_s or at_stand_in.fillna(_USUAL_RIDE_S)
        return cls(clean.kept, max(ride_s, 1), long_ride_s, slots * SLOT_S)

    @property
    def max_wait_s(self) -> int:
        """Long enough that a vehicle on the outskirts can still reach a request."""
        steps = math.ceil(self.long_ride_s / _WAIT_STEP_S)
        return min(max(steps * _WAIT_STEP_S, _LEAST_WAIT_S), _MOST_WAIT_S)


@dataclass(frozen=True)
class Starter:
    """A recipe for one trip file, with comments on what to check."""

    trips: Path
    layout: str
    guess: Guess
    days: list[date]
    missing: Collection[str]
    """What the file does not give, in the words of an inspection."""
    workload: Workload
    sample: float | None

    @property
    def questions(self) -> list[str]:
        """What it has to assume."""
        fare = [_FARE_QUESTION] * self._makes_up("fare")
        return [*fare, *self._speed_questions(), *[_SAMPLE_QUESTION] * (self.sample is None)]

    def write(self, out: Path) -> None:
        """Write it as TOML."""
        try:
            out.write_text(self._document().as_string(), encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"Cannot write {out}: {error.strerror}. Name another file.") from None

    def _makes_up(self, measure: str) -> bool:
        # A stand-in would overrule the column that settles a doubt.
        return measure in self.missing and measure not in (self.guess.reading.unsure or ())

    def _speed_questions(self) -> list[str]:
        route = [_ROUTE_QUESTION] * bool(self.guess.reading.columns.route)
        return [_SPEED_QUESTION, *route] * self._makes_up("duration")

    def _document(self) -> tomlkit.TOMLDocument:
        dataset = _DATASETS.get(self.layout, self.layout)
        # A city's own zones are worth their download only to trips that give their ids.
        lays_grid = "coordinates" not in self.missing and (
            "zone ids" in self.missing or not dataset
        )
        recipe = tomlkit.document()
        zones = "" if lays_grid else " --zones POLYGONS"
        _comment(recipe, f"Build with: ridebench build THIS_FILE --trips TRIPS{zones} --out DIR")
        recipe["name"] = _name(self.trips)
        made_up = " and ".join(words for key, words in _MADE_UP.items() if self._makes_up(key))
        recipe["description"] = f"From {self.trips.name}" + (
            made_up and f", with made-up {made_up}"
        )
        _comment(recipe, 'credit = "Whom to credit for the data"')
        recipe.add(tomlkit.nl())
        recipe["dates"] = [self.days[0], self.days[-1]]
        _comment(recipe, 'weekdays = ["mon", "tue", "wed", "thu", "fri"]')
        self._add_volume(recipe)
        rules = {"max_wait_s": self.workload.max_wait_s}
        recipe["settings"] = {"default": _table(rules, _WAIT_REASON)}
        recipe["network"] = (
            _table({}, *_ANY_NETWORK) if lays_grid else _table({"kind": "zones"}, _OTHER_NETWORKS)
        )
        recipe["zones"] = _table({}, *_ZONE_HINTS)
        if dataset and not lays_grid:
            recipe["download"] = _table({"dataset": dataset}, _DOWNLOAD_REASON)
        _add_reading(recipe, self.guess)
        if cleaning := self.guess.cleaning.model_dump(exclude_defaults=True):
            recipe["cleaning"] = cleaning
        fit: dict[str, Any] = {"kmh": _STAND_IN_KMH} if self._makes_up("duration") else {}
        if self._makes_up("fare"):
            fit["fare"] = _table(_STAND_IN_FARE, _FARE_QUESTION)
        if fit:
            recipe["fit"] = _table(fit, *self._speed_questions())
        return recipe

    def _add_volume(self, recipe: tomlkit.TOMLDocument) -> None:
        load, sample = self.workload, self.sample or 1.0
        real = load.trips / len(self.days) / sample
        # As many vehicles as rides under way. Drives to pickups then force a choice of requests.
        real_fleet = real * load.ride_s / load.busy_s
        is_thin = real_fleet < _LEAST_FLEET
        scale = _THIN_FLEET / real_fleet if is_thin else min(1.0, _REQUESTS_A_DAY / real)
        scale = min(float(f"{scale:.2g}"), MAX_SCALE)
        recipe.add(tomlkit.nl())
        _comment(recipe, _SAMPLE_QUESTION)
        recipe["sample"] = sample
        recipe.add(tomlkit.nl())
        _comment(recipe, f"A share of real demand: about {real * scale:,.0f} requests a day.")
        recipe["scale"] = scale
        _comment(recipe, "Too few vehicles to serve every request, so that policies differ.")
        recipe["fleet"] = max(1, round(real_fleet * scale))


def check_destination(out: Path, overwrite: bool) -> Path:
    """Refuse `out` unless writing there loses nothing, or only a recipe that the user gave up."""
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent} for the recipe. Make it first.")
    if out.exists() and (out.suffix != ".toml" or out.is_dir()):
        raise InputError(f"{out} exists and is no .toml file, so it is kept. Name a new file.")
    if out.exists() and not overwrite:
        raise InputError(
            f"{out} already exists. Name another file, or replace it with --overwrite (in Python, "
            "overwrite=True)."
        )
    return out


def _add_reading(recipe: tomlkit.TOMLDocument, guess: Guess) -> None:
    keys = guess.reading.model_dump(exclude_none=True)
    if columns := keys.pop("columns"):
        keys["columns"] = _table(columns, *[_CHECK_GUESSES] * bool(guess.guessed))
    if keys or guess.questions:
        recipe["reading"] = _table(keys, *guess.questions)


def _table(keys: Mapping[str, Any], *comments: str) -> Table:
    table = tomlkit.table()
    _comment(table, *comments)
    table.update(keys)
    return table


def _comment(place: tomlkit.TOMLDocument | Table, *sentences: str) -> None:
    for sentence in sentences:
        # A sentence may quote a column's name, and TOML's comments have no escapes.
        printable = "".join(mark if mark.isprintable() else " " for mark in sentence)
        for line in wrap(printable, 98):
            place.add(tomlkit.comment(line))


def _name(trips: Path) -> str:
    stem = unicodedata.normalize("NFKD", trips.name.partition(".")[0]).encode("ascii", "ignore")
    return "-".join(re.findall(r"[a-z0-9]+", stem.decode().lower()[:60])) or "trips"
