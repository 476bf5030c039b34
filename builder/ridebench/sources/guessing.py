"""Reading options for a file of no known layout: what can be guessed, and what must be asked."""

from dataclasses import dataclass, field
from typing import Any

from ridebench.common.errors import InputError
from ridebench.common.tabular.table import Table
from ridebench.sources.clues import Clues, gather_clues
from ridebench.sources.guessing_roles import Candidate, candidates
from ridebench.sources.guessing_units import Medians, unit_by_looks, unit_by_values
from ridebench.sources.opening import type_trips
from ridebench.sources.options import UNITS, Reading
from ridebench.sources.recognising import is_elsewhere, known_layout

# While their values are measured, columns are read in units that leave them as they are.
_NEUTRAL_UNITS = {"distance_unit": "meters", "duration_unit": "seconds"}


@dataclass(frozen=True)
class Guess:
    """How to read a file."""

    reading: Reading
    guessed: list[str] = field(default_factory=list)
    """A sentence for each choice that the user did not make."""
    questions: list[str] = field(default_factory=list)


def guess_reading(table: Table, stated: Reading) -> Guess:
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
    def __init__(self, table: Table, stated: Reading) -> None:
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
        free = [each for each in gather_clues(self._table) if each.column not in self._taken]
        found = candidates(free)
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
            if found := unit_by_looks(role, self._chosen[role]):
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
        medians = Medians.of(type_trips(self._table, self.reading(_NEUTRAL_UNITS)))
        if found := unit_by_values(role, medians):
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
