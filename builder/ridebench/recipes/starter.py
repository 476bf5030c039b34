"""A first recipe for a trip file, with comments on what to change."""

import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from textwrap import wrap

from ridebench.common.errors import InputError
from ridebench.sources.options import Cleaning
from ridebench.sources.surveying import Survey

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
# Layouts that are named after no data set, and one that has the same zones.
_DATASETS = {"nyc-taxi": "nyc-yellow", "custom": None}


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


def starter_questions(has_fares: bool, sample: float | None) -> list[str]:
    """What the starter recipe has to assume."""
    return [_FARE_QUESTION] * (not has_fares) + [_SAMPLE_QUESTION] * (sample is None)


def write_starter(
    out: Path, trips: Path, found: Survey, cleaning: Cleaning, sample: float | None, has_fares: bool
) -> None:
    """Write the recipe for the surveyed file `trips`."""
    lines = [
        *_head(trips, found, has_fares),
        *_volume(found, sample),
        *_table("settings.default", {"max_wait_s": _MAX_WAIT_S}, _WAIT_REASON),
        *_network(found),
        *_reading(found),
        *_table("cleaning", cleaning.model_dump(exclude_defaults=True)),
        *([] if has_fares else _table("fit.fare", _STAND_IN_FARE, _FARE_QUESTION)),
    ]
    try:
        out.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Name another file.") from None


def _head(trips: Path, found: Survey, has_fares: bool) -> Iterator[str]:
    description = f"From {trips.name}" + ("" if has_fares else ", with made-up fares")
    yield "# Build with: ridebench build THIS_FILE --trips TRIPS --zones POLYGONS --out DIR"
    yield f"name = {_toml(_name(trips))}"
    yield f"description = {_toml(description)}"
    yield '# credit = "Whom to credit for the data"'
    yield ""
    yield f"dates = [{found.days[0]}, {found.days[-1]}]"
    yield '# weekdays = ["mon", "tue", "wed", "thu", "fri"]'


def _volume(found: Survey, sample: float | None) -> Iterator[str]:
    real = found.outcome.kept / len(found.days) / (sample or 1)
    scale = min(1.0, float(f"{_REQUESTS_A_DAY / real:.2g}"))
    yield ""
    yield from _comment(_SAMPLE_QUESTION)
    yield f"sample = {sample or 1.0}"
    yield ""
    yield f"# A share of real demand: about {real * scale:,.0f} requests a day."
    yield f"scale = {scale}"
    yield f"# About one vehicle to {_REQUESTS_A_VEHICLE} requests a day."
    yield f"fleet = {max(1, round(real * scale / _REQUESTS_A_VEHICLE))}"


def _network(found: Survey) -> Iterator[str]:
    yield from _table(
        "network",
        {"kind": "zones"},
        'Or "grid" with cell_m = [500, 500], which takes its land from --zones; or "streets", '
        "with --streets.",
    )
    yield ""
    yield "[zones]"
    yield "# The polygons' column of ids, if it is not found by itself."
    yield '# id = "COLUMN"'
    yield "# Zones that a bridge, tunnel or ferry joins, though they do not touch."
    yield "# crossings = [[1, 2]]"
    if dataset := _DATASETS.get(found.layout.name, found.layout.name):
        yield from _table(
            "download", {"dataset": dataset}, "The source of files that are not given."
        )


def _reading(found: Survey) -> Iterator[str]:
    guess = found.guess
    keys = guess.reading.model_dump(exclude_none=True)
    columns = keys.pop("columns")
    if keys or guess.questions:
        yield from ("", "[reading]", *_comment(*guess.questions), *_pairs(keys))
    check = "Guessed from the names and values: check them, and their units above."
    yield from _table("reading.columns", columns, *[check] * bool(guess.guessed))


def _table(name: str, keys: Mapping[str, object], *comments: str) -> list[str]:
    return ["", f"[{name}]", *_comment(*comments), *_pairs(keys)] if keys else []


def _pairs(keys: Mapping[str, object]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in keys.items()]


def _comment(*sentences: str) -> list[str]:
    printable = ("".join(c if c.isprintable() else " " for c in text) for text in sentences)
    return [f"# {line}" for text in printable for line in wrap(text, 98)]


def _toml(value: object) -> str:
    """JSON's numbers, strings and lists are TOML's, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _name(trips: Path) -> str:
    stem = unicodedata.normalize("NFKD", trips.name.partition(".")[0]).encode("ascii", "ignore")
    return "-".join(re.findall(r"[a-z0-9]+", stem.decode().lower()[:60])) or "trips"
