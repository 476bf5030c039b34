"""Guessing the roles and units of an unknown file's columns, which only `inspect` does."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Self

from ridebench.common.errors import InputError
from ridebench.common.tabular.parse import BLANKS, EPOCH_PATTERN, SAMPLE_ROWS
from ridebench.common.tabular.read import FileColumn, FileTable
from ridebench.sources.config import UNITS, Reading
from ridebench.sources.layouts import ENDS, is_elsewhere, known_layout
from ridebench.sources.read import OpenTrips, type_trips

# While their values are measured, columns are read in units that leave them as they are.
_NEUTRAL_UNITS = {"distance_unit": "meters", "duration_unit": "seconds"}
# Words for each idea in English, German, Dutch, French, Spanish, Portuguese and Italian. One that
# ends in * may also be part of a longer word.
_VOCABULARY = {
    "pickup": "pick* pu start* begin* from source orig* depart* von abfahrt* abhol* vertrek* van "
    "debut inici* inizio salida recogida partida partenza embarque",
    "dropoff": "drop* do end ended ending endtime finish* stop to dest* arriv* complet* ziel* nach "
    "ende* endzeit ankunft* eind* aankomst* naar fin fim final fine llegada chegada desembarque",
    "request": "request* order* book* created bestell* commande solicit* pedido richiesta",
    "time": "time* date* at epoch ts zeit* datum tijd* heure fecha hora data ora",
    "lon": "lon lng long longitud* x langengrad* laengengrad*",
    "lat": "lat latitud* y breite*",
    "zone": "zon* area* district* region* location* neighbo* tract* ward postcode* zip* taz plz "
    "bezirk* stadtteil* gebiet* wijk* quartier* secteur* barrio* distrito* bairro* freguesia*",
    "code": "id code nr no number nummer num codigo",
    "distance": "dist distan* length km kms kilomet* mi mile miles mileage meters metres strecke* "
    "entfernung* afstand*",
    "duration": "duration* seconds secs minutes mins elapsed dauer* fahrzeit* duur* duree duracion "
    "duracao durata",
    "fare": "fare* price* preis* prijs* prix precio preco prezzo tarif*",
    "amount": "amount cost total betrag* montant importe valor importo",
    "passengers": "passenger* pax riders party persons people fahrgast* fahrgaest* personen* "
    "passag* pasajer* passegger*",
    "aside": "tip tips toll tolls tax surge per rate wait* idle extra* type currency timezone",
}
_NAMED_UNITS = {
    "distance": {
        "km": "km kms kilometer kilometers kilometre kilometres kilometros",
        "miles": "mi mile miles mileage",
        "meters": "m meter meters metre metres metros",
    },
    "duration": {
        "seconds": "s sec secs seconds sek sekunden secondes segundos",
        "minutes": "min mins minutes minuten minutos minuti",
        "hours": "h hr hrs hours stunden heures horas",
    },
}
Ranges = Mapping[str, tuple[float, float]]
# Roads are 1.05 to 1.55 times as long as straight lines, which just keeps miles and km apart.
_A_STRAIGHT_KM: Ranges = {"km": (1.05, 1.55), "miles": (0.65, 0.97), "meters": (900, 3000)}
_A_SECOND: Ranges = {
    "seconds": (0.5, 2),
    "minutes": (1 / 120, 1 / 30),
    "hours": (1 / 7200, 1 / 1800),
}
_TYPICAL_DISTANCE: Ranges = {"meters": (500, 50_000)}
_TYPICAL_DURATION: Ranges = {"seconds": (180, 7200), "minutes": (3, 90)}
_KM_A_DEGREE = 111.2


class Shape(Enum):
    """How most values of a column look. A value has the first shape whose pattern it matches."""

    MOMENT = r".*\d[-/. ]\w+[-/., ]+\d+[T, ]+\d\d?:\d\d.*|[A-Za-z]{3,} \d.* \d\d?:\d\d.*"
    DATE = r"\d{1,4}([-/.])\w+\1\d{1,4}"
    CLOCK = r"\d+:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?"
    EPOCH = EPOCH_PATTERN
    NUMBER = r"(?:[A-Z]{0,2}[^\w\s] ?)?[-+]?\d[\d.,' \xa0]*(?:[eE][-+]?\d+)?\D{0,4}"
    TEXT = r"(?s).*"


@dataclass(frozen=True)
class Clues:
    """One column that has values."""

    column: FileColumn
    words: frozenset[str]
    """Of its name, in lower case and without accents."""
    ideas: frozenset[str]
    shape: Shape
    cells: list[str]
    """Its first values."""

    @property
    def end(self) -> str | None:
        """The end of the trip that the name speaks of, if just one."""
        ends = self.ideas & {"pickup", "dropoff"}
        return next(iter(ends)) if len(ends) == 1 else None


def _gather_clues(table: FileTable) -> list[Clues]:
    """Clues to each named column that is not blank throughout the first rows."""
    columns = [column for column in table.columns if re.search(r"[^\W_]", column.name)]
    texts = [f"trim({column.sql}::VARCHAR)" for column in columns]
    cells = ", ".join(f"CASE WHEN lower({text}) NOT IN {BLANKS} THEN {text} END" for text in texts)
    rows = table.workspace.rows(
        f"SELECT {cells or 1} FROM {table.source} WHERE NOT {table.misshapen} LIMIT {SAMPLE_ROWS}"
    )
    return [
        _clues(column, filled)
        for number, column in enumerate(columns)
        if (filled := [row[number] for row in rows if row[number]])
    ]


def _clues(column: FileColumn, cells: list[str]) -> Clues:
    letters = unicodedata.normalize("NFKD", column.name).encode("ascii", "ignore").decode()
    words = frozenset(map(str.lower, re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", letters)))
    ideas = frozenset(idea for idea, stems in _VOCABULARY.items() if _mentions(words, stems))
    shape = next(
        shape
        for shape in Shape
        if sum(bool(re.fullmatch(shape.value, cell)) for cell in cells) > len(cells) / 2
    )
    return Clues(column, words, ideas, shape, cells)


def _mentions(words: frozenset[str], stems: str) -> bool:
    return any(
        stem[:-1] in word if stem.endswith("*") else stem == word
        for stem in stems.split()
        for word in words
    )


# A role's column, or the date and the time of day that make it up.
Candidate = tuple[Clues, ...]


def _candidates(columns: Sequence[Clues]) -> dict[str, list[Candidate]]:
    """The likeliest columns for each role. Several mean that the clues do not tell them apart."""
    columns = [each for each in columns if "aside" not in each.ideas]
    found = _times(list(_moments(columns)))
    used = [part for times in found.values() for time in times for part in time]
    rest = [each for each in columns if each not in used and each.shape is not Shape.MOMENT]
    for end in ENDS:
        found |= _places([each for each in rest if each.end == end], end)
    return found | _measures([each for each in rest if not each.end])


def _moments(columns: Sequence[Clues]) -> Iterator[Candidate]:
    dates = [each for each in columns if each.shape is Shape.DATE]
    for each in columns:
        is_named = bool(each.ideas & {"time", *ENDS}) and not each.ideas & {"zone", "code"}
        if each.shape is Shape.MOMENT or (each.shape is Shape.EPOCH and is_named):
            yield (each,)
        elif each.shape is Shape.CLOCK and "duration" not in each.ideas:
            own = [date for date in dates if date.end == each.end] or dates
            if len(own) == 1:
                yield own[0], each


def _times(moments: list[Candidate]) -> dict[str, list[Candidate]]:
    requests = [time for time in moments if "request" in time[-1].ideas]
    pickups, dropoffs, others = (
        [time for time in moments if time[-1].end == end and time not in requests]
        for end in (*ENDS, None)
    )
    if not pickups and not others:
        return {"pickup_time": requests, "dropoff_time": []}
    return {"pickup_time": pickups or others, "dropoff_time": dropoffs, "request_time": requests}


def _places(columns: list[Clues], end: str) -> dict[str, list[Candidate]]:
    axes = {
        f"{end}_{axis}": _first_of(
            [each for each in columns if axis in each.ideas and _holds_degrees(each)]
        )
        for axis in ("lon", "lat")
    }
    labels = [
        each
        for each in columns
        if not each.ideas & {"lon", "lat", "time", "distance"}
        and each.shape not in (Shape.DATE, Shape.CLOCK)
    ]
    zones = [each for each in labels if "zone" in each.ideas]
    # Unlike addresses, zones come up again and again.
    repeating = [each for each in labels if len(set(each.cells)) <= len(each.cells) / 2]
    coded = [each for each in zones or repeating if "code" in each.ideas]
    return axes | {f"{end}_zone": _first_of(coded, zones, repeating)}


def _measures(columns: list[Clues]) -> dict[str, list[Candidate]]:
    measured = [each for each in columns if not each.ideas & {"code", "zone"}]

    def about(idea: str, shapes: tuple[Shape, ...] = (Shape.NUMBER,)) -> list[Clues]:
        return [each for each in measured if idea in each.ideas and each.shape in shapes]

    trip_times = [each for each in about("time") if each.words & {"trip", "travel", "ride"}]
    lengths = [each for each in about("distance") if not each.ideas & {"duration", "fare"}]
    return {
        "duration": _first_of(about("duration", (Shape.NUMBER, Shape.CLOCK)), trip_times),
        "distance": _first_of(lengths),
        "fare": _first_of(about("fare"), [each for each in about("amount") if each not in lengths]),
        "passengers": _first_of(
            [each for each in columns if "passengers" in each.ideas and _holds_counts(each)]
        ),
    }


def _first_of(*tiers: list[Clues]) -> list[Candidate]:
    return [(each,) for each in next(filter(None, tiers), [])]


def _holds_degrees(clues: Clues) -> bool:
    return _mostly_below(clues, 180)


def _holds_counts(clues: Clues) -> bool:
    return _mostly_below(clues, 9) and not clues.words & {"id", "rating"}


def _mostly_below(clues: Clues, most: int) -> bool:
    wholes = (cell.lstrip("-+").replace(",", ".").partition(".")[0] for cell in clues.cells)
    small = sum(whole.isdecimal() and float(whole) <= most for whole in wholes)
    return small > len(clues.cells) / 2


@dataclass(frozen=True)
class Guess:
    """How to read a file."""

    reading: Reading
    guessed: list[str] = field(default_factory=list)
    """A sentence for each choice that the user did not make."""
    questions: list[str] = field(default_factory=list)


def guess_reading(table: FileTable, stated: Reading) -> Guess:
    """Complete what the user has `stated`. A file of a known layout needs nothing."""
    layout = None if stated.is_custom else known_layout(table)
    if layout and not is_elsewhere(table, layout):
        return Guess(stated)
    guesser = _Guesser(table, stated)
    guesser.choose_columns()
    guesser.choose_units()
    if not stated.timezone:
        guesser.questions.append(
            "Which time zone? Without one, trips across a change of the clocks are an hour off. "
            "Set reading.timezone, as in Europe/Lisbon."
        )
    return Guess(guesser.reading(), guesser.guessed, guesser.questions)


class _Guesser:
    def __init__(self, table: FileTable, stated: Reading) -> None:
        self._table = table
        self._keys: dict[str, Any] = stated.model_dump(exclude_none=True)
        self._columns = self._keys["columns"]
        self._taken = [
            table.find(name) for names in stated.columns.named().values() for name in names
        ]
        self._chosen: dict[str, Clues] = {}
        self.guessed: list[str] = []
        self.questions: list[str] = []

    def reading(self, defaults: dict[str, str] | None = None) -> Reading:
        return Reading.parse((defaults or {}) | self._keys, self._table.path)

    def choose_columns(self) -> None:
        free = [each for each in _gather_clues(self._table) if each.column not in self._taken]
        found = _candidates(free)
        for role, options in found.items():
            if options and role not in self._columns:
                self._choose(role, options)
        if "pickup_time" not in self._columns:
            cause = "several columns" if found["pickup_time"] else "no column"
            raise self._refusal(f"{cause} could be the date and time of the pickup", "pickup_time")
        if not any(found[role] or role in self._columns for role in ("pickup_zone", "pickup_lon")):
            cause = "no column could be the pickup's zone id, or its coordinates in degrees"
            raise self._refusal(cause, "pickup_zone")

    def choose_units(self) -> None:
        open_roles = [
            role for role in UNITS if role in self._chosen and f"{role}_unit" not in self._keys
        ]
        for role in open_roles:
            if found := _unit_by_looks(role, self._chosen[role]):
                self._set_unit(role, *found)
        for role in open_roles:
            if f"{role}_unit" not in self._keys:
                self._measure_unit(role)

    def _refusal(self, cause: str, role: str) -> InputError:
        return InputError(
            f"{self._table.path} has no known layout, and {cause}. "
            f"{self._table.describe_columns()} If it holds trips, name the column as in "
            f"--set reading.columns.{role}=NAME."
        )

    def _choose(self, role: str, options: list[Candidate]) -> None:
        labels = [" with ".join(f"'{part.column.name}'" for part in each) for each in options]
        if len(options) > 1:
            self.questions.append(
                f"Which of {', '.join(labels)} is the {role}? None is used until "
                f"reading.columns.{role} names one."
            )
            return
        names = tuple(part.column.name for part in options[0])
        self._columns[role] = names if len(names) > 1 else names[0]
        self._chosen[role] = options[0][-1]
        self.guessed.append(f"{role} is {labels[0]}.")

    def _measure_unit(self, role: str) -> None:
        medians = _Medians.of(type_trips(self._table, self.reading(_NEUTRAL_UNITS)))
        if found := _unit_by_values(role, medians):
            self._set_unit(role, *found)
            return
        name = self._columns.pop(role)
        self.guessed.remove(f"{role} is '{name}'.")
        self.questions.append(
            f"In what unit is '{name}'? It is not used until reading.columns.{role} names it and "
            f"reading.{role}_unit is one of {', '.join(UNITS[role])}."
        )

    def _set_unit(self, role: str, unit: str, evidence: str) -> None:
        self._keys[f"{role}_unit"] = unit
        self.guessed.append(f"'{self._columns[role]}' is in {unit}, judging by {evidence}.")


@dataclass(frozen=True)
class _Medians:
    """Of the first trips, in the file's own units."""

    distance: float | None
    distance_a_straight_km: float | None
    duration: float | None
    duration_a_second: float | None

    @classmethod
    def of(cls, trips: OpenTrips) -> Self:
        """Measure them."""
        east = "(dropoff_lon - pickup_lon) * cos(radians(pickup_lat))"
        [medians] = trips.typed.table.workspace.rows(
            f"""SELECT median(distance) FILTER (distance > 0),
                median(distance / straight) FILTER (distance > 0 AND straight > 0),
                median(duration) FILTER (duration > 0),
                median(duration / elapsed) FILTER (duration > 0 AND elapsed > 0)
            FROM (
                SELECT *, epoch(dropoff_time) - epoch(pickup_time) AS elapsed,
                    {_KM_A_DEGREE} * sqrt(({east}) ** 2 + (dropoff_lat - pickup_lat) ** 2)
                        AS straight
                FROM ({trips.sql}) WHERE NOT malformed LIMIT {SAMPLE_ROWS})"""
        )
        return cls(*medians)


def _unit_by_looks(role: str, clues: Clues) -> tuple[str, str] | None:
    """The unit that the column's name or form states, and which of them does."""
    if clues.shape is Shape.CLOCK:
        return "h:m:s", "its form"
    units = [unit for unit, words in _NAMED_UNITS[role].items() if clues.words & set(words.split())]
    return (units[0], "its name") if len(units) == 1 else None


def _unit_by_values(role: str, medians: _Medians) -> tuple[str, str] | None:
    """The only unit in which the values make sense, and the evidence."""
    tests = {
        "distance": (
            (medians.distance_a_straight_km, _A_STRAIGHT_KM, "the coordinates"),
            (medians.distance, _TYPICAL_DISTANCE, "the size of its values"),
        ),
        "duration": (
            (medians.duration_a_second, _A_SECOND, "the times"),
            (medians.duration, _TYPICAL_DURATION, "the size of its values"),
        ),
    }
    for median, ranges, evidence in tests[role]:
        for unit, (least, most) in ranges.items():
            if median is not None and least <= median <= most:
                return unit, evidence
    return None
