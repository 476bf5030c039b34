"""Describing a trip file, and writing a starter recipe for it."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from textwrap import wrap
from typing import Annotated, Any

import numpy as np
import tomlkit
from pydantic import Field
from tomlkit.items import Table

from ridebench.common.documents import Document
from ridebench.common.errors import InputError
from ridebench.common.overrides import set_key
from ridebench.common.tabular.parse import BLANKS
from ridebench.common.tabular.read import plain_id
from ridebench.common.tabular.workspace import open_workspace
from ridebench.recipes.inputs import PathLike
from ridebench.sources.clean import clean_trips
from ridebench.sources.clock import EPOCH, to_date
from ridebench.sources.config import Cleaning, Reading
from ridebench.sources.coverage import covered_days
from ridebench.sources.diagnostics import NothingLeftError
from ridebench.sources.infer import Guess, guess_reading
from ridebench.sources.layouts import ENDS, Layout
from ridebench.sources.locate import Locator, why_unplaced
from ridebench.sources.read import OpenTrips, open_trip_table, type_trips

# What a build can use, and the sets of roles that each provide it.
_WANTED = {
    "duration": (["duration"], ["dropoff_time"]),
    "distance": (["distance"],),
    "fare": (["fare"],),
    "passengers": (["passengers"],),
    "zone ids": (["pickup_zone", "dropoff_zone"],),
    "coordinates": (["pickup_lon", "pickup_lat", "dropoff_lon", "dropoff_lat"],),
}

_REQUESTS_A_DAY = 2000
_REQUESTS_A_VEHICLE = 40
_MAX_WAIT_S = 900
_WAIT_REASON = "Without a limit on the wait for a pickup, policies can hardly be told apart."
# Any fare that grows with the distance serves until the city's own is known.
_STAND_IN_FARE = {"base": 3.0, "per_km": 1.5, "per_minute": 0.3}
_FARE_QUESTION = (
    "What does a ride cost? The file has no fares, so [fit.fare] holds made-up prices: put in the "
    "city's own."
)
_SAMPLE_QUESTION = "Does the file hold every trip of its days? If not, set sample to its share."
_OTHER_NETWORKS = (
    'Or "grid" with cell_m = [500, 500], which takes its land from --zones; or "streets", with '
    "--streets."
)
_ZONE_HINTS = (
    "The polygons' column of ids, if it is not found by itself.",
    'id = "COLUMN"',
    "Zones that a bridge, tunnel or ferry joins, though they do not touch.",
    "crossings = [[1, 2]]",
)
_CHECK_GUESSES = "Guessed from the names and values: check them, and their units above."
# Layouts that are named after no data set, and one that has the same zones.
_DATASETS = {"nyc-taxi": "nyc-yellow", "custom": None}


class Inspection(Document):
    """What a trip file holds, and what cleaning would do to it.

    Cleaning is tried on a network that has every zone and point of the file, so a build on a
    smaller area drops more. A role is what a column means, such as `pickup_time` or `fare`.

    Attributes:
        file: The path of the trip file.
        layout: The name of the file's layout, such as `nyc-yellow`, or `custom` if the roles of
            its columns were stated or guessed.
        rows: The number of rows below the header, without the empty ones.
        first_day: The first day that the file covers, or None if it covers none.
        last_day: The last day that the file covers, or None if it covers none.
        days: The number of days that the file covers. A day that has only a few misdated rows
            does not count.
        columns: The header's name for each role that is read.
        blank: The number of rows without a value, for each role that has such rows.
        missing: What no row gives, out of `duration`, `distance`, `fare`, `passengers`,
            `zone ids` and `coordinates`.
        guessed: A sentence for each role or unit that was guessed. Check these.
        questions: What the file cannot tell, each with the key that answers it.
        kept: The number of rows that cleaning would keep.
        dropped: The number of rows that cleaning would drop, by reason.
        repaired: The number of rows in which cleaning would repair a value, by reason.
        notes: What else cleaning has to say of the file.
        obstacle: Why no instance can be built from the file, or None if one can.
        recipe: The path of the starter recipe, or None if none was asked for.
    """

    file: str
    layout: str
    rows: int
    first_day: date | None
    last_day: date | None
    days: int
    columns: dict[str, str]
    blank: dict[str, int]
    missing: list[str]
    guessed: list[str]
    questions: list[str]
    kept: int
    dropped: dict[str, int]
    repaired: dict[str, int]
    notes: list[str]
    obstacle: str | None
    recipe: str | None


class _Keys(Document):
    """The recipe keys that bear on an inspection."""

    sample: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    reading: Reading = Field(default_factory=Reading.model_construct)
    cleaning: Cleaning = Field(default_factory=Cleaning.model_construct)


@dataclass(frozen=True)
class TrialCleaning:
    """What cleaning would make of a file."""

    kept: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    repaired: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    obstacle: str | None = None
    """Why no instance can be built from the file."""


@dataclass(frozen=True)
class Survey:
    """One file's contents."""

    layout: Layout
    guess: Guess
    columns: dict[str, str]
    """The header's name for each role that it has."""
    rows: int
    blank: dict[str, int]
    """Rows without a value, by role."""
    days: list[date]
    """The days that it covers, in order."""
    outcome: TrialCleaning


def inspect(
    file: PathLike,
    recipe: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Inspection:
    """Describe a trip file, and optionally write a starter recipe for it.

    The whole file is read, and cleaning is tried on it. If its layout is not a known one, the
    roles and units of its columns are guessed from their names and values. The file is not
    changed, and nothing is downloaded.

    Args:
        file: One trip file: Parquet, or CSV or JSON that is plain or gzipped.
        recipe: Where to write a starter recipe, which `build` takes as it is. It is a TOML file
            whose comments say what to check. By default none is written.
        overrides: Values for the recipe key `sample` and for keys of the tables `reading` and
            `cleaning`, as in `{"reading.distance_unit": "km"}`. They settle what the file leaves
            open, and they go into the starter recipe too.
        overwrite: Whether to replace a `.toml` file that is already at `recipe`.

    Returns:
        An `Inspection`. It gives the file's layout, days and columns, what was guessed, what is
        still open, and the rows that cleaning would keep, drop and repair.

    Raises:
        InputError: If the file cannot be read, if it leaves open which columns hold the times and
            places or how to read them, or if a key or value of `overrides` is wrong. With
            `recipe`, also if no instance can be built from the file, or if that path is taken or
            cannot be written. The message gives the remedy.
    """
    path, keys = Path(file).expanduser(), _parse(overrides or {})
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name one of the trip files in it.")
    out = None if recipe is None else _check_destination(Path(recipe).expanduser(), overwrite)
    found = _survey(path, keys.reading, keys.cleaning)
    outcome, missing = found.outcome, _missing(found)
    questions = found.guess.questions
    if out:
        if outcome.obstacle:
            raise InputError(" ".join([outcome.obstacle, *questions, "No recipe was written."]))
        has_fares = "fare" not in missing
        questions = [*questions, *_starter_questions(has_fares, keys.sample)]
        _write(out, _starter(path, found, keys, has_fares))
    return Inspection(
        file=str(path),
        layout=found.layout.name,
        rows=found.rows,
        first_day=min(found.days, default=None),
        last_day=max(found.days, default=None),
        days=len(found.days),
        columns=found.columns,
        blank=_some(found.blank),
        missing=missing,
        guessed=found.guess.guessed,
        questions=questions,
        kept=outcome.kept,
        dropped=_some(outcome.dropped),
        repaired=_some(outcome.repaired),
        notes=outcome.notes,
        obstacle=outcome.obstacle,
        recipe=str(out) if out else None,
    )


def _parse(overrides: Mapping[str, Any]) -> _Keys:
    data: dict[str, Any] = {}
    for key, value in overrides.items():
        set_key(data, key, value)
    return _Keys.parse(data, "--set")


def _check_destination(out: Path, overwrite: bool) -> Path:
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


def _missing(found: Survey) -> list[str]:
    given = {role for role, blank in found.blank.items() if blank < found.rows}
    if found.layout.city.rounded_s:
        given.discard("dropoff_time")
    return [name for name, ways in _WANTED.items() if not any(map(given.issuperset, ways))]


def _some(counts: Mapping[str, int]) -> dict[str, int]:
    return {name: count for name, count in counts.items() if count}


def _survey(path: Path, reading: Reading, cleaning: Cleaning) -> Survey:
    """Look through the whole file, guessing its layout if that is not known."""
    with open_workspace() as workspace, open_trip_table(workspace, path, reading) as table:
        guess = guess_reading(table, reading)
        trips = type_trips(table, guess.reading)
        rows, malformed, blank, days = _count(trips)
        locator = _everywhere(trips)
        if obstacle := why_unplaced(trips, locator) if rows else None:
            trips.report_malformed(malformed, rows)
    outcome = (
        TrialCleaning(obstacle=obstacle)
        if obstacle
        else _try_cleaning(path, guess.reading, cleaning, locator)
    )
    columns = {role: column.name for role, (column, _) in trips.fields.items()}
    return Survey(trips.layout, guess, columns, rows, blank, days, outcome)


def _count(trips: OpenTrips) -> tuple[int, int, dict[str, int], list[date]]:
    """All rows, the malformed ones, the blank ones of each role, and the covered days."""
    blanks = ", ".join(f"count(*) - count({role})" for role in trips.fields)
    groups = trips.typed.table.workspace.rows(
        f"""SELECT CASE WHEN NOT malformed THEN pickup_time::DATE END, count(*),
            count(*) FILTER (malformed), {blanks}
        FROM ({trips.sql}) GROUP BY 1"""
    )
    rows, malformed, *blank = (
        sum(group[number + 1] for group in groups) for number in range(len(trips.fields) + 2)
    )
    covered = covered_days({(day - EPOCH).days: count for day, count, *_ in groups if day})
    days = [to_date(day) for day in sorted(covered)]
    return rows, malformed, dict(zip(trips.fields, blank, strict=True)), days


def _everywhere(trips: OpenTrips) -> Locator:
    """A site for each zone of the file, and one wide site for all coordinates."""
    city = trips.layout.city
    ends = ", ".join(f"{end}_zone::VARCHAR" for end in ENDS)
    found = trips.typed.table.workspace.rows(
        f"""SELECT zone FROM (SELECT DISTINCT unnest([{ends}]) AS zone FROM ({trips.sql}))
        WHERE lower(zone) NOT IN {BLANKS}"""
    )
    zones = sorted({plain_id(zone) for (zone,) in found} - set(map(str, city.unlocated_zones)))
    # Even a file whose zones are all unknown is judged as on a network that has zones.
    sites: dict[int | str, int] = {zone: site for site, zone in enumerate(zones or ["0"])}
    wide = len(sites)
    return Locator(sites, {}, lambda lon, _: np.full(len(lon), wide), city.bounds, False, wide)


def _try_cleaning(
    path: Path, reading: Reading, cleaning: Cleaning, locator: Locator
) -> TrialCleaning:
    try:
        with clean_trips(
            [path],
            reading=reading,
            cleaning=cleaning,
            dates=(date.min, date.max),
            weekdays=range(7),
            locator=locator,
        ) as clean:
            return TrialCleaning(clean.kept, clean.dropped, clean.repaired, clean.notes)
    except NothingLeftError as error:
        return TrialCleaning(dropped=error.dropped, obstacle=str(error))


def _starter_questions(has_fares: bool, sample: float | None) -> list[str]:
    """What the starter recipe has to assume."""
    return [_FARE_QUESTION] * (not has_fares) + [_SAMPLE_QUESTION] * (sample is None)


def _starter(trips: Path, found: Survey, keys: _Keys, has_fares: bool) -> tomlkit.TOMLDocument:
    """The recipe for the surveyed file `trips`, with comments on what to check."""
    recipe = tomlkit.document()
    _comment(
        recipe, "Build with: ridebench build THIS_FILE --trips TRIPS --zones POLYGONS --out DIR"
    )
    recipe["name"] = _name(trips)
    recipe["description"] = f"From {trips.name}" + ("" if has_fares else ", with made-up fares")
    _comment(recipe, 'credit = "Whom to credit for the data"')
    recipe.add(tomlkit.nl())
    recipe["dates"] = [found.days[0], found.days[-1]]
    _comment(recipe, 'weekdays = ["mon", "tue", "wed", "thu", "fri"]')
    _add_volume(recipe, found, keys.sample or 1.0)
    recipe["settings"] = {"default": _table({"max_wait_s": _MAX_WAIT_S}, _WAIT_REASON)}
    recipe["network"] = _table({"kind": "zones"}, _OTHER_NETWORKS)
    recipe["zones"] = _table({}, *_ZONE_HINTS)
    if dataset := _DATASETS.get(found.layout.name, found.layout.name):
        recipe["download"] = _table({"dataset": dataset}, "The source of files that are not given.")
    _add_reading(recipe, found.guess)
    if cleaning := keys.cleaning.model_dump(exclude_defaults=True):
        recipe["cleaning"] = cleaning
    if not has_fares:
        recipe["fit"] = {"fare": _table(_STAND_IN_FARE, _FARE_QUESTION)}
    return recipe


def _add_volume(recipe: tomlkit.TOMLDocument, found: Survey, sample: float) -> None:
    real = found.outcome.kept / len(found.days) / sample
    scale = min(1.0, float(f"{_REQUESTS_A_DAY / real:.2g}"))
    recipe.add(tomlkit.nl())
    _comment(recipe, _SAMPLE_QUESTION)
    recipe["sample"] = sample
    recipe.add(tomlkit.nl())
    _comment(recipe, f"A share of real demand: about {real * scale:,.0f} requests a day.")
    recipe["scale"] = scale
    _comment(recipe, f"About one vehicle to {_REQUESTS_A_VEHICLE} requests a day.")
    recipe["fleet"] = max(1, round(real * scale / _REQUESTS_A_VEHICLE))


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


def _write(out: Path, recipe: tomlkit.TOMLDocument) -> None:
    try:
        out.write_text(recipe.as_string(), encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Name another file.") from None
