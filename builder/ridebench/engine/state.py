"""What a policy sees at a decision."""

import copy
import itertools
from collections.abc import Iterable
from typing import Any, Final, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ridebench.common.columns import Array, read_only
from ridebench.common.errors import PolicyError
from ridebench.engine.options import Options
from ridebench.engine.world import IDLE, MULTI, NONE, POOL, RECHARGE, RELOCATE, SERVE, UNLIMITED
from ridebench.instance.rules import Rules
from ridebench.instance.travel import Travel

KINDS: Final = (IDLE, SERVE, RELOCATE, RECHARGE, POOL, MULTI)
_KIND_BITS = {kind: 1 << kind for kind in KINDS}
_ALL_KINDS = sum(_KIND_BITS.values())
_REAL = (float, int, np.floating, np.integer)
_MOMENTS = itertools.count()


class Listing(NamedTuple):
    """The arguments of `State.options`, as kernels take them."""

    kind_bits: int
    nearest: int
    recharge_at: float
    stops: bool


def listing_of(
    kinds: Iterable[int] | None, nearest: int | None, recharge_at: float, stops: bool = False
) -> Listing:
    """Check the arguments of `State.options`."""
    bits = _ALL_KINDS if kinds is None else _kind_bits(kinds)
    limit = UNLIMITED if nearest is None else _nearest_limit(nearest)
    # NaN is unequal to itself, and would bar no recharge.
    if not isinstance(recharge_at, _REAL) or recharge_at != recharge_at:
        raise PolicyError(f"recharge_at is {recharge_at!r}; give a charge from 0 to 1.")
    return Listing(bits, limit, float(recharge_at), bool(stops))


class Source(Protocol):
    """What a state shows: the engine, or in a submission's process the messages from it."""

    rules: Rules
    rng: np.random.Generator
    full_energy: int
    state: "State | None"

    def fleet(self) -> Array:
        """The vehicles' records."""

    def open_requests(self) -> Array:
        """The open requests' records."""

    def options(self, listing: Listing) -> Options:
        """The present state's options."""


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

    Attributes:
        id: The request's number in the episode and in its event log.
        time_s: When it was made, in seconds from the episode's start.
        close_s: The last time at which it can be accepted.
        origin: The pickup node.
        destination: The drop-off node.
        passengers: The size of the party.
        fare: What serving it pays, in dollars.
        service_class: Its position in `rules.classes`, or 0 if there are none.
    """

    __slots__ = ()

    id = _field("id")
    time_s = _field("time_s")
    close_s = _field("close_s")
    origin = _field("origin")
    destination = _field("destination")
    passengers = _field("passengers")
    fare = _field("fare")
    service_class = _field("service_class")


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

    __slots__ = ("_full_energy", "_now")

    node = _field("ready_node")
    last_node = _field("last_node")
    jobs = _field("jobs")
    parties = _field("parties")
    home = _field("home")
    until_s = _field("until_s")

    def __init__(self, records: Array, now: int, full_energy: int) -> None:
        super().__init__(records)
        self._now = now
        self._full_energy = full_energy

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
        return read_only(np.minimum(self._records["ready_energy"] / self._full_energy, 1))


class State:
    """What a policy sees at a decision. `Policy.decide` is given one.

    A state is good for one decision: after that, its `vehicles`, `requests` and `options` raise
    `PolicyError`. The arrays that were taken from it stay valid.
    """

    __slots__ = ("_moment", "_source", "_time_s", "_travel")

    def __init__(self, source: Source, time_s: int, travel: Travel) -> None:
        self._travel = travel
        self._source = source
        self._time_s = time_s
        # Only a clone's state has the same, so each takes the other's decisions.
        self._moment = next(_MOMENTS)

    @property
    def time_s(self) -> int:
        """The time of the decision, in seconds from the episode's start."""
        return self._time_s

    @property
    def rules(self) -> Rules:
        """The rules of the task's setting."""
        return self._source.rules

    @property
    def rng(self) -> np.random.Generator:
        """The episode's own generator. A policy that draws from it is reproducible."""
        return self._source.rng

    @property
    def vehicles(self) -> Vehicles:
        """The fleet, with a row for each vehicle."""
        return Vehicles(self._present().fleet(), self._time_s, self._source.full_energy)

    @property
    def requests(self) -> Requests:
        """The requests that have been made and can still be accepted, oldest first."""
        return Requests(self._present().open_requests())

    def options(
        self,
        kinds: Iterable[int] | None = None,
        *,
        nearest: int | None = None,
        recharge_at: float = 1.0,
        stops: bool = False,
    ) -> Options:
        """List the feasible options. Each vehicle's no-op is always among them.

        A shorter list is faster. Narrowing it is the policy's choice, and changes no rule.

        Args:
            kinds: The values of `Kind` to list. By default all are.
            nearest: Offer each request only to this many vehicles, those that would pick it up
                first, and to as many that would pool it. Hired vehicles come on top.
            recharge_at: Offer a recharge only to vehicles with at most this charge, from 0 to 1.
            stops: Whether to add the column `stops`, with each option's route.

        Returns:
            A table with a row for each option.

        Raises:
            PolicyError: An argument is not valid, or this state's decision is over.
        """
        return self._present().options(listing_of(kinds, nearest, recharge_at, stops))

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
        return self._travel.seconds(origin, destination, at_s, empty=empty)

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
        return self._travel.meters(origin, destination, empty=empty)

    def __deepcopy__(self, memo: dict[int, Any]) -> "State | None":
        """Copied along with its simulator, the present state becomes the copy's."""
        return copy.deepcopy(self._source, memo).state if self._source.state is self else self

    def _shown_by(self, source: Source) -> "State":
        twin = State(source, self._time_s, self._travel)
        twin._moment = self._moment
        return twin

    def _present(self) -> Source:
        if self._source.state is not self:
            raise PolicyError(
                f"This state is of the decision at {self._time_s} s, which is over. To remember "
                "a state, keep its `vehicles`, `requests` or `options()`."
            )
        return self._source


def _kind_bits(kinds: Iterable[int]) -> int:
    bits = 0
    try:
        for kind in kinds:
            bits |= _KIND_BITS[kind]
    except (KeyError, TypeError):
        raise PolicyError(f"kinds is {kinds!r}; give a list such as [Kind.SERVE].") from None
    return bits


def _nearest_limit(nearest: int) -> int:
    if not isinstance(nearest, int | np.integer) or nearest < 1:
        raise PolicyError(f"nearest is {nearest!r}; give a number of vehicles, 1 or more.")
    return min(int(nearest), UNLIMITED)
