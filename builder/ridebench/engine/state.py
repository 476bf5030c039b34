"""What a policy sees at a decision."""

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


def _field(name: str, meaning: str) -> property:
    return property(lambda snapshot: snapshot._records[name], doc=meaning)


class Requests(_Snapshot):
    """The open requests, oldest first, as NumPy columns."""

    __slots__ = ()

    id = _field("id", "The request's number in the episode and its event log.")
    time_s = _field("time_s", "When it was made.")
    close_s = _field("close_s", "The last time at which it can be accepted.")
    origin = _field("origin", "The pickup node.")
    destination = _field("destination", "The drop-off node.")
    passengers = _field("passengers", "The size of the party.")
    fare = _field("fare", "Dollars.")
    service_class = _field("service_class", "Its position in `rules.classes`, or 0.")


class Vehicles(_Snapshot):
    """The fleet, as NumPy columns indexed by vehicle."""

    __slots__ = ("_full_energy", "_now")

    node = _field("ready_node", "Where the vehicle is after its committed jobs.")
    last_node = _field("last_node", "The node of its latest event.")
    jobs = _field("jobs", "Its unfinished jobs, the one under way included.")
    parties = _field("parties", "Requests that it has accepted and not yet dropped off.")
    home = _field("home", "Where a hired vehicle must return; -1 for others, and until it appears.")
    until_s = _field("until_s", "By when; 0 until it appears, and 2**31 - 1 for owned vehicles.")

    def __init__(self, records: Array, now: int, full_energy: int) -> None:
        super().__init__(records)
        self._now = now
        self._full_energy = full_energy

    @property
    def ready_s(self) -> Array:
        """When its committed jobs end; now, if it has none."""
        return read_only(np.maximum(self._records["ready_s"], self._now))

    @property
    def target(self) -> Array:
        """Where a relocation that can be broken off would end; otherwise `node`."""
        goal = self._records["goal"]
        return read_only(np.where(goal == NONE, self._records["ready_node"], goal))

    @property
    def charge(self) -> Array:
        """Its charge after them, from 0 to 1."""
        return read_only(np.minimum(self._records["ready_energy"] / self._full_energy, 1))


class State:
    """The present of an episode. It is good for one decision; the arrays it gives last."""

    __slots__ = ("_source", "_time_s", "_travel")

    def __init__(self, source: Source, time_s: int, travel: Travel) -> None:
        self._travel = travel
        self._source = source
        self._time_s = time_s

    @property
    def time_s(self) -> int:
        """Seconds since the episode's start."""
        return self._time_s

    @property
    def rules(self) -> Rules:
        """The setting's rules."""
        return self._source.rules

    @property
    def rng(self) -> np.random.Generator:
        """The episode's own generator. A policy that draws from it is reproducible."""
        return self._source.rng

    @property
    def vehicles(self) -> Vehicles:
        """The fleet."""
        return Vehicles(self._present().fleet(), self._time_s, self._source.full_energy)

    @property
    def requests(self) -> Requests:
        """The open requests."""
        return Requests(self._present().open_requests())

    def options(
        self,
        kinds: Iterable[int] | None = None,
        *,
        nearest: int | None = None,
        recharge_at: float = 1.0,
        stops: bool = False,
    ) -> Options:
        """List the feasible options. Carrying on is always among them.

        `kinds` keeps only those values of `Kind`. `nearest` offers each request only to so many
        vehicles: those that would pick it up first. `recharge_at` offers a recharge only to
        vehicles whose charge is at most that. `stops` adds the column of that name.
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
        """Whole seconds of a ride between nodes. Takes scalars or arrays.

        It leaves at `at_s`, which like `time_s` counts from the episode's start; by default now.
        A ride within a region takes time. With `empty` there is no rider, and that leg takes none.
        """
        at_s = self._time_s if at_s is None else at_s
        return self._travel.seconds(origin, destination, at_s, empty=empty)

    def travel_meters(
        self, origin: ArrayLike, destination: ArrayLike, *, empty: bool = False
    ) -> Any:
        """Whole metres of that ride."""
        return self._travel.meters(origin, destination, empty=empty)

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
