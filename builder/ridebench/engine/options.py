"""The option table that a policy chooses from, and the ways to choose."""

from collections.abc import Callable
from functools import cache
from typing import Any, Final, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.columns import Array, read_only
from ridebench.common.errors import PolicyError
from ridebench.engine import world
from ridebench.engine.jit import unchecked
from ridebench.engine.listing import Listing
from ridebench.engine.matching import solve, take_in_order
from ridebench.engine.set_packing import best_packing, improve_by_trips
from ridebench.engine.world import NONE, OPTION
from ridebench.instance.rules import MAX_TRIP_REQUESTS

_SHRINKING = 2.0**64
_NO_OPTIONS, _NO_CAPACITY, _NO_ROWS = (np.empty(0, each) for each in (OPTION, np.int32, np.int64))
_NO_TRIPS = np.empty((0, MAX_TRIP_REQUESTS), np.int32)
_SERVED_ONCE = "a request is served once, and another vehicle has this one"
_LIMITS = {
    world.RECHARGE: "other vehicles have all the plugs at its node",
    world.RELOCATE: "as many vehicles as may be are bound for its node",
}


class Kind:
    """The values of `Options.kind`. They are plain integers, which NumPy compares fast.

    Attributes:
        IDLE: The no-op. The vehicle finishes its committed jobs, and then stands.
        SERVE: Fetch and carry a request, after the committed jobs.
        RELOCATE: Drive empty to another node.
        RECHARGE: Charge the battery, at a station if the rules need one.
        POOL: Take one more request ahead of stops that the vehicle has planned.
        MULTI: Take several requests on one route.
    """

    IDLE: Final = world.IDLE
    SERVE: Final = world.SERVE
    RELOCATE: Final = world.RELOCATE
    RECHARGE: Final = world.RECHARGE
    POOL: Final = world.POOL
    MULTI: Final = world.MULTI


class Decision:
    """One option for each vehicle, which is what `Policy.decide` returns.

    The methods of `Options`, `Draft` and `Plans` make decisions.
    """

    __slots__ = ("_duals", "_options", "_rows")

    _options: "Options"
    _rows: Array
    _duals: Array | None

    def __init__(self, *_: object) -> None:
        raise PolicyError("A decision cannot be made by hand. Get it from options.take(rows).")

    @property
    def vehicle_values(self) -> Array | None:
        """For each vehicle, what one more like it would add to the total score.

        Only `Options.best` gives these duals, and otherwise this is None.
        """
        return None if self._duals is None else self._duals[: len(self._rows)]

    @property
    def prices(self) -> Array | None:
        """For each row of `Options.capacity`, what the total score would lose without a unit.

        This too is None unless the decision is from `Options.best`.
        """
        return None if self._duals is None else self._duals[len(self._rows) :]

    @property
    def rows(self) -> Array:
        """The row of the options that each vehicle takes."""
        return self._rows.copy()

    @property
    def requests(self) -> Array:
        """The rows of `state.requests` that are served."""
        earlier = [change.requests for change in self._options._history]
        served = np.concatenate([self._options._requests_of(self._rows), *earlier])
        return np.sort(served[served != NONE])


def _column(name: str) -> Any:
    def read(options: "Options") -> Array:
        columns = options._columns
        if name not in columns:
            # A copy, as kernels trust the table, and PyTorch writes even to read-only arrays.
            columns[name] = options._table[name].copy()
            # By position, which is twice as fast.
            columns[name].setflags(False)  # type: ignore[call-arg]
        return columns[name]

    return property(read)


class Options:
    """The candidate actions of a decision: a row for each feasible job of each vehicle.

    `state.options()` returns them. Row v is the no-op of vehicle v. The columns are read-only
    NumPy arrays, and `len` gives the number of rows. A decision takes one row for each vehicle,
    and uses no resource, such as a request or a station's plugs, beyond its `capacity`.

    Attributes:
        vehicle: The vehicle, as its row in `state.vehicles`.
        kind: A value of `Kind`.
        request: The row in `state.requests` that the job serves, or -1. Of several, the oldest.
        resource: The row in `capacity` of what limits the option, or -1.
        reward: What taking the option earns, less its costs.
        wait_s: Seconds from the request to its pickup, summed over the job's requests.
        approach_s: Seconds from now to the pickup, summed over the job's requests.
        node: Where the vehicle is after the job.
        ready_s: When it is there and free.
        charge: Its charge then, from 0 to 1.
    """

    __slots__ = (
        "_capacity",
        "_columns",
        "_history",
        "_listing",
        "_moment",
        "_stops",
        "_table",
        "_trips",
        "_vehicles",
        "_waypoints",
    )

    _capacity: Array
    _columns: dict[str, Array]
    _history: tuple["Change", ...]
    """What `Plans` had taken when it listed these."""
    _listing: Listing
    _moment: int
    _stops: Array | None
    _table: Array
    _trips: Array
    _vehicles: int
    _waypoints: Array | None
    """They stay with the evaluator if the policy has a process of its own."""

    vehicle = _column("vehicle")
    kind = _column("kind")
    request = _column("request")
    resource = _column("resource")
    reward = _column("reward")
    wait_s = _column("wait_s")
    approach_s = _column("approach_s")
    node = _column("node")
    ready_s = _column("ready_s")
    charge = _column("charge")

    def __init__(self, *_: object) -> None:
        raise PolicyError("Options cannot be made by hand. Get them from state.options().")

    @classmethod
    def _of(cls, moment: int, table: Array, capacity: Array, vehicles: int) -> Self:
        options = cls.__new__(cls)
        options._moment, options._table, options._capacity = moment, table, capacity
        options._vehicles, options._columns, options._history = vehicles, {}, ()
        options._trips, options._stops, options._waypoints = _NO_TRIPS, None, None
        return options

    def __len__(self) -> int:
        return len(self._table)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # Nothing in it can change.

    @property
    def requests(self) -> Array:
        """A matrix of each job's rows in `state.requests`, filled up with -1."""
        return read_only(self._matrix("request", slice(None)))

    @property
    def capacity(self) -> Array:
        """How many options each resource allows: the open requests, then places such as plugs."""
        return read_only(self._capacity.copy())

    @property
    def stops(self) -> Array:
        """A matrix of the vehicle's next eight stops after each option.

        A stop has the fields `node` (-1 where there are fewer stops), `time_s` and `latest_s`. With
        `pooling = "any"`, the matrix grows wider to hold all stops.

        Raises:
            PolicyError: The options were not listed with `stops=True`.
        """
        if self._stops is None:
            raise PolicyError("These options have no stops. Ask for state.options(stops=True).")
        return read_only(self._stops.view())

    def best(self, scores: ArrayLike) -> Decision:
        """Find the feasible decision with the greatest total score, exactly.

        A vehicle takes its no-op unless something else scores more.

        Args:
            scores: A number for each option. A score of `-inf` bars the option.

        Returns:
            The decision, with its duals `vehicle_values` and `prices`.

        Raises:
            PolicyError: The scores have the wrong shape, one is NaN or `inf`, or a vehicle has no
                finite score for any option that needs no resource.
        """
        scores = self._as_scores(scores)
        rows = np.empty(self._vehicles, np.int64)
        duals = np.empty(self._vehicles + len(self._capacity))
        if not _solver()(self._table, scores, self._capacity, rows, duals):
            self._refuse_undefined(scores)
            self._refuse_unprovided(scores)
            # Only their size is left, as from np.nan_to_num. A power of two changes no choice.
            decision = self.best(scores / _SHRINKING)
            assert decision._duals is not None
            with np.errstate(over="ignore"):
                decision._duals *= _SHRINKING
            return decision
        if len(self._trips):
            values, prices = duals[: self._vehicles], duals[self._vehicles :]
            hard, gains = improve_by_trips(
                self._table, self._trips, scores, self._capacity, rows, values, prices
            )
            if len(hard):
                vehicle, resources = self._table["vehicle"][hard], self._matrix("resource", hard)
                taken = hard[best_packing(vehicle, resources, gains, self._capacity)]
                rows[self._table["vehicle"][taken]] = taken
        return _feasible(self, rows, duals)

    def greedy(self, scores: ArrayLike) -> Decision:
        """Take options from the highest score down, and skip those that are no longer feasible.

        Args:
            scores: A number for each option. A score of `-inf` bars the option. Of equal scores,
                the earlier row comes first.

        Returns:
            The decision. A vehicle that got no option takes its no-op.

        Raises:
            PolicyError: The scores have the wrong shape, or one is NaN or `inf`.
        """
        scores = self._as_scores(scores)
        self._refuse_undefined(scores)
        order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > -np.inf)]
        rows = np.empty(self._vehicles, np.int64)
        self._take_in_order(order, rows)
        return _feasible(self, rows)

    def take(self, rows: ArrayLike = ()) -> Decision:
        """Take the given options.

        Args:
            rows: The rows to take. By default there are none.

        Returns:
            The decision. The other vehicles take their no-op.

        Raises:
            PolicyError: A row does not exist, a vehicle has two, or a resource is used too often.
        """
        if isinstance(rows, tuple) and not rows:
            return _feasible(self, np.arange(self._vehicles))
        try:
            wanted = np.array(rows).ravel()
        except (TypeError, ValueError) as error:
            raise PolicyError(f"The rows are no list of whole numbers: {error}") from None
        if wanted.dtype.kind == "i" or not len(wanted):
            taken = np.empty(self._vehicles, np.int64)
            if self._take_in_order(wanted.astype(np.int64), taken) == len(wanted):
                return _feasible(self, taken)
        # The slow way, which says what is wrong.
        draft = self.draft()
        for row in wanted:
            draft.take(row)
        return draft.decision()

    def draft(self) -> "Draft":
        """Start a decision that is made one option at a time.

        Returns:
            A draft in which nothing is taken yet.
        """
        return Draft(self)

    def _take_in_order(self, order: Array, rows: Array) -> int:
        return _taker()(self._table, self._trips, order, self._capacity, rows)

    def _matrix(self, column: str, rows: Array | slice) -> Array:
        """A column of some rows, and beside it the further requests of their trips."""
        first = self._table[column][rows]
        matrix = np.full((len(first), MAX_TRIP_REQUESTS), NONE, np.int64)
        if len(self._trips):
            matrix[:] = self._trips[rows]
        matrix[:, 0] = first
        return matrix

    def _requests_of(self, rows: Array) -> Array:
        served = self._matrix("request", rows)
        return served[served != NONE]

    def _as_scores(self, scores: ArrayLike) -> Array:
        try:
            array = np.array(scores, np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise PolicyError(f"The scores are no list of numbers: {error}") from None
        if array.shape != self._table.shape:
            raise PolicyError(
                f"The scores have the shape {array.shape}; give one for each of the "
                f"{len(self)} options."
            )
        return array

    def _refuse_unprovided(self, scores: Array) -> None:
        provided = self._table["vehicle"][np.isfinite(scores) & (self._table["resource"] == NONE)]
        for vehicle in np.setdiff1d(np.arange(self._vehicles), provided)[:1]:
            raise PolicyError(
                f"Vehicle {vehicle} has nothing to fall back on: it needs a finite score for "
                "carrying on, or for another option that no other vehicle can take from it."
            )

    def _refuse_undefined(self, scores: Array) -> None:
        for row in np.flatnonzero(~(scores < np.inf))[:1]:
            raise PolicyError(
                f"Option {row}, of vehicle {self.vehicle[row]}, has the score {scores[row]}. "
                "Scores must be finite, or -inf to bar an option."
            )


class Change(NamedTuple):
    """A step on the way to a decision: rows of some options, or requests to insert in turn."""

    listing: Listing | None
    """What listed the options. Without it, `rows` are those of the open requests."""
    rows: Array
    requests: Array
    """The rows of the open requests that it serves."""
    taken: tuple[Array, Array, Array] | None = None
    """The table, waypoints and rows that it came to, where the engine has worked them out."""


class Draft:
    """A decision in the making, which always stays feasible. `Options.draft` starts one."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._rows = np.full(options._vehicles, NONE, np.int64)
        # One more entry, for the index NONE: the options that need no resource.
        self._room = np.append(options._capacity, options._vehicles + 1)
        self._resources = options._matrix("resource", slice(None))

    @property
    def available(self) -> Array:
        """For each option, whether it can still be taken."""
        has_room = (self._room[self._resources] > 0).all(axis=1)
        return (self._rows[self._options.vehicle] == NONE) & has_room

    def take(self, row: int) -> None:
        """Add an option to the decision.

        Args:
            row: A row of the options for which `available` is true.

        Raises:
            PolicyError: The row does not exist, its vehicle has an option already, or its resource
                is used up.
        """
        table = self._options._table
        whole = isinstance(row, int | np.integer) and not isinstance(row, bool)
        if not whole or not 0 <= row < len(table):
            raise PolicyError(f"{row} is not a row of the options: give 0 to {len(table) - 1}.")
        vehicle, resources = table["vehicle"][row], self._resources[row]
        if self._rows[vehicle] != NONE:
            raise PolicyError(
                f"Vehicle {vehicle} cannot take option {row}: a vehicle takes one option in a "
                f"decision, and it has option {self._rows[vehicle]}."
            )
        if not self._room[resources].all():
            rule = _LIMITS.get(table["kind"][row], _SERVED_ONCE)
            raise PolicyError(f"Vehicle {vehicle} cannot take option {row}: {rule}.")
        self._rows[vehicle] = row
        self._room[resources] -= 1

    def decision(self) -> Decision:
        """Finish the draft.

        Returns:
            The decision with the options taken so far. The other vehicles take their no-op.
        """
        rows = np.where(self._rows == NONE, np.arange(len(self._rows)), self._rows)
        return _feasible(self._options, rows)


@cache
def _solver() -> Callable[..., bool]:
    return unchecked(solve, _NO_OPTIONS, np.empty(0), _NO_CAPACITY, _NO_ROWS, np.empty(0))


@cache
def _taker() -> Callable[..., int]:
    return unchecked(take_in_order, _NO_OPTIONS, _NO_TRIPS, _NO_ROWS, _NO_CAPACITY, _NO_ROWS)


def _feasible(options: Options, rows: Array, duals: Array | None = None) -> Decision:
    """A decision of rows that need no check, and that no policy holds."""
    decision = Decision.__new__(Decision)
    decision._options, decision._rows, decision._duals = options, rows, duals
    return decision


def check_decision(decision: object, moment: int) -> None:
    """Refuse what is not a decision for the state of that moment."""
    if type(decision) is not Decision:
        raise PolicyError(
            f"decide returned {type(decision).__name__}, not a Decision. Return "
            "options.best(scores), options.take(rows), or options.take() to let every vehicle "
            "carry on."
        )
    if decision._options._moment != moment:
        raise PolicyError(
            "The decision was made from an earlier state's options, or from another simulator's. "
            "List them anew each time."
        )
