"""Guessing the roles and units of an unknown file's columns, which only `inspect` does."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ridebench.common.errors import InputError
from ridebench.common.overrides import set_key
from ridebench.common.tabular.read import FileTable
from ridebench.sources.checks import Misfit, TripSample, misfits, unsettled
from ridebench.sources.clues import (
    Candidate,
    Clues,
    Shape,
    candidates,
    could_count,
    gather_clues,
    point_roles,
)
from ridebench.sources.config import UNITS, Cleaning, Reading
from ridebench.sources.layouts import ENDS, is_elsewhere, known_layout
from ridebench.sources.read import LAT_LON, type_trips

# While their values are measured, columns are read in units that leave them as they are.
_NEUTRAL_UNITS = {"distance_unit": "meters", "duration_unit": "seconds"}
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
# A doubt about these roles stops a build, which would otherwise make up what they give.
_GIVES = {"duration": "duration", "dropoff_time": "duration", "fare": "fare", "count": "count"}


@dataclass(frozen=True)
class Guess:
    """How to read a file."""

    reading: Reading
    cleaning: Cleaning
    guessed: list[str] = field(default_factory=list)
    """A sentence for each choice that the user did not make."""
    rejected: list[str] = field(default_factory=list)
    """A sentence for each column that looked like zones, but whose values are not."""
    questions: list[str] = field(default_factory=list)


def guess_reading(table: FileTable, stated: Reading, cleaning: Cleaning) -> Guess:
    """Complete what the user has `stated`. A file of a known layout needs nothing."""
    layout = None if stated.is_custom else known_layout(table)
    if layout and not is_elsewhere(table, layout):
        return Guess(stated, cleaning)
    guesser = _Guesser(table, stated, cleaning)
    guesser.choose_columns()
    guesser.choose_units()
    guesser.check()
    guesser.doubt_count()
    guesser.ask_conventions()
    guesser.mark_doubts()
    if not stated.timezone:
        guesser.questions.append(
            "Which time zone? Without one, trips across a change of the clocks are an hour off. "
            "Set reading.timezone, as in Europe/Lisbon."
        )
    said = (guesser.guessed, guesser.rejected, guesser.questions)
    return Guess(guesser.reading(), guesser.cleaning(), *said)


class _Guesser:
    def __init__(self, table: FileTable, stated: Reading, cleaning: Cleaning) -> None:
        self._table = table
        self._keys: dict[str, Any] = stated.model_dump(exclude_none=True)
        self._limits = cleaning.model_dump(exclude_defaults=True)
        self._columns = self._keys["columns"]
        taken = [table.find(name) for names in stated.columns.named().values() for name in names]
        self._free = [each for each in gather_clues(table) if each.column not in taken]
        self._doubted: set[str] = set()
        self._chosen: dict[str, Clues] = {}
        self.guessed: list[str] = []
        self.rejected: list[str] = []
        self.questions: list[str] = []

    def reading(self, defaults: dict[str, str] | None = None) -> Reading:
        return Reading.parse((defaults or {}) | self._keys, self._table.path)

    def cleaning(self) -> Cleaning:
        return Cleaning.parse(self._limits, self._table.path)

    def choose_columns(self) -> None:
        found = candidates(self._free)
        for role, options in found.items():
            if options and not self._is_stated(role):
                self._choose(role, options)
        if "pickup_time" not in self._columns:
            cause = "several columns" if found["pickup_time"] else "no column"
            raise self._refusal(f"{cause} could be the date and time of the pickup", "pickup_time")
        places = ("pickup_zone", *point_roles("pickup"))
        if not any(found.get(role) or role in self._columns for role in places):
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

    def check(self) -> None:
        """Mend or drop one guess at a time, until the values speak against none."""
        while True:
            named = [role for role, clues in self._chosen.items() if _states(clues, role)]
            for role, misfit in misfits(self._sample(), named):
                if misfit.keys or role in self._chosen:
                    self._heed(role, misfit)
                    break
            else:
                return

    def doubt_count(self) -> None:
        """Ask about a file that looks like totals, though no column is named as their count."""
        if "count" in self._columns or "count" in self._doubted:
            return
        # A bare "total" is taken for the fare, but could as well be the count.
        fare = self._chosen.get("fare")
        weak_fare = fare if fare and not _states(fare, "fare") else None
        unused = [x for x in self._free if x is weak_fare or x not in self._chosen.values()]
        counts = [each for each in unused if could_count(each)]
        if not counts or not self._sample().could_be_totals:
            return
        if weak_fare in counts:
            self._drop("fare")
        self._doubted.add("count")
        names = " or ".join(f"'{each.column.name}'" for each in counts)
        self.questions.append(
            f"Does {names} count trips? No two rows have the same rounded time and places, as in a "
            "file of totals. If so, name it in reading.columns.count."
        )

    def ask_conventions(self) -> None:
        """Ask about what is read in the usual way, as the values cannot show another."""
        has_totals = "count" in self._columns or "count" in self._doubted
        if self._keys.get("rounded_s") and "rounding" not in self._keys and not has_totals:
            self._keys["rounding"] = "nearest"
            self.questions.append(
                "Were the times rounded to the nearest step? If they were cut down to it, as by "
                'floor, set reading.rounding to "down", or all demand is '
                f'{self._keys["rounded_s"] / 120:g} minutes early. The third way is "up".'
            )
        point = self._chosen.get("pickup_point")
        if point and re.fullmatch(LAT_LON, point.cells[0]):
            self.questions.append(
                f"Does '{point.column.name}' have the latitude first? It is read so. If not, write "
                "the points in square brackets, as [longitude, latitude]."
            )

    def mark_doubts(self) -> None:
        doubts = {_GIVES[role] for role in self._doubted & _GIVES.keys()}
        if unsure := unsettled(self.reading(), sorted(doubts)):
            self._keys["unsure"] = unsure
            self.questions.append(
                f"A build is refused until the {' and the '.join(unsure)} can be read, or "
                "reading.unsure is emptied."
            )

    def _sample(self, defaults: dict[str, str] | None = None) -> TripSample:
        reading = self.reading(defaults)
        return TripSample(type_trips(self._table, reading), reading, self.cleaning())

    def _is_stated(self, role: str) -> bool:
        """Whether the user has given the role, or the same thing in another form."""
        stated = self._columns.keys() - self._chosen.keys()
        forms = [{*point_roles(end), f"{end}_lat"} for end in ENDS]
        axes = {role.replace("_lat", "_lon"), role.replace("_lon", "_lat")} - {role}
        rivals = {role}.union(*(each for each in forms if role in each)) - axes
        return bool(stated & rivals) or (role == "duration" and "route_step_s" in self._keys)

    def _heed(self, role: str, misfit: Misfit) -> None:
        name = self._chosen[role].column.name if role in self._chosen else self._columns[role]
        finding = f"'{name}' {misfit.evidence}"
        if misfit.keys:
            for key, value in misfit.keys.items():
                set_key({"reading": self._keys, "cleaning": self._limits}, key, value)
                self.guessed.append(f"{key} is {value}, as {finding}.")
        elif role == "pickup_time":
            raise self._refusal(finding, role)
        elif role.endswith("_zone"):
            self._drop(role)
            self.rejected.append(f"{finding}, so it is not the {role}.")
        else:
            self._drop(role)
            self.questions.append(
                f"Is '{name}' really the {role}? It {misfit.evidence}, so it is not used until "
                f"reading.columns.{role} names it.{self._other_durations(role)}"
            )

    def _other_durations(self, role: str) -> str:
        names = [
            f"'{each.column.name}'"
            for each in self._free
            if each.shape is Shape.NUMBER and each.ideas & {"time", "duration"}
        ]
        if _GIVES.get(role) != "duration" or not names or "duration" in self._columns:
            return ""
        return (
            f" If {' or '.join(names)} is the duration, set reading.columns.duration and "
            "reading.duration_unit."
        )

    def _drop(self, role: str) -> None:
        """Take back a guess, and all that was said of it."""
        name = self._chosen.pop(role).column.name
        del self._columns[role]
        self._doubted.add(role)
        said = (f"{role} is ", f"'{name}' is in ")
        if any(each.startswith(said[1]) for each in self.guessed):
            del self._keys[f"{role}_unit"]
        self.guessed = [each for each in self.guessed if not each.startswith(said)]

    def _refusal(self, cause: str, role: str) -> InputError:
        return InputError(
            f"{self._table.path} has no known layout, and {cause}. "
            f"{self._table.describe_columns()} If it holds trips, name the column as in "
            f"--set reading.columns.{role}={'NAME' if self._table.has_header else 'POSITION'}."
        )

    def _choose(self, role: str, options: list[Candidate]) -> None:
        labels = [" with ".join(f"'{part.column.name}'" for part in each) for each in options]
        if len(options) > 1:
            self.questions.append(
                f"Which of {', '.join(labels)} is the {role}? None is used until "
                f"reading.columns.{role} names one."
            )
            self._doubted.add(role)
            return
        names = tuple(part.column.name for part in options[0])
        self._columns[role] = names if len(names) > 1 else names[0]
        self._chosen[role] = options[0][-1]
        self.guessed.append(f"{role} is {labels[0]}.")

    def _measure_unit(self, role: str) -> None:
        if found := _unit_by_values(role, self._sample(_NEUTRAL_UNITS)):
            self._set_unit(role, *found)
            return
        name = self._columns[role]
        self._drop(role)
        self.questions.append(
            f"In what unit is '{name}'? It is not used until reading.columns.{role} names it and "
            f"reading.{role}_unit is one of {', '.join(UNITS[role])}."
        )

    def _set_unit(self, role: str, unit: str, evidence: str) -> None:
        self._keys[f"{role}_unit"] = unit
        self.guessed.append(f"'{self._columns[role]}' is in {unit}, judging by {evidence}.")


def _states(clues: Clues, role: str) -> bool:
    """Whether the column's name says outright what it holds."""
    return role.rpartition("_")[2] in clues.ideas


def _unit_by_looks(role: str, clues: Clues) -> tuple[str, str] | None:
    """The unit that the column's name or form states, and which of them does."""
    if clues.shape in (Shape.CLOCK, Shape.SPAN):
        return "h:m:s", "its form"
    units = [unit for unit, words in _NAMED_UNITS[role].items() if clues.words & set(words.split())]
    return (units[0], "its name") if len(units) == 1 else None


def _unit_by_values(role: str, sample: TripSample) -> tuple[str, str] | None:
    """The only unit in which the values make sense, and the evidence."""
    values = sample.positive(role)
    tests = {
        "distance": (
            (values / sample.positive("straight"), _A_STRAIGHT_KM, "the coordinates"),
            (values, _TYPICAL_DISTANCE, "the size of its values"),
        ),
        "duration": (
            (values / sample.positive("elapsed"), _A_SECOND, "the times"),
            (values, _TYPICAL_DURATION, "the size of its values"),
        ),
    }
    for measures, ranges, evidence in tests[role]:
        for unit, (least, most) in ranges.items():
            if least <= measures.dropna().median() <= most:
                return unit, evidence
    return None
