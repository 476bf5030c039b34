"""The option table that a policy chooses from, and the ways to choose."""

from typing import Any, Final

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.columns import Array, read_only
from ridebench.common.errors import PolicyError
from ridebench.engine import world
from ridebench.engine.assignment import solve, take_in_order
from ridebench.engine.world import NONE


class Kind:
    """The values of `Options.kind`. Plain integers, which NumPy compares faster than an enum."""

    IDLE: Final = world.IDLE
    """Carry on: finish the committed jobs, then stand."""
    SERVE: Final = world.SERVE
    """Fetch and carry a request, queued behind the committed jobs."""
    RELOCATE: Final = world.RELOCATE
    RECHARGE: Final = world.RECHARGE


class Decision:
    """One option for each vehicle, made by a method of `Options`."""

    __slots__ = ("_options", "_rows", "prices", "vehicle_values")

    def __init__(
        self,
        options: "Options",
        rows: Array,
        vehicle_values: Array | None = None,
        prices: Array | None = None,
    ) -> None:
        self._options = options
        self._rows = rows
        self.vehicle_values = vehicle_values
        """From `best`: what one more vehicle like each one would add to the total score."""
        self.prices = prices
        """From `best`: what the total score would lose without each open request."""

    @property
    def rows(self) -> Array:
        """The row of the options that each vehicle takes."""
        return self._rows.copy()


class _Column:
    def __init__(self, meaning: str) -> None:
        self.__doc__ = meaning

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, options: "Options", owner: type | None = None) -> Any:
        return self if options is None else options._visible[self._name]


class Options:
    """Feasible jobs, one a row, as read-only NumPy columns. Row v is vehicle v carrying on."""

    __slots__ = ("_capacity", "_epoch", "_full_energy", "_table", "_vehicles", "_visible")

    vehicle = _Column("The vehicle, which is also its row in `state.vehicles`.")
    kind = _Column("A value of `Kind`.")
    request = _Column("The row in `state.requests` that the job serves, or -1.")
    reward = _Column("What taking the option earns.")
    wait_s = _Column("Seconds from the request to its pickup; 0 without a request.")
    approach_s = _Column("Seconds from now to the pickup; 0 without a request.")
    node = _Column("Where the vehicle is after the job.")
    ready_s = _Column("When it is there and free.")

    def __init__(
        self, epoch: object, table: Array, capacity: Array, vehicles: int, full_energy: int
    ) -> None:
        self._epoch = epoch
        self._table = table
        self._visible = read_only(table.view())
        self._capacity = capacity
        self._vehicles = vehicles
        self._full_energy = full_energy

    def __len__(self) -> int:
        return len(self._table)

    @property
    def charge(self) -> Array:
        """The vehicle's charge after the job, from 0 to 1."""
        return read_only(self._table["energy"] / self._full_energy)

    def best(self, scores: ArrayLike) -> Decision:
        """The feasible decision of the greatest total score. A score of -inf bars an option.

        A vehicle carries on unless something else scores more.
        """
        scores = self._as_scores(scores)
        rows = np.empty(self._vehicles, np.int64)
        values, prices = np.empty(self._vehicles), np.empty(len(self._capacity))
        if not solve(self._table, scores, self._capacity, rows, values, prices):
            self._refuse_undefined(scores)
            provided = self.vehicle[np.isfinite(scores) & (self._table["resource"] == NONE)]
            vehicle = np.setdiff1d(np.arange(self._vehicles), provided)[0]
            raise PolicyError(
                f"Vehicle {vehicle} has nothing to fall back on: it needs a finite score for "
                "carrying on, or for another option that no other vehicle can take from it."
            )
        return Decision(self, rows, values, prices)

    def greedy(self, scores: ArrayLike) -> Decision:
        """Take options from the highest score down, skipping what is no longer feasible."""
        scores = self._as_scores(scores)
        self._refuse_undefined(scores)
        order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]
        rows = np.full(self._vehicles, NONE, np.int64)
        take_in_order(self._table, order, self._capacity.copy(), rows)
        return _completed(self, rows)

    def take(self, rows: ArrayLike = ()) -> Decision:
        """Take the given rows. The other vehicles carry on."""
        draft = self.draft()
        for row in np.ravel(rows):
            draft.take(row)
        return draft.decision()

    def draft(self) -> "Draft":
        """Start a decision that is made one option at a time."""
        return Draft(self)

    def _as_scores(self, scores: ArrayLike) -> Array:
        array = np.array(scores, np.float64)
        if array.shape != self._table.shape:
            raise PolicyError(
                f"The scores have the shape {array.shape}; give one for each of the "
                f"{len(self)} options."
            )
        return array

    def _refuse_undefined(self, scores: Array) -> None:
        for row in np.flatnonzero(~(scores < np.inf))[:1]:
            raise PolicyError(
                f"Option {row}, of vehicle {self.vehicle[row]}, has the score {scores[row]}. "
                "Scores must be finite, or -inf to bar an option."
            )


class Draft:
    """A decision in the making, which always stays feasible."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._rows = np.full(options._vehicles, NONE, np.int64)
        # One more entry, for the index NONE: the options that need no resource.
        self._room = np.append(options._capacity, options._vehicles)

    @property
    def available(self) -> Array:
        """For each option, whether it can still be taken."""
        table = self._options._table
        return (self._rows[table["vehicle"]] == NONE) & (self._room[table["resource"]] > 0)

    def take(self, row: int) -> None:
        """Add an option to the decision."""
        table = self._options._table
        whole = isinstance(row, int | np.integer) and not isinstance(row, bool)
        if not whole or not 0 <= row < len(table):
            raise PolicyError(f"{row} is not a row of the options: give 0 to {len(table) - 1}.")
        vehicle, resource = table["vehicle"][row], table["resource"][row]
        if self._rows[vehicle] != NONE:
            raise PolicyError(
                f"Vehicle {vehicle} cannot take option {row}: a vehicle takes one option in a "
                f"decision, and it has option {self._rows[vehicle]}."
            )
        if self._room[resource] == 0:
            raise PolicyError(
                f"Vehicle {vehicle} cannot take option {row}: a request is served once, and "
                "another vehicle has this one."
            )
        self._rows[vehicle] = row
        self._room[resource] -= 1

    def decision(self) -> Decision:
        """The options taken so far. The other vehicles carry on."""
        return _completed(self._options, self._rows)


def _completed(options: Options, rows: Array) -> Decision:
    return Decision(options, np.where(rows == NONE, np.arange(len(rows)), rows))
