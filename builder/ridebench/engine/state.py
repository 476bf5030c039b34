"""What a policy sees at a decision."""

import copy
import itertools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.columns import Array, Columns, read_only
from ridebench.common.errors import PolicyError
from ridebench.engine.briefing import Briefing
from ridebench.engine.listing import Listing, listing_of, requests_of, targets_of
from ridebench.engine.options import Decision, Options
from ridebench.engine.world import NONE, POOL, SERVE
from ridebench.instance.rules import Rules

if TYPE_CHECKING:
    from ridebench.engine.simulator import Simulator

_MOMENTS = itertools.count()


class Present(NamedTuple):
    """The engine's records at a decision, without anything of the future."""

    tally: Array
    fleet: Array
    stops: Array
    requests: Array
    """The open ones, and then those of the stops."""
    lags: Array


class Sheet(Protocol):
    """The fleet's plans: a `FleetSchedule`, or in a submission's process the messages about one."""

    moment: int
    """Of the state that they are at."""

    def fleet(self) -> Array:
        """The vehicles' records."""

    def open_requests(self) -> Array:
        """The open requests' records."""

    def own_columns(self) -> Columns:
        """The user's own columns of the open requests."""

    def options(self, listing: Listing) -> Options:
        """The options that are left."""

    def present(self) -> Present:
        """What a fork starts from."""

    def copy(self) -> "Sheet":
        """Plans that can be changed apart from these."""

    def take(self, options: Options, rows: Array) -> None:
        """Commit rows of the present options."""

    def insert_cheapest(self, requests: Array) -> Array:
        """Commit each request's cheapest option in turn. Return the vehicles."""


class _Snapshot:
    """A read-only copy of some records."""

    __slots__ = ("_records",)

    def __init__(self, records: Array) -> None:
        # Several times faster than copy(), which goes field by field.
        self._records = np.frombuffer(records.tobytes(), records.dtype)

    def __len__(self) -> int:
        return len(self._records)


def _field(name: str) -> property:
    return property(lambda snapshot: snapshot._records[name])


class Requests(_Snapshot):
    """The open requests, oldest first, as read-only NumPy columns. `len` gives their number.

    A column of your own on the trips is an attribute too. It holds floats, with NaN for a blank,
    or text.

    Attributes:
        id: The request's number in the episode and in its event log. With bookings or a change
            of demand, it is the episode's `shown_id`.
        time_s: When it was made, in seconds from the episode's start. For a booking, it is the
            earliest pickup, which may be still to come.
        close_s: The last time at which it can be accepted.
        origin: The pickup node.
        destination: The drop-off node.
        passengers: The size of the party.
        fare: What serving it pays, in dollars.
        service_class: Its position in `rules.classes`, or 0 if there are none.
    """

    __slots__ = ("_own",)

    id = _field("id")
    time_s = _field("time_s")
    close_s = _field("close_s")
    origin = _field("origin")
    destination = _field("destination")
    passengers = _field("passengers")
    fare = _field("fare")
    service_class = _field("service_class")

    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet.open_requests())
        self._own = sheet.own_columns()

    def __getattr__(self, name: str) -> Array:
        if name == "_own" or name not in self._own:
            raise AttributeError(f"The requests have no column '{name}'.")
        return read_only(self._own[name].view())


class Vehicles(_Snapshot):
    """The fleet, as read-only NumPy columns with a row for each vehicle.

    `len` gives `rules.fleet_size`. The `rules.vehicles` owned vehicles come first, then the hired.

    Attributes:
        node: Where the vehicle is after its committed jobs.
        last_node: The node of its latest event.
        jobs: The number of its unfinished jobs, including the one under way.
        parties: The number of requests that it has accepted and not yet dropped off.
        home: Where a hired vehicle must return. It is -1 until the vehicle appears, and for an
            owned one.
        until_s: By when a hired vehicle must be home. It is 0 until the vehicle appears, and
            2**31 - 1 for an owned one.
    """

    __slots__ = ("_now",)

    node = _field("ready_node")
    last_node = _field("last_node")
    jobs = _field("jobs")
    parties = _field("parties")
    home = _field("home")
    until_s = _field("until_s")

    def __init__(self, records: Array, now: int) -> None:
        super().__init__(records)
        self._now = now

    @property
    def ready_s(self) -> Array:
        """When its committed jobs end, or the present time if it has none."""
        return read_only(np.maximum(self._records["ready_s"], self._now))

    @property
    def target(self) -> Array:
        """Where a relocation that can be preempted would end. Without one, it is `node`."""
        goal = self._records["goal"]
        return read_only(np.where(goal == NONE, self._records["ready_node"], goal))

    @property
    def charge(self) -> Array:
        """Its charge after its committed jobs, from 0 to 1."""
        return read_only(self._records["ready_energy"] / self._records["full_energy"])


class State:
    """What a policy sees at a decision. `Policy.decide` is given one.

    A state is good for one decision: after that, its `vehicles`, `requests` and `options` raise
    `PolicyError`. The arrays that were taken from it stay valid.
    """

    __slots__ = ("_fork", "_moment", "_rng", "_sheet", "_task", "_time_s")

    def __init__(
        self,
        sheet: Sheet,
        time_s: int,
        task: Briefing,
        rng: np.random.Generator,
        fork: "Callable[[State, int], Simulator]",
    ) -> None:
        self._sheet, self._time_s = sheet, time_s
        self._task, self._rng, self._fork = task, rng, fork
        # Only a clone's or a fork's state has the same, so each takes the other's decisions.
        self._moment = sheet.moment = next(_MOMENTS)

    @property
    def time_s(self) -> int:
        """The time of the decision, in seconds from the episode's start."""
        return self._time_s

    @property
    def rules(self) -> Rules:
        """The rules of the task's setting."""
        return self._task.rules

    @property
    def rng(self) -> np.random.Generator:
        """The episode's own generator. A policy that draws from it is reproducible."""
        return self._rng

    @property
    def vehicles(self) -> Vehicles:
        """The fleet, with a row for each vehicle."""
        return Vehicles(self._present().fleet(), self._time_s)

    @property
    def requests(self) -> Requests:
        """The requests that have been made and can still be accepted, oldest first."""
        return Requests(self._present())

    def options(
        self,
        kinds: Iterable[int] | None = None,
        *,
        nearest: int | None = None,
        recharge_at: float = 1.0,
        stops: bool = False,
        targets: ArrayLike | None = None,
    ) -> Options:
        """List the feasible options. Each vehicle's no-op is always among them.

        A shorter list is faster. Narrowing it is the policy's choice, and changes no rule.

        Args:
            kinds: The values of `Kind` to list. By default all are.
            nearest: Offer each request only to this many vehicles, those that would pick it up
                first, and to as many that would pool it. Hired vehicles come on top.
            recharge_at: Offer a recharge only to vehicles with at most this charge, from 0 to 1.
            stops: Whether to add the column `stops`, with each option's route.
            targets: List relocations only to these nodes. A matrix gives each vehicle a row of
                its own, filled up with -1.

        Returns:
            A table with a row for each option.

        Raises:
            PolicyError: An argument is not valid, or this state's decision is over.
        """
        wanted = None if targets is None else self._targets(targets)
        return self._present().options(listing_of(kinds, nearest, recharge_at, stops, wanted))

    def plans(self) -> "Plans":
        """Copy the fleet's plans, to insert one request after another into them.

        Returns:
            A private copy. Nothing happens until its decision is returned from `decide`.

        Raises:
            PolicyError: This state's decision is over.
        """
        return Plans(self)

    def fork(self, seed: int) -> "Simulator":
        """Get a simulator that goes on from this decision, to try out what may follow from it.

        Its later requests, its riders' patience, its traffic and its hired vehicles are drawn
        from the fitted models. It knows nothing of the real ones, or of any disruption.

        Args:
            seed: A whole number. Forks with the same seed meet the same future.

        Returns:
            The simulator. Its `state` has this state's vehicles, requests and options, and
            either takes a decision that was made from the other's.

        Raises:
            PolicyError: `seed` is no whole number, or this state's decision is over.
        """
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer):
            raise PolicyError(f"The seed of a fork is {seed!r}; give a whole number.")
        return self._fork(self, int(seed))

    def travel_seconds(
        self,
        origin: ArrayLike,
        destination: ArrayLike,
        at_s: ArrayLike | None = None,
        *,
        empty: bool = False,
    ) -> Any:
        """Give the time of a ride by the fastest path. Arrays broadcast against each other.

        Args:
            origin: The node or nodes where the ride starts.
            destination: The node or nodes where it ends.
            at_s: When it leaves, in seconds from the episode's start. By default it leaves now.
            empty: Whether the vehicle has no rider, as in `Briefing.travel_seconds`.

        Returns:
            Whole seconds: an int for scalars, and otherwise an array.

        Raises:
            InputError: A node does not exist, or `at_s` is not a finite number.
        """
        at_s = self._time_s if at_s is None else at_s
        return self._task._travel.seconds(origin, destination, at_s, empty=empty)

    def travel_meters(
        self, origin: ArrayLike, destination: ArrayLike, *, empty: bool = False
    ) -> Any:
        """Give the length of a ride by the fastest path. Arrays broadcast against each other.

        Args:
            origin: The node or nodes where the ride starts.
            destination: The node or nodes where it ends.
            empty: Whether the vehicle has no rider, as in `Briefing.travel_seconds`.

        Returns:
            Whole metres: an int for scalars, and otherwise an array.

        Raises:
            InputError: A node does not exist.
        """
        return self._task._travel.meters(origin, destination, empty=empty)

    def __deepcopy__(self, memo: dict[int, Any]) -> "State":
        """Copied along with its simulator, the present state becomes the copy's."""
        if self._sheet.moment != self._moment:
            return self
        twin = copy.copy(self)
        twin._sheet, twin._rng = copy.deepcopy(self._sheet, memo), copy.deepcopy(self._rng, memo)
        return twin

    def _targets(self, targets: ArrayLike) -> Array:
        return targets_of(targets, self._task._travel.paths.nodes, self._task.rules.fleet_size)

    def _present(self) -> Sheet:
        if self._sheet.moment != self._moment:
            raise PolicyError(
                f"This state is of the decision at {self._time_s} s, which is over. To remember "
                "a state, keep its `vehicles`, `requests` or `options()`."
            )
        return self._sheet


class Plans:
    """A private copy of the fleet's plans, in which a decision is made one request after another.

    `state.plans()` makes one. Each option that it lists allows for all that it has taken so far.
    With `pooling = "any"`, a vehicle can take several requests in this way. Under other rules it
    takes one job, as in any decision. A request is given as its row in `state.requests`.

    Examples:
        >>> class Cheapest(Policy):
        ...     def decide(self, state):
        ...         plans = state.plans()
        ...         plans.insert_cheapest(range(len(state.requests)))
        ...         return plans.decision()
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._sheet = state._present().copy()
        self._open = len(self._sheet.open_requests())
        self._listed: Options | None = None

    @property
    def vehicles(self) -> Vehicles:
        """The fleet, with the jobs that were taken so far."""
        return Vehicles(self._present().fleet(), self._state._time_s)

    def insertions(self, request: int, *, stops: bool = False) -> Options:
        """List the ways to serve one request. As in any table, row v is the no-op of vehicle v.

        Args:
            request: The request's row. If a vehicle has it already, only the no-ops are listed.
            stops: Whether to add the column `stops`, with each option's route.

        Returns:
            The no-ops, and the request's options of the kinds `SERVE` and `POOL`.

        Raises:
            PolicyError: There is no such request, or the state's decision is over.
        """
        rows = requests_of(request, self._open)
        if len(rows) != 1:
            raise PolicyError(f"insertions takes one row of state.requests, not {len(rows)}.")
        return self._list(listing_of((SERVE, POOL), stops=stops, request=int(rows[0])))

    def options(
        self,
        kinds: Iterable[int] | None = None,
        *,
        nearest: int | None = None,
        recharge_at: float = 1.0,
        stops: bool = False,
        targets: ArrayLike | None = None,
    ) -> Options:
        """List the options that are left. A decision made from them includes all that was taken.

        Args:
            kinds: As in `State.options`.
            nearest: As in `State.options`.
            recharge_at: As in `State.options`.
            stops: As in `State.options`.
            targets: As in `State.options`.

        Returns:
            A table with a row for each option.

        Raises:
            PolicyError: An argument is not valid, or the state's decision is over.
        """
        wanted = None if targets is None else self._state._targets(targets)
        return self._list(listing_of(kinds, nearest, recharge_at, stops, wanted))

    def take(self, rows: ArrayLike) -> None:
        """Take options from the table that `insertions` or `options` returned last.

        That table is then out of date, so list the options again before the next call.

        Args:
            rows: A row, or several that can be taken together. A no-op changes nothing.

        Raises:
            PolicyError: The table is out of date, or `Options.take` would refuse the rows.
        """
        sheet, options = self._present(), self._listed
        if options is None:
            raise PolicyError(
                "These plans have no table to take rows from. Call insertions or options first, "
                "and again after each change."
            )
        taken = options.take(rows)._rows
        self._listed = None
        sheet.take(options, taken[taken >= len(taken)])

    def insert_cheapest(self, requests: ArrayLike) -> Array:
        """Give each request in turn the insertion that adds the least time to a vehicle's plan.

        A tie goes to the lowest vehicle. With `pooling = "any"` it then goes to the earliest places
        in its plan, and otherwise to the first of its rows in `insertions`.

        Args:
            requests: The requests' rows, in the order in which they are tried.

        Returns:
            For each request its vehicle, or -1 if none can take it or one has it already.

        Raises:
            PolicyError: There is no such request, or the state's decision is over.
        """
        rows = requests_of(requests, self._open)
        self._listed = None
        return self._present().insert_cheapest(rows)

    def decision(self) -> Decision:
        """Finish the decision.

        Returns:
            The decision with all that was taken so far. The other vehicles take their no-op.

        Raises:
            PolicyError: The state's decision is over.
        """
        return self._present().options(listing_of(())).take()

    def __copy__(self) -> "Plans":
        twin = object.__new__(Plans)
        vars(twin).update(vars(self), _sheet=self._present().copy())
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "Plans":
        return copy.copy(self)

    def _list(self, listing: Listing) -> Options:
        self._listed = self._present().options(listing)
        return self._listed

    def _present(self) -> Sheet:
        self._state._present()
        return self._sheet
