"""Looking into a trip file before anything is built from it."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ridebench.common.documents import Document
from ridebench.common.errors import InputError
from ridebench.recipes.inputs import PathLike
from ridebench.recipes.loading import set_key
from ridebench.recipes.starter import check_destination, starter_questions, write_starter
from ridebench.sources.options import Cleaning, Reading
from ridebench.sources.surveying import Survey, survey

# What a build can use, and the sets of roles that each provide it.
_WANTED = {
    "duration": (["duration"], ["dropoff_time"]),
    "distance": (["distance"],),
    "fare": (["fare"],),
    "passengers": (["passengers"],),
    "zone ids": (["pickup_zone", "dropoff_zone"],),
    "coordinates": (["pickup_lon", "pickup_lat", "dropoff_lon", "dropoff_lat"],),
}


class Inspection(Document):
    """What a trip file holds, and what cleaning would do on a network that has all its places."""

    file: str
    layout: str
    rows: int
    first_day: datetime.date | None
    last_day: datetime.date | None
    days: int
    """The days that the file covers. Those of a few misdated rows do not count."""
    columns: dict[str, str]
    """The header's name for each role that is read."""
    blank: dict[str, int]
    """Rows without a value, for the roles that have any."""
    missing: list[str]
    """What no row gives."""
    guessed: list[str]
    questions: list[str]
    """What the file cannot tell, and the keys that answer it."""
    kept: int
    dropped: dict[str, int]
    repaired: dict[str, int]
    notes: list[str]
    obstacle: str | None
    """Why no instance can be built from the file, if none can."""
    recipe: str | None
    """The starter recipe that was written."""


class _Keys(Document):
    """The recipe keys that bear on an inspection."""

    sample: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    reading: Reading = Field(default_factory=Reading.model_construct)
    cleaning: Cleaning = Field(default_factory=Cleaning.model_construct)


def inspect(
    file: PathLike,
    recipe: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Inspection:
    """Describe a trip file, and write a starter recipe for it to `recipe` if that is given.

    `overrides` sets `sample` and keys of `reading` and `cleaning`, as in
    `{"reading.distance_unit": "km"}`. They go into the starter recipe too.
    """
    path, keys = Path(file).expanduser(), _parse(overrides or {})
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name one of the trip files in it.")
    out = None if recipe is None else check_destination(Path(recipe).expanduser(), overwrite)
    found = survey(path, keys.reading, keys.cleaning)
    outcome, missing = found.outcome, _missing(found)
    questions = found.guess.questions
    if out:
        if outcome.obstacle:
            raise InputError(" ".join([outcome.obstacle, *questions, "No recipe was written."]))
        questions = [*questions, *starter_questions("fare" not in missing, keys.sample)]
        write_starter(out, path, found, keys.cleaning, keys.sample, "fare" not in missing)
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


def _missing(found: Survey) -> list[str]:
    given = {role for role, blank in found.blank.items() if blank < found.rows}
    if found.layout.city.rounded_s:
        given.discard("dropoff_time")
    return [name for name, ways in _WANTED.items() if not any(map(given.issuperset, ways))]


def _some(counts: Mapping[str, int]) -> dict[str, int]:
    return {name: count for name, count in counts.items() if count}
